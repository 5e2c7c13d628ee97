"""EMO and RMO: one engine, run on one goal or on a few in turn."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

from edgerun.model.instance import Instance
from edgerun.model.plan import Placement
from edgerun.model.question import Objective
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.core.problem import Problem
from edgerun.solvers.engine import Engine
from edgerun.solvers.helpers import Helpers
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.interface import Backend
from edgerun.solvers.pricing.translation import Goal, Translation
from edgerun.solvers.search.tuning import HELPED, PAPER, Tuning

_ANY_PLAN = 0.9
"""A gap so wide that the first plan meets it."""
_PART_FOR_COUNT = 0.7
"""With `admit`, the share of the time that the count may take, so that some is left for the objective."""


def emo(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """The plan of least power."""
    return solve_exact(instance, settings, budget, "power")


def rmo(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """The plan of least resources."""
    return solve_exact(instance, settings, budget, "resources")


@dataclass(frozen=True)
class _Result:
    plan: Sequence[Placement] | None = None
    cost: float = math.inf
    bound: float | None = None
    proved: bool = False
    """That the plan is the best, or without one, that there is none."""

    @property
    def infeasible(self) -> bool:
        return self.proved and self.plan is None


def solve_exact(
    instance: Instance, settings: Settings, budget: Budget, objective: Objective, tuning: Tuning | None = None
) -> Outcome:
    limit = Goal(max_resources=settings.max_resources or math.inf)
    tuning = tuning or (PAPER if settings.formulation == "paper" else HELPED if settings.threads > 1 else Tuning())
    start, unproved, count = settings.start, None, _Result()
    with open_backend(settings.backend, budget) as backend:
        run = _Runner(instance, settings, budget, backend, tuning)
        if settings.admit:
            with budget.part(_PART_FOR_COUNT):
                count = run.minimise(replace(limit, rejection=1, max_rejected=len(instance.slices)), start, 0.0)
            if count.plan is None:
                return Outcome(objective=objective, infeasible=count.infeasible, backend=settings.backend)
            start, limit = tuple(count.plan), replace(limit, max_rejected=round(count.cost))
            unproved = None if count.proved else "It is not proved that no more slices fit."
        goal = replace(limit, power=1) if objective == "power" else replace(limit, resources=1)
        result = run.minimise(goal, start, settings.gap, report=True)
        plan = count.plan if result.plan is None else result.plan
        if objective == "resources" and settings.tie_break == "power" and result.plan:
            ties = replace(limit, power=1, max_resources=min(result.cost, limit.max_resources))
            frugal = run.minimise(ties, result.plan, settings.gap)
            plan = plan if frugal.plan is None else frugal.plan
            proved = frugal.proved and frugal.plan is not None
            unproved = unproved or (None if proved else "It is not proved that no tie has less power.")
    served = {placement.slice for placement in plan or ()}
    rejected = [slice_.id for slice_ in instance.slices if slice_.id not in served and plan is not None]
    return Outcome(plan, objective, result.bound, result.infeasible, rejected, unproved, settings.backend)


@dataclass(frozen=True)
class _Runner:
    instance: Instance
    settings: Settings
    budget: Budget
    backend: Backend
    tuning: Tuning

    def minimise(self, goal: Goal, start: Sequence[Placement], gap: float, report: bool = False) -> _Result:
        def on_change(engine: Engine) -> None:
            if report:
                self.budget.report(*_figures(engine))

        try:
            translation = Translation(self.instance, goal, self.budget)
            engine, helpers = self._engine(translation.problem, gap, on_change)
        except Stopped:
            return _Result()
        with contextlib.suppress(Stopped), helpers.serving(engine.incumbent):
            engine.begin(translation.columns(start))
            stuck = engine.incumbent.columns is None and goal.power and self.tuning.heuristics
            if stuck and self._scout(goal, lambda plan: engine.incumbent.offer(translation.columns(plan))):
                return _Result(proved=True)
            engine.search()
        if engine.infeasible:
            return _Result(proved=True)
        columns, (cost, bound) = engine.incumbent.columns, _figures(engine)
        if columns is None or cost is None:
            return _Result(bound=bound)
        return _Result(translation.placements(columns), cost, bound, engine.proved)

    def _scout(self, goal: Goal, offer: Callable[[Sequence[Placement]], object]) -> bool:
        """Look for any plan, which is far easier with power left out. True if it is proved that there is none."""
        plain = Translation(self.instance, replace(goal, power=0, resources=1), self.budget)
        scout, helpers = self._engine(plain.problem, _ANY_PLAN, lambda engine: None)
        try:
            with helpers.serving(scout.incumbent):
                scout.begin()
                scout.search(any_plan=True)
        finally:
            if scout.incumbent.columns is not None:
                offer(plain.placements(scout.incumbent.columns))
        return scout.infeasible

    def _engine(self, problem: Problem, gap: float, on_change: Callable[[Engine], None]) -> tuple[Engine, Helpers]:
        helpers = Helpers(self.settings.threads - 1, problem, self.settings.backend, gap, self.budget)
        # The search's own seed is fixed, so that a plan depends on the instance alone.
        engine = Engine(problem, self.backend, self.budget, gap, Random(0), self.tuning, on_change, helpers.exchange)
        return engine, helpers


def _figures(engine: Engine) -> tuple[float | None, float | None]:
    """The best plan's objective and the bound, where they are known."""
    cost = engine.incumbent.cost
    known = (engine.bound > -math.inf or not cost) and not engine.infeasible
    return cost if cost < math.inf else None, max(0.0, engine.bound) if known else None
