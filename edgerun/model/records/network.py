"""Nodes and links, and what they draw. A node is a router, a plain server, or a site of many servers."""

from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, model_validator

from edgerun.model.records import limits
from edgerun.model.records.schema import (
    ByResource,
    Fault,
    Index,
    Name,
    NonNegative,
    Positive,
    Quantities,
    Record,
    Share,
    bounded,
    integer,
    one_of,
)

Role = Annotated[Literal["ingress", "router", "compute"], one_of("ingress", "router", "compute")]
Pue = Annotated[
    float, BeforeValidator(bounded("1 or more: all of a site's power over that of its IT", lambda x: x >= 1))
]


def _check_peak(idle_w: float, peak_w: float | None) -> None:
    if peak_w is not None and peak_w < idle_w:
        raise Fault(f"must be idle_w ({idle_w:g}) or more; got {peak_w:g}", "peak_w")


class ServerGroup(Record):
    """So many (`count`) like servers of a site.

    kind, names: A name for their type, and one for each of them.
    cpu, max_share: Each one's CPU in ops/ms, and the share that may be handed out, by default the site's.
    idle_w, peak_w: Each one's watts with no load, and with all of its CPU in use.
    has: The amount that each has of other resources, by name.
    min_on: The first so many are on in every plan.
    upkeep: What keeping one costs a year, in the tariff's money.
    can_buy, price, life_years: So many more are on offer, each at this price and for so many years.
    """

    kind: Name | None = None
    count: Annotated[int, BeforeValidator(integer(0, limits.SERVERS))] = 1
    cpu: Positive
    idle_w: NonNegative = 0.0
    peak_w: NonNegative
    has: ByResource = Quantities()
    max_share: Share | None = None
    min_on: Index = 0
    names: tuple[Name, ...] = ()
    upkeep: NonNegative = 0.0
    can_buy: Annotated[int, BeforeValidator(integer(0, limits.SERVERS))] = 0
    price: NonNegative = 0.0
    life_years: Positive = 5.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_peak(self.idle_w, self.peak_w)
        if not (self.count or self.can_buy):
            raise Fault("must be 1 or more, unless `can_buy` puts some on offer; got 0", "count")
        if self.min_on > self.count:
            raise Fault(f"must be at most the group's count of {self.count}; got {self.min_on}", "min_on")
        if self.names and len(self.names) != self.count:
            raise Fault(f"must have a name for each of the {self.count} server(s); got {len(self.names)}", "names")
        return self


class Server(NamedTuple):
    """One machine, with its node's PUE and `max_share` applied. Servers that are equal can stand in for each other."""

    cpu: float
    usable_cpu: float
    idle_w: float
    """Drawn while it hosts a flow. It is 0 on a plain compute node, where the idle power is the node's."""
    full_load_w: float
    """Drawn on top of that with all of its CPU in use."""

    pue: float = 1.0
    has: Mapping[str, float] = Quantities()
    always_on: bool = False
    kind: str | None = None
    """The kind is left out unless a slice asks for it, so that it does not tell like servers apart."""

    @property
    def wake_w(self) -> float:
        """Return the idle power that its first flow adds."""
        return 0.0 if self.always_on else self.idle_w

    def load_power(self, mean_cpu: float) -> float:
        return self.full_load_w * mean_cpu / self.cpu


class Hardware(Record):
    """The fields of a `Node` that a config gives for a whole kind of node."""

    role: Role
    cpu: NonNegative = 0.0
    idle_w: NonNegative = 0.0
    peak_w: NonNegative | None = None
    pue: Pue = 1.0
    servers: tuple[ServerGroup, ...] = ()
    has: ByResource = Quantities()

    @model_validator(mode="after")
    def _check_hardware(self) -> Self:
        if self.servers and self.role != "compute":
            raise Fault(f"not allowed with the role '{self.role}'; a site has the role compute", "servers")
        if self.servers and (self.cpu or self.peak_w is not None):
            raise Fault("not allowed beside `servers`, which have their own", "cpu" if self.cpu else "peak_w")
        if self.has and (self.servers or self.role != "compute"):
            raise Fault("only a plain compute node has resources; at a site, give them to its `servers`", "has")
        if self.role == "compute" and not self.servers:
            if not self.cpu:
                raise Fault("a compute node needs a cpu above 0, or else `servers`", "cpu")
            if self.peak_w is None:
                raise Fault("missing; a compute node needs a peak_w of idle_w or more", "peak_w")
        _check_peak(self.idle_w, self.peak_w)
        return self

    @property
    def own_w(self) -> float:
        return self.idle_w * self.pue

    @property
    def total_cpu(self) -> float:
        return self.cpu or sum(group.count * group.cpu for group in self.servers)

    @property
    def server_count(self) -> int:
        return sum(group.count for group in self.servers) if self.servers else int(self.role == "compute")

    def server_kinds(self) -> list[str | None]:
        return [group.kind for group in self.servers for _ in range(group.count)]

    def server_names(self) -> list[str | None]:
        return [name for group in self.servers for name in group.names or [None] * group.count]

    def machines(self, share: float = 1.0) -> list[Server]:
        """List its servers by number. A plain compute node is one server."""
        if not self.servers:
            load_w = ((self.peak_w or 0.0) - self.idle_w) * self.pue
            return [Server(self.cpu, self.cpu * share, 0.0, load_w, self.pue, self.has)] * self.server_count
        found: list[Server] = []
        for group in self.servers:
            usable = group.cpu * (share if group.max_share is None else group.max_share)
            watts = group.idle_w * self.pue, (group.peak_w - group.idle_w) * self.pue
            server = Server(group.cpu, usable, *watts, self.pue, group.has)
            found += [server._replace(always_on=True)] * group.min_on + [server] * (group.count - group.min_on)
        return found

    def load_power(self, mean_cpu: float, server: int = 0) -> float:
        """Return the watts above idle that a server draws for this mean CPU use."""
        if self.servers:
            return self.machines()[server].load_power(mean_cpu)
        return ((self.peak_w or 0.0) - self.idle_w) * self.pue * mean_cpu / self.cpu


Force = Annotated[Literal["on", "off"], one_of("on", "off")]
Latitude = Annotated[float, BeforeValidator(bounded("from -90 to 90", lambda x: abs(x) <= 90))]
Longitude = Annotated[float, BeforeValidator(bounded("from -180 to 360", lambda x: -180 <= x <= 360))]


class Node(Hardware):
    """A router, a plain server or a site.

    id, label, kind: Its name in paths, a name to show, and a name for its type.
    role: Only a `compute` node hosts flows. The others are `ingress` and `router`.
    cpu, has: A plain server's CPU in ops/ms, and its other resources by name.
    idle_w, peak_w: Its watts while a path touches it, and for a plain server with all of its CPU in use.
    servers: The groups of servers that make it a site.
    pue: A factor on all of its watts.
    lat, lon: Its place, in degrees.
    force: `on` in every plan, or `off` for every path.
    max_share: The share of each server's CPU that may be handed out.
    """

    id: Name
    label: Annotated[str, BeforeValidator(str)] | None = None
    kind: Name | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    force: Force | None = None
    max_share: Share = 1.0

    @property
    def usable_cpu(self) -> float:
        """Return the most CPU that one of its servers may hand out, in ops/ms."""
        return max((server.usable_cpu for server in self.machines(self.max_share)), default=0.0)

    @property
    def stays_on(self) -> bool:
        """Say whether it is forced on, or has a server that is."""
        return self.force == "on" or any(group.min_on for group in self.servers)

    def servers_with_kinds(self) -> list[Server]:
        """List its servers by number. The kind of a plain compute node is the node's."""
        pairs = zip(self.machines(self.max_share), self.server_kinds() or [self.kind], strict=False)
        return [server._replace(kind=kind) for server, kind in pairs]


class Link(Record):
    """A link between the two nodes `ends`. Both directions share it.

    delay: One way, in ms.
    bandwidth, max_share: Its capacity in the flows' unit, and the share of that which may be reserved.
    idle_w, w_per_bandwidth: Its watts while a path uses it, and for each unit of bandwidth that it carries.
    force: `on` in every plan, or `off` for every path.
    """

    ends: tuple[Name, Name]
    delay: NonNegative
    bandwidth: NonNegative
    max_share: Share = 1.0
    idle_w: NonNegative = 0.0
    w_per_bandwidth: NonNegative = 0.0
    force: Force | None = None

    @property
    def usable_bandwidth(self) -> float:
        """Return the bandwidth that may be reserved."""
        return self.bandwidth * self.max_share
