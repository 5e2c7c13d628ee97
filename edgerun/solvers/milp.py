"""The baseline: every path listed, and the paper's MILP, (6) to (11) and (18), handed to HiGHS.

It is a second opinion, so it works from the instance itself and shares nothing with the core.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np

from edgerun.errors import InputError
from edgerun.model.dimensioning import CpuCurve
from edgerun.model.instance import Instance
from edgerun.model.plan import Placement
from edgerun.model.tolerances import OPTIMALITY, allowance
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.interface import MipLimits, Program
from edgerun.solvers.lp.whole import Row, minimise, program_of, whole_sizes

MAX_PATHS = 1_000_000


class TooManyPaths(InputError):
    """The baseline cannot take this instance."""


class Path(NamedTuple):
    flow: int
    nodes: tuple[str, ...]
    links: tuple[int, ...]
    cpu: float


def milp(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """The plan of least power, with HiGHS at its defaults whatever the back end."""
    gap, best, cost, bound = max(0.99 * settings.gap, OPTIMALITY / 2), None, math.inf, -math.inf
    with contextlib.suppress(Stopped), open_backend("highs", budget) as backend:
        model = _Model(instance, _all_paths(instance, budget), budget)
        # It takes more than one solve only if a solution overfills by a hair, or if costs that no good plan
        # pays have set the scale.
        while model.constant + max(0.0, bound) < (model.constant + cost) * (1 - gap):
            limits = MipLimits(cost * (1 - gap), absolute_gap=gap / 2 * model.constant, relative_gap=gap)
            values, least = minimise(backend, model.program(), limits)
            bound = max(bound, least)
            if values is None:
                break
            chosen = np.flatnonzero(values[: len(model.paths)]).tolist()
            if not model.cut_off_if_overfull(chosen):
                if not model.cost(chosen) < cost:
                    break
                best, cost = [model.paths[i] for i in chosen], model.cost(chosen)
    return Outcome(
        flows=None if best is None else [Placement(path=path.nodes, cpu=path.cpu) for path in best],
        bound=model.constant + max(0.0, bound) if math.isfinite(bound) else None,
        infeasible=bound == math.inf,
        backend="highs",
    )


def _all_paths(instance: Instance, budget: Budget) -> list[Path]:
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(node.id for node in instance.nodes if node.force != "off")
    for j, link in enumerate(instance.links):
        if all(end in graph for end in link.ends):
            graph.add_edge(*link.ends, index=j, delay=link.delay, room=allowance(link.usable_bandwidth))
    arcs = {v: [(w, arc["index"], arc["delay"], arc["room"]) for w, arc in graph[v].items()] for v in graph}
    to_hosts: dict[frozenset[str], dict[str, float]] = {}
    paths: list[Path] = []
    for k, (_, flow) in enumerate(instance.flows):
        hosts = frozenset(instance.hosts_of(flow)).intersection(arcs)
        if hosts and flow.source in arcs:
            if hosts not in to_hosts:
                to_hosts[hosts] = nx.multi_source_dijkstra_path_length(graph, hosts, weight="delay")
            for path in _paths_of(instance, k, hosts, arcs, to_hosts[hosts], budget):
                paths.append(path)
                if len(paths) > MAX_PATHS:
                    raise TooManyPaths(f"{instance.name}: too many paths for 'milp' (over {MAX_PATHS:,}); use 'emo'")
    return paths


def _paths_of(
    instance: Instance,
    k: int,
    hosts: frozenset[str],
    arcs: dict[str, list[tuple[str, int, float, float]]],
    to_host: dict[str, float],
    budget: Budget,
) -> Iterator[Path]:
    """Every loopless path on which a flow could be served on an empty network."""
    slice_, flow = instance.flows[k]
    curve, latest = CpuCurve(slice_, flow, instance.sla, instance.cpu_step), allowance(slice_.deadline / 2)
    stack: list[tuple[tuple[str, ...], tuple[int, ...], float]] = [((flow.source,), (), 0.0)]
    while stack:
        budget.check()
        nodes, links, delay = stack.pop()
        if flow.path and nodes != flow.path[: len(nodes)]:
            continue
        if nodes[-1] in hosts and curve(delay) <= allowance(instance.node[nodes[-1]].usable_cpu):
            yield Path(k, nodes, links, curve(delay))
        for there, link, step, room in arcs[nodes[-1]]:
            if room >= flow.bandwidth and delay + step + to_host.get(there, math.inf) < latest and there not in nodes:
                stack.append(((*nodes, there), (*links, link), delay + step))


class _Model:
    """Variables are the paths, and then the nodes that draw idle power only if a path touches them."""

    def __init__(self, instance: Instance, paths: list[Path], budget: Budget) -> None:
        self.paths, flows = paths, instance.flows
        always_on = {node.id for node in instance.nodes if node.force == "on"} | {flow.source for _, flow in flows}
        self.constant = math.fsum(instance.node[v].idle_w for v in always_on)
        touched = {v for path in paths for v in path.nodes} - always_on
        powered = [node for node in instance.nodes if node.idle_w and node.id in touched]
        self._on = {node.id: len(paths) + i for i, node in enumerate(powered)}
        mean_cpu = [slice_.mean_cpu(flow) for slice_, flow in flows]
        self._costs = [instance.node[path.nodes[-1]].load_power(mean_cpu[path.flow]) for path in paths]
        self._costs += [node.idle_w for node in powered]

        self._choices: list[dict[int, float]] = [{} for _ in flows]
        carry: dict[int, dict[int, float]] = defaultdict(dict)
        host, touch = (defaultdict[str, dict[int, float]](dict) for _ in range(2))
        self._rows = []
        for i, path in enumerate(paths):
            budget.check()
            self._choices[path.flow][i] = 1.0
            host[path.nodes[-1]][i] = path.cpu
            for link in path.links:
                carry[link][i] = flows[path.flow][1].bandwidth
            for v in path.nodes:
                if v in self._on:
                    touch[v][i] = 1.0
                    self._rows.append(Row({i: 1.0, self._on[v]: -1.0}, 0.0))
        self._knapsacks = [(sizes, allowance(instance.links[j].usable_bandwidth)) for j, sizes in carry.items()]
        self._knapsacks += [(sizes, allowance(instance.node[v].usable_cpu)) for v, sizes in host.items()]
        for sizes, capacity in self._knapsacks:
            whole, room = whole_sizes(list(sizes.values()), capacity)
            self._rows.append(Row({i: size for i, size in zip(sizes, whole, strict=True) if size}, room))
        self._rows += [Row(entries | {self._on[v]: -len(flows)}, 0.0) for v, entries in touch.items()]

    def program(self) -> Program:
        count, choices = len(self._costs), [Row(entries, 1.0) for entries in self._choices]
        return program_of(np.array(self._costs, float), np.zeros(count), np.ones(count), choices, self._rows)

    def cost(self, chosen: list[int]) -> float:
        on = {self._on[v] for i in chosen for v in self.paths[i].nodes if v in self._on}
        return math.fsum(self._costs[j] for j in [*chosen, *on])

    def cut_off_if_overfull(self, chosen: list[int]) -> bool:
        before = len(self._rows)
        for sizes, capacity in self._knapsacks:
            taken = {self.paths[i].flow: sizes[i] for i in chosen if i in sizes}
            if math.fsum(taken.values()) > capacity:
                largest = max(taken.values())
                alike = {i: 1.0 for i, size in sizes.items() if size >= taken.get(self.paths[i].flow, largest)}
                self._rows.append(Row(alike, len(taken) - 1))
        return len(self._rows) > before
