"""The paper's MILP, (6) to (11) and (18), over every path. A pool has a variable for each size and longest delay."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgerun.errors import InputError
from edgerun.graphs import nearest_first
from edgerun.model.changeover.moves import all_homes
from edgerun.model.instance import Instance
from edgerun.model.pools import pools_of, with_pools_sized
from edgerun.model.records.ids import ServerId
from edgerun.model.records.network import Server
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import Replica, Slice, replica_of
from edgerun.model.records.tolerances import allowance
from edgerun.model.sizing.pool_curve import PoolCurve
from edgerun.solvers.budget import Budget
from edgerun.solvers.interface import Settings
from edgerun.solvers.lp.integer_scaling import GRID, Row, integer_sizes, program_of
from edgerun.solvers.lp.interface import Program


class TooManyPaths(InputError):
    """The baseline cannot take this instance."""


class Path(NamedTuple):
    flow: int
    nodes: tuple[str, ...]
    links: tuple[int, ...]
    cpu: float
    server: int
    delay: float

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
                yield Path(k, nodes, links, cpu, number, delay)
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
    """Variables are the paths, the parts that draw idle power only if a path uses them, and the sizes of pools."""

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
        members: dict[tuple[str, ServerId], list[int]] = defaultdict(list)

        def add_queue(i: int, slice_: Slice, place: ServerId, cpu: float) -> None:
            host[place][i] = cpu
            for name, amount in slice_.takes(cpu).items():
                take[place, name][i] = amount

        for i, path in enumerate(paths):
            budget.check()
            self.choices[path.flow][i] = 1.0
            slice_, flow = flows[path.flow]
            if slice_.pool is None:
                add_queue(i, slice_, path.place, path.cpu)
            else:
                members[slice_.pool, path.place].append(i)
            if isinstance(flow, Replica):
                for part in _not_shared(path, slice_.apart):
                    share[flow.flow, part][i] = 1.0
            for link in path.links:
                carry[link][i] = flows[path.flow][1].bandwidth
            for part in _parts(path):
                if part in self._on:
                    touch[part][i] = 1.0
                    self.rows.append(Row({i: 1.0, self._on[part]: -1.0}, 0.0))
        for (pool, place), own in members.items():
            for i, cpu in self._add_pool(instance.pool_curves[pool], servers[place], own, budget).items():
                if i < len(paths):
                    host[place][i] = cpu
                else:
                    add_queue(i, flows[paths[own[0]].flow][0], place, cpu)
        self._knapsacks = [(sizes, allowance(instance.links[j].usable_bandwidth)) for j, sizes in carry.items()]
        self._knapsacks += [(sizes, allowance(servers[place].usable_cpu)) for place, sizes in host.items()]
        self._knapsacks += [(sizes, allowance(servers[place].has[name])) for (place, name), sizes in take.items()]
        self.rows += [Row(entries, 1.0) for entries in share.values()]
        for sizes, capacity in self._knapsacks:
            integers, room = integer_sizes(list(sizes.values()), capacity)
            self.rows.append(Row({i: size for i, size in zip(sizes, integers, strict=True) if size}, room))
        self.rows += [Row(entries | {self._on[part]: -len(flows)}, 0.0) for part, entries in touch.items()]

    def _add_pool(self, curve: PoolCurve, server: Server, members: list[int], budget: Budget) -> dict[int, float]:
        """Add a pool's variables and rows. Returns the CPU that each variable takes, which may be too little."""
        paths, sizes = self.paths, dict[int, tuple[float, float, float]]()
        rates = {i: self._instance.flows[paths[i].flow][1].rate for i in members}
        found = {d: curve.sizes(d, 0.0, curve.most_cpu(server)) for d in sorted({paths[i].delay for i in members})}
        per_rate = min(own.per_rate for own in found.values())
        for delay, own in found.items():
            budget.check()
            for cpu, rate in own.points:
                sizes[len(self.costs)] = delay, cpu, rate
                self.costs.append(0.0)
        scale = 2.0 ** math.floor(math.log2(GRID / max([*rates.values(), *(rate for _, _, rate in sizes.values())])))
        used = {i: int(rate * scale) for i, rate in rates.items()}
        self.rows.append(Row(used | {i: -int(rate * scale) for i, (_, _, rate) in sizes.items()}, 0.0))
        self.rows.append(Row(dict.fromkeys(sizes, 1.0), 1.0))
        for flow, delay in dict.fromkeys((paths[i].flow, paths[i].delay) for i in members):
            far = {i: 1.0 for i in members if paths[i].flow == flow and paths[i].delay >= delay}
            self.rows.append(Row(far | {i: -1.0 for i, size in sizes.items() if size[0] >= delay}, 0.0))
        return {i: per_rate * rate for i, rate in rates.items() if per_rate} | {i: size[1] for i, size in sizes.items()}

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
        served = [self._instance.flows[self.paths[i].flow] for i in chosen]
        return with_pools_sized(self._instance, served, placements)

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
                paths = ((i, self.paths[i], size) for i, size in sizes.items() if i < len(self.paths))
                alike = {i: 1.0 for i, path, size in paths if size >= taken.get(path.flow, largest)}
                self.rows.append(Row(alike, len(taken) - 1))
        if self._instance.sharers:
            self._cut_off_full_servers(chosen)
        return len(self.rows) > before

    def _cut_off_full_servers(self, chosen: list[int]) -> None:
        """The flows of a server that their pools overfill are not all there again, with such delays or longer ones."""
        instance, flows = self._instance, self.placements(chosen)
        taken = defaultdict[ServerId, dict[str, float]](lambda: defaultdict(float))
        queues = [(pool.slice, pool.place, pool.needed) for pool in pools_of(instance, instance.flows, flows)]
        queues += [(s, f.place, f.cpu) for (s, _), f in zip(instance.flows, flows, strict=True) if not s.shared]
        for slice_, place, cpu in queues:
            taken[place][""] += cpu
            for name, amount in slice_.takes(cpu).items() if cpu < math.inf else ():
                taken[place][name] += amount
        for place, amounts in taken.items():
            server = instance.machines[place.site][place.number]
            if any(x > allowance(server.has[name] if name else server.usable_cpu) for name, x in amounts.items()):
                delays = {self.paths[i].flow: self.paths[i].delay for i in chosen if self.paths[i].place == place}
                there = (
                    i for i, p in enumerate(self.paths) if p.place == place and p.delay >= delays.get(p.flow, math.inf)
                )
                self.rows.append(Row(dict.fromkeys(there, 1.0), len(delays) - 1))
