"""Distances on the globe, and places for nodes that have none."""

import math
from collections.abc import Mapping

import numpy as np

from edgerun.graphs import Neighbours, rings
from edgerun.inputs.topologies.graph import Topology
from edgerun.inputs.topologies.positions import Position

EARTH_RADIUS_KM = 6371.0
LIGHT_KM_PER_MS = 299.792458
_NEAR_KM = 20.0
"""Coordinates may be off by this much."""

Delays = Mapping[tuple[str, str], float]


def great_circle_km(a: Position, b: Position) -> float:
    (lat_a, lon_a), (lat_b, lon_b) = map(math.radians, a), map(math.radians, b)
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2 + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))


def quicker_than_light(delays: Delays, positions: Mapping[str, Position]) -> str | None:
    """Name the links whose delays, in ms, are too short for the distance between their ends."""
    lengths = {(a, b): great_circle_km(positions[a], positions[b]) for a, b in delays if {a, b} <= positions.keys()}
    too_quick = [ends for ends, km in lengths.items() if delays[ends] * LIGHT_KM_PER_MS < 0.99 * km - _NEAR_KM]
    if not too_quick:
        return None
    a, b = worst = max(too_quick, key=lengths.__getitem__)
    example = f"'{a}' - '{b}' has {delays[worst]:g} ms for {lengths[worst]:.0f} km"
    return f"{len(too_quick)} link(s) are quicker than light: {example}. Mend their unit, or the nodes' places"


def fill_positions(graph: Neighbours, known: dict[str, Position]) -> dict[str, Position]:
    """Put each other node at the centre of its placed neighbours, ring by ring. Some may stay unplaced."""
    placed = dict(known)
    for ring in list(rings(graph, known))[1:]:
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
