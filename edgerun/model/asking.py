"""The one place where a question is applied to an instance, and an answer is held against it."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count, pairwise

from edgerun.errors import InputError, first_few
from edgerun.model.evaluator import Evaluation, Violation, evaluate, flow_name
from edgerun.model.instance import Flow, Instance, Slice
from edgerun.model.moves import count_moves, earlier_flows, ended_flows
from edgerun.model.periods import grown, in_period, with_flows, with_headroom
from edgerun.model.plan import Placement, Plan
from edgerun.model.question import KeptFlow, Question
from edgerun.model.tolerances import LIMIT_FIT, allowance


def as_asked(instance: Instance, question: Question) -> Instance:
    """Return the instance that a solver gets. What is left of the question is for the solver to keep."""
    then = grown(in_period(instance, question.period), question.growth)
    return with_headroom(_keeping(then, question.keep), question.headroom)


def as_planned(instance: Instance, plan: Plan) -> Instance:
    return after_failure(as_asked(instance, plan.asked), plan.failed, plan.lost)


def after_failure(instance: Instance, failed: Sequence[str], lost: Collection[int]) -> Instance:
    """Remove a failed node or link, and the flows that have these numbers."""
    if not failed:
        return instance
    if not (tuple(failed) in instance.link_between if len(failed) == 2 else failed[0] in instance.node):
        raise InputError(f"the plan is for a failure of {' - '.join(failed)}, which the instance does not have")
    nodes = tuple(n.model_copy(update={"force": "off"}) if (n.id,) == tuple(failed) else n for n in instance.nodes)
    links = tuple(link for link in instance.links if set(link.ends) != set(failed))
    numbers, gone = count(), set(lost)

    def left(_: Slice, flow: Flow) -> Flow | None:
        if next(numbers) in gone:
            return None
        if is_hit(flow.path or (), failed):
            raise InputError(f"a flow from '{flow.source}' is pinned to a path through {' - '.join(failed)}")
        return flow

    return with_flows(instance, left, nodes=nodes, links=links)


def is_hit(path: Sequence[str], failed: Sequence[str]) -> bool:
    return failed[0] in path if len(failed) == 1 else set(failed) in map(set, pairwise(path))


def remarks(instance: Instance, question: Question) -> tuple[str, ...]:
    """Return what every answer to the question must say."""
    ended = ended_flows(in_period(instance, question.period), question.keep) if question.keep else []
    if not ended:
        return question.caveats
    names = first_few([f"slice '{flow.slice}' from '{flow.source}'" for flow in ended], 5)
    return (*question.caveats, f"{len(ended)} kept flow(s) have ended, and are dropped: {names}.")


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


def named_placements(instance: Instance, plan: Plan) -> tuple[Placement, ...]:
    """Return the plan's flows, each with its slice and source.

    Those without are taken to be in the instance's order.
    """
    served = [slice_.id for slice_, _ in instance.flows if slice_.id not in plan.rejected]
    return tuple(
        flow.model_copy(
            update={"slice": flow.slice or (served[i] if i < len(served) else None), "source": flow.path[0]}
        )
        for i, flow in enumerate(plan.flows)
        if flow.path
    )


def kept_flows(instance: Instance, plan: Plan) -> tuple[KeptFlow, ...]:
    flows = named_placements(instance, plan)
    return tuple(KeptFlow(slice=f.slice, source=f.path[0], path=f.path, server=f.server) for f in flows)


def _keeping(instance: Instance, keep: Sequence[KeptFlow]) -> Instance:
    """Pin these flows to their paths and servers, and make their slices required."""
    if not keep or not instance.slices:
        return instance
    slices, found = [], iter(earlier_flows(instance, keep))
    for slice_ in instance.slices:
        flows, kept = [], False
        for flow, old in zip(slice_.flows, found, strict=False):
            if old:
                server = flow.server if old.server is None else old.server
                free = flow.path in (None, old.path) and flow.server in (None, server)
                fault = instance.path_fault(flow, old.path, server) if free else "the instance pins it elsewhere"
                if fault:
                    name = flow_name(slice_, flow)
                    raise InputError(f"the flow of {name} cannot be kept: {fault}. `--from` lets flows move")
                flow, kept = flow.model_copy(update={"path": old.path, "server": server}), True
            flows.append(flow)
        slices.append(slice_.model_copy(update={"flows": tuple(flows), "required": slice_.required or kept}))
    return instance.replace(slices=tuple(slices))
