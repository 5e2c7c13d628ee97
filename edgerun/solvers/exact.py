"""EMO and RMO: one engine, run on one goal or on a few in turn."""

import math
from collections.abc import Sequence
from dataclasses import replace

from edgerun.model.instance import Instance
from edgerun.model.plan import Placement
from edgerun.model.question import Objective
from edgerun.solvers.budget import Budget
from edgerun.solvers.certificate import FULL, certificate
from edgerun.solvers.fewest_moves import UNPROVED, Attempt, Tie, fewest_moves, left_out, renumbered
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.pricing.network import Limit
from edgerun.solvers.pricing.translation import Goal
from edgerun.solvers.runner import Result, Runner, Start
from edgerun.solvers.search.tuning import HELPED, PAPER, Tuning

_PART_FOR_COUNT = 0.7
"""With `admit`, the share of the time that the count may take, so that some is left for the objective."""
_PART_BEFORE_MOVES = 0.8
"""The same for the objective, when the moves are to be made few afterwards."""


def emo(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """The plan of least power."""
    return solve_exact(instance, settings, budget, "power")


def rmo(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """The plan of least resources."""
    return solve_exact(instance, settings, budget, "resources")


def solve_exact(
    instance: Instance, settings: Settings, budget: Budget, objective: Objective, tuning: Tuning | None = None
) -> Outcome:
    earlier, most_moves = settings.earlier or (), settings.max_moves
    limits = () if most_moves is None else (Limit(0, 1, most_moves),)
    limit = Goal(max_resources=settings.max_resources or math.inf, limits=limits)
    limit = replace(limit, earlier=earlier, following=settings.following)
    tuning = tuning or (PAPER if settings.formulation == "paper" else HELPED if settings.threads > 1 else Tuning())
    tuning = replace(tuning, proves=settings.proof)
    start: Start = settings.start or earlier
    doubts, count, moves_break_ties = [], Result(), bool(earlier) and not settings.moves_count
    with open_backend(settings.backend, budget) as backend:
        run = Runner(instance, settings, budget, backend, tuning)
        if settings.admit:
            with budget.part(_PART_FOR_COUNT):
                count = run.minimise(replace(limit, rejection=1, max_rejected=len(instance.slices)), start, 0.0)
            if count.plan is None:
                return Outcome(objective=objective, infeasible=count.infeasible, backend=settings.backend)
            start, limit = tuple(count.plan), replace(limit, max_rejected=round(count.cost))
            doubts += ["It is not proved that no more slices fit."] * (not count.proved)
        goal = replace(limit, move=settings.move_cost, **{objective: 1.0})  # type: ignore[arg-type]
        with budget.part(_PART_BEFORE_MOVES if moves_break_ties else 1.0):
            enough = math.inf if settings.first_plan else 0.0
            last = result = run.minimise(goal, start, settings.gap, report=True, enough=enough)
            if objective == "resources" and settings.tie_break == "power" and result.plan:
                goal = _frugal(goal, result.cost)
                last = run.minimise(goal, result.plan, settings.gap)
                doubts += ["It is not proved that no tie has less power."] * (last.plan is None or not last.proved)
        plan = next((stage.plan for stage in (last, result, count) if stage.plan is not None), None)
        doubts += [FULL] * (result.full and not result.proved)
        moves_tree = b""
        if moves_break_ties and last.plan:
            plan, proved, moves_tree = _with_fewest_moves(run, goal, last)
            doubts += [UNPROVED] * (not proved)
    rejected = [] if plan is None else left_out(instance, plan)
    plan = renumbered(instance, earlier, plan) if plan and earlier and not settings.following else plan
    proof = certificate(instance, settings.gap, result.tree, moves_tree) if settings.proof else None
    doubt = next(iter(doubts), None)
    return Outcome(plan, objective, result.bound, result.infeasible, rejected, doubt, settings.backend, proof)


def _frugal(goal: Goal, cost: float) -> Goal:
    """The least power among the plans that meet a goal of resources at this cost."""
    if goal.move:
        return replace(goal, power=1, resources=0, move=0, limits=(*goal.limits, Limit(1, goal.move, cost)))
    return replace(goal, power=1, resources=0, max_resources=min(cost, goal.max_resources))


def _with_fewest_moves(run: Runner, goal: Goal, best: Result) -> tuple[Sequence[Placement], bool, bytes]:
    """The plan, whether it is proved, and the tree of the last attempt that was refuted."""
    # A checker sees only the last plan, so a certificate must show that fewer moves cost more than that one.
    tie, tree = Tie.of(best.cost, None if run.settings.proof else best.bound, run.settings.gap), b""

    def attempt(most: int) -> Attempt:
        nonlocal tree
        few = replace(goal, limits=(*goal.limits, Limit(0, 1, most)), ceiling=tie.sought)
        found = run.minimise(few, goal.earlier, 0.0, enough=tie.accepted)
        tree = found.tree if found.infeasible else tree
        return Attempt(found.plan) if found.cost < tie.accepted else Attempt(refuted=found.infeasible)

    return *fewest_moves(run.instance, goal.earlier, best.plan or (), attempt), tree
