"""Ruin and recreate under simulated annealing: take out a few related demands, and put them back greedily."""

from collections.abc import Iterable, Mapping
from math import inf, log
from random import Random
from statistics import fmean, median
from types import MappingProxyType

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.ledger import Ledger
from edgerun.solvers.core.problem import Column, Prices, Problem
from edgerun.solvers.heuristics.ruins import Ruin, Ruins


class Annealer:
    def __init__(self, problem: Problem, incumbent: Incumbent, budget: Budget, rng: Random) -> None:
        self._problem, self._incumbent, self._budget, self._rng = problem, incumbent, budget, rng
        self._weight = [demand.weight for demand in problem.demands]
        self._limits = [
            r for r, limit in enumerate(problem.resources) if not limit.takes_tolls and limit.capacity < inf
        ]
        """Resources that no search for a column looks at, so that they can be overrun."""
        self._ledger = Ledger(problem)
        self._unplaced: set[int] = set()
        self.step, self._thrift = 0.0, 0.0
        """The size of a small step in cost, and a token price on size, which leaves room for others."""
        self._calibrate()
        largest = max(self._weight) or 1.0
        self._penalty = [1e4 * self.step * (1 + 0.1 * weight / largest) for weight in self._weight]

    def _calibrate(self) -> None:
        """Take the scales from what a few demands would choose on their own."""
        problem, ledger = self._problem, self._ledger
        some = range(0, len(problem.demands), 1 + len(problem.demands) // 12)
        columns = [column for k in some if (column := self._cheapest(k, 0.0))]
        step = fmean([column.size / len(column.route) for column in columns] or [0.0]) or 1.0
        woken = [ledger.wake_cost[s] for column in columns for s in column.needs if ledger.wake_cost[s]]
        own = fmean([column.cost / len(column.route) for column in columns] or [0.0])
        self.step = (min(median(woken), median(filter(None, ledger.wake_cost))) if woken else own) or 1.0
        self._thrift = 0.02 * self.step / step

    def _cheapest(self, k: int, thrift: float, ceiling: float = inf) -> Column | None:
        prices = Prices(self._ledger.switch_price, self._ledger.room, tolls=self._ledger.tolls, thrift=thrift)
        found = self._problem.pricer.best(k, prices, ceiling, self._budget)
        return found[0][1] if found else None

    def start(self, columns: Iterable[Column], free: Mapping[int, int] = MappingProxyType({})) -> None:
        """Begin with those columns that fit, and place the other demands, as if switches had the values in `free`."""
        ledger = self._ledger = Ledger(self._problem)
        for s, units in free.items():
            ledger.steer(s, 0.0, units)
        for given in columns:
            if ledger.fits(given) and not (free and ledger.takes_paid_unit(given)):
                ledger.place(given)
        self._unplaced = set()
        for k in sorted(range(len(self._weight)), key=lambda k: -self._weight[k]):
            if k not in ledger.columns:
                self._budget.check()
                if column := self._cheapest(k, self._thrift):
                    ledger.place(column)
                else:
                    self._unplaced.add(k)
        for s in free:
            ledger.reset_price(s)
        self._incumbent.offer(ledger.served())

    @property
    def columns(self) -> list[Column]:
        return list(self._ledger.columns.values())

    def run(self, moves: int, heat: float = 0.3) -> None:
        """Cool from `heat` times a small step in cost to a twentieth of that."""
        ledger, score = self._ledger, self._score()
        ruins, rejects = Ruins(ledger, self._rng), any(d.rejection is not None for d in self._problem.demands)
        for move in range(moves):
            self._budget.check()
            temperature = heat * self.step * 0.05 ** (move / moves)
            threshold = score - temperature * log(1 - self._rng.random())
            if self._try(ruins.draw(self._unplaced), threshold):
                score = self._score()
                if rejects if self._unplaced else ledger.cost < self._incumbent.cost * (1 - 1e-10):
                    self._incumbent.offer(ledger.served())

    def _score(self) -> float:
        ledger = self._ledger
        score = ledger.cost + self._thrift * ledger.size
        for r in self._limits:
            score += 1000 * self._thrift * max(0.0, -ledger.room[r])
        for k in self._unplaced:
            score += self._penalty[k]
        return score

    def _try(self, ruin: Ruin, threshold: float) -> bool:
        ledger, rng, (demands, prices) = self._ledger, self._rng, ruin
        unplaced_before = set(self._unplaced)
        self._unplaced.difference_update(demands)
        taken = [ledger.remove(k) for k in demands if k in ledger.columns]
        for s, price in prices.items():
            ledger.steer(s, price)
        noise = rng.choice((0.2, 1.0, 100.0))
        demands.sort(key=lambda k: (k not in unplaced_before, -self._weight[k] * (1 + noise * rng.random())))
        accepted = self._recreate(demands, threshold)
        if not accepted:
            for k in demands:
                if k in ledger.columns:
                    ledger.remove(k)
            for column in taken:
                ledger.place(column)
            self._unplaced = unplaced_before
        for s in prices:
            ledger.reset_price(s)
        self._budget.work += effort.move(len(demands))
        return accepted

    def _recreate(self, demands: list[int], threshold: float) -> bool:
        """Place them in order. False as soon as the score is sure to end above the threshold."""
        floors = [self._problem.demands[k].floor + self._thrift * self._weight[k] for k in demands]
        still_to_pay, score = sum(floors), self._score()
        thrift = self._thrift * (self._rng.choice((1, 10, 100)) if self._limits else 1)
        for k, floor in zip(demands, floors, strict=True):
            still_to_pay -= floor
            if column := self._cheapest(k, thrift, threshold - score - still_to_pay if thrift == self._thrift else inf):
                self._ledger.place(column)
            else:
                self._unplaced.add(k)
            score = self._score()
            if score + still_to_pay > threshold:
                return False
        return True
