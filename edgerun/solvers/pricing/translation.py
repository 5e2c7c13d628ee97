"""From an instance and a goal to the core's problem, and from its columns back to placements."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from edgerun.model.dimensioning import CpuCurve
from edgerun.model.instance import Instance
from edgerun.model.plan import Placement
from edgerun.model.tolerances import LIMIT_FIT, allowance
from edgerun.model.whatif import earlier_paths
from edgerun.solvers.budget import Budget
from edgerun.solvers.core.problem import Atlas, Column, Demand, Problem, Resource, Role, Switch
from edgerun.solvers.pricing.labels import Arcs, distances
from edgerun.solvers.pricing.network import Network, Traffic
from edgerun.solvers.pricing.pricer import PathPricer


@dataclass(frozen=True)
class Goal:
    """Minimise `power` × power + `resources` × resources + `rejection` × the slices rejected."""

    power: float = 0.0
    resources: float = 0.0
    rejection: float = 0.0
    max_rejected: int = 0
    max_resources: float = math.inf


class Translation:
    def __init__(self, instance: Instance, goal: Goal, budget: Budget) -> None:
        self._instance, self._goal = instance, goal
        self.index = {node.id: v for v, node in enumerate(instance.nodes)}
        self._optional = [slice_.id for slice_ in instance.slices if goal.max_rejected and not slice_.required]
        always_on = self._always_on()
        self._powered = [v for v, node in enumerate(instance.nodes) if goal.power * node.idle_w and v not in always_on]
        self.network = self._network(budget)
        switches, constant = self._switches(), goal.power * math.fsum(instance.nodes[v].idle_w for v in always_on)
        self.problem = Problem(
            demands=self._demands(),
            resources=self._resources(),
            switches=switches,
            pricer=PathPricer(self.network),
            atlas=self._atlas(),
            constant=constant,
            ceiling=1.01 * (constant + sum(switch.cost * switch.most for switch in switches) + self._dearest()) or 1.0,
            granule=_granule(instance, goal),
        )

    def columns(self, placements: Sequence[Placement]) -> list[Column]:
        """The columns of those earlier placements that could still be."""
        paths = enumerate(earlier_paths(self._instance, placements)[0])
        found = (self.network.column_along(k, [self.index.get(v, -1) for v in path]) for k, path in paths if path)
        return [column for column in found if column]

    def placements(self, columns: Iterable[Column]) -> list[Placement]:
        instance = self._instance
        return [
            Placement(
                slice=instance.flows[column.demand][0].id,
                source=instance.flows[column.demand][1].source,
                path=tuple(instance.nodes[v].id for v in self.network.nodes(column.demand, column.route)),
                cpu=column.uses[0][1],
            )
            for column in sorted(columns)
        ]

    def _always_on(self) -> set[int]:
        optional = set(self._optional)
        forced = {v for v, node in enumerate(self._instance.nodes) if node.force == "on"}
        return forced | {self.index[flow.source] for slice_, flow in self._instance.flows if slice_.id not in optional}

    def _network(self, budget: Budget) -> Network:
        instance, nodes = self._instance, self._instance.nodes
        switch_of = [-1] * len(nodes)
        for switch, v in enumerate(self._powered):
            switch_of[v] = switch
        ends = [(self.index[link.ends[0]], self.index[link.ends[1]]) for link in instance.links]
        delay = [link.delay for link in instance.links]
        arcs: list[list[tuple[int, int, float, int]]] = [[] for _ in nodes]
        for link, (a, b) in enumerate(ends):
            if "off" not in (nodes[a].force, nodes[b].force):
                arcs[a].append((b, link, delay[link], switch_of[b]))
                arcs[b].append((a, link, delay[link], switch_of[a]))
        bandwidth = [allowance(link.usable_bandwidth) for link in instance.links]
        cpu = [allowance(node.usable_cpu) for node in nodes]
        room = [*bandwidth, *cpu, allowance(self._goal.max_resources, LIMIT_FIT)]
        kinds: dict[float, int] = {}
        slopes = {self.index[name]: self._goal.power * instance.node[name].load_power(1) for name in instance.servers}
        kind_of = {v: kinds.setdefault(slope, len(kinds)) for v, slope in slopes.items()}
        flows = self._flows(arcs, delay, cpu, kind_of, budget)
        return Network(arcs, ends, delay, switch_of, room, flows, kind_of, self._goal.resources)

    def _flows(
        self, arcs: Arcs, delay: list[float], cpu: list[float], kind_of: dict[int, int], budget: Budget
    ) -> list[Traffic]:
        instance, index, nodes = self._instance, self.index, self._instance.nodes
        to_hosts: dict[tuple[int, ...], list[float]] = {}
        latest: dict[tuple[tuple[int, ...], float], list[float]] = {}
        flows = []
        for slice_, flow in instance.flows:
            budget.check()
            curve, mean_cpu = CpuCurve(slice_, flow, instance.sla, instance.cpu_step), slice_.mean_cpu(flow)
            candidates = (index[name] for name in instance.hosts_of(flow))
            hosts = {
                v: self._goal.power * nodes[v].load_power(mean_cpu)
                for v in candidates
                if nodes[v].force != "off" and curve(0.0) <= cpu[v]
            }
            # With a margin for sums of delays that are taken in another order than along the path.
            key, max_delay = tuple(hosts), allowance(slice_.deadline / 2)
            if key not in to_hosts:
                to_hosts[key] = distances(arcs, dict.fromkeys(hosts, 0.0), delay)
            if (key, max_delay) not in latest:
                latest[key, max_delay] = [max_delay - needed for needed in to_hosts[key]]
            own_arcs = _along(arcs, [index[name] for name in flow.path]) if flow.path else arcs
            source = index[flow.source]
            least = {kind_of[v]: hosts[v] for v in sorted(hosts, key=hosts.__getitem__, reverse=True)}
            flows.append(
                Traffic(source, flow.bandwidth, curve, hosts, least, own_arcs, max_delay, latest[key, max_delay])
            )
        return flows

    def _switches(self) -> list[Switch]:
        """Powered nodes, slices that may be rejected, and then counts in the order to branch on them."""
        goal, nodes = self._goal, self._instance.nodes
        hosts = set[int]().union(*(flow.hosts for flow in self.network.flows))
        switches = []
        kinds: dict[tuple[float, float], list[int]] = defaultdict(list)
        for s, v in enumerate(self._powered):
            cost = goal.power * nodes[v].idle_w
            if v in hosts:
                switches.append(Switch(Role.HOST, cost, supplies=self.network.host(v)))
                kinds[nodes[v].usable_cpu, cost].append(s)
            else:
                switches.append(Switch(Role.WAY, cost))
        groups = [kinds[kind] for kind in sorted(kinds, reverse=True) if len(kinds[kind]) > 1]
        groups += [sorted(s for members in kinds.values() for s in members)] if len(kinds) > 1 else []
        if rejections := tuple(range(len(switches), len(switches) + len(self._optional))):
            switches += [Switch(Role.REJECTION, goal.rejection)] * len(rejections)
            switches.append(Switch(Role.COUNT, 0.0, min(len(rejections), goal.max_rejected), members=rejections))
        return switches + [Switch(Role.COUNT, 0.0, len(members), members=tuple(members)) for members in groups]

    def _demands(self) -> list[Demand]:
        rejection = {name: s for s, name in enumerate(self._optional, len(self._powered))}
        demands = []
        for (slice_, _), flow in zip(self._instance.flows, self.network.flows, strict=True):
            cpu = flow.cpu(0.0) if flow.hosts else 0.0
            load = min(flow.least_loads.values(), default=0.0)
            demands.append(Demand(cpu, load + self._goal.resources * cpu, rejection.get(slice_.id)))
        return demands

    def _spots(self) -> list[tuple[int, ...]]:
        """The nodes of each resource."""
        return [*self.network.ends, *((v,) for v in range(len(self.index))), ()]

    def _resources(self) -> list[Resource]:
        switch_of = self.network.switch_of
        return [
            Resource(room, tuple(switch_of[v] for v in spots if switch_of[v] >= 0), takes_tolls=bool(spots))
            for room, spots in zip(self.network.room, self._spots(), strict=True)
        ]

    def _atlas(self) -> Atlas:
        network = self.network
        return Atlas(
            adjacent=[[arc[0] for arc in arcs] for arcs in network.arcs],
            resources=[[network.host(v), *(arc[1] for arc in arcs)] for v, arcs in enumerate(network.arcs)],
            switches=[[s] if s >= 0 else [] for s in network.switch_of],
            of_resource=self._spots(),
            of_switch=dict(enumerate(self._powered)),
            of_demand=[flow.source for flow in network.flows],
        )

    def _dearest(self) -> float:
        """No choice of columns costs more."""
        network, hops = self.network, len(self.index) - 1
        cpu = max(network.room[network.host(0) : network.limit])
        return sum(
            max(flow.hosts.values(), default=0.0) + network.size_cost * (cpu + flow.bandwidth * hops)
            for flow in network.flows
        )


def _along(arcs: Arcs, path: list[int]) -> Arcs:
    following = dict(pairwise(path))
    return [[arc for arc in out if arc[0] == following[v]] if v in following else () for v, out in enumerate(arcs)]


def _granule(instance: Instance, goal: Goal) -> float:
    if goal.power or (goal.resources and goal.rejection):
        return 0.0
    if goal.rejection:
        return goal.rejection
    amounts = [instance.cpu_step, *(flow.bandwidth for _, flow in instance.flows)]
    if not instance.cpu_step or not all((8 * amount).is_integer() for amount in amounts):
        return 0.0
    return goal.resources * math.gcd(*(int(8 * amount) for amount in amounts)) / 8
