"""From a layout back to placements."""

from collections.abc import Iterator

from edgerun.model.changeover.state import Layout, flows_in, pools_in, visits_at
from edgerun.model.instance import Instance
from edgerun.model.records.ids import PoolKey
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import KeptFlow


def _entries(instance: Instance, layout: Layout) -> Iterator[tuple[dict[str, object], PoolKey, float]]:
    """Yield each stage's keys of a placement, the pool that it may be in, and its CPU."""
    for key, (way, cpus) in flows_in(layout).items():
        for position, (visit, stop, cpu) in enumerate(zip(visits_at(instance, key), way.stops, cpus, strict=True)):
            stage = {"stage": visit.name, "position": position if visit.name else None}
            onward = {"onward": way.onward} if way.onward and position + 1 == len(cpus) else {}
            yield key._asdict() | stage | stop._asdict() | onward, PoolKey(visit.service.pool or "", *stop.place), cpu


def kept(instance: Instance, layout: Layout) -> tuple[KeptFlow, ...]:
    return tuple(KeptFlow.model_validate(keys) for keys, _, _ in _entries(instance, layout))


def placements(instance: Instance, layout: Layout) -> tuple[Placement, ...]:
    """The first member of each pool gets all of its CPU, which the evaluator shares out."""
    pools, entries = pools_in(layout), _entries(instance, layout)
    return tuple(Placement.model_validate(keys | {"cpu": pools.pop(pool, cpu)}) for keys, pool, cpu in entries)
