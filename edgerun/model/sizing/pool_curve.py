"""The CPU that a pool needs. A pool is the flows of a shared slice that are on one server."""

import math
from typing import NamedTuple

from edgerun.model.records import tolerances
from edgerun.model.records.network import Server
from edgerun.model.records.slices import Sla, Slice
from edgerun.model.sizing.curve import rounded_up, work_of
from edgerun.model.sizing.shared import shared_sizing

_MOST_SIZES = 64
_SUM_ERROR = 1e-12


class Sizes(NamedTuple):
    """A few sizes that stand for all that a pool can have, each as a CPU in ops/ms and a rate in requests per ms.

    For any pool, one of them has at least its rate, and at most its CPU less `per_rate` times its rate.
    """

    points: tuple[tuple[float, float], ...]
    per_rate: float = 0.0


class PoolCurve:
    """The CPU in ops/ms that a pool needs, by its requests per ms and the longest one-way delay of its paths in ms.

    It never falls as either grows, and is infinite where no CPU will do. `sla` and `step` are the instance's `sla` and
    `cpu_step`, and `rates` has the least and the most rate that one of the slice's pools can have.
    """

    def __init__(self, slice_: Slice, sla: Sla, step: float, rates: tuple[float, float]) -> None:
        self._given, self._work = (slice_, sla, step, rates), work_of(slice_, sla, step)
        self._sizing, self.unit = shared_sizing(self._work), slice_.worker_cpu or step
        """A pool's CPU is a multiple of the unit, unless that is 0."""
        self.deadline = slice_.deadline
        self._least_rate, self._most_rate = rates[0] * (1 - _SUM_ERROR), rates[1] * (1 + _SUM_ERROR)
        self._known: dict[tuple[float, float], float] = {}
        self._sizes: dict[tuple[float, float, float], Sizes] = {}

    def __reduce__(self) -> tuple[type["PoolCurve"], tuple[Slice, Sla, float, tuple[float, float]]]:
        return PoolCurve, self._given

    def __call__(self, rate: float, delay: float) -> float:
        cpu = self._known.get((rate, delay))
        if cpu is None:
            if len(self._known) > 2**15:
                self._known.clear()
            left, work = self.deadline - 2 * delay, self._work
            cpu = self._sizing.least_cpu(rate, left) if left > 0 else math.inf
            cpu = self._known[rate, delay] = rounded_up(cpu, work.step, work.worker_cpu)
        return cpu

    def most_cpu(self, server: Server) -> float:
        """Return the CPU of the largest pool that fits on an empty server."""
        cpu = self._given[0].most_cpu(server._replace(usable_cpu=tolerances.allowance(server.usable_cpu)))
        return math.floor(cpu / self.unit + _SUM_ERROR) * self.unit if self.unit else cpu

    def sizes(self, delay: float, low: float, high: float) -> Sizes:
        """Cover the pools with this longest delay or a longer one, whose CPU is from `low` to `high`.

        Where the range has few multiples of the unit, these are the sizes themselves.
        """
        if (delay, low, high) not in self._sizes:
            self._sizes[delay, low, high] = self._covering(delay, low, high)
        return self._sizes[delay, low, high]

    def _covering(self, delay: float, low: float, high: float) -> Sizes:
        work, unit, left = self._work, self.unit, self.deadline - 2 * delay
        if left <= 0 or (least := self(self._least_rate, delay)) == math.inf:
            return Sizes(())
        low, for_all = max(low, least), self(self._most_rate, delay)
        high = min(high, max(low, for_all))
        if unit:
            low, high = math.ceil(low / unit - 1e-6) * unit, math.floor(high / unit + 1e-6) * unit
        if low > high:
            return Sizes(())
        count = round((high - low) / unit) + 1 if unit else math.inf
        if count <= _MOST_SIZES or work.worker_cpu:
            cells = [(low + i * unit,) * 2 for i in range(int(count))]
        elif work.ops_cv == 1 and work.counts_service:
            # M/M/1 needs its load and a fixed amount more.
            fixed = -work.ops * math.log1p(-work.reliability) / left * (1 - _SUM_ERROR) - tolerances.ROUNDING * unit
            return Sizes(((fixed, self._rate_of(high, left)),), work.ops)
        else:
            edges = [low + (high - low) * i / _MOST_SIZES for i in range(_MOST_SIZES)]
            cells = list(zip(edges, [*edges[1:], high], strict=True))
        return Sizes(
            tuple((cpu, self._most_rate if top >= for_all else self._rate_of(top, left)) for cpu, top in cells)
        )

    def _rate_of(self, cpu: float, left: float) -> float:
        unrounded = cpu if self._work.worker_cpu else cpu + 2 * tolerances.ROUNDING * self.unit
        return min(self._most_rate, self._sizing.most_rate(unrounded, left))
