"""Ruin and recreate under simulated annealing: take out a few related demands, and put them back greedily."""

from collections.abc import Collection, Iterable, Mapping
from math import ceil, inf, log
from random import Random
from statistics import fmean, median
from types import MappingProxyType

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.partial_plan import PartialPlan
from edgerun.solvers.exact.problem.records import Column, Problem, Role

_PATIENCE = 80
"""The labels after which a demand takes the best place so far, so that its work does not grow with the network."""
_POOL_PRICE = 0.3
"""The price of pools that fill a whole server, in small steps of cost."""
_POOL_RUINS, _MOST_MEMBERS = 0.3, 6
"""The share of the ruins that take demands out of pools, and how many of each."""

Ruin = tuple[list[int], dict[int, float]]
"""The demands to take out, and prices of switches that hold while they are put back."""


class Ruins:
    def __init__(self, partial: PartialPlan, rng: Random) -> None:
        self._partial, self._rng = partial, rng
        self._problem, self._locality = partial.problem, partial.problem.locality
        self._powered = [s for s in self._locality.of_switch if partial.wake_cost[s]]

    def draw(self, unplaced: Collection[int]) -> Ruin:
        """Clear a region, turn a switch off, turn one on, swap two, or empty some pools."""
        partial, rng, locality = self._partial, self._rng, self._locality
        if unplaced and (rng.random() < 0.5 or not partial.columns):
            k = rng.choice(sorted(unplaced))
            return [k, *self._near(self._walk(locality.of_demand[k], rng.randint(0, 4)), rng.randint(1, 8))], {}
        column = partial.columns[rng.choice(list(partial.columns))]
        if column.joins and rng.random() < _POOL_RUINS:
            return self._some_pools(column), {}
        centre, kind = rng.choice(locality.locations(column)), rng.random() if self._powered else 0.0
        if kind < 0.35:
            return self._near(centre, rng.randint(2, 10)), {}
        demands, prices, count = list[int](), dict[int, float](), rng.randint(2, 6)
        if kind < 0.85 and (s := self._to_turn_off(prices)) is not None:
            demands, prices[s], centre, count = self._users(s), inf, locality.of_switch[s], rng.randint(0, 6)
        if kind > 0.6:
            for s in self._asleep_near(centre):
                prices[s], centre = 0.0, locality.of_switch[s]
                if (r := self._problem.switches[s].supplies) is not None:
                    weight = self._problem.demands[column.demand].weight or 1.0
                    count = 2 + int(min(23, self._problem.resources[r].capacity / weight))
        # One large server may take the place of several small ones.
        while demands and self._net_cost(prices) > 0 and (s := self._to_turn_off(prices, Role.HOST)) is not None:
            demands, prices[s], count = demands + self._users(s), inf, min(count, 6)
        return list(dict.fromkeys(demands + self._near(centre, count))), prices

    def _to_turn_off(self, but: Collection[int], role: Role | None = None) -> int | None:
        """Switches that cost much and serve few are the likeliest to be worth turning off."""
        partial, switches = self._partial, self._problem.switches
        on = [s for s in self._powered if partial.needers[s] and s not in but and role in (None, switches[s].role)]
        weights = [partial.wake_cost[s] * partial.level(s) / len(partial.needers[s]) for s in on]
        return self._rng.choices(on, weights)[0] if on else None

    def _users(self, s: int) -> list[int]:
        """List the demands that need a switch, or those in one unit of a stack."""
        stack = self._partial.stacks.get(s)
        return sorted(self._rng.choice(list(stack.units.values())).guests if stack else self._partial.needers[s])

    def _net_cost(self, prices: Mapping[int, float]) -> float:
        """Return how far the servers that a ruin turns on cost more than twice those that it turns off."""
        hosts = (s for s in prices if self._problem.switches[s].role is Role.HOST)
        costs = [self._partial.wake_cost[s] * (-2 if prices[s] else 1) for s in hosts]
        return sum(costs) if min(costs, default=0.0) < 0 else 0.0

    def _some_pools(self, column: Column) -> list[int]:
        """Walk from pool to pool, each time to one in the same server or to one that the same flows could join."""
        partial, rng, demands = self._partial, self._rng, dict[int, None]()
        for _ in range(rng.randint(2, 4)):
            p = rng.choice(column.joins).pool
            unit = partial.unit_of(column, self._problem.pools[p].host)
            members = list(unit.pools[p].joins)
            demands |= dict.fromkeys(rng.sample(members, min(len(members), _MOST_MEMBERS)))
            others = unit.guests if rng.random() < 0.3 else self._problem.pools[p].rates
            placed = [k for k in others if k not in demands and k in partial.columns and partial.columns[k].joins]
            column = partial.columns[rng.choice(placed)] if placed else column
        return list(demands)

    def _asleep_near(self, location: int) -> list[int]:
        found = list[int]()
        for _ in range(8):
            other = self._walk(location, self._rng.randint(1, 5))
            asleep = [s for s in self._locality.switches[other] if self._can_rise(s) and s not in found]
            if asleep:
                found.append(self._rng.choice(asleep))
                location = other
                if self._problem.switches[found[-1]].role is Role.HOST or self._rng.random() < 0.5:
                    break
        return found

    def _can_rise(self, s: int) -> bool:
        return bool(self._partial.wake_cost[s]) and self._partial.level(s) < self._problem.switches[s].most

    def _walk(self, location: int, steps: int) -> int:
        for _ in range(steps):
            if self._locality.adjacent[location]:
                location = self._rng.choice(self._locality.adjacent[location])
        return location

    def _near(self, centre: int, count: int) -> list[int]:
        demands: set[int] = set()
        for location in self._locality.outwards(centre):
            if len(demands) >= 1.5 * count:
                break
            for r in self._locality.resources[location]:
                demands |= self._partial.users[r]
        return self._rng.sample(sorted(demands), min(count, len(demands)))


class Annealer:
    def __init__(self, problem: Problem, incumbent: Incumbent, budget: Budget, rng: Random) -> None:
        self._problem, self._incumbent, self._budget, self._rng = problem, incumbent, budget, rng
        self._weight = [demand.weight for demand in problem.demands]
        self._limits = [r for r, limit in enumerate(problem.resources) if limit.is_limit and limit.capacity < inf]
        """The pricer does not keep to these resources, so they can be overrun."""
        self._partial = PartialPlan(problem)
        self._unplaced: set[int] = set()
        self.step, self._usual_size_price = 0.0, 0.0
        """A small step in cost, and a small price on size that leaves room for other demands."""
        self._calibrate()
        self._size_price, self._floors = 0.0, list[float]()
        largest = max(self._weight) or 1.0
        self._penalty = [1e4 * self.step * (1 + 0.1 * weight / largest) for weight in self._weight]

    def _calibrate(self) -> None:
        problem, partial = self._problem, self._partial
        some = range(0, len(problem.demands), 1 + len(problem.demands) // 12)
        columns = [column for k in some if (column := self._cheapest(k, 0.0))]
        step = fmean([column.size / len(column.route) for column in columns] or [0.0]) or 1.0
        woken = [partial.wake_cost[s] for column in columns for s in column.needs if partial.wake_cost[s]]
        step_cost = fmean([column.cost / len(column.route) for column in columns] or [0.0])
        self.step = (min(median(woken), median(filter(None, partial.wake_cost))) if woken else step_cost) or 1.0
        self._usual_size_price = 0.02 * self.step / step

    def _cheapest(self, k: int, size_price: float, ceiling: float = inf) -> Column | None:
        found = self._problem.pricer.best(k, self._partial.prices(size_price, _PATIENCE), ceiling, self._budget)
        return found[0][1] if found else None

    def start(
        self, columns: Iterable[Column], free: Mapping[int, int] = MappingProxyType({}), thrift: float = 1.0
    ) -> None:
        """Begin with those columns that fit, and place the other demands, as if switches had the values in `free`.

        `thrift` is a factor on the small prices that leave room for other demands.
        """
        partial = self._partial = PartialPlan(self._problem, thrift * _POOL_PRICE * self.step)
        self._size_price = thrift * self._usual_size_price
        self._floors = [d.floor + self._size_price * d.weight * (not d.is_pooled) for d in self._problem.demands]
        for s, units in free.items():
            partial.steer(s, 0.0, units)
        for given in columns:
            if partial.fits(given, at_no_price=bool(free)):
                partial.place(given)
        self._unplaced = set()
        for k in sorted(range(len(self._weight)), key=lambda k: -self._weight[k]):
            if k not in partial.columns:
                self._budget.check()
                if column := self._cheapest(k, self._size_price):
                    partial.place(column)
                else:
                    self._unplaced.add(k)
        for s in free:
            partial.reset_price(s)
        self._incumbent.offer(partial.served())

    @property
    def columns(self) -> list[Column]:
        return list(self._partial.columns.values())

    def repair(self) -> None:
        """Anneal while there is no plan, and that places more demands."""
        for _ in range(9):
            placed = len(self._partial.columns)
            if self._incumbent.columns is None:
                self.run(min(len(self._weight), 1000), heat=2)
            if len(self._partial.columns) <= placed:
                break

    def run(self, moves: int, heat: float = 0.3) -> None:
        """Cool from `heat` times a small step in cost to a twentieth of that. Chains are slow, and get fewer moves."""
        moves = ceil(moves / fmean(demand.legs for demand in self._problem.demands))
        partial, score = self._partial, self._score()
        ruins, rejects = Ruins(partial, self._rng), any(d.rejection is not None for d in self._problem.demands)
        for move in range(moves):
            self._budget.check()
            temperature = heat * self.step * 0.05 ** (move / moves)
            threshold = score - temperature * log(1 - self._rng.random())
            if self._try(ruins.draw(self._unplaced), threshold):
                score = self._score()
                if rejects if self._unplaced else partial.cost < self._incumbent.cost * (1 - 1e-10):
                    self._incumbent.offer(partial.served())

    def _score(self) -> float:
        partial = self._partial
        score = partial.cost + self._size_price * partial.size + partial.crowding
        for r in self._limits:
            score += 1000 * self._size_price * max(0.0, -partial.room[r])
        for k in self._unplaced:
            score += self._penalty[k]
        return score

    def _try(self, ruin: Ruin, threshold: float) -> bool:
        partial, rng, (demands, prices) = self._partial, self._rng, ruin
        unplaced_before = set(self._unplaced)
        self._unplaced.difference_update(demands)
        taken = [partial.remove(k) for k in demands if k in partial.columns]
        for s, price in prices.items():
            partial.steer(s, price)
        noise = rng.choice((0.2, 1.0, 100.0))
        demands.sort(key=lambda k: (k not in unplaced_before, -self._weight[k] * (1 + noise * rng.random())))
        accepted = self._recreate(demands, threshold)
        if not accepted:
            for k in demands:
                if k in partial.columns:
                    partial.remove(k)
            for column in taken:
                partial.place(column)
            self._unplaced = unplaced_before
        for s in prices:
            partial.reset_price(s)
        self._budget.work += effort.move(len(demands))
        return accepted

    def _recreate(self, demands: list[int], threshold: float) -> bool:
        """Place the demands in order. Returns False as soon as the score is sure to end above the threshold."""
        floors = [self._floors[k] for k in demands]
        still_to_pay, score = sum(floors), self._score()
        size_price = self._size_price * (self._rng.choice((1, 10, 100)) if self._limits else 1)
        for k, floor in zip(demands, floors, strict=True):
            still_to_pay -= floor
            ceiling = threshold - score - still_to_pay if size_price == self._size_price else inf
            if column := self._cheapest(k, size_price, ceiling):
                self._partial.place(column)
            else:
                self._unplaced.add(k)
            score = self._score()
            if score + still_to_pay > threshold:
                return False
        return True
