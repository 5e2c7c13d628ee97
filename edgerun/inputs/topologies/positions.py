"""Which of a file's coordinates are places on Earth."""

import re
from collections.abc import Collection

from edgerun.inputs.topologies.raw import RawGraph, attribute
from edgerun.model.records.schema import Fault, number

Position = tuple[float, float]
_DEGREES = re.compile(r"epsg:+4326|longlat|crs:?84|^wgs ?84$", re.IGNORECASE)
_NEAR = 5.0
"""No town lies within so many degrees of latitude 0, longitude 0."""


def positions_of(raw: RawGraph, cleaned: list[str]) -> dict[str, Position]:
    positions, unreadable = {}, 0
    xy_are_degrees = _DEGREES.search(str(attribute(raw.about, "crs")))
    for node, data, _ in raw.nodes:
        pair = attribute(data, "latitude", "lat"), attribute(data, "longitude", "lon", "lng", "long")
        if pair == (None, None) and isinstance(data.get("pos"), list) and len(data["pos"]) == 2:
            pair = data["pos"][1], data["pos"][0]
        if pair == (None, None) and xy_are_degrees:
            pair = attribute(data, "y"), attribute(data, "x")
        try:
            if pair != (None, None):
                positions[node] = number(pair[0]), number(pair[1])
        except Fault:
            unreadable += 1
    off_earth = {node for node, (lat, lon) in positions.items() if abs(lat) > 90 or not -180 <= lon <= 360}
    on_grid = _on_grid(positions.values(), all("pos" in node.attributes for node in raw.nodes))
    # One bad place among many is a typo. More are pixels, and then so are those that happen to be in range.
    if on_grid or len(off_earth) > max(1, len(positions) / 10) or (off_earth and len(positions) < 4):
        cleaned.append("The positions are not latitudes and longitudes, and are ignored.")
        return {}
    if unreadable or off_earth:
        cleaned.append(f"{unreadable + len(off_earth)} node(s) have coordinates that are no place on Earth; ignored.")
    zeros = {node for node, position in positions.items() if position == (0, 0)}
    if not zeros or any(0 < max(map(abs, position)) < _NEAR for position in positions.values()):
        zeros.clear()
    else:
        cleaned.append(f"{len(zeros)} node(s) stand at latitude 0, longitude 0, which is taken for an unknown place.")
    return {node: position for node, position in positions.items() if node not in off_earth and node not in zeros}


def _on_grid(positions: Collection[Position], are_pos: bool) -> bool:
    """Say whether these integers are a grid: many nodes in `pos`, or rows and columns from 0 or 1."""
    if len(set(positions)) < 4 or not all(degrees.is_integer() for position in positions for degrees in position):
        return False
    axes = [set(axis) for axis in zip(*positions, strict=True)]
    counted = all(min(axis) in (0, 1) and max(axis) - min(axis) == len(axis) - 1 for axis in axes)
    return counted or (are_pos and len(positions) >= 10)
