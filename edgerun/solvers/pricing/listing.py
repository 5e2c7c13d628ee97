"""Every path of a flow below a price. Pareto dominance is not valid here, so this is a depth-first search."""

from math import inf

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.pricing.labels import Search, distances
from edgerun.solvers.pricing.network import Network, Traffic

_STEPS_PER_PATH = 40

Path = tuple[int, tuple[int, ...], tuple[int, ...], float]
"""Host, nodes, links and delay."""


def paths_below(
    network: Network, flow: Traffic, search: Search, ceiling: float, budget: Budget, most: int
) -> list[Path] | None:
    """All paths priced at `ceiling` or less, or None if there are, or seem to be, more than `most`."""
    arcs, source, source_price, bandwidth, room, link_price, switch_price, _, hosts, host_price, _ = search
    node_price = [switch_price[switch] for switch in network.switch_of]
    barred = [inf if price == inf else 0.0 for price in node_price]
    region, max_delay = flow.region, flow.max_delay
    soonest = distances(region, {source: 0.0}, network.delay, barred)
    reached = (v for v, delay in enumerate(soonest) if delay < max_delay and v in hosts and not barred[v])
    # A hair sooner, since sums of delays differ in their last digit with the order of the terms.
    floors = ((v, min(host_price(host, soonest[v] * (1 - 1e-12)) for host in hosts[v])) for v in reached)
    stops = {v: price for v, price in floors if price <= ceiling}
    price_left = distances(region, stops, link_price, node_price)
    delay_left = distances(region, dict.fromkeys(stops, 0.0), network.delay, barred)

    paths: list[Path] = []
    stack: list[tuple[tuple[int, ...], tuple[int, ...], float, float]] = [((source,), (), source_price, 0.0)]
    steps = 0
    while stack and len(paths) <= most and steps <= _STEPS_PER_PATH * (most + 10):
        steps += 1
        if not steps & 4095:
            budget.check()
        nodes, links, price, delay = stack.pop()
        here = nodes[-1]
        if here in stops:
            paths += [(host, nodes, links, delay) for host in hosts[here] if price + host_price(host, delay) <= ceiling]
        for there, link, step, switch in arcs[here]:
            dearer = price + link_price[link] + switch_price[switch]
            if (
                dearer + price_left[there] <= ceiling
                and delay + step + delay_left[there] < max_delay
                and room[link] >= bandwidth
                and there not in nodes
            ):
                stack.append(((*nodes, there), (*links, link), dearer, delay + step))
    budget.work += effort.listing(steps, len(arcs), len(paths))
    return None if stack or len(paths) > most else paths
