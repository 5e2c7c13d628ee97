"""An exhaustive search that shares no code with the solvers but the dimensioning."""

import math
from collections import defaultdict
from itertools import combinations, pairwise

import networkx as nx

from edgerun import CpuCurve

FIT = 1 + 1e-9
"""The documented allowance on capacities, written out so that a change to the solvers' own is noticed."""


def options_of(instance, slice_, flow):
    """Every (path, cpu) that serves the flow on an empty network."""
    graph = nx.Graph()
    graph.add_nodes_from(node.id for node in instance.nodes if node.force != "off")
    for link in instance.links:
        if all(end in graph for end in link.ends) and link.usable_bandwidth * FIT >= flow.bandwidth:
            graph.add_edge(*link.ends, delay=link.delay)
    curve = CpuCurve(slice_, flow, instance.sla, instance.cpu_step)
    for host in flow.hosts or instance.servers:
        if host in graph and flow.source in graph:
            for path in nx.all_simple_paths(graph, flow.source, host):
                cpu = curve(sum(graph.edges[ends]["delay"] for ends in pairwise(path)))
                if cpu <= instance.node[host].usable_cpu * FIT and flow.path in (None, tuple(path)):
                    yield tuple(path), cpu


def combinations_of(instance):
    return math.prod(max(1, len(list(options_of(instance, *pair)))) for pair in instance.flows)


def all_plans(instance, slices=None):
    """The (power, resources) of every plan that serves these slices."""
    room = {frozenset(link.ends): link.usable_bandwidth * FIT for link in instance.links}
    room |= {node.id: node.usable_cpu * FIT for node in instance.nodes}
    choices = []
    for slice_, flow in instance.flows:
        if slices is None or slice_.id in slices:
            choices.append([])
            for path, cpu in options_of(instance, slice_, flow):
                host = instance.node[path[-1]]
                uses = [(host.id, cpu), *((frozenset(ends), flow.bandwidth) for ends in pairwise(path))]
                load = (host.peak_w - host.idle_w) * slice_.mean_cpu(flow) / host.cpu
                choices[-1].append((uses, frozenset(path), load, sum(amount for _, amount in uses)))
    found, used, idle = set(), defaultdict(list), {}

    def extend(k, on, power, resources):
        if k == len(choices):
            if on not in idle:
                idle[on] = math.fsum(instance.node[v].idle_w for v in on)
            found.add((power + idle[on], resources))
            return
        for uses, nodes, load, size in choices[k]:
            if all(math.fsum([amount, *used[key]]) <= room[key] for key, amount in uses):
                for key, amount in uses:
                    used[key].append(amount)
                extend(k + 1, on | nodes, power + load, resources + size)
                for key, _ in uses:
                    used[key].pop()

    extend(0, frozenset(node.id for node in instance.nodes if node.force == "on"), 0.0, 0.0)
    return found


def best(plans, solver):
    return min((plan[solver == "rmo"] for plan in plans), default=math.inf)


def answers(instance, admit=False, max_resources=None):
    """How many slices must be rejected, and the plans that reject no more."""
    optional = [slice_.id for slice_ in instance.slices if admit and not slice_.required]
    limit, names = (max_resources or math.inf) * (1 + 1e-12), {slice_.id for slice_ in instance.slices}
    for count in range(len(optional) + 1):
        every = (plan for left in combinations(optional, count) for plan in all_plans(instance, names - set(left)))
        if plans := {plan for plan in every if plan[1] <= limit}:
            return count, plans
    return 0, set()
