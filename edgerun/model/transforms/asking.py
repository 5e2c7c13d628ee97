"""The one place where a question is applied to an instance."""

import importlib
from collections.abc import Sequence
from itertools import islice, zip_longest

from edgerun.errors import InputError, first_few
from edgerun.model.changeover.moves import by_key, earlier_flows, ended_flows, with_sources
from edgerun.model.instance import Instance
from edgerun.model.records.plan import LinkUse, NodeUse, Placement, Plan, Progress, ServerUse
from edgerun.model.records.question import KeptFlow, Question
from edgerun.model.records.slices import Flow, Leg, Slice, flow_name
from edgerun.model.transforms.outages import after_failure
from edgerun.model.transforms.periods import grown, in_period, with_headroom
from edgerun.model.transforms.replicas import with_replicas
from edgerun.model.transforms.sizing_version import by_version_1, is_outdated

_ALL_AT_ONCE = "It serves all slices at once, whenever they arrive and leave. `edgerun online` takes them in turn."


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
    notes = (*question.caveats, *[_ALL_AT_ONCE] * instance.is_online)
    if not ended:
        return notes
    names = first_few([f"slice '{flow.slice}' from '{flow.source}'" for flow in ended], 5)
    return (*notes, f"{len(ended)} kept flow(s) have ended, and are dropped: {names}.")


def named_placements(instance: Instance, plan: Plan) -> tuple[Placement, ...]:
    """Return the plan's flows, each with its slice and source.

    Those without are taken to be in the instance's order.
    """
    entries = (instance if all(flow.slice for flow in plan.flows) else with_replicas(instance)).served_entries(
        plan.rejected
    )
    named = []
    for flow, entry in zip_longest(plan.flows, entries[: len(plan.flows)]):
        known: dict[str, object] = {"slice": entry.slice.id} if entry and not flow.slice else {}
        if known and entry.slice.chain:
            known |= {"stage": entry.visit.name, "position": entry.position}
        stages = [visit.name for visit in instance.visits.get(flow.slice or "", ())] if flow.stage else []
        if flow.position is None and flow.source and len(set(stages)) == len(stages) and flow.stage in stages:
            known["position"] = stages.index(flow.stage)
        named.append(flow.model_copy(update=known))
    return tuple(with_sources(named))


def in_order(asked: Instance, plan: Plan) -> Plan:
    """Put a plan's entries into the instance's order, if their keys are those that it has."""
    if not all(flow.slice and flow.path for flow in plan.flows):
        return plan
    keys = {key: i for i, key in enumerate(by_key(named_placements(asked, plan)))}
    wanted = [key for key in asked.entry_keys if key.slice not in plan.rejected]
    if len(wanted) != len(plan.flows) or keys.keys() != set(wanted):
        return plan
    now = {keys[key]: i for i, key in enumerate(wanted)}
    pools = (pool.model_copy(update={"members": tuple(now.get(i, i) for i in pool.members)}) for pool in plan.pools)
    return plan.replace(flows=tuple(plan.flows[i] for i in now), pools=tuple(pools))


def kept_flows(instance: Instance, plan: Plan) -> tuple[KeptFlow, ...]:
    given = ({key: getattr(flow, key) for key in KeptFlow.model_fields} for flow in named_placements(instance, plan))
    return tuple(KeptFlow.model_validate(keys | {"replica": keys["replica"] or 0}) for keys in given)


def _keeping(instance: Instance, keep: Sequence[KeptFlow]) -> Instance:
    """Pin these flows to their paths and servers, and make their slices required."""
    if not keep:
        return instance
    slices, found = [], iter(earlier_flows(instance, keep))
    for slice_ in instance.slices:
        routes = [list(filter(None, islice(found, len(slice_.chain) or 1))) for _ in slice_.flows]
        flows = (_pinned(instance, slice_, *pair) for pair in zip(slice_.flows, routes, strict=True))
        slices.append(slice_.model_copy(update={"flows": tuple(flows), "required": slice_.required or any(routes)}))
    return instance.with_parts(slices=tuple(slices))


def _pinned(instance: Instance, slice_: Slice, flow: Flow, route: Sequence[KeptFlow]) -> Flow:
    if not route:
        return flow
    legs = [(old.path, old.server) for old in route] + [(path, None) for path in [route[-1].onward] if path]
    fault = instance.route_fault(slice_, flow, legs)
    for i, (path, server) in enumerate(legs if not fault else ()):
        if pin := flow.pin(i):
            legs[i] = path, pin.server if server is None else server
            if pin.path != path or pin.server not in (None, legs[i][1]):
                fault = "the instance pins it elsewhere"
    if fault:
        raise InputError(f"the flow of {flow_name(slice_, flow)} cannot be kept: {fault}. `--from` lets flows move")
    return pinned_to(slice_, flow, legs)


def pinned_to(slice_: Slice, flow: Flow, legs: Sequence[tuple[tuple[str, ...], int | None]]) -> Flow:
    """Pin a flow to a path and a server for each of its legs."""
    if not (slice_.chain or flow.destination):
        return flow.model_copy(update={"path": legs[0][0], "server": legs[0][1]})
    pins = tuple(Leg(path=path, server=server) for path, server in legs)
    return flow.model_copy(update={"path": None, "server": None, "legs": pins})


def load_libraries(instance: Instance) -> None:
    """Build the validators of a plan's records and load scipy, so that no solver's time includes that.

    The paper's formula for the response time needs no scipy, which takes longer to load than a small solve does.
    """
    for record in (Placement, NodeUse, ServerUse, LinkUse, Progress):
        record.model_rebuild()
    is_plain = all(s.ops_cv == 1 and not s.worker_cpu and flow.arrival.law != "replay" for s, flow in instance.flows)
    if instance.sla != "response" or not is_plain or instance.has_chains or instance.sharers:
        importlib.import_module("scipy.optimize")
