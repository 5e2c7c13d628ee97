"""The one place where a question is applied to an instance."""

import importlib
from collections.abc import Sequence

from edgerun.errors import InputError, first_few
from edgerun.model.changeover.moves import earlier_flows, ended_flows
from edgerun.model.instance import Instance
from edgerun.model.records.plan import Placement, Plan
from edgerun.model.records.question import KeptFlow, Question
from edgerun.model.records.slices import flow_name
from edgerun.model.transforms.outages import after_failure
from edgerun.model.transforms.periods import grown, in_period, with_headroom
from edgerun.model.transforms.replicas import with_replicas
from edgerun.model.transforms.sizing_version import by_version_1, is_outdated


def as_asked(instance: Instance, question: Question) -> Instance:
    """Return the instance that a solver gets. What is left of the question is for the solver to keep."""
    # A copy, so that what one run has sized spares the next no time, and is not kept in memory.
    return _keeping(with_traffic(instance, question), question.keep).model_copy()


def with_traffic(instance: Instance, question: Question) -> Instance:
    return as_sized(in_period(instance, question.period), question)


def as_sized(instance: Instance, question: Question) -> Instance:
    """Apply the question's growth and headroom, and make the replicas for that traffic."""
    return with_replicas(with_headroom(grown(instance, question.growth), question.headroom))


def ended_kept_flows(instance: Instance, question: Question) -> list[KeptFlow]:
    return ended_flows(with_traffic(instance, question), question.keep) if question.keep else []


def as_planned(instance: Instance, plan: Plan) -> Instance:
    instance = by_version_1(instance) if is_outdated(instance, plan) else instance
    return after_failure(as_asked(instance, plan.asked), plan.outage, plan.lost)


def remarks(instance: Instance, question: Question) -> tuple[str, ...]:
    """Return what every answer to the question must say."""
    ended = ended_kept_flows(instance, question)
    if not ended:
        return question.caveats
    names = first_few([f"slice '{flow.slice}' from '{flow.source}'" for flow in ended], 5)
    return (*question.caveats, f"{len(ended)} kept flow(s) have ended, and are dropped: {names}.")


def named_placements(instance: Instance, plan: Plan) -> tuple[Placement, ...]:
    """Return the plan's flows, each with its slice and source.

    Those without are taken to be in the instance's order.
    """
    entries = instance.flows if all(flow.slice for flow in plan.flows) else with_replicas(instance).flows
    served = [slice_.id for slice_, _ in entries if slice_.id not in plan.rejected]
    return tuple(
        flow.model_copy(
            update={"slice": flow.slice or (served[i] if i < len(served) else None), "source": flow.path[0]}
        )
        for i, flow in enumerate(plan.flows)
        if flow.path
    )


def kept_flows(instance: Instance, plan: Plan) -> tuple[KeptFlow, ...]:
    flows = named_placements(instance, plan)
    return tuple(
        KeptFlow(
            slice=f.slice,
            source=f.path[0],
            path=f.path,
            server=f.server,
            occurrence=f.occurrence,
            replica=f.replica or 0,
        )
        for f in flows
    )


def _keeping(instance: Instance, keep: Sequence[KeptFlow]) -> Instance:
    """Pin these flows to their paths and servers, and make their slices required."""
    if not keep:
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
    return instance.with_parts(slices=tuple(slices))


def load_libraries(instance: Instance) -> None:
    """Load the parts of scipy that sizing will need, so that no solver's time includes that.

    The paper's formula for the response time needs none, and they take longer to load than a small solve does.
    """
    is_plain = all(s.ops_cv == 1 and not s.worker_cpu and flow.arrival.law != "replay" for s, flow in instance.flows)
    if instance.sla != "response" or not is_plain:
        importlib.import_module("scipy.optimize")
