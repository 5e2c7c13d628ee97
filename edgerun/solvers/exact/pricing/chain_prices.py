"""What each step adds to the price of a chain's route.

Three things keep that from being a plain sum:

- A toll, such as a switch's price, is due once however many legs come by. A route carries the tolls paid as bits.
- A stage's CPU is known only at the end, with the whole delay. Until then it counts with the least that it can have.
- Stages on one host, and legs on one link, must fit together. A heuristic needs that, and is given it. A bound does
  not, since the master has each capacity as a row. So an exact search lets each stage and leg fit by itself.
"""

from collections.abc import Hashable, Iterable
from functools import cached_property
from math import inf
from typing import NamedTuple

from edgerun.model.sizing.splits import Cpus
from edgerun.solvers.exact.pricing.chain import ByLeg, Chain, Lazy, to_the_end, together
from edgerun.solvers.exact.pricing.network import LinkPrices
from edgerun.solvers.exact.problem.records import Join, Prices


class Stop(NamedTuple):
    """A stage at a host. Two hosts of the same `tariff` have the same price for any further CPU or delay."""

    price: float
    tolls: int
    tariff: Hashable


class ChainPrices:
    def __init__(self, chain: Chain, duals: Prices) -> None:
        self.chain, self.duals, network = chain, duals, chain.network
        self.is_exact = duals.patience == inf and not duals.packed_hosts
        self._size_price, self._move_prices = (
            network.size_price(duals),
            [network.move_prices(leg, duals) for leg in chain.stages],
        )
        self._is_apart = bool(chain.legs[0].alone_at)
        self._bits: dict[Hashable, int] = {}
        self._tolls: dict[int, float] = {}
        self.of_tolls = Lazy[int, float](self._sum_of)
        self.node_toll, self.link_toll = Lazy(self._node_toll), Lazy(self._link_toll)
        self.stop, self._queues = Lazy(self._stop), Lazy(self._queue_price)
        free, self.links = duals._replace(switch=[0.0] * len(duals.switch)), list[LinkPrices]()
        for before, leg in zip([None, *chain.legs], chain.legs, strict=False):
            is_alike = before and (before.bandwidth, before.carried) == (leg.bandwidth, leg.carried)
            self.links.append(self.links[-1] if is_alike else network.link_prices(leg, free, self._size_price))

    def _toll(self, key: Hashable, price: float) -> int:
        if not price:
            return 0
        bit = self._bits.setdefault(key, 1 << len(self._bits))
        self._tolls[bit] = price
        return bit

    def _sum_of(self, bits: int) -> float:
        return self._tolls[bits & -bits] + self.of_tolls[bits & (bits - 1)] if bits else 0.0

    def _alone(self, rules: Iterable[int]) -> float:
        return sum([self.duals.for_using(rule, 1.0) for rule in rules])

    def _node_toll(self, node: int) -> int:
        price = self.duals.switch[self.chain.network.switch_of[node]]
        return self._toll(("node", node), price + self._alone(self.chain.apart_on(node)) if self._is_apart else price)

    def _link_toll(self, link: int) -> int:
        price, rules = self.duals.switch[self.chain.network.link_switch.get(link, -1)], self.chain.legs[0].alone_over
        return self._toll(("link", link), price + self._alone([rules[link]]) if link in rules else price)

    def _stop(self, key: tuple[int, int]) -> Stop:
        (i, host), chain, duals = key, self.chain, self.duals
        flow, network = chain.legs[i], chain.network
        if (
            i * chain.stride + network.stop(host) in duals.banned
            or (waking := duals.switch[network.host_switch[host]]) == inf
        ):
            return Stop(inf, 0, None)
        price, tolls = (
            flow.loads[flow.hosts[host]] + self._move_prices[i][flow.homes.count(host)],
            self._toll(host, waking),
        )
        for rule in chain.apart_at(host) if self._is_apart else ():
            tolls |= self._toll(("rule", rule), duals.for_using(rule, 1.0))
        if not flow.pools:
            dimensions = [(network.host(host), 1.0), *flow.needs.get(host, ())]
            tariff = tuple([(amount, duals.rates.of.get(r, 0.0), duals.room[r]) for r, amount in dimensions])
            return Stop(price, tolls, tariff)
        pool, on, _ = flow.pools[host]
        price += duals.rates.of_pool.get(pool, 0.0) * flow.rate
        joining = duals.switch[on] + (duals.for_joining(Join(pool, 0.0, 0.0)) if pool in duals.delay_duals else 0.0)
        if chain.comes_back[i]:
            return Stop(price, tolls | self._toll(("pool", pool), joining), None)
        return Stop(price + joining, tolls, host if chain.pools_see_delay else None)

    def _queue_price(self, key: tuple[int, tuple[int, ...], Cpus, float]) -> float:
        """Price the CPU of some stages on one host, and the delay that they bring to its pools."""
        (host, stages, cpus, delay), chain, duals = key, self.chain, self.duals
        uses, joins = chain.queues(host, stages, cpus, delay) if delay else chain.known_queues[host, stages, cpus]
        if chain.pools_see_delay and chain.legs[0].cpu(joins[0].delay) > chain.legs[0].pools[host].most_cpu:
            return inf
        resource, cpu = uses[0]
        price = self._size_price * cpu
        if resource in duals.packed_hosts:
            alone = [(rule, 1.0) for rule in chain.apart_at(host)] if self._is_apart else ()
            return price + duals.packing_price(resource, (*uses, *alone), joins)
        for pool, _, seen in joins if delay else ():
            price += sum([dual for least, dual in duals.delay_duals.get(pool, ()) if 0 < least <= seen])
        for r, amount in uses:
            price += duals.for_using(r, amount)
        return price

    def _least_alone(self, i: int, host: int) -> float:
        is_free = self.is_exact and self.chain.legs[i].pools
        return 0.0 if is_free else self._queues[host, (i,), self.chain.least_cpus, 0.0]

    def least_for(self, hosts: tuple[int, ...], host: int) -> float:
        """Price the least CPU of the stage that comes after those on `hosts`."""
        cpus, queues = self.chain.least_cpus, self._queues
        if self.is_exact or host not in hosts:
            return self._least_alone(len(hosts), host)
        before = together(hosts)[host]
        return max(0.0, queues[host, (*before, len(hosts)), cpus, 0.0] - queues[host, before, cpus, 0.0])

    def endings(self, hosts: tuple[int, ...], delay: float) -> list[tuple[float, Cpus]]:
        """List the ways for a whole route, each after what it adds to the price that `least_for` has counted."""
        chain, queues, seen = self.chain, self._queues, delay if self.chain.pools_see_delay else 0.0
        groups = [(host, (i,)) for i, host in enumerate(hosts)] if self.is_exact else together(hosts).items()
        counted = sum([queues[host, stages, chain.least_cpus, 0.0] for host, stages in groups])
        return [
            (sum([queues[host, stages, cpus, seen] for host, stages in groups]) - counted, cpus)
            for cpus in chain.ways(delay, self.duals.banned)
        ]

    @cached_property
    def ahead(self) -> tuple[list[float], float, ByLeg]:
        """Bound the price of the rest of a route: by one for its leg, plus a factor times one for its leg and node."""
        if self.is_exact:
            return [0.0] * (len(self.chain.legs) + 1), 1.0, self._least_prices()
        chain, left = self.chain, [0.0]
        for leg, cpu in reversed(list(zip(chain.stages, chain.least_cpus, strict=True))):
            left.append(left[-1] + min(leg.least_loads.values(), default=inf) + self._size_price * cpu)
        return [*left[::-1], 0.0], self._size_price * chain.bandwidth, chain.hops_left

    def _least_prices(self) -> ByLeg:
        """Only in the first leg is it sure that a toll has not been paid."""
        chain, nodes = self.chain, range(len(self.chain.region))
        stops = [
            {v: min(self._least_at(i, host) for host in hosts) for v, hosts in leg.hosts_at.items()}
            for i, leg in enumerate(chain.stages)
        ]
        stops += [] if chain.destination is None else [{chain.destination: 0.0}]
        tolls = [self.of_tolls[self.node_toll[v]] for v in nodes]
        barred = [price if price == inf else 0.0 for price in tolls]
        return to_the_end(chain.region, stops, self.links, [tolls, *(barred for _ in chain.legs[1:])])

    def _least_at(self, i: int, host: int) -> float:
        price, tolls, _ = self.stop[i, host]
        if price == inf or (due := self.of_tolls[tolls]) == inf:
            return inf
        return price + self._least_alone(i, host) + (0.0 if i else due)
