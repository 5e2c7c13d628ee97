"""The ways to give CPU to a flow's own stages, which are those that are in no pool."""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from functools import cached_property

from edgerun.model.records.slices import Flow, Sla, Slice, flow_name
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.sizing.many_servers import erlang_c
from edgerun.model.sizing.tandem import Levels, Station, Tandem
from edgerun.model.visits import Visit

Cpus = tuple[float, ...]
"""The CPU of each stage in ops/ms. It is 0 for one in a pool."""


class Splits:
    """A delay is half of a request's travel in ms, so for a flow without a destination it is the one-way delay.

    `most_cpu` gives the most that a stage can have on any of its servers.
    """

    def __init__(
        self,
        slice_: Slice,
        flow: Flow,
        visits: Sequence[Visit],
        sla: Sla,
        step: float,
        most_cpu: Callable[[Visit], float],
    ) -> None:
        self._slice, self._flow, self._visits, self._most_cpu = slice_, flow, visits, most_cpu
        self.alone = [CpuCurve(visit.service, flow, sla, step) for visit in visits]
        """What each stage would need if it were alone in its queue, and the other own stages took no time."""
        self.own = [i for i, visit in enumerate(visits) if not visit.service.shared]
        self.units = [visit.service.worker_cpu or step for visit in visits]
        self._rest = slice_.deadline - math.fsum(visit.service.deadline for visit in visits if visit.is_function)
        self._delays: list[float] = []
        self._ways: dict[float, list[Cpus]] = {}

    @cached_property
    def most_levels(self) -> list[int]:
        """List the most workers or steps that each of several own stages can have."""
        return [math.floor(self._most_cpu(self._visits[i]) / self.units[i] * (1 + 1e-9)) for i in self.own]

    @cached_property
    def _tandem(self) -> Tandem:
        services = [self._visits[i].service for i in self.own]
        stations = [
            Station(service.ops, self.units[i], bool(service.worker_cpu), most)
            for i, service, most in zip(self.own, services, self.most_levels, strict=True)
        ]
        return Tandem(stations, self._flow.rate, 1 - services[0].reliability, flow_name(self._slice, self._flow))

    @cached_property
    def too_far(self) -> float:
        """Return a delay from which on there is no way."""
        if len(self.own) > 1:
            return (self._rest * (1 + 1e-9) - self._tandem.least_time(self._rest)) / 2
        if self.own or not self._slice.chain:
            return self.alone[self.own[0] if self.own else 0].too_far
        return self._rest / 2 + 2e-9 * self._slice.deadline

    def ways(self, delay: float) -> list[Cpus]:
        """List the ways in which no stage could do with less, the least in all first.

        Each way for a delay has at least the CPU of one for any shorter delay. Every proof rests on that.
        """
        if delay in self._ways:
            return self._ways[delay]
        at, known = bisect(self._delays, delay), self._ways
        is_between_like = 0 < at < len(known) and known[self._delays[at - 1]] == known[self._delays[at]]
        known[delay] = known[self._delays[at]] if is_between_like else sorted(self._found(delay), key=sum)
        self._delays.insert(at, delay)
        return known[delay]

    def _found(self, delay: float) -> list[Cpus]:
        if len(self.own) > 1:
            return list(map(self.cpus, self._tandem.ways(self._rest - 2 * delay)))
        if self.own or not self._slice.chain:
            cpu = self.alone[self.own[0] if self.own else 0](delay)
            return [self._spread([cpu] if self.own else [])] if cpu < math.inf else []
        return [self._spread([])] if 2 * delay <= self._rest + 1e-9 * self._slice.deadline else []

    def _spread(self, own_cpus: Sequence[float]) -> Cpus:
        given = dict(zip(self.own, own_cpus, strict=True))
        return tuple(given.get(i, 0.0) for i in range(len(self._visits)))

    def floor(self, delay: float) -> Cpus:
        """Return the least CPU that each stage has in any way, which is infinite if there is none."""
        ways = self.ways(delay)
        return tuple(min((way[i] for way in ways), default=math.inf) for i in range(len(self._visits)))

    def least(self, position: int) -> float:
        """Return the least CPU that a stage, or the pool that it is in, has on any route."""
        has_rivals = len(self.own) > 1 and position in self.own
        return self.floor(0.0)[position] if has_rivals else self.alone[position](0.0)

    def cpus(self, levels: Sequence[int]) -> Cpus:
        """Return the CPU for so many workers or steps at each of several own stages."""
        return self._spread([level * self.units[i] for i, level in zip(self.own, levels, strict=True)])

    def levels(self, cpus: Cpus) -> Levels:
        return tuple(math.floor(cpus[i] / self.units[i] * (1 + FEASIBILITY)) for i in self.own)

    def holds(self, cpus: Cpus, delay: float) -> bool:
        """Say whether the travel and the own stages keep their part of the SLA, with the evaluator's tolerance."""
        if len(self.own) > 1:
            late = self._tandem.late_share(self.levels(cpus), self._rest - 2 * delay)
            return late <= (1 - self._visits[self.own[0]].service.reliability) * (1 + FEASIBILITY)
        if self.own:
            return cpus[self.own[0]] >= self.alone[self.own[0]].needed(delay) * (1 - FEASIBILITY)
        return bool(self.ways(delay))

    def late_share(self, cpus: Cpus, delay: float) -> float:
        """Return the share of a chain's requests for which the travel and the own stages take too long."""
        if len(self.own) > 1:
            return self._tandem.late_share(self.levels(cpus), self._rest - 2 * delay)
        return 1 - (
            self.alone[self.own[0]].share_in_time(delay, cpus[self.own[0]]) if self.own else self.holds(cpus, delay)
        )

    def nearest(self, cpus: Cpus, delay: float) -> Cpus:
        """Return the way that needs the least CPU beyond this. It is infinite if there is none."""
        none = (math.inf,) * len(cpus)
        return min(self.ways(delay), key=lambda way: sum(map(max, way, cpus)), default=none)

    def least_within(self, cpus: Cpus, delay: float) -> Cpus | None:
        """Return a way that has no more CPU than this at any stage."""
        return next(
            (way for way in self.ways(delay) if all(a <= b * (1 + 1e-9) for a, b in zip(way, cpus, strict=True))), None
        )


def mean_time(service: Slice, rate: float, cpu: float) -> float | None:
    """Return the mean ms in a queue with Poisson arrivals, by Allen and Cunneen's formula, or None if it is unstable.

    It is exact for exponential work, and for one processor.
    """
    workers, speed = service.workers(cpu), (service.worker_cpu or cpu) / service.ops
    if (spare := (1 if workers is None else workers) * speed - rate) <= 0:
        return None
    return 1 / speed + erlang_c(workers or 1, rate / speed) / spare * (1 + service.ops_cv**2) / 2
