"""The routes and the pools that a plan's placements make. `entries` always has what each placement is for."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from edgerun.model.instance import Instance
from edgerun.model.records.arrivals import Arrival
from edgerun.model.records.ids import ServerId
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import KeptFlow
from edgerun.model.records.slices import Flow, Slice, replica_of
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.visits import Entry


def routes(entries: Sequence[Entry]) -> Iterator[range]:
    """Yield the positions of each flow's entries."""
    return (range(i - entry.position, i + 1) for i, entry in enumerate(entries) if entry.is_last)


def legs_of(route: Sequence[Placement | KeptFlow]) -> list[tuple[str, ...]]:
    """List the paths of one flow's placements, with the one to its destination."""
    return [placed.path for placed in route] + ([route[-1].onward] if route[-1].onward else [])


@dataclass(frozen=True)
class Pool:
    """The flows of a shared slice, or the visits to a function, that are on the server `place`, and so in one queue.

    service, members: What the queue is, and the positions of its members among the placements.
    rate, delay, cpu: The sum of their requests per ms, the longest delay that counts in ms, and their CPU in ops/ms.
    """

    instance: Instance
    service: Slice
    place: ServerId
    members: tuple[int, ...]
    rate: float
    delay: float
    cpu: float

    @property
    def name(self) -> str:
        return self.service.pool or ""

    @cached_property
    def as_one_flow(self) -> CpuCurve:
        arrival = Arrival.model_construct(law="poisson", mean=1 / self.rate)
        flow = Flow.model_construct(source=self.place.site, bandwidth=0.0, arrival=arrival)
        return CpuCurve(self.service, flow, self.instance.sla, self.instance.cpu_step)

    @property
    def needed(self) -> float:
        """Return the least CPU that keeps every member's SLA."""
        return self.instance.pool_curves[self.name](self.rate, self.delay)

    def share(self, flow: Flow, cpu: float | None = None) -> float:
        """Return a member's share of the pool's CPU, or of this much."""
        return (self.cpu if cpu is None else cpu) * flow.rate / self.rate


def delay_in_pool(instance: Instance, entry: Entry, placed: Placement) -> float:
    """A function's deadline has no travel in it."""
    return 0.0 if entry.visit.is_function else instance.delay(entry.flow, legs_of([placed]))


def pools_of(instance: Instance, entries: Sequence[Entry], flows: Sequence[Placement]) -> list[Pool]:
    groups = defaultdict(list)
    for i, entry in enumerate(entries if instance.sharers else ()):
        if entry.visit.service.shared:
            groups[entry.visit.service.pool, flows[i].place].append(i)
    return [
        Pool(
            instance,
            entries[members[0]].visit.service,
            place,
            tuple(members),
            rate=math.fsum(entries[i].flow.rate for i in members),
            delay=max(delay_in_pool(instance, entries[i], flows[i]) for i in members),
            # Without the last digits, which sharing it out has changed.
            cpu=float(f"{math.fsum(flows[i].cpu for i in members):.14g}"),
        )
        for (_, place), members in groups.items()
    ]


def with_pools_sized(instance: Instance, entries: Sequence[Entry], flows: Sequence[Placement]) -> list[Placement]:
    """Give each member of a pool its share of the least CPU that the pool needs."""
    sized = list(flows)
    for pool in pools_of(instance, entries, flows):
        for i in pool.members:
            sized[i] = flows[i].model_copy(update={"cpu": pool.share(entries[i].flow, pool.needed)})
    return sized


def placement_for(
    entry: Entry, path: Sequence[str], server: int | None, cpu: float, onward: Sequence[str] | None
) -> Placement:
    """Make a placement that says what it is for."""
    return Placement(
        slice=entry.slice.id,
        source=entry.flow.source,
        occurrence=entry.flow.occurrence,
        replica=replica_of(entry.flow),
        stage=entry.visit.name,
        position=entry.position if entry.slice.chain else None,
        path=tuple(path),
        server=server,
        cpu=cpu,
        onward=tuple(onward) if onward and entry.is_last else None,
    )
