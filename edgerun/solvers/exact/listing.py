"""Every path of a flow below a price. Pareto dominance is not valid here, so this is a depth-first search."""

from math import inf

from edgerun.solvers.exact.pricing import Pricer
from edgerun.solvers.exact.rules import Rule
from edgerun.solvers.labels import distances
from edgerun.solvers.problem import Column

_STEPS_PER_PATH = 40


def paths_below(pricer: Pricer, k: int, rule: Rule, ceiling: float, most: int) -> list[Column] | None:
    """All paths priced at `ceiling` or less, or None if there are, or seem to be, more than `most`."""
    problem, budget = pricer.problem, pricer.budget
    arcs, source, bandwidth, room, link_price, node_price, _, hosts, host_price, _ = pricer.search(k, rule)
    max_delay = problem.demands[k].max_delay
    barred = [inf if price == inf else 0.0 for price in node_price]
    soonest = distances(problem.arcs, {source: 0.0}, problem.delay, barred)
    # A hair sooner, since sums of delays differ in their last digit with the order of the terms.
    stops = {v: host_price(v, soonest[v] * (1 - 1e-12)) for v in hosts if soonest[v] < max_delay and not barred[v]}
    stops = {v: price for v, price in stops.items() if price <= ceiling}
    price_left = distances(problem.arcs, stops, link_price, node_price)
    delay_left = distances(problem.arcs, dict.fromkeys(stops, 0.0), problem.delay, barred)

    columns: list[Column] = []
    stack: list[tuple[tuple[int, ...], tuple[int, ...], float, float]] = [((source,), (), node_price[source], 0.0)]
    steps = 0
    while stack and len(columns) <= most and steps <= _STEPS_PER_PATH * (most + 10):
        steps += 1
        if not steps & 4095:
            budget.check()
        nodes, links, price, delay = stack.pop()
        here = nodes[-1]
        if here in stops and price + host_price(here, delay) <= ceiling:
            columns.append(problem.column(k, nodes, links, delay))
        for there, link, step in arcs[here]:
            dearer = price + link_price[link] + node_price[there]
            if (
                dearer + price_left[there] <= ceiling
                and delay + step + delay_left[there] < max_delay
                and room[link] >= bandwidth
                and there not in nodes
            ):
                stack.append(((*nodes, there), (*links, link), dearer, delay + step))
    budget.work += 2.5e-6 * steps + 5e-6 * len(arcs)
    return None if stack or len(columns) > most else columns
