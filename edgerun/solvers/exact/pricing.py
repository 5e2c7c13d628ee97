"""The pricer: given prices, the paths of least reduced cost."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf

from edgerun.model.tolerances import FIT
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.cuts import Shape
from edgerun.solvers.exact.rules import FREE, Rule
from edgerun.solvers.labels import Search, cheapest_paths, unwind
from edgerun.solvers.problem import Column, Problem

Tariff = Sequence[tuple[float, Shape]]
"""Using a share x of a host or link costs Σ price × shape(x)."""


@dataclass(frozen=True)
class Prices:
    """The master's duals. All but `flow` are non-negative."""

    flow: Sequence[float]
    node: Sequence[Mapping[int, float]]
    """For each flow, the price of touching a node."""
    link: Mapping[int, Tariff]
    host: Mapping[int, Tariff]
    resource: float
    """The price of a unit of resources, with its weight in the objective."""


class Pricer:
    """A path's price is its cost plus all that it pays; its reduced cost is that minus its flow's dual."""

    def __init__(self, problem: Problem, prices: Prices, off: Iterable[int], budget: Budget) -> None:
        self.problem, self.prices, self.budget = problem, prices, budget
        self._room = [bandwidth * (1 + FIT) for bandwidth in problem.bandwidth]
        self._node_price = [0.0] * len(problem.arcs)
        for v in off:
            self._node_price[v] = inf
        self._link_prices: dict[float, list[float]] = {}

    def search(self, k: int, rule: Rule) -> Search:
        demand, prices, capacity = self.problem.demands[k], self.prices, self.problem.cpu
        node_price = self._node_price.copy()
        for v, price in prices.node[k].items():
            node_price[v] += price
        hosts, curve, resource, tariffs = rule.hosts(demand), demand.cpu, prices.resource, prices.host

        def host_price(v: int, delay: float) -> float:
            cpu, room = curve(delay), capacity[v] * (1 + FIT)
            if cpu > room:
                return inf
            price = hosts[v] + resource * cpu
            for weight, shape in tariffs.get(v, ()):
                price += weight * shape(cpu / room)
            return price

        floor = min(hosts.values()) + resource * curve(0.0) if hosts else inf
        link_price = self._link_price(demand.bandwidth)
        return Search(
            rule.arcs(demand), demand.source, demand.bandwidth, self._room, link_price, node_price,
            demand.latest, hosts, host_price, floor,
        )  # fmt: skip

    def best(self, k: int, rule: Rule, most: int = 1, below: float = 0.0) -> list[tuple[float, Column]]:
        """Paths with a reduced cost under `below`, and that cost. The first is the best of all paths."""
        dual = self.prices.flow[k]
        found = cheapest_paths(self.search(k, rule), dual + below, self.budget, most)
        return [(price - dual, self.problem.column(k, *unwind(label), label[1])) for price, label in found]

    def reduced_cost(self, column: Column) -> float:
        search, delay = self.search(column.flow, FREE), 0.0
        for link in column.links:
            delay += self.problem.delay[link]
        paid = sum(search.node_price[v] for v in column.nodes) + sum(search.link_price[j] for j in column.links)
        return paid + search.host_price(column.nodes[-1], delay) - self.prices.flow[column.flow]

    def _link_price(self, bandwidth: float) -> list[float]:
        if bandwidth not in self._link_prices:
            price = self._link_prices[bandwidth] = [self.prices.resource * bandwidth] * len(self._room)
            for link, tariff in self.prices.link.items():
                for weight, shape in tariff:
                    price[link] += weight * shape(bandwidth / self._room[link])
        return self._link_prices[bandwidth]
