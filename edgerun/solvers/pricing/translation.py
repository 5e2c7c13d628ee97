"""From an instance and a goal to the core's problem, and from its columns back to placements."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from edgerun.model.instance import Flow, Instance, Slice
from edgerun.model.moves import all_homes, earlier_flows, place_of
from edgerun.model.plan import Placement
from edgerun.model.question import KeptFlow
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.tolerances import LIMIT_FIT, allowance
from edgerun.solvers.budget import Budget
from edgerun.solvers.core.problem import Atlas, Column, Demand, Problem, Resource
from edgerun.solvers.pricing.hosts import hosts_of
from edgerun.solvers.pricing.labels import Arcs, distances
from edgerun.solvers.pricing.network import Limit, Network, Traffic
from edgerun.solvers.pricing.pricer import PathPricer
from edgerun.solvers.pricing.switches import Switchboard


@dataclass(frozen=True)
class Goal:
    """Minimise `power` × power + `resources` × resources + `rejection` × the slices rejected + `move` × moves."""

    power: float = 0.0
    resources: float = 0.0
    rejection: float = 0.0
    move: float = 0.0
    max_rejected: int = 0
    max_resources: float = math.inf
    limits: tuple[Limit, ...] = ()
    """Further ones."""
    earlier: Sequence[KeptFlow] = ()
    following: Sequence[KeptFlow] = ()
    ceiling: float = math.inf
    """Only plans that cost less are of interest."""


class Translation:
    """With `stacked`, like servers at a site are the units of one resource."""

    def __init__(self, instance: Instance, goal: Goal, budget: Budget, stacked: bool = True) -> None:
        self._instance, self.goal = instance, goal
        self.index = {node.id: v for v, node in enumerate(instance.nodes)}
        counts_moves = goal.move or any(limit.move for limit in goal.limits)
        self._homes = all_homes(instance, *((goal.earlier, goal.following) if counts_moves else ((),)))
        pins = {(flow.path[-1], flow.server) for _, flow in instance.flows if flow.path and flow.server is not None}
        self._hosts = hosts_of(instance, pins.union(*self._homes) if stacked else None)
        self._host_of = {
            (instance.nodes[host.node].id, number): h for h, host in enumerate(self._hosts) for number in host.numbers
        }
        self._hosts_at: dict[str, list[int]] = defaultdict(list)
        for h, host in enumerate(self._hosts):
            self._hosts_at[instance.nodes[host.node].id].append(h)
        optional = dict.fromkeys(slice_.id for slice_ in instance.slices if goal.max_rejected and not slice_.required)
        self._board = board = Switchboard(instance, self._hosts, goal.power, optional)
        self.network = self._network(budget)
        usable = set[int]().union(*(flow.hosts for flow in self.network.flows))
        switches = board.switches(usable, goal.rejection, goal.max_rejected)
        dearest = board.constant + sum(switch.cost * switch.most for switch in switches) + self._dearest()
        self.problem = Problem(
            demands=self._demands(),
            resources=self._resources(),
            switches=switches,
            pricer=PathPricer(self.network),
            atlas=self._atlas(),
            constant=board.constant,
            ceiling=min(goal.ceiling, 1.01 * dearest or 1.0),
            granule=_granule(instance, goal),
        )

    def columns(self, placements: Sequence[Placement | KeptFlow]) -> list[Column]:
        """The columns of those earlier placements that could still be."""
        found = []
        for k, old in enumerate(earlier_flows(self._instance, placements)[0]):
            if old and (h := self._host_of.get(place := place_of(old))) is not None:
                column = self.network.column_along(k, h, [self.index.get(v, -1) for v in old.path])
                numbers = self._hosts[h].numbers
                found += [column._replace(unit=numbers.index(place[1]) if len(numbers) > 1 else -1)] if column else []
        return found

    def placements(self, columns: Iterable[Column]) -> list[Placement]:
        """Columns on a stack must have their units."""
        instance, network = self._instance, self.network
        return [
            Placement(
                slice=instance.flows[column.demand][0].id,
                source=instance.flows[column.demand][1].source,
                path=tuple(instance.nodes[v].id for v in network.nodes(column.demand, column.route)),
                server=self._hosts[column.place - network.stop(0)].numbers[max(0, column.unit)],
                cpu=column.uses[0][1],
            )
            for column in sorted(columns)
        ]

    def _network(self, budget: Budget) -> Network:
        instance, goal, board, nodes = self._instance, self.goal, self._board, self._instance.nodes
        ends = [(self.index[link.ends[0]], self.index[link.ends[1]]) for link in instance.links]
        delay = [link.delay for link in instance.links]
        arcs: list[list[tuple[int, int, float, int]]] = [[] for _ in nodes]
        for link, (a, b) in enumerate(ends):
            if "off" not in (nodes[a].force, nodes[b].force):
                arcs[a].append((b, link, delay[link], board.of_node[b]))
                arcs[b].append((a, link, delay[link], board.of_node[a]))
        limits = [Limit(1.0, 0.0, goal.max_resources), *goal.limits]
        room = [allowance(link.usable_bandwidth) for link in instance.links]
        room += [allowance(host.server.usable_cpu) for host in self._hosts]
        room += [allowance(limit.most, LIMIT_FIT) for limit in limits]
        kinds: dict[float, int] = {}
        kind_of = [kinds.setdefault(goal.power * host.server.load_power(1), len(kinds)) for host in self._hosts]
        costs = (goal.power * link.w_per_bandwidth for link in instance.links)
        return Network(
            arcs, ends, delay, self._hosts, board.of_node, board.of_host, board.of_link,
            {j: cost for j, cost in enumerate(costs) if cost}, room, limits,
            self._flows(arcs, delay, kind_of, budget), kind_of, goal.resources,
        )  # fmt: skip

    def _flows(self, arcs: Arcs, delay: list[float], kind_of: list[int], budget: Budget) -> list[Traffic]:
        instance, index = self._instance, self.index
        regions: dict[tuple[str, ...] | None, Arcs] = {None: arcs}
        reaches: dict[object, tuple[dict[int, list[int]], list[float]]] = {}
        latest: dict[object, list[float]] = {}
        flows = []
        for (slice_, flow), places in zip(instance.flows, self._homes, strict=True):
            budget.check()
            curve = CpuCurve(slice_, flow, instance.sla, instance.cpu_step)
            homes = tuple(self._host_of.get(place, -1) for place in places)
            hosts = self._host_costs(slice_, flow, curve(0.0), homes)
            if slice_.within not in regions:
                regions[slice_.within] = _among(arcs, {index[name] for name in slice_.within or ()})
            region, key = regions[slice_.within], (slice_.within, tuple(hosts))
            if key not in reaches:
                at: dict[int, list[int]] = {}
                for h in hosts:
                    at.setdefault(self._hosts[h].node, []).append(h)
                reaches[key] = at, distances(region, dict.fromkeys(at, 0.0), delay)
            # With a margin for sums of delays that are taken in another order than along the path.
            (at, to_host), max_delay = reaches[key], allowance(slice_.deadline / 2)
            if (key, max_delay) not in latest:
                latest[key, max_delay] = [max_delay - needed for needed in to_host]
            own_arcs = _along(region, [index[name] for name in flow.path]) if flow.path else region
            least = {kind_of[h]: hosts[h] for h in sorted(hosts, key=hosts.__getitem__, reverse=True)}
            flows.append(
                Traffic(
                    index[flow.source], flow.bandwidth, flow.carried, curve, hosts, at, least, homes, region, own_arcs,
                    max_delay, latest[key, max_delay],
                )
            )  # fmt: skip
        return flows

    def _host_costs(self, slice_: Slice, flow: Flow, cpu: float, homes: tuple[int, ...]) -> dict[int, float]:
        instance, goal, mean_cpu = self._instance, self.goal, slice_.mean_cpu(flow)
        names: Iterable[str] = instance.hosts_of(flow)
        if slice_.within:
            inside = set(slice_.within if flow.source in slice_.within else ())
            names = (name for name in names if name in inside)
        costs = {}
        for h in (h for name in names if instance.node[name].force != "off" for h in self._hosts_at[name]):
            _, server, numbers = self._hosts[h]
            if cpu <= allowance(server.usable_cpu) and (flow.server is None or flow.server in numbers):
                costs[h] = goal.power * server.load_power(mean_cpu) + goal.move * (len(homes) - homes.count(h))
        return costs

    def _demands(self) -> list[Demand]:
        demands = []
        for (slice_, _), flow in zip(self._instance.flows, self.network.flows, strict=True):
            cpu = flow.cpu(0.0) if flow.hosts else 0.0
            load = min(flow.least_loads.values(), default=0.0)
            demands.append(Demand(cpu, load + self.goal.resources * cpu, self._board.of_slice.get(slice_.id)))
        return demands

    def _spots(self) -> list[tuple[int, ...]]:
        """The nodes of each resource."""
        return [*self.network.ends, *((host.node,) for host in self._hosts), *(() for _ in self.network.limits)]

    def _resources(self) -> list[Resource]:
        network, resources = self.network, []
        own = [network.link_switch.get(j, -1) for j in range(len(network.ends))]
        own += [*network.host_switch, *(-1 for _ in network.limits)]
        for room, switch, spots in zip(network.room, own, self._spots(), strict=True):
            gates = tuple(s for s in (switch, *(network.switch_of[v] for v in spots)) if s >= 0)
            resources.append(Resource(room, gates, takes_tolls=bool(spots)))
        return resources

    def _atlas(self) -> Atlas:
        network, nodes = self.network, self._instance.nodes
        switches: list[list[int]] = [[] for _ in nodes]
        for s, v in self._board.spots.items():
            switches[v].append(s)
        return Atlas(
            adjacent=[[arc[0] for arc in arcs] for arcs in network.arcs],
            resources=[
                [*map(network.host, self._hosts_at[node.id]), *(arc[1] for arc in arcs)]
                for node, arcs in zip(nodes, network.arcs, strict=True)
            ],
            switches=switches,
            of_resource=self._spots(),
            of_switch=self._board.spots,
            of_demand=[flow.source for flow in network.flows],
        )

    def _dearest(self) -> float:
        """No choice of columns costs more."""
        network, hops = self.network, len(self.index) - 1
        cpu = max((allowance(host.server.usable_cpu) for host in self._hosts), default=0.0)
        links = sum(network.link_cost.values())
        return sum(
            max(flow.hosts.values(), default=0.0)
            + network.size_cost * (cpu + flow.bandwidth * hops)
            + flow.carried * links
            for flow in network.flows
        )


def _among(arcs: Arcs, nodes: set[int]) -> Arcs:
    return [[arc for arc in out if arc[0] in nodes] if v in nodes else () for v, out in enumerate(arcs)]


def _along(arcs: Arcs, path: list[int]) -> Arcs:
    following = dict(pairwise(path))
    return [[arc for arc in out if arc[0] == following[v]] if v in following else () for v, out in enumerate(arcs)]


def _granule(instance: Instance, goal: Goal) -> float:
    if goal.power or goal.move or (goal.resources and goal.rejection):
        return 0.0
    if goal.rejection:
        return goal.rejection
    amounts = [instance.cpu_step, *(flow.bandwidth for _, flow in instance.flows)]
    if not instance.cpu_step or not all((8 * amount).is_integer() for amount in amounts):
        return 0.0
    return goal.resources * math.gcd(*(int(8 * amount) for amount in amounts)) / 8
