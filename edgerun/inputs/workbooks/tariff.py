"""The table of prices and CO2 through the day or the week."""

import math
from collections.abc import Sequence

import numpy as np

from edgerun.inputs import units
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.periods import Periods
from edgerun.inputs.workbooks.rows import Row, Rows, tidy
from edgerun.inputs.workbooks.series import Series
from edgerun.inputs.workbooks.times import HOUR, time_columns
from edgerun.model.records.schema import non_negative, number

_CARBON = ("CO2", "Carbon", "CO2 intensity", "Carbon intensity", "Emissions", "")
TARIFF = (
    *time_columns(required=True),
    Column("gCO2/kWh", unit=units.grams_a_kwh, quantities=_CARBON),
    Column("Price", unit=units.price_a_kwh, quantities=("Price",)),
)
_FIGURES = {"price": ("Price", number), "co2": ("gCO2/kWh", non_negative)}
_HIGHEST_PRICE, _LOWEST_CO2 = 5.0, 2.0
"""In most currencies a kWh costs less than this, and no grid is as clean as this."""


def tariff_figures(table: Rows, rows: Sequence[Row], series: Series, periods: Periods) -> dict[str, list[float]]:
    """Return each period's mean price of a kWh and grams of CO2 in it, as far as the table has them."""
    at, numbers, seconds = periods.overlaps(series.over(periods.cycle))
    hours, means = seconds / HOUR, {}
    for key, (column, read) in _FIGURES.items():
        if any(row.has(column) for row in rows):
            values = np.array([row.value(column, read) for row in rows])
            _check_unit(table, rows[int(abs(values).argmax())], column, float(abs(values).max()))
            means[key] = [
                tidy(math.fsum(hours[inside] * values[numbers[inside]]) / math.fsum(hours[inside]))
                for inside in (at == period for period in range(len(periods)))
            ]
    return means


def _check_unit(table: Rows, row: Row, column: str, largest: float) -> None:
    title = table.title(column)
    if column == "Price" and largest > _HIGHEST_PRICE and "wh" not in title.casefold():
        units = "'Price (EUR/MWh)', 'Price (ct/kWh)' or 'Price (JPY/kWh)'"
        raise row.error(column, f"{largest:g} is much for a kWh. Give the heading its unit, as in {units}")
    if column == title == "gCO2/kWh" and 0 < largest < _LOWEST_CO2:
        units = "'CO2 (kg/kWh)' or 'CO2 (g/kWh)'"
        raise row.error(column, f"at most {largest:g} g is very little for a kWh. Head the column {units}")
