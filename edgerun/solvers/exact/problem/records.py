"""The engine's problem: choose a column for each demand, within the resources, at the least cost.

A demand is a flow, and a column is a route through its hosts. A resource is a capacity: a link's, a host's, or a limit
on the whole plan. A switch is an integer variable with a fixed cost, such as whether a router is on, or how many
servers are. A pool is a queue that columns share on a host. It takes CPU there, by the sum of their rates and their
longest delay.
"""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from itertools import repeat
from types import MappingProxyType
from typing import NamedTuple, Protocol

from edgerun.model.sizing.pool_curve import PoolCurve
from edgerun.solvers.budget import Budget

Route = tuple[int, ...]
"""The steps that a column takes: its arcs, and the stop at each stage's host."""
Amounts = tuple[float, ...]
"""A vector with an amount for each dimension of a host."""


class Stage(NamedTuple):
    """A host at which a column is served. In a plan, `unit` is the one that it is in if that host is a stack."""

    host: int
    unit: int = -1


class Join(NamedTuple):
    """A column's part in a pool: its requests per ms, and its one-way delay in ms."""

    pool: int
    rate: float
    delay: float


class Column(NamedTuple):
    demand: int
    route: Route
    cost: float
    size: float
    """How much it takes in all. Heuristics prefer small columns, which leave room for others."""
    stages: tuple[Stage, ...]
    """Each of its hosts, once. It uses no stack but these, and a column of several stages uses none."""
    uses: tuple[tuple[int, float], ...]
    """Each resource that it uses, once. Only a chain's amounts, being sums, may be more than fits in one unit."""
    needs: tuple[int, ...]
    """The switches that must be at least 1. The gates of all that it uses are among them."""
    joins: tuple[Join, ...] = ()
    """Each pool that it is in, once. Its host is that of a stage, and its CPU is in none of the figures above."""
    chain_stops: Route = ()
    """In a chain, the step at which it stops for each stage. Any other column stops with its last step."""

    def in_units(self, units: Mapping[int, int]) -> "Column":
        """Put its stages on these hosts into these units."""
        return self._replace(stages=tuple([Stage(host, units.get(host, unit)) for host, unit in self.stages]))

    def without_units(self) -> "Column":
        is_free = all(stage.unit < 0 for stage in self.stages)
        return self if is_free else self._replace(stages=tuple(Stage(stage.host) for stage in self.stages))

    @property
    def stops(self) -> Route:
        return self.chain_stops or self.route[-1:]

    def amount(self, resource: int) -> float:
        for used, amount in self.uses:
            if used == resource:
                return amount
        return 0.0

    def amounts(self, resources: Sequence[int]) -> Amounts:
        if len(resources) == 1:
            return (self.amount(resources[0]),)
        return tuple(map(dict(self.uses).get, resources, repeat(0.0)))


def summed(uses: Iterable[tuple[int, float]]) -> tuple[tuple[int, float], ...]:
    """Give each resource once, as a column must, also if its route comes by it twice."""
    totals: dict[int, float] = {}
    for resource, amount in uses:
        totals[resource] = totals.get(resource, 0.0) + amount
    return tuple(totals.items())


class SubproblemResult(NamedTuple):
    """What a search among given columns has found."""

    columns: list[Column] | None = None
    """The best choice found. It is for the caller to check."""
    bound: float = -math.inf
    """No plan of the box that has only the columns given costs less. It is at most the cutoff."""


class Resource(NamedTuple):
    """A capacity, with as many units as its first gate's value.

    With more than one unit it is a stack, as like servers are: no column can span two units.
    """

    capacity: float
    """The capacity of one unit, with its allowance. An amount fits exactly when it is no larger."""
    gates: tuple[int, ...] = ()
    """The switches without which it cannot be used. Only the first can be above 1."""
    takes_cuts: bool = True
    """Whether cuts on it can be of use, and the pricer can charge their duals. A dimension that takes none has a
    capacity of 1, of which each user takes all.
    """
    is_limit: bool = False
    """Whether it is a limit on the whole plan, to which the pricer does not keep a column."""
    dimension_of: int | None = None
    """The host of which this is a further dimension, as memory is beside CPU. The two share their gates and units."""


class Role(Enum):
    """What a switch stands for: servers, a router or a link, a rejected slice, the sum of other switches, the pools
    of one kind on a host, or their size.
    """

    HOST = auto()
    TRANSIT = auto()
    REJECTION = auto()
    COUNT = auto()
    POOL = auto()
    SIZE = auto()


class Switch(NamedTuple):
    """An integer variable from `least` to `most`, with a cost for each unit."""

    role: Role
    cost: float
    most: int = 1
    least: int = 0
    members: tuple[int, ...] = ()
    """A count is the sum of these switches, which are no counts. Of two counts, one has all or none of the other."""
    supplies: int | None = None
    """The resource that a host is there for. The switch is among its gates, and first on a stack."""
    uses: tuple[tuple[int, float], ...] = ()
    """What each of its units takes of resources. Only the switches of a pool take any."""


class Pool(NamedTuple):
    """The queue that one slice's flows can share on a host, or in each unit of a stack."""

    host: int
    on: int
    """The switch that counts the units which have such a pool. Its members need it."""
    size: int
    """The switch that has their CPU in all, in steps. It is an integer only if the curve has a unit."""
    step: float
    most_cpu: float
    """The most that a pool can have in one unit."""
    curve: PoolCurve
    rates: Mapping[int, float]
    """The rate of each demand that might join it."""


class Demand(NamedTuple):
    weight: float
    """How much of a host it takes at the least."""
    floor: float
    """None of its columns costs less."""
    rejection: int | None = None
    """The switch that serves it with no column. Demands that share one are served all or none."""
    twins: int | None = None
    """Demands with the same number here have the same columns, so they can swap theirs in any plan."""
    rivals: int | None = None
    """Demands with the same number here are never in one unit of a host, by a rule of the problem."""
    is_pooled: bool = False
    """Whether its weight is a share of pools, which may have room for it already."""
    legs: int = 1
    is_chain: bool = False
    """Whether amounts add up along its route, so that the pricer could not charge the dual of a cut on them."""
    crowd: int | None = None
    """Demands with the same number here are so alike that the mean of their rows for a switch can stand in for them."""


CutDuals = Mapping[int, Sequence[tuple[float, float]]]
"""For each resource, pairs of an amount and the price that is due for using that much or more."""


@dataclass(frozen=True, eq=False)
class Rates:
    """Prices for each unit of a resource. All demands share one, and it never changes, so a pricer may digest it."""

    of: Mapping[int, float]
    of_pool: Mapping[int, float] = field(default_factory=dict)
    """Those for each unit of the rate that a column brings to a pool."""


NO_RATES = Rates({})


class Prices(NamedTuple):
    """What one demand's columns pay on top of their cost. No price is negative, and an infinite one forbids."""

    switch: Sequence[float]
    """With one more entry at the end, which is 0, so that -1 can stand for no switch."""
    room: Sequence[float]
    """The most that a column may take of each resource."""
    rates: Rates = NO_RATES
    cut_duals: CutDuals = MappingProxyType({})
    banned: frozenset[int] = frozenset()
    """The steps that branching has forbidden."""
    size_price: float = 0.0
    patience: float = math.inf
    """A heuristic may let `best` stop after so many labels, with a column that need not be the cheapest."""
    delay_duals: CutDuals = MappingProxyType({})
    """For each pool, pairs of a delay and the price that is due for joining it with that much or more."""
    packed_hosts: Container[int] = frozenset()
    packing_price: Callable[[int, Sequence[tuple[int, float]], Sequence[Join]], float] = lambda *_: 0.0
    """On those hosts, a heuristic's own price for some uses and joins stands for their room and their rates."""

    def of(self, column: Column) -> float:
        if not self.banned.isdisjoint(column.route):
            return math.inf
        price = column.cost + self.size_price * column.size + sum(self.switch[s] for s in column.needs)
        hosts = (host for host, _ in column.stages if host in self.packed_hosts)
        price += sum(self.packing_price(host, column.uses, column.joins) for host in hosts)
        return (
            price
            + sum(self.for_using(r, amount) for r, amount in column.uses)
            + sum(map(self.for_joining, column.joins))
        )

    def for_joining(self, join: Join) -> float:
        price = self.rates.of_pool.get(join.pool, 0.0) * join.rate
        for least, dual in self.delay_duals.get(join.pool, ()):
            if join.delay >= least:
                price += dual
        return price

    def for_using(self, resource: int, amount: float) -> float:
        if amount > self.room[resource]:
            return math.inf
        price = self.rates.of.get(resource, 0.0) * amount if amount else 0.0
        for least, dual in self.cut_duals.get(resource, ()):
            if amount >= least:
                price += dual
        return price


class Layer(NamedTuple):
    """One stage of a chain. Hosts are numbered from 0, and the first stage comes from the one source."""

    pools: tuple[int, ...]
    """The pool that it joins on each host, or -1."""
    costs: tuple[tuple[float, ...], ...]
    """For each host, the least cost of a leg to it from each host before. The last stage's has the way on in it."""


class Pricer(Protocol):
    """The only source of columns. A price is that of `Prices.of`, but `best` may return a chain that has no room."""

    def best(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int = 1) -> list[tuple[float, Column]]:
        """Return at most `most` columns priced below `ceiling`, with their prices. The first is the cheapest of all."""

    def below(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int) -> list[Column] | None:
        """Return all columns priced at `ceiling` or less, or None if there are, or seem to be, more than `most`."""

    def outline(self, k: int, prices: Prices, ceiling: float, budget: Budget) -> list[Column]:
        """Relax each host's columns that are priced below `ceiling` to one that costs and takes no more than any.

        It is not for chains.
        """

    def layers(self, entries: range) -> list[list[Layer]] | None:
        """Relax each demand to its choice of hosts, with no deadline and no capacity. It is for chains alone.

        Returns None unless the stages of all demands, times the square of their hosts, are in this range.
        """

    def stops(self, k: int, stage: int = 0) -> Sequence[int]:
        """Return the steps at which a column can stop for one of its stages."""

    def forks(self, k: int, route: Route) -> Sequence[Sequence[int]]:
        """List, for each step of a route, all steps from the same node. No column takes two of those."""


class Locality(NamedTuple):
    """What is near what, so that annealing can work on one region at a time. A location is a node."""

    adjacent: Sequence[Sequence[int]]
    resources: Sequence[Sequence[int]]
    switches: Sequence[Sequence[int]]
    of_resource: Sequence[Sequence[int]]
    of_switch: Mapping[int, int]
    of_demand: Sequence[int]

    def outwards(self, centre: int) -> Iterator[int]:
        ring, seen = [centre], {centre}
        for location in ring:
            yield location
            for there in self.adjacent[location]:
                if there not in seen:
                    seen.add(there)
                    ring.append(there)

    def locations(self, column: Column) -> list[int]:
        return [location for r, _ in column.uses for location in self.of_resource[r]]


@dataclass(frozen=True, eq=False)
class Problem:
    """Costs are in the user's units, and none is negative."""

    demands: Sequence[Demand]
    resources: Sequence[Resource]
    switches: Sequence[Switch]
    pricer: Pricer
    locality: Locality
    constant: float
    ceiling: float
    """A cost that no plan of interest reaches, so a bound there proves that there is none."""
    cost_step: float = 0.0
    """Every plan's cost is a multiple of this, if it is not 0."""
    pools: Sequence[Pool] = ()

    def rounded_up(self, bound: float) -> float:
        """Round a bound up to a cost that a plan can have."""
        if self.cost_step and abs(bound) < 1e12 * self.cost_step:
            return max(bound, math.ceil(bound / self.cost_step - 0.01) * self.cost_step)
        return bound

    @cached_property
    def has_chains(self) -> bool:
        return any(demand.is_chain for demand in self.demands)

    @cached_property
    def with_role(self) -> dict[Role, list[int]]:
        return {role: [s for s, switch in enumerate(self.switches) if switch.role is role] for role in Role}

    @cached_property
    def switch_uses(self) -> dict[int, dict[int, float]]:
        """Return, for each resource that switches use, what a unit of each takes."""
        found: dict[int, dict[int, float]] = {}
        for s, switch in enumerate(self.switches):
            for r, amount in switch.uses:
                found.setdefault(r, {})[s] = amount
        return found

    @cached_property
    def pools_on(self) -> dict[int, list[int]]:
        """List the pools of each host that has any."""
        found: dict[int, list[int]] = {}
        for p, pool in enumerate(self.pools):
            found.setdefault(pool.host, []).append(p)
        return found

    @cached_property
    def first_pool_switch(self) -> int:
        """The switches of pools come after those that the tree settles first."""
        return self.pools[0].on if self.pools else len(self.switches)

    @cached_property
    def divisible(self) -> list[list[int]]:
        """List each host's dimensions without those that keep rivals apart, of which there can be hundreds."""
        return [[r for r in own if r == own[0] or self.resources[r].takes_cuts] for own in self.dimensions]

    @cached_property
    def pool_takes(self) -> list[tuple[Amounts, Amounts, float]]:
        """List what each pool takes of those once, and for a unit of its CPU, and the largest share which that is."""
        found = []
        for pool in self.pools:
            dimensions, (once, each_step) = (
                self.divisible[pool.host],
                (dict(self.switches[s].uses) for s in (pool.on, pool.size)),
            )
            per_cpu = {r: each_step.get(r, 0.0) / pool.step for r in dimensions}
            share = max(amount / self.capacities[r] for r, amount in per_cpu.items() if amount)
            found.append((tuple(once.get(r, 0.0) for r in dimensions), tuple(per_cpu.values()), share))
        return found

    @cached_property
    def pool_cpu(self) -> tuple[float, list[tuple[int, float]]]:
        """Return what a unit of CPU in any pool costs, and what it takes of the limits on the whole plan."""
        if not self.pools:
            return 0.0, []
        size, step = self.switches[self.pools[0].size], self.pools[0].step
        return size.cost / step, [(r, amount / step) for r, amount in size.uses if self.resources[r].is_limit]

    @cached_property
    def twins(self) -> list[list[int]]:
        """List each demand's twins in order, with itself among them."""
        return _with_same([demand.twins for demand in self.demands])

    @cached_property
    def rivals(self) -> list[list[int]]:
        return _with_same([demand.rivals for demand in self.demands])

    @cached_property
    def units(self) -> list[int]:
        return [self.switches[resource.gates[0]].most if resource.gates else 1 for resource in self.resources]

    def opened(self, r: int) -> list[tuple[int, int]]:
        """Pair each gate of a resource with the units that there can be for each step of its value."""
        return [(s, self.units[r] if i else 1) for i, s in enumerate(self.resources[r].gates)]

    @cached_property
    def capacities(self) -> list[float]:
        return [resource.capacity for resource in self.resources]

    @cached_property
    def room(self) -> list[float]:
        return [capacity * units for capacity, units in zip(self.capacities, self.units, strict=True)]

    @cached_property
    def stacked(self) -> list[int]:
        return [r for r, units in enumerate(self.units) if units > 1 and self.resources[r].dimension_of is None]

    @cached_property
    def dimensions(self) -> list[list[int]]:
        """List each resource with its further dimensions."""
        found = [[r] for r in range(len(self.resources))]
        for r, resource in enumerate(self.resources):
            if resource.dimension_of is not None:
                found[resource.dimension_of].append(r)
        return found

    def unit_capacity(self, host: int) -> Amounts:
        return tuple(self.capacities[r] for r in self.dimensions[host])

    def on_host(self, column: Column, host: int) -> Amounts:
        return column.amounts(self.dimensions[host])


def _with_same(numbers: Sequence[int | None]) -> list[list[int]]:
    sets: dict[int | None, list[int]] = {}
    for k, number in enumerate(numbers):
        sets.setdefault(number, []).append(k)
    return [[k] if number is None else sets[number] for k, number in enumerate(numbers)]
