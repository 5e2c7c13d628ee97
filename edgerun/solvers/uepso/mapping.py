"""Virtual network embedding for one particle: hosts for the components, then paths for the flows.

CPU is what a path of no delay would need, and delay is never looked at.
"""

from collections.abc import Sequence
from random import Random

from edgerun.solvers.budget import Budget
from edgerun.solvers.core.problem import Column
from edgerun.solvers.pricing.network import Network


class Mapper:
    def __init__(self, network: Network, rng: Random, budget: Budget) -> None:
        self._network, self._rng, self._budget = network, rng, budget
        flows = network.flows
        self._cpu = [flow.cpu(0.0) for flow in flows]
        self._by_size = sorted(range(len(flows)), key=lambda k: -self._cpu[k] * flows[k].bandwidth)
        self._by_bandwidth = sorted(range(len(flows)), key=lambda k: -flows[k].bandwidth)
        self._adjacent = [sum(network.room[arc[1]] for arc in network.arcs[host.node]) for host in network.hosts]
        self._hosts = []
        for k, flow in enumerate(flows):
            reached = self._search(k, -1, [float("inf")] * len(network.ends))
            self._hosts.append([h for h in flow.hosts if network.hosts[h].node in reached])

    def draw(self, kept: Sequence[int | None]) -> list[int] | None:
        """Keep the given hosts and draw the others, "large to large, small to small"."""
        room = list(self._network.room[self._network.host(0) :])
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
        room = list(self._network.room)
        columns = []
        for k in self._by_bandwidth:
            end = self._network.hosts[position[k]].node
            before = self._search(k, end, room)
            if end not in before:
                return None
            nodes, links = [end], []
            while step := before[nodes[-1]]:
                nodes.append(step[0])
                links.append(step[1])
                room[step[1]] -= self._network.flows[k].bandwidth
            columns.append(self._network.column(k, position[k], nodes[::-1], links[::-1], 0.0))
        return columns

    def _search(self, k: int, target: int, room: Sequence[float]) -> dict[int, tuple[int, int] | None]:
        """Breadth first from the flow's source: for each node reached, the node and link before it."""
        self._budget.check()
        flow = self._network.flows[k]
        before: dict[int, tuple[int, int] | None] = {flow.source: None}
        queue = [flow.source]
        for here in queue:
            if target in before:
                break
            for there, link, _, _ in flow.arcs[here]:
                if there not in before and room[link] >= flow.bandwidth:
                    before[there] = here, link
                    queue.append(there)
        return before
