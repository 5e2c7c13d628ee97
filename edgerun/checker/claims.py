"""What a plan claims, held against what a certificate proves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from edgerun.checker.certificate import check
from edgerun.checker.coverage import check_covered
from edgerun.checker.steps import Flaw
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan, relative_gap
from edgerun.model.question import Objective
from edgerun.model.tolerances import FEASIBILITY, OPTIMALITY
from edgerun.model.whatif import as_planned, judge

_NOISE = 1.0001 * OPTIMALITY
"""A plan states a gap below OPTIMALITY as none."""


@dataclass(frozen=True)
class ProofCheck:
    faults: tuple[str, ...]
    """Empty when the certificate holds and the plan claims no more."""
    objective: Objective | None = None
    bound: float | None = None
    """No plan costs less. It is infinite if there is no plan, and None if nothing is certified."""
    gap: float | None = None
    """From the plan's own flows to that bound."""
    allowed_gap: float | None = None
    """Within which `optimal` was taken to be true."""
    fewest_moves: bool = False
    """That every plan with fewer moves costs more."""
    leaves: int = 0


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
    result = judge(asked, question, plan.flows, plan.rejected)
    value = result.value(objective, question.move_cost) if plan.found and not result.violations else None
    moves = 0 if question.moves_count else result.moves or 0
    fewest = value is not None and moves > 0 and certified.bound(objective, 0.0, moves - 1) > value
    allowed = certified.gap if gap is None else gap
    faults = list(_overclaims(plan, bound, value, allowed))
    if plan.status == "optimal" and value is not None and moves and not fewest:
        faults.append("the plan is called optimal, and it is not certified that no plan as good has fewer moves")
    return ProofCheck(tuple(faults), objective, bound, relative_gap(value, bound), allowed, fewest, certified.leaves)


def _overclaims(plan: Plan, bound: float, value: float | None, allowed: float) -> Iterator[str]:
    gap = relative_gap(value, bound)
    if plan.status == "infeasible" and bound < math.inf:
        yield "the plan is called infeasible, and that is not certified"
    if plan.bound is not None and plan.bound * (1 - _NOISE) > bound:
        yield f"the plan states a bound of {plan.bound:.10g}, and only {bound:.10g} is certified"
    if plan.status == "optimal" and gap is None:
        yield "the plan is called optimal, and it breaks a constraint"
    elif plan.status == "optimal" and gap is not None and gap > max(allowed * (1 + 1e-9), _NOISE):
        yield f"the plan is called optimal, and its certified gap is {gap:.4%}, above {allowed:.4%}"
    elif plan.gap is not None and gap is not None and gap > plan.gap + _NOISE:
        yield f"the plan states a gap of {plan.gap:.4%}, and only {gap:.4%} is certified"
    if value is not None and bound * (1 - FEASIBILITY) > value:
        yield "the plan beats the certificate: it overfills a capacity by a hair, or edgerun is at fault"
