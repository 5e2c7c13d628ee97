"""The traffic: slices with their SLAs, their flows, and the periods through which it varies."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from edgerun.model.records import limits, tolerances
from edgerun.model.records.arrivals import Arrival
from edgerun.model.records.chains import BUSY_WITHOUT_WORKERS, Stage, given_queue_keys
from edgerun.model.records.network import Server
from edgerun.model.records.schema import (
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
    Variation,
    one_of,
)

Sla = Annotated[Literal["response", "waiting"], one_of("response", "waiting")]
NORMAL_WITH_SIZING = "'normal' gives negative gaps, and does not go with `worker_cpu` or `ops_cv`; use 'gamma'"
SPREADS = ("none", "server", "site", "path")
Spread = Annotated[Literal["none", "server", "site", "path"], one_of(*SPREADS)]


class Period(Record):
    """So many `hours` of steady traffic, named `id`, with the `price` of a kWh and the grams of `co2` in one."""

    id: Name
    hours: Positive
    price: Number | None = None
    co2: NonNegative | None = None


class Leg(Record):
    """A `path` that a flow is pinned to, and the `server` at its end if a stage is there."""

    path: Names
    server: Index | None = None


class Flow(Record):
    """A slice's requests from one node.

    source, hosts: The id of that node, and of the compute nodes that may serve it, by default all.
    bandwidth: What it reserves on each link of its path.
    arrival: The law of the gaps between its requests.
    mean_cpu, mean_bandwidth: Measured means, in ops/ms and the links' unit, which count for power alone.
    path, server: They pin it to these nodes, and to this server at the last.
    load, bandwidth_load: For each period, a factor on its requests, and one on its bandwidth if that differs.
    occurrence: Its rank among its slice's flows from its source, where some before it are left out.
    destination: The node to which requests go on from the last stage. Without it, answers go back the way they came.
    legs: They pin it to a path for each stage, and then for the destination.
    """

    source: Name
    bandwidth: NonNegative
    arrival: Arrival
    hosts: Names | None = None
    mean_cpu: NonNegative | None = None
    path: Names | None = None
    server: Index | None = None
    mean_bandwidth: NonNegative | None = None
    load: tuple[NonNegative, ...] = ()
    bandwidth_load: tuple[NonNegative, ...] = ()
    occurrence: Index | None = None
    destination: Name | None = None
    legs: tuple[Leg, ...] = ()

    def pin(self, leg: int) -> Leg | None:
        """Return what a leg is pinned to, by its number from 0."""
        if self.legs:
            return self.legs[leg]
        return Leg.model_construct(path=self.path, server=self.server) if self.path and not leg else None

    @property
    def rate(self) -> float:
        """Return its requests per ms."""
        return 1 / self.arrival.mean_gap

    @property
    def carried(self) -> float:
        """Return the mean bandwidth, on which the power of links depends."""
        return self.bandwidth if self.mean_bandwidth is None else self.mean_bandwidth

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.arrival.weight is not None:
            raise Fault("not allowed; only the parts of a mixture have a weight", "arrival", "weight")
        if self.server is not None and not self.path:
            raise Fault("not allowed without a `path`, which says at which site", "server")
        if self.path and self.legs:
            raise Fault("not allowed beside `path`", "legs")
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
    """A service named `id`, with its SLA and its `flows`.

    deadline, reliability: This share of requests must be answered within so many ms, with the round trip.
    ops, ops_cv: A request's mean work in operations, and its deviation over that mean.
    worker_cpu: The CPU that one request can use, in ops/ms. Without it, a request can use all of its flow's CPU.
    needs, busy_w: What a worker takes of each resource, and the further watts that it draws while busy.
    required: Whether `admit` must serve it.
    within, server_kinds: The only nodes that its paths may touch, and the only kinds of server that may host it.
    replicas, max_replica_cpu: A flow is split into so many replicas, or more until one needs at most this CPU.
    spare, spread: So many further replicas, and what no two may share: `none`, a `server`, a `site` or a `path`.
    shared: Whether its flows and replicas on one server are a pool, with one queue and its CPU.
    chain: The stages that a request passes in order. They have the keys of its queues, and the slice has none.
    arrives, leaves: For an online run, its stay in seconds from 0.
    """

    id: Name
    deadline: Positive
    reliability: Reliability
    ops: Positive = 0.0
    flows: Annotated[tuple[Flow, ...], Field(min_length=1)]
    required: bool = False
    within: Names | None = None
    worker_cpu: Positive | None = None
    ops_cv: Variation = 1.0

    needs: ByResource = Quantities()
    busy_w: NonNegative = 0.0
    server_kinds: Names | None = None
    replicas: Count = 1
    max_replica_cpu: Positive | None = None
    spare: Index = 0
    spread: Spread | None = None
    shared: bool = False
    chain: Annotated[tuple[Stage, ...], Field(max_length=limits.STAGES)] = ()
    arrives: NonNegative | None = None
    leaves: Positive | None = None

    @property
    def stay(self) -> tuple[float, float]:
        """Return when it arrives and when it leaves. Without those it is there for ever."""
        return self.arrives or 0.0, self.leaves or math.inf

    @property
    def pool(self) -> str | None:
        """Name its pools, if it is shared."""
        return self.id if self.shared else None

    @property
    def may_split(self) -> bool:
        """Say whether a flow can have more than one replica."""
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
        """Say whether a server is of one of its `server_kinds`."""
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
        """Return a flow's mean use of CPU, in ops/ms. In a chain, that is for each op of a stage's work."""
        return (self.ops or 1.0) / flow.arrival.mean_gap if flow.mean_cpu is None else flow.mean_cpu

    def workers(self, cpu: float) -> int | None:
        """Return the workers that this CPU holds, or None without `worker_cpu`."""
        return None if self.worker_cpu is None else math.floor(cpu * (1 + tolerances.FEASIBILITY) / self.worker_cpu)

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.chain:
            self._check_chain(is_users=info.context is None)
        elif not self.ops:
            raise Fault("missing; it is required", "ops")
        if (self.arrives is None) != (self.leaves is None):
            raise Fault(
                "missing; a slice has both `arrives` and `leaves`, or neither", "arrives" if self.leaves else "leaves"
            )
        if self.stay[1] <= self.stay[0]:
            raise Fault(f"must be after `arrives` ({self.arrives:g}); got {self.leaves:g}", "leaves")
        if self.busy_w and not self.worker_cpu:
            raise Fault(BUSY_WITHOUT_WORKERS, "busy_w")
        for index, flow in enumerate(self.flows):
            if flow.legs and not (self.chain or flow.destination):
                raise Fault("is for a chain or a `destination`; `path` pins a flow of one leg", "flows", index, "legs")
            if flow.arrival.law == "normal" and (self.worker_cpu or self.ops_cv != 1):
                raise Fault(NORMAL_WITH_SIZING, "flows", index, "arrival", "law")
            if self.shared and flow.arrival.law != "poisson":
                raise Fault(not_poisson(flow.arrival.law), "flows", index, "arrival", "law")
        return self

    def _check_chain(self, is_users: bool) -> None:
        for key in given_queue_keys(self):
            raise Fault("not allowed beside a `chain`; give it to the stages", key)
        if self.shared:
            raise Fault("not allowed beside a `chain`; a stage is shared by making it a visit to a function", "shared")
        for index, flow in enumerate(self.flows):
            if flow.arrival.law != "poisson" and (self.chain[1:] or self.chain[0].function):
                raise Fault(not_poisson_in_chain(flow.arrival.law), "flows", index, "arrival", "law")
            if flow.arrival.law == "normal":
                raise Fault(NORMAL_WITH_SIZING, "flows", index, "arrival", "law")
            if flow.path:
                raise Fault("not allowed in a chain; `legs` pins a path for each stage", "flows", index, "path")
            if flow.mean_cpu is not None and is_users:
                raise Fault("not allowed in a chain, whose stages each have their own load", "flows", index, "mean_cpu")


class PartOfSlice(Slice):
    """Some flows of the slice `whole`, which are admitted by themselves and share that one's pools."""

    is_derived = True

    whole: str

    @property
    def pool(self) -> str | None:
        return self.whole if self.shared else None


def offered_load(slices: Iterable[Slice]) -> float:
    """Return the Erlangs: all lifetimes, over the time until the last arrival or else the last departure."""
    starts, ends = zip(*(slice_.stay for slice_ in slices), strict=True)
    return float((math.fsum(ends) - math.fsum(starts)) / (max(starts) or max(ends)))


def not_poisson(law: str) -> str:
    return (
        f"must be 'poisson' in a shared slice, since only such flows add up to a known law; got '{law}'. "
        "Without `shared`, each flow has a queue of its own, and any law"
    )


def not_poisson_in_chain(law: str) -> str:
    return (
        f"must be 'poisson' in a chain, whose later stages cannot be sized safely for another law; got '{law}'. "
        "Requests that come more evenly are safe with 'poisson' at the same mean"
    )


def check_worker_cpu(worker_cpu: float | None, step: float, *where: str | int) -> None:
    if worker_cpu and step and abs(math.remainder(worker_cpu, step)) > tolerances.ROUNDING * worker_cpu:
        raise Fault(f"must be a multiple of the CPU step, which is {step:g}; got {worker_cpu:g}", *where)


def flow_name(slice_: Slice, flow: Flow) -> str:
    name = f"slice '{slice_.id}' from '{flow.source}'"
    return f"{name} (replica {replica_of(flow)})" if replica_of(flow) else name
