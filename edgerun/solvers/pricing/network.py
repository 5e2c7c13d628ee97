"""The numbered network, and the one place that says what a path costs, uses and needs.

Resources are the links, then the hosts, and then the limits. A step is an arc (twice its link, plus one against
the link's direction), or else the stop at a host.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from math import inf
from typing import NamedTuple

from edgerun.model.sizing.curve import CpuCurve
from edgerun.solvers.core.problem import Column, Prices, Rates, Route
from edgerun.solvers.pricing.hosts import Host
from edgerun.solvers.pricing.labels import Arcs, Search


class Limit(NamedTuple):
    """`size` × the plan's resources + `move` × its moves is at most `most`."""

    size: float
    move: float
    most: float


@dataclass(frozen=True, eq=False)
class Traffic:
    """One flow."""

    source: int
    bandwidth: float
    carried: float
    """The bandwidth for which links have a cost."""
    cpu: CpuCurve
    hosts: Mapping[int, float]
    """The hosts that it may use, and the cost of its load, and of its move, on each."""
    hosts_at: Mapping[int, Sequence[int]]
    """The same by their nodes."""
    least_loads: Mapping[int, float]
    """The least of those costs, for each kind of host."""
    homes: tuple[int, ...]
    """Its hosts in the plans that moves are counted from and to, with -1 for one that is gone."""
    region: Arcs
    """The arcs among the nodes that it may touch."""
    arcs: Arcs
    """The same, or only those of the path that it is pinned to."""
    max_delay: float
    latest: Sequence[float]
    """For each node, the delay past which no host can be reached from it in time."""


@dataclass(frozen=True, eq=False)
class Network:
    arcs: Arcs
    ends: Sequence[tuple[int, int]]
    delay: Sequence[float]
    hosts: Sequence[Host]
    switch_of: Sequence[int]
    """Each node's switch, or -1 where it costs nothing to touch."""
    host_switch: Sequence[int]
    """Each host's own switch, or -1."""
    link_switch: Mapping[int, int]
    link_cost: Mapping[int, float]
    """For a unit of bandwidth, where that is not 0."""
    room: Sequence[float]
    """Of a unit of each resource."""
    limits: Sequence[Limit]
    flows: Sequence[Traffic]
    kind_of: Sequence[int]
    """For each host. Load costs about the same on hosts of one kind."""
    size_cost: float
    """The cost of a unit of resources."""

    def host(self, number: int) -> int:
        """A host's resource."""
        return len(self.ends) + number

    @cached_property
    def limited(self) -> list[tuple[int, Limit]]:
        """The limits that can bind, each with its resource."""
        return [(r, limit) for r, limit in enumerate(self.limits, self.host(len(self.hosts))) if limit.most < inf]

    def stop(self, host: int) -> int:
        return 2 * len(self.ends) + host

    def arc(self, link: int, there: int) -> int:
        return 2 * link + (self.ends[link][0] == there)

    def nodes(self, k: int, route: Route) -> list[int]:
        return [self.flows[k].source, *(self.ends[step >> 1][~step & 1] for step in route[:-1])]

    def column(self, k: int, host: int, nodes: Sequence[int], links: Sequence[int], delay: float) -> Column:
        flow, ends, switch_of = self.flows[k], self.ends, self.switch_of
        cpu, bandwidth = flow.cpu(delay), flow.bandwidth
        size = cpu + bandwidth * len(links)
        uses = [(self.host(host), cpu), *[(link, bandwidth) for link in links]]
        for r, limit in self.limited:
            if amount := limit.size * size + limit.move * (len(flow.homes) - flow.homes.count(host)):
                uses.append((r, amount))
        route = [2 * link + (ends[link][1] == here) for link, here in zip(links, nodes, strict=False)]
        needs = [switch_of[v] for v in nodes if switch_of[v] >= 0]
        cost = flow.hosts[host] + self.size_cost * size
        if self.host_switch[host] >= 0:
            needs.append(self.host_switch[host])
        if self.link_switch or self.link_cost:
            needs += [self.link_switch[link] for link in links if link in self.link_switch]
            cost += flow.carried * sum(self.link_cost.get(link, 0.0) for link in links)
        return Column(k, (*route, self.stop(host)), cost, size, tuple(uses), tuple(needs))

    def link_cost_for(self, flow: Traffic, link: int) -> float:
        """What a link adds to the cost of a column."""
        return self.size_cost * flow.bandwidth + self.link_cost.get(link, 0.0) * flow.carried

    def search(self, k: int, prices: Prices) -> Search:
        """The price of `column`, taken apart into what each link, node and stop adds."""
        flow, (switch_price, room, _, tolls, banned, thrift), rates = self.flows[k], prices, prices.rates.of
        links, curve, costs, homes, own_switch = len(self.ends), flow.cpu, flow.hosts, flow.homes, self.host_switch
        size_price, move_price = self.size_cost + thrift, [0.0] * (1 + len(homes))
        for r, limit in self.limited:
            size_price += rates.get(r, 0.0) * limit.size
            for stays in range(len(homes)):
                amount = limit.move * (len(homes) - stays)
                move_price[stays] += inf if amount > max(0.0, room[r]) else rates.get(r, 0.0) * amount
        arcs, hosts = self._without(flow, banned) if banned else (flow.arcs, flow.hosts_at)
        least = curve(0.0) if hosts else 0.0

        def host_price(host: int, delay: float) -> float:
            r = links + host
            if least > room[r] or (cpu := curve(delay)) > room[r]:
                return inf
            price = costs[host] + (size_price + rates.get(r, 0.0)) * cpu + switch_price[own_switch[host]]
            for amount, toll in tolls.get(r, ()):
                if cpu >= amount:
                    price += toll
            return price + move_price[homes.count(host)] if homes else price

        least_rates = _digest(self, prices.rates)[1]
        floors = [load + (size_price + least_rates[kind]) * least for kind, load in flow.least_loads.items()]
        floor = min(floors, default=inf)
        if move_price[0]:
            floor = min([floor + move_price[0], *(host_price(home, 0.0) for home in homes if home in costs)])
        return Search(
            arcs, flow.source, switch_price[self.switch_of[flow.source]], flow.bandwidth, room,
            self._link_prices(flow, prices, size_price), switch_price, flow.latest, hosts, host_price, floor,
        )  # fmt: skip

    def _link_prices(self, flow: Traffic, prices: Prices, size_price: float) -> list[float]:
        links, bandwidth = len(self.ends), flow.bandwidth
        found = [size_price * bandwidth] * links
        for r, rate in _digest(self, prices.rates)[0]:
            found[r] += rate * bandwidth
        for r, steps in prices.tolls.items():
            if r < links:
                found[r] += sum([toll for amount, toll in steps if bandwidth >= amount])
        for r, cost in self.link_cost.items():
            found[r] += cost * flow.carried
        for r, switch in self.link_switch.items():
            found[r] += prices.switch[switch]
        return found

    def _without(self, flow: Traffic, banned: frozenset[int]) -> tuple[Arcs, Mapping[int, Sequence[int]]]:
        arcs, first = list(flow.arcs), self.stop(0)
        for here in {self.ends[step >> 1][step & 1] for step in banned if step < first}:
            arcs[here] = [arc for arc in arcs[here] if self.arc(arc[1], arc[0]) not in banned]
        left = ((v, [host for host in own if first + host not in banned]) for v, own in flow.hosts_at.items())
        return arcs, {v: own for v, own in left if own}

    def column_along(self, k: int, host: int, nodes: Sequence[int]) -> Column | None:
        """The column of a path, or None if the flow could not take it even on an empty network."""
        flow, links, delay = self.flows[k], [], 0.0
        if nodes[0] != flow.source or host not in flow.hosts_at.get(nodes[-1], ()) or len(set(nodes)) < len(nodes):
            return None
        for here, there in pairwise(nodes):
            link = next((arc[1] for arc in flow.arcs[here] if arc[0] == there), None)
            if link is None or self.room[link] < flow.bandwidth:
                return None
            links.append(link)
            delay += self.delay[link]
        return self.column(k, host, nodes, links, delay) if flow.cpu(delay) <= self.room[self.host(host)] else None


@lru_cache(maxsize=1)
def _digest(network: Network, rates: Rates) -> tuple[list[tuple[int, float]], dict[int, float]]:
    """The rates of links, and the least rate for each kind of host."""
    least = dict.fromkeys(network.kind_of, inf)
    for host, kind in enumerate(network.kind_of):
        least[kind] = min(least[kind], rates.of.get(network.host(host), 0.0))
    return [(r, rate) for r, rate in rates.of.items() if r < len(network.ends)], least
