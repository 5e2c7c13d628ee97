"""What runs at one moment, and whether it serves the traffic of that moment."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from edgerun.model.changeover.moves import by_key
from edgerun.model.instance import Instance
from edgerun.model.records.ids import (
    FlowKey,
    LinkId,
    NodeId,
    Part,
    ServerId,
)
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import Flow, Slice
from edgerun.model.records.stage import Stage
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.sizing.curve import CpuCurve

Layout = dict[FlowKey, Stage]


def layout_of(flows: Sequence[Placement]) -> Layout:
    return {key: stage for key, flow in by_key(flows).items() for stage in flow.stages}


class Limit(NamedTuple):
    """Something of which there is only so much."""

    part: Part
    resource: str | None = None
    """None stands for a server's CPU, and for a link's bandwidth."""
    flow: tuple[str | None, str | None, int] | None = None
    """With a flow, the limit is its `spread`: one of its replicas at most may touch the part."""


Uses = dict[Limit, float]


class Network:
    """An instance as a changeover sees it. It keeps what it has worked out, since a search asks again and again."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self._flows = {key[:3]: pair for key, pair in zip(instance.flow_keys, instance.flows, strict=True)}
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

    def forbids(self, key: FlowKey, stage: Stage) -> str | None:
        """Say why a flow may not run so, whatever the traffic and the other flows."""
        instance, (slice_, flow), (path, server, cpu) = self.instance, self.flow(key), stage
        if fault := instance.path_fault(flow, path, server):
            return fault
        if flow.path not in (None, path) or flow.server not in (None, server or 0):
            return "it is pinned elsewhere"
        if outside := [v for v in path if instance.node[v].force == "off" or v not in (slice_.within or path)]:
            return f"it may not touch '{outside[0]}'"
        if any(instance.links[instance.link_between[ends]].force == "off" for ends in pairwise(path)):
            return "its path has a link that is forced off"
        if not slice_.may_use(instance.machines[path[-1]][server or 0]):
            return "the server is not of its `server_kinds`"
        unit = slice_.worker_cpu or instance.cpu_step
        if unit and abs(math.remainder(cpu, unit)) > max(FEASIBILITY * unit, 4 * math.ulp(cpu)):
            return f"{cpu:.8g} CPU is not a multiple of {unit:g}"
        return None


class Traffic:
    """What each flow and replica needs in one period, or in any of several."""

    def __init__(self, network: Network, needs: Mapping[FlowKey, tuple[Sequence[CpuCurve], float]]) -> None:
        """`needs` has the CPU curves that each must keep to, and the bandwidth that it reserves."""
        self.network, self.needs = network, needs
        self._uses: dict[tuple[FlowKey, Stage], Uses] = {}

    @classmethod
    def of(cls, network: Network, asked: Instance) -> "Traffic":
        """`asked` has the traffic of one period, with its replicas."""
        entries = zip(asked.flow_keys, asked.flows, asked.curves, strict=True)
        needs = {key: ([curve], flow.bandwidth) for key, (_, flow), curve in entries}
        return cls(network, needs)

    def either(self, other: "Traffic") -> "Traffic":
        """Return the traffic in which each flow may have its load of this one or of the other."""
        needs = dict(self.needs)
        for key, (curves, bandwidth) in other.needs.items():
            known, width = needs.get(key, ((), 0.0))
            needs[key] = [*known, *curves], max(width, bandwidth)
        return Traffic(self.network, needs)

    def least_cpu(self, key: FlowKey, path: tuple[str, ...]) -> float:
        """Return the CPU that keeps a flow's SLA over this path. It is 0 for one that has no traffic."""
        if key not in self.needs:
            return 0.0
        delay = self.network.delay(path)
        return max(curve(delay) for curve in self.needs[key][0])

    def lean(self, key: FlowKey, path: tuple[str, ...], server: int | None) -> Stage:
        """Return the way to run a flow there with the least CPU. A solver may give a plain node a server's number."""
        number = (server or 0) if self.network.instance.node[path[-1]].servers else None
        return Stage(path, number, self.least_cpu(key, path))

    def serves(self, key: FlowKey, stage: Stage) -> bool:
        return stage.cpu >= self.least_cpu(key, stage.path) * (1 - FEASIBILITY)

    def uses(self, key: FlowKey, stage: Stage) -> Uses:
        if (key, stage) not in self._uses:
            self._uses[key, stage] = dict(self._each_use(key, stage))
        return self._uses[key, stage]

    def _each_use(self, key: FlowKey, stage: Stage) -> Iterator[tuple[Limit, float]]:
        slice_, path = self.network.flow(key)[0], stage.path
        server = stage.place
        yield Limit(server), stage.cpu
        yield from ((Limit(server, name), amount) for name, amount in slice_.takes(stage.cpu).items())
        if key in self.needs:
            yield from ((link, self.needs[key][1]) for link in self.network.links(path))
        sites = {"site": path[-1:], "path": (path[-1], *path[1:-1])}.get(slice_.apart, ())
        for part in (server,) if slice_.apart == "server" else (NodeId(name) for name in sites):
            yield Limit(part, flow=key[:3]), 1.0


class State:
    """The flows that run, with what they take of each limit under some traffic.

    A move sets up the new before it releases the old. The two are one flow, so on a limit that they share it takes the
    larger amount, and not both. That moment therefore fits whenever the states before and after it do.
    """

    def __init__(self, traffic: Traffic, layout: Mapping[FlowKey, Stage], margin: float = FEASIBILITY) -> None:
        """`margin` is the relative excess over a capacity that still fits."""
        self.traffic, self._margin = traffic, margin
        self.layout: Layout = {}
        self._used: Uses = defaultdict(float)
        for key, stage in layout.items():
            self.put(key, stage)

    def uses(self, key: FlowKey) -> Uses:
        return self.traffic.uses(key, self.layout[key]) if key in self.layout else {}

    def put(self, key: FlowKey, stage: Stage | None) -> None:
        """Let a flow run so, or with None not at all."""
        for limit, amount in self.uses(key).items():
            self._used[limit] -= amount
        if stage is None:
            self.layout.pop(key, None)
            return
        self.layout[key] = stage
        for limit, amount in self.uses(key).items():
            self._used[limit] += amount

    def capacity(self, limit: Limit) -> float:
        return 1.0 if limit.flow else self.traffic.network.capacity[limit]

    def room(self, limit: Limit) -> float:
        """Return what is left of a limit. It is below 0 if that is overfull."""
        # The last term is for what rounding leaves of amounts that were added and taken away.
        return self.capacity(limit) * (1 + self._margin) + 1e-12 - self._used.get(limit, 0.0)

    def lacks(self, key: FlowKey, stage: Stage) -> Uses:
        """Return how much is missing of each limit for a flow to run so, in place of how it runs now."""
        held, wanted = self.uses(key), self.traffic.uses(key, stage).items()
        return {
            limit: short for limit, amount in wanted if (short := amount - held.get(limit, 0.0) - self.room(limit)) > 0
        }

    def overfull(self) -> Uses:
        return {limit: -room for limit in self._used if (room := self.room(limit)) < 0}

    def unserved(self) -> list[FlowKey]:
        """List the flows with traffic that do not run, or that have too little CPU for their SLA."""
        traffic, layout = self.traffic, self.layout
        return [key for key in traffic.needs if key not in layout or not traffic.serves(key, layout[key])]

    def holders(self, limit: Limit) -> list[FlowKey]:
        return [key for key in self.layout if limit in self.uses(key)]
