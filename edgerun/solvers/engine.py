"""One minimisation: the tree, with heuristics between its nodes."""

import math
from collections.abc import Callable, Iterator, Sequence
from random import Random

from edgerun.errors import SolverError
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.budget import Budget
from edgerun.solvers.core.box import Box
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.problem import Column, Problem
from edgerun.solvers.heuristics.portfolio import Portfolio
from edgerun.solvers.lp.interface import Backend
from edgerun.solvers.search.proving import ProvingTree
from edgerun.solvers.search.record import Step
from edgerun.solvers.search.tree import Tree
from edgerun.solvers.search.tuning import Tuning

Exchange = Callable[[list[Column] | None], list[list[Column]]]
"""Called often with the best plan. It returns plans from elsewhere."""

_NOISE = 1e-9
"""The share by which a true bound can pass the cost of a plan, since both are sums in floating point."""


class Engine:
    """`incumbent` and `bound` are true at every moment, so the search can be stopped anywhere."""

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        budget: Budget,
        gap: float,
        rng: Random,
        tuning: Tuning,
        on_change: Callable[["Engine"], None] = lambda engine: None,
        exchange: Exchange = lambda best: [],
    ) -> None:
        self.problem, self._on_change, self._exchange = problem, on_change, exchange
        self.incumbent = Incumbent(problem, gap, self._changed)
        self.bound = -math.inf
        """The best that has been proved."""
        self._master = tuning.master(problem, backend, budget)
        self._heuristics = (
            Portfolio(self._master, self.incumbent, rng, tuning.heuristics) if tuning.heuristics else None
        )
        self._root = Node(Box.whole(problem))
        kind = ProvingTree if tuning.proves else Tree
        self._tree = kind(self._master, self.incumbent, tuning, self._changed, self._heuristics)
        self._tree.add(self._root)

    @property
    def infeasible(self) -> bool:
        return self.bound >= self.problem.ceiling

    @property
    def proved(self) -> bool:
        return max(0.0, self.bound) >= self.incumbent.cutoff

    @property
    def full(self) -> bool:
        """Whether a certificate has no room for more."""
        return isinstance(self._tree, ProvingTree) and self._tree.full

    def steps(self) -> Iterator[Step] | None:
        """The proof of the bound, if the tuning asks for one."""
        return self._tree.steps(min(self.bound, self.problem.ceiling)) if isinstance(self._tree, ProvingTree) else None

    def _changed(self) -> None:
        self.bound = max(self.bound, self._tree.bound)
        if self.bound > self.incumbent.cost * (1 + _NOISE):
            raise SolverError(
                f"a plan of {self.incumbent.cost:.12g} exists below the proved bound {self.bound:.12g}, so the proof "
                "is false. This is a fault in edgerun or its back end: please report it, and try the other --backend"
            )
        self._on_change(self)
        for columns in self._exchange(self.incumbent.columns):
            self.incumbent.offer(columns)

    def begin(self, start: Sequence[Column] = ()) -> None:
        """Look for a first plan, from those of `start` that fit."""
        if start:
            self.incumbent.offer(start)
        if self._heuristics:
            self._root.lp = self._root.lp.extended(self._master.pool.add(self._heuristics.moves.begin(start)))

    def search(self, enough: float = 0.0) -> None:
        """Search until the gap is closed, or there is a plan below `enough`. May raise `Stopped`."""
        self._changed()
        while not self.incumbent.cost < enough and not self.proved and self._tree.step():
            pass
