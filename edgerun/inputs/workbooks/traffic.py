"""The tables of traffic and tariff, as flows and periods."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from edgerun.errors import InputError
from edgerun.inputs import units
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.network import Data
from edgerun.inputs.workbooks.periods import Periods
from edgerun.inputs.workbooks.rows import Row, Rows
from edgerun.inputs.workbooks.series import Series, read_series
from edgerun.inputs.workbooks.tariff import tariff_figures
from edgerun.inputs.workbooks.times import DAY, WEEK, LocalClock, read_times, time_columns
from edgerun.model.records import limits
from edgerun.model.records.schema import non_negative, shown

TRAFFIC = (
    Column("Site", required=True),
    Column("Service", required=True),
    Column("Requests/s", True, units.per_second, ("Requests", "Request rate")),
    Column("Mbit/s", True, units.megabits_a_second, ("Bandwidth", "Traffic", "Throughput", "")),
    Column("To", pattern="destination|to site"),
    *time_columns(required=False),
)
_TARIFF = "the tariff"


class Traffic:
    """`sites` and `services` have the names of those by their folded form."""

    def __init__(self, table: Rows, tariff: Rows | None, sites: Mapping[str, str], services: Mapping[str, str]) -> None:
        rows, prices = table.data(sites, subtotals=services), tariff.data() if tariff else []
        if not rows:
            raise InputError(f"{table.sheet.place}: has no row with requests")
        groups = defaultdict(list)
        for i, row in enumerate(rows):
            site = row.one_of("Site", sites, "site")
            to = [row.one_of("To", sites, "site")] if row.has("To") else []
            groups[row.one_of("Service", services, "service"), site, *to].append(i)
        self._rates = np.array([_rates(row) for row in rows])
        times, tariff_times = read_times(table, rows), read_times(tariff, prices) if tariff and prices else None
        clock = LocalClock(times, tariff_times, next(iter(groups.values())))
        self._series = read_series(times, rows, groups, clock, _flow_words)
        self._keys = defaultdict(list)
        for key in sorted(self._series):
            self._keys[key[:2]].append(key)
        series, priced = list(self._series.values()), list[Series]()
        if tariff_times:
            priced += read_series(tariff_times, prices, {_TARIFF: range(len(prices))}, clock, str).values()
        cycle = max(one.cycle for one in series + priced)
        self._varies = times.has_hours or series[0].cycle == WEEK
        # Without an Hour in the traffic, the tariff's hours divide its days.
        dividing = series if times.has_hours else priced if cycle == DAY else series + priced
        self._periods = Periods.of([one.over(cycle) for one in dividing], cycle) if dividing else None
        self._figures: dict[str, list[float]] = {}
        if not self._periods:
            return
        if self._varies and len(self._periods) * len(series) > limits.VALUES:
            raise InputError(f"{table.sheet.place}: more than {limits.VALUES:,} flows × periods, which is the limit")
        if tariff and priced:
            self._figures = tariff_figures(tariff, prices, priced[0], self._periods)
        if times.has_hours and (most := max(len(one.over(cycle).times) for one in series)) > len(self._periods):
            table.warn(
                f"{table.sheet.place}: up to {most:,} samples a flow are merged into {len(self._periods)} periods. "
                "A flow has its highest sample throughout a period, also for its power."
            )

    def flows(self, service: str, site: str) -> list[Data]:
        """List a service's flows from a site, one for each destination."""
        return [flow for key in self._keys[service, site] if (flow := self._flow(key))]

    def _flow(self, key: tuple[str, ...]) -> Data | None:
        """Return the flow at its most requests and its most bandwidth, with each period's share of those."""
        series, (_, site, *to) = self._series[key], key
        requests, megabits = self._rates[series.rows].max(axis=0).tolist()
        if not requests:
            return None
        flow: Data = {"source": site, "bandwidth": megabits, "arrival": {"law": "poisson", "mean": 1000 / requests}}
        flow |= {"destination": to[0]} if to else {}
        if not (self._varies and self._periods):
            return flow
        at, rows, _ = self._periods.overlaps(series.over(self._periods.cycle), snap=True)
        highest = np.zeros((len(self._periods), 2))
        np.maximum.at(highest, at, self._rates[rows])
        flow["load"] = (highest[:, 0] / requests).tolist()
        widths = (highest[:, 1] / megabits).tolist() if megabits else flow["load"]
        return flow | ({} if widths == flow["load"] else {"bandwidth_load": widths})

    def periods(self) -> list[Data]:
        if not self._periods:
            return []
        columns = {"id": self._periods.ids, "hours": self._periods.hours, **self._figures}
        return [dict(zip(columns, figures, strict=True)) for figures in zip(*columns.values(), strict=True)]


def _flow_words(key: tuple[str, ...]) -> str:
    return f"{shown(key[0])} at {' to '.join(map(shown, key[1:]))}"


def _rates(row: Row) -> tuple[float, float]:
    requests, megabits = row.value("Requests/s", non_negative), row.value("Mbit/s", non_negative)
    if megabits and not requests:
        reason = f"is 0, which stops the flow, and the row has {megabits:g} Mbit/s"
        raise row.error("Requests/s", f"{reason}. Give its requests, or 0 for both")
    return requests, megabits
