"""A flow of several legs, with the numbers of its steps and the column that a route makes.

Each leg has its own copy of the network's steps, so together they are a layered graph. Where the deadline can be split
in several ways, a route ends with one more step for each own stage, which says how many workers or steps it has.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import NamedTuple, TypeVar

from edgerun.model.sizing.splits import Cpus, Splits
from edgerun.solvers.exact.pricing.labels import distances
from edgerun.solvers.exact.pricing.network import Arcs, Commodity, LinkPrices, Network
from edgerun.solvers.exact.problem.records import Column, Join, Route, Stage, summed

ByLeg = Sequence[Sequence[float]]
"""A number for each leg and each node."""
Queues = tuple[tuple[tuple[int, float], ...], tuple[Join, ...]]


Key = TypeVar("Key")
Value = TypeVar("Value")


class Lazy(dict[Key, Value]):
    """Most searches see a small part of the network, so a value is worked out when one first asks."""

    def __init__(self, work_out: Callable[[Key], Value]) -> None:
        self._work_out = work_out

    def __missing__(self, key: Key) -> Value:
        self[key] = value = self._work_out(key)
        return value


class Leg(NamedTuple):
    """A part of a route. It stops at a `host`, unless it leads to the destination."""

    nodes: list[int]
    links: list[int]
    host: int = -1


def to_the_end(
    region: Arcs,
    stops: Sequence[Mapping[int, float]],
    links: Sequence[LinkPrices],
    nodes: Sequence[Sequence[float] | None],
) -> list[list[float]]:
    """Return the least price from each leg and node on, given those of each leg's last nodes, links and nodes."""
    found = [[0.0] * len(region)]
    for ends, link_price, node_price in reversed(list(zip(stops, links, nodes, strict=True))):
        found.append(distances(region, {v: price + found[-1][v] for v, price in ends.items()}, link_price, node_price))
    return found[::-1]


@dataclass(frozen=True, eq=False)
class Chain:
    """`legs` has a commodity for each stage, and then one without hosts if there is a `destination`."""

    network: Network
    demand: int
    legs: Sequence[Commodity]
    destination: int | None
    splits: Splits
    region: Arcs
    """All arcs that its slice may take, in both directions."""
    delay_left: ByLeg
    hops_left: ByLeg
    """The fewest links that are still to cross, each weighed by its leg's share of `bandwidth`."""
    bandwidth: float
    pools_see_delay: bool
    """Whether its travel counts in its pool. For a function it does not."""

    @cached_property
    def stages(self) -> Sequence[Commodity]:
        return self.legs if self.destination is None else self.legs[:-1]

    @cached_property
    def stride(self) -> int:
        """Return the number of steps in one leg."""
        return self.network.stop(len(self.network.hosts))

    @cached_property
    def one_way(self) -> float:
        """Return the factor from the sum of a route's delays to the delay that sizing takes, half of the travel."""
        return 1.0 if self.destination is None else 0.5

    @cached_property
    def latest(self) -> list[list[float]]:
        """Return, for each leg and node, the sum of delays from which on the route cannot end in time."""
        most = self.splits.too_far / self.one_way
        return [[most - left for left in row] for row in self.delay_left]

    @cached_property
    def comes_back(self) -> list[bool]:
        """Say for each stage whether another has the same pools."""
        return [sum(other.pools is stage.pools for other in self.stages) > 1 for stage in self.stages]

    @cached_property
    def all_bandwidth(self) -> float:
        return sum(leg.bandwidth for leg in self.legs)

    @cached_property
    def least_cpus(self) -> Cpus:
        """Return CPUs that no way has less than."""
        floor = self.splits.floor(self.delay_left[0][self.legs[0].source] * self.one_way * (1 - 1e-12))
        return tuple(cpu if cpu < inf else 0.0 for cpu in floor)

    def stop(self, stage: int, host: int) -> int:
        return stage * self.stride + self.network.stop(host)

    def stops(self, stage: int) -> list[int]:
        return [self.stop(stage, host) for host in self.legs[stage].hosts]

    def _level_step(self, own: int, level: int) -> int:
        return len(self.legs) * self.stride + level * len(self.splits.own) + own

    def ways(self, delay: float, banned: Collection[int]) -> list[Cpus]:
        """List the least ways for this sum of delays. A stage whose level is banned gets the next that is not."""
        splits = self.splits
        ways = splits.ways(delay * self.one_way)
        if not banned or len(splits.own) < 2:
            return ways
        allowed = []
        for way in ways:
            spans = (range(level, most + 1) for level, most in zip(splits.levels(way), splits.most_levels, strict=True))
            free = ((n for n in span if self._level_step(j, n) not in banned) for j, span in enumerate(spans))
            if all(levels := [next(options, 0) for options in free]):
                allowed.append(splits.cpus(levels))
        return list(dict.fromkeys(allowed))

    def legs_of(self, route: Route) -> list[Leg]:
        ends, first_stop, legs = self.network.ends, self.network.stop(0), [Leg([self.legs[0].source], [])]
        for leg, step in (divmod(step, self.stride) for step in route if step < self._level_step(0, 0)):
            if step < first_stop:
                legs[leg].nodes.append(ends[step >> 1][~step & 1])
                legs[leg].links.append(step >> 1)
            else:
                legs[leg] = legs[leg]._replace(host=step - first_stop)
                legs.append(Leg(legs[leg].nodes[-1:], []))
        return legs[: len(self.legs)]

    def carried_by(self, steps: Route, link: int) -> float:
        """Return the bandwidth that these steps put on a link."""
        return sum(self.legs[step // self.stride].bandwidth for step in steps if step % self.stride >> 1 == link)

    def delay_of(self, legs: Sequence[Leg]) -> float:
        delay = 0.0
        for link in (link for leg in legs for link in leg.links):
            delay += self.network.delay[link]
        return delay

    def cpus_of(self, route: Route) -> Cpus:
        """Return a way that has no more CPU than a column does, and in which no stage could do with less."""
        splits, first, own = self.splits, self._level_step(0, 0), len(self.splits.own)
        delay = self.delay_of(self.legs_of(route)) * self.one_way
        if own < 2:
            return splits.ways(delay)[0]
        cpus = splits.cpus([(step - first) // own for step in route[-own:]])
        return splits.least_within(cpus, delay) or cpus

    def forks(self, route: Route) -> list[list[int]]:
        network, found = self.network, list[list[int]]()
        for i, (leg, flow) in enumerate(zip(self.legs_of(route), self.legs, strict=True)):
            for here in leg.nodes if leg.host >= 0 else leg.nodes[:-1]:
                arcs = (network.arc(link, there) for there, link, _, _ in flow.arcs[here])
                found.append(
                    [i * self.stride + step for step in (*map(network.stop, flow.hosts_at.get(here, ())), *arcs)]
                )
        for j, most in enumerate(self.splits.most_levels if len(self.splits.own) > 1 else ()):
            found.append([self._level_step(j, level) for level in range(1, most + 1)])
        return found

    def apart_on(self, node: int) -> list[int]:
        """List the rule that keeps other replicas off a node. They may all pass the source and the destination."""
        flow = self.legs[0]
        return [flow.alone_on[node]] if flow.alone_on and node not in (flow.source, self.destination) else []

    def apart_at(self, host: int) -> list[int]:
        """List the further rules that keep them away from a stage."""
        flow, node = self.legs[0], self.network.hosts[host].node
        at_an_end = [flow.alone_on[node]] if flow.alone_on and not self.apart_on(node) else []
        return [*flow.alone_at.get(host, ()), *at_an_end]

    def queues(self, host: int, stages: Sequence[int], cpus: Cpus, delay: float) -> Queues:
        """Return what these stages use of one host together, and the pools that they join there."""
        uses, rates = [(self.network.host(host), 0.0)], dict[int, float]()
        for i in stages:
            if (flow := self.legs[i]).pools:
                rates[flow.pools[host].pool] = rates.get(flow.pools[host].pool, 0.0) + flow.rate
            else:
                uses += [(self.network.host(host), cpus[i]), *flow.needed(host, cpus[i])]
        seen = delay * self.one_way if self.pools_see_delay else 0.0
        return summed(uses), tuple([Join(pool, rate, seen) for pool, rate in rates.items()])

    @cached_property
    def known_queues(self) -> Lazy[tuple[int, tuple[int, ...], Cpus], Queues]:
        """Keep what `queues` gives for no delay, which searches ask for again and again."""
        return Lazy(lambda key: self.queues(*key, 0.0))

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "known_queues"}

    def column(self, steps: Route, cpus: Cpus) -> Column:
        """Make the column of a route through the legs. Its stages or its legs together may overfill something."""
        network, legs, first = self.network, self.legs_of(steps), self.legs[0]
        cost, size, moves = 0.0, sum(cpus), 0
        uses, joins, needs, alone = list[tuple[int, float]](), list[Join](), list[int](), list[int]()
        for (nodes, links, host), flow in zip(legs, self.legs, strict=True):
            size += flow.bandwidth * len(links)
            cost += flow.carried * sum(network.link_cost.get(link, 0.0) for link in links)
            uses += [(link, flow.bandwidth) for link in links]
            needs += [*(network.switch_of[v] for v in nodes), *(network.link_switch.get(link, -1) for link in links)]
            alone += [rule for v in nodes for rule in self.apart_on(v)] if first.alone_on else []
            alone += [first.alone_over[link] for link in links if link in first.alone_over]
            if host >= 0:
                cost += flow.loads[flow.hosts[host]]
                moves += len(flow.homes) - flow.homes.count(host)
                needs += [network.host_switch[host], flow.pools[host].on if flow.pools else -1]
                alone += self.apart_at(host)
        hosts = [leg.host for leg in legs[: len(self.stages)]]
        for host, stages in together(hosts).items():
            more_uses, more_joins = self.queues(host, stages, cpus, self.delay_of(legs))
            uses, joins = [*uses, *more_uses], [*joins, *more_joins]
        uses += [(rule, 1.0) for rule in dict.fromkeys(alone)]
        uses += [(r, amount) for r, limit in network.limited if (amount := limit.size * size + limit.move * moves)]
        levels = self.splits.levels(cpus) if len(self.splits.own) > 1 else ()
        return Column(
            self.demand,
            (*steps, *(self._level_step(j, level) for j, level in enumerate(levels))),
            cost + network.size_cost * size + network.move_cost * moves,
            size,
            tuple(Stage(network.host(host)) for host in dict.fromkeys(hosts)),
            summed(uses),
            tuple(s for s in dict.fromkeys(needs) if s >= 0),
            tuple(joins),
            tuple(self.stop(i, host) for i, host in enumerate(hosts)),
        )

    def fits(self, column: Column) -> bool:
        """Say whether the empty network has room for a column, and for each of its pools by itself."""
        network, limits = self.network, dict(self.network.limited)
        if any(amount > network.room[r] and r not in limits for r, amount in column.uses):
            return False
        hosts = (stop % self.stride - network.stop(0) for stop in column.stops)
        delay = max((join.delay for join in column.joins), default=0.0)
        pairs = zip(self.stages, hosts, strict=True)
        return all(flow.cpu(delay) <= flow.pools[host].most_cpu for flow, host in pairs if flow.pools)

    def columns_along(self, paths: Sequence[Sequence[int]], hosts: Sequence[int]) -> Iterator[tuple[Cpus, Column]]:
        """Yield each way in which the flow could take these legs and hosts on an empty network."""
        network, steps, here = self.network, list[int](), self.legs[0].source
        if (len(paths), len(hosts)) != (len(self.legs), len(self.stages)):
            return
        for i, (nodes, flow) in enumerate(zip(paths, self.legs, strict=True)):
            if nodes[0] != here or len(set(nodes)) < len(nodes) or min(nodes) < 0:
                return
            links = [next((arc[1] for arc in flow.arcs[a] if arc[0] == b), -1) for a, b in pairwise(nodes)]
            here = nodes[-1]
            if -1 in links or not (hosts[i] in flow.hosts_at.get(here, ()) if hosts[i:] else here == self.destination):
                return
            own = (*map(network.arc, links, nodes[1:]), *map(network.stop, hosts[i : i + 1]))
            steps += [i * self.stride + step for step in own]
        for cpus in self.ways(self.delay_of(self.legs_of(tuple(steps))), ()):
            if self.fits(column := self.column(tuple(steps), cpus)):
                yield cpus, column


def together(hosts: Sequence[int]) -> dict[int, tuple[int, ...]]:
    """Group the positions of stages by their hosts."""
    found: dict[int, tuple[int, ...]] = {}
    for i, host in enumerate(hosts):
        found[host] = (*found.get(host, ()), i)
    return found
