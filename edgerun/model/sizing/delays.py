"""The distribution of the time that counts towards the deadline, in a queue whose CPU is given."""

import math
from functools import cache, cached_property
from typing import Protocol

import numpy as np
import scipy
from numpy.typing import NDArray

from edgerun.model.sizing.service import Service

Array = NDArray[np.float64]
_LOG_STEP, _DEPTH = 0.1, 1e-3
"""Waits are listed at tail probabilities this far apart in their logarithm, down to this part of the misses allowed."""
_LISTED, _THINNING = 2000, 1.001
"""So many of the longest measured delays are kept, and then those whose ranks are this factor apart."""


class Delays(Protocol):
    @property
    def quantile(self) -> float:
        """The least time within which the promised share of requests is done."""

    def late_share(self, left: float) -> float:
        """The share of requests that take longer than this."""


class Unbounded:
    quantile = math.inf

    def late_share(self, left: float) -> float:
        return 1.0


@cache
def tail_levels(miss: float) -> Array:
    """Return the tail probabilities at which waits are listed.

    Each is the middle of a bin, and they fall from near 1.
    """
    return np.exp(-np.arange(_LOG_STEP / 2, -math.log(miss * _DEPTH), _LOG_STEP, dtype=np.float64))


class Estimated:
    """A wait plus an independent gamma service time. The wait is given by its quantiles at `tail_levels`."""

    def __init__(self, service: Service, mean_service: float, waits: Array | None = None) -> None:
        # It keeps no `service`, since it outlives that in a cache.
        self._miss, self._levels = service.miss, tail_levels(service.miss)
        self._mean = mean_service if service.counts_service else 0.0
        self._shape = service.work_shape if service.counts_service else None
        self._waits = np.zeros(len(self._levels)) if waits is None else waits

    @cached_property
    def quantile(self) -> float:
        wait = float(np.interp(-math.log(self._miss), -np.log(self._levels), self._waits))
        if self._shape is None:
            return self._mean + wait
        alone = float(scipy.special.gammainccinv(self._shape, self._miss)) * self._mean / self._shape
        low, high = alone, alone + float(self._waits[-1])
        if low == high or self.late_share(low) <= self._miss:
            return low
        if self.late_share(high) >= self._miss:
            return high

        def excess(left: float) -> float:
            return math.log(self.late_share(left) / self._miss)

        return float(scipy.optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-7, maxiter=2000))

    def late_share(self, left: float) -> float:
        """It is never below the last of the levels, since nothing is known of rarer waits."""
        if self._shape is not None:
            waits, shares = self._bins
            late = shares @ scipy.special.gammaincc(
                self._shape, np.maximum(0, left - waits) * (self._shape / self._mean)
            )
            return float(max(late, self._levels[-1]))
        return math.exp(np.interp(left - self._mean, self._waits, np.log(self._levels), left=0))

    @cached_property
    def _bins(self) -> tuple[Array, Array]:
        edges = np.append(self._levels * math.exp(_LOG_STEP / 2), 0.0)
        first = max(0, int(np.count_nonzero(self._waits == 0)) - 1)
        edges[first] = 1.0
        return self._waits[first:], -np.diff(edges[first:])


def allowed_late(miss: float, requests: int) -> int:
    return min(requests - 1, int((miss + 1e-12) * requests))


class Measured:
    """The delays of a replay. The quantile is exact, and a share is at most a thousandth of itself too high."""

    def __init__(self, service: Service, delays: Array) -> None:
        self._count, allowed = len(delays), allowed_late(service.miss, len(delays))
        thinned = _THINNING ** np.arange(math.log(self._count, _THINNING))
        ranks = np.concatenate([np.arange(_LISTED), thinned.astype(int), [allowed]])
        self._ranks = np.unique(ranks[ranks < self._count])
        longest_first = np.sort(delays)[::-1]
        self._delays = longest_first[self._ranks]
        self.quantile = float(longest_first[allowed])

    def late_share(self, left: float) -> float:
        in_time = self._ranks[self._delays <= left]
        return int(in_time[0]) / self._count if len(in_time) else 1.0
