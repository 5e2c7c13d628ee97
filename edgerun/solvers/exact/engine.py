"""One minimisation: the tree, with heuristics between its nodes."""

import math
from collections.abc import Callable, Sequence
from random import Random

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.heuristics import Heuristics
from edgerun.solvers.exact.incumbent import Incumbent
from edgerun.solvers.exact.master import Master
from edgerun.solvers.exact.switches import Switches
from edgerun.solvers.exact.tree import Tree, Tuning
from edgerun.solvers.lp.interface import Backend
from edgerun.solvers.problem import Column, Problem


class Engine:
    """`incumbent` and `bound` are true at every moment, so the search can be stopped anywhere."""

    def __init__(
        self, problem: Problem, backend: Backend, budget: Budget, gap: float, rng: Random,
        tuning: Tuning, master: type[Master] = Master,
    ) -> None:  # fmt: skip
        self.problem, self.incumbent = problem, Incumbent(problem, gap)
        self._master = master(problem, Switches(problem), backend.new_lp())
        self._tree = Tree(self._master, backend, self.incumbent, budget, tuning)
        self._heuristics = Heuristics(self._master, backend, self.incumbent, budget, rng) if tuning.heuristics else None

    @property
    def bound(self) -> float:
        return self._tree.bound

    @property
    def infeasible(self) -> bool:
        return self.incumbent.columns is None and self.bound >= self.problem.ceiling

    def watch(self, on_change: Callable[[], None]) -> None:
        self.incumbent.on_change = self._tree.on_bound = on_change

    def begin(self, start: Sequence[Column] = ()) -> None:
        """Look for a first plan, from those of `start` that fit."""
        if start:
            self.incumbent.offer(start)
        if self._heuristics:
            self._heuristics.begin(start)
            self._tree.on_relaxation = self._heuristics.at_node

    def adopt(self, columns: Sequence[Column]) -> None:
        """Offer a plan that was found for the same instance under another goal."""
        repriced = [column for c in columns if (column := self.problem.column_along(c.flow, c.nodes))]
        if self.incumbent.offer(repriced):
            self._master.add_columns(repriced)

    def search(self, good_enough: float = -math.inf) -> None:
        """Search until the gap is closed or a plan costs less than `good_enough`. May raise `Stopped`."""
        while not self.incumbent.cost < good_enough and self._tree.step():
            pass
