"""One run: a solver's claims, checked by the evaluator and turned into a plan."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from edgerun.errors import InputError, SolverError, first_few
from edgerun.experiments.proofs import check_provable
from edgerun.model.evaluator import Evaluation, Violation, evaluate
from edgerun.model.instance import Instance
from edgerun.model.plan import Placement, Plan, Progress, relative_gap
from edgerun.model.question import OBJECTIVES, Question
from edgerun.model.schema import format_of
from edgerun.model.tolerances import FEASIBILITY, OPTIMALITY
from edgerun.model.traffic import in_period
from edgerun.model.whatif import as_asked, as_planned, judge, remarks
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.certificate import bare_tree, certificate
from edgerun.solvers.diagnosis import why_infeasible, why_rejected
from edgerun.solvers.guard import OVERDUE, Overdue, grace, guarded
from edgerun.solvers.interface import Outcome, Settings, Solver
from edgerun.solvers.plugins import described
from edgerun.solvers.registry import BUILT_IN, EXACT, find_solver, question_for, solver_name, with_options

_DIAGNOSIS_S = 0.3
_ZERO = 1e-9
_CLAIM_TOLERANCE = 1e-4
"""Loose enough for figures that were rounded to be read."""


def run(
    instance: Instance,
    solver: str | Solver,
    settings: Settings,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    on_plan: Callable[[Plan], None] | None = None,
) -> Plan:
    """The answer to the question in `settings`, as a plan for `instance` as it was given.

    A caller that gives `on_plan` stops a late plug-in itself. It is told the answer so far, from the start on.
    """
    name = solver_name(solver)
    settings = with_options(name, settings)
    if settings.proof:
        check_provable(name, settings)
    plan = blank_plan(instance, name, settings)
    question = plan.asked
    asked, solve = as_asked(instance, question), find_solver(solver)
    budget = Budget(settings.time_limit, stop, on_progress)
    offers = _Offers(asked, plan, budget, settings.gap, on_plan)
    work = partial(solve, asked, settings, budget) if asked.slices else partial(_idle, asked, question, settings)
    try:
        outcome = work() if name in BUILT_IN or on_plan else guarded(work, budget, grace(settings.time_limit))
    except Stopped:
        outcome = Outcome()
    except Overdue:
        outcome, plan = Outcome(), plan.replace(notes=(OVERDUE, *plan.notes))
    except (InputError, SolverError):
        raise
    except (Exception, SystemExit) as error:
        if name in BUILT_IN and not isinstance(error, OSError):
            raise
        raise SolverError(f"the solver '{name}' failed: {described(error)}") from error
    outcome = offers.beside(outcome)

    plan, diagnosis = plan.replace(backend=outcome.backend), Budget(max(_DIAGNOSIS_S, budget.left), stop)
    if outcome.flows is not None:
        plan = _with_answer(plan, outcome, offers.checked(outcome), settings.gap)
        plan = plan.replace(notes=(*why_rejected(asked, plan.rejected, diagnosis), *plan.notes))
    elif outcome.infeasible:
        reasons = why_infeasible(asked, question, diagnosis)
        plan = plan.replace(status="infeasible", notes=(*reasons, *plan.notes))
    else:
        plan = plan.replace(bound=_finite(outcome.bound))
    plan = _timed(plan, budget)
    return plan.certified(outcome.proof or certificate(asked, settings.gap)) if settings.proof else plan


def _timed(plan: Plan, budget: Budget) -> Plan:
    return plan.replace(runtime_s=budget.elapsed, interrupted=budget.stop.is_set(), trace=_trace(budget, plan))


class _Offers:
    """The best of the plans that a solver hands in on its way."""

    def __init__(
        self, asked: Instance, blank: Plan, budget: Budget, gap: float, on_plan: Callable[[Plan], None] | None
    ) -> None:
        self._asked, self._blank, self._budget, self._gap, self._on_plan = asked, blank, budget, gap, on_plan
        self._name = blank.solver or ""
        self._best: tuple[tuple[float, ...], Outcome] | None = None
        budget.on_offer = self._take
        if on_plan:
            on_plan(blank)

    def checked(self, outcome: Outcome) -> Evaluation:
        flows, question = list(outcome.flows or ()), self._blank.asked
        if wrong := [type(flow).__name__ for flow in flows if not isinstance(flow, Placement)]:
            raise SolverError(f"the flows of '{self._name}' must be edgerun.Placement, not {wrong[0]}")
        result = judge(self._asked, question, flows, outcome.rejected)
        if faults := list(_faults(self._name, question, outcome, result, self._budget)):
            raise SolverError(f"the plan of '{self._name}' is refused: {first_few(faults, 5, '; ')}")
        return result

    def _rank(self, outcome: Outcome, result: Evaluation) -> tuple[float, ...]:
        value = result.value(outcome.objective, self._blank.asked.move_cost) or 0.0
        return result.sla_violations or 0, len(outcome.rejected), value

    def _take(self, given: Outcome | Sequence[Placement]) -> None:
        outcome = given if isinstance(given, Outcome) else Outcome(given, self._blank.asked.objective or "power")
        if outcome.flows is None:
            return
        # Copies, since a search goes on changing its lists.
        outcome = replace(outcome, flows=tuple(outcome.flows), rejected=tuple(outcome.rejected))
        rank = self._rank(outcome, result := self.checked(outcome))
        if self._best and self._best[0] <= rank:
            return
        self._best = rank, outcome
        if not result.sla_violations:
            self._budget.report(rank[-1], _finite(outcome.bound))
        if self._on_plan:
            self._on_plan(_timed(_with_answer(self._blank, outcome, result, self._gap), self._budget))

    def beside(self, last: object) -> Outcome:
        """The better of the best offer and what the solver returned, with the claims of the latter."""
        if last is None and self._best:
            return self._best[1]
        if not isinstance(last, Outcome):
            raise SolverError(f"the solver '{self._name}' must return an edgerun.Outcome, not {type(last).__name__}")
        if not self._best or (last.infeasible and self._best[0][0]):
            return last
        rank, best = self._best
        if last.flows is not None and self._rank(last, self.checked(last)) <= rank:
            return last
        same = last.objective == best.objective and (last.flows is None or len(last.rejected) == len(best.rejected))
        bound = last.bound if same and last.bound is not None else best.bound
        return replace(best, bound=bound, infeasible=last.infeasible, unproved=last.unproved or best.unproved)


def restated(instance: Instance, blank: Plan, outcome: Outcome, gap: float) -> Plan | None:
    """Flows and a bound that were found in other runs, as the answer that `blank` lacks. None if they break a rule."""
    result = judge(as_planned(instance, blank), blank.asked, outcome.flows or (), outcome.rejected)
    if result.violations:
        return None
    if (outcome.bound or 0.0) > (
        (result.value(outcome.objective, blank.asked.move_cost) or 0.0) * (1 + FEASIBILITY) or _ZERO
    ):
        raise SolverError("a plan exists below a bound that was proved. This is a fault in edgerun: please report it")
    return _with_answer(blank, outcome, result, gap)


def _idle(asked: Instance, question: Question, settings: Settings) -> Outcome:
    """The only plan of a period that has no traffic."""
    objective = question.objective or "power"
    proof = certificate(asked, settings.gap, bare_tree(objective)) if settings.proof else None
    return Outcome((), objective, evaluate(asked, ()).value(objective, 0.0), proof=proof)


def blank_plan(instance: Instance, solver: str, settings: Settings) -> Plan:
    question = question_for(solver, settings)
    return Plan(
        format=max(instance.format, format_of(question)),
        instance=instance.name,
        instance_hash=instance.digest(),
        origin=instance.origin,
        slices=len(instance.slices) or None,
        seed=settings.seed,
        solver=solver,
        question=question,
        headroom=question.headroom,
        status="no_plan",
        notes=remarks(instance, question),
        flows=(),
    )


def _finite(bound: float | None) -> float | None:
    return float(bound) if bound is not None and math.isfinite(bound) else None


def _faults(solver: str, question: Question, outcome: Outcome, result: Evaluation, budget: Budget) -> Iterator[str]:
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


def _with_answer(plan: Plan, outcome: Outcome, result: Evaluation, wanted_gap: float) -> Plan:
    objective = result.value(outcome.objective, plan.asked.move_cost)
    bound = None if result.sla_violations else _finite(outcome.bound)
    if objective is not None and bound is not None:
        # `_faults` has refused any bound that is further above the plan than its last digits.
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
    """Evaluate a stored plan against the question that it answers, and check the figures that it states."""
    question = plan.asked
    # A period that is not there is the caller's mistake, and not the plan's.
    in_period(instance, question.period)
    try:
        asked = as_planned(instance, plan)
    except InputError as error:
        return Evaluation((Violation("pin", str(error)),))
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
    if plan.bound is not None and plan.objective is not None and plan.bound > plan.objective * (1 + _CLAIM_TOLERANCE):
        wrong.append(Violation("claim", f"the plan states a bound of {plan.bound:.8g}, above its own objective"))
    return replace(result, violations=(*result.violations, *wrong))
