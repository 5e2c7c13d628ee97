"""The evaluator's rules for slices that come and go. The work for one slice does not grow with the network."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from edgerun.model.instance import Instance
from edgerun.model.judges.evaluator import described
from edgerun.model.judges.flow_rules import (
    Violation,
    link_name,
    misfits,
    route_violations,
    server_name,
    spread_violations,
)
from edgerun.model.pools import Pool, delay_in_pool, legs_of, routes
from edgerun.model.records.ids import LinkId, NodeId, Part, PoolKey, ServerId
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import Slice
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.sizing.pool_curve import PoolCurve
from edgerun.model.visits import Entry, leg_shares

Capacity = tuple[LinkId | ServerId, str | None]
"""A link or a server, with the name of a resource, or None for its bandwidth or its CPU."""


class _Queue(NamedTuple):
    service: Slice
    curve: PoolCurve
    members: dict[str, list[tuple[float, float]]]
    """By slice, the rates and the delays."""


class _Account:
    """What one slice, or one pool, takes and draws."""

    def __init__(self) -> None:
        self.takes: dict[Capacity, float] = defaultdict(float)
        self.wakes: dict[Part, float] = {}
        self.pools: set[PoolKey] = set()
        self.load_w = self.cpu = self.on_links = self.bandwidth = 0.0

    def host(self, place: ServerId, service: Slice, cpu: float) -> None:
        self.cpu += cpu
        self.takes[place, None] += cpu
        for name, amount in service.takes(cpu).items() if cpu < math.inf else ():
            self.takes[place, name] += amount


class Ledger:
    """What runs on a network. Each pool has the least CPU that its members need."""

    def __init__(self, network: Instance) -> None:
        self._network = network
        servers = (server for own in network.machines.values() for server in own if server.always_on)
        links = (link for link in network.links if link.force == "on")
        nodes = (network.node[name].own_w for name in network.always_on)
        self._base_w = math.fsum([*nodes, *(server.idle_w for server in servers), *(link.idle_w for link in links)])
        self._accounts: dict[Hashable, _Account] = {}
        self._users: dict[Capacity, dict[Hashable, float]] = defaultdict(dict)
        self._queues: dict[PoolKey, _Queue] = {}

    @property
    def power_w(self) -> float:
        awake: dict[Part, float] = {}
        for account in self._accounts.values():
            awake |= account.wakes
        return math.fsum([self._base_w, *awake.values(), *(account.load_w for account in self._accounts.values())])

    @property
    def resources(self) -> float:
        return math.fsum([account.cpu + account.on_links for account in self._accounts.values()])

    @property
    def revenue(self) -> float:
        """Return all CPU, and each leg's bandwidth once."""
        return math.fsum([account.cpu + account.bandwidth for account in self._accounts.values()])

    def add(self, asked: Instance, name: str, flows: Sequence[Placement]) -> tuple[list[Placement], list[Violation]]:
        """Book a slice of this instance. Returns its placements with their figures, and what they break."""
        entries = asked.entries_of[name]
        if violations := list(misfits(asked, entries, flows, ())):
            return [], violations
        account, placed = _Account(), list[Placement]()
        for span in routes(entries):
            violations += self._route(account, entries[span.start : span.stop], flows[span.start : span.stop])
        keys = [self._stage(account, asked, entry, flow) for entry, flow in zip(entries, flows, strict=True)]
        self._open(name, account)
        pools = {key: self._pool(asked, key) for key in account.pools}
        for span in routes(entries):
            own, route = entries[span.start : span.stop], flows[span.start : span.stop]
            in_pools = [key and pools[key] for key in keys[span.start : span.stop]]
            if any(pool and pool.cpu == math.inf for pool in in_pools):
                return [], [Violation("sla", f"slice '{name}': no CPU keeps the SLA in its pool over such a path")]
            violations += route_violations(asked, own, route, in_pools)
            placed += described(asked, own, route, in_pools)
        touched = (capacity for owner in (name, *pools) for capacity in self._accounts[owner].takes)
        return placed, [*violations, *spread_violations(entries, placed), *self._overfull(dict.fromkeys(touched))]

    def remove(self, name: str) -> None:
        for key in self._close(name).pools:
            del self._queues[key].members[name]
            self._resize(key)

    def _route(self, account: _Account, entries: Sequence[Entry], route: Sequence[Placement]) -> Iterator[Violation]:
        network, flow = self._network, entries[0].flow
        for leg, share in zip(legs_of(route), leg_shares([entry.visit for entry in entries]), strict=False):
            account.bandwidth += flow.bandwidth * share
            for node in map(network.node.__getitem__, leg):
                account.wakes[NodeId(node.id)] = 0.0 if node.id in network.always_on else node.own_w
                if node.force == "off":
                    yield Violation("off", f"node '{node.id}' is forced off, and a path uses it")
            for link in (network.links[network.link_between[ends]] for ends in pairwise(leg)):
                account.wakes[LinkId(*link.ends)] = 0.0 if link.force else link.idle_w
                account.takes[LinkId(*link.ends), None] += flow.bandwidth * share
                account.on_links += flow.bandwidth * share
                account.load_w += link.w_per_bandwidth * flow.carried * share
                if link.force == "off":
                    yield Violation("off", f"{link_name(link.ends)} is forced off, and a path uses it")

    def _stage(self, account: _Account, asked: Instance, entry: Entry, placed: Placement) -> PoolKey | None:
        service, server = entry.visit.service, self._network.machines[placed.site][placed.place.number]
        account.wakes[placed.place] = server.wake_w
        account.load_w += service.load_power(server, entry.mean_cpu)
        if service.pool is None:
            account.host(placed.place, service, placed.cpu)
            return None
        account.pools.add(key := PoolKey(service.pool, *placed.place))
        queue = self._queues.setdefault(key, _Queue(service, asked.pool_curves[service.pool], {}))
        queue.members.setdefault(entry.slice.id, []).append((entry.flow.rate, delay_in_pool(asked, entry, placed)))
        return key

    def _resize(self, key: PoolKey) -> tuple[float, float]:
        """Size a pool for its members. Returns their rate and their longest delay."""
        (service, curve, members), account = self._queues[key], _Account()
        if key in self._accounts:
            self._close(key)
        if not members:
            del self._queues[key]
            return 0.0, 0.0
        rates, delays = zip(*(member for own in members.values() for member in own), strict=True)
        account.host(key.place, service, curve(math.fsum(rates), max(delays)))
        self._open(key, account)
        return math.fsum(rates), max(delays)

    def _pool(self, asked: Instance, key: PoolKey) -> Pool:
        rate, delay = self._resize(key)
        return Pool(asked, self._queues[key].service, key.place, (), rate, delay, self._accounts[key].cpu)

    def _open(self, owner: Hashable, account: _Account) -> None:
        self._accounts[owner] = account
        for capacity, amount in account.takes.items():
            self._users[capacity][owner] = amount

    def _close(self, owner: Hashable) -> _Account:
        for capacity in (account := self._accounts.pop(owner)).takes:
            del self._users[capacity][owner]
        return account

    def _overfull(self, capacities: dict[Capacity, None]) -> Iterator[Violation]:
        network = self._network
        for part, resource in capacities:
            if isinstance(part, LinkId):
                kind, room = "bandwidth", network.links[network.link_between[part]].usable_bandwidth
            elif resource is None:
                kind, room = "cpu", network.machines[part.site][part.number].usable_cpu
            else:
                kind, room = "resource", network.machines[part.site][part.number].has.get(resource, 0.0)
            if (taken := math.fsum(self._users[part, resource].values())) > room * (1 + FEASIBILITY):
                name = link_name(part) if isinstance(part, LinkId) else server_name(network.node[part[0]], part[1])
                yield Violation(kind, f"{name} hands out {taken:.8g} {resource or kind} of {room:.8g}")
