"""The sizing of a queue that Poisson flows share, as a function of their total rate in requests per ms.

Every proof rests on the CPU never falling as that rate grows. Erlang's formula has this by itself. An estimate may
not, so it is asked only at rates that a bisection visits. The argument of `least_level` then holds for the rate too.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import scipy

from edgerun.model.records.arrivals import Arrival
from edgerun.model.sizing.levels import Processor, SimulatedPool, WorkerPool
from edgerun.model.sizing.many_servers import markovian_late_share
from edgerun.model.sizing.paper import PaperFormula
from edgerun.model.sizing.service import TIE, Service, least_level
from edgerun.model.sizing.simulated_pool import needs_simulation

_MOST_WORKERS = 2**52
_ROOT_ERROR = 1e-10
"""A rate that is found as a root is raised by this share, so that it is never too low."""
_HALVINGS = 12
_KNOTS_PER_OCTAVE, _KNOTS = 8, 256


class Work(NamedTuple):
    """All that a shared queue's sizing depends on. The fields are those of `Slice` and `Service`."""

    ops: float
    ops_cv: float
    worker_cpu: float | None
    deadline: float
    reliability: float
    counts_service: bool
    step: float

    def at(self, rate: float) -> Service:
        arrival = Arrival.model_construct(law="poisson", mean=1 / rate)
        return Service(arrival, self.ops_cv, self.reliability, self.counts_service)


class SharedSizing(Protocol):
    """`left` is the time, in ms, that the longest round trip leaves of the deadline."""

    def least_cpu(self, rate: float, left: float) -> float:
        """Return the CPU that keeps the SLA, or infinity. It never falls as the rate grows or as `left` shrinks."""

    def most_rate(self, cpu: float, left: float) -> float:
        """Return a rate above which `least_cpu` is never exactly this CPU."""


@lru_cache(maxsize=64)
def shared_sizing(work: Work) -> SharedSizing:
    if work.ops_cv == 1:
        return _Markovian(work)
    return _EstimatedWorkers(work) if work.worker_cpu else _EstimatedProcessor(work)


class _Markovian:
    """M/M/c, or M/M/1 for one processor of any speed."""

    def __init__(self, work: Work) -> None:
        self._work, self._miss = work, 1 - work.reliability
        self.most_rate = lru_cache(maxsize=2**16)(self._most_rate)

    def least_cpu(self, rate: float, left: float) -> float:
        work = self._work
        if not work.worker_cpu:
            return PaperFormula(work.at(rate), work.ops).least_cpu(left)
        speed, left = work.worker_cpu / work.ops, left * TIE
        if work.counts_service and math.exp(-speed * left) > self._miss:
            return math.inf
        first = math.floor(rate / speed) + 1
        more = least_level(
            lambda more: markovian_late_share(first + more, rate, speed, left, work.counts_service),
            self._miss,
            _MOST_WORKERS,
        )
        return math.inf if more is None else (first + more) * work.worker_cpu

    def _most_rate(self, cpu: float, left: float) -> float:
        work = self._work
        workers, speed = round(cpu / (work.worker_cpu or cpu)), (work.worker_cpu or cpu) / work.ops

        def excess(rate: float) -> float:
            return markovian_late_share(workers, rate, speed, left * TIE, work.counts_service) - self._miss

        least, full = 1e-15 * speed, workers * speed
        if excess(least) > 0:
            return 0.0
        return float(scipy.optimize.brentq(excess, least, full, xtol=least, rtol=1e-13)) * (1 + _ROOT_ERROR)


class _EstimatedWorkers:
    """So many workers serve the rates up to the one that a bisection finds. It goes only as deep as it must."""

    def __init__(self, work: Work) -> None:
        self._work, self._worker_cpu = work, work.worker_cpu or 0.0
        self._kind = SimulatedPool if needs_simulation(work.at(1.0).arrival, work.ops_cv) else WorkerPool
        self._queue = lru_cache(maxsize=2**14)(self._queue_at)

    def _queue_at(self, rate: float) -> WorkerPool:
        return self._kind(self._work.at(rate), self._work.ops, self._worker_cpu)

    def _bisected(self, workers: int, left: float, asked: float | None = None) -> float:
        """Return the most rate that is served, or else enough of it to tell whether the one asked for is."""
        low, high = 0.0, workers * self._worker_cpu / self._work.ops
        for halvings in range(5 * _HALVINGS):
            is_known = asked is not None and not low < asked < high
            if is_known or (halvings >= _HALVINGS and high - low < low / 2 ** (_HALVINGS - 2)):
                break
            middle = (low + high) / 2
            low, high = (middle, high) if self._queue(middle).are_enough(workers, left) else (low, middle)
        return low

    def least_cpu(self, rate: float, left: float) -> float:
        if self._queue(self._worker_cpu / self._work.ops / 2).alone.quantile > left * TIE:
            return math.inf
        workers = least_level(lambda n: float(n < 1 or self._bisected(n, left, rate) < rate), 0.0, _MOST_WORKERS)
        return math.inf if workers is None else workers * self._worker_cpu

    def most_rate(self, cpu: float, left: float) -> float:
        if self._queue(self._worker_cpu / self._work.ops / 2).alone.quantile > left * TIE:
            return 0.0
        return self._bisected(round(cpu / self._worker_cpu), left)


class _EstimatedProcessor:
    """The estimate is taken at knots 9% apart, with a straight line between them."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._estimate = lru_cache(maxsize=2**14)(self._estimate_at)

    def _rate(self, knot: int) -> float:
        return float(2 ** (knot / _KNOTS_PER_OCTAVE) / self._work.deadline)

    def _estimate_at(self, knot: int, left: float) -> float:
        return Processor(self._work.at(self._rate(knot)), self._work.ops, self._work.step).least_cpu(left)

    def _cpu(self, knot: int, left: float) -> float:
        """Keep the estimate between those of the knots that a bisection passes on its way to this one."""
        below, above, least, most = -_KNOTS - 1, _KNOTS + 1, 0.0, math.inf
        while True:
            middle = (below + above) // 2
            cpu = min(most, max(least, self._estimate(middle, left)))
            if middle == knot:
                return cpu
            below, least, above, most = (middle, cpu, above, most) if middle < knot else (below, least, middle, cpu)

    def least_cpu(self, rate: float, left: float) -> float:
        knot = math.floor(_KNOTS_PER_OCTAVE * math.log2(rate * self._work.deadline))
        if not -_KNOTS <= knot < _KNOTS:
            knot = max(-_KNOTS, min(_KNOTS, knot))
            return self._cpu(knot, left) * max(1.0, rate / self._rate(knot))
        low, high = self._cpu(knot, left), self._cpu(knot + 1, left)
        along = (rate - self._rate(knot)) / (self._rate(knot + 1) - self._rate(knot))
        return low + max(0.0, min(1.0, along)) * (high - low) if high < math.inf else math.inf

    def most_rate(self, cpu: float, left: float) -> float:
        def excess(rate: float) -> float:
            return min(self.least_cpu(rate, left), 2 * cpu) - cpu * (1 + _ROOT_ERROR)

        least, full = 1e-15 * cpu / self._work.ops, cpu / self._work.ops
        if excess(full) <= 0:
            return full * (1 + _ROOT_ERROR)
        low = full / 2
        while excess(low) > 0:
            if (low := low / 4) < least:
                return 0.0
        return float(scipy.optimize.brentq(excess, low, full, xtol=least, rtol=1e-13)) * (1 + _ROOT_ERROR)
