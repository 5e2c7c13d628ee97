"""From an instance and a goal to the engine's problem, and from its columns back to placements."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from edgerun.model.changeover.moves import all_homes, earlier_flows
from edgerun.model.instance import Instance
from edgerun.model.pools import with_pools_sized
from edgerun.model.records.ids import ServerId
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import KeptFlow
from edgerun.model.records.slices import Replica, replica_of
from edgerun.model.records.tolerances import LIMIT_FIT, allowance
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.building.candidates import Candidates
from edgerun.solvers.exact.building.pools import PoolBuilder
from edgerun.solvers.exact.building.rules import RuleBuilder
from edgerun.solvers.exact.building.switches import SwitchBuilder
from edgerun.solvers.exact.pricing.labels import distances
from edgerun.solvers.exact.pricing.network import Arcs, Commodity, Host, Limit, Network
from edgerun.solvers.exact.pricing.pricer import PathPricer
from edgerun.solvers.exact.problem.records import Column, Demand, Locality, Problem, Resource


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
    earlier: Sequence[KeptFlow] = ()
    following: Sequence[KeptFlow] = ()
    ceiling: float = math.inf


class Translation:
    """An instance as a `Problem`. With `stacked`, like servers at a site are the units of one resource."""

    def __init__(self, instance: Instance, goal: Goal, budget: Budget, stacked: bool = True) -> None:
        self.instance, self.goal = instance, goal
        self.index = {node.id: v for v, node in enumerate(instance.nodes)}
        counts_moves = goal.move or any(limit.move for limit in goal.limits)
        self._homes = all_homes(instance, *((goal.earlier, goal.following) if counts_moves else ((),)))
        pins = {
            ServerId(flow.path[-1], flow.server) for _, flow in instance.flows if flow.path and flow.server is not None
        }
        self._hosts = _hosts(instance, pins.union(*self._homes) if stacked else None)
        self._host_of = {
            (instance.nodes[host.node].id, number): h for h, host in enumerate(self._hosts) for number in host.numbers
        }
        self._hosts_at: dict[str, list[int]] = defaultdict(list)
        for h, host in enumerate(self._hosts):
            self._hosts_at[instance.nodes[host.node].id].append(h)
        optional = dict.fromkeys(slice_.id for slice_ in instance.slices if goal.max_rejected and not slice_.required)
        self._switches = builder = SwitchBuilder(instance, self._hosts, goal.power, optional)
        self.network = self._network(budget)
        usable = set[int]().union(*{id(flow.hosts): flow.hosts for flow in self.network.flows}.values())
        switches = builder.switches(usable, goal.rejection, goal.max_rejected)
        pools = PoolBuilder(instance, self.network, first=len(switches))
        if instance.sharers:
            self.network = replace(self.network, flows=pools.joined())
        self.pool_names, switches = pools.names, switches + pools.switches
        costliest = builder.constant + sum(switch.cost * switch.most for switch in switches) + self._costliest()
        self.problem = Problem(
            demands=self._demands(),
            resources=self._resources(),
            switches=switches,
            pricer=PathPricer(self.network),
            locality=self._locality(),
            constant=builder.constant,
            ceiling=min(goal.ceiling, 1.01 * costliest or 1.0),
            cost_step=_cost_step(instance, goal),
            pools=pools.pools,
        )

    def columns(self, placements: Sequence[Placement | KeptFlow]) -> list[Column]:
        """Return the columns of those earlier placements that could still be."""
        found = []
        for k, old in enumerate(earlier_flows(self.instance, placements)):
            if old and (h := self._host_of.get(place := old.place)) is not None:
                column = self.network.column_along(k, h, [self.index.get(v, -1) for v in old.path])
                numbers = self._hosts[h].numbers
                units = {self.network.host(h): numbers.index(place.number)} if len(numbers) > 1 else {}
                found += [column.in_units(units)] if column else []
        return found

    def placements(self, columns: Iterable[Column]) -> list[Placement]:
        """Turn columns back into placements. Those on a stack must have their units."""
        instance, network, placements = self.instance, self.network, []
        for column in (columns := sorted(columns)):
            (slice_, flow), ((host, unit),) = instance.flows[column.demand], column.stages
            placements.append(
                Placement(
                    slice=slice_.id,
                    source=flow.source,
                    occurrence=flow.occurrence,
                    replica=replica_of(flow),
                    path=tuple(instance.nodes[v].id for v in network.nodes(column.demand, column.route)),
                    server=self._hosts[host - network.host(0)].numbers[max(0, unit)],
                    cpu=column.amount(host),
                )
            )
        return with_pools_sized(instance, [instance.flows[column.demand] for column in columns], placements)

    def _network(self, budget: Budget) -> Network:
        instance, goal, builder, nodes = self.instance, self.goal, self._switches, self.instance.nodes
        ends = [(self.index[link.ends[0]], self.index[link.ends[1]]) for link in instance.links]
        delay = [link.delay for link in instance.links]
        arcs: list[list[tuple[int, int, float, int]]] = [[] for _ in nodes]
        for link, (a, b) in enumerate(ends):
            if "off" not in (nodes[a].force, nodes[b].force, instance.links[link].force):
                arcs[a].append((b, link, delay[link], builder.of_node[b]))
                arcs[b].append((a, link, delay[link], builder.of_node[a]))
        limits = [Limit(1.0, 0.0, goal.max_resources), *goal.limits]
        room = [allowance(link.usable_bandwidth) for link in instance.links]
        room += [allowance(host.server.usable_cpu) for host in self._hosts]
        room += [allowance(limit.most, LIMIT_FIT) for limit in limits]
        kinds: dict[float, int] = {}
        kind_of = [kinds.setdefault(goal.power * host.server.load_power(1), len(kinds)) for host in self._hosts]
        costs = (goal.power * link.w_per_bandwidth for link in instance.links)
        rules = RuleBuilder(instance, self._hosts, first=len(room))
        flows = rules.apply(list(self._commodities(arcs, delay, kind_of, budget)), budget)
        return Network(
            arcs=arcs,
            ends=ends,
            delay=delay,
            hosts=self._hosts,
            switch_of=builder.of_node,
            host_switch=builder.of_host,
            link_switch=builder.of_link,
            link_cost={j: cost for j, cost in enumerate(costs) if cost},
            room=room + [rule.capacity for rule in rules.rules],
            limits=limits,
            rules=rules.rules,
            flows=flows,
            kind_of=kind_of,
            size_cost=goal.resources,
            move_cost=goal.move,
        )

    def _commodities(self, arcs: Arcs, delay: list[float], kind_of: list[int], budget: Budget) -> Iterator[Commodity]:
        instance, index, goal = self.instance, self.index, self.goal
        candidates = Candidates(instance, self._hosts, self._hosts_at)
        regions: dict[tuple[str, ...] | None, Arcs] = {None: arcs}
        to_hosts: dict[object, list[float]] = {}
        latest: dict[object, list[float]] = {}
        soonest: dict[object, list[float]] = {}
        for (slice_, flow), curve, places in zip(instance.flows, instance.curves, self._homes, strict=True):
            budget.check()
            homes = tuple(self._host_of.get(place, -1) for place in places)
            choice = candidates.choice(slice_, flow, curve(0.0))
            if slice_.within not in regions:
                regions[slice_.within] = _among(arcs, {index[name] for name in slice_.within or ()})
            region = regions[slice_.within]
            if slice_.shared or isinstance(flow, Replica):
                # These have a pool or a rule on each of their hosts, so it pays to leave out those that are too far.
                if (flow.source, slice_.within) not in soonest:
                    soonest[flow.source, slice_.within] = distances(region, {index[flow.source]: 0.0}, delay)
                choice = candidates.near(choice, soonest[flow.source, slice_.within], curve.too_far)
            loads = candidates.load_costs(choice, slice_, flow, goal.power)
            by_cost = sorted(loads, key=loads.__getitem__, reverse=True)
            if (key := (choice.number, slice_.within)) not in to_hosts:
                to_hosts[key] = distances(region, dict.fromkeys(choice.at_node, 0.0), delay)
            # With a margin for sums of delays that are taken in another order than along the path.
            max_delay = allowance(slice_.deadline / 2)
            if (key, max_delay) not in latest:
                latest[key, max_delay] = [max_delay - needed for needed in to_hosts[key]]
            yield Commodity(
                source=index[flow.source],
                bandwidth=flow.bandwidth,
                carried=flow.carried,
                cpu=curve,
                hosts=choice.hosts,
                loads=loads,
                hosts_at=choice.at_node,
                least_loads={kind_of[choice.samples[server]]: loads[server] for server in by_cost},
                homes=homes,
                arcs=_along(region, [index[name] for name in flow.path]) if flow.path else region,
                max_delay=max_delay,
                latest=latest[key, max_delay],
            )

    def _demands(self) -> list[Demand]:
        demands, alike = [], dict[object, int]()
        for (slice_, given), flow in zip(self.instance.flows, self.network.flows, strict=True):
            cpu = flow.cpu(0.0) if flow.hosts and not flow.pools else 0.0
            stays = max((flow.homes.count(h) for h in flow.homes if h in flow.hosts), default=0)
            load = min(flow.least_loads.values(), default=0.0) + self.goal.move * (len(flow.homes) - stays)
            rejection, twins, rivals = self._switches.of_slice.get(slice_.id), None, None
            if isinstance(given, Replica):
                # Over a run of periods, a flow's replicas can differ in size.
                size = given.arrival.key, given.bandwidth, given.mean_cpu, given.mean_bandwidth
                twins = alike.setdefault(
                    (given.flow, given.path, given.server, flow.homes, rejection, size), len(alike)
                )
                rivals = given.flow if flow.alone_at else None
            demands.append(
                Demand(
                    slice_.ops * flow.rate if flow.pools else cpu,
                    load + self.goal.resources * cpu,
                    rejection,
                    twins,
                    rivals,
                    bool(flow.pools),
                )
            )
        return demands

    def _locations(self) -> list[tuple[int, ...]]:
        nowhere = [()] * (len(self.network.limits) + len(self.network.rules))
        return [*self.network.ends, *((host.node,) for host in self._hosts), *nowhere]

    def _resources(self) -> list[Resource]:
        network, resources = self.network, []
        own_switch = [network.link_switch.get(j, -1) for j in range(len(network.ends))]
        own_switch += [*network.host_switch, *(-1 for _ in network.limits)]
        for room, switch, locations in zip(network.room, own_switch, self._locations(), strict=False):
            gates = tuple(s for s in (switch, *(network.switch_of[v] for v in locations)) if s >= 0)
            resources.append(Resource(room, gates, takes_cuts=bool(locations), is_limit=not locations))
        for rule in network.rules:
            # Replicas that each take all of a rule need no cut: its row is their convex hull.
            takes_cuts = isinstance(rule.of, str)
            if rule.host is None:
                switch = network.switch_of[rule.node]
                resources.append(Resource(rule.capacity, (switch,) if switch >= 0 else (), takes_cuts))
            else:
                host = network.host(rule.host)
                resources.append(Resource(rule.capacity, resources[host].gates, takes_cuts, dimension_of=host))
        return resources

    def _locality(self) -> Locality:
        network, nodes = self.network, self.instance.nodes
        switches: list[list[int]] = [[] for _ in nodes]
        for s, v in self._switches.locations.items():
            switches[v].append(s)
        return Locality(
            adjacent=[[arc[0] for arc in arcs] for arcs in network.arcs],
            resources=[
                [*map(network.host, self._hosts_at[node.id]), *(arc[1] for arc in arcs)]
                for node, arcs in zip(nodes, network.arcs, strict=True)
            ],
            switches=switches,
            of_resource=self._locations(),
            of_switch=self._switches.locations,
            of_demand=[flow.source for flow in network.flows],
        )

    def _costliest(self) -> float:
        network, hops = self.network, len(self.index) - 1
        cpu = max((allowance(host.server.usable_cpu) for host in self._hosts), default=0.0)
        links = sum(network.link_cost.values())
        return sum(
            max(flow.loads.values(), default=0.0)
            + network.move_cost * len(flow.homes)
            + network.size_cost * (cpu + flow.bandwidth * hops)
            + flow.carried * links
            for flow in network.flows
        )


def _hosts(instance: Instance, apart: Container[ServerId] | None) -> list[Host]:
    """Group the like servers of each node. Those in `apart` are hosts of their own, and with None all are."""
    hosts = []
    for v, node in enumerate(instance.nodes):
        groups = defaultdict(list)
        for number, server in enumerate(instance.machines[node.id]):
            groups[server, number if apart is None or (node.id, number) in apart else -1].append(number)
        hosts += [Host(v, server, tuple(numbers)) for (server, _), numbers in groups.items()]
    return hosts


def _among(arcs: Arcs, nodes: set[int]) -> Arcs:
    return [[arc for arc in out if arc[0] in nodes] if v in nodes else () for v, out in enumerate(arcs)]


def _along(arcs: Arcs, path: list[int]) -> Arcs:
    following = dict(pairwise(path))
    return [[arc for arc in out if arc[0] == following[v]] if v in following else () for v, out in enumerate(arcs)]


def _cost_step(instance: Instance, goal: Goal) -> float:
    if goal.power or goal.move or (goal.resources and goal.rejection):
        return 0.0
    if goal.rejection:
        return goal.rejection
    amounts = [instance.cpu_step, *(flow.bandwidth for _, flow in instance.flows)]
    if not instance.cpu_step or not all((8 * amount).is_integer() for amount in amounts):
        return 0.0
    return goal.resources * math.gcd(*(int(8 * amount) for amount in amounts)) / 8
