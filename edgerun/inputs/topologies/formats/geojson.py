"""GeoJSON: points are nodes, and lines are links between the places where they end."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from edgerun.inputs.topologies.geography import EARTH_RADIUS_KM, great_circle_km
from edgerun.inputs.topologies.positions import Position
from edgerun.inputs.topologies.raw import Attributes, RawGraph, RawLink, RawNode, Text, attribute
from edgerun.inputs.topologies.values import lookalike
from edgerun.model.schema import Fault, number, text

_SNAP_KM = 1.0
_DIGITS = 5

Feature = tuple[int, str, Any, Attributes]
Route = list[Position]


def recognises(file: Text) -> bool:
    return bool(file.document and file.document.data.get("type") in ("FeatureCollection", "Feature"))


def read(file: Text) -> RawGraph:
    assert file.document
    with file.document.blame():
        features, spans = _with_open_fibre_ends(list(_features(file.document.data)))
        points = _points([feature for feature in features if feature[1] == "Point"])
        lines = [(at, _routes(at, kind, given), data) for at, kind, given, data in features if kind != "Point"]
        for at, routes, data in lines:
            if at in spans and routes:
                # The standard gives `fibreLength` in km.
                data["fibre_length_km"] = attribute(data, "fibreLength") or math.fsum(map(_length_km, routes))
        graph = _Builder(points, [route for at, routes, _ in lines for route in routes if not spans.get(at)])
        links = [link for line in lines for link in graph.links(*line)]
        others = sum(kind not in ("Point", "LineString", "MultiLineString") for _, kind, _, _ in features)
        notes = ([f"{others} feature(s) are no point or line, and are ignored."] if others else []) + graph.notes()
        statuses = (attribute(data, "status") for at, _, data in lines if at in spans)
        if unbuilt := sum(status not in (None, "operational") for status in statuses):
            notes.append(f"{unbuilt} span(s) are not operational by their `status`, and are read like the others.")
        about = {"capacity_unit": "Gbit/s"} if spans else {}
        raw = RawGraph(graph.nodes, links, about, {"route_km": "km along the line, at 5 µs each"}, notes)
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
        kind, coordinates = str(geometry.get("type")), geometry.get("coordinates")
        if kind == "MultiPoint" and isinstance(coordinates, list) and len(coordinates) == 1:
            kind, coordinates = "Point", coordinates[0]
        # RFC 7946 lets a geometry with no coordinates be read as a null one.
        yield at, "None" if coordinates == [] else kind, coordinates, own | properties


def _with_open_fibre_ends(features: list[Feature]) -> tuple[list[Feature], dict[int, bool]]:
    """Return the features with a point for each node that a span of the Open Fibre Data Standard has as `start` or
    `end`.

    It also returns the spans by their index, each with whether it names its ends.
    """
    known = {str(attribute(data, "id")) for _, kind, _, data in features if kind == "Point"}
    points, spans = list[Feature](), {}
    for at, kind, _, data in features:
        ends = [data.get(key) for key in ("start", "end")]
        has_nodes = all(isinstance(end, dict) and isinstance(end.get("id"), str) for end in ends)
        if not kind.endswith("LineString") or not (has_nodes or "fibreLength" in data):
            continue
        for end in ends if has_nodes else ():
            assert isinstance(end, dict)
            if end["id"] not in known and isinstance(location := end.get("location"), dict):
                known.add(end["id"])
                points.append((at, "Point", location.get("coordinates"), end))
        names = [str(end.get("id") if isinstance(end, dict) else end) for end in ends]
        spans[at] = known.issuperset(names)
        if spans[at]:
            data["source"], data["target"] = names
    return features + points, spans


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


def _routes(at: int, kind: str, given: Any) -> list[Route]:
    """Return a feature's lines.

    Parts that meet end to end are one route, in whatever order and direction they are listed.
    """
    parts = {"LineString": [given], "MultiLineString": given}.get(kind, [])
    if not isinstance(parts, list) or not all(isinstance(part, list) and len(part) != 1 for part in parts):
        raise Fault("a line needs two places or more", "features", at, "geometry")
    routes = [[_position(at, place) for place in part] for part in parts if part]
    ending_at = defaultdict(list)
    for index, route in enumerate(routes):
        ending_at[_spot(route[0])].append(index)
        ending_at[_spot(route[-1])].append(index)
    joined, left = [], dict(enumerate(routes))
    for index in range(len(routes)):
        if route := left.pop(index, []):
            # Onwards from its end, and then from its start. Where three parts meet, only one that follows is joined.
            for _ in range(2):
                while others := [i for i in ending_at[_spot(route[-1])][:3] if i in left]:
                    end, following = _spot(route[-1]), left[others[0]]
                    if len(ending_at[end]) > 2 and not (others[0] == index + 1 and _spot(following[0]) == end):
                        break
                    del left[index := others[0]]
                    route += following[1:] if _spot(following[0]) == end else following[-2::-1]
                route.reverse()
            joined.append(route)
    return joined


def _spot(position: Position) -> Position:
    """RFC 7946 has lines cut at the antimeridian, so 180° east and 180° west are one place."""
    lat, lon = (round(degrees, _DIGITS) for degrees in position)
    return lat, 180.0 if lon == -180 else lon


def _length_km(route: Sequence[Position]) -> float:
    return math.fsum(great_circle_km(*pair) for pair in pairwise(route))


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
                list(loose),
                *scipy.spatial.KDTree(_on_sphere(places)).query(_on_sphere(list(loose.values()))),
                strict=True,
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
        return ([snapped] if self._snapped else []) + (
            [f"{made} end(s) of lines are at no point, and become junctions."] if made else []
        )

    def links(self, at: int, routes: Sequence[Route], data: Attributes) -> Iterator[RawLink]:
        """A feature that names its ends is one link. Any other is cut at each node, unless it has its own delay."""
        a, b = (str(attribute(data, *keys)) for keys in (("source", "from"), ("target", "to")))
        if routes and self._ids.issuperset((a, b)):
            yield RawLink(a, b, data | {"route_km": math.fsum(map(_length_km, routes))}, False, at)
            return
        for route in routes:
            inner = () if lookalike("delay", data) else range(1, len(route) - 1)
            cuts = [0, *(i for i in inner if _spot(route[i]) in self._at), len(route) - 1]
            for start, end in pairwise(cuts):
                a, b = self._at[_spot(route[start])], self._at[_spot(route[end])]
                self._used |= {a, b}
                yield RawLink(a, b, data | {"route_km": _length_km(route[start : end + 1])}, False, at)
