"""What a plan claims, held against what a certificate proves."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from edgerun.checker.certificate import check
from edgerun.checker.steps import Flaw
from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.model.judges.answer import judge
from edgerun.model.pools import with_pools_sized
from edgerun.model.records.plan import Placement, Plan, relative_gap
from edgerun.model.records.question import Objective, Question
from edgerun.model.records.tolerances import FEASIBILITY, OPTIMALITY
from edgerun.model.transforms.asking import as_planned, in_order

_NOISE = 1.0001 * OPTIMALITY
"""A plan states a gap below OPTIMALITY as none."""
_SUM_ERROR = 1e-9
"""A plan's cost is a sum of doubles, and a bound is exact. They differ only if they are further apart than this."""
_LOST = "`lost` is not certified: the {} flow(s) that the plan leaves out may well have a way to be served."


@dataclass(frozen=True)
class ProofCheck:
    """What a certificate proves about a `question`.

    faults: Empty when the certificate holds and the plan claims no more.
    objective, bound: No plan has less of that than this. It is infinite if there is no plan, and None if not certified.
    gap, allowed_gap: The relative gap between the plan's flows and that bound, and the most that `optimal` may have.
    fewest_moves: Whether every plan with fewer moves costs more.
    leaves: The number of leaves in its tree.
    not_certified: Sentences on what was taken from the plan on trust.
    """

    faults: tuple[str, ...]
    objective: Objective | None = None
    bound: float | None = None
    gap: float | None = None
    allowed_gap: float | None = None
    fewest_moves: bool = False
    leaves: int = 0
    question: Question | None = None
    not_certified: tuple[str, ...] = ()


def check_proof(instance: Instance, plan: Plan, path: Path, gap: float | None = None) -> ProofCheck:
    """Without `gap`, `optimal` means within the gap that the certificate states. The evaluator checks the flows."""
    question = plan.asked
    check_covered(question)
    asked = as_planned(instance, plan)
    try:
        certified = check(asked, question, path)
    except Flaw as flaw:
        return ProofCheck((str(flaw),))
    objective = certified.objective_for(plan.minimises)
    if plan.minimises not in (None, objective) and (plan.status == "optimal" or plan.bound or plan.gap is not None):
        return ProofCheck((f"the certificate is for {objective}, and the plan's claims are for {plan.minimises}",))
    bound = certified.bound(objective, question.move_cost, question.max_moves)
    result = judge(asked, question, in_order(asked, plan).flows, plan.rejected)
    value = None
    if plan.found and not result.violations:
        # The evaluator lets a flow be a hair short of CPU, and a plan must gain nothing by that.
        value = judge(asked, question, _with_needed_cpu(asked, result.flows), ()).value(objective, question.move_cost)
    moves = 0 if question.moves_count else result.moves or 0
    with_fewer = certified.bound(objective, 0.0, moves - 1) if moves else 0.0
    fewest = value is not None and with_fewer > max(value, bound) * (1 + _SUM_ERROR)
    allowed = certified.gap if gap is None else gap
    faults = list(_overclaims(plan, bound, value, allowed))
    if plan.status == "optimal" and value is not None and moves and not fewest:
        faults.append("the plan is called optimal, and it is not certified that no plan as good has fewer moves")
    if value is not None and value < bound <= value * (1 + _SUM_ERROR):
        bound = value
    return ProofCheck(
        tuple(faults),
        objective,
        bound,
        gap=relative_gap(value, bound),
        allowed_gap=allowed,
        fewest_moves=fewest,
        leaves=certified.leaves,
        question=question.model_copy(update={"objective": objective}),
        not_certified=(_LOST.format(len(plan.lost)),) if plan.failed and plan.lost else (),
    )


def _with_needed_cpu(instance: Instance, flows: Sequence[Placement]) -> list[Placement]:
    raised = []
    for curve, placed, least in zip(
        instance.curves, flows, with_pools_sized(instance, instance.entries, flows), strict=True
    ):
        is_pooled = least is not placed
        needed = least.cpu if is_pooled else curve.needed(placed.delay or 0.0)
        raised.append(placed.model_copy(update={"cpu": max(placed.cpu, needed)}))
    return raised


def _overclaims(plan: Plan, bound: float, value: float | None, allowed: float) -> Iterator[str]:
    gap = relative_gap(value, bound)
    if plan.status == "infeasible" and bound < math.inf:
        yield "the plan is called infeasible, and that is not certified"
    if plan.bound is not None and plan.bound * (1 - _NOISE) > bound:
        yield f"the plan states a bound of {plan.bound:.10g}, and only {bound:.10g} is certified"
    if plan.status == "optimal" and gap is None:
        yield "the plan is called optimal, and it breaks a constraint"
    elif plan.status == "optimal" and gap is not None and gap > max(allowed, _NOISE):
        yield f"the plan is called optimal, and its certified gap is {gap:.4%}, above {allowed:.4%}"
    elif plan.gap is not None and gap is not None and gap > plan.gap + _NOISE:
        yield f"the plan states a gap of {plan.gap:.4%}, and only {gap:.4%} is certified"
    if value is not None and bound * (1 - FEASIBILITY) > value:
        yield "the plan beats the certificate: it overfills a capacity by a hair, or edgerun is at fault"


def check_covered(question: Question) -> None:
    if question.admit:
        raise InputError("--proof does not cover --admit: solve the slices that it serves, and certify that plan")
    if question.tie_break != "none":
        raise InputError(
            "--proof does not cover --tie-break power: certify RMO, and then EMO with its optimum as --max-resources"
        )
