"""Two local searches for a schedule with few moves. They say what to re-plan next, and know nothing of the clock."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from edgerun.model.changeover.state import Layout, layout_of
from edgerun.model.records.plan import Plan
from edgerun.studies.days.cycle import Span
from edgerun.studies.days.schedule import Schedule


class Request(NamedTuple):
    """Asks for one layout for a span, with a cost for each move from or to the neighbours."""

    span: Span
    start: Layout
    neighbours: tuple[Layout, ...]


class Chain:
    """Plans each period from the one before, forwards and backwards from the period of most power."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._kind, self._ready = schedule, schedule.cycle.kind, deque[int]()
        peak = max(schedule.planned, key=lambda at: schedule.alone[at].power_w or 0.0)
        self._direction = {peak: 0}
        self.layouts = {self._kind[peak]: layout_of(schedule.alone[peak].flows)}
        self._extend(peak, 1)
        self._extend(peak, -1)

    def _before(self, at: int) -> Layout:
        return self.layouts.get(self._kind[(at - self._direction[at]) % len(self._kind)], {})

    def _extend(self, at: int, direction: int) -> None:
        while (at := (at + direction) % len(self._kind)) not in self._direction:
            self._direction[at] = direction
            if self._kind[at] not in self.layouts and self._schedule.alone[at].found:
                self.layouts[self._kind[at]] = self._schedule.numbered_like(at, self._before(at))
                return self._ready.append(at)

    def next_request(self) -> Request | None:
        if not self._ready:
            return None
        before = self._before(at := self._ready.popleft())
        return Request((at,), before if self._schedule.move_wh else self.layouts[self._kind[at]], (before,))

    def take(self, span: Span, found: Plan | None) -> None:
        (at,) = span
        if found and (layout := self._schedule.fitted(at, layout_of(found.flows))) is not None:
            self.layouts[self._kind[at]] = layout
        if found and self._schedule.lower_penalty(at, found):
            self._ready.append(at)
        else:
            self._extend(at, self._direction[at])


class Descent:
    """Re-plans each span between its neighbours, and after a gain each period in it and beside it."""

    def __init__(self, schedule: Schedule, spans: Sequence[Span]) -> None:
        self._schedule, self._waiting, self._running = schedule, list(spans), set[Span]()
        cycle = schedule.cycle
        self._single = {cycle.kind[span[0]]: span for span in cycle.spans([1], range(cycle.count))}

    def _around(self, span: Span) -> set[int]:
        """Return the kinds of the periods in a span and beside it."""
        kind = self._schedule.cycle.kind
        return {kind[(at + step) % len(kind)] for at in span for step in (-1, 0, 1)}

    def next_request(self) -> Request | None:
        schedule, kind = self._schedule, self._schedule.cycle.kind
        taken = set[int]().union(*map(self._around, self._running))
        for span in [span for span in self._waiting if taken.isdisjoint(kind[at] for at in span)]:
            self._waiting.remove(span)
            if all(schedule.alone[at].found for at in span) and schedule.can_gain(span):
                self._running.add(span)
                # Each flow starts as it runs in the busiest period that has it.
                start = {
                    key: route for at in sorted(span, key=schedule.power) for key, route in schedule.layout(at).items()
                }
                neighbours = schedule.layout(span[0] - 1), schedule.layout(span[-1] + 1)
                return Request(span, start, neighbours if len(span) < len(kind) else ())
        return None

    def take(self, span: Span, found: Plan | None) -> None:
        schedule, waiting = self._schedule, self._waiting
        self._running.remove(span)
        if found and len(span) == 1 and schedule.lower_penalty(span[0], found):
            waiting.append(span)
        elif found and schedule.offer(dict.fromkeys(span, layout_of(found.flows))) and len(span) < schedule.cycle.count:
            singles = sum(len(other) == 1 for other in waiting)
            again = (self._single[kind] for kind in sorted(self._around(span)))
            waiting[singles:singles] = [single for single in again if single not in (span, *waiting)]
