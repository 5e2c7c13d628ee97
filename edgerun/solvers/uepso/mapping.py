"""Virtual network embedding for one particle: hosts for the components, then paths for the flows.

CPU is what a path of no delay would need, and delay is never looked at.
"""

from collections.abc import Sequence
from random import Random

from edgerun.model.tolerances import FIT
from edgerun.solvers.budget import Budget
from edgerun.solvers.problem import Column, Problem


class Mapper:
    def __init__(self, problem: Problem, rng: Random, budget: Budget) -> None:
        self._problem, self._rng, self._budget = problem, rng, budget
        demands = problem.demands
        self._cpu = [demand.cpu(0.0) for demand in demands]
        self._by_size = sorted(range(len(demands)), key=lambda k: -self._cpu[k] * demands[k].bandwidth)
        self._by_bandwidth = sorted(range(len(demands)), key=lambda k: -demands[k].bandwidth)
        self._adjacent = [sum(problem.bandwidth[link] for _, link, _ in arcs) for arcs in problem.arcs]
        self._hosts = []
        for k, demand in enumerate(demands):
            reached = self._search(k, -1, [float("inf")] * len(problem.ends))
            self._hosts.append([v for v in demand.hosts if v in reached])

    def draw(self, kept: Sequence[int | None]) -> list[int] | None:
        """Keep the given hosts and draw the others, "large to large, small to small"."""
        room = [cpu * (1 + FIT) for cpu in self._problem.cpu]
        position = [-1 if host is None else host for host in kept]
        for k, host in enumerate(kept):
            if host is not None:
                room[host] -= self._cpu[k]
        for k in self._by_size:
            if kept[k] is None:
                hosts = [v for v in self._hosts[k] if room[v] >= self._cpu[k]]
                if not hosts:
                    return None
                weights = [room[v] * self._adjacent[v] for v in hosts]
                position[k] = self._rng.choices(hosts, weights if any(weights) else None)[0]
                room[position[k]] -= self._cpu[k]
        return position

    def route(self, position: Sequence[int]) -> list[Column] | None:
        """Each flow on the fewest hops with room, the widest flows first."""
        room = [bandwidth * (1 + FIT) for bandwidth in self._problem.bandwidth]
        columns = []
        for k in self._by_bandwidth:
            before = self._search(k, position[k], room)
            if position[k] not in before:
                return None
            nodes, links = [position[k]], []
            while step := before[nodes[-1]]:
                nodes.append(step[0])
                links.append(step[1])
                room[step[1]] -= self._problem.demands[k].bandwidth
            columns.append(self._problem.column(k, tuple(reversed(nodes)), tuple(reversed(links)), 0.0))
        return columns

    def _search(self, k: int, target: int, room: Sequence[float]) -> dict[int, tuple[int, int] | None]:
        """Breadth first from the flow's source: for each node reached, the node and link before it."""
        self._budget.check()
        demand = self._problem.demands[k]
        before: dict[int, tuple[int, int] | None] = {demand.source: None}
        queue = [demand.source]
        for here in queue:
            if target in before:
                break
            for there, link, _ in demand.arcs[here]:
                if there not in before and room[link] >= demand.bandwidth:
                    before[there] = here, link
                    queue.append(there)
        return before
