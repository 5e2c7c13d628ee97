"""The pricer: columns are paths."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgerun.solvers.budget import Budget
from edgerun.solvers.core.problem import Column, Prices, Route
from edgerun.solvers.pricing.labels import cheapest_paths, unwind
from edgerun.solvers.pricing.listing import paths_below
from edgerun.solvers.pricing.network import Network


@dataclass(frozen=True)
class PathPricer:
    network: Network

    def best(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int = 1) -> list[tuple[float, Column]]:
        network = self.network
        found = cheapest_paths(network.search(k, prices), ceiling, budget, most)
        return [(price, network.column(k, *unwind(label), label[1])) for price, label in found]

    def below(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int) -> list[Column] | None:
        network = self.network
        paths = paths_below(network, network.search(k, prices), network.flows[k].max_delay, ceiling, budget, most)
        return None if paths is None else [network.column(k, *path) for path in paths]

    def places(self, k: int) -> Sequence[int]:
        return [self.network.stop(v) for v in self.network.flows[k].hosts]

    def forks(self, k: int, route: Route) -> Sequence[Sequence[int]]:
        """A loopless path leaves a node once, or stops there."""
        network, arcs = self.network, self.network.flows[k].arcs
        return [
            [network.stop(here), *(network.arc(link, there) for there, link, _, _ in arcs[here])]
            for here in network.nodes(k, route)
        ]
