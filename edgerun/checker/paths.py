"""The least that a flow pays for any path and host."""

from collections.abc import Container, Mapping
from functools import cache
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from edgerun.checker.fixed_point import down, times
from edgerun.checker.network import Demand, Network


class Prices(NamedTuple):
    size: int
    """The price of a unit of CPU, and of a unit of bandwidth on each link."""
    move: int
    rates: Mapping[str, int]
    """The price of a unit of each link or host."""
    duals: Mapping[str, Mapping[float, int]]
    """The prices of touching each part, by the amount from which on each is due."""


def cheapest(
    network: Network, flow: Demand, prices: Prices, off: Container[str], barred: Container[tuple[str, str]]
) -> int | None:
    """Price the cheapest path that touches nothing `off` and takes no `barred` way, or return None.

    Paths leave the heap in order of price. One that reaches a node no sooner than a cheaper one is dropped: whatever
    follows it can follow the other, with no more delay and so no more CPU. Loops cost no less, so they do no harm.
    """

    def dual_on(part: str, amount: float) -> int:
        return sum([price for least, price in prices.duals.get(part, {}).items() if amount >= least])

    def use(part: str, amount: float) -> int:
        return times(prices.size + prices.rates.get(part, 0), down(amount)) + dual_on(part, amount)

    @cache
    def stop(host: str, cpu: float) -> int:
        return down(flow.stops[host].cost) + prices.move * flow.stops[host].moves + use(host, cpu)

    @cache
    def ways_on(here: str) -> list[tuple[int, float, str]]:
        return [
            (
                use(link, flow.bandwidth) + times(carried, down(network.link_cost[link])) + dual_on(there, 0.0),
                delay,
                there,
            )
            for link, there, delay in network.links_at[here]
            if link not in off and there not in off and (here, link) not in barred
            if flow.bandwidth <= network.parts[link].capacity
            if flow.within is None or there in flow.within
            if flow.pinned is None or (here, there) in flow.pinned
        ]

    carried = down(flow.carried)
    hosts = {host for host in flow.stops if host not in off and network.parts[host].nodes[0] not in off}
    if not hosts:
        return None
    floor, best = min(stop(host, flow.cpu(0.0)) for host in hosts), None
    heap, soonest = [(dual_on(flow.source, 0.0), 0.0, flow.source)], dict[str, float]()
    while heap and (best is None or heap[0][0] + floor < best):
        price, delay, here = heappop(heap)
        if delay >= soonest.get(here, inf):
            continue
        soonest[here] = delay
        for host in network.hosts_at[here]:
            if (
                host in hosts
                and (here, host) not in barred
                and (cpu := flow.cpu(delay)) <= network.parts[host].capacity
            ):
                best = price + stop(host, cpu) if best is None else min(best, price + stop(host, cpu))
        for more, later, there in ways_on(here):
            if delay + later < soonest.get(there, inf) and 2 * (delay + later) < flow.deadline:
                heappush(heap, (price + more, delay + later, there))
    return best
