"""The best plan so far, and the cost below which a better one is worth finding."""

import math
from collections.abc import Callable, Sequence

from edgerun.model.tolerances import OPTIMALITY
from edgerun.solvers.problem import Column, Problem


class Incumbent:
    def __init__(self, problem: Problem, gap: float) -> None:
        self._problem, self.gap = problem, gap
        self.columns: list[Column] | None = None
        self.cost = math.inf
        self.on_change: Callable[[], None] = lambda: None

    def offer(self, columns: Sequence[Column]) -> bool:
        """Keep these columns if they are a plan and a better one."""
        cost = self._problem.cost(columns)
        if not cost < self.cost * (1 - 1e-12):
            return False
        self.columns, self.cost = sorted(columns), cost
        self.on_change()
        return True

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this can be left."""
        if self.columns is None:
            return self._problem.ceiling
        # A little inside the gap, so that rounding cannot put the reported gap outside it.
        within_gap = self.cost * (1 - max(0.99 * self.gap, OPTIMALITY / 4))
        return min(within_gap, self.cost - 0.98 * self._problem.granule)
