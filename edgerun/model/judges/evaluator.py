"""The evaluator, which scores and checks a plan from the instance alone."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from edgerun.model.instance import Instance
from edgerun.model.pools import Pool, pools_of
from edgerun.model.records.ids import ServerId
from edgerun.model.records.network import Link, Node, Server
from edgerun.model.records.plan import LinkUse, NodeUse, Placement, PoolUse, ServerUse
from edgerun.model.records.question import Objective
from edgerun.model.records.slices import Flow, Replica, Slice, flow_name, replica_of
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.sizing.curve import CpuCurve


@dataclass(frozen=True)
class Violation:
    """A `message` on what is broken, and its `kind`, such as sla, cpu, resource, spread or proof."""

    kind: str
    message: str


@dataclass(frozen=True)
class Evaluation:
    """A plan as the evaluator finds it, with its `violations`. The other fields are those of `Plan`.

    `power_w`, `idle_w` and `resources` are None, and `flows`, `pools`, `nodes` and `links` empty, when the placements
    do not fit the instance well enough to be scored. `moves` is None when the question has no earlier plan.
    """

    violations: tuple[Violation, ...]
    power_w: float | None = None
    idle_w: float | None = None
    resources: float | None = None
    flows: tuple[Placement, ...] = ()
    nodes: tuple[NodeUse, ...] = ()
    links: tuple[LinkUse, ...] = ()
    moves: int | None = None
    pools: tuple[PoolUse, ...] = ()

    @property
    def sla_violations(self) -> int:
        """Count the flows that miss their SLA."""
        return sum(violation.kind == "sla" for violation in self.violations)

    def value(self, objective: Objective | None, move_cost: float) -> float | None:
        """Return the value of an objective, with the cost of the moves."""
        value = {"power": self.power_w, "resources": self.resources, None: None}[objective]
        return None if value is None else value + move_cost * (self.moves or 0)


def server_name(node: Node, number: int) -> str:
    if not node.servers:
        return f"node '{node.id}'"
    name = node.server_names()[number]
    return f"server {number} ('{name}') of '{node.id}'" if name else f"server {number} of '{node.id}'"


def link_name(ends: Sequence[str]) -> str:
    return f"link '{ends[0]}' - '{ends[1]}'"


def _awake(instance: Instance, use: NodeUse) -> list[Server]:
    return [server for server, on in zip(instance.machines[use.id], use.states, strict=False) if on]


def awake_has(instance: Instance, use: NodeUse, resource: str) -> float:
    """Return how much of a resource a node's servers that are on have."""
    return sum(server.has.get(resource, 0.0) for server in _awake(instance, use))


def awake_load(instance: Instance, use: NodeUse) -> tuple[float, float]:
    """Return the CPU of a compute node's servers that are on, and the share of it that is used on average."""
    cpu = sum(server.cpu for server in _awake(instance, use))
    return cpu, use.load * instance.node[use.id].total_cpu / cpu if cpu else 0.0


def evaluate(instance: Instance, flows: Sequence[Placement], rejected: Collection[str] = ()) -> Evaluation:
    """Check placements given in the instance's order, without those of the `rejected` slices."""
    served = instance.served(rejected)
    if misfits := tuple(_misfits(instance, served, flows, rejected)):
        return Evaluation(misfits)

    violations: list[Violation] = []
    placed = []
    on = set(instance.always_on)
    carried: list[list[Flow]] = [[] for _ in instance.links]
    hosted: dict[str, list[_Guest]] = defaultdict(list)
    left_out = set(rejected)
    curves = (
        curve for (slice_, _), curve in zip(instance.flows, instance.curves, strict=True) if slice_.id not in left_out
    )
    pools = pools_of(instance, served, flows)
    pool_of = {member: pool for pool in pools for member in pool.members}
    for i, ((slice_, flow), curve, placement) in enumerate(zip(served, curves, flows, strict=True)):
        for ends in pairwise(placement.path):
            carried[instance.link_between[ends]].append(flow)
        on.update(placement.path)
        delay, pool = instance.delay(placement.path), pool_of.get(i)
        hosted[placement.site].append(_guest(instance, slice_, placement.place, flow, 0.0 if pool else placement.cpu))
        placed.append(_described(instance, slice_, flow, placement, delay, curve, pool))
        if not pool:
            name = flow_name(slice_, flow)
            violations += _queue_violations(instance, slice_, name, placement.cpu, delay, curve.needed(delay))
        violations += _place_violations(instance, slice_, flow, placement)
    for pool in pools:
        hosted[pool.place.site].append(_Guest(pool.place.number, pool.cpu, 0.0, 0.0, pool.slice.takes(pool.cpu)))
        violations += _pool_violations(instance, pool, served, placed)

    nodes = tuple(_node_use(instance, node, node.id in on, hosted.get(node.id, [])) for node in instance.nodes)
    links = tuple(map(_link_use, instance.links, carried))
    idle = [instance.node[name].own_w for name in on]
    idle += [instance.machines[use.id][i].idle_w for use in nodes for i, server in enumerate(use.servers) if server.on]
    idle += [link.idle_w for link, users in zip(instance.links, carried, strict=True) if users or link.force == "on"]
    violations += _spread_violations(served, placed)
    for link, users in zip(instance.links, carried, strict=True):
        if users and link.force == "off":
            violations.append(Violation("off", f"{link_name(link.ends)} is forced off, and a path uses it"))
    return Evaluation(
        (*violations, *_capacity_violations(instance, nodes, links)),
        power_w=math.fsum([*(use.power_w for use in nodes), *(use.power_w for use in links)]),
        idle_w=math.fsum(idle),
        resources=math.fsum([*(use.cpu for use in nodes), *(use.bandwidth for use in links)]),
        flows=tuple(placed),
        nodes=nodes,
        links=links,
        pools=tuple(_pool_use(instance, pool) for pool in pools),
    )


def _described(
    instance: Instance,
    slice_: Slice,
    flow: Flow,
    placement: Placement,
    delay: float,
    curve: CpuCurve,
    pool: Pool | None,
) -> Placement:
    node, number = instance.node[placement.site], placement.place.number
    cpu, curve = (pool.cpu, pool.as_one_flow) if pool else (placement.cpu, curve)
    return Placement(
        slice=slice_.id,
        source=flow.source,
        occurrence=flow.occurrence,
        replica=replica_of(flow),
        path=placement.path,
        server=number if node.servers else None,
        server_name=node.server_names()[number] if node.servers else None,
        cpu=pool.share(flow) if pool else cpu,
        delay=delay,
        workers=None if pool else slice_.workers(cpu),
        promised=slice_.reliability,
        expected=round(curve.share_in_time(delay, cpu), 12),
    )


def _pool_use(instance: Instance, pool: Pool) -> PoolUse:
    (site, number), node = pool.place, instance.node[pool.place.site]
    return PoolUse(
        slice=pool.name,
        site=site,
        server=number,
        server_name=node.server_names()[number] if node.servers else None,
        cpu=pool.cpu,
        workers=pool.slice.workers(pool.cpu),
        members=pool.members,
    )


class _Guest(NamedTuple):
    server: int
    cpu: float
    mean_cpu: float
    busy_w: float
    takes: dict[str, float]


def _guest(instance: Instance, slice_: Slice, place: ServerId, flow: Flow, cpu: float) -> _Guest:
    mean_cpu, server = slice_.mean_cpu(flow), instance.machines[place.site][place.number]
    busy_w = slice_.load_power(server, mean_cpu) - server.load_power(mean_cpu)
    return _Guest(place.number, cpu, mean_cpu, busy_w, {} if slice_.shared else slice_.takes(cpu))


def _taken(guests: Sequence[_Guest]) -> dict[str, float]:
    names = {name for guest in guests for name in guest.takes}
    return {name: math.fsum(guest.takes.get(name, 0.0) for guest in guests) for name in names}


def _node_use(instance: Instance, node: Node, on: bool, guests: Sequence[_Guest]) -> NodeUse:
    by_server = defaultdict(list)
    for guest in guests:
        by_server[guest.server].append(guest)
    servers, names = [], node.server_names() or [None]
    for number, (server, kind) in enumerate(
        zip(instance.machines[node.id], node.server_kinds() or [None], strict=False)
    ):
        on_server = by_server[number]
        cpu, mean_cpu = sum(guest.cpu for guest in on_server), sum(guest.mean_cpu for guest in on_server)
        awake, load = bool(on_server) or server.always_on, mean_cpu / server.cpu
        power_w = server.idle_w * awake + server.load_power(mean_cpu) + sum(guest.busy_w for guest in on_server)
        servers.append(
            ServerUse(
                name=names[number], kind=kind, on=awake, cpu=cpu, load=load, power_w=power_w, taken=_taken(on_server)
            )
        )
    return NodeUse(
        id=node.id,
        on=on,
        cpu=sum(guest.cpu for guest in guests),
        load=sum(guest.mean_cpu for guest in guests) / node.total_cpu if guests else 0.0,
        power_w=node.own_w * on + math.fsum(server.power_w for server in servers),
        servers=tuple(servers) if node.servers else (),
        taken=_taken(guests),
    )


def _link_use(link: Link, flows: Sequence[Flow]) -> LinkUse:
    amount = sum(flow.bandwidth for flow in flows)
    power_w = link.idle_w * (bool(flows) or link.force == "on") + link.w_per_bandwidth * sum(
        flow.carried for flow in flows
    )
    use = amount / link.bandwidth if link.bandwidth else 0.0
    return LinkUse(ends=link.ends, bandwidth=amount, use=use, power_w=power_w)


def _misfits(
    instance: Instance, served: list[tuple[Slice, Flow]], flows: Sequence[Placement], rejected: Collection[str]
) -> Iterator[Violation]:
    optional = {slice_.id for slice_ in instance.slices if not slice_.required}
    for name in rejected:
        if name not in optional:
            yield Violation("rejected", f"'{name}' is rejected, but is a required slice or no slice at all")
    if len(flows) != len(served):
        yield Violation("count", f"the plan has {len(flows)} flows, and the instance has {len(served)}")
        return
    for (slice_, flow), placement in zip(served, flows, strict=True):
        name = flow_name(slice_, flow)
        if placement.slice not in (None, slice_.id) or placement.source not in (None, flow.source):
            given = f"slice '{placement.slice}' from '{placement.source}'"
            yield Violation("path", f"{name}: the plan has {given} in its place")
        elif placement.replica not in (None, replica_of(flow)):
            yield Violation("path", f"{name}: the plan has replica {placement.replica} in its place")
        elif fault := instance.path_fault(flow, placement.path, placement.server):
            yield Violation("path", f"{name}: {fault}")


def _queue_violations(
    instance: Instance, slice_: Slice, name: str, cpu: float, delay: float, needed: float
) -> Iterator[Violation]:
    step = instance.cpu_step
    if needed == math.inf:
        yield Violation("sla", f"{name}: no CPU keeps the SLA over a path of {delay:g} ms")
    elif not cpu >= needed * (1 - FEASIBILITY):
        yield Violation("sla", f"{name}: has {cpu:.8g} CPU, and its SLA needs {needed:.8g}")
    if slice_.worker_cpu and not _is_multiple(cpu, slice_.worker_cpu):
        yield Violation("step", f"{name}: {cpu:.8g} CPU is not a whole number of workers of {slice_.worker_cpu:g}")
    elif not slice_.worker_cpu and step and not _is_multiple(cpu, step):
        yield Violation("step", f"{name}: {cpu:.8g} CPU is not a multiple of {step:g}")


def _pool_violations(
    instance: Instance, pool: Pool, served: Sequence[tuple[Slice, Flow]], placed: Sequence[Placement]
) -> Iterator[Violation]:
    """A pool that is too small misses the SLA of each member for whose own path it is."""
    where, curve = server_name(instance.node[pool.place.site], pool.place.number), instance.pool_curves[pool.name]
    for i in pool.members:
        name, delay = f"{flow_name(*served[i])}, in the pool on {where}", placed[i].delay or 0.0
        found = _queue_violations(instance, pool.slice, name, pool.cpu, delay, curve(pool.rate, delay))
        yield from (violation for violation in found if violation.kind == "sla" or i == pool.members[0])


def _place_violations(instance: Instance, slice_: Slice, flow: Flow, placement: Placement) -> Iterator[Violation]:
    name = flow_name(slice_, flow)
    if flow.path and flow.path != placement.path:
        yield Violation("pin", f"{name}: is pinned to the path {' > '.join(flow.path)}")
    elif flow.server not in (None, placement.server or 0):
        yield Violation("pin", f"{name}: is pinned to server {flow.server}")
    if slice_.within and (outside := [v for v in placement.path if v not in slice_.within]):
        yield Violation("within", f"{name}: touches '{outside[0]}', which is not in its slice's `within`")
    if not slice_.may_use(instance.machines[placement.site][placement.server or 0]):
        server = server_name(instance.node[placement.site], placement.server or 0)
        yield Violation("kind", f"{name}: is on {server}, which is not of its slice's `server_kinds`")


def _spread_violations(served: Sequence[tuple[Slice, Flow]], placed: Sequence[Placement]) -> Iterator[Violation]:
    first_on: dict[tuple[int, str], int] = {}
    for (slice_, flow), placement in zip(served, placed, strict=True):
        if isinstance(flow, Replica):
            host = placement.site
            # Two paths from one source that share a link also share a node other than the source.
            nodes = {"none": (), "server": (), "site": (host,), "path": (host, *placement.path[1:-1])}[slice_.apart]
            server = [f"server {placement.server or 0} of '{host}'"] if slice_.apart == "server" else []
            for part in (*server, *(f"node '{name}'" for name in nodes)):
                if (other := first_on.setdefault((flow.flow, part), flow.replica)) != flow.replica:
                    message = f"shares {part} with replica {other}, against `spread: {slice_.apart}`"
                    yield Violation("spread", f"{flow_name(slice_, flow)}: {message}")


def _is_multiple(cpu: float, unit: float) -> bool:
    return abs(math.remainder(cpu, unit)) <= max(FEASIBILITY * unit, 4 * math.ulp(cpu))


def _capacity_violations(instance: Instance, nodes: Sequence[NodeUse], links: Sequence[LinkUse]) -> Iterator[Violation]:
    for node, use in zip(instance.nodes, nodes, strict=True):
        for number, server in enumerate(instance.machines[node.id]):
            server_use = use.servers[number] if use.servers else use
            if server_use.cpu > server.usable_cpu * (1 + FEASIBILITY):
                name = server_name(node, number)
                yield Violation("cpu", f"{name} hands out {server_use.cpu:.8g} CPU of {server.usable_cpu:.8g}")
            for resource, amount in server_use.taken.items():
                if amount > (has := server.has.get(resource, 0.0)) * (1 + FEASIBILITY):
                    name = server_name(node, number)
                    yield Violation("resource", f"{name} hands out {amount:.8g} of '{resource}', and has {has:.8g}")
        if use.on and node.force == "off":
            yield Violation("off", f"node '{node.id}' is forced off, and a path uses it")
    for link, load in zip(instance.links, links, strict=True):
        if load.bandwidth > link.usable_bandwidth * (1 + FEASIBILITY):
            name = link_name(link.ends)
            yield Violation("bandwidth", f"{name} carries {load.bandwidth:.8g} of {link.usable_bandwidth:.8g}")
