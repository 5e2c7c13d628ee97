"""Which heuristic runs when."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

import numpy as np

from edgerun.solvers.bounds.master import Master, Solution
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.core.box import Box
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.problem import Column, Role
from edgerun.solvers.heuristics.annealing import Annealer
from edgerun.solvers.heuristics.diving import dive, with_rounded_count
from edgerun.solvers.heuristics.neighbourhood import Neighbourhood, demands_around
from edgerun.solvers.heuristics.tabu import Tabu
from edgerun.solvers.lp.interface import Ids, MipLimits
from edgerun.solvers.search.closing import close
from edgerun.solvers.search.reduction import undominated

_NEIGHBOURS = 25
"""About how many demands are free in a neighbourhood."""
_COLUMNS_PER_DEMAND = 25
_DIVE_MIP = False
_DIVE_STEPS, _FIRST_STEPS, _STEPS, _RESTARTS = 8, 10, 40, 2
_MIP_NODES = 100
_LEAST_SHARE, _SHARE_PER_GAP = 0.15, 6.0
_MOST_BACK_OFF = 8
_PANNEAL = 3
_IDLE = 0.15


@dataclass
class _Turn:
    run: Callable[[Node, Solution], None]
    price: float
    """What a unit of work counts for. The heuristic that has spent least goes next."""
    spent: float = 0.0


class Portfolio:
    def __init__(self, master: Master, incumbent: Incumbent, rng: Random, share: float) -> None:
        self._master, self._incumbent, self._rng, self._share = master, incumbent, rng, share
        self._problem, self._budget, self._demands = master.problem, master.budget, len(master.problem.demands)
        self._annealer = Annealer(master.problem, incumbent, master.budget, rng)
        self._turns = [_Turn(self._dive, 1), _Turn(self._anneal, _PANNEAL)]
        self._idle = 0.0
        self._began, self._spent, self._dives, self._failures = master.budget.work, 0.0, 0, 0

    def begin(self, start: Sequence[Column]) -> list[Column]:
        """Look for a first plan, and return it, or else as much of one as was found."""
        self._annealer.start(start)
        for _ in range(3):
            self._annealer.run(3 * self._demands, heat=2)
            if self._incumbent.columns is not None:
                break
        return self._incumbent.columns or self._annealer.columns

    def at_node(self, node: Node, solution: Solution) -> None:
        """Take a share of the work that grows with the gap that is left, and shrinks with failure."""
        while self._may_run(node):
            self._budget.check()
            self._spent += self.take_turn(node, solution) * min(_MOST_BACK_OFF, 1 + self._failures)

    def _may_run(self, node: Node) -> bool:
        incumbent = self._incumbent
        gap = 1 - max(0.0, node.bound) / incumbent.cost if incumbent.cost else 0.0
        share = min(self._share, _LEAST_SHARE + _SHARE_PER_GAP * gap)
        return node.bound < incumbent.cutoff and self._spent <= share * (self._budget.work - self._began)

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
        problem, master = self._problem, self._master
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
            master.pool.add(self._annealer.columns)
            if _DIVE_MIP:
                box = Box.whole(problem)
                box.lower[chosen] = box.upper[chosen] = end.switches[chosen].round()
                in_lp = [self._master.pool.columns[i] for i in end.lp.columns.tolist()]
                self._mip(box, [*self._annealer.columns, *columns, *in_lp], min(cutoff - end.objective, step) / 4)
            else:
                self._pack(node.listed, end, _DIVE_STEPS * self._demands)

    def before_closing(self, node: Node, solution: Solution) -> None:
        """Look for the node's best plan, since the MIP solver is slow to find a tight one and quick to prove it."""
        if node.effort or self._idle <= _IDLE * (self._budget.work - self._began):
            before, cost = self._budget.work, self._incumbent.cost
            for _ in range(_RESTARTS ** min(node.effort, 4)):
                if node.bound < self._incumbent.cutoff:
                    self._pack(node.listed, solution, (_STEPS if node.effort else _FIRST_STEPS) * self._demands)
            self._idle += (self._budget.work - before) * (self._incumbent.cost == cost) * (not node.effort)

    def _pack(self, listed: Ids | None, solution: Solution, steps: int) -> None:
        """Tabu search on the LP's hosts, among each demand's columns of least reduced cost."""
        problem, master, pool, on = self._problem, self._master, self._master.pool, solution.switches > 0.5
        box, hosts = Box.whole(problem), problem.with_role[Role.HOST]
        box.upper[hosts] = on[hosts]
        ids = np.arange(len(pool.columns)) if listed is None else listed
        served = np.array([demand.rejection is None or not on[demand.rejection] for demand in problem.demands])
        ids = ids[master.allowed(Node(box), ids) & served[pool.demand.values[ids]]]
        demand = pool.demand.values[ids]
        reduced = master.prices(ids, solution) - solution.duals[demand]
        wake = np.append(master.switch_costs * ~on, 0.0)[pool.feature_switch.values]
        order = np.lexsort((reduced + pool.incidence(ids) @ wake, demand))
        rank = np.arange(len(ids)) - np.searchsorted(demand[order], demand[order])
        order = order[rank < _COLUMNS_PER_DEMAND]
        if len(order) > len(np.unique(demand)) == served.sum():
            columns, value = [pool.columns[i] for i in ids[order].tolist()], dict(solution.columns)
            share = np.array([value.get(column, 0.0) for column in columns])
            tabu = Tabu(problem, columns, reduced[order], share, np.flatnonzero(on).tolist())
            tabu.run(steps, self._incumbent, self._budget, self._rng)

    def _mip(self, box: Box, likely: Sequence[Column], gap: float) -> None:
        master, pool = self._master, self._master.pool
        ids = pool.add([*likely, *reversed(pool.columns)])
        ids = ids[master.allowed(Node(box), ids)][: 12 * self._demands]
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
