"""Sizing by a search over levels of CPU: a number of workers, or the speed of one processor."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache

from edgerun.errors import SolverError
from edgerun.interruption import checkpoint
from edgerun.model.sizing import many_servers, one_server, replay, simulated_pool
from edgerun.model.sizing.delays import Delays, Unbounded
from edgerun.model.sizing.service import OCTAVES, TIE, Service, least_level

_MOST_WORKERS = 2**52
_SPARE = 1.07
_MARGIN, _FINE_STEPS = 1.02, 16
"""One processor gets this factor more than its estimate, but not where that is so few steps that one is too much."""


class _Memo:
    """The delays of one queue at each level tried. All curves of that queue in this process share them."""

    def __init__(self, key: object, service: Service, delays: Callable[[float | None], Delays]) -> None:
        self._known = (_known_of_replays if service.arrival.law == "replay" else _known)(key)
        self._delays = delays

    def __call__(self, level: float | None) -> Delays:
        if level not in self._known:
            checkpoint()
            delays = self._delays(level)
            if math.isnan(delays.quantile):
                # A search would take it for too little CPU, and a solver might then claim that there is no plan.
                raise SolverError("the sizing of a flow has failed. This is a fault in edgerun: please report it")
            self._known[level] = delays
        return self._known[level]


@lru_cache(maxsize=4096)
def _known(key: object) -> dict[float | None, Delays]:
    return {}


@lru_cache(maxsize=256)
def _known_of_replays(key: object) -> dict[float | None, Delays]:
    return {}


class WorkerPool:
    """Like workers behind one first-come-first-served queue."""

    def __init__(self, service: Service, ops: float, worker_cpu: float) -> None:
        self._worker_cpu, mean_service = worker_cpu, ops / worker_cpu
        self._first = math.floor(mean_service / service.arrival.mean_gap) + 1
        pool_delays = replay.pool_delays if service.arrival.law == "replay" else many_servers.pool_delays

        def delays(workers: float | None) -> Delays:
            if workers is None:
                return pool_delays(service, mean_service, None)
            return pool_delays(service, mean_service, int(workers)) if workers >= 1 else Unbounded()

        self._delays = _Memo((service.key, mean_service), service, delays)

    @property
    def alone(self) -> Delays:
        return self._delays(None)

    def least_cpu(self, left: float) -> float:
        if self.alone.quantile > left * TIE:
            return math.inf
        workers = self._least_workers(left * TIE)
        return math.inf if workers is None else workers * self._worker_cpu

    def are_enough(self, workers: int, left: float) -> bool:
        """Say whether so many workers keep the SLA."""
        return self._delays(workers).quantile <= left * TIE

    def _least_workers(self, left: float) -> int | None:
        more = least_level(lambda more: self._delays(self._first + more).quantile, left, _MOST_WORKERS)
        return None if more is None else self._first + more

    def late_share(self, cpu: float, left: float) -> float:
        return self._delays(round(cpu / self._worker_cpu)).late_share(left * TIE)


class SimulatedPool(WorkerPool):
    """A pool whose estimate is only a first guess. It stands unless a simulation finds it too few, or far too many."""

    def __init__(self, service: Service, ops: float, worker_cpu: float) -> None:
        super().__init__(service, ops, worker_cpu)
        mean_service = ops / worker_cpu
        self._simulated = _Memo(
            (service.key, mean_service, "simulated"),
            service,
            lambda workers: simulated_pool.pool_delays(service, mean_service, int(workers or 0)),
        )

    def are_enough(self, workers: int, left: float) -> bool:
        return self._simulated(workers).quantile <= left * TIE

    def _least_workers(self, left: float) -> int | None:
        """The guess and the simulation's least both fall as `left` grows, and so does the one kept near the other."""
        if (guess := super()._least_workers(left)) is None:
            return None
        far_fewer = bisect_left(range(guess), guess, key=_at_most) - 1
        if self._simulated(guess).quantile <= left < self._simulated(far_fewer).quantile:
            return guess
        step = max(1, guess // 50)
        coarse = least_level(lambda steps: self._simulated(guess + steps * step).quantile, left, _MOST_WORKERS)
        if coarse is None:
            return None
        enough = guess + coarse * step
        least = enough - bisect_left(
            range(1, step), True, key=lambda less: self._simulated(enough - less).quantile > left
        )
        return max(least, min(guess, _at_most(least)))

    def late_share(self, cpu: float, left: float) -> float:
        return self._simulated(round(cpu / self._worker_cpu)).late_share(left * TIE)


def _at_most(least: int) -> int:
    """Return the most workers that are not far too many, where these are the least that do."""
    return max(least + 1, math.floor(least * _SPARE))


class Processor:
    """One processor of any speed, for work that is neither exponential with independent gaps, nor known."""

    def __init__(self, service: Service, ops: float, step: float) -> None:
        self._mean_gap, self._ops, self._step = service.arrival.mean_gap, ops, step
        delays = replay.processor_delays if service.arrival.law == "replay" else one_server.processor_delays
        self._delays = _Memo(service.key, service, lambda mean_service: delays(service, mean_service or 0.0))

    def _time_needed(self, mean_service: float) -> float:
        return self._delays(mean_service).quantile

    def least_cpu(self, left: float) -> float:
        octave = least_level(lambda level: self._time_needed(self._mean_gap / 2.0**level), left * TIE, OCTAVES)
        if octave is None:
            return math.inf
        # The mean service times that are enough and too long. When to stop does not depend on `left`, so the
        # argument of `least_level` holds here too.
        fast = self._mean_gap / 2.0**octave
        slow = 2 * fast
        while not _is_narrow(slow / fast, self._time_needed(fast), self._time_needed(slow)):
            middle = (fast + slow) / 2
            fast, slow = (middle, slow) if self._time_needed(middle) <= left * TIE else (fast, middle)
        enough, too_long = self._time_needed(fast), self._time_needed(slow)
        # Delays are convex in the service time, so a line between the two is on the safe side.
        along = max(0.0, left - enough) / (too_long - enough) if too_long > left * TIE else 0.0
        mean_service = min(slow, fast + along * (slow - fast))
        cpu = self._ops / mean_service
        return cpu * _MARGIN if cpu >= _FINE_STEPS * self._step else cpu

    def late_share(self, cpu: float, left: float) -> float:
        return self._delays(self._ops / cpu).late_share(left * TIE)


def _is_narrow(speed_ratio: float, enough: float, too_long: float) -> bool:
    """Say whether a line between two speeds is within about 0.2% of the curve."""
    return speed_ratio <= 1.002 or (speed_ratio <= 1.07 and too_long <= 1.2 * enough)
