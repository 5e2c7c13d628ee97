"""What changes from one plan to another. It needs only the plans."""

import math
from dataclasses import dataclass

from edgerun.model.moves import matched, place_of
from edgerun.model.plan import Placement, Plan
from edgerun.model.tolerances import FEASIBILITY

Change = tuple[Placement, Placement]
"""A flow before and after."""


@dataclass(frozen=True)
class Parts:
    nodes: tuple[str, ...]
    servers: tuple[tuple[str, int], ...]
    """Those of sites, each with its number."""
    links: tuple[tuple[str, str], ...]
    """Those that draw power."""


@dataclass(frozen=True)
class Difference:
    moved: tuple[Change, ...]
    """To another site or server."""
    rerouted: tuple[Change, ...]
    """On another path to the same server."""
    resized: tuple[Change, ...]
    """With another amount of CPU on the same server."""
    new: tuple[Placement, ...]
    ended: tuple[Placement, ...]
    wake: Parts
    sleep: Parts


def difference(before: Plan, after: Plan) -> Difference:
    # If either plan lacks the slices' names, flows are told apart by source and rank alone.
    named = all(flow.slice for plan in (before, after) for flow in plan.flows)
    old, new = (
        [f.model_copy(update={"source": f.path[0], "slice": f.slice if named else None}) for f in plan.flows if f.path]
        for plan in (before, after)
    )
    found, ended = matched(((flow.slice, flow.source) for flow in new), old)
    pairs = [(a, b) for a, b in zip(found, new, strict=True) if a]
    stay = [(a, b) for a, b in pairs if place_of(a) == place_of(b)]
    sites = {use.id for plan in (before, after) for use in plan.nodes if use.servers}
    sites = sites or {flow.path[-1] for flow in old + new if flow.server is not None}
    was, now = _on(before, old, sites), _on(after, new, sites)
    return Difference(
        moved=tuple((a, b) for a, b in pairs if place_of(a) != place_of(b)),
        rerouted=tuple((a, b) for a, b in stay if a.path != b.path),
        resized=tuple(
            (a, b) for a, b in stay if a.cpu and b.cpu and not math.isclose(a.cpu, b.cpu, rel_tol=FEASIBILITY)
        ),
        new=tuple(b for a, b in zip(found, new, strict=True) if not a),
        ended=tuple(ended),
        wake=_without(now, was),
        sleep=_without(was, now),
    )


def _on(plan: Plan, flows: list[Placement], sites: set[str]) -> Parts:
    nodes = [use.id for use in plan.nodes if use.on] or [name for flow in flows for name in flow.path]
    servers = sorted({place_of(flow) for flow in flows if flow.path[-1] in sites})
    links = [(min(use.ends), max(use.ends)) for use in plan.links if use.power_w]
    return Parts(tuple(dict.fromkeys(nodes)), tuple(servers), tuple(links))


def _without(parts: Parts, others: Parts) -> Parts:
    nodes, servers, links = set(others.nodes), set(others.servers), set(others.links)
    return Parts(
        tuple(node for node in parts.nodes if node not in nodes),
        tuple(server for server in parts.servers if server not in servers),
        tuple(link for link in parts.links if link not in links),
    )
