"""The further searches of `--threads`. They only offer plans, each of which is checked, so no proof rests on them."""

import contextlib
import threading
from collections.abc import Iterator
from functools import partial
from random import Random

from edgerun.processes import Child, Parent
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import Column, Problem
from edgerun.solvers.exact.tuning import PARALLEL_SEARCH
from edgerun.solvers.interface import BackendName
from edgerun.solvers.lp.backends import open_backend

_WORK_ALONE = 0.3
"""They start after this much work, since a short search is over before they could help."""


class ParallelSearches:
    def __init__(self, count: int, problem: Problem, backend: BackendName, gap: float, budget: Budget) -> None:
        self._budget, self._alone_until = budget, budget.work + _WORK_ALONE
        self._waiting = [partial(_search, problem, backend, gap, seed) for seed in range(1, count + 1)]
        self._running: list[Child] = []
        self._told: list[Column] | None = None

    def exchange(self, best: list[Column] | None) -> list[list[Column]]:
        """Tell them the best plan, and return those that they have found since the last time."""
        while self._waiting and self._budget.work > self._alone_until:
            self._running.append(Child(self._waiting.pop()))
        if best and best is not self._told and self._running:
            self._told = best
            for child in self._running:
                child.send(best)
        return self._found()

    def _found(self) -> list[list[Column]]:
        return [plan for child in self._running for plan in child.received()]

    @contextlib.contextmanager
    def serving(self, incumbent: Incumbent) -> Iterator[None]:
        """End the searches with the block, and offer their last plans."""
        try:
            yield
        finally:
            found = self._found()
            while self._running:
                # On a thread, so that the answer does not have to wait.
                threading.Thread(target=self._running.pop().end, args=(1.0,)).start()
            for columns in found:
                incumbent.offer(columns)


def _search(problem: Problem, backend: BackendName, gap: float, seed: int, parent: Parent) -> None:
    budget, told = Budget(stop=parent.stop), None

    def exchange(best: list[Column] | None) -> list[list[Column]]:
        nonlocal told
        if best and best is not told:
            parent.send(told := best)
        return list(parent.received())

    with contextlib.suppress(Stopped), open_backend(backend, budget) as solver:
        engine = Engine(problem, solver, budget, gap, Random(seed), PARALLEL_SEARCH, exchange=exchange)
        engine.begin()
        engine.search()
