"""How much more traffic a plan takes as it stands, with every path and CPU held still."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from edgerun.errors import InputError
from edgerun.interruption import checkpoint
from edgerun.model.instance import Instance
from edgerun.model.pools import Pool, legs_of, pools_of, routes
from edgerun.model.records.ids import FlowKey, LinkId
from edgerun.model.records.plan import Placement, Plan
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.sizing.splits import Splits
from edgerun.model.transforms.asking import as_planned
from edgerun.model.transforms.periods import scaled
from edgerun.model.visits import Entry

_LEAST, _MOST, _CLOSE = 1e-3, 1e9, 1.0001
Holds = Callable[[float], bool]
"""Says whether a flow keeps its SLA with so many times the traffic."""


class Breaking(NamedTuple):
    """The least `factor` on all traffic at which an SLA or a link fails, with `what` does and in which `period`."""

    factor: float = math.inf
    what: FlowKey | LinkId | None = None
    period: str | None = None


def slas(asked: Instance, entries: Sequence[Entry], flows: Sequence[Placement]) -> Iterator[tuple[FlowKey, Holds]]:
    """Yield each flow and replica with the evaluator's test of its SLA."""
    pool_of = {i: pool for pool in pools_of(asked, entries, flows) for i in pool.members}
    for span in routes(entries):
        entry, pools = entries[span.start], [pool_of[i] for i in span if i in pool_of]
        yield asked.flow_keys[entry.number], partial(_holds, asked, entry, flows[span.start : span.stop], pools)


def _holds(asked: Instance, entry: Entry, route: Sequence[Placement], pools: Sequence[Pool], factor: float) -> bool:
    checkpoint()
    slice_, flow, delay = entry.slice, scaled(entry.flow, factor, factor), asked.delay(entry.flow, legs_of(route))
    try:
        for pool in pools:
            needed = replace(pool, rate=pool.rate * factor).as_one_flow.needed(0.0 if slice_.chain else delay)
            if pool.cpu < needed * (1 - FEASIBILITY):
                return False
        splits = Splits(slice_, flow, asked.visits[slice_.id], asked.sla, asked.cpu_step, lambda _: 0.0)
        return slice_.shared or splits.holds(tuple(placed.cpu for placed in route), delay)
    except InputError:
        # So much traffic cannot be sized, and nothing is promised for it.
        return False


def least_failing(holds: Holds, known: float = math.inf) -> float:
    """Return the least factor that fails, to 0.01%, or `known` if none below that does. It is 0 if all do."""
    if not known or (known < math.inf and holds(known / _CLOSE)):
        return known
    low, high = min(1.0, known / _CLOSE), known
    while not holds(low):
        low, high = low / 2, low
        if low < _LEAST:
            return 0.0
    while high > low * _CLOSE and low < _MOST:
        middle = 2 * low if high == math.inf else math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return high


def link_breaking(asked: Instance, plan: Plan) -> Breaking:
    pairs = ((link, use) for link, use in zip(asked.links, plan.links, strict=True) if use.bandwidth)
    found = (Breaking(link.usable_bandwidth / use.bandwidth, LinkId(*link.ends)) for link, use in pairs)
    return min(found, key=lambda breaking: breaking.factor, default=Breaking())


def breaking(instance: Instance, plans: Sequence[Plan]) -> Breaking:
    """Find what fails first in some evaluated plans. The factor is on the traffic that they are for, less headroom."""
    first, seen = Breaking(), set()
    for plan in (plan for plan in plans if plan.found):
        asked, room = as_planned(instance, plan), 1 + plan.headroom
        if (same := (tuple(flow.rate for _, flow in asked.flows), plan.flows, plan.links)) in seen:
            continue
        seen.add(same)
        if (link := link_breaking(asked, plan)).factor * room < first.factor:
            first = Breaking(link.factor * room, link.what, plan.asked.period)
        for key, holds in slas(asked, asked.served_entries(plan.rejected), plan.flows):
            if (factor := least_failing(holds, known := first.factor / room)) < known:
                first = Breaking(factor * room, key, plan.asked.period)
    return first
