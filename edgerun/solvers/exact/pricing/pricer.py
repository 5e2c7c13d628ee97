"""The pricer, whose columns are paths. It finds the cheapest by labelling, and enumerates by depth-first search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.pricing.chain import Chain
from edgerun.solvers.exact.pricing.chain_labels import cheapest_routes, routes_below
from edgerun.solvers.exact.pricing.chain_prices import ChainPrices
from edgerun.solvers.exact.pricing.labels import cheapest_paths, distances, unwind
from edgerun.solvers.exact.pricing.layers import layers_of
from edgerun.solvers.exact.pricing.network import Commodity, Network, PriceTable
from edgerun.solvers.exact.problem.records import Column, Layer, Prices, Route


@dataclass(frozen=True)
class PathPricer:
    """A route of one leg never meets a toll twice, and its CPU is known where it stops, so its searches are quicker."""

    network: Network
    chains: Mapping[int, Chain]

    def best(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int = 1) -> list[tuple[float, Column]]:
        if k in self.chains:
            return cheapest_routes(ChainPrices(self.chains[k], prices), ceiling, budget, most)
        network = self.network
        found = cheapest_paths(network.flows[k], network.prices(k, prices), ceiling, budget, most, prices.patience)
        return [(price, network.column(k, host, *unwind(label), label[1])) for price, host, label in found]

    def below(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int) -> list[Column] | None:
        if k in self.chains:
            return routes_below(ChainPrices(self.chains[k], prices), ceiling, budget, most)
        network = self.network
        paths = paths_below(network, network.flows[k], network.prices(k, prices), ceiling, budget, most)
        return None if paths is None else [network.column(k, *path) for path in paths]

    def outline(self, k: int, prices: Prices, ceiling: float, budget: Budget) -> list[Column]:
        """A stand-in has the CPU of the fastest path and the cost of the cheapest, and uses no link."""
        network, flow, table = self.network, self.network.flows[k], self.network.prices(k, prices)
        found = cheapest_paths(flow, table, ceiling, budget, len(flow.hosts))
        barred = [inf if prices.switch[switch] == inf else 0.0 for switch in network.switch_of]
        links = [inf if table.link[j] == inf else 0.0 for j in range(len(network.ends))]
        delays = [delay + bar for delay, bar in zip(network.delay, links, strict=True)]
        costs = [network.costs[k].link[j] + bar for j, bar in enumerate(links)]
        soonest, cheapest = (distances(table.arcs, {flow.source: 0.0}, lengths, barred) for lengths in (delays, costs))
        stand_ins = []
        for _, host, label in found:
            # A hair less, since sums differ in their last digit with the order of the terms.
            ends, less = list(dict.fromkeys((flow.source, label[2]))), 1 - 1e-12
            column = network.column(k, host, ends, (), soonest[label[2]] * less)
            stand_ins.append(column._replace(cost=column.cost + cheapest[label[2]] * less))
        return stand_ins

    def layers(self, entries: range) -> list[list[Layer]] | None:
        stages = max(len(chain.stages) for chain in self.chains.values()) * len(self.chains)
        return (
            layers_of(self.network, self.chains.values()) if stages * len(self.network.hosts) ** 2 in entries else None
        )

    def stops(self, k: int, stage: int = 0) -> Sequence[int]:
        if k in self.chains:
            return self.chains[k].stops(stage)
        return [self.network.stop(host) for host in self.network.flows[k].hosts]

    def forks(self, k: int, route: Route) -> Sequence[Sequence[int]]:
        """A loopless path leaves a node once, or stops at one of its hosts."""
        if k in self.chains:
            return self.chains[k].forks(route)
        network, flow = self.network, self.network.flows[k]
        return [
            [*map(network.stop, flow.hosts_at.get(here, ())), *(network.arc(j, v) for v, j, _, _ in flow.arcs[here])]
            for here in network.nodes(k, route)
        ]


_STEPS_PER_PATH = 40

Path = tuple[int, tuple[int, ...], tuple[int, ...], float]


def paths_below(
    network: Network, flow: Commodity, table: PriceTable, ceiling: float, budget: Budget, most: int
) -> list[Path] | None:
    """Return all paths priced at `ceiling` or less, or None if there are, or seem to be, more than `most`."""
    arcs, hosts, room, source, bandwidth = table.arcs, table.hosts_at, table.room, flow.source, flow.bandwidth
    link_price, switch_price, host_price = table.link, table.switch, table.host
    node_price = [switch_price[switch] for switch in network.switch_of]
    barred = [inf if price == inf else 0.0 for price in node_price]
    region, max_delay = network.reach(flow), flow.max_delay
    soonest = distances(region, {source: 0.0}, network.delay, barred)
    reached = (v for v, delay in enumerate(soonest) if delay < max_delay and v in hosts and not barred[v])
    # A hair sooner, since sums of delays differ in their last digit with the order of the terms.
    floors = ((v, min(host_price(host, soonest[v] * (1 - 1e-12), inf) for host in hosts[v])) for v in reached)
    stops = {v: price for v, price in floors if price <= ceiling}
    price_left = distances(region, stops, link_price, node_price)
    delay_left = distances(region, dict.fromkeys(stops, 0.0), network.delay, barred)

    paths: list[Path] = []
    stack: list[tuple[tuple[int, ...], tuple[int, ...], float, float]] = [((source,), (), table.source, 0.0)]
    steps = 0
    while stack and len(paths) <= most and steps <= _STEPS_PER_PATH * (most + 10):
        steps += 1
        if not steps & 4095:
            budget.check()
        nodes, links, price, delay = stack.pop()
        here = nodes[-1]
        if here in stops:
            paths += [
                (host, nodes, links, delay) for host in hosts[here] if price + host_price(host, delay, inf) <= ceiling
            ]
        for there, link, step, switch in arcs[here]:
            next_price = price + link_price[link] + switch_price[switch]
            if (
                next_price + price_left[there] <= ceiling
                and delay + step + delay_left[there] < max_delay
                and room[link] >= bandwidth
                and there not in nodes
            ):
                stack.append(((*nodes, there), (*links, link), next_price, delay + step))
    budget.work += effort.enumeration(steps, len(arcs), len(paths))
    return None if stack or len(paths) > most else paths
