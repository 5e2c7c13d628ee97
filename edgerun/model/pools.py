"""The pools that a plan's placements make."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from edgerun.model.instance import Instance
from edgerun.model.records.arrivals import Arrival
from edgerun.model.records.ids import ServerId
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import Flow, Slice
from edgerun.model.sizing.curve import CpuCurve


@dataclass(frozen=True)
class Pool:
    """The flows of a shared `slice` that are on the server `place`, and so in one queue.

    members: Their positions among the placements.
    rate, delay, cpu: The sum of their requests per ms, their longest one-way delay in ms, and their CPU in ops/ms.
    """

    instance: Instance
    slice: Slice
    place: ServerId
    members: tuple[int, ...]
    rate: float
    delay: float
    cpu: float

    @property
    def name(self) -> str:
        return self.slice.pool or ""

    @property
    def flow(self) -> Flow:
        """Return one flow with all of its requests."""
        arrival = Arrival.model_construct(law="poisson", mean=1 / self.rate)
        return Flow.model_construct(source=self.place.site, bandwidth=0.0, arrival=arrival)

    @cached_property
    def as_one_flow(self) -> CpuCurve:
        return CpuCurve(self.slice, self.flow, self.instance.sla, self.instance.cpu_step)

    @property
    def needed(self) -> float:
        """Return the least CPU that keeps every member's SLA."""
        return self.instance.pool_curves[self.name](self.rate, self.delay)

    def share(self, flow: Flow, cpu: float | None = None) -> float:
        """Return a member's share of the pool's CPU, or of this much."""
        return (self.cpu if cpu is None else cpu) * flow.rate / self.rate


def pools_of(instance: Instance, served: Sequence[tuple[Slice, Flow]], flows: Sequence[Placement]) -> list[Pool]:
    """`served` has the flows of the placements, and the instance has its replicas."""
    groups = defaultdict(list)
    for i, (slice_, _) in enumerate(served if instance.sharers else ()):
        if slice_.pool is not None:
            groups[slice_.pool, flows[i].place].append(i)
    return [
        Pool(
            instance,
            served[members[0]][0],
            place,
            tuple(members),
            rate=math.fsum(served[i][1].rate for i in members),
            delay=max(instance.delay(flows[i].path) for i in members),
            cpu=summed_shares([flows[i].cpu for i in members]),
        )
        for (_, place), members in groups.items()
    ]


def summed_shares(shares: Sequence[float]) -> float:
    """Add up the members' CPU, without the last digits that sharing it out has changed."""
    return float(f"{math.fsum(shares):.14g}")


def with_pools_sized(
    instance: Instance, served: Sequence[tuple[Slice, Flow]], flows: Sequence[Placement]
) -> list[Placement]:
    """Give each member of a pool its share of the least CPU that the pool needs."""
    sized = list(flows)
    for pool in pools_of(instance, served, flows):
        for i in pool.members:
            sized[i] = flows[i].model_copy(update={"cpu": pool.share(served[i][1], pool.needed)})
    return sized
