"""What a node is and what it draws: a router, a plain server, or a site of many servers."""

from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, model_validator

from edgerun.model import limits
from edgerun.model.schema import (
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
    later,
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
    kind: Name | None = None
    count: Annotated[int, BeforeValidator(integer(1, limits.SERVERS))] = 1
    cpu: Positive
    idle_w: NonNegative = 0.0
    peak_w: NonNegative
    has: ByResource = later(Quantities(), format=3)
    max_share: Share | None = later(None, format=3)
    min_on: Index = later(0, format=3)
    names: tuple[Name, ...] = later((), format=3)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_peak(self.idle_w, self.peak_w)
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
    role: Role
    cpu: NonNegative = 0.0
    idle_w: NonNegative = 0.0
    peak_w: NonNegative | None = None
    pue: Pue = later(1.0)
    servers: tuple[ServerGroup, ...] = later(())
    has: ByResource = later(Quantities(), format=3)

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
        return sum(group.count for group in self.servers) or int(self.role == "compute")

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
