"""What moves add to a day's bound.

The servers that are on in a quiet period have too little CPU for a busy one, so flows must leave them on the way there.
Let K be their CPU, and c(k) the least that flow k needs when it is busy. For any β, at least Σ min(1, β c(k)) − β K
flows move. The cost of those moves is thus a sum, less a credit on each unit of CPU that is on when it is quiet. The
credit is spread over the quietest periods between two peaks, which are solved again with that much less idle power.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from edgerun.model.instance import Instance
from edgerun.model.judges.evaluator import awake_load
from edgerun.model.records.network import Node, ServerGroup
from edgerun.model.records.plan import Plan
from edgerun.runs.workers import Task
from edgerun.studies.context import LEAST_S, StudyContext
from edgerun.studies.days.cycle import Cycle, same_traffic

_LEAST_SWING = 0.15
"""A rise or a fall by less than this share of the most CPU makes no peak."""
_MOST_CREDIT = 0.95
"""The share of a server's idle power that a credit may take. With more, servers would be on for its sake."""
_Owner = TypeVar("_Owner", Node, ServerGroup)


class Valley(NamedTuple):
    """Between two peaks, moves cost at least `wh` less the `credits`: by period, W for each ops/ms that is on."""

    wh: float
    credits: dict[int, float]


def move_bound_wh(cycle: Cycle, alone: Sequence[Plan], move_wh: float, context: StudyContext, seconds: float) -> float:
    """Return the Wh by which energy and moves must cost more than the bounds of the periods by themselves."""
    instance, first = cycle.instance, same_traffic(cycle.instance)
    if not move_wh or any(not plan.found or plan.bound is None for plan in alone):
        return 0.0
    on = [sum(awake_load(instance, use)[0] for use in plan.nodes if use.cpu) for plan in alone]
    ratios = (_idle_per_cpu(instance, *flow.place) for plan in alone for flow in plan.flows)
    most_credit, tops = _MOST_CREDIT * min(filter(None, ratios), default=0.0), peaks(on)
    valleys = [_valley(cycle, on, pair, move_wh, most_credit) for pair in pairwise([*tops, *tops[:1]])]
    solves = list({(first[at], watts) for valley in valleys for at, watts in valley.credits.items()})
    waiting, bounds = deque(enumerate(solves)), dict[tuple[int, float], float]()
    limit = seconds * min(1.0, context.workers.slots / (len(solves) or 1))

    def next_task() -> Task | None:
        if not waiting or context.left < LEAST_S:
            return None
        number, (at, watts) = waiting.popleft()
        asked = context.asking(
            period=instance.periods[at].id, time_limit=min(limit, context.left), start=alone[at].flows
        )
        return Task(number, _credited(instance, watts), "emo", asked)

    for number, answer in context.run(next_task):
        if isinstance(answer, Plan) and answer.bound is not None:
            bounds[solves[number]] = answer.bound - solves[number][1] * _cpu_without_credit(instance, solves[number][1])

    def lost_wh(at: int, watts: float) -> float:
        return ((alone[at].bound or 0.0) - bounds.get((first[at], watts), -math.inf)) * instance.periods[at].hours

    return sum(max(0.0, wh - math.fsum(lost_wh(*pair) for pair in credits.items())) for wh, credits in valleys)


def peaks(cpus: Sequence[float]) -> list[int]:
    """Return the periods at which the CPU peaks, from the highest once round the cycle."""
    first = cpus.index(max(cpus))
    turns = [first]
    for at in (step % len(cpus) for step in range(first + 1, first + len(cpus))):
        onwards = (cpus[at] - cpus[turns[-1]]) * (1 if len(turns) % 2 else -1)
        if onwards > 0:
            turns[-1] = at
        elif onwards < -_LEAST_SWING * cpus[first]:
            turns.append(at)
    # A last rise leads up to the first peak.
    return turns[: len(turns) // 2 * 2 : 2]


def _valley(cycle: Cycle, on: Sequence[float], ends: tuple[int, int], move_wh: float, most_credit: float) -> Valley:
    """Choose the β that would gain most if the same servers stayed on. Only flows that are there throughout count."""
    between = [step % cycle.count for step in range(ends[0] + 1, ends[0] + (ends[1] - ends[0] - 1) % cycle.count + 1)]
    steady = set(cycle.asked[ends[0]].entry_keys).intersection(
        *(cycle.asked[at].entry_keys for at in (*between, ends[1]))
    )
    needs = [
        entry.visit.service.ops * entry.flow.rate
        if entry.visit.service.shared
        else asked.splits[entry.number].least(entry.position)
        for asked in map(cycle.asked.__getitem__, ends)
        for key, entry in zip(asked.entry_keys, asked.entries, strict=True)
        if key in steady
    ]
    best, gain = Valley(0.0, {}), 0.0
    for need in sorted(set(filter(None, needs)))[:: 1 + len(needs) // 50]:
        left, credits = 2 * move_wh / need, dict[int, float]()
        for at in sorted(between, key=on.__getitem__):
            if left > 0 and most_credit:
                credits[at] = min(most_credit, left / (hours := cycle.instance.periods[at].hours))
                left = 0.0 if credits[at] < most_credit else left - most_credit * hours
        wh = move_wh * math.fsum(min(1.0, cpu / need) for cpu in needs)
        found = wh - sum(watts * cycle.instance.periods[at].hours * on[at] for at, watts in credits.items())
        if left <= 0 and found > gain:
            best, gain = Valley(wh * (1 - 1e-6), credits), found
    return best


def _idle_per_cpu(instance: Instance, site: str, number: int) -> float:
    node, server = instance.node[site], instance.machines[site][number]
    return (server.idle_w if node.servers else node.own_w) / server.cpu


def _takes_credit(node: Node, owner: Node | ServerGroup, watts: float) -> bool:
    """No idle power may fall below 0."""
    return owner.idle_w > watts * owner.cpu / node.pue


def _cpu_without_credit(instance: Instance, watts: float) -> float:
    """Return the CPU that is taken to be on in any case."""
    owners = ((node, owner) for node in instance.nodes if node.server_count for owner in node.servers or (node,))
    return sum(own.cpu * getattr(own, "count", 1) for node, own in owners if not _takes_credit(node, own, watts))


def _credited(instance: Instance, watts: float) -> Instance:
    def credited(node: Node, owner: _Owner) -> _Owner:
        less = watts * owner.cpu / node.pue * _takes_credit(node, owner, watts)
        return owner.model_copy(update={"idle_w": owner.idle_w - less, "peak_w": (owner.peak_w or 0.0) - less})

    def with_credit(node: Node) -> Node:
        if node.servers:
            return node.model_copy(update={"servers": tuple(credited(node, group) for group in node.servers)})
        return credited(node, node) if node.server_count else node

    return instance.with_parts(nodes=tuple(map(with_credit, instance.nodes)))
