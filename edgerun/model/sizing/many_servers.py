"""The delays of a pool of workers with independent gaps: M/M/c exactly, and GI/G/c by an approximation."""

import math
from functools import cached_property

import numpy as np
import scipy

from edgerun.model.sizing.delays import Array, Delays, Estimated, Unbounded, tail_levels
from edgerun.model.sizing.discrete import Points, gamma_points, gap_points
from edgerun.model.sizing.one_server import adjustment_coefficient, one_server_waits
from edgerun.model.sizing.paper import decay_rate
from edgerun.model.sizing.service import Service

_LONGER, _LIKELIER = 1.05, 1.2
"""Estimated waits are lengthened, and made more likely, by these factors, so that an error costs a worker and not an
SLA. They and the two constants below were fitted to simulations."""
_BLEND_POWER, _MEMORY = 1.4, 0.3
_MOST_TERMS = 10_000
"""With more workers than this, every request is taken to wait. That costs a few percent of them."""


def erlang_c(workers: int, load: float) -> float:
    """Return the chance that a request waits in a stable M/M/c queue. The load is in workers."""
    all_busy = math.exp(workers * math.log(load) - load - math.lgamma(workers + 1)) / (1 - load / workers)
    return all_busy / (all_busy + float(scipy.special.pdtr(workers - 1, load)))


class MarkovianDelays:
    """In a stable M/M/c queue a request waits with Erlang's chance, and then for an exponential time."""

    def __init__(self, service: Service, mean_service: float, workers: int) -> None:
        load = mean_service / service.arrival.mean
        self._miss, self._counts_service = service.miss, service.counts_service
        self._rate, self._decay, self._waits = (
            1 / mean_service,
            (workers - load) / mean_service,
            erlang_c(workers, load),
        )

    @cached_property
    def quantile(self) -> float:
        if not self._counts_service:
            return math.log(max(1.0, self._waits / self._miss)) / self._decay
        alone = -math.log(self._miss) / self._rate
        if self._waits < 1e-13 or self.late_share(alone) <= self._miss:
            return alone
        too_long = -2 * math.log(self._miss / 2) / min(self._rate, self._decay)
        return float(
            scipy.optimize.brentq(
                lambda left: self.late_share(left) - self._miss, alone, too_long, xtol=1e-300, rtol=1e-14
            )
        )

    def late_share(self, left: float) -> float:
        return _late_share(self._waits, self._rate, self._decay, left, self._counts_service)


def markovian_late_share(workers: int, rate: float, speed: float, left: float, counts_service: bool) -> float:
    """Return the share of an M/M/c queue's requests that take longer than `left`. A worker serves at this speed."""
    if rate / speed >= workers:
        return 1.0
    return _late_share(erlang_c(workers, rate / speed), speed, workers * speed - rate, left, counts_service)


def _late_share(waits: float, speed: float, decay: float, left: float, counts_service: bool) -> float:
    if not counts_service:
        return waits * math.exp(-decay * left)
    # The chance that the service alone is in time and the wait makes it late, in a form that holds at equal rates.
    apart = abs(speed - decay) * left
    by_waiting = speed * left * math.exp(-min(speed, decay) * left) * (-math.expm1(-apart) / apart if apart else 1.0)
    return math.exp(-speed * left) + waits * by_waiting


def pool_delays(service: Service, mean_service: float, workers: int | None) -> Delays:
    if workers is None:
        return Estimated(service, mean_service)
    if service.arrival.law == "poisson" and service.work_cv == 1:
        stable = mean_service / service.arrival.mean < workers
        return MarkovianDelays(service, mean_service, workers) if stable else Unbounded()
    waits = _waits(service, gap_points(service.arrival).times(1 / mean_service), workers)
    return Unbounded() if waits is None else Estimated(service, mean_service, _LONGER * mean_service * waits)


def _waits(service: Service, gaps: Points, workers: int) -> Array | None:
    """Return the waits at `tail_levels`, or None if the queue is unstable. Here and below, the mean service time is 1.

    Two kinds of work can be solved for any gaps. Constant work is the same as dealing the requests to the workers in
    turn, and exponential work has Takács's formula. Work that lies between gets a blend of their quantiles.
    """
    levels, cv = tail_levels(service.miss), service.work_cv
    if workers == 1 or service.work_shape is None:
        return one_server_waits(gaps, gamma_points(cv), levels, turns=workers)
    load = 1 / gaps.mean
    if service.arrival.law == "poisson":
        decay = workers - load
    else:
        decay = decay_rate(lambda s: -float(np.expm1(-s * gaps.values) @ gaps.shares), workers)
    if decay <= 1e-9 * workers:
        return None
    log_erlang = math.log(max(1e-300, erlang_c(workers, load)))
    log_chance = log_erlang if service.arrival.law == "poisson" else _takacs(gaps, workers, decay)
    if cv > 1:
        return _variable_waits(service, gaps, workers, decay, (log_erlang, log_chance))
    exponential = np.maximum(0, _log_excess(log_chance, levels)) / decay
    constant = exponential if cv == 1 else one_server_waits(gaps, gamma_points(0.0), levels, turns=workers)
    return None if constant is None else constant + cv**_BLEND_POWER * (exponential - constant)


def _log_excess(log_chance: float, levels: Array) -> Array:
    return min(0.0, log_chance + math.log(_LIKELIER)) - np.log(levels)


def _variable_waits(
    service: Service, gaps: Points, workers: int, decay: float, log_chances: tuple[float, float]
) -> Array | None:
    """Estimate the waits for work that varies more than exponential work.

    `decay` and the second log chance hold for exponential work. The more work varies, the less the gaps matter to
    whether all workers are busy. Their weight in the peakedness is ω = E[min(S₁, S₂)], so 1 / ln P(wait) is taken to be
    linear in ω, from Erlang's C at 0 to Takács's value at ½. A short wait ends at the rate that exponential work has,
    and a long one at the exact rate of the tail.
    """
    shape = service.work_cv**-2
    omega = 2 * float(scipy.special.betainc(shape + 1, shape, 0.5))
    log_erlang, log_takacs = (min(log_chance, -1e-12) for log_chance in log_chances)
    log_chance = 1 / ((1 - 2 * omega) / log_erlang + 2 * omega / log_takacs)
    tail_decay = adjustment_coefficient(gaps, gamma_points(service.work_cv).times(1 / workers))
    if not tail_decay:
        return None
    excess, memory = _log_excess(log_chance, tail_levels(service.miss)), _MEMORY * omega
    if tail_decay == math.inf or excess[-1] <= 0:
        return np.zeros(len(excess))
    waits = np.append(0.0, np.geomspace(1e-3 / max(decay, tail_decay), 50 / min(decay, tail_decay), 150))
    fall = tail_decay * waits - (decay - tail_decay) * memory * np.expm1(-waits / memory)
    return np.asarray(np.interp(excess, fall, waits))


def _takacs(gaps: Points, workers: int, decay: float) -> float:
    """Return ln P(wait) in a GI/M/c queue whose waits decay at the rate θ (Takács, 1962).

    With A the transform of the gaps, and Cⱼ the product of A(i) / (1 − A(i)) for i up to j,
    1 / P(wait) = 1 + (θ / c) Σⱼ binomial(c, j) / (Cⱼ (1 − A(j))) × (c (1 − A(j)) − j) / (θ − j).
    """
    if workers > _MOST_TERMS:
        return 0.0
    j = np.arange(1, workers + 1)
    complements = -np.expm1(-np.outer(j, gaps.values))
    complement = complements @ gaps.shares
    log_products = np.cumsum(np.log((1 - complement).clip(1e-16) / complement))
    # Where θ is an integer, the last factor is 0 / 0, and its limit stands in.
    near = abs(decay - j) < 1e-4
    limit = 1 - workers * ((1 - complements) @ (gaps.shares * gaps.values))
    factors = np.where(near, limit, (workers * complement - j) / np.where(near, 1, decay - j))
    log_binomials = (
        scipy.special.gammaln(workers + 1) - scipy.special.gammaln(j + 1) - scipy.special.gammaln(workers - j + 1)
    )
    log_terms = log_binomials - log_products - np.log(complement) + np.log(factors.clip(1e-300))
    return -float(np.logaddexp(0, np.logaddexp.reduce(log_terms) + math.log(decay / workers)))
