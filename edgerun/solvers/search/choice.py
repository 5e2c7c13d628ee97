"""Which switch to branch on: by how much each has lifted the bound so far, and by trying those not yet known."""

from collections.abc import Sequence
from math import floor
from typing import NamedTuple

import numpy as np

from edgerun.solvers.bounds.master import Master, Solution
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.core.box import Counts
from edgerun.solvers.core.problem import Role
from edgerun.solvers.lp.interface import Vector
from edgerun.solvers.search.branching import fractional, on_switch

_PRIOR_WEIGHT = 0.3
"""How many observations the first guess counts for."""
_RELIABLE = 2
"""After so many observations each way, a switch is no longer tried."""
_CANDIDATES, _ITERATIONS = 12, 40


class Branch(NamedTuple):
    """How a node came from its parent."""

    switch: int
    up: bool
    value: float
    objective: float


class Chooser:
    def __init__(self, master: Master, counts: Counts) -> None:
        self._master, self._counts, self._roles = master, counts, master.problem.with_role
        switches = master.problem.switches
        costs = np.array([max((switches[m].cost for m in s.members), default=s.cost) for s in switches], float)
        self._guess = costs if costs.any() else np.ones(len(costs))
        self._gains, self._seen = np.zeros((2, len(costs))), np.zeros((2, len(costs)))

    def learn(self, branch: Branch, objective: float) -> None:
        moved = abs(floor(branch.value) + branch.up - branch.value)
        if moved > 0.01:
            self._gains[int(branch.up), branch.switch] += max(0.0, objective - branch.objective) / moved
            self._seen[int(branch.up), branch.switch] += 1

    def choose(self, node: Node, solution: Solution, cutoff: float) -> int | None:
        """A fractional switch, if there is one. A node with its columns listed is cheap, so there none is tried."""
        among = fractional(node, solution, range(len(self._guess)))
        if not among:
            return None
        counts = fractional(node, solution, self._roles[Role.COUNT])
        if node.listed is None:
            ranked = dict.fromkeys([*counts, *self._ranked(among, solution.switches)])
            return max(list(ranked)[:_CANDIDATES], key=lambda s: self._score(node, solution, s, cutoff))
        if counts:
            return counts[0]
        return self._ranked(fractional(node, solution, self._roles[Role.HOST]) or among, solution.switches)[0]

    def _score(self, node: Node, solution: Solution, s: int, cutoff: float) -> float:
        value, gains = float(solution.switches[s]), self._expected([s], solution.switches)[:, 0]
        if self._seen[:, s].min() < _RELIABLE:
            for up, child in enumerate(on_switch(node, s, value)):
                box = self._counts.propagate(child.box)
                found = min(cutoff, self._master.estimate(solution, box, _ITERATIONS)) if box else cutoff
                self.learn(Branch(s, bool(up), value, solution.objective), found)
                gains[up] = max(0.0, found - solution.objective)
        return float((gains + 1e-5 * abs(solution.objective)).prod())

    def _ranked(self, among: Sequence[int], values: Vector) -> list[int]:
        """First the switch whose two children promise the largest product of gains."""
        gains = self._expected(among, values)
        return [among[i] for i in np.argsort(-(gains + 1e-3 * gains.max()).prod(axis=0), kind="stable")]

    def _expected(self, among: Sequence[int], values: Vector) -> Vector:
        # A switch that was never tried is taken to gain as much for its cost as the others did.
        tried = self._seen @ self._guess
        ratio = np.where(tried > 0, self._gains.sum(axis=1) / np.maximum(tried, 1e-300), 1.0)
        expected = (self._gains + _PRIOR_WEIGHT * ratio[:, None] * self._guess) / (self._seen + _PRIOR_WEIGHT)
        above = values[among] % 1
        gains: Vector = expected[:, among] * [above, 1 - above]
        return gains
