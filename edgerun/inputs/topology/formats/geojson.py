"""GeoJSON: points are nodes, and lines are links between the places where they end."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from edgerun.inputs.topology.geography import EARTH_RADIUS_KM, great_circle_km
from edgerun.inputs.topology.positions import Position
from edgerun.inputs.topology.raw import Attributes, RawGraph, RawLink, RawNode, Text, attribute
from edgerun.inputs.topology.values import lookalike
from edgerun.model.schema import Fault, number, text

_SNAP_KM = 1.0
"""A line that ends this near to a point ends at it."""
_DIGITS = 5
"""Places that agree to these decimals, about a metre, are one."""

Feature = tuple[int, str, Any, Attributes]
"""Its index, its geometry's type and coordinates, and its properties."""


def recognises(file: Text) -> bool:
    return bool(file.document and file.document.data.get("type") in ("FeatureCollection", "Feature"))


def read(file: Text) -> RawGraph:
    assert file.document
    with file.document.blame():
        features = list(_features(file.document.data))
        points = _points([feature for feature in features if feature[1] == "Point"])
        lines = [(at, route, data) for at, kind, given, data in features for route in _routes(at, kind, given)]
        graph = _Builder(points, [route for _, route, _ in lines])
        links = [link for at, route, data in lines for link in graph.links(at, route, data)]
        others = sum(kind not in ("Point", "LineString", "MultiLineString") for _, kind, _, _ in features)
        notes = [f"{others} feature(s) are no point or line, and are ignored."] * bool(others) + graph.notes()
        raw = RawGraph(graph.nodes, links, units={"route_km": "km along the line, at 5 µs each"}, notes=notes)
        return raw.checked(lambda _, at, message: Fault(message, "features", at))


def _features(data: dict[str, Any]) -> Iterator[Feature]:
    features = [data] if data["type"] == "Feature" else data.get("features")
    if not isinstance(features, list):
        raise Fault("must be a list", "features")
    for at, feature in enumerate(features):
        parts = [feature.get(key) or {} for key in ("geometry", "properties")] if isinstance(feature, dict) else [None]
        if not all(isinstance(part, dict) for part in parts):
            raise Fault("must be a feature, with a geometry and properties", "features", at)
        geometry, properties = (dict(part or {}) for part in parts)
        own = {"id": feature["id"]} if "id" in feature else {}
        yield at, str(geometry.get("type")), geometry.get("coordinates"), own | properties


def _position(at: int, given: object) -> Position:
    try:
        lon, lat = map(number, given[:2]) if isinstance(given, list) and len(given) > 1 else (math.inf, math.inf)
    except Fault as fault:
        raise Fault(str(fault), "features", at, "geometry") from fault
    if abs(lat) > 90 or abs(lon) > 360:
        raise Fault(
            "a place must be [longitude, latitude] in degrees; export it as EPSG:4326", "features", at, "geometry"
        )
    return lat, lon


def _points(features: Sequence[Feature]) -> list[RawNode]:
    """They go by `id` if each has its own, or else by `name`, or else by their order."""
    for key in ("id", "name", None):
        given = [attribute(data, key) if key else f"p{i + 1}" for i, (_, _, _, data) in enumerate(features)]
        if all(isinstance(name, str) for name in given) and len(set(given)) == len(given):
            break
    return [
        RawNode(text(name), data | dict(zip(("latitude", "longitude"), _position(at, place), strict=True)), at)
        for name, (at, _, place, data) in zip(given, features, strict=True)
    ]


def _routes(at: int, kind: str, given: Any) -> list[list[Position]]:
    """Parts that follow each other are one route."""
    parts = {"LineString": [given], "MultiLineString": given}.get(kind, [])
    if not isinstance(parts, list) or not all(isinstance(part, list) and len(part) > 1 for part in parts):
        raise Fault("a line needs two places or more", "features", at, "geometry")
    routes: list[list[Position]] = []
    for route in ([_position(at, place) for place in part] for part in parts):
        if routes and _spot(routes[-1][-1]) == _spot(route[0]):
            routes[-1] += route[1:]
        else:
            routes.append(route)
    return routes


def _spot(position: Position) -> Position:
    return round(position[0], _DIGITS), round(position[1], _DIGITS)


def _on_sphere(positions: Sequence[Position]) -> Any:
    lat, lon = np.radians(positions).T
    return EARTH_RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


class _Builder:
    """A node for each point, and one for each other place where a line ends."""

    def __init__(self, points: Sequence[RawNode], routes: Sequence[Sequence[Position]]) -> None:
        places = [(node.attributes["latitude"], node.attributes["longitude"]) for node in points]
        self._points, self._ids = points, {node.id for node in points}
        self._at = {_spot(place): node.id for place, node in reversed(list(zip(places, points, strict=True)))}
        loose = {_spot(end): end for route in routes for end in (route[0], route[-1]) if _spot(end) not in self._at}
        self._snapped, self._made, self._used = 0, dict[str, RawNode](), set[str]()
        if points and loose:
            for spot, km, i in zip(
                list(loose), *KDTree(_on_sphere(places)).query(_on_sphere(list(loose.values()))), strict=True
            ):
                if km <= _SNAP_KM:
                    self._at[spot], self._snapped = points[i].id, self._snapped + 1
                    del loose[spot]
        names = (name for i in range(len(loose) + len(points)) if (name := f"n{i + 1}") not in self._ids)
        for (spot, (lat, lon)), name in zip(sorted(loose.items()), names, strict=False):
            self._at[spot] = name
            self._made[name] = RawNode(name, {"latitude": lat, "longitude": lon} | ({"hyperedge": 1} if points else {}))

    @property
    def nodes(self) -> list[RawNode]:
        return [*self._points, *(node for name, node in self._made.items() if name in self._used)]

    def notes(self) -> list[str]:
        made = len(self.nodes) - len(self._points) if self._points else 0
        snapped = f"{self._snapped} end(s) of lines are joined to a point within {_SNAP_KM:g} km."
        return [snapped] * bool(self._snapped) + [
            f"{made} end(s) of lines are at no point, and become junctions."
        ] * bool(made)

    def links(self, at: int, route: Sequence[Position], data: Attributes) -> Iterator[RawLink]:
        """A line is cut at each node that it passes, unless it names its ends or has a delay of its own."""
        named = [str(attribute(data, *keys)) for keys in (("source", "from"), ("target", "to"))]
        has_ends = self._ids.issuperset(named)
        inner = () if has_ends or lookalike("delay", data) else range(1, len(route) - 1)
        cuts = [0, *(i for i in inner if _spot(route[i]) in self._at), len(route) - 1]
        for start, end in pairwise(cuts):
            a, b = named if has_ends else (self._at[_spot(route[start])], self._at[_spot(route[end])])
            self._used |= {a, b}
            km = math.fsum(great_circle_km(*pair) for pair in pairwise(route[start : end + 1]))
            yield RawLink(a, b, data | {"route_km": km}, False, at)
