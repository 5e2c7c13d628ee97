"""A network and the slices to place on it. Times are in ms, CPU in operations per ms, power in W."""

import hashlib
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import groupby, pairwise, zip_longest
from typing import Annotated, Any, Self
from uuid import uuid4

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from edgerun.errors import InputError, choices
from edgerun.interruption import checkpoint
from edgerun.model.records import limits
from edgerun.model.records.chains import Function, Stage
from edgerun.model.records.ids import FlowKey, flow_keys, pool_of_function
from edgerun.model.records.network import Link, Node, Server
from edgerun.model.records.samples import Samples
from edgerun.model.records.schema import (
    FORMAT,
    Count,
    Fault,
    Name,
    NonNegative,
    Record,
    as_data,
    check_unique,
    first_fault,
    shown,
)
from edgerun.model.records.slices import (
    Flow,
    Period,
    Replica,
    Sla,
    Slice,
    check_worker_cpu,
    replica_of,
)
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.sizing.pool_curve import PoolCurve
from edgerun.model.sizing.splits import Splits
from edgerun.model.visits import Entry, Visit, check_chain, visits_of

_HASHED_GAPS = 50_000_000
"""With more in all flows together, a trace counts in the hash by its own."""
_NOT_HASHED: Any = dict.fromkeys(("format", "name", "origin"), True)
_NOT_HASHED["slices"] = {"__all__": {"flows": {"__all__": {"occurrence"}}}}
NO_SLICES = "must have at least 1 slice"
"""A period or a failure can leave an instance empty. One that a user makes so is a mistake."""
FROM_TABLES = "tables, in cores and Mbit/s"
"""The origin of the instances whose units are known."""


class Instance(Record):
    """A network and the slices to place on it. Use `replace` to change one: it checks the result.

    format, name, origin: The version of the file's format, a name, and where it came from. They are not in its hash.
    sla: Whether a deadline is for the `response` time, or only for the `waiting` before the work.
    cpu_step: CPU is handed out in multiples of so many ops/ms, or with 0 in any amount.
    nodes, links, slices: What it is made of. In a period without traffic, it has no slices.
    functions: What the chains of its slices visit and share.
    periods: The parts of a day or a week, through which the traffic varies.
    """

    format: Count = FORMAT
    name: Name = "instance"
    origin: Name | None = None
    sla: Sla = "response"
    cpu_step: NonNegative = 0.0
    periods: Annotated[tuple[Period, ...], Field(max_length=limits.PERIODS)] = ()
    nodes: Annotated[tuple[Node, ...], Field(min_length=1, max_length=limits.NODES)]
    links: Annotated[tuple[Link, ...], Field(max_length=limits.LINKS)] = ()
    functions: Annotated[tuple[Function, ...], Field(max_length=limits.FLOWS)] = ()
    slices: Annotated[tuple[Slice, ...], Field(max_length=limits.FLOWS)]

    @cached_property
    def node(self) -> dict[str, Node]:
        """Return the nodes by their ids."""
        return {node.id: node for node in self.nodes}

    @cached_property
    def names(self) -> dict[str, str]:
        """Name each node by its label, unless a label could be taken for another node's id."""
        clash = any(node.label != node.id and node.label in self.node for node in self.nodes)
        return {node.id: node.id if clash else node.label or node.id for node in self.nodes}

    @cached_property
    def link_between(self) -> dict[tuple[str, str], int]:
        """Return each link's position in `links`, by its ends in either order."""
        return {ends: i for i, link in enumerate(self.links) for ends in (link.ends, link.ends[::-1])}

    @cached_property
    def flows(self) -> list[tuple[Slice, Flow]]:
        """List every flow with its slice. A plan has its placements in this order, with one for each stage."""
        return [(slice_, flow) for slice_ in self.slices for flow in slice_.flows]

    @cached_property
    def visits(self) -> dict[str, tuple[Visit, ...]]:
        """List the stages of each slice, by its id. One without a chain has one."""
        functions = {function.id: function for function in self.functions}
        return {slice_.id: visits_of(slice_, functions) for slice_ in self.slices}

    @cached_property
    def services(self) -> list[Slice]:
        """List what the queues are: each slice without a chain, and each stage."""
        return [visit.service for visits in self.visits.values() for visit in visits]

    @cached_property
    def entries(self) -> list[Entry]:
        """List what each of a plan's placements is for."""
        return [
            Entry(slice_, flow, visit, k, i)
            for k, (slice_, flow) in enumerate(self.flows)
            for i, visit in enumerate(self.visits[slice_.id])
        ]

    @cached_property
    def entries_of(self) -> dict[str, list[Entry]]:
        """Group the `entries` by their slice's id."""
        return {name: list(own) for name, own in groupby(self.entries, lambda entry: entry.slice.id)}

    @property
    def is_online(self) -> bool:
        """Say whether its slices arrive and leave."""
        return any(slice_.leaves for slice_ in self.slices)

    @cached_property
    def has_chains(self) -> bool:
        """Say whether some flow has a chain or a destination."""
        return any(slice_.chain or flow.destination for slice_, flow in self.flows)

    @cached_property
    def splits(self) -> list[Splits]:
        """Return the ways to give each of `flows` CPU. All parts of a run share these, so a flow is sized once."""
        splits = []
        for slice_, flow in self.flows:
            checkpoint()
            most_cpu = partial(self._most_cpu, flow)
            splits.append(Splits(slice_, flow, self.visits[slice_.id], self.sla, self.cpu_step, most_cpu))
        return splits

    def _most_cpu(self, flow: Flow, visit: Visit) -> float:
        servers = {server for name in visit.hosts or flow.hosts or self.servers for server in self.machines[name]}
        return max(map(visit.service.most_cpu, servers), default=0.0)

    @cached_property
    def curves(self) -> list[CpuCurve]:
        """Return the CPU that each of `entries` needs, if it is alone in its queue and has its flow's whole time."""
        return [curve for splits in self.splits for curve in splits.alone]

    @cached_property
    def sharers(self) -> dict[str, list[int]]:
        """Group the positions in `entries` of those that can share a pool, by its name."""
        found: dict[str, list[int]] = {}
        for i, entry in enumerate(self.entries if any(service.shared for service in self.services) else ()):
            if (name := entry.visit.service.pool) is not None:
                found.setdefault(name, []).append(i)
        return found

    def pool_service(self, name: str) -> Slice:
        """Return what the queue of a pool of this name is."""
        return self.entries[self.sharers[name][0]].visit.service

    @cached_property
    def pool_curves(self) -> dict[str, PoolCurve]:
        """Return the CPU that a pool of each name needs."""
        curves = {}
        for name, members in self.sharers.items():
            entries, rates = [self.entries[i] for i in members], dict[tuple[int, int], float]()
            for entry in entries:
                rivals = self.rivals[entry.number], entry.position
                rates[rivals] = max(rates.get(rivals, 0.0), entry.flow.rate)
            span = min(entry.flow.rate for entry in entries), math.fsum(rates.values())
            curves[name] = PoolCurve(self.pool_service(name), self.sla, self.cpu_step, span)
        return curves

    @cached_property
    def rivals(self) -> list[int]:
        """Give each of `flows` the first of the replicas with which it never shares a server, itself among them."""
        return [
            self.replica_sets[flow.flow][0] if isinstance(flow, Replica) and slice_.apart != "none" else k
            for k, (slice_, flow) in enumerate(self.flows)
        ]

    @cached_property
    def flow_keys(self) -> list[FlowKey]:
        """List the key of each of `flows`."""
        return flow_keys((slice_.id, flow.source, flow.occurrence, replica_of(flow), 0) for slice_, flow in self.flows)

    @cached_property
    def entry_keys(self) -> list[FlowKey]:
        """List the key of each of `entries`."""
        keys = self.flow_keys
        return [keys[e.number]._replace(position=e.position) for e in self.entries] if self.has_chains else keys

    @cached_property
    def servers(self) -> tuple[str, ...]:
        """List the ids of the compute nodes."""
        return tuple(node.id for node in self.nodes if node.server_count)

    @cached_property
    def wanted_kinds(self) -> set[str]:
        """Return the kinds of server that some slice, stage or function asks for."""
        return {kind for _, owner in self._queue_owners() for kind in owner.server_kinds or ()}

    def _queue_owners(self) -> Iterator[tuple[tuple[str | int, ...], Slice | Stage | Function]]:
        """Yield each record that can have the keys of a queue, after the keys that lead to it."""
        yield from ((("functions", f), function) for f, function in enumerate(self.functions))
        for s, slice_ in enumerate(self.slices):
            yield ("slices", s), slice_
            yield from ((("slices", s, "chain", i), stage) for i, stage in enumerate(slice_.chain))

    @cached_property
    def machines(self) -> dict[str, list[Server]]:
        """List each node's servers by their numbers."""
        machines = {node.id: node.machines(node.max_share) for node in self.nodes}
        if wanted := self.wanted_kinds:
            for node in self.nodes:
                servers = node.servers_with_kinds()
                machines[node.id] = [
                    server if server.kind in wanted else server._replace(kind=None) for server in servers
                ]
        return machines

    @cached_property
    def always_on(self) -> set[str]:
        """Return the nodes that draw their idle power in every plan, whatever its flows."""
        ends = {end for link in self.links if link.force == "on" for end in link.ends}
        return ends | {node.id for node in self.nodes if node.stays_on}

    @cached_property
    def resource_names(self) -> list[str]:
        """List the resources that some slice needs, in the order of their names."""
        return sorted({name for service in self.services for name, amount in service.needs.items() if amount})

    @cached_property
    def replica_sets(self) -> dict[int, list[int]]:
        """Group the positions in `flows` of each flow's replicas, where `with_replicas` has made any."""
        sets: dict[int, list[int]] = {}
        for k, (_, flow) in enumerate(self.flows):
            if isinstance(flow, Replica):
                sets.setdefault(flow.flow, []).append(k)
        return sets

    def served_entries(self, rejected: Collection[str]) -> list[Entry]:
        """List the entries of the slices that are not rejected."""
        left_out = set(rejected)
        return [entry for entry in self.entries if entry.slice.id not in left_out]

    def replace(self, **changes: Any) -> "Instance":
        """Return a copy with these keys changed. They are checked as a file's are, and a bad one is an `InputError`."""
        if not changes.get("slices", True):
            raise InputError(NO_SLICES, "replace()", ("slices",))
        try:
            return self.with_parts(**{key: as_data(value) for key, value in changes.items()})
        except ValidationError as error:
            keys, reason = first_fault(error)
            raise InputError(reason, "replace()", keys) from None

    def with_parts(self, **changes: Any) -> "Instance":
        """Work as `replace` for records that are known to be sound, and check only that they fit together."""
        kinds = self.wanted_kinds
        return self.of_checked_parts({key: getattr(self, key) for key in Instance.model_fields} | changes, kinds)

    @classmethod
    def of_checked_parts(cls, data: Mapping[str, Any], kinds: Collection[str]) -> "Instance":
        """Make an instance whose slices may name these `kinds` of server, also if it has no such server."""
        return Instance.model_validate(data, context=kinds)

    def first(self, count: int) -> "Instance":
        """Return the instance with only its first so many slices."""
        if not 1 <= count <= len(self.slices):
            raise InputError(f"{self.name}: slices must be from 1 to {len(self.slices)}; got {count}")
        return self if count == len(self.slices) else self.with_parts(slices=self.slices[:count])

    def digest(self) -> str:
        """Return a hash of all that is in the instance but its name and origin."""
        return self._digest

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Copy it without its cached properties, which an update would make false."""
        copy = super().model_copy(update=update, deep=deep)
        for name in vars(copy).keys() - Instance.model_fields.keys():
            del vars(copy)[name]
        return copy

    @cached_property
    def _digest(self) -> str:
        traces, token, digest = list[Samples](), uuid4().hex, hashlib.sha256()

        def set_aside(series: dict[str, Samples]) -> dict[str, str]:
            traces.extend(series.values())
            return dict.fromkeys(series, token)

        # Each trace is spelled out once, however many flows share it.
        content = self.model_dump_json(exclude=_NOT_HASHED, exclude_defaults=True, context=set_aside)
        in_full = sum(map(len, traces)) <= _HASHED_GAPS
        spelled = {id(gaps): gaps for gaps in traces}
        texts = {key: gaps.json() if in_full else gaps.fingerprint.encode() for key, gaps in spelled.items()}
        for part, gaps in zip_longest(content.split(f'"{token}"'), traces):
            digest.update(part.encode())
            digest.update(texts.get(id(gaps), b""))
        return digest.hexdigest()[:16]

    def delay(self, flow: Flow, legs: Iterable[Sequence[str]]) -> float:
        """Return half of the ms that a flow's requests travel on these legs. Without a destination they go both ways.

        It is added up along the way, as the solvers do.
        """
        delay = 0.0
        for ends in (ends for leg in legs for ends in pairwise(leg)):
            delay += self.links[self.link_between[ends]].delay
        return delay / 2 if flow.destination else delay

    def hosts_of(self, flow: Flow, visit: Visit | None = None, position: int = 0) -> tuple[str, ...]:
        """List the nodes that may host a flow, or its visit at this position."""
        pin = flow.pin(position)
        return pin.path[-1:] if pin else (visit and visit.hosts) or flow.hosts or self.servers

    def leg_fault(self, start: str, path: Sequence[str]) -> str | None:
        """Say why `path` is not a loopless path from this node."""
        if not path or path[0] != start:
            return f"the path must start at {shown(start)}"
        if len(set(path)) < len(path):
            return "the path visits a node twice"
        for ends in pairwise(path):
            if ends not in self.link_between:
                return f"no link joins {shown(ends[0])} and {shown(ends[1])}"
        return None

    def route_fault(self, slice_: Slice, flow: Flow, legs: Sequence[tuple[Sequence[str], int | None]]) -> str | None:
        """Say why these paths and servers do not lead from the flow's source through its hosts to its destination."""
        visits, start = self.visits[slice_.id], flow.source
        if len(legs) != len(visits) + bool(flow.destination):
            wanted = "a path for each stage" + (
                ", and one `onward` to its destination" if flow.destination else " alone"
            )
            return f"it must have {wanted}"
        for (path, server), visit in zip_longest(legs, visits):
            if fault := self.leg_fault(start, path):
                return fault.replace("start at", "start at the source") if start == flow.source else fault
            start = path[-1]
            if not visit and start != flow.destination:
                return f"the path ends at {shown(start)}, which is not the flow's destination"
            if visit and start not in (visit.hosts or flow.hosts or self.servers):
                whose = "stage's" if visit.name else "flow's"
                return f"the path ends at {shown(start)}, which is not one of the {whose} hosts"
            if visit and server and server >= (count := self.node[start].server_count):
                return f"{shown(start)} has no server {server}: it has {count}, numbered from 0"
        return None

    @field_validator("periods", "nodes", "links", "functions", "slices", mode="before")
    @classmethod
    def _check_parts(cls, parts: Any, info: ValidationInfo) -> Any:
        """Records that a program hands to the constructor may come from `model_copy`, which checks nothing."""
        if info.context is not None:
            return parts
        if info.field_name == "slices" and not parts:
            raise InputError(NO_SLICES, "Instance()", ("slices",))
        return as_data(parts)

    @field_validator("functions", "slices")
    @classmethod
    def _check_kinds(cls, parts: tuple[Slice | Function, ...], info: ValidationInfo) -> tuple[Slice | Function, ...]:
        owners: list[tuple[tuple[int | str, ...], Slice | Function | Stage]] = [
            ((s,), part) for s, part in enumerate(parts)
        ]
        owners += [
            ((s, "chain", i), own) for s, part in enumerate(parts) for i, own in enumerate(getattr(part, "chain", ()))
        ]
        if wanted := [(keys, kind) for keys, owner in owners for kind in owner.server_kinds or ()]:
            nodes = (node for node in info.data.get("nodes", ()) if node.role == "compute")
            present = {owner.kind for node in nodes for owner in node.servers or (node,) if owner.kind}
            known = sorted(present.union(info.context or ()))
            for keys, kind in wanted:
                if kind not in known:
                    raise Fault(
                        f"no server is of the kind {shown(kind)}. {choices(kind, known)}", *keys, "server_kinds"
                    )
        return parts

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_unique((node.id for node in self.nodes), "the id", "nodes")
        check_unique((slice_.id for slice_ in self.slices), "the id", "slices")
        check_unique((period.id for period in self.periods), "the id", "periods")
        if (
            servers := sum(node.server_count + sum(g.can_buy for g in node.servers) for node in self.nodes)
        ) > limits.SERVERS:
            raise Fault(f"must have at most {limits.SERVERS} servers; got {servers}", "nodes")
        for index, link in enumerate(self.links):
            for end in link.ends:
                self._check_node(end, "links", index, "ends")
            if link.ends[0] == link.ends[1]:
                raise Fault("must be two different nodes", "links", index, "ends")
        check_unique((repr(sorted(link.ends)) for link in self.links), "the link", "links")
        if (
            flows := sum(len(slice_.flows) * (slice_.replicas + slice_.spare) for slice_ in self.slices)
        ) > limits.FLOWS:
            raise Fault(f"must have at most {limits.FLOWS} flows, with each replica as one; got {flows}", "slices")
        self._check_queues()
        self._check_chains()
        self._check_stays()
        for index, node in enumerate(self.nodes):
            if node.force == "off" and node.id in self.always_on:
                raise Fault("cannot be off, since one of its servers or links must stay on", "nodes", index, "force")
        for s, slice_ in enumerate(self.slices):
            for name in slice_.within or ():
                self._check_node(name, "slices", s, "within")
            for f, flow in enumerate(slice_.flows):
                self._check_flow(slice_, flow, "slices", s, "flows", f)
        if any(flow.occurrence is not None for _, flow in self.flows) and len(set(self.flow_keys)) < len(self.flows):
            raise Fault("two flows of one slice have the same `source` and `occurrence`", "slices")
        return self

    def _check_stays(self) -> None:
        if self.is_online and self.periods:
            raise Fault("not allowed where slices arrive and leave", "periods")
        for s, slice_ in enumerate(self.slices if self.is_online else ()):
            if not slice_.leaves:
                raise Fault("missing; if one slice arrives and leaves, all do", "slices", s, "arrives")

    def _check_queues(self) -> None:
        servers = (owner for node in self.nodes for owner in node.servers or (node,))
        known = sorted({name for owner in servers for name, amount in owner.has.items() if amount})
        for where, owner in self._queue_owners():
            for name in (name for name, amount in owner.needs.items() if amount and name not in known):
                raise Fault(f"no server `has` any {shown(name)}. {choices(name, known)}", *where, "needs", name)
            check_worker_cpu(owner.worker_cpu, self.cpu_step, *where, "worker_cpu")
            self._check_hosts(getattr(owner, "hosts", None), *where)

    def _check_chains(self) -> None:
        check_unique((function.id for function in self.functions), "the id", "functions")
        functions = {function.id: function for function in self.functions}
        pools = {pool_of_function(name) for name in functions}
        for s, slice_ in enumerate(self.slices):
            if slice_.id in pools:
                raise Fault("is the name of a function's pools; take another", "slices", s, "id")
            try:
                if slice_.chain:
                    check_chain(slice_, functions, self.sla, self.cpu_step)
            except Fault as fault:
                raise Fault(str(fault), "slices", s, *fault.path) from None

    def _check_hosts(self, hosts: Sequence[str] | None, *where: str | int) -> None:
        for host in hosts or ():
            self._check_node(host, *where, "hosts")
            if self.node[host].role != "compute":
                raise Fault(f"{shown(host)} is not a compute node. {choices(host, self.servers)}", *where, "hosts")

    def _check_node(self, name: str, *where: str | int) -> None:
        if name not in self.node:
            raise Fault(f"no node has the id {shown(name)}. {choices(name, self.node)}", *where)

    def _check_flow(self, slice_: Slice, flow: Flow, *where: str | int) -> None:
        self._check_node(flow.source, *where, "source")
        self._check_hosts(flow.hosts, *where)
        if flow.destination:
            self._check_node(flow.destination, *where, "destination")
        if flow.legs and (fault := self.route_fault(slice_, flow, [(leg.path, leg.server) for leg in flow.legs])):
            raise Fault(fault, *where, "legs")
        for key, server in (("path", None), ("server", flow.server)) if flow.path else ():
            first_leg = flow.model_copy(update={"destination": None})
            if fault := self.route_fault(slice_, first_leg, [(flow.path or (), server)]):
                raise Fault(fault, *where, key)
        for key, factors in (("load", flow.load), ("bandwidth_load", flow.bandwidth_load)):
            if factors and len(factors) != len(self.periods):
                message = f"must have a factor for each of the {len(self.periods)} `periods`; got {len(factors)}"
                raise Fault(message, *where, key)
