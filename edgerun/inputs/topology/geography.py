"""Distances on the globe, and places for nodes that have none."""

import math

import networkx as nx
import numpy as np

from edgerun.inputs.topology.graph import Topology
from edgerun.inputs.topology.positions import Position

EARTH_RADIUS_KM = 6371.0


def great_circle_km(a: Position, b: Position) -> float:
    (lat_a, lon_a), (lat_b, lon_b) = map(math.radians, a), map(math.radians, b)
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2 + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))


def fill_positions(graph: "nx.Graph[str]", known: dict[str, Position]) -> dict[str, Position]:
    """Put each other node at the centre of its placed neighbours, ring by ring. Some may stay unplaced."""
    placed = dict(known)
    for ring in list(nx.bfs_layers(graph, list(known)))[1:]:
        placed |= {node: _centre([placed[other] for other in graph[node] if other in placed]) for node in ring}
    return placed


def known_positions(topology: Topology) -> dict[str, Position]:
    return {site.id: site.position for site in topology.sites.values() if site.position}


def _centre(positions: list[Position]) -> Position:
    if len(set(positions)) == 1:
        return positions[0]
    # As vectors, so that the centre of 179° E and 179° W is not Greenwich.
    lat, lon = np.radians(sorted(positions)).T
    x, y, z = (np.cos(lat) * np.cos(lon)).sum(), (np.cos(lat) * np.sin(lon)).sum(), np.sin(lat).sum()
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
