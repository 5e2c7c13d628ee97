"""The best plan so far, and the cost below which a better one is worth finding."""

import math
from collections.abc import Callable, Sequence

from edgerun.model.tolerances import OPTIMALITY
from edgerun.solvers.core.costs import packed, plan_cost
from edgerun.solvers.core.problem import Column, Problem


class Incumbent:
    def __init__(self, problem: Problem, gap: float, on_change: Callable[[], None] = lambda: None) -> None:
        self._problem, self._on_change = problem, on_change
        # A little inside the gap, so that rounding cannot put the reported gap outside it.
        self.gap = max(0.99 * gap, OPTIMALITY / 2)
        self.columns: list[Column] | None = None
        self.cost = math.inf

    def offer(self, columns: Sequence[Column]) -> bool:
        """Keep these columns if they are a plan and a better one."""
        cost = plan_cost(self._problem, columns)
        if not cost < self.cost * (1 - 1e-12):
            return False
        self.columns, self.cost = sorted(packed(self._problem, columns)), cost
        self._on_change()
        return True

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this can be left."""
        if self.columns is None:
            return self._problem.ceiling
        return min(self.cost * (1 - self.gap), self.cost - 0.98 * self._problem.granule, self._problem.ceiling)
