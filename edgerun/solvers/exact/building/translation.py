"""From an instance and a goal to the engine's problem, and from its columns back to placements."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import gt

from edgerun.model.changeover.moves import all_homes, earlier_flows
from edgerun.model.instance import Instance
from edgerun.model.pools import legs_of, placement_for, routes, with_pools_sized
from edgerun.model.records.ids import ServerId
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import KeptFlow
from edgerun.model.records.slices import Flow, Replica
from edgerun.model.records.tolerances import LIMIT_FIT, allowance
from edgerun.model.sizing.splits import Cpus
from edgerun.model.visits import Entry
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.building.candidates import Candidates
from edgerun.solvers.exact.building.chains import ChainBuilder
from edgerun.solvers.exact.building.pools import PoolBuilder
from edgerun.solvers.exact.building.rules import RuleBuilder
from edgerun.solvers.exact.building.switches import SwitchBuilder
from edgerun.solvers.exact.pricing.chain import Chain, Leg
from edgerun.solvers.exact.pricing.labels import distances
from edgerun.solvers.exact.pricing.network import Arcs, Commodity, Host, Limit, Network
from edgerun.solvers.exact.pricing.pricer import PathPricer
from edgerun.solvers.exact.problem.records import Column, Demand, Locality, Problem, Resource

_CROWD = 9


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
        self._hosts = _hosts(instance, _told_apart(instance).union(*self._homes) if stacked else None)
        self._host_of = {
            (instance.nodes[host.node].id, number): h for h, host in enumerate(self._hosts) for number in host.numbers
        }
        self._hosts_at: dict[str, list[int]] = defaultdict(list)
        for h, host in enumerate(self._hosts):
            self._hosts_at[instance.nodes[host.node].id].append(h)
        optional = dict.fromkeys(slice_.id for slice_ in instance.slices if goal.max_rejected and not slice_.required)
        self._switches = builder = SwitchBuilder(instance, self._hosts, goal.power, optional)
        self._regions: dict[tuple[str, ...] | None, Arcs] = {}
        network = self._network(budget)
        usable = set[int]().union(*{id(flow.hosts): flow.hosts for flow in network.flows}.values())
        switches = builder.switches(usable, goal.rejection, goal.max_rejected)
        pools = PoolBuilder(instance, network, first=len(switches))
        self.stages = stages = pools.joined(network.flows)
        """The commodity of each entry."""
        self.pool_names, switches = pools.names, switches + pools.switches
        self._spans = list(routes(instance.entries))
        self._of_flow = [stages[span.start : span.stop] for span in self._spans]
        self.network = replace(network, flows=[own[0] for own in self._of_flow])
        self.chains = self._chains(budget) if instance.has_chains else {}
        costliest = builder.constant + sum(switch.cost * switch.most for switch in switches) + self._costliest()
        self.problem = Problem(
            demands=self._demands(),
            resources=self._resources(),
            switches=switches,
            pricer=PathPricer(self.network, self.chains),
            locality=self._locality(),
            constant=builder.constant,
            ceiling=min(goal.ceiling, 1.01 * costliest or 1.0),
            cost_step=_cost_step(instance, goal),
            pools=pools.pools,
        )

    def columns(self, placements: Sequence[Placement | KeptFlow]) -> list[Column]:
        """Return the columns of those earlier placements that could still be."""
        found, earlier = [], earlier_flows(self.instance, placements)
        for k, span in enumerate(self._spans):
            if olds := [old for old in earlier[span.start : span.stop] if old]:
                # A chain takes a way that has no more CPU than before, if there is one.
                had = [getattr(old, "cpu", math.inf) * (1 + 1e-9) for old in olds]
                ways = self.columns_along(k, legs_of(olds), [old.place for old in olds])
                found += [column for _, column in sorted(ways, key=lambda way: any(map(gt, way[0], had)))[:1]]
        return found

    def columns_along(
        self, k: int, legs: Sequence[Sequence[str]], places: Sequence[ServerId]
    ) -> list[tuple[Cpus, Column]]:
        """List the ways in which a flow could take these paths and servers on an empty network."""
        if len(places) != len(self._spans[k]) or not all(place in self._host_of for place in places):
            return []
        hosts, paths = (
            [self._host_of[place] for place in places],
            [[self.index.get(v, -1) for v in leg] for leg in legs],
        )
        if k in self.chains:
            ways = list(self.chains[k].columns_along(paths, hosts))
        else:
            ways = [((), column) for column in [self.network.column_along(k, hosts[0], paths[0])] if column]
        numbers = self._hosts[hosts[0]].numbers
        units = {self.network.host(hosts[0]): numbers.index(places[0].number)} if len(numbers) > 1 else {}
        return [(cpus, column.in_units(units)) for cpus, column in ways]

    def legs(self, column: Column) -> list[Leg]:
        if chain := self.chains.get(column.demand):
            return chain.legs_of(column.route)
        return [Leg(self.network.nodes(column.demand, column.route), [], column.stages[0].host - self.network.host(0))]

    def placements(self, columns: Iterable[Column]) -> list[Placement]:
        """Turn columns back into placements. Those on a stack must have their units."""
        instance, spans, entries, placements = self.instance, self._spans, list[Entry](), list[Placement]()
        for column in sorted(columns):
            k, (resource, unit), legs = column.demand, column.stages[0], self.legs(column)
            cpus = self.chains[k].cpus_of(column.route) if k in self.chains else (column.amount(resource),)
            paths = [[instance.nodes[v].id for v in leg.nodes] for leg in legs]
            for i, path, leg, cpu in zip(spans[k], paths, legs, cpus, strict=False):
                server, onward = self._hosts[leg.host].numbers[max(0, unit)], paths[-1] if legs[len(cpus) :] else None
                entries.append(instance.entries[i])
                placements.append(placement_for(entries[-1], path, server, cpu, onward))
        return with_pools_sized(instance, entries, placements)

    def _chains(self, budget: Budget) -> dict[int, Chain]:
        instance, builder, chains = self.instance, ChainBuilder(self.instance, self.network), {}
        for k, ((slice_, flow), span) in enumerate(zip(instance.flows, self._spans, strict=True)):
            budget.check()
            if slice_.chain or flow.destination:
                region, entries = self._regions[slice_.within], instance.entries[span.start : span.stop]
                onward = self._pinned(region, flow, len(span)) if flow.destination else region
                chains[k] = builder.chain(entries, self._of_flow[k], region, onward)
        return chains

    def _pinned(self, region: Arcs, flow: Flow, leg: int) -> Arcs:
        return _along(region, [self.index[name] for name in pin.path]) if (pin := flow.pin(leg)) else region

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
        regions, self._regions[None] = self._regions, arcs
        to_hosts: dict[object, list[float]] = {}
        latest: dict[object, list[float]] = {}
        soonest: dict[object, list[float]] = {}
        for entry, curve, places in zip(instance.entries, instance.curves, self._homes, strict=True):
            budget.check()
            slice_, flow, visit, k, position = entry
            homes = tuple(self._host_of.get(place, -1) for place in places)
            choice = candidates.choice(entry, instance.splits[k].least(position))
            if slice_.within not in regions:
                regions[slice_.within] = _among(arcs, {index[name] for name in slice_.within or ()})
            region = regions[slice_.within]
            if visit.service.shared or isinstance(flow, Replica):
                # These have a pool or a rule on each of their hosts, so it pays to leave out those that are too far.
                if (flow.source, slice_.within) not in soonest:
                    soonest[flow.source, slice_.within] = distances(region, {index[flow.source]: 0.0}, delay)
                too_far = instance.splits[k].too_far * (2 if flow.destination else 1)
                choice = candidates.near(choice, soonest[flow.source, slice_.within], too_far)
            loads = candidates.load_costs(choice, entry, goal.power)
            by_cost = sorted(loads, key=loads.__getitem__, reverse=True)
            if (key := (choice.number, slice_.within)) not in to_hosts:
                to_hosts[key] = distances(region, dict.fromkeys(choice.at_node, 0.0), delay)
            # With a margin for sums of delays that are taken in another order than along the path.
            max_delay = allowance(slice_.deadline / 2)
            if (key, max_delay) not in latest:
                latest[key, max_delay] = [max_delay - needed for needed in to_hosts[key]]
            yield Commodity(
                source=index[flow.source],
                bandwidth=flow.bandwidth * visit.enters,
                carried=flow.carried * visit.enters,
                cpu=curve,
                hosts=choice.hosts,
                loads=loads,
                hosts_at=choice.at_node,
                least_loads={kind_of[choice.samples[server]]: loads[server] for server in by_cost},
                homes=homes,
                arcs=self._pinned(region, flow, position),
                max_delay=max_delay,
                latest=latest[key, max_delay],
            )

    def _demands(self) -> list[Demand]:
        instance, demands, alike, crowds = self.instance, [], dict[object, int](), self._crowds()
        for k, ((slice_, given), stages) in enumerate(zip(instance.flows, self._of_flow, strict=True)):
            weight = floor = 0.0
            for position, (visit, flow) in enumerate(zip(instance.visits[slice_.id], stages, strict=True)):
                cpu = instance.splits[k].least(position) if flow.hosts and not flow.pools else 0.0
                stays = max((flow.homes.count(h) for h in flow.homes if h in flow.hosts), default=0)
                load = min(flow.least_loads.values(), default=0.0) + self.goal.move * (len(flow.homes) - stays)
                weight += visit.service.ops * flow.rate if flow.pools else cpu
                floor += load + self.goal.resources * cpu
            rejection, twins, rivals = self._switches.of_slice.get(slice_.id), None, None
            if isinstance(given, Replica):
                # Over a run of periods, a flow's replicas can differ in size.
                size = given.arrival.key, given.bandwidth, given.mean_cpu, given.mean_bandwidth
                held = given.path, given.server, given.legs, *(flow.homes for flow in stages)
                twins = alike.setdefault((given.flow, held, rejection, size), len(alike))
                rivals = given.flow if stages[0].alone_at else None
            is_pooled = any(flow.pools for flow in stages)
            legs, is_chain = len(stages) + bool(given.destination), k in self.chains
            demands.append(Demand(weight, floor, rejection, twins, rivals, is_pooled, legs, is_chain, crowds[k]))
        return demands

    def _crowds(self) -> list[int | None]:
        """Group the many flows from one node, the chains that differ only in leaves at their ends, or replicas."""

        def gateway(node: int | None) -> int | None:
            is_leaf = node is not None and len(arcs[node]) == 1 and self.instance.nodes[node].role != "compute"
            return arcs[node][0][0] if node is not None and is_leaf else node

        arcs, keys, numbers = self.network.arcs, list[tuple[object, ...]](), dict[object, int]()
        for k, ((slice_, _), flow) in enumerate(zip(self.instance.flows, self.network.flows, strict=True)):
            if chain := self.chains.get(k):
                keys.append((gateway(flow.source), gateway(chain.destination), slice_.chain, slice_.deadline))
            else:
                keys.append((flow.source,))
        sizes, crowds = Counter(keys), list[int | None]()
        for k, (key, (_, given)) in enumerate(zip(keys, self.instance.flows, strict=True)):
            is_crowd = sizes[key] >= (2 if k in self.chains else _CROWD)
            group = key if is_crowd else given.flow if isinstance(given, Replica) and k not in self.chains else None
            crowds.append(None if group is None else numbers.setdefault(group, len(numbers)))
        return crowds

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
            for k, first in enumerate(network.flows)
            for flow in (self.chains[k].legs if k in self.chains else (first,))
        )


def _told_apart(instance: Instance) -> set[ServerId]:
    """Return the servers that are pinned or open to several stages of a flow, which could need two units of a stack."""
    found, choices = set(), set()
    for slice_, flow, visit, _, position in instance.entries:
        if (pin := flow.pin(position)) and pin.server is not None:
            found.add(ServerId(pin.path[-1], pin.server))
        elif (
            slice_.chain[1:]
            and (choice := (slice_.id, position, instance.hosts_of(flow, visit, position))) not in choices
        ):
            choices.add(choice)
            servers = ((name, *pair) for name in choice[2] for pair in enumerate(instance.machines[name]))
            found |= {
                ServerId(name, number)
                for name, number, server in servers
                if visit.service.most_cpu(server._replace(usable_cpu=1.0))
            }
    return found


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
    shares = ((e.flow, share) for e in instance.entries for share in (e.visit.enters, e.visit.leaves))
    amounts = [instance.cpu_step, *(flow.bandwidth * share for flow, share in shares)]
    if not instance.cpu_step or not all((8 * amount).is_integer() for amount in amounts):
        return 0.0
    return goal.resources * math.gcd(*(int(8 * amount) for amount in amounts)) / 8
