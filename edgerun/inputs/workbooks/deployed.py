"""The table of what runs today, as a plan."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from edgerun.errors import InputError, choices, counted, first_few
from edgerun.inputs.tables import folded
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.rows import Row, Rows
from edgerun.inputs.workbooks.servers import CORES
from edgerun.model.instance import Instance
from edgerun.model.judges.evaluator import evaluate
from edgerun.model.pools import placement_for
from edgerun.model.records.ids import ServerId
from edgerun.model.records.plan import Placement, Plan
from edgerun.model.records.schema import integer, non_negative, shown
from edgerun.model.records.slices import Flow, Slice, replica_of
from edgerun.model.transforms.replicas import with_replicas
from edgerun.model.transforms.sizing_version import sizing_version

DEPLOYED = (
    Column("Service", required=True),
    Column("Site", required=True),
    Column("Server", required=True),
    Column("Cores", True, CORES),
    Column("Host site", pattern="host"),
    Column("Stage"),
    Column("Path"),
    Column("To"),
    Column("Onward"),
)
_HOP = re.compile(r"\s*(?:-?>|→)\s*")
_Key = tuple[str, str, str | None]
"""A flow's service, source and destination."""


def deployed_plan(table: Rows, instance: Instance) -> Plan:
    """A deployment that misses SLAs or overfills something is read as it is, and its notes say so."""
    reader = _Reader(table, instance)
    flows = zip(instance.flow_keys, instance.flows, strict=True)
    asked = with_replicas(instance, {key[:3]: reader.copies(*pair) for key, pair in flows})
    placed: list[Placement] = []
    for entry in asked.entries:
        slice_, flow, visit, _, position = entry
        stages = [other.name for other in instance.visits[slice_.id]]
        turn = replica_of(flow) * stages.count(visit.name) + stages[:position].count(visit.name)
        row = reader.rows[slice_.id, flow.source, flow.destination][visit.name][turn]
        site, number = reader.server(row)
        if site not in instance.hosts_of(flow, visit, position):
            raise row.error("Server", f"is at {shown(site)}, which is not among the Sites of its stage")
        path = reader.path(row, "Path", placed[-1].site if position else flow.source, site, slice_)
        onward = (
            reader.path(row, "Onward", site, flow.destination, slice_) if flow.destination and entry.is_last else ()
        )
        placed.append(placement_for(entry, path, number, row.value("Cores", non_negative), onward))
    result = evaluate(asked, placed)
    faults = tuple(violation.message for violation in result.violations if violation.kind != "sla")
    figures = ("power_w", "idle_w", "resources", "sla_violations", "flows", "pools", "nodes", "links")
    return Plan(
        instance=instance.name,
        instance_hash=instance.digest(),
        origin=instance.origin,
        slices=len(instance.slices),
        sizing=sizing_version(instance),
        solver="deployed",
        status="sla_missed" if result.violations else "feasible",
        notes=faults,
        **{key: getattr(result, key) for key in figures},
    )


def _flow_words(key: _Key) -> str:
    return f"{shown(key[0])} at {shown(key[1])}" + (f" to {shown(key[2])}" if key[2] else "")


class _Reader:
    def __init__(self, table: Rows, instance: Instance) -> None:
        self._instance, self._sites = instance, {folded(name): name for name in instance.node}
        self._named: dict[str, list[ServerId]] = defaultdict(list)
        self._names: list[str] = []
        for node in instance.nodes:
            for number, name in enumerate(node.server_names()):
                self._named[folded(name or "")].append(ServerId(node.id, number))
                self._names += [name] if name else []
        self.rows: dict[_Key, dict[str | None, list[Row]]] = {
            (slice_.id, flow.source, flow.destination): defaultdict(list) for slice_, flow in instance.flows
        }
        services = {folded(slice_.id): slice_.id for slice_ in instance.slices}
        for row in table.data(services, subtotals=self._sites):
            key = self._flow(row, row.one_of("Service", services, "service with traffic"))
            self.rows[key][self._stage(row, key[0])].append(row)
        if lacking := [_flow_words(key) for key, rows in self.rows.items() if not rows]:
            raise InputError(f"{table.sheet.place}: has no row for the traffic of {first_few(lacking, 8)}")

    def _flow(self, row: Row, service: str) -> _Key:
        site = row.one_of("Site", self._sites, "site")
        key = service, site, row.one_of("To", self._sites, "site") if row.has("To") else None
        if key in self.rows:
            return key
        if key[2] or not (others := [other for other in self.rows if other[:2] == key[:2]]):
            raise row.error("Site", f"the traffic has no requests for {_flow_words(key)}")
        if others[1:]:
            raise row.error("To", f"is empty, and {_flow_words(key)} has traffic to several sites")
        return others[0]

    def _stage(self, row: Row, service: str) -> str | None:
        stages = {folded(visit.name): visit.name for visit in self._instance.visits[service] if visit.name}
        if row.has("Stage") and not stages:
            raise row.error("Stage", f"must be empty, since {shown(service)} has no stages")
        return row.one_of("Stage", stages, f"stage of {shown(service)}") if stages else None

    def copies(self, slice_: Slice, flow: Flow) -> int:
        """Count a flow's replicas, which must be as many as its service asks for."""
        rows = self.rows[key := (slice_.id, flow.source, flow.destination)]
        stages, wanted = [visit.name for visit in self._instance.visits[slice_.id]], slice_.replicas + slice_.spare
        last = max((row for own in rows.values() for row in own), key=lambda row: row.number)
        count = max(len(rows[stage]) // stages.count(stage) for stage in stages) or 1
        for stage in (stage for stage in stages if len(rows[stage]) != count * stages.count(stage)):
            has = f"{counted(len(rows[stage]), 'row')} for the stage {shown(stage)}"
            raise last.error("Stage", f"{_flow_words(key)} has {has}, and needs {count * stages.count(stage)}")
        if count < wanted or (count > wanted and not slice_.max_replica_cpu):
            raise last.error(
                "Site",
                f"{_flow_words(key)} has rows for {counted(count, 'replica')}, and its service's Replicas and Spare "
                f"ask for {wanted}. Give a row for each, or change those",
            )
        return count

    def server(self, row: Row) -> ServerId:
        name, site = row.name("Server"), row.one_of("Host site", self._sites, "site") if row.has("Host site") else None
        if site is None and row.has("Path"):
            site = self._sites.get(folded(_HOP.split(row.name("Path"))[-1]))
        found = self._named.get(folded(name), [])
        there = [server for server in found if site in (None, server.site)]
        if len(there) == 1:
            return there[0]
        if there:
            advice = "give its number there, from 1" if site else "say where it is, in the column 'Host site'"
            raise row.error("Server", f"{len(there)} servers are named {shown(name)}; {advice}")
        if not name.isdigit():
            if found:
                raise row.error("Server", f"{shown(name)} is at {shown(found[0].site)}, and not at {shown(site)}")
            raise row.error("Server", f"no server is named {shown(name)}. {choices(name, self._names)}")
        if site is None:
            raise row.error("Host site", "is empty, and must say at which site the Server has this number")
        if not (count := self._instance.node[site].server_count):
            raise row.error("Host site", f"{shown(site)} has no servers")
        return ServerId(site, int(row.value("Server", integer(1, count))) - 1)

    def path(self, row: Row, column: str, start: str, end: str, slice_: Slice) -> Sequence[str]:
        if not row.has(column):
            if not (quickest := next(self._quickest(start, end, slice_), None)):
                raise row.error("Server", f"no links lead from {shown(start)} to {shown(end)}")
            return quickest
        path = []
        for name in _HOP.split(row.name(column)):
            if folded(name) not in self._sites:
                raise row.error(column, f"no site is named {shown(name)}. {choices(name, self._sites.values())}")
            path.append(self._sites[folded(name)])
        if (fault := self._instance.leg_fault(start, path)) or path[-1] != end:
            raise row.error(column, fault or f"the path must end at {shown(end)}")
        return path

    def _quickest(self, start: str, end: str, slice_: Slice) -> Iterator[list[str]]:
        """Yield the quickest path within the service's region, and then the quickest of all."""
        # Here, since it is slow to load.
        import networkx as nx

        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(self._instance.node)
        graph.add_weighted_edges_from((*link.ends, link.delay) for link in self._instance.links)
        for part in (graph.subgraph(slice_.within or graph), graph):
            if start in part and end in part and nx.has_path(part, start, end):
                yield nx.dijkstra_path(part, start, end)
