"""An answer, held against all of its question."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from edgerun.model.changeover.moves import count_moves
from edgerun.model.instance import Instance
from edgerun.model.judges.evaluator import Evaluation, evaluate
from edgerun.model.judges.flow_rules import Violation
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import Question
from edgerun.model.records.tolerances import LIMIT_FIT, allowance


def judge(asked: Instance, question: Question, flows: Sequence[Placement], rejected: Collection[str]) -> Evaluation:
    """Evaluate an answer on the instance `as_asked`, and against the rest of the question."""
    result, more, moves = evaluate(asked, flows, rejected), [], None
    if rejected and not question.admit:
        more.append(Violation("rejected", "slices are rejected without --admit"))
    limit = question.max_resources
    # Twice the solvers' margin, since the sums are taken in another order.
    if limit and result.resources and result.resources > allowance(limit, 2 * LIMIT_FIT):
        more.append(Violation("limit", f"the plan uses {result.resources:.15g} resources of {limit:.15g} allowed"))
    if question.earlier is not None and result.power_w is not None:
        moves = sum(
            count_moves(asked, other, result.flows, rejected) for other in (question.earlier, question.following)
        )
        if question.max_moves is not None and moves > question.max_moves:
            more.append(Violation("limit", f"the plan has {moves} move(s) of {question.max_moves} allowed"))
    return replace(result, violations=(*result.violations, *more), moves=moves)
