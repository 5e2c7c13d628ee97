"""Which heuristic runs when."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

from edgerun.solvers.bounds.master import Master, Solution
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.core.box import Box
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.problem import Column, Role
from edgerun.solvers.heuristics.annealing import Annealer
from edgerun.solvers.heuristics.diving import dive, with_rounded_count
from edgerun.solvers.heuristics.neighbourhood import Neighbourhood, demands_around
from edgerun.solvers.lp.interface import MipLimits
from edgerun.solvers.search.closing import close
from edgerun.solvers.search.reduction import undominated

_NEIGHBOURS = 25
"""About how many demands are free in a neighbourhood."""
_COLUMNS_PER_DEMAND = 12
_MIP_NODES = 100
_LEAST_SHARE, _SHARE_PER_GAP = 0.15, 6.0
_MOST_BACK_OFF = 8
_PANNEAL = 3


@dataclass
class _Turn:
    run: Callable[[Node, Solution], None]
    price: float
    """What a unit of work counts for. The heuristic that has spent least goes next."""
    spent: float = 0.0


class Portfolio:
    def __init__(self, master: Master, incumbent: Incumbent, rng: Random) -> None:
        self._master, self._incumbent, self._rng = master, incumbent, rng
        self._problem, self._budget, self._demands = master.problem, master.budget, len(master.problem.demands)
        self._annealer = Annealer(master.problem, incumbent, master.budget, rng)
        self._turns = [_Turn(self._dive, 1), _Turn(self._anneal, _PANNEAL)]
        self._began, self._spent, self._dives, self._failures = master.budget.work, 0.0, 0, 0

    def begin(self, start: Sequence[Column]) -> list[Column]:
        """Look for a first plan, and return it, or else as much of one as was found."""
        self._annealer.start(start)
        for _ in range(3):
            self._annealer.run(3 * self._demands, heat=2)
            if self._incumbent.columns is not None:
                break
        return self._incumbent.columns or self._annealer.columns

    def at_node(self, node: Node, solution: Solution, most: float) -> None:
        """Take a share of the work that grows with the gap that is left, up to `most`, and shrinks with failure."""
        incumbent, budget = self._incumbent, self._budget
        while node.bound < incumbent.cutoff:
            budget.check()
            gap = 1 - max(0.0, node.bound) / incumbent.cost if incumbent.cost else 0.0
            if self._spent > min(most, _LEAST_SHARE + _SHARE_PER_GAP * gap) * (budget.work - self._began):
                return
            self._spent += self.take_turn(node, solution) * min(_MOST_BACK_OFF, 1 + self._failures)

    def take_turn(self, node: Node, solution: Solution) -> float:
        """Run one heuristic, and return its work."""
        turn = min(self._turns, key=lambda turn: turn.spent)
        before, cost = self._budget.work, self._incumbent.cost
        turn.run(node, solution)
        work, better = self._budget.work - before + 1e-3, self._incumbent.cost < cost * (1 - 1e-4)
        self._failures = 0 if better else self._failures + 1
        turn.spent += work * turn.price * (0.25 if better else 1)
        return work

    def _dive(self, node: Node, solution: Solution) -> None:
        """Choose the switches to turn on by a dive, and then fit the demands onto them."""
        problem = self._problem
        self._dives += 1
        if self._dives > 1 and self._rng.random() < 0.5:
            node = with_rounded_count(node, solution, problem, self._rng)
        end = dive(self._master, node, solution, self._incumbent.cutoff, self._rng)
        if end is None:
            return
        chosen = [*problem.with_role[Role.HOST], *problem.with_role[Role.WAY]]
        columns = [column for column, _ in sorted(end.columns, key=lambda pair: -pair[1])]
        self._annealer.start(columns, free=[s for s in chosen if end.switches[s] > 0.5])
        self._annealer.run(10 * self._demands, heat=0.5)
        cutoff, step = self._incumbent.cutoff, self._annealer.step
        if cutoff - end.objective > min(0.1 * (cutoff - solution.objective), step / 2):
            box = Box.whole(problem)
            box.lower[chosen] = box.upper[chosen] = end.switches[chosen].round()
            in_lp = [self._master.pool.columns[i] for i in end.lp.columns.tolist()]
            self._pack(box, [*self._annealer.columns, *columns, *in_lp], min(cutoff - end.objective, step) / 4)

    def _pack(self, box: Box, likely: Sequence[Column], gap: float) -> None:
        """Let the MIP solver choose among the likely columns and the newest others, with the switches given."""
        master, pool = self._master, self._master.pool
        ids = pool.add([*likely, *reversed(pool.columns)])
        ids = ids[master.allowed(Node(box), ids)][: _COLUMNS_PER_DEMAND * self._demands]
        columns = undominated(self._problem, [pool.columns[i] for i in ids.tolist()], box)
        limits = MipLimits(self._incumbent.cutoff, absolute_gap=gap, nodes=_MIP_NODES, bare=True)
        if plan := close(self._problem, box, columns, (), master.backend, limits).columns:
            self._incumbent.offer(plan)

    def _anneal(self, node: Node, solution: Solution) -> None:
        """Anneal the demands around one spot, or all of them when there are few."""
        plan, rng, heat = self._incumbent.columns, self._rng, self._rng.choice((1, 4))
        if not plan or len(plan) < 1.5 * _NEIGHBOURS:
            self._annealer.start(plan or self._annealer.columns)
            self._annealer.run(10 * self._demands, heat)
            return
        centre = rng.choice(self._problem.atlas.spots(rng.choice(plan)))
        part = Neighbourhood(self._problem, plan, demands_around(self._problem, plan, centre, _NEIGHBOURS))
        best = Incumbent(part.problem, 0.0)
        annealer = Annealer(part.problem, best, self._budget, rng)
        annealer.start(part.start)
        annealer.run(15 * len(part.start), heat)
        if best.columns:
            self._incumbent.offer(part.whole(best.columns))
