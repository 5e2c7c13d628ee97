"""One run: a solver's claims, checked by the evaluator and turned into a plan."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace

from edgerun.errors import InputError, SolverError
from edgerun.model.evaluator import Evaluation, Violation, evaluate
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan, Progress, relative_gap
from edgerun.model.tolerances import FEASIBILITY, OPTIMALITY
from edgerun.model.whatif import with_headroom
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.diagnosis import why_infeasible
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.registry import BUILT_IN, find_solver, solver_name

_DIAGNOSIS_S = 0.3
_CLAIM_TOLERANCE = 1e-4
"""Loose enough for figures that were rounded to be read."""


def run(
    instance: Instance,
    solver: str,
    settings: Settings,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Plan:
    name, solve = solver_name(solver), find_solver(solver)
    budget = Budget(settings.time_limit, stop, on_progress)
    try:
        outcome = solve(instance, settings, budget)
    except Stopped:
        outcome = Outcome()
    except (InputError, SolverError):
        raise
    except Exception as error:
        if name in BUILT_IN and not isinstance(error, OSError):
            raise
        raise SolverError(f"the solver '{name}' failed: {type(error).__name__}: {error}") from error
    if not isinstance(outcome, Outcome):
        raise SolverError(f"the solver '{name}' must return an edgerun.Outcome, not {type(outcome).__name__}")

    plan = blank_plan(instance, name, settings).replace(backend=outcome.backend)
    if outcome.flows is not None:
        plan = _with_answer(plan, instance, outcome, settings)
    elif outcome.infeasible:
        reasons = why_infeasible(instance, Budget(max(_DIAGNOSIS_S, budget.left), stop))
        plan = plan.replace(status="infeasible", notes=tuple(reasons))
    else:
        plan = plan.replace(bound=_finite(outcome.bound))
    trace = _trace(budget, plan)
    return plan.replace(runtime_s=budget.elapsed, interrupted=budget.stop.is_set(), trace=trace)


def blank_plan(instance: Instance, solver: str, settings: Settings) -> Plan:
    return Plan(
        instance=instance.name,
        instance_hash=instance.digest(),
        origin=instance.origin,
        slices=len(instance.slices),
        seed=settings.seed,
        solver=solver,
        status="no_plan",
        flows=(),
    )


def _finite(bound: float | None) -> float | None:
    return float(bound) if bound is not None and math.isfinite(bound) else None


def _with_answer(plan: Plan, instance: Instance, outcome: Outcome, settings: Settings) -> Plan:
    result = evaluate(instance, list(outcome.flows or ()), outcome.rejected)
    faults = [violation.message for violation in result.violations if violation.kind != "sla"]
    if outcome.infeasible:
        faults.append("it also claims that there is no plan")
    if outcome.rejected and not settings.admit:
        faults.append("it rejects slices without --admit")
    if result.sla_violations and plan.solver in ("emo", "rmo", "milp"):
        faults.append("it misses an SLA")
    if (result.resources or 0.0) > (settings.max_resources or math.inf) * (1 + FEASIBILITY):
        faults.append("it uses more resources than allowed")
    objective = result.power_w if outcome.objective == "power" else result.resources
    bound = None if result.sla_violations else _finite(outcome.bound)
    if objective is not None and bound is not None:
        if bound > objective * (1 + FEASIBILITY) + 1e-9:
            faults.append(f"its bound {bound:.9g} is above its own objective {objective:.9g}")
        bound = objective if bound >= objective * (1 - OPTIMALITY) else max(0.0, bound)
    if faults:
        raise SolverError(f"the plan of '{plan.solver}' is refused: {'; '.join(faults[:5])}")

    gap = relative_gap(objective, bound)
    proved = gap is not None and gap <= settings.gap and not outcome.unproved
    return plan.replace(
        status="sla_missed" if result.sla_violations else "optimal" if proved else "feasible",
        objective=objective,
        bound=bound,
        gap=gap,
        power_w=result.power_w,
        idle_w=result.idle_w,
        resources=result.resources,
        sla_violations=result.sla_violations,
        notes=(outcome.unproved,) if outcome.unproved else (),
        rejected=tuple(outcome.rejected),
        flows=result.flows,
        nodes=result.nodes,
        links=result.links,
    )


def _trace(budget: Budget, plan: Plan) -> tuple[Progress, ...]:
    """The solver's reports, kept within the checked figures so that last digits cannot run backwards."""
    steps = [(step.time_s, step.objective, step.bound) for step in budget.trace]
    trace: list[Progress] = []
    for time_s, objective, bound in [*steps, (budget.elapsed, plan.objective, plan.bound)]:
        objective = None if objective is None else max(objective, plan.objective or 0.0)
        bound = None if bound is None or plan.bound is None else min(bound, plan.bound)
        step = Progress(time_s=time_s, objective=objective, bound=bound, gap=relative_gap(objective, bound))
        # Of bounds that come in quick succession, the last is enough.
        if len(trace) > 1 and trace[-2].objective == trace[-1].objective and time_s < 1.02 * trace[-2].time_s + 0.05:
            trace.pop()
        trace.append(step)
    return tuple(trace)


def check_plan(instance: Instance, plan: Plan) -> Evaluation:
    """Evaluate a stored plan at the headroom that it was sized for, and check the figures that it states."""
    result = evaluate(with_headroom(instance, plan.headroom), plan.flows, plan.rejected)
    objective = {
        "emo": result.power_w,
        "milp": result.power_w,
        "rmo": result.resources,
        "uepso": result.resources,
    }
    claims = [
        ("power_w", plan.power_w, result.power_w),
        ("resources", plan.resources, result.resources),
        ("objective", plan.objective, objective.get(plan.solver or "")),
    ]
    wrong = [
        Violation("claim", f"the plan states {key} {stated:.8g}, and its flows give {actual:.8g}")
        for key, stated, actual in claims
        if stated is not None
        and actual is not None
        and not math.isclose(stated, actual, rel_tol=_CLAIM_TOLERANCE, abs_tol=1e-9)
    ]
    if plan.bound is not None and plan.objective is not None and plan.bound > plan.objective * (1 + _CLAIM_TOLERANCE):
        wrong.append(Violation("claim", f"the plan states a bound of {plan.bound:.8g}, above its own objective"))
    return replace(result, violations=(*result.violations, *wrong))
