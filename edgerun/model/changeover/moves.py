"""Which flow of one plan is which in another, which of them move, and what else changes."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from edgerun.model.instance import Instance
from edgerun.model.records.ids import (
    FlowKey,
    ServerId,
    flow_keys,
)
from edgerun.model.records.plan import Placement, Plan, PoolUse
from edgerun.model.records.question import KeptFlow
from edgerun.model.records.tolerances import FEASIBILITY

Earlier = TypeVar("Earlier", bound=Placement | KeptFlow)


def by_key(flows: Sequence[Earlier]) -> dict[FlowKey, Earlier]:
    """Their order counts only among the flows of one slice and source that do not state their `occurrence`."""
    pairs = zip(flows, _positions(flows), strict=True)
    rows = [(flow.slice, flow.source, flow.occurrence, flow.replica or 0, position) for flow, position in pairs]
    alike = {row[:2] for row, count in Counter(rows).items() if count > 1}
    keys = flow_keys((a, b, rank if (a, b) in alike else rank or 0, replica, at) for a, b, rank, replica, at in rows)
    return dict(zip(keys, flows, strict=True))


def _positions(flows: Sequence[Earlier]) -> Iterator[int]:
    """Another tool may not number a chain's stages. A row of them then ends where the next could begin it again."""
    position = 0
    for i, flow in enumerate(flows):
        if flow.position is not None or not (i and flow.stage):
            position = flow.position or 0
        else:
            before, first = flows[i - 1], flows[i - 1 - position]
            is_same = (before.slice, before.source, before.replica) == (flow.slice, flow.source, flow.replica)
            begins = (flow.stage, flow.path[:1]) == (first.stage, first.path[:1])
            goes_on = is_same and before.path[-1:] == flow.path[:1] and not (begins or before.onward)
            position = position + 1 if goes_on else 0
        yield position


def by_flow(flows: Sequence[Earlier]) -> list[list[Earlier]]:
    """Put the stages of each flow or replica together."""
    found: list[list[Earlier]] = []
    for flow, position in zip(flows, _positions(flows), strict=True):
        found += [] if position and found else [[]]
        found[-1].append(flow)
    return found


def with_sources(flows: Sequence[Placement]) -> list[Placement]:
    """Give each placement that has a path its flow's source, which is where the first of its row starts."""
    placed = [flow for flow in flows if flow.path]
    pairs = enumerate(zip(placed, _positions(placed), strict=True))
    sources = ((flow, (at and flow.source) or placed[max(0, i - at)].path[0]) for i, (flow, at) in pairs)
    return [flow.model_copy(update={"source": source}) for flow, source in sources]


def earlier_flows(instance: Instance, earlier: Sequence[Earlier]) -> list[Earlier | None]:
    """Find each entry of an instance in an earlier plan."""
    return list(map(by_key(earlier).get, instance.entry_keys))


def ended_flows(instance: Instance, earlier: Sequence[Earlier]) -> list[Earlier]:
    """List the flows of an earlier plan that the instance no longer has."""
    present = set(instance.flow_keys)
    return [flow for key, flow in by_key(earlier).items() if key not in present and not key.position]


def homes(instance: Instance, earlier: Sequence[KeptFlow], rejected: Collection[str] = ()) -> list[ServerId | None]:
    """Return where each entry that is served was before. A new one has no home."""
    pairs = zip(instance.entries, earlier_flows(instance, earlier), strict=True)
    return [old.place if old else None for entry, old in pairs if entry.slice.id not in rejected]


def all_homes(instance: Instance, *plans: Sequence[KeptFlow]) -> list[tuple[ServerId, ...]]:
    """List, for each entry, the servers on which these plans have it."""
    return [tuple(filter(None, places)) for places in zip(*(homes(instance, plan) for plan in plans), strict=True)]


def count_moves(
    instance: Instance, earlier: Sequence[KeptFlow], flows: Sequence[Placement], rejected: Collection[str] = ()
) -> int:
    pairs = zip(homes(instance, earlier, rejected), flows, strict=True)
    return sum(home not in (None, flow.place) for home, flow in pairs)


def moves_between(before: Sequence[Placement], after: Sequence[Placement]) -> int:
    """Count the moves between two lists of flows that name their slices and sources."""
    old = by_key(before)
    return sum(old[key].place != flow.place for key, flow in by_key(after).items() if key in old)


Change = tuple[Placement, Placement]


@dataclass(frozen=True)
class Parts:
    """Nodes, the servers of sites with their numbers, and links that draw power."""

    nodes: tuple[str, ...]
    servers: tuple[ServerId, ...]
    links: tuple[tuple[str, str], ...]

    @property
    def names(self) -> list[str]:
        return [*self.nodes, *map(str, self.servers), *(f"link {a} - {b}" for a, b in self.links)]


@dataclass(frozen=True)
class Difference:
    """What changes from one plan to another. A change is a pair of placements, before and after.

    moved, rerouted, resized: The changes of server, and on the same server those of path and of CPU.
    new, ended: The placements that only the second plan has, and only the first.
    wake, sleep: The `nodes`, `servers` and `links` that only the second has on, and only the first.
    pools: Each pool that starts, ends or changes its CPU, before and after. Its members do not count as resized.
    """

    moved: tuple[Change, ...]
    rerouted: tuple[Change, ...]
    resized: tuple[Change, ...]
    new: tuple[Placement, ...]
    ended: tuple[Placement, ...]
    wake: Parts
    sleep: Parts
    pools: tuple[tuple[PoolUse | None, PoolUse | None], ...] = ()


def difference(before: Plan, after: Plan) -> Difference:
    # If either plan lacks the slices' names, flows are told apart by source and occurrence alone.
    named = all(flow.slice for plan in (before, after) for flow in plan.flows)
    unnamed: dict[str, object] = {} if named else {"slice": None, "occurrence": None}
    old, new = ([flow.model_copy(update=unnamed) for flow in with_sources(plan.flows)] for plan in (before, after))
    old_by_key, new_by_key = by_key(old), by_key(new)
    pairs = [(old_by_key[key], flow) for key, flow in new_by_key.items() if key in old_by_key]
    stay = [(a, b) for a, b in pairs if a.place == b.place]
    sites = {use.id for plan in (before, after) for use in plan.nodes if use.servers}
    sites = sites or {flow.site for flow in old + new if flow.server is not None}
    was, now = _on(before, old, sites), _on(after, new, sites)
    old_pools, new_pools = ({(pool.name, pool.place): pool for pool in plan.pools} for plan in (before, after))
    pools = ((old_pools.get(key), new_pools.get(key)) for key in old_pools | new_pools)
    members = {id(new[i]) for pool in after.pools for i in pool.members if i < len(new)}
    return Difference(
        moved=tuple((a, b) for a, b in pairs if a.place != b.place),
        rerouted=tuple((a, b) for a, b in stay if (a.path, a.onward) != (b.path, b.onward)),
        resized=tuple(
            (a, b)
            for a, b in stay
            if a.cpu and b.cpu and id(b) not in members and not math.isclose(a.cpu, b.cpu, rel_tol=FEASIBILITY)
        ),
        new=tuple(flow for key, flow in new_by_key.items() if key not in old_by_key),
        ended=tuple(flow for key, flow in old_by_key.items() if key not in new_by_key),
        wake=_without(now, was),
        sleep=_without(was, now),
        pools=tuple((a, b) for a, b in pools if not (a and b and math.isclose(a.cpu, b.cpu, rel_tol=FEASIBILITY))),
    )


def _on(plan: Plan, flows: list[Placement], sites: set[str]) -> Parts:
    nodes = [use.id for use in plan.nodes if use.on] or [
        name for flow in flows for name in (*flow.path, *(flow.onward or ()))
    ]
    stated = {ServerId(use.id, number) for use in plan.nodes for number, server in enumerate(use.servers) if server.on}
    servers = sorted(stated | {flow.place for flow in flows if flow.site in sites})
    links = [(min(use.ends), max(use.ends)) for use in plan.links if use.power_w]
    return Parts(tuple(dict.fromkeys(nodes)), tuple(servers), tuple(links))


def _without(parts: Parts, others: Parts) -> Parts:
    nodes, servers, links = set(others.nodes), set(others.servers), set(others.links)
    return Parts(
        tuple(node for node in parts.nodes if node not in nodes),
        tuple(server for server in parts.servers if server not in servers),
        tuple(link for link in parts.links if link not in links),
    )
