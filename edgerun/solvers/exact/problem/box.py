"""A range for each switch, and what the counts among them imply."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers.exact.problem.records import Pool, Problem, Role


@dataclass(frozen=True, eq=False)
class Box:
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]

    @classmethod
    def root(cls, problem: Problem) -> "Box":
        switches = problem.switches
        return cls(np.array([s.least for s in switches], float), np.array([s.most for s in switches], float))

    def narrowed(self, switch: int, lower: float, upper: float) -> "Box":
        box = Box(self.lower.copy(), self.upper.copy())
        box.lower[switch], box.upper[switch] = lower, upper
        return box

    def is_fixed(self, switch: int) -> bool:
        return bool(self.lower[switch] == self.upper[switch])

    def cpu_range(self, pool: Pool) -> tuple[float, float]:
        """Return the least and the most CPU that the pool can have in one unit."""
        low = float(self.lower[pool.size]) * pool.step if self.upper[pool.on] <= 1 else 0.0
        return low, min(pool.most_cpu, float(self.upper[pool.size]) * pool.step)

    @property
    def freedom(self) -> float:
        return float((self.upper - self.lower).sum())


class Counts:
    """Each count as the sum of its parts: the largest counts within it, and the members that those leave."""

    def __init__(self, problem: Problem) -> None:
        self.parts: dict[int, NDArray[np.int64]] = {}
        covered_by: dict[int, int] = {}
        for count in sorted(problem.with_role[Role.COUNT], key=lambda s: len(problem.switches[s].members)):
            members = problem.switches[count].members
            self.parts[count] = np.array(sorted({covered_by.get(member, member) for member in members}))
            covered_by |= dict.fromkeys(members, count)

    def propagate(self, box: Box) -> Box | None:
        """Narrow the box by all that the counts imply. Returns None if they cannot be met."""
        lower, upper = box.lower.copy(), box.upper.copy()
        # The counts form a forest, so one pass up and one down reach the fixed point.
        for count, parts in self.parts.items():
            lower[count], upper[count] = max(lower[count], lower[parts].sum()), min(upper[count], upper[parts].sum())
        if (lower > upper).any():
            return None
        for count, parts in reversed(self.parts.items()):
            low, high = lower[parts], upper[parts]
            lower[parts] = np.maximum(low, lower[count] - (high.sum() - high))
            upper[parts] = np.minimum(high, upper[count] - (low.sum() - low))
        return Box(lower, upper)
