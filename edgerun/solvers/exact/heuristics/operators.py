"""The heuristics as operators, each of which may offer better plans to the incumbent."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from random import Random

import numpy as np

from edgerun.solvers.exact.heuristics.annealing import Annealer
from edgerun.solvers.exact.heuristics.diving import dive, with_rounded_count
from edgerun.solvers.exact.heuristics.neighbourhood import Neighbourhood, demands_around
from edgerun.solvers.exact.heuristics.tabu import tabu_search
from edgerun.solvers.exact.master.column_generation import StoppingRules, relax
from edgerun.solvers.exact.master.lp import Master, Solution
from edgerun.solvers.exact.master.node import Lp, Node
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.costs import Incumbent, levels
from edgerun.solvers.exact.problem.records import Column, Role
from edgerun.solvers.lp.sparse import Vector

NEIGHBOURS = 25
_MOST_DIVE_MOVES = 12
_DIFFERS, _FREED = 0.05, 30
"""So many switches are freed of those that the LP has this far from the best plan."""
_LARGER, _WORK_PER_DEMAND = 1.3, 0.015
"""A neighbourhood that is searched has so many times the demands, and this much work for each."""

Search = Callable[[Master, Incumbent, Node, float, Random], None]
"""It offers the incumbent what a tree from this node finds with so much work."""


class Operators:
    def __init__(self, master: Master, incumbent: Incumbent, rng: Random) -> None:
        self._master, self._incumbent, self._rng = master, incumbent, rng
        self._problem, self._demands = master.problem, len(master.problem.demands)
        self._annealer = Annealer(master.problem, incumbent, master.budget, rng)
        self._powered = self._problem.with_role[Role.HOST] + self._problem.with_role[Role.TRANSIT]
        self._dive_moves = 1
        """The moves of annealing after a dive, for each demand. They double from one dive to the next."""

    def place_greedily(self, start: Sequence[Column]) -> None:
        self._annealer.start(start)

    def begin(self) -> list[Column]:
        """Anneal while that places more demands. Returns the best plan, or else as much of one as was found."""
        for _ in range(9):
            placed = len(self._annealer.columns)
            if self._incumbent.columns is None:
                self._annealer.run(min(self._demands, 1000), heat=2)
            if len(self._annealer.columns) <= placed:
                break
        return self._incumbent.columns or self._annealer.columns

    def improve_first_plan(self) -> None:
        self._annealer.run(min(3 * self._demands, 1000), heat=2)

    def anneal(self) -> None:
        self._annealer.start(self._incumbent.columns or self._annealer.columns)
        self._annealer.run(10 * self._demands, heat=self._rng.choice((1, 4)))

    def dive(self, node: Node, solution: Solution, round_count: bool, brief: bool = False) -> list[Column]:
        """Choose the switches to turn on by a dive, and then fit the demands onto them. Returns what was placed."""
        problem, master = self._problem, self._master
        if round_count:
            node = with_rounded_count(node, solution, problem, self._rng)
        # A dive turns on more than its plan turns out to need, so it may go on past the cutoff.
        end = dive(master, node, solution, 2 * self._incumbent.cutoff - solution.objective, self._rng)
        if end is None:
            return []
        on = {s: round(end.switches[s]) for s in self._powered if end.switches[s] > 0.5}
        columns = [column for column, _ in sorted(end.columns, key=lambda pair: -pair[1])]
        if problem.stacked:
            # Units are filled best with the large ones first.
            main = {column.demand: column for column in reversed(columns)}
            columns = sorted(main.values(), key=problem.on_host, reverse=True) + columns
        self._annealer.start(columns, free=on)
        moves = 1 if brief else self._dive_moves
        self._annealer.run(self._demands * min(moves, 3 + self._demands // 10), heat=0.5)
        master.pool.add(self._annealer.columns)
        cutoff, self._dive_moves = self._incumbent.cutoff, min(_MOST_DIVE_MOVES, max(self._dive_moves, 2 * moves))
        if moves > 1 and cutoff - end.objective > min(0.1 * (cutoff - solution.objective), self._annealer.step / 2):
            self.pack(node, end, 8)
        return self._annealer.columns

    def pack(self, node: Node, solution: Solution, steps_per_demand: int) -> None:
        tabu_search(self._master, node.enumerated, solution, steps_per_demand, self._incumbent, self._rng)

    def cross(self, plans: Iterable[Sequence[Column]], search: Search, work: float) -> None:
        """Search among the switches on which these plans and the best one differ.

        On a large network each dive is good in some regions and poor in others, and this takes the best of each.
        """
        plans = [*plans, self._incumbent.columns or self._annealer.columns]
        values = np.array([levels(self._problem, plan) for plan in plans], float)
        self._search_between(values, [column for plan in plans for column in plan], search, work)

    def follow_lp(self, solution: Solution, search: Search, work: float) -> None:
        """Search among the switches of one region on which the LP and the best plan differ, as RINS does."""
        locality, plan = self._problem.locality, self._incumbent.columns or self._annealer.columns
        values = np.tile(np.array(levels(self._problem, plan), float), (2, 1))
        if differing := {s for s in self._powered if abs(solution.switches[s] - values[0, s]) > _DIFFERS}:
            around = locality.outwards(locality.of_switch[self._rng.choice(sorted(differing))])
            free = list(islice((s for v in around for s in locality.switches[v] if s in differing), _FREED))
            values[1, free] += np.sign(solution.switches[free] - values[0, free])
            self._search_between(values, plan, search, work)

    def _search_between(self, values: Vector, columns: Sequence[Column], search: Search, work: float) -> None:
        root, values = Node(Box.root(self._problem)), values[:, self._powered]
        root.box.lower[self._powered], root.box.upper[self._powered] = values.min(axis=0), values.max(axis=0)
        root.extend(self._master.pool.add(columns))
        search(self._master, self._incumbent, root, work, self._rng)

    def dive_nearby(self, search: Search | None = None) -> None:
        """Dive anew for the demands around one location, with the others held still, or else search for them."""
        plan, rng = self._incumbent.columns, self._rng
        if not plan:
            return self.anneal()
        centre = rng.choice(self._problem.locality.locations(rng.choice(plan)))
        count = rng.uniform(0.6, 1.6) * NEIGHBOURS * (_LARGER if search else 1)
        part = Neighbourhood(self._problem, plan, demands_around(self._problem, plan, centre, round(count)))
        if not part.start:
            return None
        master, best = Master(part.problem, self._master.backend, self._master.budget), Incumbent(part.problem, 0.0)
        best.offer(part.start)
        root = Node(Box.root(part.problem), lp=Lp().extended(master.pool.add(part.start)))
        if search:
            search(master, best, root, _WORK_PER_DEMAND * len(part.start), rng)
        elif (relaxation := relax(master, root, best.cutoff, StoppingRules(tail=0.05))) and root.bound < best.cutoff:
            Operators(master, best, rng).dive(root, relaxation.solution, round_count=bool(rng.randrange(2)))
        self._incumbent.offer(part.completed(best.columns or part.start))
