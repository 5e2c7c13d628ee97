"""The judge of an online run. It checks each decision, and adds up energy and resources over time."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.model.judges.ledger import Ledger
from edgerun.model.records.online import Decision, OnlineRun, Tally
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import Question
from edgerun.model.records.slices import Slice
from edgerun.model.transforms.asking import as_sized

JOULES_A_KWH = 3.6e6
_WARM_UP_LIFETIMES = 3
Span = tuple[float, float]
"""From one time to another, in seconds."""


def arrivals(instance: Instance) -> list[Slice]:
    """List the slices as they arrive. Those that do so together keep their order."""
    if not instance.is_online:
        advice = "Give each slice `arrives` and `leaves`, or a config `online: {count: 1000, erlangs: 20}`"
        raise InputError(f"{instance.name}: its slices do not arrive and leave. {advice}")
    return sorted(instance.slices, key=lambda slice_: slice_.stay[0])


def spans(instance: Instance, warm_up: float | None) -> tuple[Span, Span]:
    """Return the whole run, and its steady part. The warm-up takes three lifetimes, but at most half of the time."""
    starts, ends = zip(*(slice_.stay for slice_ in instance.slices), strict=True)
    if warm_up is None:
        warm_up = min(_WARM_UP_LIFETIMES * (fmean(ends) - fmean(starts)), max(starts) / 2)
    elif warm_up > max(starts):
        raise InputError(f"a warm-up of {warm_up:g} s leaves no arrival: the last is at {max(starts):g} s")
    return (0.0, max(ends)), (warm_up, max(starts))


def overlap(a: Span, b: Span) -> float:
    return max(0.0, min(a[1], b[1]) - max(a[0], b[0]))


class Timeline:
    def __init__(self, instance: Instance, warm_up: float | None, max_moves: int) -> None:
        self.spans, self._max_moves, self._ledger = spans(instance, warm_up), max_moves, Ledger(instance)
        self.running: dict[str, Sequence[Placement]] = {}
        self.decisions: list[Decision] = []
        self._stays: list[Span] = []
        self._leaving: list[tuple[float, str]] = []
        self._now, self._joules = 0.0, [0.0, 0.0]
        self._revenue = self._cost = 0.0
        self._moves = 0

    def advance(self, time: float) -> list[str]:
        """Go on to this time, and return the slices that have left by then."""
        left = []
        while self._leaving and self._leaving[0][0] <= time:
            then, name = heapq.heappop(self._leaving)
            self._spend(then)
            self._ledger.remove(name)
            del self.running[name]
            left.append(name)
        self._spend(time)
        return left

    def _spend(self, until: float) -> None:
        past, self._now, power = (self._now, until), until, self._ledger.power_w
        self._joules = [
            joules + power * overlap(past, own) for joules, own in zip(self._joules, self.spans, strict=True)
        ]
        self._revenue += self._ledger.revenue * (past[1] - past[0])
        self._cost += self._ledger.resources * (past[1] - past[0])

    def record(self, asked: Instance, slice_: Slice, decision: Decision) -> list[str]:
        """Book a decision, and return what it breaks. `asked` has the slices that it bears on, with their replicas."""
        changed: dict[str, list[Placement]] = defaultdict(list)
        for flow in decision.changed:
            changed[flow.slice or ""].append(flow)
        if changed and not (self._max_moves and changed.keys() <= self.running.keys()):
            return ["it changes other slices, which is allowed only for running ones and with --max-moves"]
        moves = sum(
            a.place != b.place for name, own in changed.items() for a, b in zip(self.running[name], own, strict=False)
        )
        faults = [f"it has {moves} move(s) of {self._max_moves} allowed"] if moves > self._max_moves else []
        for name in changed:
            self._ledger.remove(name)
        for name, flows in (*changed.items(), *([(slice_.id, decision.flows)] if decision.flows else [])):
            self.running[name], violations = self._ledger.add(asked, name, flows)
            faults += [violation.message for violation in violations]
        if decision.flows:
            heapq.heappush(self._leaving, (slice_.stay[1], slice_.id))
        flows, others = (
            tuple(self.running.get(slice_.id, ())),
            [flow for name in changed for flow in self.running[name]],
        )
        self.decisions.append(decision.model_copy(update={"flows": flows, "changed": tuple(others)}))
        self._stays.append(slice_.stay)
        self._moves += moves
        return faults

    def figures(self) -> dict[str, Any]:
        """Let all slices leave, and return the fields of the run that follow from its decisions."""
        self.advance(end := self.spans[0][1])
        whole, steady = map(self._tally, self.spans, self._joules)
        return dict(whole) | {
            "moves": self._moves,
            "power_w": self._joules[0] / end,
            "resources": self._cost / end,
            "revenue_over_cost": self._revenue / self._cost if self._cost else None,
            "warm_up_s": self.spans[1][0],
            "steady": steady,
            "slices": tuple(self.decisions),
        }

    def _tally(self, span: Span, joules: float) -> Tally:
        pairs = list(zip(self._stays, self.decisions, strict=True))
        admitted = [bool(decision.flows) for stay, decision in pairs if stay[0] >= span[0]]
        return Tally(
            arrived=len(admitted),
            admitted=sum(admitted),
            acceptance=fmean(admitted),
            energy_kwh=joules / JOULES_A_KWH,
            slice_hours=math.fsum(overlap(stay, span) for stay, decision in pairs if decision.flows) / 3600,
        )


def run_faults(instance: Instance, run: OnlineRun) -> Iterator[str]:
    """Carry out a stored run's decisions again, and check the figures that it states."""
    order, asked = arrivals(instance), as_sized(instance, Question(headroom=run.headroom))
    if [decision.id for decision in run.slices] != [slice_.id for slice_ in order]:
        yield "its `slices` are not those of the instance, in the order of their arrivals"
        return
    timeline = Timeline(instance, run.warm_up_s, run.max_moves)
    for slice_, decision in zip(order, run.slices, strict=True):
        timeline.advance(slice_.stay[0])
        if faults := timeline.record(asked, slice_, decision):
            yield from (f"when '{slice_.id}' arrives: {fault}" for fault in faults)
            return
    again = run.model_copy(update=timeline.figures())
    for prefix, stated, found in (("", run, again), ("steady.", run.steady, again.steady)):
        for key, value in found:
            given = getattr(stated, key)
            if isinstance(value, int | float) and not math.isclose(given or 0, value, rel_tol=1e-6, abs_tol=1e-12):
                yield f"it states {prefix}{key} {given}, and its decisions give {value:.8g}"
        if (stated.energy_bound_kwh or 0.0) > found.energy_kwh * (1 + 1e-6):
            yield f"its {prefix}energy_bound_kwh is above its own energy"
        if not run.max_moves and stated.admitted_bound is not None and stated.admitted_bound < found.admitted:
            yield f"its {prefix}admitted_bound is below what it admits"
