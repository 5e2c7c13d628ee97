"""The searches through a chain's layered graph: by labelling for the cheapest route, and depth first for all."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from heapq import heappop, heappush
from math import inf, nextafter

from edgerun.model.sizing.splits import Cpus
from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.pricing.chain_prices import ChainPrices
from edgerun.solvers.exact.problem.records import Column, Route

_STEPS_PER_ROUTE = 60

Label = tuple[float, int, float, Route, int, float, int, tuple[int, ...], tuple[Hashable, ...]]
"""The start of a route, as (the least price of its whole, minus the number of its leg, delay, steps, last node, price
without the tolls that it remembers, those tolls, hosts, their tariffs). Labels sort by their first three.
"""
Front = list[tuple[float, float, int]]
"""The delay, the price and the tolls of the labels that have been to one place with the same tariffs."""


def _first(table: ChainPrices) -> Label:
    source = table.chain.legs[0].source
    return -inf, 0, 0.0, (), source, 0.0, table.node_toll[source], (), ()


def _stepper(table: ChainPrices, latest: list[list[float]]) -> Callable[[Label, float], list[Label]]:
    """Make the function that lists the next labels that may end below a price. An arc must end before `latest`."""
    chain, of_tolls, node_toll, link_toll, stop = (
        table.chain,
        table.of_tolls,
        table.node_toll,
        table.link_toll,
        table.stop,
    )
    (by_leg, factor, ahead), room, banned = table.ahead, table.duals.room, table.duals.banned
    ends, first_stop, stride, last = chain.network.ends, chain.network.stop(0), chain.stride, len(chain.legs) - 1
    tight = 0.0 if table.is_exact else chain.all_bandwidth

    def following(label: Label, ceiling: float) -> list[Label]:
        _, depth, delay, steps, node, price, paid, hosts, tariffs = label
        leg, found = -depth, list[Label]()
        flow, offset, tolled = chain.legs[leg], leg * stride, of_tolls[paid]
        for host in flow.hosts_at.get(node, ()) if delay < chain.latest[leg + 1][node] else ():
            more, tolls, tariff = stop[leg, host]
            rest = of_tolls[paid | tolls] + by_leg[leg + 1] + factor * ahead[leg + 1][node]
            if (
                price + more + rest < ceiling
                and (later := price + more + table.least_for(hosts, host)) + rest < ceiling
            ):
                route = (*steps, offset + first_stop + host)
                found.append(
                    (
                        later + rest,
                        depth - 1,
                        delay,
                        route,
                        node,
                        later,
                        paid | tolls,
                        (*hosts, host),
                        (*tariffs, tariff),
                    )
                )
        in_time, link_price, to_go, bandwidth = latest[leg], table.links[leg], ahead[leg], flow.bandwidth
        for there, link, more, _ in flow.arcs[node]:
            if delay + more < in_time[there] and room[link] >= bandwidth:
                later, tolls = price + link_price[link], (node_toll[there] | link_toll[link]) & ~paid
                least = later + tolled + of_tolls[tolls] + by_leg[leg] + factor * to_go[there]
                if least < ceiling and (step := offset + 2 * link + (ends[link][0] == there)) not in banned:
                    if room[link] < tight and room[link] < bandwidth + chain.carried_by(steps, link):
                        continue
                    # No later leg can come by what the last one pays for, so that need not be remembered.
                    later, tolls = (later + of_tolls[tolls], paid) if leg == last else (later, paid | tolls)
                    found.append((least, depth, delay + more, (*steps, step), there, later, tolls, hosts, tariffs))
        return found

    return following


def is_dominated(front: Front, delay: float, price: float, paid: int, of_tolls: Mapping[int, float]) -> bool:
    """Say whether an earlier label can go on as this one would, for no more. That also rules out loops within a leg.

    At worst it then pays all tolls that this one has, on top of its own.
    """
    return any(d <= delay and p + of_tolls[tolls & ~paid] <= price for d, p, tolls in front)


def cheapest_routes(table: ChainPrices, ceiling: float, budget: Budget, most: int = 1) -> list[tuple[float, Column]]:
    """Find routes priced below `ceiling` by A*, with at most `most` different rows of hosts. The first is the cheapest.

    A heuristic search keeps only the labels that are faster than all before them, so it may miss the cheapest. It
    tells apart those that have stages at their node, since the next stage meets other room and prices there.
    """
    chain, of_tolls, is_exact, all_hosts = table.chain, table.of_tolls, table.is_exact, table.chain.network.hosts
    latest, patience = [list(row) for row in chain.latest], table.duals.patience * len(chain.legs)
    fronts: dict[Hashable, Front] = defaultdict(list)
    found: dict[tuple[int, ...], tuple[float, Route, Cpus]] = {}
    heap, following, labels, stages = [_first(table)], _stepper(table, latest), 0, len(chain.stages)
    while heap and heap[0][0] < ceiling and not (labels > patience and found):
        _, depth, delay, steps, node, price, paid, hosts, tariffs = label = heappop(heap)
        if not (labels := labels + 1) & 1023:
            budget.check()
        if -depth == stages and chain.destination in (None, node):
            more, cpus = min(table.endings(hosts, delay), default=(inf, ()))
            if (total := price + of_tolls[paid] + more) < min(ceiling, found.get(hosts, (inf,))[0]):
                found[hosts] = total, steps, cpus
                ceiling = sorted(found.values())[most - 1][0] if len(found) >= most else ceiling
            continue
        if is_exact:
            if is_dominated(front := fronts[depth, node, tariffs], delay, price, paid, of_tolls):
                continue
            front.append((delay, price, paid))
        elif here := [host for host in hosts if all_hosts[host].node == node]:
            if (front := fronts[depth, node, *here]) and front[-1][0] <= delay:
                continue
            front.append((delay, price, paid))
        elif delay < latest[-depth][node]:
            latest[-depth][node] = delay
        else:
            continue
        for new in following(label, ceiling):
            heappush(heap, new)
    budget.work += effort.chain_labels(labels, len(chain.region) * len(chain.legs) * is_exact)
    return [(price, chain.column(steps, cpus)) for price, steps, cpus in sorted(found.values())[:most]]


def routes_below(table: ChainPrices, ceiling: float, budget: Budget, most: int) -> list[Column] | None:
    """Return all columns that fit and are priced at `ceiling` or less, or None if they seem to be more than `most`."""
    chain, above, columns, count = table.chain, nextafter(ceiling, inf), list[Column](), 0
    stack: list[tuple[Label, tuple[int, ...]]] = [(_first(table), ())]
    following = _stepper(table, chain.latest)
    while stack and len(columns) <= most and count <= _STEPS_PER_ROUTE * (most + 10):
        if not (count := count + 1) & 1023:
            budget.check()
        label, before = stack.pop()
        _, depth, delay, steps, node, price, paid, hosts, _ = label
        if -depth == len(chain.stages) and chain.destination in (None, node):
            ways = [cpus for more, cpus in table.endings(hosts, delay) if price + table.of_tolls[paid] + more < above]
            columns += filter(chain.fits, (chain.column(steps, cpus) for cpus in ways))
            count += 5 * len(ways)
        elif node not in before:
            stack += [(new, (*before, node) if new[1] == depth else ()) for new in following(label, above)]
    budget.work += effort.chain_labels(count, len(chain.region) * len(chain.legs))
    return None if stack or len(columns) > most else columns
