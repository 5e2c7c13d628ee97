"""Which factor on the traffic to try next, to close in on the largest that fits."""

import math
from dataclasses import dataclass, field

from edgerun.model.plan import Plan

CLOSE = 1.01
_LEAST, _MOST = 1e-3, 1e6
_BESIDE = 1.004
"""Factors are tried this near to one that was not settled, before that one gets more time."""


@dataclass
class Bracket:
    fits: float | None = None
    plan: Plan | None = None
    does_not_fit: float | None = None
    proof: Plan | None = None
    first: float = 1.0
    """The factor to begin with."""
    seconds: float = 5.0
    """For a try. It doubles when tries do not settle."""
    _unsettled: list[float] = field(default_factory=list)
    _tries: int = 0

    @property
    def is_closed(self) -> bool:
        low, high = self.fits or 0.0, self.does_not_fit or math.inf
        return high <= CLOSE * low or high <= _LEAST or low >= _MOST

    def next_factor(self) -> float:
        low, high = self.fits or 0.0, self.does_not_fit or math.inf
        if not self._tries and low < self.first < high:
            return self.first
        if unsettled := sorted(factor for factor in self._unsettled if low < factor < high):
            sides = [(low, unsettled[0]), (unsettled[-1], high)]
            widths = [_width(*side) for side in sides]
            if max(widths) > _BESIDE:
                return _between(*sides[widths.index(max(widths))])
            self._unsettled, self.seconds = [], 2 * self.seconds
        return _between(low, high)

    def learn(self, factor: float, plan: Plan) -> None:
        self._tries += 1
        if plan.found:
            self.fits, self.plan = factor, plan
        elif plan.status == "infeasible":
            self.does_not_fit, self.proof = factor, plan
        else:
            self._unsettled.append(factor)


def _width(low: float, high: float) -> float:
    if not low or high == math.inf:
        return 1.0 if high <= _LEAST or low >= _MOST else math.inf
    return high / low


def _between(low: float, high: float) -> float:
    """To four digits, so that the factor that is printed is the one that was solved."""
    if not low or high == math.inf:
        return 1.0 if not low and high == math.inf else float(f"{2 * low if low else high / 2:.4g}")
    return float(f"{math.sqrt(low * high):.4g}")
