"""Laws of gaps and of work as a few hundred weighted points, for numerical methods."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from edgerun.model.records.arrivals import Arrival, Dealt
from edgerun.model.sizing.delays import Array
from edgerun.model.sizing.service import gamma_shape

_LOGITS = np.linspace(-20, 28, 481)
"""The edges of the bins, as logits of their probabilities, so that both tails are resolved."""


class Points(NamedTuple):
    """Each value is the mean of a bin, so the law's own mean is kept."""

    values: Array
    shares: Array

    @property
    def mean(self) -> float:
        return float(self.shares @ self.values)

    @property
    def variance(self) -> float:
        return float(self.shares @ (self.values - self.mean) ** 2)

    def times(self, factor: float) -> "Points":
        return Points(self.values * factor, self.shares)

    def log_transform(self, s: float) -> float:
        exponents = s * self.values
        top = exponents.max()
        return float(top + np.log(self.shares @ np.exp(exponents - top)))


@lru_cache(maxsize=1024)
def gamma_points(cv: float) -> Points:
    """Return the gamma law with a mean of 1 and this coefficient of variation."""
    shape = gamma_shape(cv)
    if shape is None:
        return Points(np.ones(1), np.ones(1))
    # Each half is worked out from its own tail, where the probabilities keep their digits.
    below, above = scipy.special.expit(_LOGITS[_LOGITS < 0]), scipy.special.expit(-_LOGITS[_LOGITS >= 0])
    edges_above = scipy.special.gammainccinv(shape, above)
    edges_below = np.append(scipy.special.gammaincinv(shape, below), edges_above[0])
    shares = np.append(np.diff(below, prepend=0, append=1 - above[0]), -np.diff(above, append=0))
    sums_below = np.diff(scipy.special.gammainc(shape + 1, edges_below), prepend=0)
    sums_above = -np.diff(scipy.special.gammaincc(shape + 1, edges_above), append=0)
    # For a very small CV these differences lose their digits, and the bins are then so narrow that any point will do.
    edges = np.concatenate([[0], edges_below[:-1], edges_above, [edges_above[-1] + 10 * max(1, shape**0.5)]]) / shape
    means = (np.append(sums_below, sums_above) / shares).clip(edges[:-1], edges[1:])
    return Points(means / (shares @ means), shares)


def gap_points(arrival: Arrival) -> Points:
    if isinstance(arrival, Dealt):
        return _dealt(tuple(map(tuple, gap_points(arrival.undealt))), arrival.hands)
    match arrival.law:
        case "mixture":
            parts = [(part.weight, gap_points(part)) for part in arrival.parts if part.weight]
            shares = np.concatenate([weight * points.shares for weight, points in parts])
            return Points(np.concatenate([points.values for _, points in parts]), shares / shares.sum())
        case "trace":
            gaps = np.sort(arrival.gaps.array)
            starts = np.unique((scipy.special.expit(_LOGITS) * len(gaps)).astype(int).clip(0, len(gaps) - 1))
            counts = np.diff(starts, append=len(gaps))
            return Points(np.add.reduceat(gaps, starts) / counts, counts / len(gaps))
        case _:
            cv = 1.0 if arrival.law == "poisson" else arrival.std / arrival.mean
            return gamma_points(cv).times(arrival.mean)


@lru_cache(maxsize=1024)
def _dealt(gaps: tuple[tuple[float, ...], ...], hands: int) -> Points:
    """Add up the gaps until a request is taken, which happens with the chance p = 1 / `hands`.

    The number of requests passed over is geometric, so its binary digits are independent: that of 2ʲ is 1 with odds of
    (1 − p)^(2ʲ). The sum of 2ʲ gaps comes from doubling.
    """
    total = block = Points(*map(np.array, gaps))
    odds = 1 - 1 / hands
    while odds > 1e-13:
        perhaps = Points(np.append(block.values, 0.0), np.append(block.shares * odds, 1.0) / (1 + odds))
        total, block, odds = _sum(total, perhaps), _sum(block, block), odds**2
    return total


def _sum(first: Points, second: Points) -> Points:
    """Return the law of the sum of two independent values, in bins twice as wide as the usual ones."""
    values, shares = np.add.outer(first.values, second.values).ravel(), np.outer(first.shares, second.shares).ravel()
    order = np.argsort(values, kind="stable")
    values, shares = values[order], shares[order]
    bins = np.searchsorted(scipy.special.expit(_LOGITS[::2]), np.cumsum(shares) - shares / 2)
    mass, sums = np.bincount(bins, shares), np.bincount(bins, shares * values)
    return Points(sums[mass > 0] / mass[mass > 0], mass[mass > 0] / mass.sum())
