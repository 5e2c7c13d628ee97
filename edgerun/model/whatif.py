"""Instances changed for a what-if question."""

from collections import defaultdict

from edgerun.errors import InputError
from edgerun.model.evaluator import flow_name
from edgerun.model.instance import Instance
from edgerun.model.plan import Placement, Plan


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


def keeping(instance: Instance, plan: Plan) -> Instance:
    """The plan's flows pinned to their paths, and their slices never to be rejected."""
    paths = defaultdict(list)
    for placement in reversed(named_placements(instance, plan)):
        paths[placement.slice, placement.source].append(placement.path)
    slices = []
    for slice_ in instance.slices:
        flows, kept = [], False
        for flow in slice_.flows:
            if paths[slice_.id, flow.source]:
                path, kept = paths[slice_.id, flow.source].pop(), True
                fault = "the instance pins it to another path" if flow.path not in (None, path) else None
                if fault := fault or instance.path_fault(flow, path):
                    raise InputError(f"the flow of {flow_name(slice_, flow)} cannot be kept: {fault}")
                flow = flow.model_copy(update={"path": path})
            flows.append(flow)
        slices.append(slice_.model_copy(update={"flows": tuple(flows), "required": slice_.required or kept}))
    for (name, source), left in paths.items():
        if left:
            raise InputError(
                f"the flow of slice '{name}' from '{source}' cannot be kept: the instance has no such flow"
            )
    return instance.replace(slices=tuple(slices))
