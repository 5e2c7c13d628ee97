"""The least CPU that keeps a flow's SLA (Theorem 1 of Elkael et al., 2023)."""

import math
from bisect import bisect

from scipy.optimize import brentq

from edgerun.model import tolerances
from edgerun.model.instance import Flow, Sla, Slice


class CpuCurve:
    """CPU as a function of a path's one-way delay. It never falls, and is infinite where no CPU will do.

    The component is a G/M/1 queue with t = deadline − 2 × delay left. With A the transform of the
    arrival law, its service rate is μ = θ / (1 − A(θ)), where θ solves exp(−θt) = 1 − reliability for
    `response`, and A(θ) exp(−θt) = 1 − reliability for `waiting`. CPU is μ × ops, rounded up to `step`.
    """

    def __init__(self, slice_: Slice, flow: Flow, sla: Sla, step: float) -> None:
        self._slice, self._flow, self._arrival, self._sla, self._step = slice_, flow, flow.arrival, sla, step
        self._complement = flow.arrival.complement()
        self._miss = -math.log1p(-slice_.reliability)
        self._known: dict[float, float] = {}
        self._computed: list[float] = []

    def __reduce__(self) -> tuple[type["CpuCurve"], tuple[Slice, Flow, Sla, float]]:
        return CpuCurve, (self._slice, self._flow, self._sla, self._step)

    def __call__(self, delay: float) -> float:
        cpu = self._known.get(delay)
        if cpu is None:
            cpu = self._known[delay] = self._rounded(delay) if self._step else self.unrounded(delay)
        return cpu

    def unrounded(self, delay: float) -> float:
        left = self._slice.deadline - 2 * delay
        if left <= 0:
            return math.inf
        theta = self._miss / left if self._sla == "response" else self._waiting_theta(left)
        complement = self._complement(theta) if theta < math.inf else 0.0
        return self._slice.ops * theta / complement if complement > 0 else math.inf

    def _rounded(self, delay: float) -> float:
        # The curve is a staircase: between two delays on one step there is no root to find.
        known, computed = self._known, self._computed
        at = bisect(computed, delay)
        if 0 < at < len(computed) and known[computed[at - 1]] == known[computed[at]]:
            return known[computed[at]]
        computed.insert(at, delay)
        cpu = self.unrounded(delay)
        if cpu == math.inf:
            return cpu
        return max(1, math.ceil(cpu / self._step - tolerances.ROUNDING)) * self._step

    def _waiting_theta(self, left: float) -> float:
        miss = self._miss
        if self._arrival.law == "normal":
            slope = self._arrival.mean + left
            discriminant = slope * slope - 2 * self._arrival.std**2 * miss
            return 2 * miss / (slope + math.sqrt(discriminant)) if discriminant >= 0 else math.inf

        def excess(theta: float) -> float:
            return (1 - self._complement(theta)) * math.exp(-theta * left) - (1 - self._slice.reliability)

        top = miss / left
        if excess(top) >= 0:
            return top
        return float(brentq(excess, 0, top, xtol=1e-300, rtol=1e-14, maxiter=500))
