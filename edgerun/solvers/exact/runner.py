"""One goal on one instance, from placements to placements."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

from edgerun.model.instance import Instance
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import KeptFlow
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.exact import certificate
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.problem.records import Problem
from edgerun.solvers.exact.regions.search import search_by_regions
from edgerun.solvers.exact.tuning import Tuning
from edgerun.solvers.interface import Settings
from edgerun.solvers.lp.interface import Backend

Start = Sequence[Placement | KeptFlow]
_ANY_PLAN = 0.9


@dataclass(frozen=True)
class Result:
    plan: Sequence[Placement] | None = None
    cost: float = math.inf
    bound: float | None = None
    proved: bool = False
    """Whether the plan is proved best or, without a plan, there is none below the goal's ceiling."""
    tree: bytes = b""
    """The part of a certificate that shows the bound, or that there is no plan."""
    full: bool = False
    """Whether the certificate had no room for more."""

    @property
    def infeasible(self) -> bool:
        return self.proved and self.plan is None


@dataclass(frozen=True)
class Runner:
    instance: Instance
    settings: Settings
    budget: Budget
    backend: Backend
    tuning: Tuning
    seed: int = 0
    """The exact solvers leave it at 0, so that their plan depends on the instance alone."""
    patience: int | None = None
    """If given, there is no tree: the heuristics run until so many turns in a row have failed."""

    def minimise(self, goal: Goal, start: Start, gap: float, report: bool = False, enough: float = 0.0) -> Result:
        """Minimise the goal, but stop at a plan that costs less than `enough`."""
        result = Result()
        # A search over stacks can end without a proof, where it can neither pack a stack nor show that it cannot be.
        for stacked in (True, False) if self.tuning.stacks else (False,):
            try:
                translation = Translation(self.instance, goal, self.budget, stacked)
                result = self._search(translation, result.plan or start, gap, report, enough, result)
            except Stopped:
                break
            settled = result.proved or result.cost < enough or (self.patience and result.plan)
            if settled or result.full or not translation.problem.stacked:
                break
        return result

    def _search(
        self, translation: Translation, start: Start, gap: float, report: bool, enough: float, known: Result
    ) -> Result:
        def figures(engine: Engine) -> tuple[float | None, float | None]:
            cost, bound = _figures(engine)
            return cost, max((b for b in (bound, known.bound) if b is not None and not engine.infeasible), default=None)

        def on_change(engine: Engine) -> None:
            if report:
                self.budget.report(*figures(engine))
            if self.settings.first_plan and engine.incumbent.columns is not None:
                raise Stopped

        def offer(plan: Sequence[Placement]) -> None:
            engine.incumbent.offer(translation.columns(plan))

        goal, engine = translation.goal, self._engine(translation.problem, gap, on_change)
        with contextlib.suppress(Stopped):
            engine.begin(translation.columns(start))
            stuck = engine.incumbent.columns is None and not engine.proved and goal.power and goal.ceiling == math.inf
            if stuck and self.tuning.heuristics is not None and (refuted := self._feasibility_search(goal, offer)):
                return refuted
            self._run(engine, enough)
        columns, (cost, bound) = engine.incumbent.columns, figures(engine)
        if engine.infeasible and engine.incumbent.cost >= enough:
            return Result(proved=True, tree=self._tree(translation, engine))
        tree = known.tree if (known.bound or 0.0) > max(0.0, engine.bound) else self._tree(translation, engine)
        if columns is None or cost is None:
            return Result(bound=bound, tree=tree, full=engine.full)
        return Result(translation.placements(columns), cost, bound, engine.proved, tree, engine.full)

    def _run(self, engine: Engine, enough: float) -> None:
        if self.patience:
            engine.search_without_tree(self.patience, enough)
        else:
            search_by_regions(engine, self.tuning, self.settings.backend, self.settings.threads, enough)
            engine.search(enough)

    def _tree(self, translation: Translation, engine: Engine) -> bytes:
        steps = engine.steps()
        return b"" if steps is None else certificate.tree(translation, steps, bool(self.instance.cpu_step))

    def _feasibility_search(self, goal: Goal, offer: Callable[[Sequence[Placement]], object]) -> Result | None:
        """Look for any plan, which is far easier with power left out. There is a result only if there is none."""
        plain = Translation(self.instance, replace(goal, power=0, resources=1, move=0), self.budget)
        engine = self._engine(plain.problem, _ANY_PLAN, lambda engine: None)
        try:
            engine.begin()
            self._run(engine, enough=math.inf)
        finally:
            if engine.incumbent.columns is not None:
                offer(plain.placements(engine.incumbent.columns))
        return Result(proved=True, tree=self._tree(plain, engine)) if engine.infeasible else None

    def _engine(self, problem: Problem, gap: float, on_change: Callable[[Engine], None]) -> Engine:
        return Engine(problem, self.backend, self.budget, gap, Random(self.seed), self.tuning, on_change)


def _figures(engine: Engine) -> tuple[float | None, float | None]:
    cost = engine.incumbent.cost
    known = (engine.bound > -math.inf or not cost) and not engine.infeasible
    return cost if cost < math.inf else None, max(0.0, engine.bound) if known else None
