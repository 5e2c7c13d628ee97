"""A config's `traffic`: slices drawn at random, each from a stream of its own so that counts nest."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise, takewhile
from random import Random
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationError,
    model_validator,
)

from edgerun.errors import choices
from edgerun.graphs import components, nearest_first, rings
from edgerun.inputs.configs.chains import ANY_SOURCE, Destinations, DrawnStage
from edgerun.inputs.configs.draws import (
    CountDraw,
    Draw,
    IndexDraw,
    NonNegativeDraw,
    PositiveDraw,
    ReliabilityDraw,
    VariationDraw,
    between,
    read_at,
)
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import DAYS
from edgerun.model.records import limits
from edgerun.model.records.arrivals import KEYS, Arrival
from edgerun.model.records.chains import BUSY_WITHOUT_WORKERS, QUEUE_KEYS
from edgerun.model.records.network import Link, Node
from edgerun.model.records.schema import (
    Fault,
    Name,
    Names,
    Record,
    Share,
    check_weights,
    first_fault,
    integer,
    non_negative,
    one_of,
    shown,
)
from edgerun.model.records.slices import (
    NORMAL_WITH_SIZING,
    Flow,
    Period,
    Sla,
    Slice,
    Spread,
    check_worker_cpu,
    not_poisson,
)
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.sizing.service import TIE
from edgerun.model.transforms.replicas import as_one_replica, with_replicas
from edgerun.solvers.budget import Budget
from edgerun.solvers.chain_diagnosis import has_routes

PROFILES = {
    "residential": (55, 35, 22, 15, 12, 14, 22, 35, 42, 45, 48, 52, 58, 58, 56, 58, 64, 72, 82, 92, 100, 100, 90, 72),
    "office": (8, 6, 6, 6, 6, 8, 15, 40, 75, 95, 100, 98, 80, 88, 98, 95, 85, 60, 35, 22, 15, 12, 10, 8),
    "commute": (10, 6, 5, 5, 8, 20, 55, 95, 100, 65, 50, 52, 58, 56, 55, 65, 88, 100, 85, 55, 38, 28, 22, 15),
}
"""Made-up percentages of the peak, for each hour from midnight."""
HOURLY = tuple(Period(id=str(hour), hours=1) for hour in range(24))
WEEKLY = tuple(Period(id=f"{day}-{hour}", hours=1) for day in DAYS for hour in range(24))


def _read(value: object) -> str | tuple[float, ...]:
    if isinstance(value, list | tuple) and value:
        return tuple(read_at(non_negative, item, index) for index, item in enumerate(value))
    if (name := str(value).strip().lower()) not in PROFILES:
        raise Fault(f"unknown profile {shown(value)}. {choices(name, PROFILES)}, or a factor for each period")
    return name


LoadProfile = Annotated[str | tuple[float, ...], PlainValidator(_read)]


def loads(profile: str | tuple[float, ...], periods: Sequence[Period]) -> tuple[float, ...]:
    """Return a factor for each period.

    A named profile gives that of the period's busiest hour, so that the SLA holds.
    """
    if not isinstance(profile, str):
        if len(profile) != len(periods):
            raise Fault(f"must have a factor for each of the {len(periods)} periods; got {len(profile)}")
        return profile
    ends = [round(end, 9) for end in accumulate((period.hours for period in periods), initial=0.0)]
    if not any(math.isclose(ends[-1], hours, rel_tol=1e-6) for hours in (24, 7 * 24)):
        raise Fault(f"a named profile needs `periods` that last 24 hours in all, or a week; they last {ends[-1]:g}")
    day = PROFILES[profile] * 8
    return tuple(max(day[int(start) : max(int(start) + 1, math.ceil(end))]) / 100 for start, end in pairwise(ends))


_ATTEMPTS = 500


class DrawnArrival(Record):
    law: Annotated[Literal["poisson", "deterministic", "gamma", "normal"], one_of(*KEYS)] = "gamma"
    mean: PositiveDraw = between(20, 25)
    std: PositiveDraw = between(3, 9)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "std" in self.model_fields_set and "std" not in KEYS[self.law]:
            raise Fault(f"not allowed; the law '{self.law}' takes mean", "std")
        return self

    def sample(self, rng: Random) -> Arrival:
        drawn = {"mean": self.mean.sample(rng), "std": self.std.sample(rng)}
        return Arrival.model_validate({"law": self.law} | {key: drawn[key] for key in KEYS[self.law]})


def _read_arrival(value: Any) -> Arrival | DrawnArrival:
    if isinstance(value, Arrival | DrawnArrival):
        return value
    fixed = isinstance(value, dict) and str(value.get("law")).strip().lower() in ("mixture", "trace", "replay")
    return (Arrival if fixed else DrawnArrival).model_validate(value)


def _write_arrival(value: Arrival | DrawnArrival, info: SerializationInfo) -> Any:
    if isinstance(value, Arrival):
        return value.model_dump(mode="json", exclude_defaults=True, context=info.context)
    return value.model_dump(mode="json", include={"law", *KEYS[value.law]})


class Profile(Record):
    """The defaults are Table I's: Abilene's flows, with the larger networks' deadlines."""

    deadline: PositiveDraw = between(1400, 1800, 100)
    reliability: ReliabilityDraw = Draw((0.87, 0.9, 0.95))
    ops: PositiveDraw = between(150, 200, 1)
    bandwidth: NonNegativeDraw = between(10, 30, 1)
    arrival: Annotated[Arrival | DrawnArrival, PlainValidator(_read_arrival), PlainSerializer(_write_arrival)] = (
        DrawnArrival()
    )
    base_stations: CountDraw = Draw((1,))
    sources: Names | None = None
    hosts: Names | None = None
    within: Names | None = None
    profile: LoadProfile | None = None
    worker_cpu: PositiveDraw | None = None
    ops_cv: VariationDraw = Draw((1.0,))
    needs: dict[Name, NonNegativeDraw] = Field(default_factory=dict)
    busy_w: NonNegativeDraw | None = None
    server_kinds: Names | None = None
    replicas: CountDraw | None = None
    max_replica_cpu: PositiveDraw | None = None
    spare: IndexDraw | None = None
    spread: Spread | None = None
    shared: bool = False
    chain: Annotated[tuple[DrawnStage, ...], Field(max_length=limits.STAGES)] | None = None
    destinations: Destinations | None = None

    @model_validator(mode="after")
    def _check_chain(self) -> Self:
        for key in (*QUEUE_KEYS, "shared") if self.chain else ():
            if getattr(self, key) != Profile.model_fields[key].get_default(call_default_factory=True):
                raise Fault("not allowed beside a `chain`; its stages and functions say what their queues are", key)
        return self

    def services(self, rng: Random) -> dict[str, Any]:
        """Draw what a slice asks of its servers, and its replicas."""
        draws = {key: getattr(self, key) for key in ("busy_w", "replicas", "max_replica_cpu", "spare")}
        terms: dict[str, Any] = {key: draw.sample(rng) for key, draw in draws.items() if draw}
        terms["needs"] = {name: draw.sample(rng) for name, draw in sorted(self.needs.items())}
        return terms | {"server_kinds": self.server_kinds, "spread": self.spread, "shared": self.shared}


class TrafficClass(Profile):
    weight: Share


class Traffic(Profile):
    count: Annotated[int, BeforeValidator(integer(1, limits.FLOWS))] = 10
    source_weights: Name | None = None
    classes: dict[Name, TrafficClass] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.classes:
            check_weights((entry.weight for entry in self.classes.values()), "classes")
        return self

    def pick(self, rng: Random) -> tuple[str | None, Profile]:
        """Pick a class by weight. The keys that it does not set are taken from here."""
        left = rng.random()
        names = sorted(name for name, entry in self.classes.items() if entry.weight)
        for name in names:
            entry = self.classes[name]
            left -= entry.weight
            if left < 0 or name == names[-1]:
                return name, self.model_copy(
                    update={key: getattr(entry, key) for key in entry.model_fields_set - {"weight"}}
                )
        return None, self


def _pick(sources: Sequence[str], weights: Mapping[str, float] | None, rng: Random) -> int:
    if weights is None:
        return int(rng.random() * len(sources))
    return rng.choices(range(len(sources)), [weights[source] for source in sources])[0]


class SliceDrawer:
    """Draws slices that an empty network could serve flow by flow."""

    def __init__(
        self,
        nodes: Sequence[Node],
        links: Sequence[Link],
        periods: Sequence[Period],
        ids: Mapping[str, str],
        sla: Sla,
        step: float,
        with_slices: Callable[[Sequence[object]], Instance],
    ) -> None:
        self._with_slices = with_slices
        self._periods, self._ids, self._sla, self._step = periods, ids, sla, step
        self._ingress = [node.id for node in nodes if node.role == "ingress" and node.force != "off"]
        self._cpu = {node.id: node.usable_cpu for node in nodes if node.usable_cpu and node.force != "off"}
        self._servers = {node.id: set(node.servers_with_kinds()) for node in nodes if node.id in self._cpu}
        self._graph: dict[str, dict[str, Link]] = {node.id: {} for node in nodes if node.force != "off"}
        for link in links:
            if link.force != "off" and all(end in self._graph for end in link.ends):
                a, b = link.ends
                self._graph[a][b] = self._graph[b][a] = link
        self._part = {node: i for i, part in enumerate(components(self._graph)) for node in part}

    def draw(self, traffic: Traffic, seed: int, index: int, weights: Mapping[str, float] | None = None) -> Slice:
        name, profile = traffic.pick(Random(repr((seed, "class", index))))
        stated = traffic.classes[name].model_fields_set if name else set()

        def where(key: str) -> tuple[str, ...]:
            return ("traffic", "classes", name, key) if name and key in stated else ("traffic", key)

        sources = list(dict.fromkeys(self._ids[s] for s in profile.sources)) if profile.sources else self._ingress
        hosts = tuple(self._ids[host] for host in profile.hosts) if profile.hosts else None
        if not sources or not self._cpu:
            raise Fault("slices can only be drawn with at least one ingress and one compute node", "nodes")
        within = tuple(dict.fromkeys(self._ids[node] for node in profile.within)) if profile.within else None
        if within and not (sources := [source for source in sources if source in within]):
            raise Fault("has none of the sources", *where("within"))
        load = (
            read_at(lambda profile: loads(profile, self._periods), profile.profile, *where("profile"))
            if profile.profile
            else ()
        )
        if weights is not None and not (sources := [source for source in sources if weights.get(source)]):
            raise Fault("is 0 or missing at every source", "traffic", "source_weights")
        most = max(profile.base_stations.values or [profile.base_stations.high])
        if most > len(sources):
            raise Fault(f"must be at most {len(sources)}, the number of sources; got {most:g}", *where("base_stations"))

        blame: Counter[str] = Counter()
        rng = Random(repr((seed, "slice", index)))
        # Later keys have streams of their own, so that configs without them draw what they always have.
        sizing_rng = Random(repr((seed, "sizing", index)))
        services_rng = Random(repr((seed, "services", index)))
        chain_rng, ends_rng = (Random(repr((seed, stream, index))) for stream in ("chain", "destination"))
        ends = (
            sources if profile.destinations == ANY_SOURCE else [self._ids[node] for node in profile.destinations or ()]
        )
        if profile.chain:
            # Those of the traffic are for its classes without a chain.
            profile = profile.model_copy(update={key: getattr(Profile(), key) for key in (*QUEUE_KEYS, "shared")})
        if profile.busy_w and not profile.worker_cpu:
            raise Fault(BUSY_WITHOUT_WORKERS, *where("busy_w"))
        stations = int(profile.base_stations.sample(rng))
        if profile.arrival.law == "normal" and (profile.worker_cpu or profile.ops_cv != Draw((1.0,))):
            raise Fault(NORMAL_WITH_SIZING, *where("arrival"), "law")
        if profile.shared and profile.arrival.law != "poisson":
            raise Fault(not_poisson(profile.arrival.law), *where("arrival"), "law")
        while blame.total() < _ATTEMPTS * stations:
            terms = profile.services(services_rng)
            terms |= {key: getattr(profile, key).sample(rng) for key in ("deadline", "reliability", "ops")}
            terms["ops_cv"] = profile.ops_cv.sample(sizing_rng)
            if profile.worker_cpu:
                terms["worker_cpu"] = profile.worker_cpu.sample(sizing_rng)
                check_worker_cpu(terms["worker_cpu"], self._step, *where("worker_cpu"))
            if profile.chain:
                del terms["ops"]
                terms["chain"] = [stage.sample(chain_rng, self._ids) for stage in profile.chain]
            flows: list[Flow] = []
            left = list(sources)
            # With several base stations, a source that fails is replaced before the terms are given up.
            for _ in range(min(len(sources), 4 * stations - 3)):
                source = left.pop(_pick(left, weights, rng))
                arrival = profile.arrival if isinstance(profile.arrival, Arrival) else profile.arrival.sample(rng)
                flow = Flow(
                    source=source, bandwidth=profile.bandwidth.sample(rng), arrival=arrival, hosts=hosts, load=load
                )
                slice_id = f"{name}-{index + 1}" if name else f"s{index + 1}"
                about = {"id": slice_id, "within": within, **terms}
                if ends:
                    others = [end for end in ends if end != source] or ends
                    flow = flow.model_copy(update={"destination": others[_pick(others, None, ends_rng)]})
                if profile.chain or ends:
                    key = self._why_no_route(about | {"flows": (flow,)}, where)
                else:
                    key = self._why_unservable(Slice(flows=(flow,), **about), flow)
                if key:
                    blame[key] += 1
                    continue
                flows.append(flow)
                if len(flows) == stations:
                    return Slice(flows=tuple(flows), **about)
        key = blame.most_common(1)[0][0]
        reason = {
            "deadline": f"{profile.deadline} ms is too short for the delays to the servers",
            "bandwidth": f"{profile.bandwidth} is more than the links to the servers carry",
            "ops": f"{profile.ops} at this `arrival` rate needs more CPU than any server has",
            "worker_cpu": f"with {profile.worker_cpu}, too many requests miss the `deadline` even if none waits",
            "needs": "no server that it may use has these resources for all of its workers",
            "server_kinds": f"no server that it may use is of the kind {' or '.join(profile.server_kinds or ())}",
            "max_replica_cpu": f"no number of replicas needs as little as {profile.max_replica_cpu}",
            "chain": f"no route through its stages has room and keeps a `deadline` of {profile.deadline} ms",
            "destinations": f"no route to them has room and keeps a `deadline` of {profile.deadline} ms",
            "sources": "no link leads from them to a server",
            "within": "no path among these nodes leads from a source to a server",
        }[key]
        raise Fault(f"no path could serve the flows in {blame.total()} draws: {reason}", *where(key))

    def _why_no_route(self, slice_: dict[str, Any], where: Callable[[str], tuple[str, ...]]) -> str | None:
        try:
            alone = self._with_slices([slice_])
        except ValidationError as error:
            keys, reason = first_fault(error)
            if keys[0] != "slices":
                raise
            key, *rest = keys[4:] if keys[2] == "flows" else keys[2:]
            raise Fault(reason, *where(str(key)), *rest) from None
        return None if has_routes(with_replicas(alone), Budget()) else "chain" if "chain" in slice_ else "destinations"

    def _why_unservable(self, slice_: Slice, flow: Flow) -> str | None:
        if not (replica := as_one_replica(slice_, flow, self._sla, self._step)):
            return "max_replica_cpu"
        flow, curve = replica, CpuCurve(slice_, replica, self._sla, self._step)
        cpu = {host: self._cpu[host] for host in flow.hosts if host in self._cpu} if flow.hosts else self._cpu
        if not cpu or flow.source not in self._graph:
            return "sources"
        if slice_.needs or slice_.server_kinds:
            if not any(slice_.may_use(server) for host in cpu for server in self._servers[host]):
                return "server_kinds"
            cpu = {host: most for host in cpu if (most := max(map(slice_.most_cpu, self._servers[host])))}
            if not cpu or max(cpu.values()) < curve(0.0) <= max(self._cpu.values()):
                return "needs"
        graph = self._graph
        if slice_.within:
            inside = graph.keys() & slice_.within
            graph = {here: {there: graph[here][there] for there in inside & graph[here].keys()} for here in inside}
            if flow.source not in inside or all(cpu.keys().isdisjoint(ring) for ring in rings(graph, [flow.source])):
                return "within"
        if slice_.ops / flow.arrival.mean_gap >= max(cpu.values()):
            return "ops"
        if curve.unqueued and curve.unqueued.quantile > slice_.deadline * TIE:
            return "worker_cpu"

        def served(bandwidth: float) -> bool:
            def steps(here: str) -> list[tuple[str, float]]:
                return [
                    (there, link.delay) for there, link in graph[here].items() if link.usable_bandwidth >= bandwidth
                ]

            near = takewhile(lambda pair: pair[1] <= slice_.deadline / 2, nearest_first(steps, [flow.source]))
            return any(node in cpu and curve(delay) <= cpu[node] for node, delay in near)

        if served(flow.bandwidth):
            return None
        if served(0.0):
            return "bandwidth"
        if (slice_.worker_cpu or flow.arrival.law == "replay") and curve(0.0) > max(cpu.values()):
            return "ops"
        return "deadline" if any(self._part[host] == self._part[flow.source] for host in cpu) else "sources"
