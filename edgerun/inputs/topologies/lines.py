"""Lines on a map as links: which nodes they end at, and at which they are cut."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import scipy

from edgerun.inputs.topologies.geography import EARTH_RADIUS_KM, great_circle_km
from edgerun.inputs.topologies.positions import Position
from edgerun.inputs.topologies.raw import Attributes, RawLink, RawNode, attribute
from edgerun.inputs.topologies.values import lookalike

_SNAP_KM, _PASSING_KM = 1.0, 0.1
"""A line ends at a point within the first distance, and is cut at a node that it passes within the second."""
_DIGITS = 5

Route = list[Position]


def spot_of(position: Position) -> Position:
    """RFC 7946 has lines cut at the antimeridian, so 180° east and 180° west are one place."""
    lat, lon = (round(degrees, _DIGITS) for degrees in position)
    return lat, 180.0 if lon == -180 else lon


def length_km(route: Sequence[Position]) -> float:
    return math.fsum(great_circle_km(*pair) for pair in pairwise(route))


def _on_sphere(positions: Sequence[Position]) -> Any:
    lat, lon = np.radians(positions).T
    return EARTH_RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


class LineGraph:
    """A node for each point, and one for each other place where a line ends."""

    def __init__(self, points: Sequence[RawNode], routes: Sequence[Sequence[Position]]) -> None:
        places = list(map(_place, points))
        self._points, self._ids = points, {node.id for node in points}
        self._at = {spot_of(place): node.id for place, node in reversed(list(zip(places, points, strict=True)))}
        loose = {spot_of(end): end for route in routes for end in (route[0], route[-1]) if spot_of(end) not in self._at}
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

    def links(self, lines: Sequence[tuple[int, Sequence[Route], Attributes]]) -> list[RawLink]:
        """A feature that names its ends is one link. Any other is cut at each node, unless it has its own delay."""
        links, free = [], list[tuple[int, Route, Attributes]]()
        for at, routes, data in lines:
            a, b = (str(attribute(data, *keys)) for keys in (("source", "from"), ("target", "to")))
            if routes and self._ids.issuperset((a, b)):
                links.append(RawLink(a, b, data | {"route_km": math.fsum(map(length_km, routes))}, False, at))
            else:
                free += [(at, route, data) for route in routes]
        linked = {end for link in links for end in (link.a, link.b)}
        linked |= {self._at[spot_of(route[end])] for _, route, _ in free for end in (0, -1)}
        cuttable = {i: route for i, (_, route, data) in enumerate(free) if not lookalike("delay", data)}
        passed = self._passed(cuttable, linked)
        for i, (at, route, data) in enumerate(free):
            ends = {along: self._at[spot_of(route[along])] for along in (0, len(route) - 1)}
            reached = np.cumsum([0.0, *(great_circle_km(*pair) for pair in pairwise(route))])
            for (start, a), (end, b) in pairwise(sorted([*ends.items(), *passed[i]], key=itemgetter(0))):
                self._used |= {a, b}
                if start % 1 or end % 1:
                    km = float(np.diff(np.interp([start, end], np.arange(len(route)), reached))[0])
                else:
                    km = length_km(route[int(start) : int(end) + 1])
                links.append(RawLink(a, b, data | {"route_km": km}, False, at))
        return links

    def _passed(self, routes: Mapping[int, Route], linked: set[str]) -> dict[int, list[tuple[float, str]]]:
        """List the nodes at which each route is cut, each with how many of the route's places lie before it.

        A point that would have no link at all joins the nearest line that it would end.
        """
        places = {node.id: _place(node) for node in (*self._points, *self._made.values())}
        names = [name for name, place in places.items() if self._at[spot_of(place)] == name]
        passed, nearest = defaultdict(list), dict[str, tuple[float, int, float]]()
        tree = scipy.spatial.KDTree(_on_sphere([places[name] for name in names])) if routes else None
        for i, route in routes.items():
            passed[i] = [
                (float(j), self._at[spot]) for j in range(1, len(route) - 1) if (spot := spot_of(route[j])) in self._at
            ]
            on_it = {self._at[spot_of(route[0])], self._at[spot_of(route[-1])], *(name for _, name in passed[i])}
            for km, along, name in _approaches(route, tree, names, places):
                if name not in on_it and 0 < along < len(route) - 1:
                    on_it.add(name)
                    passed[i] += [(along, name)] if km <= _PASSING_KM else []
                    nearest[name] = min(nearest.get(name, (math.inf, 0, 0.0)), (km, i, along))
        linked = linked | {name for stops in passed.values() for _, name in stops}
        for name, (_, i, along) in nearest.items():
            passed[i] += [] if name in linked else [(along, name)]
        return passed


def _place(node: RawNode) -> Position:
    return node.attributes["latitude"], node.attributes["longitude"]


def _approaches(
    route: Route, tree: Any, names: Sequence[str], places: Mapping[str, Position]
) -> list[tuple[float, float, str]]:
    """List how near, in km, and where each segment of a route comes to the nodes beside it. The nearest come first."""
    on_sphere, found = _on_sphere(route), []
    reach = np.linalg.norm(np.diff(on_sphere, axis=0), axis=1) + _SNAP_KM
    for j, near in enumerate(tree.query_ball_point(on_sphere[:-1], reach)):
        for name in (names[k] for k in near):
            # GeoJSON's segments are straight in longitude and latitude. They are seen from the node, on a flat map.
            lat, lon = places[name]
            a, b = (
                complex(math.remainder(x - lon, 360) * math.cos(math.radians(lat)), y - lat)
                for y, x in route[j : j + 2]
            )
            part = min(1.0, max(0.0, (a / (a - b)).real)) if a != b else 0.0
            if (km := math.radians(abs(a + part * (b - a))) * EARTH_RADIUS_KM) <= _SNAP_KM:
                found.append((km, j + part, name))
    return sorted(found)
