"""The ids by which flows, nodes, servers and links are known across instances, periods and plans."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple


class NodeId(NamedTuple):
    """A router, or a site with all of its servers."""

    name: str

    def __str__(self) -> str:
        return self.name


class ServerId(NamedTuple):
    """A server, by its node and its number there from 0. A plain compute node has the one server 0."""

    site: str
    number: int

    def __str__(self) -> str:
        return f"{self.site} #{self.number}"


class LinkId(NamedTuple):
    """A link, by its ends in the instance's order."""

    a: str
    b: str

    def __str__(self) -> str:
        return f"{self.a} - {self.b}"


Part = NodeId | ServerId | LinkId
"""What can sleep, or fail."""


def part_of(nodes: Sequence[str], server: int | None = None) -> Part:
    """Read a part as files give it: one node or a link's two ends, and perhaps a server's number."""
    if len(nodes) == 2:
        return LinkId(*nodes)
    return NodeId(nodes[0]) if server is None else ServerId(nodes[0], server)


def nodes_of(part: Part) -> tuple[str, ...]:
    return (part.a, part.b) if isinstance(part, LinkId) else (part[0],)


def number_of(part: Part) -> int | None:
    return part.number if isinstance(part, ServerId) else None


def kind_of(part: Part) -> str:
    return {NodeId: "site", ServerId: "server", LinkId: "link"}[type(part)]


def is_used_by(part: Part, path: Sequence[str], server: int | None) -> bool:
    """Say whether a path to this server of its last node touches the part."""
    if isinstance(part, LinkId):
        return set(part) in map(set, pairwise(path))
    return part.name in path if isinstance(part, NodeId) else part == (path[-1], server)


class FlowKey(NamedTuple):
    """One replica of a flow. `occurrence` counts from 0 among the flows of its slice that have its source.

    `position` is that of a stage in its chain. The whole replica is known by the key of its first.
    """

    slice: str | None
    source: str | None
    occurrence: int
    replica: int = 0
    position: int = 0


def pool_of_function(name: str) -> str:
    """Name a function's pools. Those of a shared slice have its id."""
    return f"{name}()"


class PoolKey(NamedTuple):
    """The pool of this name on one server."""

    name: str
    site: str
    server: int

    @property
    def place(self) -> ServerId:
        return ServerId(self.site, self.server)


def flow_keys(flows: Iterable[tuple[str | None, str | None, int | None, int, int]]) -> list[FlowKey]:
    """Give the key of each entry in a list of slices, sources, occurrences, replicas and positions.

    An entry states its occurrence only where flows before it are absent. A flow's replicas come in rising order.
    """
    last: dict[tuple[str | None, str | None], FlowKey] = {}
    keys = []
    for slice_, source, occurrence, replica, position in flows:
        if occurrence is None:
            before = last.get((slice_, source))
            occurrence = before.occurrence + (not position and replica <= before.replica) if before else 0
        last[slice_, source] = FlowKey(slice_, source, occurrence, replica, position)
        keys.append(last[slice_, source])
    return keys
