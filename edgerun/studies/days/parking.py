"""Where a flow can run for a while, so that it is out of another's way."""

import math
from collections.abc import Collection, Iterator, Mapping

from edgerun.model.changeover.route import Route
from edgerun.model.changeover.state import Key, Limit, State
from edgerun.model.records.ids import (
    FlowKey,
    LinkId,
    NodeId,
)
from edgerun.model.sizing.splits import Cpus


def parking_places(
    state: State, key: Key, avoid: Collection[Limit], reserved: Mapping[Limit, float] | None = None
) -> Iterator[Route]:
    """Yield ways to run a flow that fit, and that take none of the limits to `avoid` and leave room for `reserved`.

    Each has the quickest path with room to its server, and the least CPU. The flow's own server comes first, since a
    new path is no move; then the servers that need the least to wake. A flow of several legs is not parked.
    """
    assert isinstance(key, FlowKey)
    traffic, network = state.traffic, state.traffic.network
    instance, now, awake = network.instance, state.layout.get(key), network.awake(state.layout)
    slice_, flow = network.flow(key)
    if slice_.chain or flow.destination:
        return
    paths, ways = _quickest_paths(state, key, avoid), list[Route]()
    for host in (host for host in instance.hosts_of(flow) if host in paths):
        for number in range(instance.node[host].server_count):
            way = Route.to(*network.stop(paths[host], number), now.cpus[0] if now else math.inf)
            way = traffic.lean(key, way) if key in traffic.needs else way
            ways += [way] if math.inf not in way.cpus else []

    def effort(route: Route) -> tuple[int, int, Cpus]:
        moves = now.way.moves_to(route.way) if now else 1
        return moves, sum(part not in awake for part in network.parts(route)), route.cpus

    for way in sorted(ways, key=effort):
        uses, held = traffic.uses(key, way), state.uses(key)
        if any(limit in uses for limit in avoid) or state.lacks(key, way) or network.forbids(key, way):
            continue
        more = (
            (limit, amount - held.get(limit, 0.0)) for limit, amount in uses.items() if reserved and limit in reserved
        )
        if all(amount <= 0 or amount + (reserved or {})[limit] <= state.room(limit) for limit, amount in more):
            yield way


def _quickest_paths(state: State, key: FlowKey, avoid: Collection[Limit]) -> dict[str, tuple[str, ...]]:
    """Find the quickest path to each node, over the links that have room and the nodes that the flow may touch."""
    # Here, since it is slow to load and most days park nothing.
    import networkx as nx

    instance, held = state.traffic.network.instance, state.uses(key)
    slice_, flow = state.traffic.network.flow(key)
    bandwidth = state.traffic.needs[key].bandwidth if key in state.traffic.needs else 0.0

    def has_room(limit: Limit, amount: float) -> bool:
        return limit not in avoid and amount - held.get(limit, 0.0) <= state.room(limit)

    def is_open(name: str) -> bool:
        is_free = slice_.apart != "path" or name == flow.source or has_room(Limit(NodeId(name), flow=key[:3]), 1.0)
        return is_free and instance.node[name].force != "off" and name in (slice_.within or (name,))

    graph: nx.Graph[str] = nx.Graph()
    graph.add_node(flow.source)
    for link in instance.links:
        if link.force != "off" and all(map(is_open, link.ends)) and has_room(Limit(LinkId(*link.ends)), bandwidth):
            graph.add_edge(*link.ends, weight=link.delay)
    return {name: tuple(path) for name, path in nx.single_source_dijkstra_path(graph, flow.source).items()}
