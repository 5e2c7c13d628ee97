"""Ruin and recreate under simulated annealing: take out a few related flows, and put them back greedily."""

from collections.abc import Iterable
from math import inf, log
from random import Random
from statistics import fmean, median

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.incumbent import Incumbent
from edgerun.solvers.exact.layout import Layout
from edgerun.solvers.labels import outwards
from edgerun.solvers.problem import Column, Problem

Ruin = tuple[list[int], dict[int, float]]
"""The flows to take out, and node prices that hold while they are put back."""


class Annealer:
    def __init__(self, problem: Problem, incumbent: Incumbent, budget: Budget, rng: Random) -> None:
        self._problem, self._incumbent, self._budget, self._rng = problem, incumbent, budget, rng
        demands = problem.demands
        self._size = [demand.cpu(0.0) if demand.hosts else 0.0 for demand in demands]
        self._floor = [
            min(d.hosts.values(), default=0.0) + problem.goal.resources * size
            for d, size in zip(demands, self._size, strict=True)
        ]
        hop = fmean(demand.bandwidth for demand in demands) or 1.0
        idle = [cost for cost in problem.idle if cost]
        self._scale = (median(idle) if idle else 0.0) or problem.goal.resources * hop or fmean(self._floor) or 1.0
        """The size of a small step in cost."""
        self._thrift = 0.02 * self._scale / hop
        """A token price on resources, which keeps paths short and so leaves room for others."""
        self._overrun = 20 * self._scale / hop
        largest = max(self._size) or 1.0
        self._penalty = [problem.ceiling * (1 + 0.1 * size / largest) for size in self._size]
        self._powered = [v for v, cost in enumerate(problem.idle) if cost]
        self._layout = Layout(problem, budget)
        self._unplaced: set[int] = set()

    def start(self, columns: Iterable[Column], node_prices: dict[int, float] | None = None) -> None:
        """Begin with those columns that fit, and place the other flows, large ones first."""
        layout = self._layout = Layout(self._problem, self._budget, columns)
        for v, price in (node_prices or {}).items():
            layout.node_price[v] = min(price, layout.node_price[v])
        self._unplaced = set()
        for k in sorted(range(len(self._size)), key=lambda k: -self._size[k]):
            if k not in layout.columns:
                self._budget.check()
                if column := layout.cheapest(k, self._thrift):
                    layout.place(column)
                else:
                    self._unplaced.add(k)
        for v in node_prices or ():
            layout.reset_price(v)
        self._incumbent.offer(layout.whole_slices())

    @property
    def columns(self) -> list[Column]:
        return list(self._layout.columns.values())

    def run(self, moves: int, heat: float = 0.3) -> None:
        """Cool from `heat` times a small step in cost to a twentieth of that."""
        layout, score = self._layout, self._score()
        for move in range(moves):
            self._budget.check()
            temperature = heat * self._scale * 0.05 ** (move / moves)
            threshold = score - temperature * log(1 - self._rng.random())
            if self._try(self._ruin(), threshold):
                score = self._score()
                complete = not self._unplaced
                if layout.cost < self._incumbent.cost - 1e-7 if complete else self._problem.optional:
                    self._incumbent.offer(layout.whole_slices())

    def _score(self) -> float:
        layout = self._layout
        overrun = max(0.0, layout.resources - self._problem.goal.max_resources)
        unplaced = sum(self._penalty[k] for k in self._unplaced)
        return layout.cost + self._thrift * layout.resources + self._overrun * overrun + unplaced

    def _try(self, ruin: Ruin, threshold: float) -> bool:
        layout, rng, (flows, prices) = self._layout, self._rng, ruin
        unplaced_before = set(self._unplaced)
        self._unplaced.difference_update(flows)
        taken = [layout.remove(k) for k in flows if k in layout.columns]
        for v, price in prices.items():
            layout.node_price[v] = price
        noise = rng.choice((0.2, 1.0, 100.0))
        flows.sort(key=lambda k: -self._size[k] * (1 + noise * rng.random()) - 1e12 * (k in unplaced_before))
        still_to_pay = sum(self._floor[k] + self._thrift * self._size[k] for k in flows)
        thrift = self._thrift * (rng.choice((1, 10, 100)) if self._problem.goal.max_resources < inf else 1)
        placed = []
        for k in flows:
            still_to_pay -= self._floor[k] + self._thrift * self._size[k]
            ceiling = threshold - self._score() - still_to_pay if thrift == self._thrift else inf
            if column := layout.cheapest(k, thrift, ceiling):
                layout.place(column)
                placed.append(k)
            else:
                self._unplaced.add(k)
            if self._score() + still_to_pay > threshold:
                break
        accepted = len(placed) + len(self._unplaced.intersection(flows)) == len(flows) and self._score() <= threshold
        if not accepted:
            for k in placed:
                layout.remove(k)
            for column in taken:
                layout.place(column)
            self._unplaced = unplaced_before
        for v in prices:
            layout.reset_price(v)
        self._budget.work += 4e-5 + 2e-5 * len(flows)
        return accepted

    def _ruin(self) -> Ruin:
        layout, rng, problem = self._layout, self._rng, self._problem
        if self._unplaced and (rng.random() < 0.5 or not layout.columns):
            k = rng.choice(sorted(self._unplaced))
            centre = self._walk(problem.demands[k].source, rng.randint(0, 4))
            return [k, *self._flows_near(centre, rng.randint(1, 8))], {}
        column = layout.columns[rng.choice(list(layout.columns))]
        kind = rng.random() if self._powered else 0.0
        if kind < 0.35:
            return self._flows_near(rng.choice(column.nodes), rng.randint(2, 10)), {}
        prices: dict[int, float] = {}
        flows: list[int] = []
        centre = rng.choice(column.nodes)
        if kind < 0.85:
            on = [v for v in self._powered if layout.users[v]]
            if on:
                # Nodes that cost much and serve few are the likeliest to be worth closing.
                centre = rng.choices(on, [problem.idle[v] / len(layout.users[v]) for v in on])[0]
                flows, prices[centre] = sorted(layout.users[centre]), inf
        if kind > 0.6:
            for _ in range(8):
                other = self._walk(centre, rng.randint(1, 5))
                if problem.idle[other] and not layout.users[other] and other not in prices:
                    prices[other] = 0.0
                    centre = other
                    if problem.cpu[other] or rng.random() < 0.5:
                        break
            if problem.cpu[centre] and not prices.get(centre):
                room = int(problem.cpu[centre] / (self._size[column.flow] or 1.0))
                return list(dict.fromkeys(flows + self._flows_near(centre, min(25, room + 2)))), prices
        return list(dict.fromkeys(flows + self._flows_near(centre, rng.randint(0 if flows else 2, 6)))), prices

    def _walk(self, v: int, steps: int) -> int:
        for _ in range(steps):
            if self._problem.arcs[v]:
                v = self._rng.choice(self._problem.arcs[v])[0]
        return v

    def _flows_near(self, centre: int, count: int) -> list[int]:
        """Some of the flows that pass closest to a node."""
        flows: set[int] = set()
        for v in outwards(self._problem.arcs, centre):
            if len(flows) >= 1.5 * count:
                break
            flows |= self._layout.users[v]
        return self._rng.sample(sorted(flows), min(count, len(flows)))
