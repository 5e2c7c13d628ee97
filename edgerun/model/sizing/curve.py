"""The CPU that keeps a flow's SLA, as a function of its path's delay."""

import math
from bisect import bisect
from collections.abc import Callable
from functools import partial

from edgerun.model.records import tolerances
from edgerun.model.records.slices import Flow, Sla, Slice
from edgerun.model.sizing.deals import as_sized
from edgerun.model.sizing.delays import Delays
from edgerun.model.sizing.exact_replay import ExactReplay
from edgerun.model.sizing.levels import Processor, SimulatedPool, WorkerPool
from edgerun.model.sizing.paper import PaperFormula
from edgerun.model.sizing.service import Service, Sizing
from edgerun.model.sizing.shared import Work, shared_sizing
from edgerun.model.sizing.simulated_pool import needs_simulation
from edgerun.model.sizing.version_1 import SliceOfVersion1, dealt_once

_ABOVE_LOAD = 1 + 2 * tolerances.FEASIBILITY


def _sizing(slice_: Slice, flow: Flow, sla: Sla, step: float) -> Sizing:
    """Choose the model of a flow's queue."""
    is_current = not isinstance(slice_, SliceOfVersion1)
    arrival = as_sized(flow.arrival) if is_current else dealt_once(flow.arrival)
    service = Service(arrival, slice_.ops_cv, slice_.reliability, counts_service=sla == "response")
    if slice_.worker_cpu:
        pool = SimulatedPool if is_current and needs_simulation(arrival, slice_.ops_cv) else WorkerPool
        return pool(service, slice_.ops, slice_.worker_cpu)
    if service.work_is_known:
        return ExactReplay(service, slice_.ops, step)
    if slice_.ops_cv == 1 and flow.arrival.law != "replay":
        return PaperFormula(service, slice_.ops)
    return Processor(service, slice_.ops, step)


def _least_for_a_replay(slice_: Slice, flow: Flow, step: float) -> float:
    """A replay ends, so it could be in time with less CPU than its mean load. The service that it stands for is not."""
    if flow.arrival.law != "replay" or isinstance(slice_, SliceOfVersion1):
        return 0.0
    load, unit = slice_.ops / flow.arrival.mean_gap, slice_.worker_cpu or step
    return unit * (math.floor(load / unit + tolerances.ROUNDING) + 1) if unit else load * _ABOVE_LOAD


def work_of(slice_: Slice, sla: Sla, step: float) -> Work:
    return Work(
        slice_.ops, slice_.ops_cv, slice_.worker_cpu, slice_.deadline, slice_.reliability, sla == "response", step
    )


def rounded_up(cpu: float, step: float, worker_cpu: float | None) -> float:
    """Round CPU up to the step. That of workers is a multiple of it already, but for its last digits."""
    if not step or cpu == math.inf:
        return cpu
    return max(1, round(cpu / step) if worker_cpu else math.ceil(cpu / step - tolerances.ROUNDING)) * step


class CpuCurve:
    """The CPU in ops/ms that a flow needs, as a function of its path's one-way delay in ms.

    It never falls, and is infinite where no CPU will do. The flow's queue has the deadline less the round trip left.
    `sla` and `step` are the instance's `sla` and `cpu_step`. A flow of a shared slice is taken as alone in its pool.
    """

    def __init__(self, slice_: Slice, flow: Flow, sla: Sla, step: float) -> None:
        self._slice, self._flow, self._sla, self.step = slice_, flow, sla, step
        self._sizing = _sizing(slice_, flow, sla, step)
        self._least_cpu: Callable[[float], float] = self._sizing.least_cpu
        if slice_.shared:
            self._least_cpu = partial(shared_sizing(work_of(slice_, sla, step)).least_cpu, flow.rate)
        self._least = _least_for_a_replay(slice_, flow, step)
        self._known: dict[float, float] = {}
        self._computed: list[float] = []

    def __reduce__(self) -> tuple[type["CpuCurve"], tuple[Slice, Flow, Sla, float]]:
        return CpuCurve, (self._slice, self._flow, self._sla, self.step)

    def __call__(self, delay: float) -> float:
        cpu = self._known.get(delay)
        if cpu is None:
            cpu = self._known[delay] = self._rounded(delay) if self.step else self.unrounded(delay)
        return cpu

    def unrounded(self, delay: float) -> float:
        """Return the CPU for a delay, before it is rounded up to the step."""
        left = self._slice.deadline - 2 * delay
        return max(self._least, self._least_cpu(left)) if left > 0 else math.inf

    def share_in_time(self, delay: float, cpu: float) -> float:
        """Return the share of requests that are expected to meet the deadline, over this delay and with this CPU."""
        left = self._slice.deadline - 2 * delay
        if (workers := self._slice.workers(cpu)) is not None:
            cpu = workers * (self._slice.worker_cpu or 0.0)
        return 1 - min(1.0, self._sizing.late_share(cpu, left)) if left > 0 and cpu > 0 else 0.0

    @property
    def unqueued(self) -> Delays | None:
        """With workers, the delays of requests that never wait. No number of workers can shorten them."""
        return self._sizing.alone if isinstance(self._sizing, WorkerPool) else None

    @property
    def too_far(self) -> float:
        """Return a one-way delay from which on no CPU will do, with a margin for rounding."""
        alone = self.unqueued.quantile if self.unqueued else 0.0
        return (self._slice.deadline * (1 + 1e-6) - alone) / 2

    def needed(self, delay: float) -> float:
        """Work out the CPU for a delay from the sizing alone. The evaluator asks this, and so trusts no shortcut."""
        return rounded_up(self.unrounded(delay), self.step, self._slice.worker_cpu)

    def _rounded(self, delay: float) -> float:
        # The curve is a staircase: between two delays on one step there is no root to find.
        known, computed = self._known, self._computed
        at = bisect(computed, delay)
        if 0 < at < len(computed) and known[computed[at - 1]] == known[computed[at]]:
            return known[computed[at]]
        cpu = self.needed(delay)
        # Only now, since sizing can be interrupted.
        computed.insert(at, delay)
        return cpu
