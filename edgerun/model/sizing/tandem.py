"""Several M/M/c queues in a row, under one deadline for the sum of their response times.

The times are taken to be independent, so their sum has a phase-type law. That is exact for two stages, or for single
processors. With more stages of workers, requests overtake each other, and it is a close estimate.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgerun.errors import InputError
from edgerun.interruption import checkpoint
from edgerun.model.records import limits
from edgerun.model.sizing.many_servers import erlang_c
from edgerun.model.sizing.service import TIE, least_level

Levels = tuple[int, ...]
"""For each stage, its number of workers, or of steps of CPU."""
_NO_WAIT = 1e-9
"""Once a stage's chance of a wait is this share of the misses allowed, more workers are taken to gain nothing."""


class Station(NamedTuple):
    """A stage whose CPU is a level times `unit`, up to the level `most`. A request takes `ops` there."""

    ops: float
    unit: float
    has_workers: bool
    most: int

    def phases(self, rate: float, level: int) -> tuple[float, float, float] | None:
        """Return the chance of a wait, the rate at which it ends and that of service, or None if it is unstable."""
        workers, speed = (level, self.unit / self.ops) if self.has_workers else (1, level * self.unit / self.ops)
        if rate >= workers * speed * (1 - 1e-9):
            return None
        return erlang_c(workers, rate / speed), workers * speed - rate, speed


class TooManyWays(InputError):
    """A chain's deadline can be split in more ways than edgerun takes."""


class Tandem:
    def __init__(self, stations: Sequence[Station], rate: float, miss: float, name: str) -> None:
        self._stations, self._rate, self._miss, self._name = stations, rate, miss, name
        self._enough = tuple(map(self._enough_for, stations))
        self._top = tuple(min(station.most, level) for station, level in zip(stations, self._enough, strict=True))
        self._known: dict[tuple[int, int], tuple[float, float, float] | None] = {}
        self._tried: dict[Levels, list[float]] = {}
        """For each vector, the most time that is known to be too little, and the least that is known to do."""

    def _enough_for(self, station: Station) -> int:
        def waits(level: int) -> float:
            phases = station.phases(self._rate, level) if level > 0 else None
            return phases[0] if phases else 1.0

        return (station.has_workers and least_level(waits, _NO_WAIT * self._miss, 2**52)) or 2**62

    def _phases(self, i: int, level: int) -> tuple[float, float, float] | None:
        if (i, level) not in self._known:
            enough = min(level, self._enough[i])
            self._known[i, level] = self._stations[i].phases(self._rate, enough) if level > 0 else None
        return self._known[i, level]

    def late_share(self, levels: Levels, left: float) -> float:
        # Each stage has a phase of waiting, which a request may skip, and then one of service. Row 0 is the start.
        rows, before = [[0.0] * (2 * len(levels)) for _ in range(2 * len(levels) + 1)], 1.0
        for i, level in enumerate(levels):
            if (phases := self._phases(i, level)) is None or left <= 0:
                return 1.0
            waits, decay, speed = phases
            rows[2 * i][2 * i : 2 * i + 2] = before * waits, before * (1 - waits)
            rows[2 * i + 1][2 * i : 2 * i + 2], rows[2 * i + 2][2 * i + 1], before = (-decay, decay), -speed, speed
        matrix = np.array(rows)
        return float((matrix[0] @ _exponential(matrix[1:] * (left * TIE))).sum())

    def holds(self, levels: Levels, left: float) -> bool:
        if levels not in self._tried:
            checkpoint()
        known = self._tried.setdefault(levels, [0.0, math.inf])
        if known[0] < left < known[1]:
            known[self.late_share(levels, left) <= self._miss] = left
        return left >= known[1]

    def least_time(self, most: float) -> float:
        """Return a time in which no CPU that the servers have will do, and which is nearly enough if `most` is."""
        low, high = 0.0, most
        for _ in range(30):
            low, high = (low, (low + high) / 2) if self.holds(self._top, (low + high) / 2) else ((low + high) / 2, high)
        return low

    def ways(self, left: float) -> list[Levels]:
        """List the vectors that keep the SLA in this time, and in which no stage could do with less.

        Each way that is not found yet lies below a corner: a largest vector that is above none of those found. So
        the list is whole once no corner keeps the SLA. See Klamroth, Lacour and Vanderpooten (2015).
        """
        top, ways = self._top, list[Levels]()
        if not self.holds(top, left):
            return ways
        floor = [self._least_at(i, top, 1, left) for i in range(len(top))]
        if self._ways_at_least(floor, left) > limits.WAYS_TO_SPLIT:
            raise self._too_many()
        corners, failed, most_tried = np.array([top]), 0, len(self._tried) + limits.CPU_VECTORS
        while failed < len(corners):
            if not self.holds(way := tuple(corners[failed].tolist()), left):
                failed += 1
                continue
            for i, least in enumerate(floor):
                way = (*way[:i], self._least_at(i, way, least, left), *way[i + 1 :])
            ways.append(way)
            if len(ways) > limits.WAYS_TO_SPLIT or len(self._tried) > most_tried:
                raise self._too_many()
            corners = _corners_without(corners, way, floor)
        return sorted(ways)

    def _least_at(self, i: int, levels: Levels, least: int, left: float) -> int:
        """Return the least level for one stage of a vector that keeps the SLA."""

        def holds_with(level: int) -> bool:
            return self.holds((*levels[:i], level, *levels[i + 1 :]), left)

        # Most stages of a corner have nothing to spare.
        if levels[i] == least or not holds_with(levels[i] - 1):
            return levels[i]
        return bisect_left(range(levels[i] - 1), True, least, key=holds_with)

    def _ways_at_least(self, floor: Sequence[int], left: float) -> int:
        """Estimate their number from below, for a quick refusal.

        If all stages need n levels above their floors at once, all but one of them can take any of about n.
        """
        spans = [most - least for most, least in zip(self._top, floor, strict=True)]

        def holds_with(more: int) -> bool:
            return self.holds(tuple(least + min(more, span) for least, span in zip(floor, spans, strict=True)), left)

        more = bisect_left(range(max(spans)), True, key=holds_with)
        return math.prod(max(1, min(more - 1, span)) for span in sorted(spans)[:-1])

    def _too_many(self) -> TooManyWays:
        return TooManyWays(
            f"{self._name}: its stages can share the deadline in too many ways (the limit for one route is "
            f"{limits.WAYS_TO_SPLIT:,}, found in {limits.CPU_VECTORS:,} tries). Make some stages functions, which have "
            "deadlines of their own; or give those without `worker_cpu` one, or a larger `cpu_step`"
        )


def _exponential(generator: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the exponential of a triangular generator, by scaling and squaring, with an exact diagonal each time.

    scipy's `expm` divides by the difference of neighbouring rates, and is off by percents where two are nearly equal.
    """
    halvings = max(0, math.ceil(math.log2(-32 * generator.diagonal().min())))
    small = generator / 2.0**halvings
    result = identity = np.eye(len(small))
    for order in range(9, 0, -1):
        result = identity + small.dot(result) / order
    for diagonal in np.exp(np.outer(2.0 ** np.arange(1, halvings + 1), small.diagonal())):
        result = result.dot(result)
        result.flat[:: len(small) + 1] = diagonal
    return result


def _corners_without(corners: NDArray[np.int64], way: Levels, floor: Sequence[int]) -> NDArray[np.int64]:
    """Lower each corner that is above a way, at one stage in turn. The other corners stay first, in their order."""
    is_above = (corners >= way).all(axis=1)
    found = [kept := corners[~is_above]]
    for i in (i for i, least in enumerate(floor) if way[i] > least):
        lowered = corners[is_above]
        lowered[:, i] = way[i] - 1
        rivals = np.concatenate([lowered, kept[kept[:, i] == way[i] - 1]])
        found.append(lowered[[(rivals >= corner).all(axis=1).sum() == 1 for corner in lowered]])
    return np.concatenate(found)
