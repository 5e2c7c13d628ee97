"""The waits of a GI/G/1 queue, by Wiener-Hopf factorisation on a lattice."""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from edgerun.model.sizing.delays import Array, Delays, Estimated, Unbounded, tail_levels
from edgerun.model.sizing.discrete import Points, gamma_points, gap_points
from edgerun.model.sizing.service import Service

_SPAN = 48
"""The lattice's length, in units of 1/θ. What wraps around its ends adds about exp(−24) to a probability."""
_FEWEST_POINTS, _MOST_POINTS = 2**11, 2**14


def adjustment_coefficient(gaps: Points, services: Points) -> float:
    """Return the root θ > 0 of E[exp(θ(S − X))] = 1, at which the tail of the waits decays.

    It is infinite if no request ever waits, and 0 if the queue is unstable.
    """
    if services.values.max() <= gaps.values.min() * (1 + 1e-12):
        return math.inf
    drift = gaps.mean - services.mean
    if drift <= 1e-9 * gaps.mean:
        return 0.0

    def excess(log_theta: float) -> float:
        theta = math.exp(log_theta)
        return (services.log_transform(theta) + gaps.log_transform(-theta)) / theta

    # The search begins at the limit for heavy traffic, which is as good as exact where `excess` is lost in rounding.
    heavy = 2 * drift / (gaps.variance + services.variance)
    if drift < 1e-5 * gaps.mean and heavy * gaps.mean < 1e-3:
        return heavy
    low = high = math.log(heavy)
    while excess(low) > 0:
        low, high = low - 1, low
    while excess(high) <= 0:
        low, high = high, high + 1
    return math.exp(scipy.optimize.brentq(excess, low, high, xtol=1e-6))


def one_server_waits(gaps: Points, services: Points, levels: Array, turns: int = 1) -> Array | None:
    """Return the waits that are passed with the probabilities `levels`, or None if the queue is unstable.

    The wait W is the maximum of a random walk with steps U = S − X. By Spitzer's identity,
    E[z^W] = exp(Σ (z^k − 1) ν(k)) over k > 0, where ν has the transform −ln(1 − E[z^U]). All is tilted by exp(θk/2),
    which moves z off the pole at 1 and makes ν decay on both sides, so that the FFT applies.

    With `turns`, the server gets only one of every so many requests, and the service time must be constant.
    """
    theta = adjustment_coefficient(gaps, services.times(1 / turns))
    if theta in (0, math.inf):
        return np.zeros(len(levels)) if theta else None
    # Kingman's bound, P(W > x) ≤ exp(−θx). It is tight in heavy traffic, where the lattice would be too long.
    bound = -np.log(levels) / theta
    finest = math.sqrt(gaps.variance + services.variance) / 6
    size = max(_FEWEST_POINTS, 2 ** math.ceil(math.log2(_SPAN / theta / finest)))
    if size > _MOST_POINTS:
        return bound
    step, tilt = _SPAN / theta / size, _SPAN / size / 2
    (gap_part, gap_scale), (work_part, work_scale) = (
        _tilted_transform(points, size, tilt) for points in (gaps.times(-1 / step), services.times(1 / step))
    )
    if (scale := turns * gap_scale + work_scale) >= 0:
        return bound
    nu = np.fft.irfft(-np.log1p(-(gap_part**turns) * work_part * math.exp(scale)))
    nu[0] = nu[size // 2 :] = 0
    untilt = np.exp(-tilt * np.arange(size))
    shares = np.fft.irfft(np.exp(np.fft.rfft(nu) - nu @ untilt)) * untilt
    tail = np.maximum.accumulate(np.cumsum(shares[size // 2 : 0 : -1]).clip(1e-300))[::-1]
    # A lattice point stands for the waits within half a step of it.
    waits = np.interp(-np.log(levels), -np.log(tail), step * (np.arange(len(tail)) + 0.5), left=0, right=math.inf)
    return np.minimum(waits, bound)


def _tilted_transform(points: Points, size: int, tilt: float) -> tuple[NDArray[np.complex128], float]:
    """Return the transform of the points on a circular lattice, tilted and scaled to 1, and the logarithm of that
    scale.

    Each point is shared between its two neighbours, which keeps the mean and can only lengthen the waits.
    """
    below = np.floor(points.values)
    places = np.append(below, below + 1)
    shares = np.append(points.shares * (below + 1 - points.values), points.shares * (points.values - below))
    top = places[shares > 0].max()
    weights = shares * np.exp(np.minimum(0, tilt * (places - top)))
    total = weights.sum()
    lattice = np.bincount(np.mod(places, size).astype(int), weights / total, size)
    return np.fft.rfft(lattice), tilt * top + math.log(total)


def processor_delays(service: Service, mean_service: float) -> Delays:
    services = gamma_points(service.work_cv).times(mean_service)
    waits = one_server_waits(gap_points(service.arrival), services, tail_levels(service.miss))
    return Unbounded() if waits is None else Estimated(service, mean_service, waits)
