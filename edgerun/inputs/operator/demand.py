"""The tables of services, traffic and tariff, as slices and periods."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import zip_longest

from edgerun.errors import InputError, first_few
from edgerun.inputs.operator.network import Data, Sites, once
from edgerun.inputs.operator.rows import Layout, Row, Rows, tidy
from edgerun.inputs.tables import folded
from edgerun.model import limits
from edgerun.model.instance import check_worker_cpu
from edgerun.model.schema import bounded, non_negative, number, positive, shown, variation

SERVICES = Layout(
    ("Service", "Deadline ms", "Reliability", "Core-ms per request"),
    ("Cores per request", "Work CV", "Region"),
    ("Service", "Region"),
)
TRAFFIC = Layout(("Site", "Service", "Requests/s", "Mbit/s"), ("Hour",), ("Site", "Service"))
TARIFF = Layout(("Hour",), ("Price", "gCO2/kWh"), ())
_HOUR = bounded("an hour from 0 to 24, or a time such as 07:00", lambda x: 0 <= x <= 24)
_RELIABILITY = bounded("above 0 and below 1, such as 0.95 or 95%", lambda x: 0 < x < 1)
_DAY, _MOST_HOURS = 24.0, 24 * 60

Rates = dict[float | None, tuple[float, float]]
"""Requests and megabits a second, by the hour."""


class Demand:
    def __init__(self, sites: Sites, services: Rows, traffic: Rows, tariff: Rows | None, cpu_step: float) -> None:
        self._sites, self._services, self._traffic, self._cpu_step = sites, services, traffic, cpu_step
        self._terms: dict[str, Data] = {}
        seen: dict[object, Row] = {}
        for row in services.data():
            once(seen, folded(name := row.name("Service")), row, "Service", shown(name))
            self._terms[name] = self._service(row)
        self._rates: dict[str, dict[str, Rates]] = defaultdict(lambda: defaultdict(dict))
        names, rows = {folded(name): name for name in self._terms}, traffic.data(sites.names)
        hours = _hours(rows) if any(row.has("Hour") for row in rows) else []
        for row, hour in zip_longest(rows, hours):
            site, service = row.one_of("Site", sites.names, "site"), row.one_of("Service", names, "service")
            what = f"{shown(service)} at {shown(site)}" + ("" if hour is None else f" in hour {hour:g}")
            once(seen, (site, service, hour), row, "Site" if hour is None else "Hour", what)
            self._rates[service][site][hour] = row.value("Requests/s", non_negative), row.value("Mbit/s", non_negative)
        self._hours = sorted(set(hours))
        if len(self._hours) * sum(map(len, self._rates.values())) > limits.VALUES:
            raise InputError(f"{traffic.sheet.place}: more than {limits.VALUES:,} flows × hours, which is the limit")
        self._tariff = _tariff(tariff) if tariff else {}

    def _service(self, row: Row) -> Data:
        terms: Data = {
            "deadline": row.value("Deadline ms", positive),
            "ops": row.value("Core-ms per request", positive),
        }
        terms["reliability"] = row.value("Reliability", _RELIABILITY)
        terms["ops_cv"] = row.value("Work CV", variation, 1.0)
        if row.has("Cores per request"):
            terms["worker_cpu"] = row.value("Cores per request", self._worker_cpu)
        if row.has("Region"):
            regions = self._sites.regions
            terms["within"] = regions[row.one_of("Region", {folded(name): name for name in regions}, "site's Region")]
        return terms

    def _worker_cpu(self, value: object) -> float:
        check_worker_cpu(cores := positive(value), self._cpu_step)
        return cores

    def slices(self) -> list[Data]:
        slices, place, warn = [], self._traffic.sheet.place, self._traffic.warn
        for name, terms in self._terms.items():
            rates = self._rates[name]
            flows = [
                flow for site in self._sites.names.values() if site in rates and (flow := self._flow(site, rates[site]))
            ]
            if outside := [shown(f["source"]) for f in flows if f["source"] not in terms.get("within", [f["source"]])]:
                warn(f"{place}: no plan can serve {shown(name)} outside its Region, at {first_few(outside, 8)}.")
            if flows:
                slices.append({"id": name, **terms, "flows": flows})
            else:
                warn(f"{self._services.sheet.place}: {shown(name)} has no traffic, and is left out.")
        every = (pair for sites in self._rates.values() for rates in sites.values() for pair in rates.values())
        if idle := sum(bool(megabits and not requests) for requests, megabits in every):
            warn(f"{place}: {idle} row(s) have Mbit/s but no requests, and count as no traffic.")
        if not slices:
            raise InputError(f"{place}: has no row with requests")
        if pooled := [shown(slice_["id"]) for slice_ in slices if "worker_cpu" not in slice_]:
            warn(
                f"{self._services.sheet.place}: with no 'Cores per request', each request of {first_few(pooled, 8)} is "
                "assumed to use all of its flow's cores at once. If a request runs on one core, give 1 there, or the "
                "plan may miss its SLA."
            )
        return slices

    def _flow(self, site: str, rates: Rates) -> Data | None:
        requests, megabits = max(rates.values())
        if not requests:
            return None
        megabits = megabits or max(width for _, width in rates.values())
        flow: Data = {"source": site, "bandwidth": megabits, "arrival": {"law": "poisson", "mean": 1000 / requests}}
        own = [rates.get(hour, (0.0, 0.0)) for hour in self._hours]
        flow["load"] = [rate / requests for rate, _ in own]
        widths = [width / megabits for _, width in own] if megabits else flow["load"]
        return flow | ({} if widths == flow["load"] else {"bandwidth_load": widths})

    def periods(self) -> list[Data]:
        """Those of the traffic, or without any, those of the tariff."""
        periods = []
        for start, end in _spans(self._hours or sorted(self._tariff)):
            figures = {key: _mean(self._tariff, start, end, key) for key in ("price", "co2")}
            periods.append({"id": f"{start:.6g}", "hours": tidy(end - start), **figures})
        return periods


def _hours(rows: Sequence[Row]) -> list[float]:
    hours = [row.hour("Hour", _HOUR) for row in rows]
    if len(set(hours)) > _MOST_HOURS:
        raise rows[-1].error("Hour", f"has more than {_MOST_HOURS:,} different values, which is the limit")
    if 0 in hours and _DAY in hours:
        raise rows[hours.index(_DAY)].error("Hour", "24 is hour 0 again, which is also given; keep one of the two")
    if 0 < max(hours) < 1 and ":" not in str((row := rows[hours.index(max(hours))]).cells["Hour"]):
        raise row.error("Hour", "all hours are below 1, as parts of a day would be; give hours such as 7 or 07:00")
    return hours


def _spans(hours: Sequence[float]) -> list[tuple[float, float]]:
    """Each hour with the next. The last one lasts until the first of the next day."""
    return list(zip(hours, [*hours[1:], *(hour + _DAY for hour in hours[:1])], strict=True))


def _tariff(table: Rows) -> dict[float, Data]:
    rows, seen, tariff = table.data(), dict[float, Row](), {}
    for row, hour in zip(rows, _hours(rows) if rows else (), strict=True):
        once(seen, hour, row, "Hour", f"hour {hour:g}")
        given = (("price", "Price", number), ("co2", "gCO2/kWh", non_negative))
        tariff[hour] = {key: row.value(column, read) for key, column, read in given if row.has(column)}
    return tariff


def _mean(tariff: Mapping[float, Data], start: float, end: float, key: str) -> float | None:
    """Over the time from `start` to `end`, if the tariff has a figure for all of it."""
    parts = [
        (overlap, tariff[a].get(key))
        for a, b in _spans(sorted(tariff))
        for shift in (-_DAY, 0.0, _DAY)
        if (overlap := min(end, b + shift) - max(start, a + shift)) > 1e-9
    ]
    if not parts or any(value is None for _, value in parts):
        return None
    return tidy(math.fsum(time * (value or 0.0) for time, value in parts) / (end - start))
