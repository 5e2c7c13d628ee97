"""Which heuristic runs when."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

from edgerun.solvers.bounds.master import Master, Solution
from edgerun.solvers.bounds.node import Lp, Node
from edgerun.solvers.bounds.relaxation import Patience, relax
from edgerun.solvers.core.box import Box
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.problem import Column, Role
from edgerun.solvers.heuristics.annealing import Annealer
from edgerun.solvers.heuristics.diving import dive, with_rounded_count
from edgerun.solvers.heuristics.neighbourhood import Neighbourhood, demands_around
from edgerun.solvers.heuristics.tabu import tabu_search
from edgerun.solvers.search.tuning import Shares

_NEIGHBOURS = 25
"""About how many demands are free in a neighbourhood."""
_MOST_BACK_OFF = 8
"""After failures in a row, work counts up to this many times."""
_MOST_IN_VAIN = 0.3
"""The share of all work that searches before closing may spend without finding a better plan."""


@dataclass
class _Turn:
    run: Callable[[Node, Solution], None]
    price: float
    """What a unit of work counts for. The heuristic that has spent least goes next."""
    reach: float = 1.0
    """The share of the demands that a run looks at."""
    spent: float = 0.0


class Portfolio:
    def __init__(self, master: Master, incumbent: Incumbent, rng: Random, shares: Shares, dives: int = 0) -> None:
        self._master, self._incumbent, self._rng, self._shares = master, incumbent, rng, shares
        self._problem, self._budget, self._demands = master.problem, master.budget, len(master.problem.demands)
        self._annealer = Annealer(master.problem, incumbent, master.budget, rng)
        if self._demands < 1.5 * _NEIGHBOURS:
            # The problem is one neighbourhood, and the tree soon finds plans by itself.
            self._share_per_gap, self._turns = 2.0, [_Turn(self._dive, 1), _Turn(self._anneal, 4)]
        else:
            self._share_per_gap = 10.0
            reach = _NEIGHBOURS / self._demands
            self._turns = [_Turn(self._dive, 1), _Turn(self._dive_nearby, min(3, max(0.3, 6 * reach)), reach)]
        self._root: tuple[Node, Solution] | None = None
        self._began, self._spent, self._in_vain = master.budget.work, 0.0, 0.0
        self._dives, self._failures = dives, 0.0

    def begin(self, start: Sequence[Column]) -> list[Column]:
        """Look for a first plan, and return it, or else as much of one as was found."""
        self._annealer.start(start)
        for _ in range(3):
            self._annealer.run(min(3 * self._demands, 1000), heat=2)
            if self._incumbent.columns is not None:
                break
        return self._incumbent.columns or self._annealer.columns

    def at_node(self, node: Node, solution: Solution) -> None:
        """Take a share of the work that grows with the gap that is left, and shrinks with failure."""
        incumbent, budget, (least, most, backs_off) = self._incumbent, self._budget, self._shares
        self._root = self._root or (replace(node), solution)
        while node.bound < incumbent.cutoff:
            budget.check()
            gap = 1 - max(0.0, node.bound) / incumbent.cost if incumbent.cost else 0.0
            if self._spent > min(most, least + self._share_per_gap * gap) * (budget.work - self._began):
                return
            turn, before, cost = min(self._turns, key=lambda turn: turn.spent), budget.work, incumbent.cost
            turn.run(node, solution)
            work, better = budget.work - before + 1e-3, incumbent.cost < cost * (1 - 1e-4)
            self._failures = 0.0 if better or not backs_off else self._failures + turn.reach / 2
            self._spent += work * min(_MOST_BACK_OFF, 1 + self._failures)
            turn.spent += work * turn.price * (0.25 if better else 1)

    def before_closing(self, node: Node, solution: Solution) -> None:
        """Look for the node's best plan, since the MIP solver is slow to find a tight one and quick to prove it."""
        budget, incumbent, cost = self._budget, self._incumbent, self._incumbent.cost
        share = _MOST_IN_VAIN * (1 if incumbent.columns else 2)
        for _ in range(2 + 3 * node.effort):
            if incumbent.cost == cost and self._in_vain <= share * (budget.work - self._began):
                before = budget.work
                tabu_search(self._master, node.listed, solution, 20 if node.effort else 10, incumbent, self._rng)
                self._in_vain = (self._in_vain + budget.work - before) * (incumbent.cost == cost)

    def _dive(self, node: Node, solution: Solution) -> None:
        """Choose the switches to turn on by a dive, and then fit the demands onto them."""
        problem, master = self._problem, self._master
        self._dives += 1
        if self._dives % 3 and node.listed is None:
            # Nodes of least bound are often those that hold no good plan, so most dives start at the root.
            node, solution = self._root or (node, solution)
        if self._dives % 2 == 0:
            node = with_rounded_count(node, solution, problem, self._rng)
        # A dive turns on more than its plan turns out to need, so it may go on past the cutoff.
        end = dive(master, node, solution, 2 * self._incumbent.cutoff - solution.objective, self._rng)
        if end is None:
            return
        on = [s for role in (Role.HOST, Role.WAY) for s in problem.with_role[role] if end.switches[s] > 0.5]
        self._annealer.start([column for column, _ in sorted(end.columns, key=lambda pair: -pair[1])], free=on)
        self._annealer.run(self._demands * min(12, 3 + self._demands // 10), heat=0.5)
        master.pool.add(self._annealer.columns)
        cutoff = self._incumbent.cutoff
        if cutoff - end.objective > min(0.1 * (cutoff - solution.objective), self._annealer.step / 2):
            tabu_search(master, node.listed, end, 8, self._incumbent, self._rng)

    def _anneal(self, node: Node, solution: Solution) -> None:
        self._annealer.start(self._incumbent.columns or self._annealer.columns)
        self._annealer.run(10 * self._demands, heat=self._rng.choice((1, 4)))

    def _dive_nearby(self, node: Node, solution: Solution) -> None:
        """Dive anew for the demands around one spot, with the others held still."""
        plan, rng = self._incumbent.columns, self._rng
        if not plan:
            return self._anneal(node, solution)
        centre, count = rng.choice(self._problem.atlas.spots(rng.choice(plan))), rng.uniform(0.6, 1.6) * _NEIGHBOURS
        part = Neighbourhood(self._problem, plan, demands_around(self._problem, plan, centre, round(count)))
        master, best = Master(part.problem, self._master.backend, self._budget), Incumbent(part.problem, 0.0)
        best.offer(part.start)
        root = Node(Box.whole(part.problem), lp=Lp().extended(master.pool.add(part.start)))
        relaxation = relax(master, root, best.cutoff, Patience(tail=0.05))
        if relaxation and root.bound < best.cutoff:
            Portfolio(master, best, rng, self._shares, dives=rng.randrange(2))._dive(root, relaxation.solution)
            self._incumbent.offer(part.whole(best.columns or part.start))
