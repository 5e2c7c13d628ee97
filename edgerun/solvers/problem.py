"""An instance as solvers see it: numbered nodes and links, and one linear objective."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from edgerun.model.dimensioning import CpuCurve
from edgerun.model.instance import Instance
from edgerun.model.plan import Placement
from edgerun.model.tolerances import FEASIBILITY, FIT
from edgerun.solvers.budget import Budget
from edgerun.solvers.labels import Arcs, distances


class Column(NamedTuple):
    """A path for one flow, with the CPU that it needs."""

    flow: int
    nodes: tuple[int, ...]
    links: tuple[int, ...]
    cpu: float
    resources: float
    cost: float


@dataclass(frozen=True)
class Demand:
    slice: int
    source: int
    bandwidth: float
    cpu: CpuCurve
    hosts: Mapping[int, float]
    """The hosts that it may use, and the cost of its load on each."""
    arcs: Arcs
    """The network's arcs, or only those of the path that it is pinned to."""
    max_delay: float
    latest: Sequence[float]
    """For each node, the delay past which no host can be reached from it in time."""


@dataclass(frozen=True)
class Goal:
    """Minimise `power` × power + `resources` × resources + `rejection` × the slices rejected."""

    power: float = 0.0
    resources: float = 0.0
    rejection: float = 0.0
    max_rejected: int = 0
    max_resources: float = math.inf


@dataclass(frozen=True)
class Problem:
    """Costs are the goal's, divided by `unit` so that LP tolerances suit any choice of units."""

    arcs: Arcs
    ends: Sequence[tuple[int, int]]
    delay: Sequence[float]
    bandwidth: Sequence[float]
    cpu: Sequence[float]
    idle: Sequence[float]
    """The cost of turning a node on. It is 0 where the node is on in every plan: see `constant`."""
    constant: float
    demands: Sequence[Demand]
    optional: frozenset[int]
    """The slices that may be rejected."""
    goal: Goal
    unit: float
    granule: float
    """Every plan's cost is a multiple of this, if it is not 0."""

    @cached_property
    def flows_of(self) -> dict[int, list[int]]:
        flows: dict[int, list[int]] = {}
        for k, demand in enumerate(self.demands):
            flows.setdefault(demand.slice, []).append(k)
        return flows

    @cached_property
    def ceiling(self) -> float:
        """A cost that no plan reaches, so a bound above it proves that there is no plan."""
        most_cpu, hops = max(self.cpu), len(self.arcs) - 1
        flows = sum(
            max(d.hosts.values(), default=0) + self.goal.resources * (most_cpu + d.bandwidth * hops)
            for d in self.demands
        )
        return 1.01 * (self.constant + sum(self.idle) + flows + self.goal.rejection * len(self.optional)) + 1

    def column(self, k: int, nodes: tuple[int, ...], links: tuple[int, ...], delay: float) -> Column:
        demand = self.demands[k]
        cpu = demand.cpu(delay)
        resources = cpu + demand.bandwidth * len(links)
        return Column(k, nodes, links, cpu, resources, demand.hosts[nodes[-1]] + self.goal.resources * resources)

    def column_along(self, k: int, nodes: Sequence[int]) -> Column | None:
        """The column of a path, or None if the flow could not take it even on an empty network."""
        demand, links, delay = self.demands[k], [], 0.0
        if nodes[0] != demand.source or nodes[-1] not in demand.hosts or len(set(nodes)) < len(nodes):
            return None
        for here, there in pairwise(nodes):
            link = next((link for node, link, _ in demand.arcs[here] if node == there), None)
            if link is None or self.bandwidth[link] * (1 + FIT) < demand.bandwidth:
                return None
            links.append(link)
            delay += self.delay[link]
        fits = demand.cpu(delay) <= self.cpu[nodes[-1]] * (1 + FIT)
        return self.column(k, tuple(nodes), tuple(links), delay) if fits else None

    def rejected(self, columns: Iterable[Column]) -> set[int]:
        return set(self.flows_of) - {self.demands[column.flow].slice for column in columns}

    def cost(self, columns: Sequence[Column]) -> float:
        """The cost of a plan, or infinity if it breaks a constraint."""
        rejected = self.rejected(columns)
        expected = [k for k, demand in enumerate(self.demands) if demand.slice not in rejected]
        carried, hosted = [0.0] * len(self.ends), [0.0] * len(self.arcs)
        for column in columns:
            hosted[column.nodes[-1]] += column.cpu
            for link in column.links:
                carried[link] += self.demands[column.flow].bandwidth
        margin = 1 + FEASIBILITY / 2
        if (
            sorted(column.flow for column in columns) != expected
            or not rejected <= self.optional
            or len(rejected) > self.goal.max_rejected
            or sum(column.resources for column in columns) > self.goal.max_resources * margin
            or any(x > most * margin for x, most in zip(carried + hosted, [*self.bandwidth, *self.cpu], strict=True))
        ):
            return math.inf
        idle = sum(self.idle[node] for node in {node for column in columns for node in column.nodes})
        return self.constant + idle + sum(c.cost for c in columns) + self.goal.rejection * len(rejected)


def build_problem(instance: Instance, goal: Goal, budget: Budget) -> Problem:
    nodes = instance.nodes
    index = {node.id: v for v, node in enumerate(nodes)}
    ends = [(index[link.ends[0]], index[link.ends[1]]) for link in instance.links]
    delay = [link.delay for link in instance.links]
    arcs: list[list[tuple[int, int, float]]] = [[] for _ in nodes]
    for link, (a, b) in enumerate(ends):
        if "off" not in (nodes[a].force, nodes[b].force):
            arcs[a].append((b, link, delay[link]))
            arcs[b].append((a, link, delay[link]))

    unit = _unit(instance, goal)
    scaled = replace(goal, power=goal.power / unit, resources=goal.resources / unit, rejection=goal.rejection / unit)
    optional = frozenset(s for s, slice_ in enumerate(instance.slices) if goal.max_rejected and not slice_.required)
    always_on = {v for v, node in enumerate(nodes) if node.force == "on"}
    to_hosts: dict[tuple[int, ...], list[float]] = {}
    latest: dict[tuple[tuple[int, ...], float], list[float]] = {}
    demands = []
    for s, slice_ in enumerate(instance.slices):
        for flow in slice_.flows:
            budget.check()
            if s not in optional:
                always_on.add(index[flow.source])
            cpu, mean_cpu = CpuCurve(slice_, flow, instance.sla, instance.cpu_step), slice_.mean_cpu(flow)
            candidates = (index[name] for name in (flow.path[-1:] if flow.path else flow.hosts or instance.servers))
            hosts = {
                v: scaled.power * nodes[v].load_power(mean_cpu)
                for v in candidates
                if nodes[v].force != "off" and cpu(0.0) <= nodes[v].usable_cpu * (1 + FIT)
            }
            key, max_delay = tuple(hosts), slice_.deadline / 2 * (1 + FIT)
            if key not in to_hosts:
                to_hosts[key] = distances(arcs, dict.fromkeys(hosts, 0.0), delay, [0.0] * len(nodes))
            if (key, max_delay) not in latest:
                latest[key, max_delay] = [max_delay - needed for needed in to_hosts[key]]
            own_arcs = _along(arcs, [index[name] for name in flow.path]) if flow.path else arcs
            demands.append(
                Demand(
                    s,
                    index[flow.source],
                    flow.bandwidth,
                    cpu,
                    hosts,
                    own_arcs,
                    max_delay,
                    latest[key, max_delay],
                )
            )
    return Problem(
        arcs=arcs,
        ends=ends,
        delay=delay,
        bandwidth=[link.usable_bandwidth for link in instance.links],
        cpu=[node.usable_cpu for node in nodes],
        idle=[0.0 if v in always_on else scaled.power * node.idle_w for v, node in enumerate(nodes)],
        constant=scaled.power * math.fsum(nodes[v].idle_w for v in always_on),
        demands=demands,
        optional=optional,
        goal=scaled,
        unit=unit,
        granule=_granule(instance, goal) / unit,
    )


def placements(instance: Instance, columns: Iterable[Column]) -> list[Placement]:
    return [
        Placement(
            slice=instance.flows[column.flow][0].id,
            source=instance.flows[column.flow][1].source,
            path=tuple(instance.nodes[v].id for v in column.nodes),
            cpu=column.cpu,
        )
        for column in sorted(columns)
    ]


def _along(arcs: Arcs, path: list[int]) -> Arcs:
    following = dict(pairwise(path))
    return [[arc for arc in out if arc[0] == following[v]] if v in following else () for v, out in enumerate(arcs)]


def _unit(instance: Instance, goal: Goal) -> float:
    """A power of two that brings a typical cost near 100, or 1 where it is near enough already."""
    costs = [goal.power * (node.peak_w or node.idle_w) for node in instance.nodes]
    costs += [goal.resources * (flow.bandwidth + slice_.mean_cpu(flow)) for slice_, flow in instance.flows]
    positive = sorted(cost for cost in costs if cost) or [1.0]
    typical = positive[len(positive) // 2]
    return 1.0 if 1 <= typical <= 1e4 else 2.0 ** round(math.log2(typical / 100))


def _granule(instance: Instance, goal: Goal) -> float:
    if goal.power or (goal.resources and goal.rejection):
        return 0.0
    if goal.rejection:
        return goal.rejection
    amounts = [instance.cpu_step, *(flow.bandwidth for _, flow in instance.flows)]
    if not instance.cpu_step or not all((8 * amount).is_integer() for amount in amounts):
        return 0.0
    return goal.resources * math.gcd(*(int(8 * amount) for amount in amounts)) / 8
