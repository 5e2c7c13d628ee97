"""The tables of services, stages and functions, as slices and what their chains visit."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from edgerun.errors import InputError, choices, first_few
from edgerun.inputs import units
from edgerun.inputs.tables import folded
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.network import Data, Sites, once
from edgerun.inputs.workbooks.rows import Row, Rows
from edgerun.inputs.workbooks.servers import CORES, COUNT, RESOURCES, resources
from edgerun.model.records import limits
from edgerun.model.records.chains import Function, Stage
from edgerun.model.records.schema import Fault, bounded, integer, non_negative, positive, shown, variation
from edgerun.model.records.slices import SPREADS, Slice, check_worker_cpu
from edgerun.model.visits import check_chain

Cores = float | Literal["all"]
"""How many cores one request can use. `all` is the paper's one processor."""
_PER_REQUEST = re.compile(r"(per|/)[\W_]*req(uest)?", re.IGNORECASE)
_CPU_TIME = ("Core", "CPU", "Core per request", "CPU per request", "CPU time per request", "CPU time")
_SLA = (Column("Deadline ms", True, units.milliseconds, ("Deadline",)), Column("Reliability", True, units.share))
_WORK = Column("Core-ms per request", True, lambda unit: units.milliseconds(_PER_REQUEST.sub("", unit)), _CPU_TIME)
_QUEUE = (
    Column("Cores per request", unit=CORES),
    Column("Work CV", unit=units.share),
    *RESOURCES.values(),
    Column("Busy W", unit=units.watts, quantities=("Busy", "Busy power")),
    Column("Server type"),
)
_OF_STAGE = (Column("Sites"), Column("Bandwidth factor", unit=units.share))
SERVICES = (
    Column("Service", required=True),
    *_SLA,
    _WORK,
    *_QUEUE,
    Column("Region"),
    Column("Replicas", unit=COUNT),
    Column("Max cores per replica", unit=CORES),
    Column("Spare", unit=COUNT),
    Column("Spread"),
    Column("Shared"),
)
SERVICES_WITH_CHAINS = tuple(column._replace(required=False) if column is _WORK else column for column in SERVICES)
STAGES = (Column("Service", True), Column("Stage", True), _WORK._replace(required=False), *_QUEUE, *_OF_STAGE)
FUNCTIONS = (Column("Function", required=True), *_SLA, _WORK, *_QUEUE, *_OF_STAGE)
_SEPARATOR = re.compile(r" ?(?:[,;|]|\bor\b) ?")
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


def _sla(row: Row) -> Data:
    return {"deadline": row.value("Deadline ms", positive), "reliability": row.value("Reliability", _RELIABILITY)}


def _refuse_queue(row: Row, why: str) -> None:
    for column in (column.name for column in (_WORK, *_QUEUE) if row.has(column.name)):
        raise row.error(column, f"must be empty, since {why}")


def _by_name(table: Rows, column: str, used: set[str]) -> dict[str, Row]:
    rows, seen = {}, dict[object, Row]()
    for row in table.data(used):
        once(seen, folded(name := row.name(column)), row, column, shown(name))
        rows[name] = row
    return rows


class Services:
    def __init__(
        self, tables: Mapping[str, Rows], sites: Sites, used: set[str], cpu_step: float, cores: Cores | None
    ) -> None:
        """`used` has the folded names in the traffic, and `cores` is for the rows that give no Cores per request."""
        table, stages = tables["services"], tables.get("stages")
        self._table, self._sites, self._cpu_step, self._cores = table, sites, cpu_step, cores
        self._functions: dict[str, Data] = {}
        visited = stages.names_in("Stage") if stages else set()
        for name, row in _by_name(tables["functions"], "Function", visited).items() if "functions" in tables else ():
            self._functions[folded(name)] = {"id": name} | _sla(row) | self._queue(row) | self._placing(row)
        rows = _by_name(table, "Service", used & table.names_in("Service"))
        self.names = {folded(name): name for name in rows}
        chains = defaultdict(list)
        for row in stages.data(self.names) if stages else ():
            chains[row.one_of("Service", self.names, "service")].append(row)
        self._terms = {name: self._service(row, chains[name]) for name, row in rows.items()}
        self.functions = list(self._functions.values())

    def _service(self, row: Row, stages: Sequence[Row]) -> Data:
        terms = _sla(row) | _replicas(row)
        if row.has("Region"):
            regions = self._sites.regions
            terms["within"] = regions[row.one_of("Region", {folded(name): name for name in regions}, "site's Region")]
        if not stages:
            return terms | self._queue(row) | {"shared": row.flag("Shared")}
        _refuse_queue(row, "the service has stages, and each of those has its own")
        if row.flag("Shared"):
            raise row.error("Shared", "is not for a service with stages; to share a stage, make it a function")
        if stages[limits.STAGES :]:
            raise stages[limits.STAGES].error("Stage", f"a service may have at most {limits.STAGES} stages")
        seen: dict[object, Row] = {}
        terms["chain"] = [self._stage(stage, seen) for stage in stages]
        self._check_chain(terms, row, stages)
        return terms

    def _stage(self, row: Row, seen: dict[object, Row]) -> Data:
        if function := self._functions.get(folded(name := row.name("Stage"))):
            _refuse_queue(row, f"{shown(name)} is a function, and has its own")
            return {"function": function["id"]} | self._placing(row)
        if not row.has(_WORK.name):
            known = [function["id"] for function in self._functions.values()]
            hint = f". {choices(name, known)}" if known else ""
            raise row.error(_WORK.name, f"is empty, and no function is named {shown(name)}{hint}")
        once(seen, folded(name), row, "Stage", shown(name))
        return {"id": name} | self._queue(row) | self._placing(row)

    def _check_chain(self, terms: Data, row: Row, stages: Sequence[Row]) -> None:
        """Name the row and the column of what the instance would refuse."""
        functions = {function["id"]: Function(**function) for function in self._functions.values()}
        chain = tuple(Stage(**stage) for stage in terms["chain"])
        try:
            check_chain(Slice.model_construct(None, **terms | {"chain": chain}), functions, "response", self._cpu_step)
        except Fault as fault:
            columns = {"deadline": "Deadline ms", "reliability": "Reliability", "worker_cpu": "Cores per request"}
            blamed = stages[int(fault.path[1])] if fault.path[0] == "chain" else row
            words = str(fault).replace("an `ops_cv`", "a Work CV").replace("the instance a `cpu_step`", "`--cpu-step`")
            raise blamed.error(columns.get(str(fault.path[-1]), "Work CV"), words) from None

    def _queue(self, row: Row) -> Data:
        terms: Data = {"ops": row.value(_WORK.name, positive), "ops_cv": row.value("Work CV", variation, 1.0)}
        if (cores := self._cores_per_request(row)) != "all":
            terms["worker_cpu"] = cores
        return terms | self._servers(row, "worker_cpu" in terms)

    def _placing(self, row: Row) -> Data:
        """Read where a stage or a function may run, and what it does to the bandwidth."""
        terms: Data = {}
        if row.has("Bandwidth factor"):
            terms["bandwidth_factor"] = row.value("Bandwidth factor", non_negative)
        if row.has("Sites"):
            hosts, given = self._sites.hosts, folded(row.name("Sites"))
            wanted = [given] if given in self._sites.names else list(filter(None, _SEPARATOR.split(given)))
            for name in (name for name in wanted if self._sites.names.get(name) not in hosts):
                raise row.error("Sites", f"no site with servers is named {shown(name)}. {choices(name, hosts)}")
            terms["hosts"] = [host for host in hosts if folded(host) in wanted] or None
        return terms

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
            wanted = [given] if given in map(folded, kinds) else _SEPARATOR.split(given)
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

    def slices(self, flows_of: Callable[[str, str], list[Data]], traffic: Rows) -> list[Data]:
        """`flows_of` gives a service's flows from a site."""
        slices, place = [], traffic.sheet.place
        for name, terms in self._terms.items():
            flows = [flow for site in self._sites.names.values() for flow in flows_of(name, site)]
            ends = dict.fromkeys(flow[key] for flow in flows for key in ("source", "destination") if key in flow)
            if outside := [shown(end) for end in ends if end not in terms.get("within", [end])]:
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
