"""The table of services, as slices."""

import re
from collections.abc import Callable
from typing import Literal

from edgerun.errors import InputError, choices, first_few
from edgerun.inputs import units
from edgerun.inputs.tables import folded
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.network import Data, Sites, once
from edgerun.inputs.workbooks.rows import Row, Rows
from edgerun.inputs.workbooks.servers import CORES, COUNT, RESOURCES, resources
from edgerun.model.records.schema import Fault, bounded, integer, non_negative, positive, shown, variation
from edgerun.model.records.slices import SPREADS, check_worker_cpu

Cores = float | Literal["all"]
"""How many cores one request can use. `all` is the paper's one processor."""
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
    Column("Shared"),
)
_RELIABILITY = bounded("above 0 and below 1, such as 0.95 or 95%", lambda x: 0 < x < 1)


def _replicas(row: Row) -> Data:
    terms: Data = {"replicas": row.value("Replicas", integer(1), 1), "spare": row.value("Spare", integer(0), 0)}
    if row.has("Max cores per replica"):
        terms["max_replica_cpu"] = row.value("Max cores per replica", positive)
    if row.has("Spread"):
        terms["spread"] = row.one_of("Spread", {name: name for name in SPREADS}, "kind of spread")
    return terms


def read_cores(value: object, cpu_step: float) -> Cores:
    if str(value).strip().lower() == "all":
        return "all"
    try:
        cores = positive(value)
    except Fault:
        raise Fault(f"must be a number above 0, or all; got {shown(value)}") from None
    check_worker_cpu(cores, cpu_step)
    return cores


class Services:
    def __init__(self, table: Rows, sites: Sites, used: set[str], cpu_step: float, cores: Cores | None) -> None:
        """`used` has the folded names in the traffic, and `cores` is for the rows that give no Cores per request."""
        self._table, self._sites, self._cpu_step, self._cores = table, sites, cpu_step, cores
        self._terms: dict[str, Data] = {}
        seen: dict[object, Row] = {}
        for row in table.data(used & table.names_in("Service")):
            once(seen, folded(name := row.name("Service")), row, "Service", shown(name))
            self._terms[name] = self._service(row)
        self.names = {folded(name): name for name in self._terms}

    def _service(self, row: Row) -> Data:
        terms: Data = {
            "deadline": row.value("Deadline ms", positive),
            "ops": row.value("Core-ms per request", positive),
        }
        terms["reliability"] = row.value("Reliability", _RELIABILITY)
        terms["ops_cv"] = row.value("Work CV", variation, 1.0)
        terms["shared"] = row.flag("Shared")
        if (cores := self._cores_per_request(row)) != "all":
            terms["worker_cpu"] = cores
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
            raise row.error(
                "Busy W", "needs a number of 'Cores per request', which says how many workers a load keeps busy"
            )
        if row.has("Server type"):
            kinds = {group["kind"] for group in self._sites.groups if group["kind"]}
            given = folded(row.name("Server type"))
            wanted = [given] if given in map(folded, kinds) else re.split(r" ?(?:[,;|]|\bor\b) ?", given)
            for name in (name for name in wanted if name not in map(folded, kinds)):
                raise row.error("Server type", f"no server's Type is {shown(name)}. {choices(name, sorted(kinds))}")
            terms["server_kinds"] = sorted(kind for kind in kinds if folded(kind) in wanted)
        return terms

    def _cores_per_request(self, row: Row) -> Cores:
        column = "Cores per request"
        if row.has(column):
            is_all = folded(row.name(column)) == "all"
            return "all" if is_all else row.value(column, lambda value: float(read_cores(value, self._cpu_step)))
        if self._cores is None:
            raise row.error(
                column,
                "is missing. Write 1 if a request runs on one core, or all if it can use all of its flow's cores at "
                "once, as in the paper. `--cores-per-request 1` gives it to every row that lacks it",
            )
        return self._cores

    def slices(self, flow: Callable[[str, str], Data | None], traffic: Rows) -> list[Data]:
        """`flow` gives a service's flow from a site, if it has one."""
        slices, place = [], traffic.sheet.place
        for name, terms in self._terms.items():
            flows = [found for site in self._sites.names.values() if (found := flow(name, site))]
            if outside := [shown(f["source"]) for f in flows if f["source"] not in terms.get("within", [f["source"]])]:
                traffic.warn(
                    f"{place}: no plan can serve {shown(name)} outside its Region, at {first_few(outside, 8)}."
                )
            if flows:
                slices.append({"id": name, **terms, "flows": flows})
            else:
                traffic.warn(f"{self._table.sheet.place}: {shown(name)} has no traffic, and is left out.")
        if not slices:
            raise InputError(f"{place}: has no row with requests")
        return slices
