"""Which heuristic runs when."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random

from edgerun.solvers.exact.heuristics.operators import NEIGHBOURS, Operators, Search
from edgerun.solvers.exact.heuristics.repacking import repack
from edgerun.solvers.exact.master.lp import Master, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import Column
from edgerun.solvers.exact.tuning import Shares

_MOST_BACK_OFF = 8
"""After failures in a row, work counts up to this many times."""
_LONG_ROOT = 0.3
"""A root that takes more work is interrupted once, to improve the first plan."""
_WIDE = 0.01
"""From this gap on, a problem with many regions gets short searches among its heuristics."""
_RINS_WORK = 1.0
_PARENTS = 3
"""The plans of so many dives are crossed with the best one."""
_MOST_IN_VAIN = 0.3
"""The share of all work that tabu search may spend before MIPs without finding a better plan."""


@dataclass
class _Turn:
    run: Callable[[Node, Solution], None]
    price: float
    """What a unit of work counts for. The heuristic that has spent least goes next."""
    reach: float = 1.0
    """The share of the demands that a run looks at."""
    spent: float = 0.0


class Portfolio:
    def __init__(
        self, master: Master, incumbent: Incumbent, rng: Random, shares: Shares, search: Search | None = None
    ) -> None:
        self._incumbent, self._budget, self._shares = incumbent, master.budget, shares
        self._master, self._repacked = master, math.inf
        self.operators = operators = Operators(master, incumbent, rng)
        reach = NEIGHBOURS / len(master.problem.demands)
        self._search, self._has_regions = search, reach <= 2 / 3
        if not self._has_regions:
            # The problem is one neighbourhood, and the tree soon finds plans by itself.
            self._share_per_gap, other = 2.0, _Turn(lambda *_: operators.anneal(), 4)
        else:
            self._share_per_gap = 15.0
            other = _Turn(self._nearby, min(3, max(0.3, 6 * reach)), reach)
        self._rng = rng
        self._parents = deque[list[Column]](maxlen=_PARENTS)
        self._turns = [_Turn(self._dive, 1), other]
        self._root: tuple[Node, Solution] | None = None
        self._began, self._spent, self._in_vain = master.budget.work, shares.head_start, 0.0
        self._dives, self._failures, self._has_interrupted = 0, 0.0, False

    def while_pricing(self) -> None:
        if self._root is None and not self._has_interrupted and self._budget.work - self._began > _LONG_ROOT:
            self._has_interrupted = True
            self.operators.improve_first_plan()

    def at_node(self, node: Node, solution: Solution) -> None:
        """Take a share of the work that grows with the gap that is left, and shrinks with failure."""
        incumbent, budget, (least, most, backs_off, _) = self._incumbent, self._budget, self._shares
        self._root = self._root or (replace(node), solution)
        while node.bound < incumbent.cutoff:
            budget.check()
            if self._repack():
                continue
            gap = 1 - max(0.0, node.bound) / incumbent.cost if incumbent.cost else 0.0
            if self._spent > min(most, least + self._share_per_gap * gap) * (budget.work - self._began):
                return
            reach, work, better = self._take_turn(node, solution)
            self._failures = 0.0 if better or not backs_off else self._failures + reach / 2
            self._spent += work * min(_MOST_BACK_OFF, 1 + self._failures)

    def alone(self, root: Node, solution: Solution, patience: int, enough: float) -> None:
        """Take all the work, until so many turns in a row have failed or a plan costs less than `enough`.

        A turn that looks at a part of the demands counts as that part.
        """
        incumbent, failures = self._incumbent, 0.0
        self._root = replace(root), solution
        while failures < patience and root.bound < incumbent.cutoff and not incumbent.cost < enough:
            self._budget.check()
            if not self._repack():
                reach, _, better = self._take_turn(root, solution)
                failures = 0.0 if better else failures + min(1.0, reach)

    def _repack(self) -> bool:
        """Repack the best plan's stacks. Returns False if that was tried on this plan already."""
        if not self._incumbent.cost < self._repacked:
            return False
        repack(self._master, self._incumbent)
        self._repacked = self._incumbent.cost
        return True

    def _take_turn(self, node: Node, solution: Solution) -> tuple[float, float, bool]:
        """Run the heuristic that is next. Returns its reach, its work, and whether it found a better plan."""
        budget, incumbent = self._budget, self._incumbent
        turn, before, cost = min(self._turns, key=lambda turn: turn.spent), budget.work, incumbent.cost
        turn.run(node, solution)
        work, better = budget.work - before + 1e-3, incumbent.cost < cost * (1 - 1e-4)
        turn.spent += work * turn.price * (0.25 if better else 1)
        return turn.reach, work, better

    def before_mip(self, node: Node, solution: Solution) -> None:
        """Look for the node's best plan, since the MIP solver is slow to find a tight one and quick to prove it."""
        budget, incumbent, cost = self._budget, self._incumbent, self._incumbent.cost
        share = _MOST_IN_VAIN * (1 if incumbent.columns else 2)
        for _ in range(2 + 3 * node.failed_mips):
            if incumbent.cost == cost and self._in_vain <= share * (budget.work - self._began):
                before = budget.work
                self.operators.pack(node, solution, 20 if node.failed_mips else 10)
                self._in_vain = self._in_vain + budget.work - before if incumbent.cost == cost else 0.0

    def _is_far(self, node: Node) -> bool:
        """Say whether the gap is so wide, on a problem of many regions, that better plans are worth short searches."""
        return self._has_regions and self._search is not None and node.bound < (1 - _WIDE) * self._incumbent.cutoff

    def _dive(self, node: Node, solution: Solution) -> None:
        before, crosses = self._budget.work, self._dives > 0 and self._is_far(node)
        for _ in range(_PARENTS - 1 if crosses else 1):
            self._dives += 1
            # Nodes of least bound are often those that hold no good plan, so most dives start at the root.
            start = self._root if self._root and self._dives % 3 and node.enumerated is None else (node, solution)
            if plan := self.operators.dive(*start, round_count=self._dives % 2 == 0, brief=crosses):
                self._parents.append(plan)
        if crosses and self._search:
            self.operators.cross(self._parents, self._search, self._budget.work - before)

    def _nearby(self, node: Node, solution: Solution) -> None:
        search = self._search if self._is_far(node) else None
        if search and self._rng.random() < 0.5:
            self.operators.follow_lp(solution, search, _RINS_WORK)
        else:
            self.operators.dive_nearby(search)
