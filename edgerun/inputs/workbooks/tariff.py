"""The table of prices and CO2 through the day."""

import math

from edgerun.errors import InputError, first_few
from edgerun.inputs import units
from edgerun.inputs.workbooks.days import DAY_COLUMN, period_id, read_times
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.hours import DAY, count_from_one, hour_column, spans_of
from edgerun.inputs.workbooks.network import once
from edgerun.inputs.workbooks.rows import Row, Rows, tidy
from edgerun.model.periods import DAYS
from edgerun.model.schema import non_negative, number

TARIFF = (
    hour_column(required=True),
    Column("gCO2/kWh", unit=units.grams_a_kwh, quantities=("CO2", "Carbon", "CO2 intensity", "Carbon intensity", "")),
    Column("Price", unit=units.price_a_kwh, quantities=("Price",)),
    DAY_COLUMN,
)
_FIGURES = {"price": ("Price", number), "co2": ("gCO2/kWh", non_negative)}
_HIGHEST_PRICE, _LOWEST_CO2 = 5.0, 2.0
"""In most currencies a kWh costs less than this, and no grid is as clean as this."""


class Tariff:
    def __init__(self, table: Rows | None, rows: list[Row], week: bool, traffic_counts_from_one: bool) -> None:
        self._figures: dict[float, dict[str, float]] = {}
        self._cycle = 7 * DAY if week else DAY
        if not table or not rows:
            return
        times, seen, shift = read_times(rows, week), dict[float, Row](), 0
        if count_from_one([hour for _, _, hour in times]) and not traffic_counts_from_one:
            shift = 1
            table.warn(
                f"{table.sheet.place}: the hours run from 1 to 24, as a market's do, so hour 1 is taken to be 00:00 to "
                "01:00. If it begins at 01:00, write 0 for 24."
            )
        if lacking := [name for day, name in enumerate(DAYS) if week and all(day * DAY != at for _, at, _ in times)]:
            raise InputError(f"{table.sheet.place}: has no row for {', '.join(lacking)}; give each day its figures")
        for row, day, hour in times:
            once(seen, time := day + hour - shift, row, "Hour", f"hour {period_id(time, week)}")
            self._figures[time] = {key: row.value(*given) for key, given in _FIGURES.items() if row.has(given[0])}
        self._warn_of_gaps(table, rows)
        self._warn_of_units(table)

    @property
    def hours(self) -> list[float]:
        return sorted(self._figures)

    def mean(self, key: str, start: float, end: float) -> float | None:
        parts = [
            (overlap, self._figures[a].get(key))
            for a, b in spans_of(self.hours, self._cycle)
            for shift in (-self._cycle, 0.0, self._cycle)
            if (overlap := min(end, b + shift) - max(start, a + shift)) > 1e-9
        ]
        if not parts or any(value is None for _, value in parts):
            return None
        return tidy(math.fsum(time * (value or 0.0) for time, value in parts) / (end - start))

    def _warn_of_gaps(self, table: Rows, rows: list[Row]) -> None:
        for column, lost in (("Price", "cost"), ("gCO2/kWh", "CO2")):
            blank = [str(row.number) for row in rows if not row.has(column)]
            if 0 < len(blank) < len(rows):
                table.warn(
                    f"{table.sheet.place}: '{table.title(column)}' is empty in row(s) {first_few(blank, 8)}, so the "
                    f"day will have no {lost}. Fill it in, or delete the row."
                )

    def _warn_of_units(self, table: Rows) -> None:
        price, co2 = (max(abs(own.get(key, 0.0)) for own in self._figures.values()) for key in _FIGURES)
        if price > _HIGHEST_PRICE and "wh" not in table.title("Price").casefold():
            table.warn(
                f"{table.sheet.place}: prices of up to {price:g} are taken to be for a kWh. If they are for a MWh or "
                "in cents, say so in the heading, as in 'Price (EUR/MWh)' or 'Price (ct/kWh)'."
            )
        if 0 < co2 < _LOWEST_CO2:
            table.warn(
                f"{table.sheet.place}: at most {co2:g} g of CO2 for a kWh is very little. If these are kg, head the "
                "column 'kgCO2/kWh'."
            )
