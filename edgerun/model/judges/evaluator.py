"""The evaluator, which scores and checks a plan from the instance alone."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from edgerun.model.instance import Instance
from edgerun.model.judges.flow_rules import (
    Violation,
    link_name,
    misfits,
    route_violations,
    server_name,
    spread_violations,
)
from edgerun.model.pools import Pool, legs_of, placement_for, pools_of, routes
from edgerun.model.records.ids import ServerId
from edgerun.model.records.network import Link, Node, Server
from edgerun.model.records.plan import LinkUse, NodeUse, Placement, PoolUse, ServerUse
from edgerun.model.records.question import Objective
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.sizing.splits import mean_time
from edgerun.model.visits import Entry, FunctionService, leg_shares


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
    entries = instance.served_entries(rejected)
    if found := tuple(misfits(instance, entries, flows, rejected)):
        return Evaluation(found)

    violations: list[Violation] = []
    placed: list[Placement] = []
    on = set(instance.always_on)
    carried: list[list[_Load]] = [[] for _ in instance.links]
    hosted: dict[str, list[_Guest]] = defaultdict(list)
    pools = pools_of(instance, entries, flows)
    pool_of = {member: pool for pool in pools for member in pool.members}
    for span in routes(entries):
        own, route, in_pools = entries[span.start : span.stop], flows[span.start : span.stop], [*map(pool_of.get, span)]
        flow, legs = own[0].flow, legs_of(route)
        for leg, share in zip(legs, leg_shares([entry.visit for entry in own]), strict=False):
            on.update(leg)
            for ends in pairwise(leg):
                carried[instance.link_between[ends]].append(_Load(flow.bandwidth * share, flow.carried * share))
        for entry, placement, pool in zip(own, route, in_pools, strict=True):
            hosted[placement.site].append(_guest(instance, entry, placement.place, 0.0 if pool else placement.cpu))
        placed += described(instance, own, route, in_pools)
        found_here = route_violations(instance, own, route, in_pools)
        violations += [
            fault for fault in found_here if fault.kind == "sla" or not any(in_pools) or fault not in violations
        ]
    for pool in pools:
        hosted[pool.place.site].append(_Guest(pool.place.number, pool.cpu, 0.0, 0.0, pool.service.takes(pool.cpu)))

    nodes = tuple(_node_use(instance, node, node.id in on, hosted.get(node.id, [])) for node in instance.nodes)
    links = tuple(map(_link_use, instance.links, carried))
    idle = [instance.node[name].own_w for name in on]
    idle += [instance.machines[use.id][i].idle_w for use in nodes for i, server in enumerate(use.servers) if server.on]
    idle += [link.idle_w for link, users in zip(instance.links, carried, strict=True) if users or link.force == "on"]
    violations += spread_violations(entries, placed)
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


def described(
    instance: Instance, entries: Sequence[Entry], route: Sequence[Placement], pools: Sequence[Pool | None]
) -> Iterator[Placement]:
    """Fill in one flow's placements. A chain's share in time counts each request that a function makes late as late."""
    (slice_, flow, _, k, _), cpus = entries[0], tuple(placement.cpu for placement in route)
    delay, splits = instance.delay(flow, legs_of(route)), instance.splits[k]
    if slice_.chain:
        late = (1 - pool.as_one_flow.share_in_time(0.0, pool.cpu) for pool in pools if pool)
        expected = max(0.0, 1 - splits.late_share(cpus, delay) - sum(late))
    elif pools[0]:
        expected = pools[0].as_one_flow.share_in_time(delay, pools[0].cpu)
    else:
        expected = splits.alone[0].share_in_time(delay, cpus[0])
    for entry, placement, pool in zip(entries, route, pools, strict=True):
        node, number, service = instance.node[placement.site], placement.place.number, entry.visit.service
        cpu, rate = (pool.cpu, pool.rate) if pool else (placement.cpu, flow.rate)
        has_mean = slice_.chain and flow.arrival.law == "poisson"
        figures = {
            "server_name": node.server_names()[number] if node.servers else None,
            "delay": instance.delay(flow, [placement.path]) * (2 if flow.destination else 1),
            "mean_time": mean_time(service, rate, cpu) if has_mean else None,
            "workers": None if pool else service.workers(cpu),
            "occurrence": instance.flow_keys[k].occurrence or None,
            "promised": slice_.reliability,
            "expected": round(expected, 12),
        }
        server, share = number if node.servers else None, pool.share(flow) if pool else cpu
        yield placement_for(entry, placement.path, server, share, placement.onward).model_copy(update=figures)


def _pool_use(instance: Instance, pool: Pool) -> PoolUse:
    (site, number), node = pool.place, instance.node[pool.place.site]
    is_function = isinstance(pool.service, FunctionService)
    return PoolUse(
        slice=None if is_function else pool.name,
        function=pool.service.id if is_function else None,
        site=site,
        server=number,
        server_name=node.server_names()[number] if node.servers else None,
        cpu=pool.cpu,
        workers=pool.service.workers(pool.cpu),
        members=pool.members,
    )


class _Guest(NamedTuple):
    server: int
    cpu: float
    mean_cpu: float
    busy_w: float
    takes: dict[str, float]


class _Load(NamedTuple):
    reserved: float
    carried: float


def _guest(instance: Instance, entry: Entry, place: ServerId, cpu: float) -> _Guest:
    service, mean_cpu, server = entry.visit.service, entry.mean_cpu, instance.machines[place.site][place.number]
    busy_w = service.load_power(server, mean_cpu) - server.load_power(mean_cpu)
    return _Guest(place.number, cpu, mean_cpu, busy_w, {} if service.shared else service.takes(cpu))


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


def _link_use(link: Link, flows: Sequence[_Load]) -> LinkUse:
    amount = sum(flow.reserved for flow in flows)
    power_w = link.idle_w * (bool(flows) or link.force == "on") + link.w_per_bandwidth * sum(
        flow.carried for flow in flows
    )
    use = amount / link.bandwidth if link.bandwidth else 0.0
    return LinkUse(ends=link.ends, bandwidth=amount, use=use, power_w=power_w)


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
