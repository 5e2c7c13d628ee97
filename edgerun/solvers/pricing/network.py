"""The numbered network, and the one place that says what a path costs, uses and needs.

Resources are the links, then a host for each node, and then the limit on resources. A step is an arc
(twice its link, plus one against the link's direction), or else the stop at a node.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import inf

from edgerun.model.dimensioning import CpuCurve
from edgerun.solvers.core.problem import Column, Prices, Rates, Route
from edgerun.solvers.pricing.labels import Arcs, Search


@dataclass(frozen=True, eq=False)
class Traffic:
    """One flow."""

    source: int
    bandwidth: float
    cpu: CpuCurve
    hosts: Mapping[int, float]
    """The hosts that it may use, and the cost of its load on each."""
    least_loads: Mapping[int, float]
    """The least of those costs, for each kind of host."""
    arcs: Arcs
    """The network's arcs, or only those of the path that it is pinned to."""
    max_delay: float
    latest: Sequence[float]
    """For each node, the delay past which no host can be reached from it in time."""


@dataclass(frozen=True, eq=False)
class Network:
    arcs: Arcs
    ends: Sequence[tuple[int, int]]
    delay: Sequence[float]
    switch_of: Sequence[int]
    """Each node's switch, or -1 where it costs nothing to touch."""
    room: Sequence[float]
    """Of each resource."""
    flows: Sequence[Traffic]
    kind_of: Mapping[int, int]
    """For each host. Load costs about the same on hosts of one kind."""
    size_cost: float
    """The cost of a unit of resources."""

    def host(self, node: int) -> int:
        return len(self.ends) + node

    @property
    def limit(self) -> int:
        return len(self.room) - 1

    def stop(self, node: int) -> int:
        return 2 * len(self.ends) + node

    def arc(self, link: int, there: int) -> int:
        return 2 * link + (self.ends[link][0] == there)

    def nodes(self, k: int, route: Route) -> list[int]:
        return [self.flows[k].source, *(self.ends[step >> 1][~step & 1] for step in route[:-1])]

    def column(self, k: int, nodes: Sequence[int], links: Sequence[int], delay: float) -> Column:
        flow, host, ends, switch_of = self.flows[k], nodes[-1], self.ends, self.switch_of
        cpu, bandwidth = flow.cpu(delay), flow.bandwidth
        size = cpu + bandwidth * len(links)
        uses = [(self.host(host), cpu), *[(link, bandwidth) for link in links]]
        if self.room[-1] < inf:
            uses.append((self.limit, size))
        route = [2 * link + (ends[link][1] == here) for link, here in zip(links, nodes, strict=False)]
        needs = [switch_of[v] for v in nodes if switch_of[v] >= 0]
        cost = flow.hosts[host] + self.size_cost * size
        return Column(k, (*route, self.stop(host)), cost, size, tuple(uses), tuple(needs))

    def search(self, k: int, prices: Prices) -> Search:
        """The price of `column`, taken apart into what each link, node and stop adds."""
        flow, (switch_price, room, _, tolls, banned, thrift), rates = self.flows[k], prices, prices.rates.of
        links, bandwidth, curve, hosts, arcs = len(self.ends), flow.bandwidth, flow.cpu, flow.hosts, flow.arcs
        size_price = self.size_cost + thrift + rates.get(self.limit, 0.0)
        link_rates, least_rates = _digest(self, prices.rates)
        link_price = [size_price * bandwidth] * links
        for r, rate in link_rates:
            link_price[r] += rate * bandwidth
        for r, steps in tolls.items():
            if r < links:
                link_price[r] += sum([toll for amount, toll in steps if bandwidth >= amount])
        if banned:
            arcs = self._without(arcs, banned)
            hosts = {v: cost for v, cost in hosts.items() if self.stop(v) not in banned}
        least = curve(0.0) if hosts else 0.0

        def host_price(v: int, delay: float) -> float:
            r = links + v
            if least > room[r] or (cpu := curve(delay)) > room[r]:
                return inf
            price = hosts[v] + (size_price + rates.get(r, 0.0)) * cpu
            for amount, toll in tolls.get(r, ()):
                if cpu >= amount:
                    price += toll
            return price

        floors = [load + (size_price + least_rates[kind]) * least for kind, load in flow.least_loads.items()]
        floor = min(floors, default=inf)
        return Search(
            arcs, flow.source, switch_price[self.switch_of[flow.source]], bandwidth, room, link_price, switch_price,
            flow.latest, hosts, host_price, floor,
        )  # fmt: skip

    def _without(self, arcs: Arcs, banned: frozenset[int]) -> Arcs:
        kept = list(arcs)
        for here in {self.ends[step >> 1][step & 1] for step in banned if step < self.stop(0)}:
            kept[here] = [arc for arc in arcs[here] if self.arc(arc[1], arc[0]) not in banned]
        return kept

    def column_along(self, k: int, nodes: Sequence[int]) -> Column | None:
        """The column of a path, or None if the flow could not take it even on an empty network."""
        flow, links, delay = self.flows[k], [], 0.0
        if nodes[0] != flow.source or nodes[-1] not in flow.hosts or len(set(nodes)) < len(nodes):
            return None
        for here, there in pairwise(nodes):
            link = next((arc[1] for arc in flow.arcs[here] if arc[0] == there), None)
            if link is None or self.room[link] < flow.bandwidth:
                return None
            links.append(link)
            delay += self.delay[link]
        return self.column(k, nodes, links, delay) if flow.cpu(delay) <= self.room[self.host(nodes[-1])] else None


@lru_cache(maxsize=1)
def _digest(network: Network, rates: Rates) -> tuple[list[tuple[int, float]], dict[int, float]]:
    """The rates of links, and the least rate for each kind of host."""
    least = dict.fromkeys(network.kind_of.values(), inf)
    for v, kind in network.kind_of.items():
        least[kind] = min(least[kind], rates.of.get(network.host(v), 0.0))
    return [(r, rate) for r, rate in rates.of.items() if r < len(network.ends)], least
