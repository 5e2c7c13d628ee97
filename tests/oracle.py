"""An exhaustive search that shares no code with the solvers but the dimensioning."""

import math
from collections import defaultdict
from itertools import combinations, pairwise

import networkx as nx

from edgerun import CpuCurve

FIT = 1 + 1e-9
"""The documented allowance on capacities, written out so that a change to the solvers' own is noticed."""


def servers_of(node):
    """For each server: its usable CPU, its idle power, and the power for a unit of mean CPU."""
    if node.role != "compute":
        return []
    return [
        (g.cpu * node.max_share, g.idle_w * node.pue * (g is not node), (g.peak_w - g.idle_w) * node.pue / g.cpu)
        for g in node.servers or [node]
        for _ in range(1 if g is node else g.count)
    ]


def options_of(instance, slice_, flow):
    """Every (path, server, cpu) that serves the flow on an empty network."""
    graph = nx.Graph()
    graph.add_nodes_from(n.id for n in instance.nodes if n.force != "off" and n.id in (slice_.within or [n.id]))
    for link in instance.links:
        if all(end in graph for end in link.ends) and link.usable_bandwidth * FIT >= flow.bandwidth:
            graph.add_edge(*link.ends, delay=link.delay)
    curve = CpuCurve(slice_, flow, instance.sla, instance.cpu_step)
    for host in flow.hosts or instance.servers:
        if host in graph and flow.source in graph:
            for path in nx.all_simple_paths(graph, flow.source, host):
                cpu = curve(sum(graph.edges[ends]["delay"] for ends in pairwise(path)))
                for server, (usable, _, _) in enumerate(servers_of(instance.node[host])):
                    if cpu <= usable * FIT and flow.path in (None, tuple(path)) and flow.server in (None, server):
                        yield tuple(path), server, cpu


def combinations_of(instance):
    return math.prod(max(1, len(list(options_of(instance, *pair)))) for pair in instance.flows)


def every_plan(instance, slices=None):
    """The power, the resources and the places of every plan that serves these slices. A rejected flow has None."""
    links = {frozenset(link.ends): link for link in instance.links}
    servers = {(node.id, i): own for node in instance.nodes for i, own in enumerate(servers_of(node))}
    room = {key: link.usable_bandwidth * FIT for key, link in links.items()}
    room |= {place: usable * FIT for place, (usable, _, _) in servers.items()}
    watts = {node.id: node.idle_w * node.pue for node in instance.nodes}
    watts |= {key: link.idle_w for key, link in links.items()} | {place: own[1] for place, own in servers.items()}
    choices = []
    for slice_, flow in instance.flows:
        choices.append([] if slices is None or slice_.id in slices else [([], frozenset(), 0.0, 0.0, None)])
        for path, server, cpu in () if choices[-1] else options_of(instance, slice_, flow):
            place, hops = (path[-1], server), [frozenset(ends) for ends in pairwise(path)]
            uses = [(place, cpu), *((hop, flow.bandwidth) for hop in hops)]
            load = servers[place][2] * slice_.mean_cpu(flow)
            width = flow.bandwidth if flow.mean_bandwidth is None else flow.mean_bandwidth
            load += sum(links[hop].w_per_bandwidth * width for hop in hops)
            parts = frozenset(part for part in (*path, *hops, place) if watts[part])
            choices[-1].append((uses, parts, load, sum(amount for _, amount in uses), place))
    found, used, idle = set(), defaultdict(list), {}

    def extend(k, on, power, resources, places):
        if k == len(choices):
            if on not in idle:
                idle[on] = math.fsum(watts[part] for part in on)
            found.add((power + idle[on], resources, places))
            return
        for uses, parts, load, size, place in choices[k]:
            if all(math.fsum([amount, *used[key]]) <= room[key] for key, amount in uses):
                for key, amount in uses:
                    used[key].append(amount)
                extend(k + 1, on | parts, power + load, resources + size, (*places, place))
                for key, _ in uses:
                    used[key].pop()

    extend(0, frozenset(node.id for node in instance.nodes if node.force == "on"), 0.0, 0.0, ())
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
    for count in range(len(optional) + 1):
        every = (plan for left in combinations(optional, count) for plan in every_plan(instance, names - set(left)))
        plans = {
            (power, size, sum(moves_between(own, places) for own in homes))
            for power, size, places in every
            if size <= limit
        }
        if plans := {plan for plan in plans if max_moves is None or plan[2] <= max_moves}:
            return count, plans
    return 0, set()
