"""One run: a solver is asked a question, and its answer is checked."""

import threading
from collections.abc import Callable
from pathlib import Path

from edgerun.errors import InputError, SolverError
from edgerun.inputs.files import write_atomically
from edgerun.interruption import interrupted_by
from edgerun.model.instance import Instance
from edgerun.model.judges.cautions import UNCHECKED, order_warnings
from edgerun.model.judges.evaluator import evaluate
from edgerun.model.records.plan import CertifiedPlan, Plan, Progress
from edgerun.model.records.question import Question
from edgerun.model.transforms.asking import as_asked, load_libraries
from edgerun.runs.collector import seldom_collecting
from edgerun.runs.plugins import OVERDUE, Offers, Overdue, grace, guarded
from edgerun.runs.validation import blank_plan, finite, timed, with_answer
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.diagnosis import why_infeasible, why_rejected
from edgerun.solvers.exact.certificate import bare_tree, certificate
from edgerun.solvers.interface import Outcome, Settings, Solver
from edgerun.solvers.plugins import described
from edgerun.solvers.registry import CERTIFYING, find_solver, is_built_in, question_for, solver_name, with_options

_DIAGNOSIS_S = 0.3
_BACKEND_FAILED = "The back end {} failed on {} program(s). No claim rests on those, and the other one may prove more."


def run(
    instance: Instance,
    solver: str | Solver,
    settings: Settings,
    stop: threading.Event | None = None,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    on_plan: Callable[[Plan], None] | None = None,
    guard: bool = True,
) -> Plan:
    """Answer the question in `settings` with a plan for `instance` as it was given.

    `on_plan` is told the answer so far, from the start on. Without `guard`, the caller must stop a late plug-in.
    """
    name = solver_name(solver)
    settings = with_options(name, settings)
    if settings.proof:
        check_provable(name, settings)
    plan = blank_plan(instance, name, settings)
    question = plan.asked
    asked, solve = as_asked(instance, question), find_solver(solver)
    load_libraries(asked)
    budget = Budget(settings.time_limit, stop, on_progress)
    offers = Offers(asked, plan, budget, settings.gap, on_plan)

    def work() -> Outcome:
        with interrupted_by(budget.check), seldom_collecting():
            return solve(asked, settings.for_solver(), budget) if asked.slices else _idle(asked, question, settings)

    try:
        outcome = guarded(work, budget, grace(settings.time_limit)) if guard and not is_built_in(name) else work()
    except Stopped:
        outcome = Outcome()
    except Overdue:
        outcome, plan = Outcome(), plan.replace(notes=(OVERDUE, *plan.notes))
    except (InputError, SolverError):
        raise
    except (Exception, SystemExit) as error:
        if is_built_in(name) and not isinstance(error, OSError):
            raise
        raise SolverError(f"the solver '{name}' failed: {described(error)}") from error
    outcome = offers.beside(outcome)

    plan, diagnosis = plan.replace(backend=outcome.backend), Budget(max(_DIAGNOSIS_S, budget.left), stop)
    if outcome.flows is not None:
        plan = with_answer(plan, outcome, offers.checked(outcome), settings.gap)
        plan = plan.replace(notes=(*why_rejected(asked, plan.rejected, diagnosis), *plan.notes))
        plan = plan.replace(notes=(*plan.notes, *_order_warnings(asked, plan, diagnosis)))
    elif outcome.infeasible:
        reasons = why_infeasible(asked, question, diagnosis)
        plan = plan.replace(status="infeasible", notes=(*reasons, *plan.notes))
    else:
        plan = plan.replace(bound=finite(outcome.bound))
    if budget.backend_failures:
        note = _BACKEND_FAILED.format(settings.backend, budget.backend_failures)
        plan = plan.replace(notes=(*plan.notes, note))
    plan = timed(plan, budget)
    return plan.certified(outcome.proof or certificate(asked, settings.gap)) if settings.proof else plan


def _order_warnings(asked: Instance, plan: Plan, budget: Budget) -> tuple[str, ...]:
    try:
        with interrupted_by(budget.check):
            return order_warnings(asked, plan.flows, plan.rejected)
    except Stopped:
        return (UNCHECKED,)


def _idle(asked: Instance, question: Question, settings: Settings) -> Outcome:
    objective = question.objective or "power"
    proof = certificate(asked, settings.gap, bare_tree(objective)) if settings.proof else None
    return Outcome((), objective, evaluate(asked, ()).value(objective, 0.0), proof=proof)


def check_provable(solver: str, settings: Settings) -> None:
    # Here, since most runs need no checker.
    from edgerun.checker.claims import check_covered

    if solver not in CERTIFYING:
        raise InputError(f"--proof does not cover the solver '{solver}'; use 'emo' or 'rmo'")
    if settings.formulation == "paper":
        raise InputError("--proof does not cover --formulation paper; the default finds the same optimum")
    check_covered(question_for(solver, settings))


def write_proof(plan: Plan, path: Path) -> Plan:
    assert isinstance(plan, CertifiedPlan)
    write_atomically(path, plan.certificate)
    return plan.alone()
