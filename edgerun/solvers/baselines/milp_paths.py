"""Every path that the `milp` baseline can choose from."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import groupby
from operator import add
from typing import NamedTuple

from edgerun.errors import InputError
from edgerun.graphs import nearest_first
from edgerun.model.instance import Instance
from edgerun.model.pools import routes
from edgerun.model.records.ids import ServerId
from edgerun.model.records.tolerances import allowance
from edgerun.model.sizing.splits import Cpus
from edgerun.model.visits import Entry
from edgerun.solvers.budget import Budget


class TooManyPaths(InputError):
    """The baseline cannot take this instance."""


class Path(NamedTuple):
    """A way to serve one entry of a plan. `delay` is half of the travel on its `nodes` and `onward`, in ms."""

    entry: int
    nodes: tuple[str, ...]
    links: tuple[int, ...]
    cpu: float
    server: int
    delay: float
    onward: tuple[str, ...] = ()
    onward_links: tuple[int, ...] = ()

    @property
    def place(self) -> ServerId:
        return ServerId(self.nodes[-1], self.server)


Walk = tuple[tuple[str, ...], tuple[int, ...], float]
"""Nodes, the links between them, and the least sum of delays with which a request can come to the last."""


class _Paths:
    def __init__(self, instance: Instance, budget: Budget, most: int) -> None:
        self._instance, self._budget, self._most, self.found = instance, budget, most, list[Path]()
        self._arcs: dict[str, list[tuple[str, int, float, float]]] = {
            node.id: [] for node in instance.nodes if node.force != "off"
        }
        for j, link in enumerate(instance.links):
            if link.force != "off" and all(end in self._arcs for end in link.ends):
                for here, there in (link.ends, link.ends[::-1]):
                    self._arcs[here].append((there, j, link.delay, allowance(link.usable_bandwidth)))
        self._to_ends: dict[frozenset[str], dict[str, float]] = {}

    def add_flow(self, span: range) -> None:
        """Add each path on which a stage could be served on an empty network."""
        instance, first = self._instance, len(self.found)
        _, flow, _, k, _ = instance.entries[span.start]
        starts, splits = {flow.source: 0.0}, instance.splits[k]
        for i in span:
            before, starts = starts, {}
            for path, soonest in self._paths_to_hosts(i, before):
                starts[path.nodes[-1]] = min(soonest, starts.get(path.nodes[-1], math.inf))
                self._add(path)
        paths, self.found = self.found[first:], self.found[:first]
        ways = longest_delays(instance, paths, self._budget) if span[1:] else {}
        for path, least in zip(paths, _least_delays(paths), strict=True):
            position, server = path.entry - span.start, instance.machines[path.place.site][path.server]
            service = instance.entries[path.entry].visit.service
            own = (
                [way for way, most in ways.items() if least <= allowance(most)] if span[1:] else splits.ways(path.delay)
            )
            for cpu in sorted({way[position] for way in own}):
                if service.shared:
                    cpu = splits.alone[position](0.0 if instance.entries[path.entry].visit.is_function else path.delay)
                if cpu <= allowance(server.usable_cpu) and service.can_run_on(server, cpu):
                    self._add(path._replace(cpu=cpu))

    def _add(self, path: Path) -> None:
        self.found.append(path)
        if len(self.found) > self._most:
            raise TooManyPaths(f"{self._instance.name}: too many paths for 'milp' (over {self._most:,}); use 'emo'")

    def _paths_to_hosts(self, i: int, starts: dict[str, float]) -> Iterator[tuple[Path, float]]:
        instance = self._instance
        _, flow, visit, _, position = entry = instance.entries[i]
        pin, hosts = flow.pin(position), instance.hosts_of(flow, visit, position)
        for nodes, links, soonest in self._walks(entry, position, starts, hosts, visit.enters):
            onwards: Iterable[Walk] = [((), (), 0.0)]
            if flow.destination and entry.is_last:
                onwards = self._walks(entry, position + 1, {nodes[-1]: soonest}, [flow.destination], visit.leaves)
            for onward, onward_links, _ in onwards:
                delay = instance.delay(flow, [nodes, onward])
                for number, server in enumerate(instance.machines[nodes[-1]]):
                    if visit.service.may_use(server) and (not pin or pin.server in (None, number)):
                        yield Path(i, nodes, links, 0.0, number, delay, onward, onward_links), soonest

    def _walks(
        self, entry: Entry, leg: int, starts: dict[str, float], ends: Iterable[str], share: float
    ) -> Iterator[Walk]:
        """Yield every loopless path of one leg that has room, and that could be in time."""
        (slice_, flow, *_), arcs = entry, self._arcs
        if (open_ends := frozenset(ends).intersection(arcs)) not in self._to_ends:
            self._to_ends[open_ends] = dict(nearest_first(lambda v: ((w, d) for w, _, d, _ in arcs[v]), open_ends))
        to_end, pin = self._to_ends[open_ends], flow.pin(leg)
        latest = allowance(slice_.deadline / (1 if flow.destination else 2)) * (1 + 1e-6 * bool(slice_.chain))
        stack: list[Walk] = [((start,), (), delay) for start, delay in starts.items() if start in arcs]
        while stack:
            self._budget.check()
            nodes, links, delay = stack.pop()
            if (pin and nodes != pin.path[: len(nodes)]) or (slice_.within and nodes[-1] not in slice_.within):
                continue
            if nodes[-1] in open_ends:
                yield nodes, links, delay
            for there, link, step, room in arcs[nodes[-1]]:
                is_in_time = delay + step + to_end.get(there, math.inf) < latest
                if is_in_time and room >= flow.bandwidth * share and there not in nodes:
                    stack.append(((*nodes, there), (*links, link), delay + step))


def all_paths(instance: Instance, budget: Budget, most: int) -> list[Path]:
    paths = _Paths(instance, budget, most)
    for span in routes(instance.entries):
        paths.add_flow(span)
    return paths.found


def _least_delays(paths: Sequence[Path]) -> list[float]:
    """Give each of a flow's paths the least delay of a whole route that has it."""
    before: dict[tuple[int, str], float] = {}
    after: dict[tuple[int, str], float] = {}

    def up_to(path: Path) -> float:
        return before.get((path.entry, path.nodes[0]), 0.0)

    def beyond(path: Path) -> float:
        return after.get((path.entry, path.nodes[-1]), 0.0 if path.entry == paths[-1].entry else math.inf)

    for path in paths:
        end = path.entry + 1, path.nodes[-1]
        before[end] = min(before.get(end, math.inf), up_to(path) + path.delay)
    for path in reversed(paths):
        start = path.entry - 1, path.nodes[0]
        after[start] = min(after.get(start, math.inf), path.delay + beyond(path))
    return [up_to(path) + path.delay + beyond(path) for path in paths]


def longest_delays(instance: Instance, paths: Sequence[Path], budget: Budget) -> dict[Cpus, float]:
    """Return each way to split on some route of a chain's paths, with the longest delay for which it is one."""
    if not paths:
        return {}
    _, flow, _, k, _ = instance.entries[paths[0].entry]
    splits, half, sums = instance.splits[k], 0.5 if flow.destination else 1.0, {flow.source: {0.0}}
    for _, own in groupby(paths, lambda path: path.entry):
        before, sums = sums, defaultdict(set)
        for start, end, links in {(p.nodes[0], p.nodes[-1], p.links + p.onward_links) for p in own}:
            budget.check()
            totals = (reduce(add, (instance.links[j].delay for j in links), delay) for delay in before.get(start, ()))
            sums[end].update(total for total in totals if total * half < splits.too_far)
    delays = sorted({total * half for totals in sums.values() for total in totals})
    # From coarse to fine, since a delay between two with the same ways takes no work.
    for delay in (delay for i in reversed(range(len(delays).bit_length())) for delay in (delays[-1], *delays[:: 2**i])):
        splits.ways(delay)
    return {way: delay for delay in delays for way in splits.ways(delay)}
