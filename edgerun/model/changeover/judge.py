"""The one judge of a changeover. The search accepts no schedule that it refuses, and `verify` asks it row by row."""

import math
from collections.abc import Iterator, Sequence

from edgerun.model.changeover.state import Key, Layout, Limit, Network, State, Traffic
from edgerun.model.changeover.steps import PHASES, Change, Step, Switch
from edgerun.model.instance import Instance
from edgerun.model.naming.labels import bandwidth_unit, cpu_unit, flow_label, node_part, part_label, resource_label
from edgerun.model.records.ids import (
    FlowKey,
    LinkId,
    NodeId,
    Part,
    nodes_of,
)
from edgerun.model.records.tolerances import FEASIBILITY

_MARGIN = 2 * FEASIBILITY
"""This is twice the evaluator's, since the sums are taken in another order."""


def faults(old: Traffic, new: Traffic, before: Layout, after: Layout, steps: Sequence[Step]) -> Iterator[str]:
    """Say what goes wrong when these steps take the one layout to the other, while the traffic goes from old to new.

    After every step, each SLA and each `spread` must hold, and nothing may be overfull or used while it sleeps. Between
    the two phases, each flow may have the traffic of either period. What is amiss at the start may stay so in the first
    phase, but may not get worse.
    """
    network, layout, numbered = old.network, before, list(enumerate(steps, 1))
    awake = network.awake(before)
    if [step.phase for step in steps] != sorted((step.phase for step in steps), key=PHASES.index):
        yield "a step of the phase 'before' follows one of 'after'"
    for phase, traffic in zip(PHASES, (old, new), strict=True):
        if phase == "after":
            between = State(old.either(new), layout, _MARGIN)
            yield from (f"while the traffic changes, {fault}" for fault in state_faults(between))
        state = State(traffic, layout, _MARGIN)
        for number, step in (pair for pair in numbered if pair[1].phase == phase):
            found = (
                _switch_faults(step, state, awake) if isinstance(step, Switch) else _change_faults(step, state, awake)
            )
            yield from (f"step {number}: {fault}" for fault in found)
        layout = state.layout
    yield from _differences(network, layout, after, awake)


def state_faults(state: State) -> Iterator[str]:
    # The members of a pool give the same fault.
    yield from dict.fromkeys(_unserved(state, key) for key in state.unserved())
    for limit, excess in state.overfull().items():
        yield overfull_words(state.traffic.network.instance, limit, excess)


def overfull_words(instance: Instance, limit: Limit, excess: float) -> str:
    part = _label(instance, limit.part)
    if limit.flow:
        return f"{part} has two replicas of {flow_label(instance, FlowKey(*limit.flow), whole=True)}"
    unit = bandwidth_unit(instance) if isinstance(limit.part, LinkId) else cpu_unit(instance)
    return f"{part} lacks {excess:.4g} {resource_label(instance, limit.resource) if limit.resource else unit}"


def _label(instance: Instance, part: Part) -> str:
    return part_label(instance, node_part(instance, part.name) if isinstance(part, NodeId) else part)


def _unserved(state: State, key: Key) -> str:
    network, route = state.traffic.network, state.layout.get(key)
    for pool in state.pools_touched(key, route):
        if not state.serves(pool) and (needed := state.needed(pool)) < math.inf:
            has = state.cpu_of(pool)
            return f"{flow_label(network.instance, pool)} misses its SLA: it has {has:.8g} CPU of {needed:.8g}"
    name = flow_label(network.instance, key)
    if not route:
        return f"{name} has traffic and does not run"
    least = state.traffic.least_cpus(key, route)
    if math.inf in least or state.traffic.serves(key, route):
        return f"{name} misses its SLA: no CPU keeps it on that path"
    given, needs = (" + ".join(f"{cpu:.8g}" for cpu in cpus) for cpus in (route.cpus, least))
    return f"{name} misses its SLA: it has {given} CPU of {needs}"


def _change_faults(change: Change, state: State, awake: set[Part]) -> Iterator[str]:
    """Carry out the change, unless it is no way for its flow to run."""
    network, key, new = state.traffic.network, change.key, change.new
    instance = network.instance
    if new and (reason := network.forbids(key, new)):
        yield f"{flow_label(instance, key)} cannot run so: {reason}"
        return
    if new:
        yield from (overfull_words(instance, *lack) for lack in state.lacks(key, new).items())
        yield from (f"{_label(instance, part)} is used asleep" for part in network.parts(new) if part not in awake)
    old = state.layout.get(key)
    is_no_worse = old and new and old.way == new.way and not old.has_more_than(new)
    state.put(key, new)
    if not (is_no_worse or state.serves(key)):
        yield _unserved(state, key)


def _switch_faults(switch: Switch, state: State, awake: set[Part]) -> Iterator[str]:
    network, part, wakes = state.traffic.network, switch.part, switch.action == "wake"
    name = _label(network.instance, part)
    if (part in awake) == wakes:
        yield f"{name} is {'awake' if wakes else 'asleep'} already"
    if wakes:
        awake.add(part)
        if not all(NodeId(site) in awake for site in nodes_of(part)):
            yield f"{name} wakes before its site"
        return
    awake.discard(part)
    if part in network.awake(state.layout):
        yield f"{name} goes to sleep while it is used, or must stay on"


def _differences(network: Network, reached: Layout, planned: Layout, awake: set[Part]) -> Iterator[str]:
    for key in reached | planned:
        a, b = reached.get(key), planned.get(key)
        is_there = a and b and a.way.places == b.way.places and a.way.legs == b.way.legs
        if not (a and b and is_there and all(map(math.isclose, a.cpus, b.cpus))):
            yield f"the steps do not leave {flow_label(network.instance, key)} as the plan has it"
    for part in sorted(awake ^ network.awake(planned), key=str):
        state = "awake" if part in awake else "asleep"
        yield f"the steps leave {_label(network.instance, part)} {state}, unlike the plan"
