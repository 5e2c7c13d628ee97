"""A network and the slices to place on it. Times are in ms, CPU in operations per ms, power in W."""

import hashlib
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import pairwise, zip_longest
from typing import Annotated, Any, Literal, Self
from uuid import uuid4

from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo, field_validator, model_validator

from edgerun.errors import InputError, choices
from edgerun.model import limits, tolerances
from edgerun.model.arrivals import Arrival
from edgerun.model.flow_key import FlowKey, flow_keys
from edgerun.model.hardware import Hardware, Server
from edgerun.model.samples import Samples
from edgerun.model.schema import (
    ByResource,
    Count,
    Fault,
    Index,
    Name,
    Names,
    NonNegative,
    Number,
    Positive,
    Quantities,
    Record,
    Reliability,
    Share,
    Variation,
    as_data,
    bounded,
    check_unique,
    first_fault,
    format_of,
    later,
    one_of,
    shown,
)

Sla = Annotated[Literal["response", "waiting"], one_of("response", "waiting")]
_HASHED_GAPS = 50_000_000
"""With more in all flows together, a trace counts in the hash by its own."""
_NOT_HASHED: Any = dict.fromkeys(("format", "name", "origin"), True)
_NOT_HASHED["slices"] = {"__all__": {"flows": {"__all__": {"occurrence"}}}}
FROM_TABLES = "tables, in cores and Mbit/s"
"""The origin of the instances whose units are known."""
NORMAL_WITH_SIZING = "'normal' gives negative gaps, and does not go with `worker_cpu` or `ops_cv`; use 'gamma'"
BUSY_WITHOUT_WORKERS = "needs `worker_cpu`, which says how many workers a load keeps busy"
Force = Annotated[Literal["on", "off"], one_of("on", "off")]
SPREADS = ("none", "server", "site", "path")
Spread = Annotated[Literal["none", "server", "site", "path"], one_of(*SPREADS)]
Latitude = Annotated[float, BeforeValidator(bounded("from -90 to 90", lambda x: abs(x) <= 90))]
Longitude = Annotated[float, BeforeValidator(bounded("from -180 to 360", lambda x: -180 <= x <= 360))]


class Node(Hardware):
    id: Name
    label: Annotated[str, BeforeValidator(str)] | None = None
    kind: Name | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    force: Force | None = None
    max_share: Share = 1.0

    @property
    def usable_cpu(self) -> float:
        return max((server.usable_cpu for server in self.machines(self.max_share)), default=0.0)

    @property
    def stays_on(self) -> bool:
        return self.force == "on" or any(group.min_on for group in self.servers)

    def servers_with_kinds(self) -> list[Server]:
        """List its servers by number. The kind of a plain compute node is the node's."""
        pairs = zip(self.machines(self.max_share), self.server_kinds() or [self.kind], strict=False)
        return [server._replace(kind=kind) for server, kind in pairs]


class Link(Record):
    ends: tuple[Name, Name]
    delay: NonNegative
    bandwidth: NonNegative
    max_share: Share = 1.0
    idle_w: NonNegative = later(0.0)
    w_per_bandwidth: NonNegative = later(0.0)
    force: Force | None = later(None, format=3)

    @property
    def usable_bandwidth(self) -> float:
        return self.bandwidth * self.max_share


class Period(Record):
    id: Name
    hours: Positive
    price: Number | None = None
    """The price of a kWh."""
    co2: NonNegative | None = None
    """The grams of CO2 in a kWh."""


class Flow(Record):
    source: Name
    bandwidth: NonNegative
    arrival: Arrival
    hosts: Names | None = None
    mean_cpu: NonNegative | None = None
    path: Names | None = None
    server: Index | None = later(None)
    """The server at the end of `path` that the flow is pinned to."""
    mean_bandwidth: NonNegative | None = later(None)
    load: tuple[NonNegative, ...] = later(())
    bandwidth_load: tuple[NonNegative, ...] = later(())
    occurrence: Index | None = later(None)
    """Its rank among its slice's flows from its source. It is stated only where some before it are left out."""

    @property
    def carried(self) -> float:
        return self.bandwidth if self.mean_bandwidth is None else self.mean_bandwidth

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.arrival.weight is not None:
            raise Fault("not allowed; only the parts of a mixture have a weight", "arrival", "weight")
        if self.server is not None and not self.path:
            raise Fault("not allowed without a `path`, which says at which site", "server")
        return self


class Replica(Flow):
    """One of the replicas that `replicas.with_replicas` puts in a flow's place, with its share of the traffic."""

    is_derived = True

    flow: int
    """The number of the flow, which its replicas share."""
    replica: int
    needed: int
    """How many of the replicas must serve."""
    sharing: int
    """How many share the flow's mean load."""


def replica_of(flow: Flow) -> int:
    return flow.replica if isinstance(flow, Replica) else 0


class Slice(Record):
    id: Name
    deadline: Positive
    reliability: Reliability
    ops: Positive
    flows: Annotated[tuple[Flow, ...], Field(min_length=1)]
    required: bool = False
    within: Names | None = later(None)
    worker_cpu: Positive | None = later(None, format=3)
    """The CPU that one request can use. Without it, a request can use all of its flow's CPU."""
    ops_cv: Variation = later(1.0, format=3)
    """The deviation of a request's work over its mean."""

    needs: ByResource = later(Quantities(), format=3)
    busy_w: NonNegative = later(0.0, format=3)
    server_kinds: Names | None = later(None, format=3)
    replicas: Count = later(1, format=3)
    max_replica_cpu: Positive | None = later(None, format=3)
    spare: Index = later(0, format=3)
    spread: Spread | None = later(None, format=3)

    @property
    def may_split(self) -> bool:
        return bool(self.replicas > 1 or self.spare or self.max_replica_cpu)

    @property
    def apart(self) -> str:
        """Return `spread` with its default filled in."""
        return self.spread or ("server" if self.spare else "none")

    def takes(self, cpu: float) -> dict[str, float]:
        """Return what a flow with this CPU takes of each resource. Without `worker_cpu` it is one worker."""
        workers = round(cpu / self.worker_cpu) if self.worker_cpu else 1
        return {name: amount * workers for name, amount in self.needs.items() if amount}

    def may_use(self, server: Server) -> bool:
        return not self.server_kinds or server.kind in self.server_kinds

    def can_run_on(self, server: Server, cpu: float) -> bool:
        """Say whether an empty server is of a kind that it may use, with the resources that this CPU's workers need."""
        takes = self.takes(cpu).items()
        return self.may_use(server) and all(x <= tolerances.allowance(server.has.get(name, 0.0)) for name, x in takes)

    def most_cpu(self, server: Server) -> float:
        """Return the most CPU that an empty server can give a flow, with the resources that its workers need."""
        shares = (tolerances.allowance(server.has.get(name, 0.0)) // x for name, x in self.needs.items() if x)
        if not self.may_use(server) or not (workers := min(shares, default=math.inf)):
            return 0.0
        return min(server.usable_cpu, workers * (self.worker_cpu or math.inf))

    def load_power(self, server: Server, mean_cpu: float) -> float:
        """Return the watts that this mean CPU use adds on a server, with those of the busy workers."""
        busy = server.pue * self.busy_w * mean_cpu / self.worker_cpu if self.worker_cpu else 0.0
        return server.load_power(mean_cpu) + busy

    def mean_cpu(self, flow: Flow) -> float:
        return self.ops / flow.arrival.mean_gap if flow.mean_cpu is None else flow.mean_cpu

    def workers(self, cpu: float) -> int | None:
        return None if self.worker_cpu is None else math.floor(cpu * (1 + tolerances.FEASIBILITY) / self.worker_cpu)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.busy_w and not self.worker_cpu:
            raise Fault(BUSY_WITHOUT_WORKERS, "busy_w")
        for index, flow in enumerate(self.flows):
            if flow.arrival.law == "normal" and (self.worker_cpu or self.ops_cv != 1):
                raise Fault(NORMAL_WITH_SIZING, "flows", index, "arrival", "law")
        return self


def check_worker_cpu(worker_cpu: float | None, step: float, *where: str | int) -> None:
    if worker_cpu and step and abs(math.remainder(worker_cpu, step)) > tolerances.ROUNDING * worker_cpu:
        raise Fault(f"must be a multiple of the CPU step, which is {step:g}; got {worker_cpu:g}", *where)


class Instance(Record):
    """A problem to solve. Use `replace` to change one: it checks the result."""

    format: Count = 1
    """The format is worked out from the keys in use."""
    name: Name = "instance"
    origin: Name | None = None
    sla: Sla = "response"
    cpu_step: NonNegative = 0.0
    periods: Annotated[tuple[Period, ...], Field(max_length=limits.PERIODS)] = later(())
    nodes: Annotated[tuple[Node, ...], Field(min_length=1, max_length=limits.NODES)]
    links: Annotated[tuple[Link, ...], Field(max_length=limits.LINKS)] = ()
    slices: Annotated[tuple[Slice, ...], Field(min_length=1, max_length=limits.FLOWS)]

    @cached_property
    def node(self) -> dict[str, Node]:
        return {node.id: node for node in self.nodes}

    @cached_property
    def names(self) -> dict[str, str]:
        """Name each node by its label, unless a label could be taken for another node's id."""
        clash = any(node.label != node.id and node.label in self.node for node in self.nodes)
        return {node.id: node.id if clash else node.label or node.id for node in self.nodes}

    @cached_property
    def link_between(self) -> dict[tuple[str, str], int]:
        return {ends: i for i, link in enumerate(self.links) for ends in (link.ends, link.ends[::-1])}

    @cached_property
    def flows(self) -> list[tuple[Slice, Flow]]:
        return [(slice_, flow) for slice_ in self.slices for flow in slice_.flows]

    @cached_property
    def flow_keys(self) -> list[FlowKey]:
        return flow_keys((slice_.id, flow.source, flow.occurrence, replica_of(flow)) for slice_, flow in self.flows)

    @cached_property
    def servers(self) -> tuple[str, ...]:
        return tuple(node.id for node in self.nodes if node.role == "compute")

    @cached_property
    def machines(self) -> dict[str, list[Server]]:
        machines = {node.id: node.machines(node.max_share) for node in self.nodes}
        if wanted := {kind for slice_ in self.slices for kind in slice_.server_kinds or ()}:
            for node in self.nodes:
                servers = node.servers_with_kinds()
                machines[node.id] = [own if own.kind in wanted else own._replace(kind=None) for own in servers]
        return machines

    @cached_property
    def always_on(self) -> set[str]:
        """Return the nodes that draw their idle power in every plan, whatever its flows."""
        ends = {end for link in self.links if link.force == "on" for end in link.ends}
        return ends | {node.id for node in self.nodes if node.stays_on}

    @cached_property
    def resource_names(self) -> list[str]:
        """List the resources that some slice needs, in the order of their names."""
        return sorted({name for slice_ in self.slices for name, amount in slice_.needs.items() if amount})

    @cached_property
    def replica_sets(self) -> dict[int, list[int]]:
        """Group the positions in `flows` of each flow's replicas, where `with_replicas` has made any."""
        sets: dict[int, list[int]] = {}
        for k, (_, flow) in enumerate(self.flows):
            if isinstance(flow, Replica):
                sets.setdefault(flow.flow, []).append(k)
        return sets

    def served(self, rejected: Collection[str]) -> list[tuple[Slice, Flow]]:
        left_out = set(rejected)
        return [(slice_, flow) for slice_, flow in self.flows if slice_.id not in left_out]

    def replace(self, **changes: Any) -> "Instance":
        """Return a copy with these keys changed. They are checked as a file's are, and a bad one is an `InputError`."""
        try:
            return self.with_parts(**{key: as_data(value) for key, value in changes.items()})
        except ValidationError as error:
            keys, reason = first_fault(error)
            raise InputError(reason, "replace()", keys) from None

    def with_parts(self, **changes: Any) -> "Instance":
        """Work as `replace` for records that are known to be sound, and check only that they fit together."""
        kinds = {kind for slice_ in self.slices for kind in slice_.server_kinds or ()}
        return self.of_checked_parts({key: getattr(self, key) for key in Instance.model_fields} | changes, kinds)

    @classmethod
    def of_checked_parts(cls, data: Mapping[str, Any], kinds: Collection[str]) -> "Instance":
        """Make an instance whose slices may name these `kinds` of server, also if it has no such server."""
        return Instance.model_validate(data, context=kinds)

    def first(self, count: int) -> "Instance":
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

    def hosts_of(self, flow: Flow) -> tuple[str, ...]:
        return flow.path[-1:] if flow.path else flow.hosts or self.servers

    def path_fault(self, flow: Flow, path: Sequence[str], server: int | None = None) -> str | None:
        """Say why `path` is not a loopless path from the flow's source to a server of one of its hosts."""
        if not path or path[0] != flow.source:
            return f"the path must start at the source {shown(flow.source)}"
        if len(set(path)) < len(path):
            return "the path visits a node twice"
        for ends in pairwise(path):
            if ends not in self.link_between:
                return f"no link joins {shown(ends[0])} and {shown(ends[1])}"
        if path[-1] not in (flow.hosts or self.servers):
            return f"the path ends at {shown(path[-1])}, which is not one of the flow's hosts"
        if server and server >= (count := self.node[path[-1]].server_count):
            return f"{shown(path[-1])} has no server {server}: it has {count}, numbered from 0"
        return None

    @field_validator("periods", "nodes", "links", "slices", mode="before")
    @classmethod
    def _check_parts(cls, parts: Any, info: ValidationInfo) -> Any:
        """Records that a program hands to the constructor may come from `model_copy`, which checks nothing."""
        if info.context is not None:
            return parts
        if info.field_name == "slices" and not parts:
            raise InputError("must have at least 1 slice", "Instance()", ("slices",))
        return as_data(parts)

    @field_validator("slices")
    @classmethod
    def _check_kinds(cls, slices: tuple[Slice, ...], info: ValidationInfo) -> tuple[Slice, ...]:
        if wanted := [(s, kind) for s, own in enumerate(slices) for kind in own.server_kinds or ()]:
            nodes = (node for node in info.data.get("nodes", ()) if node.role == "compute")
            present = {owner.kind for node in nodes for owner in node.servers or (node,) if owner.kind}
            known = sorted(present.union(info.context or ()))
            for s, kind in wanted:
                if kind not in known:
                    raise Fault(f"no server is of the kind {shown(kind)}. {choices(kind, known)}", s, "server_kinds")
        return slices

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_unique((node.id for node in self.nodes), "the id", "nodes")
        check_unique((slice_.id for slice_ in self.slices), "the id", "slices")
        check_unique((period.id for period in self.periods), "the id", "periods")
        if (servers := sum(node.server_count for node in self.nodes)) > limits.SERVERS:
            raise Fault(f"must have at most {limits.SERVERS} servers; got {servers}", "nodes")
        for index, link in enumerate(self.links):
            for end in link.ends:
                self._check_node(end, "links", index, "ends")
            if link.ends[0] == link.ends[1]:
                raise Fault("must be two different nodes", "links", index, "ends")
        check_unique((repr(sorted(link.ends)) for link in self.links), "the link", "links")
        if (flows := sum(len(own.flows) * (own.replicas + own.spare) for own in self.slices)) > limits.FLOWS:
            raise Fault(f"must have at most {limits.FLOWS} flows, with each replica as one; got {flows}", "slices")
        self._check_resources()
        for index, node in enumerate(self.nodes):
            if node.force == "off" and node.id in self.always_on:
                raise Fault("cannot be off, since one of its servers or links must stay on", "nodes", index, "force")
        for s, slice_ in enumerate(self.slices):
            check_worker_cpu(slice_.worker_cpu, self.cpu_step, "slices", s, "worker_cpu")
            for name in slice_.within or ():
                self._check_node(name, "slices", s, "within")
            for f, flow in enumerate(slice_.flows):
                self._check_flow(flow, "slices", s, "flows", f)
        if any(flow.occurrence is not None for _, flow in self.flows) and len(set(self.flow_keys)) < len(self.flows):
            raise Fault("two flows of one slice have the same `source` and `occurrence`", "slices")
        vars(self)["format"] = format_of(self)
        return self

    def _check_resources(self) -> None:
        owners = (owner for node in self.nodes for owner in node.servers or (node,))
        known = sorted({name for owner in owners for name, amount in owner.has.items() if amount})
        for s, slice_ in enumerate(self.slices):
            for name in (name for name, amount in slice_.needs.items() if amount and name not in known):
                raise Fault(f"no server `has` any {shown(name)}. {choices(name, known)}", "slices", s, "needs", name)

    def _check_node(self, name: str, *where: str | int) -> None:
        if name not in self.node:
            raise Fault(f"no node has the id {shown(name)}. {choices(name, self.node)}", *where)

    def _check_flow(self, flow: Flow, *where: str | int) -> None:
        self._check_node(flow.source, *where, "source")
        for host in flow.hosts or ():
            self._check_node(host, *where, "hosts")
            if self.node[host].role != "compute":
                message = f"{shown(host)} is not a compute node. {choices(host, self.servers)}"
                raise Fault(message, *where, "hosts")
        if flow.path and (fault := self.path_fault(flow, flow.path)):
            raise Fault(fault, *where, "path")
        if flow.path and (fault := self.path_fault(flow, flow.path, flow.server)):
            raise Fault(fault, *where, "server")
        for key, factors in (("load", flow.load), ("bandwidth_load", flow.bandwidth_load)):
            if factors and len(factors) != len(self.periods):
                message = f"must have a factor for each of the {len(self.periods)} `periods`; got {len(factors)}"
                raise Fault(message, *where, key)
