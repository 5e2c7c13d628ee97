"""Several M/M/c queues in a row, under one deadline for the sum of their response times.

The times are taken to be independent, so their sum has a phase-type law. That is exact for two stages, or for single
processors. With more stages of workers, requests overtake each other, and it is a close estimate.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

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
        self._tried: dict[Levels, list[float]] = {}
        """For each vector, the most time that is known to be too little, and the least that is known to do."""

    def _enough_for(self, station: Station) -> int:
        def waits(level: int) -> float:
            phases = station.phases(self._rate, level) if level > 0 else None
            return phases[0] if phases else 1.0

        return (station.has_workers and least_level(waits, _NO_WAIT * self._miss, 2**52)) or 2**62

    def late_share(self, levels: Levels, left: float) -> float:
        generator, start = np.zeros((2 * len(levels), 2 * len(levels))), np.zeros(2 * len(levels))
        for i, (station, level, enough) in enumerate(zip(self._stations, levels, self._enough, strict=True)):
            phases = station.phases(self._rate, min(level, enough)) if level > 0 else None
            if phases is None or left <= 0:
                return 1.0
            # Each stage has a phase of waiting, which a request may skip, and then one of service.
            waits, decay, speed = phases
            entering = generator[2 * i - 1] if i else start
            entering[2 * i : 2 * i + 2] = np.array([waits, 1 - waits]) * (-entering[2 * i - 1] if i else 1.0)
            generator[2 * i, 2 * i : 2 * i + 2], generator[2 * i + 1, 2 * i + 1] = (-decay, decay), -speed
        return float((start @ scipy.linalg.expm(generator * left * TIE)).sum())

    def holds(self, levels: Levels, left: float) -> bool:
        if levels not in self._tried:
            if len(self._tried) >= limits.CPU_VECTORS:
                raise self._too_many()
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
        """List the vectors that keep the SLA in this time, and in which no stage could do with less."""
        return self._least((), left)

    def _least(self, before: Levels, left: float) -> list[Levels]:
        """List the least ways to go on from the levels of the first stages."""
        i, top = len(before), self._top
        if not self.holds((*before, *top[i:]), left):
            return []
        first = bisect_left(range(top[i]), True, key=lambda level: self.holds((*before, level, *top[i + 1 :]), left))
        if i + 1 == len(top):
            return [(first,)]
        # More for this stage is of use only until the later ones need no more than they would beside its most.
        at_best, ways, with_less = self._least((*before, top[i]), left), list[Levels](), list[Levels]()
        for level in range(first, top[i] + 1):
            later = self._least((*before, level), left)
            ways += [(level, *rest) for rest in sorted(set(later).difference(with_less))]
            if len(ways) > limits.WAYS_TO_SPLIT:
                raise self._too_many()
            if (with_less := later) == at_best:
                break
        return ways

    def _too_many(self) -> TooManyWays:
        return TooManyWays(
            f"{self._name}: its stages can share the deadline in too many ways (the limit is {limits.WAYS_TO_SPLIT:,} "
            "for one route). Give its stages `worker_cpu`, or take a larger `cpu_step`, or make some of them functions"
        )
