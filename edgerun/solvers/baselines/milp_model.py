"""The paper's MILP, (6) to (11) and (18), over every path."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgerun.errors import InputError
from edgerun.graphs import nearest_first
from edgerun.model.changeover.moves import all_homes
from edgerun.model.instance import Instance
from edgerun.model.records.ids import ServerId
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import Replica, replica_of
from edgerun.model.records.tolerances import allowance
from edgerun.solvers.budget import Budget
from edgerun.solvers.interface import Settings
from edgerun.solvers.lp.integer_scaling import Row, integer_sizes, program_of
from edgerun.solvers.lp.interface import Program


class TooManyPaths(InputError):
    """The baseline cannot take this instance."""


class Path(NamedTuple):
    flow: int
    nodes: tuple[str, ...]
    links: tuple[int, ...]
    cpu: float
    server: int

    @property
    def place(self) -> ServerId:
        return ServerId(self.nodes[-1], self.server)


def all_paths(instance: Instance, budget: Budget, most: int) -> list[Path]:
    arcs: dict[str, list[tuple[str, int, float, float]]] = {
        node.id: [] for node in instance.nodes if node.force != "off"
    }
    for j, link in enumerate(instance.links):
        if link.force != "off" and all(end in arcs for end in link.ends):
            for here, there in (link.ends, link.ends[::-1]):
                arcs[here].append((there, j, link.delay, allowance(link.usable_bandwidth)))
    to_hosts: dict[frozenset[str], dict[str, float]] = {}
    paths: list[Path] = []
    for k, (_, flow) in enumerate(instance.flows):
        hosts = frozenset(instance.hosts_of(flow)).intersection(arcs)
        if hosts and flow.source in arcs:
            if hosts not in to_hosts:
                to_hosts[hosts] = dict(nearest_first(lambda v: ((w, delay) for w, _, delay, _ in arcs[v]), hosts))
            for path in _paths_of(instance, k, hosts, arcs, to_hosts[hosts], budget):
                paths.append(path)
                if len(paths) > most:
                    raise TooManyPaths(f"{instance.name}: too many paths for 'milp' (over {most:,}); use 'emo'")
    return paths


def _paths_of(
    instance: Instance,
    k: int,
    hosts: frozenset[str],
    arcs: dict[str, list[tuple[str, int, float, float]]],
    to_host: dict[str, float],
    budget: Budget,
) -> Iterator[Path]:
    """Yield every loopless path on which a flow could be served on an empty network."""
    slice_, flow = instance.flows[k]
    curve, latest = instance.curves[k], allowance(slice_.deadline / 2)
    stack: list[tuple[tuple[str, ...], tuple[int, ...], float]] = [((flow.source,), (), 0.0)]
    while stack:
        budget.check()
        nodes, links, delay = stack.pop()
        if flow.path and nodes != flow.path[: len(nodes)]:
            continue
        if slice_.within and nodes[-1] not in slice_.within:
            continue
        for number, server in enumerate(instance.machines[nodes[-1]] if nodes[-1] in hosts else ()):
            fits = (cpu := curve(delay)) <= allowance(server.usable_cpu) and slice_.can_run_on(server, cpu)
            if fits and flow.server in (None, number):
                yield Path(k, nodes, links, cpu, number)
        for there, link, step, room in arcs[nodes[-1]]:
            if room >= flow.bandwidth and delay + step + to_host.get(there, math.inf) < latest and there not in nodes:
                stack.append(((*nodes, there), (*links, link), delay + step))


def _parts(path: Path) -> tuple[object, ...]:
    return *path.nodes, *path.links, path.place


def _not_shared(path: Path, spread: str) -> set[object]:
    """Return the parts of a path that no other replica of its flow may use."""
    if spread == "path":
        return {*path.links, *path.nodes[1:], path.nodes[-1]}
    return set() if spread == "none" else {path.place if spread == "server" else path.nodes[-1]}


class Model:
    """Variables are the paths, and then the nodes, servers and links that draw idle power only if a path uses them."""

    def __init__(self, instance: Instance, paths: list[Path], settings: Settings, budget: Budget) -> None:
        self.paths, self._instance, flows = paths, instance, instance.flows
        servers = {(v, i): server for v, machines in instance.machines.items() for i, server in enumerate(machines)}
        idle: dict[object, float] = {node.id: node.own_w for node in instance.nodes}
        idle |= {place: server.idle_w for place, server in servers.items()}
        idle |= {j: link.idle_w for j, link in enumerate(instance.links)}
        always_on: set[object] = {*instance.always_on, *(flow.source for _, flow in flows)}
        always_on |= {place for place, server in servers.items() if server.always_on}
        always_on |= {j for j, link in enumerate(instance.links) if link.force == "on"}
        self.constant = math.fsum(idle.pop(part) for part in always_on)
        touched = {part for path in paths for part in _parts(path)}
        powered = [part for part, watts in idle.items() if watts and part in touched]
        self._on = {part: len(paths) + i for i, part in enumerate(powered)}
        homes = all_homes(instance, settings.earlier or (), settings.following)
        mean_cpu = [slice_.mean_cpu(flow) for slice_, flow in flows]
        moves = {i: n for i, path in enumerate(paths) if (n := sum(home != path.place for home in homes[path.flow]))}
        self.costs = [
            flows[path.flow][0].load_power(servers[path.place], mean_cpu[path.flow])
            + flows[path.flow][1].carried * sum(instance.links[j].w_per_bandwidth for j in path.links)
            + settings.move_cost * moves.get(i, 0)
            for i, path in enumerate(paths)
        ]
        self.costs += [idle[part] for part in powered]

        self.choices: list[dict[int, float]] = [{} for _ in flows]
        carry: dict[int, dict[int, float]] = defaultdict(dict)
        host: dict[ServerId, dict[int, float]] = defaultdict(dict)
        touch: dict[object, dict[int, float]] = defaultdict(dict)
        take: dict[tuple[ServerId, str], dict[int, float]] = defaultdict(dict)
        share: dict[object, dict[int, float]] = defaultdict(dict)
        self.rows = [] if settings.max_moves is None else [Row(moves, min(settings.max_moves, 2 * len(flows)))]
        for i, path in enumerate(paths):
            budget.check()
            self.choices[path.flow][i] = 1.0
            host[path.place][i] = path.cpu
            slice_, flow = flows[path.flow]
            for name, amount in slice_.takes(path.cpu).items():
                take[path.place, name][i] = amount
            if isinstance(flow, Replica):
                for part in _not_shared(path, slice_.apart):
                    share[flow.flow, part][i] = 1.0
            for link in path.links:
                carry[link][i] = flows[path.flow][1].bandwidth
            for part in _parts(path):
                if part in self._on:
                    touch[part][i] = 1.0
                    self.rows.append(Row({i: 1.0, self._on[part]: -1.0}, 0.0))
        self._knapsacks = [(sizes, allowance(instance.links[j].usable_bandwidth)) for j, sizes in carry.items()]
        self._knapsacks += [(sizes, allowance(servers[place].usable_cpu)) for place, sizes in host.items()]
        self._knapsacks += [(sizes, allowance(servers[place].has[name])) for (place, name), sizes in take.items()]
        self.rows += [Row(entries, 1.0) for entries in share.values()]
        for sizes, capacity in self._knapsacks:
            integers, room = integer_sizes(list(sizes.values()), capacity)
            self.rows.append(Row({i: size for i, size in zip(sizes, integers, strict=True) if size}, room))
        self.rows += [Row(entries | {self._on[part]: -len(flows)}, 0.0) for part, entries in touch.items()]

    def placements(self, chosen: list[int]) -> list[Placement]:
        placements = []
        for path in (self.paths[i] for i in chosen):
            slice_, flow = self._instance.flows[path.flow]
            where = {
                "source": flow.source,
                "occurrence": flow.occurrence,
                "path": path.nodes,
                "server": path.server,
                "cpu": path.cpu,
            }
            placements.append(
                Placement.model_validate({"slice": slice_.id, "replica": replica_of(flow) or None} | where)
            )
        return placements

    def program(self) -> Program:
        count, choices = len(self.costs), [Row(entries, 1.0) for entries in self.choices]
        return program_of(np.array(self.costs, float), np.zeros(count), np.ones(count), choices, self.rows)

    def cost(self, chosen: list[int]) -> float:
        on = {self._on[part] for i in chosen for part in _parts(self.paths[i]) if part in self._on}
        return math.fsum(self.costs[j] for j in [*chosen, *on])

    def cut_off_if_overfull(self, chosen: list[int]) -> bool:
        before = len(self.rows)
        for sizes, capacity in self._knapsacks:
            taken = {self.paths[i].flow: sizes[i] for i in chosen if i in sizes}
            if math.fsum(taken.values()) > capacity:
                largest = max(taken.values())
                alike = {i: 1.0 for i, size in sizes.items() if size >= taken.get(self.paths[i].flow, largest)}
                self.rows.append(Row(alike, len(taken) - 1))
        return len(self.rows) > before
