"""The paper's MILP, (6) to (11) and (18), over every path.

A pool has a variable for each size and longest delay. A chain has a path for each stage, and a variable for each way to
split its deadline.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import attrgetter

import numpy as np

from edgerun.model.changeover.moves import all_homes
from edgerun.model.instance import Instance
from edgerun.model.pools import legs_of, placement_for, pools_of, routes, with_pools_sized
from edgerun.model.records.ids import ServerId
from edgerun.model.records.network import Server
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import Flow, Replica, Slice
from edgerun.model.records.tolerances import allowance
from edgerun.model.sizing.pool_curve import PoolCurve
from edgerun.model.sizing.splits import Cpus
from edgerun.solvers.baselines.milp_paths import Path, longest_delays
from edgerun.solvers.budget import Budget
from edgerun.solvers.interface import Settings
from edgerun.solvers.lp.integer_scaling import GRID, Row, integer_sizes, program_of
from edgerun.solvers.lp.interface import Program


def _parts(path: Path) -> tuple[object, ...]:
    return *dict.fromkeys((*path.nodes, *path.onward, *path.links, *path.onward_links)), path.place


def _not_shared(path: Path, spread: str, flow: Flow) -> set[object]:
    """Return the parts of a path that no other replica of its flow may use."""
    if spread == "path":
        return set(_parts(path)) - {flow.source, flow.destination} | {path.nodes[-1]}
    return set() if spread == "none" else {path.place if spread == "server" else path.nodes[-1]}


class Model:
    """Variables are the paths, the parts that draw idle power only if a path uses them, and the sizes of pools."""

    def __init__(self, instance: Instance, paths: list[Path], settings: Settings, budget: Budget) -> None:
        self.paths, self._instance, flows = paths, instance, instance.flows
        entries = instance.entries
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
        moves = {i: n for i, path in enumerate(paths) if (n := sum(home != path.place for home in homes[path.entry]))}
        self.costs = [
            entries[path.entry].visit.service.load_power(servers[path.place], entries[path.entry].mean_cpu)
            + entries[path.entry].flow.carried
            * sum(x * instance.links[j].w_per_bandwidth for j, x in self._shares(path))
            + settings.move_cost * moves.get(i, 0)
            for i, path in enumerate(paths)
        ]
        self.costs += [idle[part] for part in powered]

        self.choices: list[dict[int, float]] = [{} for _ in entries]
        carry: dict[int, dict[int, float]] = defaultdict(dict)
        host: dict[ServerId, dict[int, float]] = defaultdict(dict)
        touch: dict[object, dict[int, float]] = defaultdict(dict)
        needs: dict[tuple[int, object], dict[int, float]] = defaultdict(dict)
        take: dict[tuple[ServerId, str], dict[int, float]] = defaultdict(dict)
        share: dict[object, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        self.rows = [] if settings.max_moves is None else [Row(moves, min(settings.max_moves, 2 * len(entries)))]
        members: dict[tuple[str, ServerId], list[int]] = defaultdict(list)

        def add_queue(i: int, slice_: Slice, place: ServerId, cpu: float) -> None:
            host[place][i] = cpu
            for name, amount in slice_.takes(cpu).items():
                take[place, name][i] = amount

        for i, path in enumerate(paths):
            budget.check()
            self.choices[path.entry][i] = 1.0
            slice_, flow, visit, *_ = entries[path.entry]
            if visit.service.pool is None:
                add_queue(i, visit.service, path.place, path.cpu)
            else:
                members[visit.service.pool, path.place].append(i)
            if isinstance(flow, Replica):
                for part in _not_shared(path, slice_.apart, flow):
                    share[flow.flow, part][path.entry].append(i)
            for link, factor in self._shares(path):
                carry[link][i] = carry[link].get(i, 0.0) + flow.bandwidth * factor
            for part in _parts(path):
                if part in self._on:
                    touch[part][i] = 1.0
                    # A chain has far too many paths for a row each, so those of a stage share one.
                    needs[path.entry if slice_.chain or flow.destination else -1 - i, part][i] = 1.0
        self.rows += [Row(users | {self._on[part]: -1.0}, 0.0) for (_, part), users in needs.items()]
        for (pool, place), own in members.items():
            for i, cpu in self._add_pool(instance.pool_curves[pool], servers[place], own, budget).items():
                if i < len(paths):
                    host[place][i] = cpu
                else:
                    add_queue(i, instance.pool_service(pool), place, cpu)
        for span in (span for span in routes(entries) if span[1:]):
            self._add_chain(span, budget)
        self._knapsacks = [(sizes, allowance(instance.links[j].usable_bandwidth)) for j, sizes in carry.items()]
        self._knapsacks += [(sizes, allowance(servers[place].usable_cpu)) for place, sizes in host.items()]
        self._knapsacks += [(sizes, allowance(servers[place].has[name])) for (place, name), sizes in take.items()]
        for by_entry in share.values():
            self._keep_apart(by_entry)
        for sizes, capacity in self._knapsacks:
            integers, room = integer_sizes(list(sizes.values()), capacity)
            self.rows.append(Row({i: size for i, size in zip(sizes, integers, strict=True) if size}, room))
        self.rows += [Row(users | {self._on[part]: -len(entries)}, 0.0) for part, users in touch.items()]

    def _shares(self, path: Path) -> list[tuple[int, float]]:
        """Pair each link of a path with the share of its flow's bandwidth that the link gets."""
        visit = self._instance.entries[path.entry].visit
        return [*((j, visit.enters) for j in path.links), *((j, visit.leaves) for j in path.onward_links)]

    def _variable(self) -> int:
        self.costs.append(0.0)
        return len(self.costs) - 1

    def _keep_apart(self, by_entry: dict[int, list[int]]) -> None:
        """Let one replica at most have these paths. A chain has a variable for whether any of its stages does."""
        entries = self._instance.entries
        if not entries[next(iter(by_entry))].slice.chain:
            self.rows.append(Row({i: 1.0 for own in by_entry.values() for i in own}, 1.0))
            return
        uses = {k: self._variable() for k in dict.fromkeys(entries[e].number for e in by_entry)}
        self.rows += [
            Row(dict.fromkeys(own, 1.0) | {uses[entries[e].number]: -1.0}, 0.0) for e, own in by_entry.items()
        ]
        self.rows.append(Row(dict.fromkeys(uses.values(), 1.0), 1.0))

    def _add_chain(self, span: range, budget: Budget) -> None:
        """Each path starts where the one before ends, and one way to split has their CPU and allows their delays."""
        paths, splits = self.paths, self._instance.splits[self._instance.entries[span.start].number]
        own = [i for e in span for i in self.choices[e]]
        longest = longest_delays(self._instance, [paths[i] for i in own], budget)
        ways = {self._variable(): way for way in longest}
        self.rows.append(Row(dict.fromkeys(ways, 1.0), 1.0))
        rows: dict[object, dict[int, float]] = defaultdict(dict)
        for i in own:
            if (position := paths[i].entry - span.start) in splits.own:
                rows[position, paths[i].cpu][i] = 1.0
            if position:
                rows[position, paths[i].nodes[0]][i] = 1.0
            rows[position + 1, paths[i].nodes[-1]][i] = -1.0
        for w, way in ways.items():
            for position in splits.own:
                rows[position, way[position]][w] = -1.0
        self.rows += [Row(row, 0.0) for row in rows.values() if max(row.values()) > 0]
        scale = GRID / 2 ** math.ceil(math.log2(self._instance.entries[span.start].slice.deadline))
        allowed = {w: -math.ceil(longest[way] * scale) - 1 for w, way in ways.items()}
        # The 1 asks for a way also where no route has any delay.
        self.rows.append(Row({i: int(paths[i].delay * scale) for i in own} | allowed, -1.0))

    def _add_pool(self, curve: PoolCurve, server: Server, members: list[int], budget: Budget) -> dict[int, float]:
        """Add a pool's variables and rows. Returns the CPU that each variable takes, which may be too little."""
        paths, entries, sizes = self.paths, self._instance.entries, dict[int, tuple[float, float, float]]()
        rates = {i: entries[paths[i].entry].flow.rate for i in members}
        delays = {i: self._delay_in_pool(paths[i]) for i in members}
        found = {d: curve.sizes(d, 0.0, curve.most_cpu(server)) for d in sorted(set(delays.values()))}
        per_rate = min(own.per_rate for own in found.values())
        for delay, own in found.items():
            budget.check()
            for cpu, rate in own.points:
                sizes[self._variable()] = delay, cpu, rate
        scale = 2.0 ** math.floor(math.log2(GRID / max([*rates.values(), *(rate for _, _, rate in sizes.values())])))
        used = {i: int(rate * scale) for i, rate in rates.items()}
        self.rows.append(Row(used | {i: -int(rate * scale) for i, (_, _, rate) in sizes.items()}, 0.0))
        self.rows.append(Row(dict.fromkeys(sizes, 1.0), 1.0))
        for entry, delay in dict.fromkeys((paths[i].entry, delays[i]) for i in members):
            far = {i: 1.0 for i in members if paths[i].entry == entry and delays[i] >= delay}
            self.rows.append(Row(far | {i: -1.0 for i, size in sizes.items() if size[0] >= delay}, 0.0))
        return {i: per_rate * rate for i, rate in rates.items() if per_rate} | {i: size[1] for i, size in sizes.items()}

    def _delay_in_pool(self, path: Path) -> float:
        return 0.0 if self._instance.entries[path.entry].visit.is_function else path.delay

    def _chosen(self, chosen: list[int]) -> list[Placement]:
        entries, paths = self._instance.entries, sorted(self.paths[i] for i in chosen)
        return [placement_for(entries[p.entry], p.nodes, p.server, p.cpu, p.onward) for p in paths]

    def _least_ways(self, flows: Sequence[Placement]) -> Iterator[tuple[range, Cpus | None]]:
        """Yield each chain's entries with a way that has no more CPU than they do, if there is one."""
        instance = self._instance
        for span in (span for span in routes(instance.entries) if span[1:]):
            (_, flow, _, k, _), route = instance.entries[span.start], flows[span.start : span.stop]
            cpus = tuple(placed.cpu for placed in route)
            yield span, instance.splits[k].least_within(cpus, instance.delay(flow, legs_of(route)))

    def placements(self, chosen: list[int]) -> list[Placement]:
        flows = self._chosen(chosen)
        for span, cpus in list(self._least_ways(flows)):
            for i, cpu in zip(span, cpus or (), strict=False):
                flows[i] = flows[i].model_copy(update={"cpu": cpu})
        return with_pools_sized(self._instance, self._instance.entries, flows)

    def program(self) -> Program:
        count, choices = len(self.costs), [Row(entries, 1.0) for entries in self.choices]
        return program_of(np.array(self.costs, float), np.zeros(count), np.ones(count), choices, self.rows)

    def cost(self, chosen: list[int]) -> float:
        on = {self._on[part] for i in chosen for part in _parts(self.paths[i]) if part in self._on}
        return math.fsum(self.costs[j] for j in [*chosen, *on])

    def cut_off_if_overfull(self, chosen: list[int]) -> bool:
        before = len(self.rows)
        for sizes, capacity in self._knapsacks:
            taken = {self.paths[i].entry: sizes[i] for i in chosen if i in sizes}
            if math.fsum(taken.values()) > capacity:
                largest = max(taken.values())
                paths = ((i, self.paths[i], size) for i, size in sizes.items() if i < len(self.paths))
                alike = {i: 1.0 for i, path, size in paths if size >= taken.get(path.entry, largest)}
                self.rows.append(Row(alike, len(taken) - 1))
        if self._instance.has_chains:
            late = (span for span, cpus in self._least_ways(self._chosen(chosen)) if cpus is None)
            self.rows += [Row({i: 1.0 for i in chosen if self.paths[i].entry in span}, len(span) - 1) for span in late]
        if self._instance.sharers:
            self._cut_off_full_servers(chosen)
        return len(self.rows) > before

    def _cut_off_full_servers(self, chosen: list[int]) -> None:
        """The flows of a server that their pools overfill are not all there again, with such delays or longer ones."""
        instance, flows = self._instance, self._chosen(chosen)
        taken = defaultdict[ServerId, dict[str, float]](lambda: defaultdict(float))
        queues = [(pool.service, pool.place, pool.needed) for pool in pools_of(instance, instance.entries, flows)]
        pairs = zip(instance.entries, flows, strict=True)
        queues += [(entry.visit.service, f.place, f.cpu) for entry, f in pairs if not entry.visit.service.shared]
        for slice_, place, cpu in queues:
            taken[place][""] += cpu
            for name, amount in slice_.takes(cpu).items() if cpu < math.inf else ():
                taken[place][name] += amount
        for place, amounts in taken.items():
            server = instance.machines[place.site][place.number]
            if any(x > allowance(server.has[name] if name else server.usable_cpu) for name, x in amounts.items()):
                here = {self.paths[i].entry: self.paths[i] for i in chosen if self.paths[i].place == place}
                there = (i for e, path in here.items() for i in self.choices[e] if self._is_as_large(i, path))
                self.rows.append(Row(dict.fromkeys(there, 1.0), len(here) - 1))

    def _is_as_large(self, i: int, other: Path) -> bool:
        path = self.paths[i]
        is_shared = self._instance.entries[path.entry].visit.service.shared
        size = self._delay_in_pool if is_shared else attrgetter("cpu")
        return path.place == other.place and size(path) >= size(other)
