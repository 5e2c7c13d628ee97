"""What runs at one moment, and whether it serves the traffic of that moment."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from edgerun.model.changeover.moves import by_key
from edgerun.model.changeover.route import Path, Route, Stop, Way
from edgerun.model.instance import Instance
from edgerun.model.judges.flow_rules import is_multiple, kept_apart
from edgerun.model.records.ids import FlowKey, LinkId, NodeId, Part, PoolKey, ServerId
from edgerun.model.records.plan import Placement, PoolUse
from edgerun.model.records.slices import Flow, Slice
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.sizing.splits import Cpus, Splits
from edgerun.model.visits import Visit, leg_shares

Key = FlowKey | PoolKey
Layout = dict[Key, Route]
"""A pool has its CPU and a path of its site alone. Its members have no CPU of their own."""


def layout_of(flows: Sequence[Placement], pools: Sequence[PoolUse] = ()) -> Layout:
    members, layout = {i for pool in pools for i in pool.members}, Layout()
    for i, (key, flow) in sorted(enumerate(by_key(flows).items()), key=lambda pair: pair[1][0].position):
        (stops, _), cpus = layout.get(whole := key._replace(position=0)) or Route(Way(()), ())
        way = Way((*stops, Stop(flow.path, flow.server)), flow.onward or ())
        layout[whole] = Route(way, (*cpus, 0.0 if i in members else flow.cpu))
    for pool in pools:
        layout[PoolKey(pool.name, *pool.place)] = Route.to((pool.site,), flows[pool.members[0]].server, pool.cpu)
    return layout


def flows_in(layout: Layout) -> dict[FlowKey, Route]:
    return {key: route for key, route in layout.items() if isinstance(key, FlowKey)}


def without_pools(layout: Layout) -> Layout:
    return Layout(flows_in(layout).items())


def pools_in(layout: Layout) -> dict[PoolKey, float]:
    """Return the CPU of each pool."""
    return {key: route.cpus[0] for key, route in layout.items() if isinstance(key, PoolKey)}


def visits_at(instance: Instance, key: Key) -> tuple[Visit, ...]:
    """List the queues of a flow's stages, or that of a pool."""
    if isinstance(key, FlowKey):
        return instance.visits[key.slice or ""]
    return (Visit(instance.pool_service(key.name)),)


class Limit(NamedTuple):
    """Something of which there is only so much."""

    part: Part
    resource: str | None = None
    """None stands for a server's CPU, and for a link's bandwidth."""
    flow: tuple[str | None, str | None, int] | None = None
    """With a flow, the limit is its `spread`: one of its replicas at most may touch the part."""


Uses = dict[Limit, float]
Changes = Mapping[Key, Route | None]


class Network:
    """An instance as a changeover sees it. It keeps what it has worked out, since a search asks again and again."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self._flows = {key[:3]: pair for key, pair in zip(instance.flow_keys, instance.flows, strict=True)}
        self._pools = {
            name: [(i, visit.service.pool) for i, visit in enumerate(visits) if visit.service.pool]
            for name, visits in instance.visits.items()
        }
        self._links: dict[Path, list[Limit]] = {}
        self._delays: dict[Way, float] = {}
        self._forbidden: dict[tuple[Key, Route], str | None] = {}
        self._parts: dict[Way, list[Part]] = {}
        self.capacity = {Limit(LinkId(*link.ends)): link.usable_bandwidth for link in instance.links}
        self.idle_w: dict[Part, float] = {NodeId(node.id): node.own_w for node in instance.nodes}
        self.idle_w |= {
            LinkId(*link.ends): link.idle_w for link in instance.links if link.idle_w or link.w_per_bandwidth
        }
        self.always_on: set[Part] = {NodeId(name) for name in instance.always_on}
        self.always_on |= {LinkId(*link.ends) for link in instance.links if link.force == "on"} & self.idle_w.keys()
        for name, servers in instance.machines.items():
            for number, server in enumerate(servers):
                part = ServerId(name, number)
                self.capacity[Limit(part)] = server.usable_cpu
                self.capacity |= {
                    Limit(part, resource): server.has.get(resource, 0.0) for resource in instance.resource_names
                }
                self.idle_w |= {part: server.idle_w} if instance.node[name].servers else {}
                self.always_on |= {part} if server.always_on else set()

    def flow(self, key: FlowKey) -> tuple[Slice, Flow]:
        return self._flows[key[:3]]

    def knows(self, key: FlowKey) -> bool:
        return key[:3] in self._flows

    def pools_of(self, key: Key, route: Route) -> list[PoolKey]:
        """List the pool of each stage that has one, if a flow runs so."""
        shared = self._pools[key.slice or ""] if isinstance(key, FlowKey) else ()
        return [PoolKey(name, *route.way.stops[i].place) for i, name in shared]

    def stop(self, path: Path, server: int | None) -> Stop:
        """A solver may give a plain node a server's number, and leave out that of a site's first."""
        return Stop(path, (server or 0) if self.instance.node[path[-1]].servers else None)

    def pool_route(self, pool: PoolKey, cpu: float) -> Route:
        return Route.to(*self.stop((pool.site,), pool.server), cpu)

    def links(self, path: Path) -> list[Limit]:
        if path not in self._links:
            links = [self.instance.links[self.instance.link_between[ends]] for ends in pairwise(path)]
            self._links[path] = [Limit(LinkId(*link.ends)) for link in links]
        return self._links[path]

    def delay(self, key: FlowKey, way: Way) -> float:
        """Return half of the ms that a request travels."""
        if way not in self._delays:
            self._delays[way] = self.instance.delay(self.flow(key)[1], way.legs)
        return self._delays[way]

    def parts(self, route: Route) -> list[Part]:
        """List what must be awake for a flow to run so: nodes first, since links and servers need them."""
        if (way := route.way) not in self._parts:
            nodes = [NodeId(name) for leg in way.legs for name in leg]
            parts = [*nodes, *(link.part for leg in way.legs for link in self.links(leg)), *way.places]
            self._parts[way] = [part for part in dict.fromkeys(parts) if part in self.idle_w]
        return self._parts[way]

    def awake(self, layout: Layout) -> set[Part]:
        return self.always_on.union(*map(self.parts, layout.values()))

    def forbids(self, key: Key, route: Route) -> str | None:
        """Say why a flow or a pool may not run so, whatever the traffic and the others."""
        if (key, route) not in self._forbidden:
            self._forbidden[key, route] = self._forbids(key, route)
        return self._forbidden[key, route]

    def _forbids(self, key: Key, route: Route) -> str | None:
        if isinstance(key, FlowKey) and (fault := self._forbids_way(key, route.way)):
            return fault
        for visit, place, cpu in zip(visits_at(self.instance, key), route.way.places, route.cpus, strict=True):
            if not visit.service.may_use(self.instance.machines[place.site][place.number]):
                return "the server is not of its `server_kinds`"
            if (unit := visit.service.worker_cpu or self.instance.cpu_step) and not is_multiple(cpu, unit):
                return f"{cpu:.8g} CPU is not a multiple of {unit:g}"
        return None

    def _forbids_way(self, key: FlowKey, way: Way) -> str | None:
        instance, (slice_, flow) = self.instance, self.flow(key)
        if fault := instance.route_fault(slice_, flow, ends := _ends(way)):
            return fault
        for i, (path, server) in enumerate(ends):
            if (pin := flow.pin(i)) and (pin.path != path or pin.server not in (None, server or 0)):
                return "it is pinned elsewhere"
            if outside := [v for v in path if instance.node[v].force == "off" or v not in (slice_.within or path)]:
                return f"it may not touch '{outside[0]}'"
            if any(instance.links[instance.link_between[ends]].force == "off" for ends in pairwise(path)):
                return "its path has a link that is forced off"
        return None


def _ends(way: Way) -> list[Stop]:
    return [*way.stops, *[Stop(way.onward, None)] * bool(way.onward)]


class Need(NamedTuple):
    """A flow's ways to split in each period, the busiest first, its reserved bandwidth, and its requests per ms."""

    splits: Sequence[Splits]
    bandwidth: float
    rate: float


class Traffic:
    """What each flow and replica needs in one period, or in any of several."""

    def __init__(self, network: Network, needs: Mapping[Key, Need]) -> None:
        self.network, self.needs = network, needs
        self._uses: dict[tuple[Key, Route], Uses] = {}
        self._least: dict[tuple[Key, Route], Cpus] = {}

    @classmethod
    def of(cls, network: Network, asked: Instance) -> "Traffic":
        """`asked` has the traffic of one period, with its replicas."""
        flows = zip(asked.flow_keys, asked.flows, asked.splits, strict=True)
        return cls(network, {key: Need([splits], flow.bandwidth, flow.rate) for key, (_, flow), splits in flows})

    def either(self, other: "Traffic") -> "Traffic":
        """Return the traffic in which each flow may have its load of this one or of the other."""
        needs = dict(self.needs)
        for key, need in other.needs.items():
            less, more = sorted((needs.get(key, Need((), 0.0, 0.0)), need), key=lambda need: need.rate)
            needs[key] = Need([*more.splits, *less.splits], max(less.bandwidth, more.bandwidth), more.rate)
        return Traffic(self.network, needs)

    def least_cpus(self, key: Key, route: Route) -> Cpus:
        """Return the least CPU that keeps a flow's SLA on this way, split as nearly as can be like the route's.

        It is 0 for a flow without traffic and for a stage in a pool, and infinite where none will do.
        """
        if (key, route) not in self._least:
            least, like = Route(route.way, (0.0,) * len(route.cpus)), route.cpus
            if isinstance(key, FlowKey) and key in self.needs:
                for splits in self.needs[key].splits:
                    least = least.at_least(splits.nearest(like, self.network.delay(key, route.way)))
                    like = least.cpus
            self._least[key, route] = least.cpus
        return self._least[key, route]

    def pool_cpu(self, pool: PoolKey, members: Mapping[Key, Route]) -> float:
        """Return the CPU that keeps the SLA of a pool with these members."""
        network, rates, delay = self.network, [], 0.0
        for key, route in members.items():
            if isinstance(key, FlowKey) and key in self.needs:
                rates.append(self.needs[key].rate * network.pools_of(key, route).count(pool))
                delay = max(delay, network.delay(key, route.way) if network.flow(key)[0].shared else 0.0)
        return network.instance.pool_curves[pool.name](math.fsum(rates), delay) if rates else 0.0

    def lean(self, key: Key, route: Route) -> Route:
        """Return a route on the same way with the least CPU."""
        way = Way(tuple([self.network.stop(*stop) for stop in route.way.stops]), route.way.onward)
        return Route(way, self.least_cpus(key, route))

    def serves(self, key: Key, route: Route) -> bool:
        pairs = zip(route.cpus, self.least_cpus(key, route), strict=True)
        return all(cpu >= least * (1 - FEASIBILITY) for cpu, least in pairs)

    def uses(self, key: Key, route: Route) -> Uses:
        if (key, route) not in self._uses:
            uses = self._uses[key, route] = {}
            for limit, amount in self._each_use(key, route):
                uses[limit] = amount if limit.flow else uses.get(limit, 0.0) + amount
        return self._uses[key, route]

    def _each_use(self, key: Key, route: Route) -> Iterator[tuple[Limit, float]]:
        for position in range(len(route.cpus)):
            yield from self._on_server(key, route, position).items()
        if isinstance(key, PoolKey):
            return
        network, (slice_, flow) = self.network, self.network.flow(key)
        if key in self.needs:
            for leg, share in zip(route.way.legs, leg_shares(network.instance.visits[slice_.id]), strict=False):
                yield from ((link, self.needs[key].bandwidth * share) for link in network.links(leg))
        yield from ((Limit(part, flow=key[:3]), 1.0) for part in kept_apart(slice_, flow, _ends(route.way)))

    def _on_server(self, key: Key, route: Route, position: int) -> Uses:
        place, cpu = route.way.stops[position].place, route.cpus[position]
        takes = visits_at(self.network.instance, key)[position].service.takes(cpu)
        return {Limit(place): cpu} | {Limit(place, name): amount * bool(cpu) for name, amount in takes.items()}

    def while_changing(self, key: Key, old: Route | None, new: Route) -> Uses:
        """Return what a flow takes of the new route's limits, while its stages still hold what they are to release."""
        if old is None or not new.cpus[1:]:
            return self.uses(key, new)
        uses = dict(self.uses(key, new))
        for position in range(len(new.cpus)):
            has = self._on_server(key, new, position)
            for limit, amount in self._on_server(key, old, position).items():
                if limit in uses:
                    uses[limit] += max(0.0, amount - has.get(limit, 0.0))
        return uses


class State:
    """The flows that run, with what they take of each limit under some traffic.

    A change sets up the new before it releases the old. The two are one flow, so on a link, and for a stage that stays
    on its server, it takes the larger amount and not both. A chain changes as a whole, so a stage needs its room before
    any other has left.

    A pool takes the CPU that the layout gives it, or what its members need if that is more.
    """

    def __init__(self, traffic: Traffic, layout: Mapping[Key, Route], margin: float = FEASIBILITY) -> None:
        """`margin` is the relative excess over a capacity that still fits."""
        self.traffic, self._margin = traffic, margin
        self.layout: Layout = {}
        self._used: Uses = defaultdict(float)
        self._members: dict[PoolKey, Layout] = defaultdict(dict)
        self._pool_uses: dict[PoolKey, Uses] = {}
        for key, route in layout.items():
            self.put(key, route)

    def uses(self, key: Key) -> Uses:
        return self.traffic.uses(key, self.layout[key]) if key in self.layout else {}

    def cpu_of(self, pool: PoolKey) -> float:
        return self.layout[pool].cpus[0] if pool in self.layout else 0.0

    def put(self, key: Key, route: Route | None) -> None:
        """Let a flow or a pool run so, or with None not at all."""
        old = self.layout.get(key)
        if isinstance(key, FlowKey):
            self._book(self.uses(key), -1)
            self._book(self.traffic.uses(key, route) if route else {}, 1)
        if route is None:
            self.layout.pop(key, None)
        else:
            self.layout[key] = route
        for pool in self.pools_touched(key, old, route):
            if isinstance(key, FlowKey):
                self._members[pool] = self._members_with(pool, {key: route})
            self._book(self._pool_uses.get(pool, {}), -1)
            self._pool_uses[pool] = self._uses_of_pool(pool, {})
            self._book(self._pool_uses[pool], 1)

    def _book(self, uses: Uses, sign: int) -> None:
        for limit, amount in uses.items():
            self._used[limit] += sign * amount

    def pools_touched(self, key: Key, *routes: Route | None) -> Collection[PoolKey]:
        if isinstance(key, PoolKey):
            return (key,)
        return {pool: None for route in routes if route for pool in self.traffic.network.pools_of(key, route)}

    def _members_with(self, pool: PoolKey, changes: Changes) -> Layout:
        members, pools_of = {**self._members[pool], **changes}, self.traffic.network.pools_of
        return {key: route for key, route in members.items() if route and pool in pools_of(key, route)}

    def needed(self, pool: PoolKey, changes: Changes | None = None) -> float:
        """Return the CPU that a pool's members need, after these changes."""
        return self.traffic.pool_cpu(pool, self._members_with(pool, changes) if changes else self._members[pool])

    def needed_sizes(self) -> dict[PoolKey, float]:
        return {pool: cpu for pool in self._members if (cpu := self.needed(pool))}

    def _uses_of_pool(self, pool: PoolKey, changes: Changes) -> Uses:
        given, needed = changes.get(pool, self.layout.get(pool)), self.needed(pool, changes)
        cpu = max(given.cpus[0] if given else 0.0, needed if needed < math.inf else 0.0)
        return self.traffic.uses(pool, self.traffic.network.pool_route(pool, cpu))

    def capacity(self, limit: Limit) -> float:
        return 1.0 if limit.flow else self.traffic.network.capacity[limit]

    def room(self, limit: Limit) -> float:
        """Return what is left of a limit. It is below 0 if that is overfull."""
        # The last term is for what rounding leaves of amounts that were added and taken away.
        return self.capacity(limit) * (1 + self._margin) + 1e-12 - self._used.get(limit, 0.0)

    def lacks(self, key: Key, route: Route) -> Uses:
        """Return how much is missing of each limit for a flow to change to this from how it runs now.

        What is overfull already lacks nothing for a change that takes no more of it.
        """
        held, more = self.uses(key), Uses()
        if isinstance(key, FlowKey):
            wanted = self.traffic.while_changing(key, self.layout.get(key), route)
            more = {limit: amount - held.get(limit, 0.0) for limit, amount in wanted.items()}
        for pool in self.pools_touched(key, route):
            for limit, amount in self._uses_of_pool(pool, {key: route}).items():
                growth = amount - self._pool_uses.get(pool, {}).get(limit, 0.0)
                # A pool shrinks only once the flow has changed.
                more[limit] = more.get(limit, 0.0) + (max(0.0, growth) if route.cpus[1:] else growth)
        return {
            limit: short for limit, amount in more.items() if amount > 0 and (short := amount - self.room(limit)) > 0
        }

    def overfull(self) -> Uses:
        return {limit: -room for limit in self._used if (room := self.room(limit)) < 0}

    def unserved(self) -> list[Key]:
        """List the flows with traffic that do not run, or that have too little CPU for their SLA."""
        return [key for key in self.traffic.needs if not self.serves(key)]

    def serves(self, key: Key) -> bool:
        """Say whether a flow keeps its SLA, or a pool that of its members."""
        if isinstance(key, PoolKey):
            return self.cpu_of(key) >= self.needed(key) * (1 - FEASIBILITY)
        if key not in self.traffic.needs or not (route := self.layout.get(key)):
            return key not in self.traffic.needs
        return self.traffic.serves(key, route) and all(map(self.serves, self.pools_touched(key, route)))

    def holders(self, limit: Limit) -> list[Key]:
        return [key for key in self.layout if limit in self.uses(key)]
