"""An exhaustive search that shares no code with the solvers but the dimensioning."""

import math
from collections import defaultdict
from functools import cache
from itertools import combinations, count, pairwise
from typing import NamedTuple

import networkx as nx

from edgerun import Arrival, CpuCurve, Flow

FIT = 1 + 1e-9
"""The documented allowance on capacities, written out so that a change to the solvers' own is noticed."""


class Copy(Flow):
    of: int
    replica: int


def expanded(instance):
    """With an entry for each replica. Of edgerun's replicas, it shares only the law of the dealt requests."""
    slices, numbers = [], count()
    for slice_ in instance.slices:
        flows = []
        for flow in slice_.flows:
            for r in count(slice_.replicas):
                own = flow.model_copy(update={"arrival": flow.arrival.dealt(r), "bandwidth": flow.bandwidth / r})
                if CpuCurve(slice_, own, instance.sla, instance.cpu_step)(0) <= (slice_.max_replica_cpu or math.inf):
                    break
            n, number = r + slice_.spare, next(numbers)
            means = {"mean_cpu": slice_.mean_cpu(flow) / n, "mean_bandwidth": flow.carried / n}
            copies = (Copy.model_construct(**dict(own) | means, of=number, replica=i) for i in range(n))
            flows += copies if n > 1 else [flow]
        spread = slice_.spread or ("server" if slice_.spare else "none")
        done = {"flows": tuple(flows), "replicas": 1, "spare": 0, "max_replica_cpu": None, "spread": spread}
        slices.append(slice_.model_copy(update=done))
    return instance.model_copy(update={"slices": tuple(slices)})


class Machine(NamedTuple):
    usable: float
    idle_w: float
    w_per_cpu: float
    has: dict
    kind: str | None
    stays_on: bool


def servers_of(node):
    if node.role != "compute":
        return []
    if not node.servers:
        slope = (node.peak_w - node.idle_w) * node.pue / node.cpu
        return [Machine(node.cpu * node.max_share, 0, slope, node.has, node.kind, False)]
    return [
        Machine(
            g.cpu * (node.max_share if g.max_share is None else g.max_share),
            g.idle_w * node.pue,
            (g.peak_w - g.idle_w) * node.pue / g.cpu,
            g.has,
            g.kind,
            i < g.min_on,
        )
        for g in node.servers
        for i in range(g.count)
    ]


def needs_of(slice_, cpu):
    return {name: x * (round(cpu / slice_.worker_cpu) if slice_.worker_cpu else 1) for name, x in slice_.needs.items()}


def pool_cpu(instance, slice_, rate, delay):
    """A pool is sized as one flow. Only an estimate differs a little from that of a slice which is not shared."""
    flow = Flow(source="any", bandwidth=0, arrival=Arrival(law="poisson", mean=1 / rate))
    return CpuCurve(slice_.model_copy(update={"shared": slice_.ops_cv != 1}), flow, instance.sla, instance.cpu_step)(
        delay
    )


def options_of(instance, slice_, flow):
    """Every (path, server, cpu) that serves the flow on an empty network."""
    graph = nx.Graph()
    graph.add_nodes_from(n.id for n in instance.nodes if n.force != "off" and n.id in (slice_.within or [n.id]))
    for link in instance.links:
        if (
            link.force != "off"
            and all(end in graph for end in link.ends)
            and link.usable_bandwidth * FIT >= flow.bandwidth
        ):
            graph.add_edge(*link.ends, delay=link.delay)
    curve = CpuCurve(slice_, flow, instance.sla, instance.cpu_step)
    for host in flow.hosts or instance.servers:
        if host in graph and flow.source in graph:
            for path in nx.all_simple_paths(graph, flow.source, host):
                cpu = curve(sum(graph.edges[ends]["delay"] for ends in pairwise(path)))
                for server, own in enumerate(servers_of(instance.node[host])):
                    if cpu > own.usable * FIT or own.kind not in (slice_.server_kinds or [own.kind]):
                        continue
                    fits = all(x <= own.has.get(name, 0) * FIT for name, x in needs_of(slice_, cpu).items())
                    if fits and flow.path in (None, tuple(path)) and flow.server in (None, server):
                        yield tuple(path), server, cpu


def combinations_of(instance):
    return math.prod(max(1, len(list(options_of(instance, *pair)))) for pair in expanded(instance).flows)


def every_plan(instance, slices=None):
    """The power, the resources and the places of every plan that serves these slices. A rejected flow has None."""
    instance = expanded(instance)
    links = {frozenset(link.ends): link for link in instance.links}
    servers = {(node.id, i): own for node in instance.nodes for i, own in enumerate(servers_of(node))}
    room = {key: link.usable_bandwidth * FIT for key, link in links.items()}
    room |= {place: own.usable * FIT for place, own in servers.items()}
    room |= {(place, name): x * FIT for place, own in servers.items() for name, x in own.has.items()}
    watts = {node.id: node.idle_w * node.pue for node in instance.nodes}
    watts |= {key: link.idle_w for key, link in links.items()} | {place: own[1] for place, own in servers.items()}
    choices = []
    for slice_, flow in instance.flows:
        choices.append([] if slices is None or slice_.id in slices else [([], frozenset(), 0.0, 0.0, None, ())])
        for path, server, cpu in () if choices[-1] else options_of(instance, slice_, flow):
            place, hops = (path[-1], server), [frozenset(ends) for ends in pairwise(path)]
            join = (slice_.id, 1 / flow.arrival.mean_gap, sum(links[hop].delay for hop in hops)) * slice_.shared
            uses = [(place, 0.0 if join else cpu), *((hop, flow.bandwidth) for hop in hops)]
            size = sum(amount for _, amount in uses)
            uses += [((place, name), x) for name, x in needs_of(slice_, cpu).items() if x and not join]
            apart = {"none": (), "server": [place], "site": path[-1:], "path": {*hops, *path[1:], path[-1]}}
            for part in apart[slice_.spread] if isinstance(flow, Copy) else ():
                room["apart", flow.of, part] = 1
                uses.append((("apart", flow.of, part), 1))
            busy = slice_.busy_w and instance.node[path[-1]].pue * slice_.busy_w / slice_.worker_cpu
            load = (servers[place].w_per_cpu + busy) * slice_.mean_cpu(flow)
            width = flow.bandwidth if flow.mean_bandwidth is None else flow.mean_bandwidth
            load += sum(links[hop].w_per_bandwidth * width for hop in hops)
            parts = frozenset(part for part in (*path, *hops, place) if watts[part])
            choices[-1].append((uses, parts, load, size, place, join))
    found, used, idle = set(), defaultdict(list), {}

    members, slice_of = defaultdict(list), {slice_.id: slice_ for slice_ in instance.slices}

    @cache
    def pools_take(place, joins):
        taken = defaultdict(float)
        for name in {join[0] for join in joins}:
            _, rates, delays = zip(*(join for join in joins if join[0] == name), strict=True)
            cpu = pool_cpu(instance, slice_of[name], math.fsum(rates), max(delays))
            taken[place] += cpu
            for resource, amount in needs_of(slice_of[name], min(cpu, 1e18)).items():
                taken[place, resource] += amount
        return taken

    def has_room_for_pools(place):
        taken = pools_take(place, tuple(members[place])) if members[place] else {}
        return all(math.fsum([amount, *used[key]]) <= room.get(key, 0) for key, amount in taken.items())

    def extend(k, on, power, resources, places):
        if k == len(choices):
            if on not in idle:
                idle[on] = math.fsum(watts[part] for part in on)
            in_pools = sum(pools_take(place, tuple(joins))[place] for place, joins in members.items() if joins)
            found.add((power + idle[on], resources + in_pools, places))
            return
        for uses, parts, load, size, place, join in choices[k]:
            if all(math.fsum([amount, *used[key]]) <= room[key] for key, amount in uses):
                for key, amount in uses:
                    used[key].append(amount)
                members[place] += [join] * bool(join)
                if has_room_for_pools(place):
                    extend(k + 1, on | parts, power + load, resources + size, (*places, place))
                if join:
                    members[place].pop()
                for key, _ in uses:
                    used[key].pop()

    on = {node.id for node in instance.nodes if node.force == "on"}
    on.update(part for place, own in servers.items() if own.stays_on for part in (place, place[0]))
    on.update(part for key, link in links.items() if link.force == "on" for part in (key, *key))
    extend(0, frozenset(on), 0.0, 0.0, ())
    return found


def all_plans(instance, slices=None):
    """The (power, resources) of every plan that serves these slices."""
    return {plan[:2] for plan in every_plan(instance, slices)}


def moves_between(before, after):
    return sum(None not in (a, b) and a != b for a, b in zip(before, after, strict=False))


def best(plans, solver):
    return min((plan[solver == "rmo"] for plan in plans), default=math.inf)


def answers(instance, admit=False, max_resources=None, homes=(), max_moves=None):
    """How many slices must be rejected, and the (power, resources, moves) of the plans that reject no more."""
    optional = [slice_.id for slice_ in instance.slices if admit and not slice_.required]
    limit, names = (max_resources or math.inf) * (1 + 1e-12), {slice_.id for slice_ in instance.slices}
    for rejected in range(len(optional) + 1):
        every = (plan for left in combinations(optional, rejected) for plan in every_plan(instance, names - set(left)))
        plans = {
            (power, size, sum(moves_between(own, places) for own in homes))
            for power, size, places in every
            if size <= limit
        }
        if plans := {plan for plan in plans if max_moves is None or plan[2] <= max_moves}:
            return rejected, plans
    return 0, set()
