"""GeoJSON: points are nodes, and lines are links between the places where they end."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from edgerun.errors import choices
from edgerun.inputs.tables import heading
from edgerun.inputs.topologies.lines import LineGraph, Route, length_km, spot_of
from edgerun.inputs.topologies.positions import Position
from edgerun.inputs.topologies.raw import Attributes, RawGraph, RawNode, Text, attribute
from edgerun.model.records.schema import Fault, number, text

_OUT_OF_SERVICE = (
    "proposed", "planned", "underconstruction", "decommissioned", "inactive", "abandoned", "retired", "outofservice",
)  # fmt: skip

Feature = tuple[int, str, Any, Attributes]


def recognises(file: Text) -> bool:
    return bool(file.document and file.document.data.get("type") in ("FeatureCollection", "Feature"))


def read(file: Text) -> RawGraph:
    assert file.document
    with file.document.blame():
        features, spans = _with_open_fibre_ends(list(_features(file.document.data)))
        points = _points([feature for feature in features if feature[1] == "Point"])
        lines = [(at, _routes(at, kind, given), data) for at, kind, given, data in features if kind != "Point"]
        unused = {at for at, routes, data in lines if routes and not _is_in_service(at, data, at in spans)}
        lines = [line for line in lines if line[0] not in unused]
        for at, routes, data in lines:
            if at in spans and routes:
                # The standard gives `fibreLength` in km.
                data["fibre_length_km"] = attribute(data, "fibreLength") or math.fsum(map(length_km, routes))
        graph = LineGraph(points, [route for at, routes, _ in lines for route in routes if not spans.get(at)])
        links = graph.links(lines)
        others = sum(kind not in ("Point", "LineString", "MultiLineString") for _, kind, _, _ in features)
        notes = ([f"{others} feature(s) are no point or line, and are ignored."] if others else []) + graph.notes()
        notes += [f"{len(unused)} line(s) are not in service by their `status`, and are left out."] if unused else []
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
        identity = {"id": feature["id"]} if "id" in feature else {}
        kind, coordinates = str(geometry.get("type")), geometry.get("coordinates")
        if kind == "MultiPoint" and isinstance(coordinates, list) and len(coordinates) == 1:
            kind, coordinates = "Point", coordinates[0]
        # RFC 7946 lets a geometry with no coordinates be read as a null one.
        yield at, "None" if coordinates == [] else kind, coordinates, identity | properties


def _is_in_service(at: int, data: Attributes, is_span: bool) -> bool:
    status = heading(str(attribute(data, "status") or "operational"))
    if is_span and status != "operational" and status not in _OUT_OF_SERVICE:
        raise Fault(f"is not known. {choices(status, ['operational', *_OUT_OF_SERVICE[:5]])}", "features", at, "status")
    return status not in _OUT_OF_SERVICE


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
        ending_at[spot_of(route[0])].append(index)
        ending_at[spot_of(route[-1])].append(index)
    joined, left = [], dict(enumerate(routes))
    for index in range(len(routes)):
        if route := left.pop(index, []):
            # Onwards from its end, and then from its start. Where three parts meet, only one that follows is joined.
            for _ in range(2):
                while others := [i for i in ending_at[spot_of(route[-1])][:3] if i in left]:
                    end, following = spot_of(route[-1]), left[others[0]]
                    if len(ending_at[end]) > 2 and not (others[0] == index + 1 and spot_of(following[0]) == end):
                        break
                    del left[index := others[0]]
                    route += following[1:] if spot_of(following[0]) == end else following[-2::-1]
                route.reverse()
            joined.append(route)
    return joined
