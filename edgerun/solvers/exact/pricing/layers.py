"""Chains as tables of the cheapest legs between their hosts."""

from collections.abc import Iterable
from functools import cache
from math import inf

from edgerun.solvers.exact.pricing.chain import Chain
from edgerun.solvers.exact.pricing.labels import distances
from edgerun.solvers.exact.pricing.network import Network
from edgerun.solvers.exact.problem.records import Layer


def layers_of(network: Network, chains: Iterable[Chain]) -> list[list[Layer]]:
    @cache
    def costs_from(node: int, bandwidth: float, carried: float) -> list[float]:
        links = range(len(network.ends))
        prices = [network.size_cost * bandwidth + network.link_cost.get(j, 0.0) * carried for j in links]
        return distances(network.arcs, {node: 0.0}, prices)

    found = []
    for chain in chains:
        hosts, starts, last = list(enumerate(network.hosts)), [chain.legs[0].source], chain.legs[-1]
        onward = None if chain.destination is None else costs_from(chain.destination, last.bandwidth, last.carried)
        layers = []
        for leg in chain.stages:
            there = [leg.loads[leg.hosts[h]] if h in leg.hosts else inf for h, _ in hosts]
            if onward and leg is chain.stages[-1]:
                there = [cost + onward[host.node] for cost, (_, host) in zip(there, hosts, strict=True)]
            ways = [costs_from(start, leg.bandwidth, leg.carried) for start in starts]
            costs = tuple(tuple([way[host.node] + there[h] for way in ways]) for h, host in hosts)
            layers.append(Layer(tuple(leg.pools[h].pool if h in leg.pools else -1 for h, _ in hosts), costs))
            starts = [host.node for host in network.hosts]
        found.append(layers)
    return found
