"""The pricer: columns are paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from edgerun.solvers.budget import Budget
from edgerun.solvers.core.problem import Column, Prices, Route
from edgerun.solvers.pricing.labels import cheapest_paths, distances, unwind
from edgerun.solvers.pricing.listing import paths_below
from edgerun.solvers.pricing.network import Network


@dataclass(frozen=True)
class PathPricer:
    network: Network

    def best(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int = 1) -> list[tuple[float, Column]]:
        network = self.network
        found = cheapest_paths(network.search(k, prices), ceiling, budget, most)
        return [(price, network.column(k, host, *unwind(label), label[1])) for price, host, label in found]

    def below(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int) -> list[Column] | None:
        network = self.network
        paths = paths_below(network, network.flows[k], network.search(k, prices), ceiling, budget, most)
        return None if paths is None else [network.column(k, *path) for path in paths]

    def outline(self, k: int, prices: Prices, ceiling: float, budget: Budget) -> list[Column]:
        """A stand-in has the CPU of the fastest path and the cost of the cheapest, and uses no link."""
        network, flow, search = self.network, self.network.flows[k], self.network.search(k, prices)
        found = cheapest_paths(search, ceiling, budget, len(flow.hosts))
        barred = [inf if prices.switch[switch] == inf else 0.0 for switch in network.switch_of]
        links = [inf if price == inf else 0.0 for price in search.link_price]
        delays = [delay + bar for delay, bar in zip(network.delay, links, strict=True)]
        costs = [network.link_cost_for(flow, link) + bar for link, bar in enumerate(links)]
        soonest, cheapest = (distances(search.arcs, {flow.source: 0.0}, own, barred) for own in (delays, costs))
        stand_ins = []
        for _, host, label in found:
            # A hair less, since sums differ in their last digit with the order of the terms.
            ends, less = list(dict.fromkeys((flow.source, label[2]))), 1 - 1e-12
            column = network.column(k, host, ends, (), soonest[label[2]] * less)
            stand_ins.append(column._replace(cost=column.cost + cheapest[label[2]] * less))
        return stand_ins

    def places(self, k: int) -> Sequence[int]:
        return [self.network.stop(host) for host in self.network.flows[k].hosts]

    def forks(self, k: int, route: Route) -> Sequence[Sequence[int]]:
        """A loopless path leaves a node once, or stops at one of its hosts."""
        network, flow = self.network, self.network.flows[k]
        return [
            [*map(network.stop, flow.hosts_at.get(here, ())), *(network.arc(j, v) for v, j, _, _ in flow.arcs[here])]
            for here in network.nodes(k, route)
        ]
