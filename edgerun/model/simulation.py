"""Simulates each flow's queue, to set the measured share of requests in time beside the promised one."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtri, stdtrit

from edgerun.model.evaluator import Evaluation, served_flows
from edgerun.model.instance import Flow, Instance, Sla, Slice
from edgerun.model.plan import Placement

FALSE_ALARM = 1e-3
"""The chance that any flow of a sound plan is called a miss. Each flow gets an equal part of it."""
_MIN_BATCHES, _MAX_BATCHES = 20, 200
_MEMORIES_PER_BATCH = 10


@dataclass(frozen=True)
class FlowReport:
    slice: str
    source: str
    promised: float
    verdict: Literal["pass", "miss", "inconclusive"]
    measured: float | None = None
    interval: tuple[float, float] | None = None
    reason: str | None = None


def waiting_times(gaps: NDArray[np.float64], services: NDArray[np.float64]) -> NDArray[np.float64]:
    """Lindley's recursion W(n+1) = max(0, W(n) + S(n) − X(n+1)), solved as a walk above its running minimum."""
    walk = np.zeros(len(gaps))
    np.cumsum(services[:-1] - gaps[1:], out=walk[1:])
    return walk - np.minimum.accumulate(walk)


def simulate(
    instance: Instance, evaluation: Evaluation, rejected: tuple[str, ...], requests: int, seed: int
) -> list[FlowReport]:
    served = served_flows(instance, rejected)
    return [
        _simulate_flow(
            slice_,
            flow,
            placement,
            instance.sla,
            requests,
            FALSE_ALARM / len(served),
            np.random.default_rng([seed, k]),
        )
        for k, ((slice_, flow), placement) in enumerate(zip(served, evaluation.flows, strict=True))
    ]


def _simulate_flow(
    slice_: Slice,
    flow: Flow,
    placement: Placement,
    sla: Sla,
    requests: int,
    risk: float,
    rng: np.random.Generator,
) -> FlowReport:
    about, promised = (slice_.id, flow.source), slice_.reliability
    left = slice_.deadline - 2 * (placement.delay or 0.0)
    if left <= 0 or not placement.cpu:
        return FlowReport(*about, promised, "miss", 0.0, (0.0, 0.0), "no request can be in time")
    if flow.arrival.law == "normal":
        return FlowReport(*about, promised, "inconclusive", reason="the law 'normal' gives negative gaps")
    service = slice_.ops / placement.cpu
    # The first twentieth warms the queue up.
    total = requests + requests // _MIN_BATCHES
    gaps, services = flow.arrival.sample(rng, total), rng.exponential(service, total)
    times = waiting_times(gaps, services) + (services if sla == "response" else 0)
    in_time = (times <= left)[-requests:]
    measured, drift = float(in_time.mean()), flow.arrival.mean_gap - service
    if drift <= 0:
        return FlowReport(*about, promised, "miss", measured, (0.0, measured), "the queue grows without end")

    # About how many requests the queue takes to forget its state, from its heavy-traffic limit.
    memory = 1 + 2 * (float(gaps.var()) + service**2) / drift**2
    batches = min(_MAX_BATCHES, int(requests / (_MEMORIES_PER_BATCH * memory)))
    if batches < _MIN_BATCHES:
        needed = _MIN_BATCHES * _MEMORIES_PER_BATCH * memory
        reason = f"at {service / flow.arrival.mean_gap:.1%} load it would take about {needed:.1e} requests to tell"
        return FlowReport(*about, promised, "inconclusive", measured, (0.0, 1.0), reason)
    low, high = _interval(in_time, batches, memory, risk)
    if high < promised:
        return FlowReport(*about, promised, "miss", measured, (low, high))
    if 1 - low > 3 * (1 - promised):
        reason = "too few requests to rule out three times the misses allowed"
        return FlowReport(*about, promised, "inconclusive", measured, (low, high), reason)
    return FlowReport(*about, promised, "pass", measured, (low, high))


def _interval(in_time: NDArray[np.bool_], batches: int, memory: float, risk: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, for the number of independent requests that the batch means suggest."""
    share = float(in_time.mean())
    means = in_time[: len(in_time) // batches * batches].reshape(batches, -1).mean(axis=1)
    variance = float(means.var(ddof=1)) / batches
    independent = min(len(in_time), share * (1 - share) / variance) if variance else len(in_time) / memory
    independent *= float(ndtri(risk / 2) / stdtrit(batches - 1, risk / 2)) ** 2
    good, late = share * independent, (1 - share) * independent
    low = float(betaincinv(good, late + 1, risk / 2)) if good else 0.0
    high = float(betaincinv(good + 1, late, 1 - risk / 2)) if late else 1.0
    return (low, high) if math.isfinite(low + high) else (0.0, 1.0)
