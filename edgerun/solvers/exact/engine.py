"""One minimisation: the tree, with heuristics between its nodes."""

import math
from collections.abc import Callable, Iterator, Sequence
from random import Random

from edgerun.errors import SolverError
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.heuristics.portfolio import Portfolio
from edgerun.solvers.exact.heuristics.workbench import Workbench
from edgerun.solvers.exact.master.column_generation import Relaxation, relax
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import Column, Problem
from edgerun.solvers.exact.search.enumeration import Enumerator
from edgerun.solvers.exact.search.proving import ProofSearch
from edgerun.solvers.exact.search.record import Recorder, Step
from edgerun.solvers.exact.search.strategies import StepByStep
from edgerun.solvers.exact.search.tree import Tree
from edgerun.solvers.exact.tuning import Tuning
from edgerun.solvers.lp.interface import Backend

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
    ) -> None:
        self.problem, self._on_change = problem, on_change
        self.incumbent = Incumbent(problem, gap, self._changed)
        self.bound = -math.inf
        self._tuning, self._master = tuning, tuning.master(problem, backend, budget)
        master, self._heuristics, self._root = self._master, None, Node(Box.root(problem))
        if tuning.heuristics is not None:
            self._heuristics = Portfolio(Workbench(tuning.heuristics, master, self.incumbent, rng), tuning.effort)
        enumerator = Enumerator(master, self.incumbent, tuning.enumerated, tuning.mip_size)
        strategy = StepByStep(tuning.steps, tuning.stopping, enumerator, self._heuristics)
        self._proof = ProofSearch(strategy, self._root, self._bound_changed) if tuning.proves else None
        self._tree = (
            self._proof.tree if self._proof else Tree(master, self.incumbent, strategy, self._bound_changed, Recorder())
        )
        self._tree.push(self._root)

    @property
    def bench(self) -> Workbench | None:
        return self._heuristics.bench if self._heuristics else None

    @property
    def infeasible(self) -> bool:
        return self.bound >= self.problem.ceiling

    @property
    def proved(self) -> bool:
        return max(0.0, self.bound) >= self.incumbent.cutoff

    @property
    def full(self) -> bool:
        return self._proof is not None and self._proof.record.full

    def steps(self) -> Iterator[Step] | None:
        bound = min(self.bound, self.problem.ceiling)
        return self._proof.record.steps(lambda value: self.problem.rounded_up(value) >= bound) if self._proof else None

    def _changed(self) -> None:
        self.bound = max(self.bound, self._tree.bound)
        if self.bound > self.incumbent.cost * (1 + _NOISE):
            raise SolverError(
                f"a plan of {self.incumbent.cost:.12g} exists below the proved bound {self.bound:.12g}, so the proof "
                "is false. This is a fault in edgerun or its back end: please report it, and try the other --backend"
            )
        self._on_change(self)

    def _bound_changed(self) -> None:
        self._changed()
        if self._heuristics and not self.proved:
            self._heuristics.while_pricing()

    def begin(self, start: Sequence[Column] = ()) -> None:
        if start:
            self.incumbent.offer(start)
        if not (bench := self.bench):
            return
        bench.annealer.start(start)
        # A certificate cannot rest on these.
        for part in () if self._proof else self._tuning.before_tree:
            if not self.proved:
                self.raise_bound(part.run(bench))
        if not self.proved:
            bench.annealer.repair()
            columns = self.incumbent.columns or bench.annealer.columns
            self._root.extend(self._master.store.add(columns), self._master.first_rows(columns))

    def raise_bound(self, bound: float) -> None:
        """Take a bound that is proved outside the tree."""
        self.bound = max(self.bound, self.problem.rounded_up(bound))
        self._changed()

    def relax_root(self) -> Relaxation | None:
        """Solve the root's LP ahead of the tree, which goes on from there."""
        if self.incumbent.columns:
            self._root.extend(self._master.store.add(self.incumbent.columns))
        return relax(self._master, self._root, self.incumbent.cutoff, self._tuning.stopping)

    def improve_first_plan(self) -> None:
        if self._heuristics:
            self._heuristics.on_slow_root()

    def search(self, enough: float = 0.0) -> None:
        """Search until the gap is closed, or there is a plan below `enough`. May raise `Stopped`."""
        self._changed()
        while not self.incumbent.cost < enough and not self.proved and (self._proof or self._tree).step():
            pass

    def work_for(self, work: float) -> bool:
        """Search for about so much work. Returns False if the search has ended. May raise `Stopped`."""
        until, is_open = self._master.budget.work + work, True
        while self._master.budget.work < until and (is_open := not self.proved and self._tree.step()):
            pass
        return is_open

    def search_without_tree(self, patience: int, enough: float = 0.0) -> None:
        """Run the heuristics from the root's LP, until `patience` turns in a row find nothing. May raise `Stopped`."""
        incumbent, root, heuristics = self.incumbent, self._root, self._heuristics
        if not heuristics or incumbent.cost < enough or self.proved:
            return
        self.improve_first_plan()
        if relaxation := self.relax_root():
            incumbent.offer([column for column, value in relaxation.solution.columns if value > 0.5])
            heuristics.alone(root, relaxation.solution, patience, enough)
