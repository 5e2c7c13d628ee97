"""Shortest paths by price and by delay. Nothing here knows where the prices come from."""

from collections.abc import Mapping, Sequence
from heapq import heapify, heappop, heappush
from math import inf

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.pricing.network import Arcs, Commodity, LinkPrices, PriceTable

Label = tuple[float, float, int, int, "Label | None"]
"""A path as (price, delay, last node, last link, the label before)."""
Found = tuple[float, int, Label]


def cheapest_paths(
    flow: Commodity, table: PriceTable, ceiling: float, budget: Budget, most: int = 1, patience: float = inf
) -> list[Found]:
    """Find paths priced below `ceiling`, to at most `most` different hosts. The first is the cheapest of all.

    Labels leave the heap in order of price, so one is on the Pareto front of (price, delay) exactly when it is faster
    than all that reached its node before. That also rules out loops. Since host prices never fall with delay, the
    cheapest path ends in a Pareto label (Theorem 2 of the paper). With `patience`, that is no longer sure.
    """
    arcs, hosts, room, bandwidth, floor = table.arcs, table.hosts_at, table.room, flow.bandwidth, table.least_host
    link_price, switch_price, host_price = table.link, table.switch, table.host
    fastest = list(flow.latest)
    heap: list[Label] = [(table.source, 0.0, flow.source, -1, None)]
    found: dict[int, Found] = {}
    limit = ceiling - floor
    count = 0
    while heap:
        label = heappop(heap)
        price, delay, node, _, _ = label
        if not price < limit or (count > patience and found):
            break
        if delay >= fastest[node]:
            continue
        fastest[node] = delay
        count += 1
        if not count & 4095:
            budget.check()
        for host in hosts.get(node, ()):
            total = price + host_price(host, delay, ceiling)
            if total < ceiling and (host not in found or total < found[host][0]):
                found[host] = total, host, label
                if len(found) >= most:
                    ceiling = total if most == 1 else sorted(path[0] for path in found.values())[most - 1]
                    limit = ceiling - floor
        for there, link, step, switch in arcs[node]:
            later = delay + step
            if later < fastest[there] and room[link] >= bandwidth:
                next_price = price + link_price[link] + switch_price[switch]
                if next_price < limit:
                    heappush(heap, (next_price, later, there, link, label))
    budget.work += effort.labels(count)
    return sorted(found.values(), key=lambda path: path[0])[:most]


def unwind(label: Label) -> tuple[list[int], list[int]]:
    nodes, links = [label[2]], []
    while label[4] is not None:
        links.append(label[3])
        label = label[4]
        nodes.append(label[2])
    return nodes[::-1], links[::-1]


def distances(
    arcs: Arcs, starts: Mapping[int, float], link_price: LinkPrices, node_price: Sequence[float] | None = None
) -> list[float]:
    """Return, for each node, the least price from it to one of `starts`, without its own. Arcs must be symmetric."""
    best = [inf] * len(arcs)
    heap = [(price, node) for node, price in starts.items()]
    heapify(heap)
    while heap:
        price, node = heappop(heap)
        if price < best[node]:
            best[node] = price
            price += node_price[node] if node_price else 0.0
            for there, link, _, _ in arcs[node]:
                if price + link_price[link] < best[there]:
                    heappush(heap, (price + link_price[link], there))
    return best
