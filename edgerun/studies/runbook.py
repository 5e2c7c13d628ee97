"""The runbook of a day: the steps that turn each period's plan into the next one's."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

from edgerun.errors import listed
from edgerun.inputs.tables import csv_lines
from edgerun.model.asking import as_planned
from edgerun.model.clock import Clock
from edgerun.model.flow_key import FlowKey
from edgerun.model.instance import Flow, Instance, Slice
from edgerun.model.labels import own_name, part_label, resource_label
from edgerun.model.moves import Parts, by_key, difference, place_of
from edgerun.model.plan import Outage, Placement, Plan
from edgerun.model.tolerances import FEASIBILITY
from edgerun.studies.ordering import in_order

Action = Literal["wake", "start", "resize", "reroute", "move", "stop", "sleep"]
OVERFULL = "Overfull until step"
_Flows = dict[FlowKey, tuple[Slice, Flow]]


class Step(NamedTuple):
    """A row of runbook.csv. A flow's row has its place, CPU and path as they are afterwards."""

    period: str
    action: Action
    site: str | None = None
    server: int | None = None
    to: str | None = None
    slice: str | None = None
    source: str | None = None
    replica: int | None = None
    cpu: float | None = None
    path: tuple[str, ...] = ()
    note: str = ""
    time: str = ""
    step: int = 0
    server_name: str | None = None
    from_site: str | None = None
    from_server: int | None = None
    from_server_name: str | None = None
    from_cpu: float | None = None
    occurrence: int | None = None


class _Load(NamedTuple):
    part: Outage
    resource: str | None = None
    """None stands for a server's CPU, and for a link's bandwidth."""


class _Change(NamedTuple):
    key: FlowKey
    action: Action
    loads: dict[Hashable, float]
    cpu: float
    """What it adds to its flow's CPU."""


def runbook(instance: Instance, plans: Sequence[Plan]) -> list[Step]:
    """The first period is entered from the last. There are no steps into or out of a period without a plan."""
    clock, steps = Clock(instance.periods), list[Step]()
    flows = [_planned_flows(instance, plan) if plan.found else {} for plan in plans]
    for at, period in enumerate(instance.periods):
        if plans[at - 1].found and plans[at].found:
            time = clock.start(period.id) if clock.tells_time else ""
            own = _Transition(instance, period.id, plans[at - 1], plans[at], flows[at - 1] | flows[at]).steps()
            steps += [step._replace(step=number, time=time) for number, step in enumerate(own, 1)]
    return steps


def _planned_flows(instance: Instance, plan: Plan) -> _Flows:
    asked = as_planned(instance, plan)
    return dict(zip(asked.flow_keys, asked.flows, strict=True))


def runbook_csv(steps: Sequence[Step]) -> str:
    def cell(value: Any) -> str | float:
        return "" if value is None else " > ".join(value) if isinstance(value, tuple) else value

    return csv_lines([Step._fields, *([cell(value) for value in step] for step in steps)])


class _Transition:
    """Traffic does not wait for the runbook: from the first step on, a flow has the new period's bandwidth."""

    def __init__(self, instance: Instance, period: str, before: Plan, after: Plan, flows: _Flows) -> None:
        self._instance, self._period, self._difference = instance, period, difference(before, after)
        self._old, self._new = by_key(before.flows), by_key(after.flows)
        self._flows = flows

    def steps(self) -> list[Step]:
        changes = _service_first([change for key in self._old | self._new for change in self._changes(key)])
        room = self._room(changes)
        changes = [changes[i] for i in in_order([change.loads for change in changes], room)]
        waking = list(self._parts("wake", self._difference.wake))
        flows = list(self._flow_steps(changes))
        notes = self._notes(changes, room, first=len(waking) + 1)
        # A link can be overfull from the start, with the new traffic on the old paths.
        waking = [step._replace(note=notes[0]) for step in waking]
        flows = [step._replace(note=note) for step, note in zip(flows, notes[1:], strict=True)]
        return [*waking, *flows, *reversed(list(self._parts("sleep", self._difference.sleep)))]

    def _loads(self, key: FlowKey, placed: Placement | None) -> dict[Hashable, float]:
        if placed is None:
            return {}
        (slice_, flow), (site, number) = self._flows[key], place_of(placed)
        server = Outage((site,), number)
        loads: dict[Hashable, float] = {_Load(server): placed.cpu}
        loads |= {_Load(server, name): amount for name, amount in slice_.takes(placed.cpu).items()}
        links = (self._instance.links[self._instance.link_between[ends]] for ends in pairwise(placed.path))
        return loads | {_Load(Outage(link.ends)): flow.bandwidth for link in links}

    def _capacity(self, load: _Load) -> float:
        instance, (ends, number) = self._instance, load.part
        if number is None:
            return instance.links[instance.link_between[ends[0], ends[1]]].usable_bandwidth
        server = instance.machines[ends[0]][number]
        return server.usable_cpu if load.resource is None else server.has.get(load.resource, 0.0)

    def _room(self, changes: Sequence[_Change]) -> dict[Hashable, float]:
        """Return the room before the first step, of each load that changes."""
        loads = (load for change in changes for load in change.loads if isinstance(load, _Load))
        # Twice the evaluator's margin, since the sums are taken in another order.
        room: dict[Hashable, float] = {load: self._capacity(load) * (1 + 2 * FEASIBILITY) for load in loads}
        for key, placed in self._old.items():
            for load, amount in self._loads(key, placed).items():
                if load in room:
                    room[load] -= amount
        return room

    def _changes(self, key: FlowKey) -> Iterator[_Change]:
        def change(action: Action, old: Placement | None, new: Placement | None) -> _Change:
            was, now = self._loads(key, old), self._loads(key, new)
            loads = {load: amount for load in was | now if (amount := now.get(load, 0.0) - was.get(load, 0.0))}
            return _Change(key, action, loads, (new.cpu if new else 0.0) - (old.cpu if old else 0.0))

        old, new = self._old.get(key), self._new.get(key)
        if not old or not new or place_of(old) != place_of(new):
            yield change("start" if not old else "move" if new else "stop", old, new)
            return
        if old.cpu != new.cpu:
            yield change("resize", old, old.model_copy(update={"cpu": new.cpu}))
        if old.path != new.path:
            yield change("reroute", old, old.model_copy(update={"path": new.path}))

    def _parts(self, action: Action, parts: Parts) -> Iterator[Step]:
        """List what wakes, each part after those that it needs."""
        yield from (Step(self._period, action, site) for site in parts.nodes)
        yield from (Step(self._period, action, a, to=b) for a, b in parts.links)
        for site, number in parts.servers:
            yield Step(self._period, action, site, number, server_name=own_name(self._instance, site, number))

    def _flow_steps(self, changes: Sequence[_Change]) -> Iterator[Step]:
        now = dict(self._old)
        for key, action, _, _ in changes:
            old, new = now.get(key), self._new.get(key)
            if old and new and action != "move":
                new = old.model_copy(update={"cpu": new.cpu} if action == "resize" else {"path": new.path})
            step = Step(self._period, action, slice=key.slice, source=key.source, replica=key.replica)
            if new:
                now[key], name = new, own_name(self._instance, new.path[-1], new.server)
                step = step._replace(site=new.path[-1], server=new.server, server_name=name, cpu=new.cpu, path=new.path)
            if old:
                name = own_name(self._instance, old.path[-1], old.server)
                step = step._replace(from_site=old.path[-1], from_server=old.server, from_server_name=name)
            yield step._replace(from_cpu=old.cpu if old else None, occurrence=key.occurrence)

    def _notes(self, changes: Sequence[_Change], room: dict[Hashable, float], first: int) -> list[str]:
        """Return a note on the state before the changes, and one on each change. `first` is the first one's step."""
        room, states = dict(room), list[list[Hashable]]()
        for loads in ({}, *(change.loads for change in changes)):
            for load, amount in loads.items():
                room[load] -= amount
            before = states[-1] if states else room
            states.append([load for load in dict.fromkeys([*before, *loads]) if room[load] < 0])
        notes = []
        for at, overfull in enumerate(states):
            # The first change is told of what it relieves, in case no step comes before it.
            overfull = overfull or (states[0] if at == 1 else [])
            end = next((later for later in range(at, len(states)) if not states[later]), len(changes))
            names = [self._name(load) for load in overfull if isinstance(load, _Load)]
            notes.append(f"{OVERFULL} {first + end - 1}: {listed(names, 4)}." if names else "")
            if at and set(states[at]) - set(states[at - 1]):
                notes[-1] += " If that cannot be, stop this flow now, and start it as given here after that step."
        for at, until in _short_of_cpu(changes):
            short = f"Until step {first + until}, this flow is short of CPU and may miss its SLA."
            notes[at + 1] = f"{notes[at + 1]} {short}".strip()
        return notes

    def _name(self, load: _Load) -> str:
        name = part_label(self._instance, load.part)
        if load.part.server is None:
            return name
        return f"the {resource_label(self._instance, load.resource) if load.resource else 'CPU'} of {name}"


def _service_first(changes: Sequence[_Change]) -> list[_Change]:
    """Free room first and take it last, but let a flow's replicas gain before others of them lose."""
    gaining = {change.key[:3] for change in changes if change.cpu > 0}
    losing = {change.key[:3] for change in changes if change.cpu < 0}

    def rank(change: _Change) -> int:
        if change.cpu and change.key[:3] in gaining and change.key[:3] in losing:
            return 1 if change.cpu > 0 else 3
        return 2 if change.action in ("move", "reroute") else 4 if change.cpu > 0 else 0

    return sorted(changes, key=rank)


def _short_of_cpu(changes: Sequence[_Change]) -> Iterator[tuple[int, int]]:
    """Yield each change that leaves its flow less CPU than it has in either plan, with the one that makes that up."""
    by_flow = defaultdict(list)
    for at, change in enumerate(changes):
        by_flow[change.key[:3]].append(at)
    for own in by_flow.values():
        gains = list(accumulate(changes[at].cpu for at in own))
        least = min(0.0, gains[-1]) - FEASIBILITY * max(map(abs, gains))
        for i, at in enumerate(own):
            if gains[i] < least and changes[at].cpu < 0:
                yield at, next(own[later] for later in range(i, len(own)) if gains[later] >= least)
