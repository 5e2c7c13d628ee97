"""The least speed of one processor that is in time for a replay whose work is known."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgerun.interruption import checkpoint
from edgerun.model.records.samples import Samples
from edgerun.model.sizing.delays import Array, allowed_late
from edgerun.model.sizing.service import OCTAVES, TIE, Service, least_level

_HALVINGS = 27
"""The bisection ends within 1e-8 of the least speed."""
_ABOVE, _BELOW = 1 + 2e-7, 1 - 2e-8
"""The answer is raised past the rounding errors of a long trace's times. With a step it is lowered instead, so that a
CPU that is exactly a number of steps is not rounded up to the next."""
_NARROW, _NARROW_EVERY, _FEW = 1.5, 3, 500
"""Once the quantile is known within this factor, requests are left out at every third halving, until few are left."""


class _Requests(NamedTuple):
    """For each request, when it comes, the work of all before it, and the work of its own that counts."""

    times: Array
    work_before: Array
    work: Array

    def at(self, index: NDArray[np.int32] | None) -> "_Requests":
        return self if index is None else _Requests(*(column[index] for column in self))

    def serve(self, rate: float) -> tuple[Array, NDArray[np.bool_]]:
        """Give each request's delay, and whether it finds the processor idle, by Lindley's recursion."""
        # In place, since fresh arrays of this size cost as much as the arithmetic.
        delays = self.work_before / rate
        delays -= self.times
        spare = np.minimum.accumulate(delays)
        delays -= spare
        finds_idle = delays == 0
        delays += np.divide(self.work, rate, out=spare)
        return delays, finds_idle


class _Part(NamedTuple):
    """The requests that decide the quantile between two speeds."""

    kept: NDArray[np.int32] | None
    """The undecided requests, and those that may begin their busy periods. None stands for all."""
    undecided: NDArray[np.bool_]
    allowed: int
    """How many of the undecided may be late."""

    def quantile(self, delays: Array) -> float:
        pending = delays[self.undecided]
        pending.partition(rank := len(pending) - 1 - self.allowed)
        return float(pending[rank])


@dataclass
class _Known:
    """What the searches for one service have found so far."""

    everything: _Part | None = None
    work_quantile: float = 0.0
    quantiles: dict[float, float] = field(default_factory=dict)
    parts: dict[tuple[float, float], _Part] = field(default_factory=dict)


@lru_cache(maxsize=32)
def _known(key: object) -> _Known:
    return _Known()


@lru_cache(maxsize=4)
def _equal_work(requests: int) -> Samples:
    return Samples((1.0,) * requests)


class ExactReplay:
    """It bisects on the service rate, with a pass over the trace for each rate that it tries.

    No delay rises with the rate. So as the bracket narrows, more and more requests are above or below the quantile
    throughout it, and later passes leave them out. Searches for other delays and other flows share those results.
    """

    def __init__(self, service: Service, ops: float, step: float) -> None:
        gaps = service.arrival.gaps
        work = service.arrival.work or _equal_work(len(gaps) + 1)
        counted = work.array if service.counts_service else np.broadcast_to(0.0, len(work))
        self._requests = _Requests(gaps.running_sum, work.running_sum[:-1], counted)
        # Rates are in the trace's own unit of work, so that they do not depend on `ops`.
        self._mean_rate, self._cpu_per_rate, self._step = work.mean / gaps.mean, ops / work.mean, step
        self._known = known = _known(service.key)
        if known.everything is None:
            known.everything = _Part(None, np.ones(len(work), bool), allowed_late(service.miss, len(work)))
            known.work_quantile = known.everything.quantile(counted)
        self._everything = known.everything

    def least_cpu(self, left: float) -> float:
        part, mean_rate, work_quantile = self._everything, self._mean_rate, self._known.work_quantile
        left *= TIE
        octave = least_level(lambda level: self._quantile(part, mean_rate * 2.0**level), left, OCTAVES)
        if octave is None:
            return math.inf
        slow, fast = mean_rate * 2.0 ** (octave - 1), mean_rate * 2.0**octave
        next_narrowing = 0
        for halving in range(_HALVINGS):
            if self._quantile(part, slow) * slow <= work_quantile * (1 + 1e-12):
                # From this rate on, waits add nothing to the quantile.
                fast = min(max(work_quantile / left, slow), fast)
                break
            is_narrow = self._quantile(part, slow) <= _NARROW * self._quantile(part, fast)
            if is_narrow and halving >= next_narrowing and len(part.undecided) > _FEW:
                next_narrowing = halving + _NARROW_EVERY
                part = self._narrowed(part, slow, fast)
            middle = (slow + fast) / 2
            slow, fast = (slow, middle) if self._quantile(part, middle) <= left else (middle, fast)
        return self._cpu_per_rate * fast * (_BELOW if self._step else _ABOVE)

    def late_share(self, cpu: float, left: float) -> float:
        return float(np.mean(self._requests.serve(cpu / self._cpu_per_rate)[0] > left * TIE))

    def _quantile(self, part: _Part, rate: float) -> float:
        if rate not in self._known.quantiles:
            checkpoint()
            self._known.quantiles[rate] = part.quantile(self._requests.at(part.kept).serve(rate)[0])
        return self._known.quantiles[rate]

    def _narrowed(self, part: _Part, slow: float, fast: float) -> _Part:
        if (slow, fast) not in self._known.parts:
            checkpoint()
            self._known.parts[slow, fast] = _narrowed(self._requests.at(part.kept), part, slow, fast)
        return self._known.parts[slow, fast]


def _narrowed(requests: _Requests, part: _Part, slow: float, fast: float) -> _Part:
    """Keep the requests of `part` that matter for the rates from `slow` to `fast`."""
    (slow_delays, slow_starts), (fast_delays, fast_starts) = requests.serve(slow), requests.serve(fast)
    low, high = sorted((part.quantile(fast_delays), part.quantile(slow_delays)))
    # In exact arithmetic the slow delay is the longer of the two.
    late = part.undecided & (np.minimum(slow_delays, fast_delays) > high)
    undecided = part.undecided & ~late & (np.maximum(slow_delays, fast_delays) >= low)
    # At any rate between, a request's busy period begins where one does at the fast rate, within that at the slow one.
    period = np.cumsum(slow_starts)
    next_period = np.minimum.accumulate(np.where(undecided, period, len(period) + 1)[::-1])[::-1]
    kept = np.flatnonzero(undecided | ((fast_starts | slow_starts) & (next_period == period))).astype(np.int32)
    if 2 * len(kept) > len(undecided):
        return part
    return _Part(kept if part.kept is None else part.kept[kept], undecided[kept], part.allowed - int(late.sum()))
