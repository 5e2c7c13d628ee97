"""EMO and RMO: one engine, run on one goal or on a few in turn."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from random import Random

from edgerun.model.instance import Instance
from edgerun.model.plan import Placement
from edgerun.model.tolerances import FIT
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.master import Master
from edgerun.solvers.exact.paper import PAPER_TUNING, PaperMaster
from edgerun.solvers.exact.tree import Tuning
from edgerun.solvers.interface import Objective, Outcome, Settings
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.interface import Backend
from edgerun.solvers.problem import Column, Goal, Problem, build_problem, placements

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
    infeasible: bool = False


def solve_exact(
    instance: Instance, settings: Settings, budget: Budget, objective: Objective, tuning: Tuning | None = None
) -> Outcome:
    limit = Goal(max_resources=settings.max_resources or math.inf)
    start, unproved, count = settings.start, None, _Result()
    with open_backend(settings.backend, budget) as backend:
        run = _Runner(instance, settings, budget, backend, tuning or Tuning())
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
        if objective == "resources" and settings.tie_break == "power" and result.plan is not None:
            ties = replace(limit, power=1, max_resources=result.cost * (1 + FIT) or math.inf)
            frugal = run.minimise(ties, result.plan, settings.gap) if result.cost else _Result(proved=True)
            plan = plan if frugal.plan is None else frugal.plan
            unproved = unproved or (None if frugal.proved else "It is not proved that no tie has less power.")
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
        try:
            problem = build_problem(self.instance, goal, self.budget)
        except Stopped:
            return _Result()
        engine = self._engine(problem, gap)
        if report:
            engine.watch(lambda: self.budget.report(*_figures(engine)))
        with contextlib.suppress(Stopped):
            engine.begin(list(_columns(self.instance, problem, start)))
            if engine.incumbent.columns is None and goal.power and self.settings.formulation == "tight":
                # Whether a plan exists does not depend on power, and is far easier to settle without it.
                scout = self._engine(
                    build_problem(self.instance, replace(goal, power=0, resources=1), self.budget), gap
                )
                scout.incumbent.on_change = lambda: engine.adopt(scout.incumbent.columns or ())
                scout.begin()
                scout.search(good_enough=math.inf)
                if scout.infeasible:
                    return _Result(proved=True, infeasible=True)
            engine.search()
        if engine.infeasible:
            return _Result(proved=True, infeasible=True)
        columns, (cost, bound) = engine.incumbent.columns, _figures(engine)
        if columns is None or cost is None:
            return _Result(bound=bound)
        return _Result(
            placements(self.instance, columns), cost, bound, max(0.0, engine.bound) >= engine.incumbent.cutoff
        )

    def _engine(self, problem: Problem, gap: float) -> Engine:
        paper = self.settings.formulation == "paper"
        tuning, master = (PAPER_TUNING, PaperMaster) if paper else (self.tuning, Master)
        # The search's own seed is fixed, so that a plan depends on the instance alone.
        return Engine(problem, self.backend, self.budget, gap, Random(0), tuning, master)


def _figures(engine: Engine) -> tuple[float | None, float | None]:
    """The best plan's objective and the bound, in the user's units."""
    cost, bound, unit = engine.incumbent.cost, engine.bound, engine.problem.unit
    known = -math.inf < bound < engine.problem.ceiling
    return cost * unit if cost < math.inf else None, max(0.0, bound) * unit if known else None


def _columns(instance: Instance, problem: Problem, start: Sequence[Placement]) -> Iterator[Column]:
    index = {node.id: v for v, node in enumerate(instance.nodes)}
    earlier = defaultdict(list)
    for placement in reversed(start):
        earlier[placement.slice, placement.source].append(placement.path)
    for k, (slice_, flow) in enumerate(instance.flows):
        paths = earlier[slice_.id, flow.source]
        path = [index.get(name, -1) for name in paths.pop()] if paths else []
        if path and (column := problem.column_along(k, path)):
            yield column
