"""The rules that each flow of a plan must keep by itself, and those among a flow's replicas."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from edgerun.model.instance import Instance
from edgerun.model.pools import Pool, legs_of, routes
from edgerun.model.records.ids import LinkId, NodeId, Part, ServerId
from edgerun.model.records.network import Node
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import Flow, Replica, Slice, flow_name, replica_of
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.visits import Entry


@dataclass(frozen=True)
class Violation:
    """A `message` on what is broken, and its `kind`, such as sla, cpu, resource, spread or proof."""

    kind: str
    message: str


def server_name(node: Node, number: int) -> str:
    if not node.servers:
        return f"node '{node.id}'"
    name = node.server_names()[number]
    return f"server {number} ('{name}') of '{node.id}'" if name else f"server {number} of '{node.id}'"


def link_name(ends: Sequence[str]) -> str:
    return f"link '{ends[0]}' - '{ends[1]}'"


def ends_of(route: Sequence[Placement]) -> list[tuple[tuple[str, ...], int | None]]:
    """List each leg of a flow with the server at its end. The leg to a destination has none."""
    return [
        *((placed.path, placed.server or 0) for placed in route),
        *((leg, None) for leg in legs_of(route)[len(route) :]),
    ]


def misfits(
    instance: Instance, entries: Sequence[Entry], flows: Sequence[Placement], rejected: Collection[str]
) -> Iterator[Violation]:
    """Say why the placements are not those of these entries, and so cannot be scored."""
    optional = {slice_.id for slice_ in instance.slices if not slice_.required}
    for name in rejected:
        if name not in optional:
            yield Violation("rejected", f"'{name}' is rejected, but is a required slice or no slice at all")
    if len(flows) != len(entries):
        stages = ", with one for each stage" * any(entry.position for entry in entries)
        yield Violation("count", f"the plan has {len(flows)} flows, and the instance has {len(entries)}{stages}")
        return
    for span in routes(entries):
        (slice_, flow, *_), route = entries[span.start], flows[span.start : span.stop]
        fault = next(filter(None, (_other_entry(entries[i], flows[i]) for i in span)), None)
        if fault := fault or instance.route_fault(slice_, flow, ends_of(route)):
            yield Violation("path", f"{flow_name(slice_, flow)}: {fault}")


def _other_entry(entry: Entry, placed: Placement) -> str | None:
    if placed.slice not in (None, entry.slice.id) or placed.source not in (None, entry.flow.source):
        return f"the plan has slice '{placed.slice}' from '{placed.source}' in its place"
    if placed.replica not in (None, replica_of(entry.flow)):
        return f"the plan has replica {placed.replica} in its place"
    if entry.visit.name and placed.stage not in (None, entry.visit.name):
        return f"the plan has the stage '{placed.stage}' in the place of '{entry.visit.name}'"
    return "only the last stage has a path `onward`" if placed.onward and not entry.is_last else None


def route_violations(
    instance: Instance, entries: Sequence[Entry], route: Sequence[Placement], pools: Sequence[Pool | None]
) -> Iterator[Violation]:
    """Check one flow's placements, each with its pool. A flow misses its SLA at most once."""
    slice_, flow = entries[0].slice, entries[0].flow
    name = flow_name(slice_, flow)
    if why := next(_why_late(instance, entries, route, pools), None):
        yield Violation("sla", f"{name}{why}")
    for entry, placed, pool in zip(entries, route, pools, strict=True):
        service, cpu = entry.visit.service, pool.cpu if pool else placed.cpu
        subject = name + f", stage '{entry.visit.name}'" * bool(entry.visit.name)
        if pool:
            # The same words for each member, so that the fault is told once.
            subject = f"the pool of '{service.pool}' on {server_name(instance.node[placed.site], placed.place.number)}"
        if service.worker_cpu and not is_multiple(cpu, service.worker_cpu):
            yield Violation(
                "step", f"{subject}: {cpu:.8g} CPU is not a whole number of workers of {service.worker_cpu:g}"
            )
        elif not service.worker_cpu and instance.cpu_step and not is_multiple(cpu, instance.cpu_step):
            yield Violation("step", f"{subject}: {cpu:.8g} CPU is not a multiple of {instance.cpu_step:g}")
        if not service.may_use(instance.machines[placed.site][placed.place.number]):
            host = server_name(instance.node[placed.site], placed.place.number)
            whose = "its" if entry.visit.name else "its slice's"
            yield Violation("kind", f"{subject}: is on {host}, which is not of {whose} `server_kinds`")
    for i, (path, server) in enumerate(ends_of(route)):
        if (pin := flow.pin(i)) and pin.path != path:
            yield Violation("pin", f"{name}: is pinned to the path {' > '.join(pin.path)}")
        elif pin and i < len(route) and pin.server not in (None, server or 0):
            yield Violation("pin", f"{name}: is pinned to server {pin.server}")
    if slice_.within and (outside := [v for leg in legs_of(route) for v in leg if v not in slice_.within]):
        yield Violation("within", f"{name}: touches '{outside[0]}', which is not in its slice's `within`")


def _in(instance: Instance, pool: Pool) -> str:
    return f", in the pool on {server_name(instance.node[pool.place.site], pool.place.number)}"


def _why_late(
    instance: Instance, entries: Sequence[Entry], route: Sequence[Placement], pools: Sequence[Pool | None]
) -> Iterator[str]:
    """A pool that is too small makes each member late for whose own path it is."""
    slice_, flow, _, k, _ = entries[0]
    delay, splits, cpus = (
        instance.delay(flow, legs_of(route)),
        instance.splits[k],
        tuple(placed.cpu for placed in route),
    )
    queues = [("", cpus[0], splits.alone[0].needed(delay))] if not (slice_.chain or slice_.shared) else []
    for entry, pool in zip(entries, pools, strict=True):
        if pool:
            needed = instance.pool_curves[pool.name](pool.rate, 0.0 if entry.visit.is_function else delay)
            queues.append(
                (f", stage '{entry.visit.name}'" * bool(entry.visit.name) + _in(instance, pool), pool.cpu, needed)
            )
    for where, cpu, needed in queues:
        if needed == math.inf:
            yield f"{where}: no CPU keeps the SLA over a path of {delay * (2 if flow.destination else 1):g} ms"
        elif not cpu >= needed * (1 - FEASIBILITY):
            yield f"{where}: has {cpu:.8g} CPU, and its SLA needs {needed:.8g}"
    if slice_.chain and not splits.holds(cpus, delay):
        late = f"{100 * splits.late_share(cpus, delay):.3g}% of its requests"
        yield f": its travel of {2 * delay:g} ms and its own stages make {late} late, more than its SLA allows"


def kept_apart(slice_: Slice, flow: Flow, ends: Sequence[tuple[tuple[str, ...], int | None]]) -> Iterator[Part]:
    """Yield what no other replica may use. A link has its ends sorted."""
    stops = ends[: len(slice_.chain) or 1]
    if slice_.apart == "server":
        yield from (ServerId(path[-1], server or 0) for path, server in stops)
    elif slice_.apart != "none":
        yield from (NodeId(path[-1]) for path, _ in stops)
    if slice_.apart == "path":
        shared = {flow.source, flow.destination}
        yield from (NodeId(node) for path, _ in ends for node in path if node not in shared)
        # Any other link that two replicas share has one of those nodes.
        yield from (LinkId(*sorted(link)) for path, _ in ends for link in pairwise(path) if shared.issuperset(link))


def spread_violations(entries: Sequence[Entry], placed: Sequence[Placement]) -> Iterator[Violation]:
    first_on: dict[object, int] = {}
    for span in routes(entries):
        slice_, flow, *_ = entries[span.start]
        if isinstance(flow, Replica):
            for part in dict.fromkeys(kept_apart(slice_, flow, ends_of(placed[span.start : span.stop]))):
                if (other := first_on.setdefault((flow.flow, part), flow.replica)) != flow.replica:
                    message = f"shares {_part_name(part)} with replica {other}, against `spread: {slice_.apart}`"
                    yield Violation("spread", f"{flow_name(slice_, flow)}: {message}")


def _part_name(part: Part) -> str:
    if isinstance(part, LinkId):
        return link_name(part)
    return f"node '{part.name}'" if isinstance(part, NodeId) else f"server {part.number} of '{part.site}'"


def is_multiple(cpu: float, unit: float) -> bool:
    return abs(math.remainder(cpu, unit)) <= max(FEASIBILITY * unit, 4 * math.ulp(cpu))
