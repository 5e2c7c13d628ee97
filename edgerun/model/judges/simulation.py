"""Simulates a queue, to set the measured share of requests in time beside the promised one.

It is a second opinion on the sizing, so it imports nothing from there.
"""

import math
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from edgerun.interruption import checkpoint
from edgerun.model.records.arrivals import Dealt
from edgerun.model.records.slices import Flow, Sla, Slice, replica_of
from edgerun.model.records.tolerances import FEASIBILITY

FALSE_ALARM = 1e-3
"""The chance that any flow of a sound plan is called a miss. Each flow gets an equal part of it."""
MIN_BATCHES, _MAX_BATCHES = 20, 200
_MEMORIES_PER_BATCH = 10
_FEWEST_REPEATS = 10
_BLOCK = 2**16
_CLEARLY = 1.2
"""A trace is one draw of its gaps, so its own order may have up to this factor on the misses allowed."""

Array = NDArray[np.float64]
Verdict = Literal["pass", "miss", "inconclusive"]


@dataclass(frozen=True)
class FlowReport:
    slice: str
    source: str
    promised: float
    verdict: Verdict
    measured: float | None = None
    interval: tuple[float, float] | None = None
    reason: str | None = None
    replica: int = 0


def waiting_times(gaps: Array, services: Array, workers: int = 1) -> Array:
    """Return the waits in a first-come-first-served queue that starts empty. Each gap is the one before its request."""
    if workers > 1:
        return np.fromiter(_kiefer_wolfowitz(np.cumsum(gaps), services, workers), float, len(gaps))
    # Lindley's recursion W(n+1) = max(0, W(n) + S(n) − X(n+1)), solved as a walk above its running minimum.
    walk = np.zeros(len(gaps))
    np.cumsum(services[:-1] - gaps[1:], out=walk[1:])
    return walk - np.minimum.accumulate(walk)


def _kiefer_wolfowitz(arrivals: Array, services: Array, workers: int) -> Iterator[float]:
    """Return each request's wait. The list holds the times at which the workers become free, in order."""
    free = [0.0] * min(workers, len(arrivals))
    for first in range(0, len(arrivals), _BLOCK):
        checkpoint()
        block = slice(first, first + _BLOCK)
        for now, service in zip(arrivals[block].tolist(), services[block].tolist(), strict=True):
            wait = max(0.0, free.pop(0) - now)
            insort(free, now + wait + service)
            yield wait


class Judge:
    """Gives the verdicts on one flow."""

    def __init__(self, slice_: Slice, flow: Flow) -> None:
        self._slice, self._flow = slice_, flow

    def in_steady_state(self, in_time: NDArray[np.bool_], memory: float, load: float, risk: float) -> FlowReport:
        """`memory` is about how many requests the queues take to forget their state, and `load` the fullest one's."""
        if load >= 1:
            measured = float(in_time.mean()) if len(in_time) else 0.0
            return self._report("miss", measured, (0.0, measured), "the queue grows without end")
        batches = min(_MAX_BATCHES, int(len(in_time) / (_MEMORIES_PER_BATCH * memory)))
        if batches < MIN_BATCHES:
            needed = MIN_BATCHES * _MEMORIES_PER_BATCH * memory
            reason = f"at {load:.1%} load it would take about {needed:.1e} requests to tell"
            return self._report("inconclusive", float(in_time.mean()) if len(in_time) else None, (0.0, 1.0), reason)
        return self._judged(in_time, batches, memory, risk)

    def _judged(self, in_time: NDArray[np.bool_], batches: int, memory: float, risk: float) -> FlowReport:
        measured, promised = float(in_time.mean()), self._slice.reliability
        low, high = _interval(in_time, batches, memory, risk)
        if high < promised:
            return self._report("miss", measured, (low, high))
        if 1 - low > 3 * (1 - promised):
            reason = "too few requests to rule out three times the misses allowed"
            return self._report("inconclusive", measured, (low, high), reason)
        return self._report("pass", measured, (low, high))

    def _report(
        self,
        verdict: Verdict,
        measured: float | None = None,
        interval: tuple[float, float] | None = None,
        reason: str | None = None,
    ) -> FlowReport:
        about = self._slice.id, self._flow.source, self._slice.reliability
        return FlowReport(*about, verdict, measured, interval, reason, replica_of(self._flow))


class Queue(Judge):
    def __init__(
        self, slice_: Slice, flow: Flow, cpu: float, travel: float, sla: Sla, run: list[Array] | None = None
    ) -> None:
        """`run` keeps the gaps and the delays of a steady run, for the other flows that are in the same queue."""
        super().__init__(slice_, flow)
        self._sla, self._run, self._left = sla, [] if run is None else run, slice_.deadline - travel
        self._workers, self._speed = workers_of(slice_, cpu), slice_.worker_cpu or cpu

    def report(self, requests: int, risk: float, rng: np.random.Generator) -> FlowReport:
        """The verdict on this flow, which is a false `miss` with a chance of at most `risk`."""
        if self._left <= 0 or not self._workers or not self._speed:
            return self._report("miss", 0.0, (0.0, 0.0), "no request can be in time")
        if self._flow.arrival.law == "normal":
            return self._report("inconclusive", reason="the law 'normal' gives negative gaps")
        if self._flow.arrival.law == "replay":
            return self._replayed(requests, risk, rng)
        report = self._steady_state(requests, risk, rng)
        if report.verdict != "miss" and (in_order := self.in_true_order(requests, risk, rng)):
            return in_order
        return report

    def in_true_order(self, requests: int, risk: float, rng: np.random.Generator) -> FlowReport | None:
        """Return a miss if the law is `trace`, and its gaps in their own order clearly miss the SLA."""
        if self._flow.arrival.law != "trace":
            return None
        report = self._replayed(requests, risk, rng)
        if report.interval and 1 - report.interval[1] > _CLEARLY * (1 - self._slice.reliability):
            return replace(report, reason="in the trace's own order, which `law: replay` would size for")
        return None

    def _replayed(self, requests: int, risk: float, rng: np.random.Generator) -> FlowReport:
        """Run the trace in its order from an empty queue. Each repeat draws its work, and its deal, afresh."""
        arrival = self._flow.arrival
        count, hands = len(arrival.gaps) + 1, arrival.hands if isinstance(arrival, Dealt) else 1
        known = hands == 1 and (bool(arrival.work) or not self._slice.ops_cv)
        repeats = 1 if known else max(_FEWEST_REPEATS, math.ceil(requests / count))
        batches = min(repeats, _MAX_BATCHES)
        # Repeats are independent, so a batch is made of whole ones.
        repeats -= repeats % batches
        hand = np.repeat(np.arange(repeats) * hands, count) + (
            rng.integers(hands, size=repeats * count) if hands > 1 else 0
        )
        order = np.argsort(hand, kind="stable")
        numbers, firsts = order % count, np.flatnonzero(np.diff(hand[order], prepend=-1))
        if arrival.work:
            services = arrival.work.array[numbers] * (self._mean_service / arrival.work.mean)
        else:
            services = self._services(len(numbers), rng)
        gaps = (
            np.diff(arrival.gaps.running_sum[numbers], prepend=0.0)
            if hands > 1
            else np.append(0.0, arrival.gaps.array)[numbers]
        )
        # A pause as long as all the work of a repeat or a hand leaves the queue empty for the next.
        gaps[firsts] = np.append(0.0, np.add.reduceat(services, firsts)[:-1])
        in_time = self._in_time(self._delays(gaps, services))
        if not known:
            return self._judged(in_time, batches, 1.0, risk)
        share = float(in_time.mean())
        verdict: Verdict = "pass" if share >= self._slice.reliability - 1e-12 else "miss"
        return self._report(verdict, share, (share, share), f"its {count:,} requests, replayed as they are")

    @property
    def _mean_service(self) -> float:
        return self._slice.ops / self._speed

    def _services(self, count: int, rng: np.random.Generator) -> Array:
        return drawn_work(self._mean_service, self._slice.ops_cv, count, rng)

    def _delays(self, gaps: Array, services: Array) -> Array:
        return waiting_times(gaps, services, self._workers) + (services if self._sla == "response" else 0)

    def _in_time(self, delays: Array) -> NDArray[np.bool_]:
        return delays <= self._left * (1 + FEASIBILITY)

    def _steady_state(self, requests: int, risk: float, rng: np.random.Generator) -> FlowReport:
        # The first twentieth warms the queue up.
        total, mean_gap = requests + requests // MIN_BATCHES, self._flow.arrival.mean_gap
        if not self._run:
            gaps = self._flow.arrival.sample(rng, total)
            self._run += gaps, self._delays(gaps, self._services(total, rng))
        gaps, in_time = self._run[0], self._in_time(self._run[1])[-requests:]
        work = self._mean_service / self._workers
        drift, variance = mean_gap - work, float(gaps.var()) + (self._slice.ops_cv * work) ** 2
        if variance <= (1e-9 * mean_gap) ** 2 and drift >= -1e-9 * mean_gap:
            # Nothing is random, so even a load of 100% is stable.
            return self._judged(in_time, MIN_BATCHES, 1.0, risk)
        return self.in_steady_state(in_time, memory_of(self._workers, variance, drift), work / mean_gap, risk)


def workers_of(slice_: Slice, cpu: float) -> int:
    return 1 if (workers := slice_.workers(cpu)) is None else workers


def memory_of(workers: int, variance: float, drift: float) -> float:
    """Return about how many requests a queue takes to forget: the heavy-traffic limit, and those in service."""
    return workers + 2 * variance / drift**2 if drift > 0 else math.inf


def drawn_work(mean: float, variation: float, count: int, rng: np.random.Generator) -> Array:
    if variation == 1:
        return rng.exponential(mean, count)
    return rng.gamma(variation**-2, mean * variation**2, count) if variation > 1e-10 else np.full(count, mean)


def _interval(in_time: NDArray[np.bool_], batches: int, memory: float, risk: float) -> tuple[float, float]:
    """Return Clopper and Pearson's interval, for the number of independent requests that the batch means suggest."""
    share = float(in_time.mean())
    means = in_time[: len(in_time) // batches * batches].reshape(batches, -1).mean(axis=1)
    variance = float(means.var(ddof=1)) / batches
    independent = min(len(in_time), share * (1 - share) / variance) if variance else len(in_time) / memory
    independent *= float(scipy.special.ndtri(risk / 2) / scipy.special.stdtrit(batches - 1, risk / 2)) ** 2
    good, late = share * independent, (1 - share) * independent
    low = float(scipy.special.betaincinv(good, late + 1, risk / 2)) if good else 0.0
    high = float(scipy.special.betaincinv(good + 1, late, 1 - risk / 2)) if late else 1.0
    return (low, high) if math.isfinite(low + high) else (0.0, 1.0)
