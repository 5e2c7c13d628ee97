"""Which fractional value to branch on, by pseudocosts: what earlier branchings on it have added to the bound."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from math import floor

import numpy as np

from edgerun.solvers.exact.master.lp import INTEGRALITY, Master, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.box import Counts
from edgerun.solvers.exact.problem.records import Problem, Role
from edgerun.solvers.exact.search.branching import at_host, fractional, on_switch
from edgerun.solvers.lp.sparse import Vector

_PRIOR_WEIGHT = 0.3
"""How many observations the first guess counts for."""
_RELIABLE, _ITERATIONS = 2, 40
"""After so many observations each way a switch is no longer tried, and a try takes so many simplex steps."""


Observer = Callable[[float], None]
"""It is told the LP value of a new child, from which the pseudocosts learn what the branching gained."""
Children = tuple[list[Node], list[Observer]]


class SwitchPseudocosts:
    """Pseudocost branching on switches: first the counts, then the hosts, and then the others."""

    def __init__(self, master: Master) -> None:
        self._master, self._counts = master, Counts(problem := master.problem)
        self._problem, self._roles, switches = problem, problem.with_role, problem.switches
        costs = np.array([max((switches[m].cost for m in s.members), default=s.cost) for s in switches], float)
        self._guess = costs if costs.any() else np.ones(len(costs))
        self._gains, self._seen = np.zeros((2, len(costs))), np.zeros((2, len(costs)))

    def branch(self, node: Node, solution: Solution) -> Children:
        """Branch on a switch that is not a pool's."""
        among = (
            fractional(node, solution, self._roles[Role.COUNT])[:1]
            or fractional(node, solution, self._roles[Role.HOST])
            or fractional(node, solution, range(self._problem.first_pool_switch))
        )
        return self._on(self._ranked(among, solution)[0], node, solution) if among else ([], [])

    def branch_strongly(self, node: Node, solution: Solution, cutoff: float, candidates: int) -> Children:
        """Reliability branching: a candidate with few observations is first tried by a few dual simplex steps."""
        if not (among := fractional(node, solution, range(self._problem.first_pool_switch))):
            return [], []
        ranked = dict.fromkeys([*fractional(node, solution, self._roles[Role.COUNT]), *self._ranked(among, solution)])
        best = max(list(ranked)[:candidates], key=lambda s: self._score(node, solution, s, cutoff))
        return self._on(best, node, solution)

    def _score(self, node: Node, solution: Solution, s: int, cutoff: float) -> float:
        value, gains = float(solution.switches[s]), self._expected([s], solution.switches)[:, 0]
        if self._seen[:, s].min() < _RELIABLE:
            for up, child in enumerate(on_switch(node, s, value)):
                box = self._counts.propagate(child.box)
                found = min(cutoff, self._master.estimate(solution, box, _ITERATIONS)) if box else cutoff
                self._learn(s, up, value, solution.objective, found)
                gains[up] = max(0.0, found - solution.objective)
        return float((gains + 1e-5 * abs(solution.objective)).prod())

    def _ranked(self, among: Sequence[int], solution: Solution) -> list[int]:
        gains = self._expected(among, solution.switches)
        return [among[i] for i in np.argsort(-(gains + 1e-3 * gains.max()).prod(axis=0), kind="stable")]

    def _on(self, s: int, node: Node, solution: Solution) -> Children:
        value = float(solution.switches[s])
        return on_switch(node, s, value), [partial(self._learn, s, up, value, solution.objective) for up in (0, 1)]

    def _learn(self, s: int, up: int, value: float, before: float, after: float) -> None:
        moved = abs(floor(value) + up - value)
        if moved > 0.01:
            self._gains[up, s] += max(0.0, after - before) / moved
            self._seen[up, s] += 1

    def _expected(self, among: Sequence[int], values: Vector) -> Vector:
        # A switch that was never tried is taken to gain as much for its cost as the others did.
        tried = self._seen @ self._guess
        ratio = np.where(tried > 0, self._gains.sum(axis=1) / np.maximum(tried, 1e-300), 1.0)
        expected = (self._gains + _PRIOR_WEIGHT * ratio[:, None] * self._guess) / (self._seen + _PRIOR_WEIGHT)
        above = values[among] % 1
        gains: Vector = expected[:, among] * [above, 1 - above]
        return gains


Assignment = tuple[int, int]


class HostPseudocosts:
    """Pseudocost branching on whether a demand is at a host."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._weights = problem, [demand.weight for demand in problem.demands]
        self._seen: dict[tuple[Assignment, bool], tuple[float, int]] = {}
        """The sum and the number of the gains from keeping a demand away from a host, or at it."""
        self._gains, self._tried = [0.0, 0.0], [0.0, 0.0]

    def branch(self, node: Node, solution: Solution) -> Children:
        shares: dict[Assignment, float] = defaultdict(float)
        for column, value in solution.columns:
            shares[column.demand, column.stops[0]] += value
        moved = {pair: (share, 1 - share) for pair, share in shares.items() if INTEGRALITY < share < 1 - INTEGRALITY}
        if not moved:
            return [], []
        floor = 1e-12 * abs(solution.objective)

        def promise(pair: Assignment) -> float:
            away, there = (self._expected(pair, at) * moved[pair][at] + floor for at in (False, True))
            return away * there

        best = max(moved, key=promise)
        children = at_host(node, *best, self._problem)
        return children, [partial(self._learn, best, at, moved[best][at], solution.objective) for at in (False, True)]

    def _expected(self, pair: Assignment, at: bool) -> float:
        # One that was never tried is taken to gain as much for its weight as the others did.
        guess = self._weights[pair[0]] * (self._gains[at] / self._tried[at] if self._gains[at] else 1.0)
        gains, seen = self._seen.get((pair, at), (0.0, 0))
        return (gains + _PRIOR_WEIGHT * guess) / (seen + _PRIOR_WEIGHT)

    def _learn(self, pair: Assignment, at: bool, moved: float, before: float, after: float) -> None:
        gain, (gains, seen) = max(0.0, after - before) / max(moved, 0.05), self._seen.get((pair, at), (0.0, 0))
        self._seen[pair, at] = gains + gain, seen + 1
        self._gains[at] += gain
        self._tried[at] += self._weights[pair[0]]
