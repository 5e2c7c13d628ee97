"""One processor of any speed, exponential work and independent gaps: Theorem 1 of Elkael et al., 2023."""

import math
from collections.abc import Callable

import scipy

from edgerun.model.records.arrivals import Dealt
from edgerun.model.sizing.service import Service


class PaperFormula:
    """The flow is a G/M/1 queue with the time t left.

    With A the transform of the arrival law, its service rate is μ = θ / (1 − A(θ)), where θ solves
    exp(−θt) = 1 − reliability for `response`, and A(θ) exp(−θt) = 1 − reliability for `waiting`. CPU is μ × ops.
    """

    def __init__(self, service: Service, ops: float) -> None:
        self._service, self._ops = service, ops
        self._complement = service.arrival.complement()
        self._log_miss = -math.log1p(-service.reliability)

    def least_cpu(self, left: float) -> float:
        theta = self._log_miss / left if self._service.counts_service else self._waiting_theta(left)
        complement = self._complement(theta) if theta < math.inf else 0.0
        return self._ops * theta / complement if complement > 0 else math.inf

    def late_share(self, cpu: float, left: float) -> float:
        theta = decay_rate(self._complement, cpu / self._ops)
        waits = 1.0 if self._service.counts_service else 1 - self._complement(theta)
        return waits * math.exp(-theta * left)

    def _waiting_theta(self, left: float) -> float:
        arrival, log_miss = self._service.arrival, self._log_miss
        if arrival.law == "normal" and not isinstance(arrival, Dealt):
            slope = arrival.mean + left
            discriminant = slope * slope - 2 * arrival.std**2 * log_miss
            return 2 * log_miss / (slope + math.sqrt(discriminant)) if discriminant >= 0 else math.inf

        def excess(theta: float) -> float:
            return (1 - self._complement(theta)) * math.exp(-theta * left) - self._service.miss

        top = log_miss / left
        if arrival.law == "normal":
            # The transform rises again, to 1 at the end of this range. The root that counts is before the minimum.
            end = min(top, 2 * arrival.mean / arrival.std**2)
            top = float(scipy.optimize.minimize_scalar(excess, bounds=(0, end), options={"xatol": 1e-12 * end}).x)
            if excess(top) > 0:
                return math.inf
        if excess(top) >= 0:
            return top
        return float(scipy.optimize.brentq(excess, 0, top, xtol=1e-300, rtol=1e-14, maxiter=500))


def decay_rate(complement: Callable[[float], float], rate: float) -> float:
    """Return the root θ > 0 of θ = rate × (1 − A(θ)), at which a G/M queue's waits decay.

    It is 0 for an unstable queue.
    """

    def excess(theta: float) -> float:
        return rate * complement(theta) / theta - 1

    least = 1e-14 * rate
    if not excess(least) > 0:
        return 0.0
    return rate if excess(rate) >= 0 else _falling_root(excess, least, rate)


def _falling_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Find where a function falls through 0, by regula falsi in the Illinois form.

    Every plan's summary needs this root, and loading scipy's root finders takes longer than a small solve.
    """
    above, below, last_moved = function(low), function(high), 0
    for _ in range(500):
        middle = low + (high - low) * above / (above - below)
        if high - low <= 1e-12 * high or not low < middle < high or not (value := function(middle)):
            break
        if value > 0:
            low, above, below, last_moved = middle, value, below / (2 if last_moved < 0 else 1), -1
        else:
            high, below, above, last_moved = middle, value, above / (2 if last_moved > 0 else 1), 1
    return middle
