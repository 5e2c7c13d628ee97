"""What runs at one moment, and whether it serves the traffic of that moment."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from edgerun.model.changeover.moves import by_key
from edgerun.model.instance import Instance
from edgerun.model.records.ids import (
    FlowKey,
    LinkId,
    NodeId,
    Part,
    PoolKey,
    ServerId,
)
from edgerun.model.records.plan import Placement, PoolUse
from edgerun.model.records.slices import Flow, Slice
from edgerun.model.records.stage import Stage
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.sizing.curve import CpuCurve

Key = FlowKey | PoolKey
Layout = dict[Key, Stage]
"""A pool has its CPU and a path of its site alone. Its members have no CPU of their own."""


def layout_of(flows: Sequence[Placement], pools: Sequence[PoolUse] = ()) -> Layout:
    members, layout = {i for pool in pools for i in pool.members}, Layout()
    for i, (key, flow) in enumerate(by_key(flows).items()):
        layout[key] = Stage(flow.path, flow.server, 0.0 if i in members else flow.cpu)
    for pool in pools:
        layout[PoolKey(pool.slice, *pool.place)] = Stage((pool.site,), flows[pool.members[0]].server, pool.cpu)
    return layout


def flows_in(layout: Layout) -> dict[FlowKey, Stage]:
    return {key: stage for key, stage in layout.items() if isinstance(key, FlowKey)}


def without_pools(layout: Layout) -> Layout:
    return {key: stage for key, stage in layout.items() if isinstance(key, FlowKey)}


def pools_in(layout: Layout) -> dict[PoolKey, float]:
    """Return the CPU of each pool."""
    return {key: stage.cpu for key, stage in layout.items() if isinstance(key, PoolKey)}


class Limit(NamedTuple):
    """Something of which there is only so much."""

    part: Part
    resource: str | None = None
    """None stands for a server's CPU, and for a link's bandwidth."""
    flow: tuple[str | None, str | None, int] | None = None
    """With a flow, the limit is its `spread`: one of its replicas at most may touch the part."""


Uses = dict[Limit, float]
Changes = Mapping[Key, Stage | None]


class Network:
    """An instance as a changeover sees it. It keeps what it has worked out, since a search asks again and again."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self._flows = {key[:3]: pair for key, pair in zip(instance.flow_keys, instance.flows, strict=True)}
        self.slices = {slice_.id: slice_ for slice_ in instance.slices}
        self.shared = {slice_.id for slice_ in instance.slices if slice_.shared}
        self._links: dict[tuple[str, ...], list[Limit]] = {}
        self._delays: dict[tuple[str, ...], float] = {}
        self._parts: dict[tuple[tuple[str, ...], int | None], list[Part]] = {}
        self.capacity = {Limit(LinkId(*link.ends)): link.usable_bandwidth for link in instance.links}
        self.idle_w: dict[Part, float] = {NodeId(node.id): node.own_w for node in instance.nodes}
        self.idle_w |= {
            LinkId(*link.ends): link.idle_w for link in instance.links if link.idle_w or link.w_per_bandwidth
        }
        self.always_on: set[Part] = {NodeId(name) for name in instance.always_on}
        self.always_on |= {LinkId(*link.ends) for link in instance.links if link.force == "on"} & self.idle_w.keys()
        for name, servers in instance.machines.items():
            for number, server in enumerate(servers):
                part = ServerId(name, number)
                self.capacity[Limit(part)] = server.usable_cpu
                self.capacity |= {
                    Limit(part, resource): server.has.get(resource, 0.0) for resource in instance.resource_names
                }
                self.idle_w |= {part: server.idle_w} if instance.node[name].servers else {}
                self.always_on |= {part} if server.always_on else set()

    def flow(self, key: FlowKey) -> tuple[Slice, Flow]:
        return self._flows[key[:3]]

    def knows(self, key: FlowKey) -> bool:
        return key[:3] in self._flows

    def pool_of(self, key: Key, stage: Stage) -> PoolKey | None:
        """Return the pool that a flow is in if it runs so."""
        return PoolKey(key.slice, *stage.place) if key.slice in self.shared and isinstance(key, FlowKey) else None

    def pool_stage(self, pool: PoolKey, cpu: float) -> Stage:
        return Stage((pool.site,), pool.server if self.instance.node[pool.site].servers else None, cpu)

    def links(self, path: tuple[str, ...]) -> list[Limit]:
        if path not in self._links:
            links = [self.instance.links[self.instance.link_between[ends]] for ends in pairwise(path)]
            self._links[path] = [Limit(LinkId(*link.ends)) for link in links]
            self._delays[path] = sum(link.delay for link in links)
        return self._links[path]

    def delay(self, path: tuple[str, ...]) -> float:
        """Return a path's one-way delay in ms."""
        self.links(path)
        return self._delays[path]

    def parts(self, stage: Stage) -> list[Part]:
        """List what must be awake for a flow to run so: nodes first, since links and servers need them."""
        if (way := stage.way) not in self._parts:
            parts = [NodeId(name) for name in stage.path] + [link.part for link in self.links(stage.path)]
            parts.append(stage.place)
            self._parts[way] = [part for part in parts if part in self.idle_w]
        return self._parts[way]

    def awake(self, layout: Layout) -> set[Part]:
        return self.always_on.union(*map(self.parts, layout.values()))

    def forbids(self, key: Key, stage: Stage) -> str | None:
        """Say why a flow or a pool may not run so, whatever the traffic and the others."""
        instance, slice_, (path, server, cpu) = self.instance, self.slices[key.slice or ""], stage
        if isinstance(key, FlowKey) and (fault := self._forbids_way(key, stage)):
            return fault
        if not slice_.may_use(instance.machines[path[-1]][server or 0]):
            return "the server is not of its `server_kinds`"
        unit = slice_.worker_cpu or instance.cpu_step
        if unit and abs(math.remainder(cpu, unit)) > max(FEASIBILITY * unit, 4 * math.ulp(cpu)):
            return f"{cpu:.8g} CPU is not a multiple of {unit:g}"
        return None

    def _forbids_way(self, key: FlowKey, stage: Stage) -> str | None:
        instance, (slice_, flow), (path, server, _) = self.instance, self.flow(key), stage
        if fault := instance.path_fault(flow, path, server):
            return fault
        if flow.path not in (None, path) or flow.server not in (None, server or 0):
            return "it is pinned elsewhere"
        if outside := [v for v in path if instance.node[v].force == "off" or v not in (slice_.within or path)]:
            return f"it may not touch '{outside[0]}'"
        if any(instance.links[instance.link_between[ends]].force == "off" for ends in pairwise(path)):
            return "its path has a link that is forced off"
        return None


class Need(NamedTuple):
    """The CPU curves that a flow must keep to, the bandwidth that it reserves, and its requests per ms."""

    curves: Sequence[CpuCurve]
    bandwidth: float
    rate: float


class Traffic:
    """What each flow and replica needs in one period, or in any of several."""

    def __init__(self, network: Network, needs: Mapping[Key, Need]) -> None:
        self.network, self.needs = network, needs
        self._uses: dict[tuple[Key, Stage], Uses] = {}

    @classmethod
    def of(cls, network: Network, asked: Instance) -> "Traffic":
        """`asked` has the traffic of one period, with its replicas."""
        entries = zip(asked.flow_keys, asked.flows, asked.curves, strict=True)
        needs: dict[Key, Need] = {key: Need([curve], flow.bandwidth, flow.rate) for key, (_, flow), curve in entries}
        return cls(network, needs)

    def either(self, other: "Traffic") -> "Traffic":
        """Return the traffic in which each flow may have its load of this one or of the other."""
        needs = dict(self.needs)
        for key, (curves, bandwidth, rate) in other.needs.items():
            known = needs.get(key, Need((), 0.0, 0.0))
            needs[key] = Need([*known.curves, *curves], max(known.bandwidth, bandwidth), max(known.rate, rate))
        return Traffic(self.network, needs)

    def least_cpu(self, key: Key, path: tuple[str, ...]) -> float:
        """Return the CPU that keeps a flow's SLA over this path. It is 0 for one without traffic, or in a pool."""
        if key not in self.needs:
            return 0.0
        delay = self.network.delay(path)
        cpu = max(curve(delay) for curve in self.needs[key].curves)
        return 0.0 if key.slice in self.network.shared and cpu < math.inf else cpu

    def pool_cpu(self, pool: PoolKey, members: Mapping[Key, Stage]) -> float:
        """Return the CPU that keeps the SLA of a pool with these members."""
        if not (busy := [key for key in members if key in self.needs]):
            return 0.0
        curve = self.network.instance.pool_curves[pool.slice]
        delay = max(self.network.delay(members[key].path) for key in busy)
        return curve(math.fsum(self.needs[key].rate for key in busy), delay)

    def lean(self, key: Key, path: tuple[str, ...], server: int | None) -> Stage:
        """Return the way to run a flow there with the least CPU. A solver may give a plain node a server's number."""
        number = (server or 0) if self.network.instance.node[path[-1]].servers else None
        return Stage(path, number, self.least_cpu(key, path))

    def serves(self, key: Key, stage: Stage) -> bool:
        return stage.cpu >= self.least_cpu(key, stage.path) * (1 - FEASIBILITY)

    def uses(self, key: Key, stage: Stage) -> Uses:
        if (key, stage) not in self._uses:
            self._uses[key, stage] = dict(self._each_use(key, stage))
        return self._uses[key, stage]

    def _each_use(self, key: Key, stage: Stage) -> Iterator[tuple[Limit, float]]:
        slice_, path, server = self.network.slices[key.slice or ""], stage.path, stage.place
        yield Limit(server), stage.cpu
        yield from ((Limit(server, name), amount * bool(stage.cpu)) for name, amount in slice_.takes(stage.cpu).items())
        if isinstance(key, PoolKey):
            return
        if key in self.needs:
            yield from ((link, self.needs[key].bandwidth) for link in self.network.links(path))
        sites = {"site": path[-1:], "path": (path[-1], *path[1:-1])}.get(slice_.apart, ())
        for part in (server,) if slice_.apart == "server" else (NodeId(name) for name in sites):
            yield Limit(part, flow=key[:3]), 1.0


class State:
    """The flows that run, with what they take of each limit under some traffic.

    A move sets up the new before it releases the old. The two are one flow, so on a limit that they share it takes the
    larger amount, and not both. That moment therefore fits whenever the states before and after it do.

    A pool takes the CPU that the layout gives it, or what its members need if that is more.
    """

    def __init__(self, traffic: Traffic, layout: Mapping[Key, Stage], margin: float = FEASIBILITY) -> None:
        """`margin` is the relative excess over a capacity that still fits."""
        self.traffic, self._margin = traffic, margin
        self.layout: Layout = {}
        self._used: Uses = defaultdict(float)
        self._members: dict[PoolKey, Layout] = defaultdict(dict)
        self._pool_uses: dict[PoolKey, Uses] = {}
        for key, stage in layout.items():
            self.put(key, stage)

    def uses(self, key: Key) -> Uses:
        return self.traffic.uses(key, self.layout[key]) if key in self.layout else {}

    def put(self, key: Key, stage: Stage | None) -> None:
        """Let a flow or a pool run so, or with None not at all."""
        old = self.layout.get(key)
        if isinstance(key, FlowKey):
            self._book(self.uses(key), -1)
            self._book(self.traffic.uses(key, stage) if stage else {}, 1)
        if stage is None:
            self.layout.pop(key, None)
        else:
            self.layout[key] = stage
        for pool in self._pools_touched(key, old, stage):
            if isinstance(key, FlowKey):
                self._members[pool] = self._members_with(pool, {key: stage})
            self._book(self._pool_uses.get(pool, {}), -1)
            self._pool_uses[pool] = self._uses_of_pool(pool, {})
            self._book(self._pool_uses[pool], 1)

    def _book(self, uses: Uses, sign: int) -> None:
        for limit, amount in uses.items():
            self._used[limit] += sign * amount

    def _pools_touched(self, key: Key, *stages: Stage | None) -> Collection[PoolKey]:
        if isinstance(key, PoolKey):
            return (key,)
        return {pool: None for stage in stages if stage and (pool := self.traffic.network.pool_of(key, stage))}

    def _members_with(self, pool: PoolKey, changes: Changes) -> Layout:
        members, pool_of = {**self._members[pool], **changes}, self.traffic.network.pool_of
        return {key: stage for key, stage in members.items() if stage and pool_of(key, stage) == pool}

    def needed(self, pool: PoolKey, changes: Changes | None = None) -> float:
        """Return the CPU that a pool's members need, after these changes."""
        return self.traffic.pool_cpu(pool, self._members_with(pool, changes) if changes else self._members[pool])

    def needed_sizes(self) -> dict[PoolKey, float]:
        return {pool: cpu for pool in self._members if (cpu := self.needed(pool))}

    def _uses_of_pool(self, pool: PoolKey, changes: Changes) -> Uses:
        given, needed = changes.get(pool, self.layout.get(pool)), self.needed(pool, changes)
        cpu = max(given.cpu if given else 0.0, needed if needed < math.inf else 0.0)
        return self.traffic.uses(pool, self.traffic.network.pool_stage(pool, cpu))

    def capacity(self, limit: Limit) -> float:
        return 1.0 if limit.flow else self.traffic.network.capacity[limit]

    def room(self, limit: Limit) -> float:
        """Return what is left of a limit. It is below 0 if that is overfull."""
        # The last term is for what rounding leaves of amounts that were added and taken away.
        return self.capacity(limit) * (1 + self._margin) + 1e-12 - self._used.get(limit, 0.0)

    def lacks(self, key: Key, stage: Stage) -> Uses:
        """Return how much is missing of each limit for a flow to run so, in place of how it runs now."""
        held, wanted = (self.uses(key), self.traffic.uses(key, stage)) if isinstance(key, FlowKey) else ({}, {})
        for pool in self._pools_touched(key, stage):
            held, wanted = held | self._pool_uses.get(pool, {}), wanted | self._uses_of_pool(pool, {key: stage})
        return {
            limit: short
            for limit, amount in wanted.items()
            if (short := amount - held.get(limit, 0.0) - self.room(limit)) > 0
        }

    def overfull(self) -> Uses:
        return {limit: -room for limit in self._used if (room := self.room(limit)) < 0}

    def unserved(self) -> list[Key]:
        """List the flows with traffic that do not run, or that have too little CPU for their SLA."""
        return [key for key in self.traffic.needs if not self.serves(key)]

    def serves(self, key: Key) -> bool:
        """Say whether a flow keeps its SLA, or a pool that of its members."""
        stage = self.layout.get(key)
        if isinstance(key, PoolKey):
            return (stage.cpu if stage else 0.0) >= self.needed(key) * (1 - FEASIBILITY)
        if key not in self.traffic.needs or not stage:
            return key not in self.traffic.needs
        return self.traffic.serves(key, stage) and all(map(self.serves, self._pools_touched(key, stage)))

    def holders(self, limit: Limit) -> list[Key]:
        return [key for key in self.layout if limit in self.uses(key)]
