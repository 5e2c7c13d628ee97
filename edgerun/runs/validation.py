"""Claims, checked by the evaluator and turned into a plan."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from edgerun.errors import InputError, SolverError
from edgerun.model.instance import Instance
from edgerun.model.judges.answer import judge
from edgerun.model.judges.evaluator import Evaluation
from edgerun.model.judges.flow_rules import Violation
from edgerun.model.records.plan import Plan, PoolUse, Progress, relative_gap
from edgerun.model.records.question import OBJECTIVES, Question
from edgerun.model.records.tolerances import FEASIBILITY, OPTIMALITY
from edgerun.model.transforms.asking import as_planned, in_order, remarks
from edgerun.model.transforms.periods import period_number
from edgerun.model.transforms.sizing_version import is_outdated, sizing_version
from edgerun.solvers.budget import Budget
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.registry import EXACT, question_for

_ZERO = 1e-9
_CLAIM_TOLERANCE = 1e-4
"""This is loose enough for figures that were rounded to be read."""


def blank_plan(instance: Instance, solver: str, settings: Settings) -> Plan:
    question = question_for(solver, settings)
    return Plan(
        instance=instance.name,
        instance_hash=instance.digest(),
        origin=instance.origin,
        slices=len(instance.slices) or None,
        seed=settings.seed,
        repeat=settings.repeat,
        sizing=sizing_version(instance),
        solver=solver,
        question=question,
        status="no_plan",
        notes=remarks(instance, question),
        flows=(),
    )


def finite(bound: float | None) -> float | None:
    return float(bound) if bound is not None and math.isfinite(bound) else None


def faults(solver: str, question: Question, outcome: Outcome, result: Evaluation, budget: Budget) -> Iterator[str]:
    yield from (violation.message for violation in result.violations if violation.kind != "sla")
    if outcome.infeasible:
        yield "it also claims that there is no plan"
    if result.sla_violations and solver in EXACT:
        yield "it misses an SLA"
    if solver not in OBJECTIVES and question.objective not in (None, outcome.objective):
        yield f"it minimises {outcome.objective}, not {question.objective}"
    # A bound that was reported on the way is a claim too. A plan that misses an SLA refutes none.
    bounds = [bound for bound in (outcome.bound, *(step.bound for step in budget.trace)) if bound is not None]
    objective = None if result.sla_violations else result.value(outcome.objective, question.move_cost)
    if objective is not None and (bound := max(bounds, default=0.0)) > (objective * (1 + FEASIBILITY) or _ZERO):
        yield f"its bound {bound:.9g} is above its own objective {objective:.9g}"


def with_answer(plan: Plan, outcome: Outcome, result: Evaluation, wanted_gap: float) -> Plan:
    objective = result.value(outcome.objective, plan.asked.move_cost)
    bound = None if result.sla_violations else finite(outcome.bound)
    if objective is not None and bound is not None:
        # `faults` has refused any bound that is further above the plan than its last digits.
        bound = objective if bound >= objective * (1 - OPTIMALITY) else max(0.0, bound)
    gap = relative_gap(objective, bound)
    proved = gap is not None and gap <= wanted_gap and not outcome.unproved
    return plan.replace(
        question=plan.asked.model_copy(update={"objective": outcome.objective}),
        status="sla_missed" if result.sla_violations else "optimal" if proved else "feasible",
        objective=objective,
        bound=bound,
        gap=gap,
        power_w=result.power_w,
        idle_w=result.idle_w,
        resources=result.resources,
        sla_violations=result.sla_violations,
        moves=result.moves,
        notes=(outcome.unproved, *plan.notes) if outcome.unproved else plan.notes,
        rejected=tuple(outcome.rejected),
        flows=result.flows,
        pools=result.pools,
        nodes=result.nodes,
        links=result.links,
    )


def timed(plan: Plan, budget: Budget) -> Plan:
    return plan.replace(runtime_s=budget.elapsed, interrupted=budget.stop.is_set(), trace=_trace(budget, plan))


def _trace(budget: Budget, plan: Plan) -> tuple[Progress, ...]:
    """Return the solver's reports, kept within the checked figures so that last digits cannot run backwards."""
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


def restated(instance: Instance, blank: Plan, outcome: Outcome, gap: float) -> Plan | None:
    """Make an answer of flows and a bound from other runs. Returns None if they break a rule."""
    result = judge(as_planned(instance, blank), blank.asked, outcome.flows or (), outcome.rejected)
    if result.violations:
        return None
    objective = result.value(outcome.objective, blank.asked.move_cost) or 0.0
    if (outcome.bound or 0.0) > (objective * (1 + FEASIBILITY) or _ZERO):
        raise SolverError("a plan exists below a bound that was proved. This is a fault in edgerun: please report it")
    return with_answer(blank, outcome, result, gap)


def check_plan(instance: Instance, plan: Plan) -> Evaluation:
    """Evaluate a stored plan against the question that it answers, and check the figures that it states."""
    question = plan.asked
    if question.period is not None:
        # A period that is not there is the caller's mistake, and not the plan's.
        period_number(instance, question.period)
    try:
        asked = as_planned(instance, plan)
    except InputError as error:
        return Evaluation((Violation("pin", str(error)),))
    plan = in_order(asked, plan)
    result = judge(asked, question, plan.flows, plan.rejected)
    claims = [
        ("power_w", plan.power_w, result.power_w),
        ("resources", plan.resources, result.resources),
        ("objective", plan.objective, result.value(plan.minimises, question.move_cost)),
        ("moves", plan.moves, result.moves),
    ]
    wrong = [
        Violation("claim", f"the plan states {key} {stated:.8g}, and its flows give {actual:.8g}")
        for key, stated, actual in claims
        if stated is not None
        and actual is not None
        and not math.isclose(stated, actual, rel_tol=_CLAIM_TOLERANCE, abs_tol=_ZERO)
    ]
    for stated_flow, flow in zip(plan.flows, result.flows, strict=False):
        if stated_flow.workers not in (None, flow.workers):
            found = f"its CPU holds {flow.workers}" if flow.workers is not None else "it has no workers of its own"
            message = f"slice '{flow.slice}' from '{flow.source}': the plan states {stated_flow.workers} workers"
            wrong.append(Violation("claim", f"{message}, and {found}"))
    if plan.pools and result.flows and _pools(plan.pools) != _pools(result.pools):
        wrong.append(Violation("claim", "the plan states other `pools` than its flows give"))
    if plan.bound is not None and plan.objective is not None and plan.bound > plan.objective * (1 + _CLAIM_TOLERANCE):
        wrong.append(Violation("claim", f"the plan states a bound of {plan.bound:.8g}, above its own objective"))
    return replace(result, violations=(*result.violations, *wrong))


def _pools(pools: Sequence[PoolUse]) -> set[object]:
    return {(pool.place, frozenset(pool.members), f"{pool.cpu:.5g}") for pool in pools}


def by_present_sizing(instance: Instance, plan: Plan) -> Plan:
    """Ask for a stored plan to be checked as a new one would be."""
    return plan.replace(sizing=sizing_version(instance))


def outgrown(instance: Instance, plan: Plan) -> list[str]:
    """Say where a plan of an earlier sizing falls short of the present one."""
    if not (plan.found and is_outdated(instance, plan)):
        return []
    violations = check_plan(instance, by_present_sizing(instance, plan)).violations
    return [violation.message for violation in violations if violation.kind in ("sla", "count")]
