"""The tables of services, traffic and tariff, as slices and periods."""

import re
from bisect import bisect_right
from collections import defaultdict

from edgerun.errors import InputError, choices, first_few
from edgerun.inputs import units
from edgerun.inputs.tables import folded
from edgerun.inputs.workbooks.days import DAY_COLUMN, has_days, period_id, read_times
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.hours import DAY, count_from_one, hour_column, spans_of
from edgerun.inputs.workbooks.network import Data, Sites, once
from edgerun.inputs.workbooks.rows import Row, Rows, tidy
from edgerun.inputs.workbooks.servers import CORES, COUNT, RESOURCES, resources
from edgerun.inputs.workbooks.tariff import Tariff
from edgerun.model import limits
from edgerun.model.instance import SPREADS, check_worker_cpu
from edgerun.model.periods import DAYS
from edgerun.model.schema import bounded, integer, non_negative, positive, shown, variation

_PER_REQUEST = re.compile(r"(per|/)[\W_]*req(uest)?", re.IGNORECASE)
_CPU_TIME = ("Core", "CPU", "Core per request", "CPU per request", "CPU time per request", "CPU time")
SERVICES = (
    Column("Service", required=True),
    Column("Deadline ms", True, units.milliseconds, ("Deadline",)),
    Column("Reliability", True, units.share),
    Column("Core-ms per request", True, lambda unit: units.milliseconds(_PER_REQUEST.sub("", unit)), _CPU_TIME),
    Column("Cores per request", unit=CORES),
    Column("Work CV", unit=units.share),
    Column("Region"),
    *RESOURCES.values(),
    Column("Busy W", unit=units.watts, quantities=("Busy", "Busy power")),
    Column("Server type"),
    Column("Replicas", unit=COUNT),
    Column("Max cores per replica", unit=CORES),
    Column("Spare", unit=COUNT),
    Column("Spread"),
)
TRAFFIC = (
    Column("Site", required=True),
    Column("Service", required=True),
    Column("Requests/s", True, units.per_second, ("Requests", "Request rate")),
    Column("Mbit/s", True, units.megabits_a_second, ("Bandwidth", "Traffic", "Throughput", "")),
    hour_column(required=False),
    DAY_COLUMN,
)
_RELIABILITY = bounded("above 0 and below 1, such as 0.95 or 95%", lambda x: 0 < x < 1)

Rates = dict[float, tuple[float, float]]


def _replicas(row: Row) -> Data:
    terms: Data = {"replicas": row.value("Replicas", integer(1), 1), "spare": row.value("Spare", integer(0), 0)}
    if row.has("Max cores per replica"):
        terms["max_replica_cpu"] = row.value("Max cores per replica", positive)
    if row.has("Spread"):
        terms["spread"] = row.one_of("Spread", {name: name for name in SPREADS}, "kind of spread")
    return terms


class Demand:
    def __init__(self, sites: Sites, services: Rows, traffic: Rows, tariff: Rows | None, cpu_step: float) -> None:
        self._sites, self._services, self._traffic, self._cpu_step = sites, services, traffic, cpu_step
        self._terms: dict[str, Data] = {}
        seen: dict[object, Row] = {}
        for row in services.data(traffic.names_in("Service") & services.names_in("Service")):
            once(seen, folded(name := row.name("Service")), row, "Service", shown(name))
            self._terms[name] = self._service(row)
        self._rates: dict[str, dict[str, Rates]] = defaultdict(lambda: defaultdict(dict))
        names, rows = {folded(name): name for name in self._terms}, traffic.data(sites.names, subtotals=True)
        prices = tariff.data() if tariff else []
        self._week, timed = has_days(rows) or has_days(prices), any(row.has("Hour") for row in rows)
        times = read_times(rows, self._week)
        from_one = count_from_one([hour for _, _, hour in times])
        self._tariff = Tariff(tariff, prices, self._week, from_one)
        for row, day, hour in times:
            site, service = row.one_of("Site", sites.names, "site"), row.one_of("Service", names, "service")
            what = f"{shown(service)} at {shown(site)}"
            what += f" in hour {period_id(day + hour, self._week)}" if timed or self._week else ""
            once(seen, (site, service, day + hour), row, "Hour" if timed else "Site", what)
            self._rates[service][site][day + hour] = (
                row.value("Requests/s", non_negative),
                row.value("Mbit/s", non_negative),
            )
        self._given = sorted({day + hour for _, day, hour in times} | self._days_without_rows(times))
        """The times from which rows hold. Without an Hour, the tariff's hours divide them into periods."""
        self._starts = self._given if timed else sorted({*self._tariff.hours, *(self._given if self._week else ())})
        self._varies = timed or has_days(rows)
        if len(self._starts) * sum(map(len, self._rates.values())) > limits.VALUES and self._varies:
            raise InputError(f"{traffic.sheet.place}: more than {limits.VALUES:,} flows × hours, which is the limit")
        if from_one:
            traffic.warn(
                f"{traffic.sheet.place}: the hours run from 1 to 24, and hour 1 is taken to begin at 01:00. If it ends "
                "then, number the hours from 0."
            )

    def _days_without_rows(self, times: list[tuple[Row, float, float]]) -> set[float]:
        empty = {DAY * day for day in range(7 if self._week else 0)} - {day for _, day, _ in times}
        if empty:
            names = ", ".join(DAYS[int(day // DAY)] for day in sorted(empty))
            self._traffic.warn(f"{self._traffic.sheet.place}: has no row for {names}, so there is no traffic then.")
        return empty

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
        return terms | self._servers(row, "worker_cpu" in terms) | _replicas(row)

    def _servers(self, row: Row, has_workers: bool) -> Data:
        """Read what a service asks of its servers."""
        terms: Data = {"needs": resources(row), "busy_w": row.value("Busy W", non_negative, 0)}
        for name in terms["needs"]:
            if not any(name in group["has"] for group in self._sites.groups):
                raise row.error(RESOURCES[name].name, "no server has any; give the table of servers this column too")
        if terms["busy_w"] and not has_workers:
            raise row.error("Busy W", "needs 'Cores per request', which says how many workers a load keeps busy")
        if row.has("Server type"):
            kinds = {group["kind"] for group in self._sites.groups if group["kind"]}
            given = folded(row.name("Server type"))
            wanted = [given] if given in map(folded, kinds) else re.split(r" ?(?:[,;|]|\bor\b) ?", given)
            for name in (name for name in wanted if name not in map(folded, kinds)):
                raise row.error("Server type", f"no server's Type is {shown(name)}. {choices(name, sorted(kinds))}")
            terms["server_kinds"] = sorted(kind for kind in kinds if folded(kind) in wanted)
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
        given = (self._given[bisect_right(self._given, start) - 1] for start in self._starts if self._varies)
        own = [rates.get(time, (0.0, 0.0)) for time in given]
        flow["load"] = [rate / requests for rate, _ in own]
        widths = [width / megabits for _, width in own] if megabits else flow["load"]
        return flow | ({} if widths == flow["load"] else {"bandwidth_load": widths})

    def periods(self) -> list[Data]:
        periods = []
        for start, end in spans_of(self._starts, 7 * DAY if self._week else DAY):
            figures = {key: self._tariff.mean(key, start, end) for key in ("price", "co2")}
            periods.append({"id": period_id(start, self._week), "hours": tidy(end - start), **figures})
        return periods
