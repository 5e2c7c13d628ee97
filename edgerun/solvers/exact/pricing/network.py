"""The numbered network, and the table of what each link, node and host adds to a path.

Resources are the links, then the hosts, the limits and the rules. A step is an arc (twice its link, plus one against
the link's direction), or else the stop at a host.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from edgerun.graphs import nearest_first
from edgerun.model.records.network import Server
from edgerun.model.sizing.curve import CpuCurve
from edgerun.solvers.exact.problem.records import Column, Join, Prices, Rates, Route, Stage, summed

Arc = tuple[int, int, float, int]
Arcs = Sequence[Sequence[Arc]]
"""For each node, its arcs as (next node, link, delay, the next node's switch or -1)."""
LinkPrices = list[float] | dict[int, float]

_MANY_LINKS = 1000
_MOST_REACHED = 100
"""A flow that reaches more nodes is given all arcs, so that the work for it does not grow with the network."""


class Host(NamedTuple):
    """The like servers at a node, which are one host so that no search tells them apart."""

    node: int
    server: Server
    numbers: tuple[int, ...]


class Limit(NamedTuple):
    """A row on the plan as a whole: `size` × its resources + `move` × its moves is at most `most`."""

    size: float
    move: float
    most: float

    @classmethod
    def of_moves(cls, most: int) -> "Limit":
        return cls(size=0, move=1, most=most)


class Rule(NamedTuple):
    """A further capacity, of each server of a host or else of a node."""

    node: int
    host: int | None
    of: str | int
    """The name of a resource such as memory, or the first of the replicas that must stay apart."""
    capacity: float


class Place(NamedTuple):
    """The pool that a shared flow joins on a host, its switch, and the most CPU that it can have."""

    pool: int
    on: int
    most_cpu: float


@dataclass(frozen=True, eq=False)
class Commodity:
    """A flow on its way to a host. A chain has one for each leg, with the flow's source and that leg's bandwidth."""

    source: int
    bandwidth: float
    carried: float
    cpu: CpuCurve
    hosts: Mapping[int, int]
    """The hosts that it may use, each with the number of its server among the distinct ones."""
    loads: Mapping[int, float]
    """The cost of its load on each of those servers."""
    hosts_at: Mapping[int, Sequence[int]]
    least_loads: Mapping[int, float]
    """The least of those costs, for each kind of host."""
    homes: tuple[int, ...]
    """Its hosts in the plans that moves are counted from and to, with -1 for one that is gone."""
    arcs: Arcs
    """The arcs that it may take: those among the nodes that it may touch, or of the path that it is pinned to."""
    max_delay: float
    latest: Sequence[float]
    """For each node, the delay past which no host can be reached from it in time."""
    worker_cpu: float | None = None
    needs: Mapping[int, Sequence[tuple[int, float]]] = field(default_factory=dict)
    """For each host, the rules of its resources, with what one worker takes of each."""
    alone_at: Mapping[int, Sequence[int]] = field(default_factory=dict)
    """For each host, the rules that keep its other replicas away if it stops there."""
    alone_on: Mapping[int, int] = field(default_factory=dict)
    """With `spread: path`, the rule that keeps them off each node that it enters."""
    alone_over: Mapping[int, int] = field(default_factory=dict)
    """With that spread, the rule that keeps them off a link from its source to its destination."""
    pools: Mapping[int, Place] = field(default_factory=dict)
    """If it is shared, its pool on each host. That takes the CPU and the `needs`, and `cpu` is for it alone."""
    rate: float = 0.0

    def needed(self, host: int, cpu: float) -> list[tuple[int, float]]:
        """List what its workers take of a host's resources. No amount falls as the CPU grows."""
        workers = round(cpu / self.worker_cpu) if self.worker_cpu else 1
        return [] if self.pools else [(r, amount * workers) for r, amount in self.needs.get(host, ())]

    def takes(self, host: int, cpu: float) -> list[tuple[int, float]]:
        """List all that it takes at a host beside this CPU."""
        return self.needed(host, cpu) + [(r, 1.0) for r in self.alone_at.get(host, ())]


class _LinkPrices(dict[int, float]):
    """A link is priced when a search first comes to it, since most searches see a small part of the network."""

    def __init__(self, network: "Network", flow: Commodity, duals: Prices, size_price: float) -> None:
        self._given = network.link_cost, network.link_switch, flow, duals, size_price

    def __missing__(self, link: int) -> float:
        costs, switches, flow, duals, size_price = self._given
        price = size_price * flow.bandwidth + duals.rates.of.get(link, 0.0) * flow.bandwidth
        for amount, dual in duals.cut_duals.get(link, ()):
            if flow.bandwidth >= amount:
                price += dual
        self[link] = price = price + costs.get(link, 0.0) * flow.carried + duals.switch[switches.get(link, -1)]
        return price


@dataclass(slots=True)
class PriceTable:
    """What each link, node and host adds to the price of one flow's path. None is negative, and infinity forbids."""

    arcs: Arcs
    hosts_at: Mapping[int, Sequence[int]]
    room: Sequence[float]
    link: LinkPrices
    switch: Sequence[float]
    """A node adds the price of its switch."""
    source: float
    host: Callable[[int, float, float], float]
    """The price of stopping at a host after some delay. It never falls as the delay grows. From the price that is given
    last, it may be infinite.
    """
    least_host: float


@dataclass(frozen=True, eq=False)
class Network:
    arcs: Arcs
    ends: Sequence[tuple[int, int]]
    delay: list[float]
    hosts: Sequence[Host]
    switch_of: Sequence[int]
    """Each node's switch, or -1 where it costs nothing to touch. Hosts have theirs in the same way."""
    host_switch: Sequence[int]
    link_switch: Mapping[int, int]
    link_cost: Mapping[int, float]
    """The cost of a unit of bandwidth, on the links where that is not 0."""
    room: Sequence[float]
    limits: Sequence[Limit]
    rules: Sequence[Rule]
    flows: Sequence[Commodity]
    """The first leg of each flow."""
    kind_of: Sequence[int]
    """Each host's kind. Load costs about the same on hosts of one kind."""
    size_cost: float
    move_cost: float

    def host(self, number: int) -> int:
        return len(self.ends) + number

    @cached_property
    def limited(self) -> list[tuple[int, Limit]]:
        return [(r, limit) for r, limit in enumerate(self.limits, self.host(len(self.hosts))) if limit.most < inf]

    def stop(self, host: int) -> int:
        return 2 * len(self.ends) + host

    def arc(self, link: int, there: int) -> int:
        return 2 * link + (self.ends[link][0] == there)

    def nodes(self, k: int, route: Route) -> list[int]:
        return [self.flows[k].source, *(self.ends[step >> 1][~step & 1] for step in route[:-1])]

    @cached_property
    def _reaches(self) -> dict[object, Arcs]:
        return {}

    def reach(self, flow: Commodity) -> Arcs:
        """Return the arcs of the links that some path in time can take, in both directions, or else all arcs."""
        if known := self._reaches.get(flow):
            return known
        key = flow.source, id(flow.arcs), id(flow.latest)
        if key not in self._reaches:
            self._reaches[key] = self._within_reach(flow) or self.arcs
        return self._reaches.setdefault(flow, self._reaches[key])

    def _within_reach(self, flow: Commodity) -> Arcs | None:
        def steps(here: int) -> Iterator[tuple[int, float]]:
            for there, link, step, _ in flow.arcs[here]:
                if seen[here] + step < flow.latest[there]:
                    links.add(link)
                    yield there, step

        seen, links = dict[int, float](), set[int]()
        for here, delay in nearest_first(steps, [flow.source]):
            seen[here] = delay
            if len(seen) > _MOST_REACHED and flow.arcs is self.arcs:
                return None
        arcs: list[Sequence[Arc]] = [()] * len(flow.arcs)
        for here in seen:
            arcs[here] = [arc for arc in self.arcs[here] if arc[1] in links]
        return arcs

    @cached_property
    def _digests(self) -> "WeakKeyDictionary[Rates, tuple[NDArray[np.float64] | None, dict[int, float]]]":
        return WeakKeyDictionary()

    def _digest(self, rates: Rates) -> tuple[NDArray[np.float64] | None, dict[int, float]]:
        """Return the rate of each link if any has one, and the least rate for each kind of host."""
        if not (found := self._digests.get(rates)):
            least = dict.fromkeys(self.kind_of, inf)
            for host, kind in enumerate(self.kind_of):
                least[kind] = min(least[kind], rates.of.get(self.host(host), 0.0))
            of_links = [rates.of.get(link, 0.0) for link in range(len(self.ends))]
            found = self._digests[rates] = np.array(of_links) if any(of_links) else None, least
        return found

    def size_price(self, duals: Prices) -> float:
        """Return the price of a unit of CPU, or of bandwidth on one link, that is the same everywhere."""
        price = self.size_cost + duals.size_price
        for r, limit in self.limited:
            price += duals.rates.of.get(r, 0.0) * limit.size
        return price

    def move_prices(self, flow: Commodity, duals: Prices) -> list[float]:
        """Return the price of its moves, by the number of its homes that its host is."""
        if not (homes := len(flow.homes)):
            return [0.0]
        prices = [self.move_cost * (homes - stays) for stays in range(1 + homes)]
        for r, limit in self.limited:
            for stays in range(homes):
                amount = limit.move * (homes - stays)
                prices[stays] += inf if amount > max(0.0, duals.room[r]) else duals.rates.of.get(r, 0.0) * amount
        return prices

    def prices(self, k: int, duals: Prices) -> PriceTable:
        """Add these duals to the costs of a flow that has one leg."""
        flow, (switch_price, room, _, cut_duals, banned, *_), rates = self.flows[k], duals, duals.rates.of
        links, curve, homes, own_switch = len(self.ends), flow.cpu, flow.homes, self.host_switch
        servers, loads, size_price, move_price = (
            flow.hosts,
            flow.loads,
            self.size_price(duals),
            self.move_prices(flow, duals),
        )
        arcs, hosts_at = self._without(flow, banned) if banned else (self.reach(flow), flow.hosts_at)
        least_cpu = curve(0.0) if hosts_at and not flow.pools else 0.0

        has_rules, entering = bool(flow.needs or flow.alone_at), self._node_prices(flow, duals) if flow.alone_on else {}

        pools, pool_rates, packed_hosts = flow.pools, duals.rates.of_pool, duals.packed_hosts

        def host_price(host: int, delay: float, most: float) -> float:
            r = links + host
            price = loads[servers[host]] + switch_price[own_switch[host]]
            if homes:
                price += move_price[homes.count(host)]
            if entering:
                node = self.hosts[host].node
                price += entering.get(node, 0.0) * (1 if node == flow.source else 0.5)
            if pools:
                pool, on, most_cpu = pools[host]
                price += switch_price[on] + pool_rates.get(pool, 0.0) * flow.rate
                if not price < most or curve(delay) > most_cpu:
                    return inf
                cpu = 0.0
            elif least_cpu > room[r] or not price < most or (cpu := curve(delay)) == inf:
                return inf
            if r in packed_hosts:
                joins = (Join(pool, flow.rate, delay),) if pools else ()
                return price + size_price * cpu + duals.packing_price(r, [(r, cpu), *flow.takes(host, cpu)], joins)
            if cpu > room[r]:
                return inf
            # A host that is off has an infinite rate, which times no CPU would be no number.
            price += (size_price + rates.get(r, 0.0)) * cpu if cpu else 0.0
            for amount, dual in cut_duals.get(r, ()):
                if cpu >= amount:
                    price += dual
            for least_delay, dual in duals.delay_duals.get(pool, ()) if pools else ():
                if delay >= least_delay:
                    price += dual
            for rule, amount in flow.takes(host, cpu) if has_rules else ():
                price += duals.for_using(rule, amount)
            return price

        least_rates = self._digest(duals.rates)[1]
        floors = [load + (size_price + least_rates[kind]) * least_cpu for kind, load in flow.least_loads.items()]
        least = min(flow.least_loads.values() if pools else floors, default=inf)
        if move_price[0]:
            least = min([least + move_price[0], *(host_price(home, 0.0, inf) for home in homes if home in servers)])
        link, source = self.link_prices(flow, duals, size_price), switch_price[self.switch_of[flow.source]]
        # Half of a node's price is on the link into it, and half on the link out of it or on its host.
        for node in entering.keys() - {flow.source} if entering else ():
            for _, j, _, _ in self.arcs[node]:
                link[j] += entering[node] / 2
        return PriceTable(arcs, hosts_at, room, link, switch_price, source, host=host_price, least_host=least)

    def _node_prices(self, flow: Commodity, duals: Prices) -> dict[int, float]:
        rates, room = duals.rates.of, duals.room
        priced = ((node, rule) for node, rule in flow.alone_on.items() if rule in rates or room[rule] < 1)
        return {node: duals.for_using(rule, 1.0) for node, rule in priced}

    def link_prices(self, flow: Commodity, duals: Prices, size_price: float) -> LinkPrices:
        prices, links = _LinkPrices(self, flow, duals, size_price), len(self.ends)
        if self.link_cost or self.link_switch or links > _MANY_LINKS:
            return prices
        # A few links that draw no power differ only in some duals, so a list is quickly made, and quicker to read.
        rates = self._digest(duals.rates)[0]
        found = (
            [size_price * flow.bandwidth] * links if rates is None else ((rates + size_price) * flow.bandwidth).tolist()
        )
        for r in duals.cut_duals:
            if r < links:
                found[r] = prices[r]
        return found

    def _without(self, flow: Commodity, banned: frozenset[int]) -> tuple[Arcs, Mapping[int, Sequence[int]]]:
        arcs, first = list(self.reach(flow)), self.stop(0)
        for here in {self.ends[step >> 1][step & 1] for step in banned if step < first}:
            arcs[here] = [arc for arc in arcs[here] if self.arc(arc[1], arc[0]) not in banned]
        left = ((v, [host for host in hosts if first + host not in banned]) for v, hosts in flow.hosts_at.items())
        return arcs, {v: hosts for v, hosts in left if hosts}

    @cached_property
    def costs(self) -> list[PriceTable]:
        pools = (
            place.on
            for places in {id(flow.pools): flow.pools for flow in self.flows}.values()
            for place in places.values()
        )
        switches = 2 + max([*self.switch_of, *self.host_switch, *self.link_switch.values(), *pools])
        no_duals = Prices(switch=[0.0] * switches, room=[inf] * len(self.room))
        return [self.prices(k, no_duals) for k in range(len(self.flows))]

    def __getstate__(self) -> dict[str, object]:
        # A table holds a closure, which cannot be pickled, and a reach is known by identities.
        return {key: value for key, value in vars(self).items() if key not in ("costs", "_reaches", "_digests")}

    def column(self, k: int, host: int, nodes: Sequence[int], links: Sequence[int], delay: float) -> Column:
        flow, costs, ends, switch_of = self.flows[k], self.costs[k], self.ends, self.switch_of
        cpu, bandwidth, resource = 0.0 if flow.pools else flow.cpu(delay), flow.bandwidth, len(ends) + host
        cost, size = costs.host(host, delay, inf), cpu + bandwidth * len(links)
        route, uses, needs = [], [(resource, cpu)], [switch_of[v] for v in nodes if switch_of[v] >= 0]
        if self.host_switch[host] >= 0:
            needs.append(self.host_switch[host])
        for link, here in zip(links, nodes, strict=False):
            cost += costs.link[link]
            route.append(2 * link + (ends[link][1] == here))
            uses.append((link, bandwidth))
            if link in self.link_switch:
                needs.append(self.link_switch[link])
        if flow.needs or flow.alone_at:
            uses += flow.takes(host, cpu)
            uses += [(flow.alone_on[v], 1.0) for v in nodes[1:] or nodes if flow.alone_on]
        for r, limit in self.limited:
            if amount := limit.size * size + limit.move * (len(flow.homes) - flow.homes.count(host)):
                uses.append((r, amount))
        joins = (Join(flow.pools[host].pool, flow.rate, delay),) if flow.pools else ()
        needs += [flow.pools[host].on] if joins else []
        return Column(k, (*route, self.stop(host)), cost, size, (Stage(resource),), summed(uses), tuple(needs), joins)

    def column_along(self, k: int, host: int, nodes: Sequence[int]) -> Column | None:
        """Return the column of a path, or None if the flow could not take it even on an empty network."""
        flow, links, delay = self.flows[k], [], 0.0
        if nodes[0] != flow.source or host not in flow.hosts_at.get(nodes[-1], ()) or len(set(nodes)) < len(nodes):
            return None
        for here, there in pairwise(nodes):
            link = next((arc[1] for arc in flow.arcs[here] if arc[0] == there), None)
            if link is None or self.room[link] < flow.bandwidth:
                return None
            links.append(link)
            delay += self.delay[link]
        return self.column(k, host, nodes, links, delay) if self.fits(k, host, delay) else None

    def fits(self, k: int, host: int, delay: float) -> bool:
        """Say whether an empty server of the host has all that the flow needs after this delay."""
        cpu = self.flows[k].cpu(delay)
        if self.flows[k].pools:
            return cpu <= self.flows[k].pools[host].most_cpu
        return cpu <= self.room[self.host(host)] and all(x <= self.room[r] for r, x in self.flows[k].takes(host, cpu))
