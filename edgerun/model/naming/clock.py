"""Periods as times of a day or a week, where their ids say which."""

import math
import re
from collections.abc import Sequence
from itertools import accumulate

from edgerun.model.records.slices import Period

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_ID = re.compile(rf"(?:({'|'.join(DAYS)})[- ])?([0-9]{{1,2}}(?:\.[0-9]+)?)(?::([0-5][0-9]))?")
_CYCLES = {24: "day", 168: "week"}
_SLACK = 1e-3
"""An id has only six digits of its hour."""


class Clock:
    """Ids such as `17` or `Mon-17` are taken for times only if each period lasts until the next one's."""

    def __init__(self, periods: Sequence[Period]) -> None:
        self._ids = [period.id for period in periods]
        self.hours = math.fsum(period.hours for period in periods)
        self.cycle = next((name for hours, name in _CYCLES.items() if abs(self.hours - hours) < _SLACK), None)
        offsets = list(accumulate((period.hours for period in periods), initial=0.0))
        starts = [start for name in self._ids if (start := _start(name, self.cycle == "week")) is not None]
        self.tells_time = bool(self.cycle) and len(starts) == len(periods)
        self.tells_time = self.tells_time and all(
            abs(math.remainder(start - starts[0] - offset, self.hours)) < _SLACK
            for start, offset in zip(starts, offsets, strict=False)
        )
        self.edges = [offset + (starts[0] if self.tells_time else 0.0) for offset in offsets]
        """The hour at which each period begins, and that at which the last one ends."""

    @property
    def each_cycle(self) -> str:
        return f"a {self.cycle}" if self.cycle else f"every {self.hours:g} hours"

    def time(self, hour: float) -> str:
        day, minutes = divmod(round(60 * hour), 24 * 60)
        return (f"{DAYS[day % 7]} " if self.cycle == "week" else "") + f"{minutes // 60:02}:{minutes % 60:02}"

    def start(self, period: str) -> str:
        """Name the moment at which a period begins."""
        return self.time(self.edges[self._ids.index(period)]) if self.tells_time else f"Period {period}"

    def span(self, period: str) -> str:
        if not self.tells_time:
            return period
        at = self._ids.index(period)
        start, end = self.edges[at : at + 2]
        return f"{self.time(start)}–{self.time(end) if end - start >= 24 else self.time(end)[-5:]}"

    def during(self, period: str | None) -> str:
        """Say when, as words for a sentence."""
        if period is None:
            return "with every flow at its peak" if self._ids else "at full load"
        return f"in the period {self.span(period)}" if self.tells_time else f"in period {period}"


def _start(name: str, in_week: bool) -> float | None:
    if not (found := _ID.fullmatch(name)) or bool(found[1]) != in_week:
        return None
    return 24 * DAYS.index(found[1] or DAYS[0]) + float(found[2]) + int(found[3] or 0) / 60
