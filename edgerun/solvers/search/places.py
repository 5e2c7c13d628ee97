"""Which demand and place to branch on: by how much each has lifted the bound so far."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from edgerun.solvers.bounds.master import WHOLE, Solution
from edgerun.solvers.core.problem import Problem

_PRIOR_WEIGHT = 0.3
"""How many observations the first guess counts for."""

Choice = tuple[int, int]
"""A demand and a place."""


class PlaceChooser:
    def __init__(self, problem: Problem) -> None:
        self._weights = [demand.weight for demand in problem.demands]
        self._seen: dict[tuple[Choice, bool], tuple[float, int]] = {}
        """The sum and the number of the gains from keeping a demand away from a place, or at it."""
        self._gains, self._tried = [0.0, 0.0], [0.0, 0.0]

    def choose(self, solution: Solution) -> tuple[Choice, list[Callable[[float], None]]] | None:
        """With a lesson for each child. None if every demand is at one place."""
        shares: dict[Choice, float] = defaultdict(float)
        for column, value in solution.columns:
            shares[column.demand, column.place] += value
        moved = {choice: (share, 1 - share) for choice, share in shares.items() if WHOLE < share < 1 - WHOLE}
        if not moved:
            return None
        floor = 1e-12 * abs(solution.objective)

        def promise(choice: Choice) -> float:
            away, there = (self._expected(choice, at) * moved[choice][at] + floor for at in (False, True))
            return away * there

        best = max(moved, key=promise)
        return best, [partial(self._learn, best, at, moved[best][at], solution.objective) for at in (False, True)]

    def _expected(self, choice: Choice, at: bool) -> float:
        # One that was never tried is taken to gain as much for its weight as the others did.
        guess = self._weights[choice[0]] * (self._gains[at] / self._tried[at] if self._gains[at] else 1.0)
        gains, seen = self._seen.get((choice, at), (0.0, 0))
        return (gains + _PRIOR_WEIGHT * guess) / (seen + _PRIOR_WEIGHT)

    def _learn(self, choice: Choice, at: bool, moved: float, before: float, after: float) -> None:
        gain, (gains, seen) = max(0.0, after - before) / max(moved, 0.05), self._seen.get((choice, at), (0.0, 0))
        self._seen[choice, at] = gains + gain, seen + 1
        self._gains[at] += gain
        self._tried[at] += self._weights[choice[0]]
