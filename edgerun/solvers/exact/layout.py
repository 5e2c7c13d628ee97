"""A plan under construction: flows can be taken out and put back on their cheapest path with room."""

from collections.abc import Iterable
from math import inf

from edgerun.model.tolerances import FIT
from edgerun.solvers.budget import Budget
from edgerun.solvers.labels import Search, cheapest_paths, unwind
from edgerun.solvers.problem import Column, Problem


class Layout:
    def __init__(self, problem: Problem, budget: Budget, columns: Iterable[Column] = ()) -> None:
        self.problem, self._budget = problem, budget
        self.columns: dict[int, Column] = {}
        self.users: list[set[int]] = [set() for _ in problem.arcs]
        self.link_room = [bandwidth * (1 + FIT) for bandwidth in problem.bandwidth]
        self.cpu_room = [cpu * (1 + FIT) for cpu in problem.cpu]
        self.node_price = list(problem.idle)
        """What a path pays to touch a node: its idle cost while it is off. Moves change it to steer paths."""
        self.cost, self.resources = problem.constant, 0.0
        self._floor = [min(demand.hosts.values(), default=inf) for demand in problem.demands]
        self._link_prices: dict[float, list[float]] = {}
        for column in columns:
            if column.flow not in self.columns and self.has_room(column):
                self.place(column)

    def has_room(self, column: Column) -> bool:
        bandwidth = self.problem.demands[column.flow].bandwidth
        fits = column.cpu <= self.cpu_room[column.nodes[-1]]
        return fits and all(self.link_room[link] >= bandwidth for link in column.links)

    def place(self, column: Column) -> None:
        k, users, room = column.flow, self.users, self.link_room
        bandwidth = self.problem.demands[k].bandwidth
        self.columns[k] = column
        self.cpu_room[column.nodes[-1]] -= column.cpu
        self.cost += column.cost
        self.resources += column.resources
        for link in column.links:
            room[link] -= bandwidth
        for v in column.nodes:
            if not users[v]:
                self.cost += self.problem.idle[v]
                self.node_price[v] = 0.0
            users[v].add(k)

    def remove(self, k: int) -> Column:
        column, users, room = self.columns.pop(k), self.users, self.link_room
        bandwidth = self.problem.demands[k].bandwidth
        self.cpu_room[column.nodes[-1]] += column.cpu
        self.cost -= column.cost
        self.resources -= column.resources
        for link in column.links:
            room[link] += bandwidth
        for v in column.nodes:
            users[v].remove(k)
            if not users[v]:
                self.cost -= self.problem.idle[v]
                self.node_price[v] = self.problem.idle[v]
        return column

    def reset_price(self, v: int) -> None:
        self.node_price[v] = 0.0 if self.users[v] else self.problem.idle[v]

    def cheapest(self, k: int, thrift: float, ceiling: float = inf) -> Column | None:
        """The flow's cheapest path with room, when a unit of resources costs `thrift` more than it does."""
        demand, room, weight = self.problem.demands[k], self.cpu_room, self.problem.goal.resources + thrift
        hosts, curve = demand.hosts, demand.cpu
        if not hosts:
            return None
        least = curve(0.0)

        def host_price(v: int, delay: float) -> float:
            if room[v] < least:
                return inf
            cpu = curve(delay)
            return hosts[v] + weight * cpu if cpu <= room[v] else inf

        hop = weight * demand.bandwidth
        if hop not in self._link_prices:
            if len(self._link_prices) > 200:
                self._link_prices.clear()
            self._link_prices[hop] = [hop] * len(self.link_room)
        search = Search(
            demand.arcs, demand.source, demand.bandwidth, self.link_room, self._link_prices[hop], self.node_price,
            demand.latest, hosts, host_price, self._floor[k] + weight * least,
        )  # fmt: skip
        found = cheapest_paths(search, ceiling, self._budget)
        return self.problem.column(k, *unwind(found[0][1]), found[0][1][1]) if found else None

    def whole_slices(self) -> list[Column]:
        """The columns of the slices that have all their flows placed."""
        flows = self.problem.flows_of.values()
        return [self.columns[k] for ks in flows if all(k in self.columns for k in ks) for k in ks]
