"""The way from an audited plan to a day's schedule: a changeover while the traffic stays that of one period."""

from collections import Counter
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from edgerun.model.changeover.judge import faults
from edgerun.model.changeover.moves import by_key
from edgerun.model.changeover.state import Network, Traffic, layout_of
from edgerun.model.changeover.steps import Step, moves_in, with_switches
from edgerun.model.instance import Instance
from edgerun.model.records.ids import FlowKey, ServerId
from edgerun.model.records.plan import Placement, Plan
from edgerun.model.transforms.periods import grown, in_periods
from edgerun.model.transforms.replicas import with_replicas
from edgerun.studies.audit import Audit, Held
from edgerun.studies.days.changeovers import Blocked, find_changeover
from edgerun.studies.days.day import Day
from edgerun.studies.days.runbook import Row, rows_of


class Transition(NamedTuple):
    """The `rows` that lead to the plan of a `period`, with their `moves`. If none are found, `lacks` says why."""

    period: str | None = None
    moves: int = 0
    rows: Sequence[Row] = ()
    lacks: Sequence[str] = ()
    start: Sequence[Placement] = ()
    """What runs today, with the replicas' numbers that the rows use."""


def find_transition(instance: Instance, audit: Audit, day: Day, numbers: Mapping[ServerId, int]) -> Transition:
    """Take the first period that has a way, among those in which the fewest SLAs are missed today.

    The instance has the servers of both, and `numbers` gives those of the day's where they differ there.
    """
    assert audit.plan
    network, held, lacks = Network(instance), Held(instance, audit.plan, audit.growth), list[Sequence[str]]()
    for at in sorted(range(len(instance.periods)), key=lambda at: audit.periods[at].missed):
        plan = _renumbered(day.plans[at], numbers)
        start = _with_replicas_as_in(held.whole.flows, plan.flows)
        before, after = layout_of(start, held.whole.pools), layout_of(plan.flows, plan.pools)
        copies = {key[:3]: key[3] + 1 for key in after if len(key) > 3}
        asked = with_replicas(grown(in_periods(instance, [at]), audit.growth), copies)
        old, new = Traffic.of(network, held.asked(at)), Traffic.of(network, asked)
        try:
            changes = find_changeover(old, old.either(new), new, before, after)
        except Blocked as blocked:
            lacks.append(blocked.args)
            continue
        steps: Sequence[Step] = with_switches(network, before, after, changes)
        if not (refused := list(faults(old, new, before, after, steps))):
            rows = rows_of(instance, [steps if other == at else () for other in range(len(instance.periods))])
            return Transition(instance.periods[at].id, moves_in(steps), rows, start=start)
        lacks.append(refused)
    return Transition(lacks=min(lacks, key=len))


def _renumbered(plan: Plan, numbers: Mapping[ServerId, int]) -> Plan:
    flows, pools = (
        tuple(part.model_copy(update={"server": numbers.get(part.place, part.server)}) for part in parts)
        for parts in (plan.flows, plan.pools)
    )
    return plan.replace(flows=flows, pools=pools)


def _with_replicas_as_in(today: Sequence[Placement], target: Sequence[Placement]) -> list[Placement]:
    """Replicas are alike, so each takes the number that the target has on its server, or else at its site."""
    old, new = by_key(today), by_key(target)
    copies, numbers = Counter(key[:3] for key in old if not key.position), dict[FlowKey, FlowKey]()
    free = {key: new.get(key) for key in old if not key.position and copies[key[:3]] > 1}
    waiting = list(free)
    for where in (attrgetter("place"), attrgetter("site"), None):
        for key in (key for key in waiting if key not in numbers):
            for other in (key._replace(replica=number) for number in range(copies[key[:3]])):
                if other in free and (not where or (free[other] and where(free[other]) == where(old[key]))):
                    numbers[key] = other
                    del free[other]
                    break
    return [
        flow.model_copy(update={"replica": own.replica}) if (own := numbers.get(key._replace(position=0))) else flow
        for key, flow in old.items()
    ]
