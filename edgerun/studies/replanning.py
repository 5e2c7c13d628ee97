"""Two local searches for a schedule with few moves. They say what to re-plan next, and know nothing of the clock."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from edgerun.model.plan import Plan
from edgerun.studies.schedule import Schedule, Span


class Step(NamedTuple):
    """Asks for one placement for a span, with a cost for each move from or to the neighbours."""

    span: Span
    start: Plan
    neighbours: tuple[Plan, ...]


class Chain:
    """Plans each period from the one before, forwards and backwards from the period of most power."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._ready, self._direction = schedule, deque[int](), dict[int, int]()
        peak = max(schedule.planned, key=lambda at: schedule.alone[at].power_w or 0.0)
        self.plans = {peak: schedule.alone[peak]}
        self._extend(peak, 1)
        self._extend(peak, -1)

    def _extend(self, before: int, direction: int) -> None:
        while (at := (before + direction) % self._schedule.count) not in self.plans:
            self.plans[at], self._direction[at] = self._schedule.numbered_like(at, self.plans[before]), direction
            if self.plans[at].found:
                return self._ready.append(at)
            before = at

    def next_step(self) -> Step | None:
        if not self._ready:
            return None
        at = self._ready.popleft()
        before = self.plans[(at - self._direction[at]) % self._schedule.count]
        return Step((at,), before if self._schedule.move_wh else self.plans[at], (before,))

    def take(self, span: Span, found: Plan | None) -> None:
        (at,) = span
        if found:
            self.plans[at] = self._schedule.checked(at, found.flows) or self.plans[at]
        if found and self._schedule.lower_penalty(at, found):
            self._ready.append(at)
        else:
            self._extend(at, self._direction[at])


class Descent:
    """Re-plans each span between its neighbours, and after a gain each period in it and beside it."""

    def __init__(self, schedule: Schedule, spans: Sequence[Span]) -> None:
        self._schedule, self._waiting, self._running = schedule, list(spans), set[Span]()

    def _around(self, span: Span) -> set[int]:
        return {(at + step) % self._schedule.count for at in span for step in (-1, 0, 1)}

    def next_step(self) -> Step | None:
        plans, count = self._schedule.plans, self._schedule.count
        taken = set[int]().union(*map(self._around, self._running))
        for span in [span for span in self._waiting if taken.isdisjoint(span)]:
            self._waiting.remove(span)
            if all(plans[at].found for at in span) and self._schedule.can_gain(span):
                self._running.add(span)
                start = max((plans[at] for at in span), key=lambda plan: plan.power_w or 0.0)
                return Step(
                    span, start, (plans[span[0] - 1], plans[(span[-1] + 1) % count]) if len(span) < count else ()
                )
        return None

    def take(self, span: Span, found: Plan | None) -> None:
        schedule, waiting = self._schedule, self._waiting
        self._running.remove(span)
        if found and len(span) == 1 and schedule.lower_penalty(span[0], found):
            waiting.append(span)
        elif found and schedule.offer(schedule.for_each_period(span, found)) and len(span) < schedule.count:
            singles = sum(len(other) == 1 for other in waiting)
            waiting[singles:singles] = [(at,) for at in sorted(self._around(span)) if (at,) not in (span, *waiting)]
