"""What SNDlib's two formats share."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from edgerun.inputs.topology.raw import RawGraph, RawLink, RawNode

Demand = tuple[str, str, float]


class Span(NamedTuple):
    """A link, with the capacity that is installed, and that of each module that could be."""

    a: str
    b: str
    installed: float
    modules: Sequence[float]
    at: int


def network(nodes: Sequence[RawNode], spans: Sequence[Span], demands: Sequence[Demand], unit: str | None) -> RawGraph:
    pairs, demand = {(span.a, span.b) for span in spans}, demand_at_nodes(demands)
    directed = all((b, a) in pairs for a, b in pairs)
    capacities = (span.installed or max(span.modules, default=0.0) for span in spans)
    links = [
        RawLink(s.a, s.b, {"capacity": x} if x else {}, directed, s.at) for s, x in zip(spans, capacities, strict=True)
    ]
    modules = sum(not span.installed and any(span.modules) for span in spans)
    return RawGraph(
        [
            node._replace(attributes=node.attributes | {"demand": demand.get(node.id, 0.0)}) if demands else node
            for node in nodes
        ],
        links,
        units={"capacity": unit or "the file's own unit"},
        notes=[f"{modules} link(s) have no capacity installed, and take that of their largest module."] * bool(modules),
    )


def demand_at_nodes(demands: Sequence[Demand]) -> dict[str, float]:
    """All that starts at each. Where no pair has a demand each way, they count at both ends."""
    pairs, total = {(a, b) for a, b, _ in demands}, defaultdict[str, float](float)
    directed = any((b, a) in pairs for a, b in pairs)
    for a, b, amount in demands:
        total[a] += amount
        total[b] += amount * (not directed)
    return dict(total)
