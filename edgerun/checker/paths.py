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
    """The prices of touching each part, by the amount from which on each is due. For a pool that is a delay."""


def cheapest(
    network: Network, flow: Demand, prices: Prices, off: Container[str], barred: Container[tuple[str, str]]
) -> int | None:
    """Price the cheapest path that touches nothing `off` and takes no `barred` way, or return None.

    Paths leave the heap in order of price. One that reaches a node no sooner than a cheaper one is dropped: whatever
    follows it can follow the other, with no more delay and so no more CPU. Loops cost no less, so they do no harm.
    """

    def dual_on(part: str, amount: float) -> int:
        return sum([price for least, price in prices.duals.get(part, {}).items() if amount >= least])

    def use(part: str, amount: float, size_price: int = 0) -> int:
        return times(size_price + prices.rates.get(part, 0), down(amount)) + dual_on(part, amount)

    def stop(host: str, delay: float) -> int | None:
        cpu, (_, _, pool, most_cpu) = flow.cpu(delay), flow.stops[host]
        if pool is None:
            return stop_with(host, cpu)
        price = None if pool in off or cpu > most_cpu else stop_with(host, 0.0)
        return None if price is None else price + dual_on(pool, delay)

    @cache
    def stop_with(host: str, cpu: float) -> int | None:
        if cpu > network.parts[host].capacity:
            return None
        _, *others = network.takes(flow, host, cpu)
        if any(amount > network.capacity(name) for name, amount in others):
            return None
        price = down(flow.stops[host].cost) + prices.move * flow.stops[host].moves + use(host, cpu, prices.size)
        return price + sum(use(name, amount) for name, amount in others)

    def enter(link: str, node: str) -> int:
        price = use(link, flow.bandwidth, prices.size) + times(carried, down(network.link_cost[link]))
        is_alone = flow.first is not None and flow.slice.apart == "path"
        return price + dual_on(node, 0.0) + (use(f"{node}/f{flow.first}", 1.0) if is_alone else 0)

    @cache
    def ways_on(here: str) -> list[tuple[int, float, str]]:
        return [
            (enter(link, there), delay, there)
            for link, there, delay in network.links_at[here]
            if link not in off and there not in off and (here, link) not in barred
            if flow.bandwidth <= network.parts[link].capacity
            if flow.within is None or there in flow.within
            if flow.pinned is None or (here, there) in flow.pinned
        ]

    carried = down(flow.carried)
    hosts = {host for host in flow.stops if host not in off and network.parts[host].nodes[0] not in off}
    floors = [price for host in hosts if (price := stop(host, 0.0)) is not None]
    if not floors:
        return None
    floor, best = min(floors), None
    heap, soonest = [(dual_on(flow.source, 0.0), 0.0, flow.source)], dict[str, float]()
    while heap and (best is None or heap[0][0] + floor < best):
        price, delay, here = heappop(heap)
        if delay >= soonest.get(here, inf):
            continue
        soonest[here] = delay
        for host in network.hosts_at[here]:
            if host in hosts and (here, host) not in barred and (last := stop(host, delay)) is not None:
                best = price + last if best is None else min(best, price + last)
        for more, later, there in ways_on(here):
            if delay + later < soonest.get(there, inf) and 2 * (delay + later) < flow.deadline:
                heappush(heap, (price + more, delay + later, there))
    return best
