"""The one place where a question is applied to an instance, and an answer is held against it."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from edgerun.errors import InputError
from edgerun.model.evaluator import Evaluation, Violation, evaluate, flow_name
from edgerun.model.instance import Instance
from edgerun.model.plan import Placement, Plan
from edgerun.model.question import KeptFlow, Question
from edgerun.model.tolerances import LIMIT_FIT, allowance


def as_asked(instance: Instance, question: Question) -> Instance:
    """The instance that a solver gets. What is left of the question is for the solver to keep."""
    return with_headroom(_keeping(instance, question.keep), question.headroom)


def judge(asked: Instance, question: Question, flows: Sequence[Placement], rejected: Collection[str]) -> Evaluation:
    """Evaluate an answer on the instance `as_asked`, and against the rest of the question."""
    result, more = evaluate(asked, flows, rejected), []
    if rejected and not question.admit:
        more.append(Violation("rejected", "slices are rejected without --admit"))
    limit = question.max_resources
    # Twice the solvers' margin, since the sums are taken in another order.
    if limit and result.resources and result.resources > allowance(limit, 2 * LIMIT_FIT):
        more.append(Violation("limit", f"the plan uses {result.resources:.15g} resources of {limit:.15g} allowed"))
    return replace(result, violations=(*result.violations, *more))


def with_headroom(instance: Instance, headroom: float) -> Instance:
    """CPU and bandwidth sized for 1 + `headroom` times the traffic. Power stays that of today's traffic."""
    if not headroom:
        return instance
    slices = []
    for slice_ in instance.slices:
        flows = tuple(
            flow.model_copy(
                update={
                    "arrival": flow.arrival.faster(1 + headroom),
                    "bandwidth": flow.bandwidth * (1 + headroom),
                    "mean_cpu": slice_.mean_cpu(flow),
                }
            )
            for flow in slice_.flows
        )
        slices.append(slice_.model_copy(update={"flows": flows}))
    return instance.replace(slices=tuple(slices))


def named_placements(instance: Instance, plan: Plan) -> tuple[Placement, ...]:
    """The plan's flows, each with its slice and source. Those without are taken to be in the instance's order."""
    served = [slice_.id for slice_, _ in instance.flows if slice_.id not in plan.rejected]
    return tuple(
        flow.model_copy(
            update={"slice": flow.slice or (served[i] if i < len(served) else None), "source": flow.path[0]}
        )
        for i, flow in enumerate(plan.flows)
        if flow.path
    )


def kept_flows(instance: Instance, plan: Plan) -> tuple[KeptFlow, ...]:
    return tuple(KeptFlow(slice=f.slice, source=f.path[0], path=f.path) for f in named_placements(instance, plan))


def earlier_paths(
    instance: Instance, earlier: Sequence[Placement | KeptFlow]
) -> tuple[list[tuple[str, ...] | None], list[Placement | KeptFlow]]:
    """Each flow's earlier path, matched by slice, source and rank; and the earlier flows that match none."""
    waiting = defaultdict(list)
    for flow in reversed(earlier):
        waiting[flow.slice, flow.source].append(flow)
    queues = (waiting[slice_.id, flow.source] for slice_, flow in instance.flows)
    paths = [queue.pop().path if queue else None for queue in queues]
    return paths, [flow for queue in waiting.values() for flow in queue]


def _keeping(instance: Instance, keep: Sequence[KeptFlow]) -> Instance:
    """These flows pinned to their paths, and their slices never to be rejected."""
    if not keep:
        return instance
    found, left = earlier_paths(instance, keep)
    if left:
        name = f"slice '{left[0].slice}' from '{left[0].source}'"
        raise InputError(f"the flow of {name} cannot be kept: the instance has no such flow")
    slices, paths = [], iter(found)
    for slice_ in instance.slices:
        flows, kept = [], False
        for flow, path in zip(slice_.flows, paths, strict=False):
            if path:
                fault = "the instance pins it to another path" if flow.path not in (None, path) else None
                if fault := fault or instance.path_fault(flow, path):
                    raise InputError(f"the flow of {flow_name(slice_, flow)} cannot be kept: {fault}")
                flow, kept = flow.model_copy(update={"path": path}), True
            flows.append(flow)
        slices.append(slice_.model_copy(update={"flows": tuple(flows), "required": slice_.required or kept}))
    return instance.replace(slices=tuple(slices))
