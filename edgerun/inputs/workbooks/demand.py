"""The tables of services, traffic and tariff, as slices and periods."""

import re
from collections import defaultdict
from itertools import zip_longest

from edgerun.errors import InputError, first_few
from edgerun.inputs import units
from edgerun.inputs.tables import folded
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.hours import count_from_one, hour_column, read_hours, spans_of
from edgerun.inputs.workbooks.network import CORES, Data, Sites, once
from edgerun.inputs.workbooks.rows import Row, Rows, tidy
from edgerun.inputs.workbooks.tariff import Tariff
from edgerun.model import limits
from edgerun.model.instance import check_worker_cpu
from edgerun.model.schema import bounded, non_negative, positive, shown, variation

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
)
TRAFFIC = (
    Column("Site", required=True),
    Column("Service", required=True),
    Column("Requests/s", True, units.per_second, ("Requests", "Request rate")),
    Column("Mbit/s", True, units.megabits_a_second, ("Bandwidth", "Traffic", "Throughput", "")),
    hour_column(required=False),
)
_RELIABILITY = bounded("above 0 and below 1, such as 0.95 or 95%", lambda x: 0 < x < 1)

Rates = dict[float | None, tuple[float, float]]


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
        hours = read_hours(rows) if any(row.has("Hour") for row in rows) else []
        for row, hour in zip_longest(rows, hours):
            site, service = row.one_of("Site", sites.names, "site"), row.one_of("Service", names, "service")
            what = f"{shown(service)} at {shown(site)}" + ("" if hour is None else f" in hour {hour:g}")
            once(seen, (site, service, hour), row, "Site" if hour is None else "Hour", what)
            self._rates[service][site][hour] = row.value("Requests/s", non_negative), row.value("Mbit/s", non_negative)
        self._hours = sorted(set(hours))
        if len(self._hours) * sum(map(len, self._rates.values())) > limits.VALUES:
            raise InputError(f"{traffic.sheet.place}: more than {limits.VALUES:,} flows × hours, which is the limit")
        if count_from_one(hours):
            traffic.warn(
                f"{traffic.sheet.place}: the hours run from 1 to 24, and hour 1 is taken to begin at 01:00. If it ends "
                "then, number the hours from 0."
            )
        self._tariff = Tariff(tariff, count_from_one(hours))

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
        periods = []
        for start, end in spans_of(self._hours or self._tariff.hours):
            figures = {key: self._tariff.mean(key, start, end) for key in ("price", "co2")}
            periods.append({"id": f"{start:.6g}", "hours": tidy(end - start), **figures})
        return periods
