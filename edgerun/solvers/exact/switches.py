"""The master's whole-number variables besides paths: nodes on, slices rejected, and counts of either."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edgerun.solvers.lp.interface import Vector
from edgerun.solvers.problem import Problem


@dataclass(frozen=True)
class Box:
    """A lower and an upper bound for each switch."""

    lower: Vector
    upper: Vector

    def narrowed(self, switch: int, lower: float, upper: float) -> "Box":
        box = Box(self.lower.copy(), self.upper.copy())
        box.lower[switch], box.upper[switch] = lower, upper
        return box

    def is_fixed(self, switch: int) -> bool:
        return bool(self.lower[switch] == self.upper[switch])


class Switches:
    def __init__(self, problem: Problem) -> None:
        powered = [v for v, idle in enumerate(problem.idle) if idle]
        hosts = {v for demand in problem.demands for v in demand.hosts}
        self.of_node = {v: j for j, v in enumerate(powered)}
        self.of_slice = {s: len(powered) + j for j, s in enumerate(sorted(problem.optional))}
        self.servers = [self.of_node[v] for v in powered if v in hosts]
        self.routers = [self.of_node[v] for v in powered if v not in hosts]
        costs = [problem.idle[v] for v in powered] + [problem.goal.rejection] * len(self.of_slice)

        kinds: dict[tuple[float, float], list[int]] = defaultdict(list)
        for v in powered:
            if v in hosts:
                kinds[problem.cpu[v], problem.idle[v]].append(self.of_node[v])
        groups = [kinds[kind] for kind in sorted(kinds, reverse=True) if len(kinds[kind]) > 1]
        groups += [self.servers] if len(kinds) > 1 else []
        groups = [list(self.of_slice.values()), *groups] if self.of_slice else groups
        self.counts = {len(costs) + j: np.array(members) for j, members in enumerate(groups)}
        """Each count's switch, in the order to branch on them, and the switches that it sums."""

        upper = np.array([1.0] * len(costs) + [len(members) for members in groups])
        if self.of_slice:
            upper[len(costs)] = min(upper[len(costs)], problem.goal.max_rejected)
        self.costs = np.array(costs + [0.0] * len(groups))
        self.root = Box(np.zeros(len(upper)), upper)

    def propagate(self, box: Box) -> Box | None:
        """The box with all that the counts imply, or None if they cannot be met."""
        lower, upper = box.lower.copy(), box.upper.copy()
        changed = True
        while changed:
            changed = False
            for count, members in self.counts.items():
                least, most = lower[members].sum(), upper[members].sum()
                lower[count], upper[count] = max(lower[count], least), min(upper[count], most)
                if lower[count] > upper[count]:
                    return None
                if least < most and upper[count] == least:
                    upper[members], changed = lower[members], True
                elif least < most and lower[count] == most:
                    lower[members], changed = upper[members], True
        return Box(lower, upper) if self._counts_agree(lower, upper) else None

    def _counts_agree(self, lower: Vector, upper: Vector) -> bool:
        # The count of all servers must be within reach of the counts of their kinds.
        for count, members in self.counts.items():
            loose, least, most = set(members.tolist()), 0.0, 0.0
            for inner, its_members in self.counts.items():
                if inner != count and loose.issuperset(its_members.tolist()):
                    loose.difference_update(its_members.tolist())
                    least, most = least + lower[inner], most + upper[inner]
            rest = list(loose)
            if least + lower[rest].sum() > upper[count] or most + upper[rest].sum() < lower[count]:
                return False
        return True

    def nodes_off(self, box: Box) -> Iterable[int]:
        return [v for v, switch in self.of_node.items() if not box.upper[switch]]
