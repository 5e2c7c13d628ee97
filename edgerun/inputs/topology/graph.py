"""A topology after clean-up: undirected, one link a pair, in an order that does not depend on the file's."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx

from edgerun.errors import choices
from edgerun.inputs.topology.formats import Attributes, RawGraph
from edgerun.model.schema import Fault, number

Position = tuple[float, float]
"""Latitude and longitude, in degrees."""


def attribute(attributes: Mapping[str, Any], *names: str) -> Any:
    """The first of these attributes that has a value, in any letter case."""
    for name in names:
        for key in (name, *(key for key in attributes if key.casefold() == name.casefold())):
            value = attributes.get(key)
            if value is not None and str(value).strip():
                return value.strip() if isinstance(value, str) else value
    return None


@dataclass(frozen=True)
class Site:
    id: str
    label: str | None
    position: Position | None
    passive: bool
    """A junction, or a node of another network."""
    attributes: Attributes


@dataclass(frozen=True)
class Bundle:
    """All that joins two nodes. Each strand is one physical link, as one arc or as two opposite ones."""

    ends: tuple[str, str]
    strands: list[list[Attributes]]


@dataclass(frozen=True)
class Topology:
    name: str
    origin: str
    sites: dict[str, Site]
    bundles: list[Bundle]
    cleaned: list[str]
    """What was changed or is worth knowing, a sentence each."""

    @cached_property
    def graph(self) -> "nx.Graph[str]":
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(self.sites)
        graph.add_edges_from(bundle.ends for bundle in self.bundles)
        return graph

    @cached_property
    def parts(self) -> list[list[str]]:
        """The connected parts, the largest first."""
        parts = [sorted(part, key=natural) for part in nx.connected_components(self.graph)]
        return sorted(parts, key=lambda part: (-len(part), natural(part[0])))

    @cached_property
    def _by_label(self) -> dict[str, list[str]]:
        ids = defaultdict(list)
        for site in self.sites.values():
            if site.label:
                ids[_folded(site.label)].append(site.id)
        return ids

    def find(self, name: str, *where: str | int) -> str:
        """The id of the node with this id or, failing that, this label."""
        if name in self.sites:
            return name
        ids = self._by_label.get(_folded(name), [])
        if len(ids) > 1:
            raise Fault(f"the label '{name}' is on several nodes; use one of their ids: {', '.join(ids)}", *where)
        if not ids:
            names = dict.fromkeys([*(site.label for site in self.sites.values() if site.label), *self.sites])
            raise Fault(f"no node of {self.name} has the id or label '{name}'. {choices(name, names)}", *where)
        return ids[0]


def _folded(label: str) -> str:
    """The same for a label in any letter case, and however its accents and spaces are stored."""
    return unicodedata.normalize("NFKC", label).strip().casefold()


def natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts n2 before n10."""
    return [(len(part) if part.isdigit() else 0, part) for part in re.split(r"(\d+)", name)], name


def clean_up(raw: RawGraph, name: str, origin: str) -> Topology:
    cleaned: list[str] = []
    positions = _positions(raw, cleaned)
    sites = {}
    for node, data in sorted(raw.nodes, key=lambda pair: natural(pair[0])):
        label = attribute(data, "label", "name")
        passive = _flag(data, "hyperedge") is True or _flag(data, "Internal") is False
        sites[node] = Site(node, None if label is None else str(label), positions.get(node), passive, data)

    rank = {node: index for index, node in enumerate(sites)}
    arcs: dict[tuple[str, str], tuple[list[Attributes], list[Attributes]]] = defaultdict(lambda: ([], []))
    for a, b, data in raw.links:
        if a != b:
            arcs[(a, b) if rank[a] < rank[b] else (b, a)][raw.directed and rank[a] > rank[b]].append(data)
    bundles = []
    for ends in sorted(arcs, key=lambda ends: (rank[ends[0]], rank[ends[1]])):
        there, back = (sorted(side, key=_content) for side in arcs[ends])
        bundles.append(Bundle(ends, [there[i : i + 1] + back[i : i + 1] for i in range(max(len(there), len(back)))]))

    topology = Topology(name, origin, sites, bundles, cleaned)
    if raw.directed:
        cleaned.append("The file is directed; links are read as undirected, and two opposite arcs as one link.")
    if parallel := sum(len(bundle.strands) > 1 for bundle in bundles):
        cleaned.append(
            f"Parallel links between {parallel} pair(s) of nodes are merged: bandwidths summed, longest delay."
        )
    if loops := sum(a == b for a, b, _ in raw.links):
        cleaned.append(f"{loops} link(s) from a node to itself are dropped.")
    if len(topology.parts) > 1:
        size = len(topology.parts[0])
        cleaned.append(f"Not connected: {len(topology.parts)} parts. Roles are drawn in the largest, of {size} nodes.")
    return topology


def _content(data: Attributes) -> str:
    return repr(sorted((key, str(value)) for key, value in data.items() if key not in ("id", "key")))


def _flag(data: Attributes, name: str) -> bool | None:
    value = str(attribute(data, name)).lower()
    return True if value in ("1", "1.0", "true", "yes") else False if value in ("0", "0.0", "false", "no") else None


def _positions(raw: RawGraph, cleaned: list[str]) -> dict[str, Position]:
    positions, unreadable = {}, 0
    for node, data in raw.nodes:
        pair = attribute(data, "latitude", "lat"), attribute(data, "longitude", "lon", "lng", "long")
        if pair == (None, None) and isinstance(data.get("pos"), list) and len(data["pos"]) == 2:
            pair = data["pos"][1], data["pos"][0]
        try:
            if pair != (None, None):
                positions[node] = number(pair[0]), number(pair[1])
        except Fault:
            unreadable += 1
    off_earth = [node for node, (lat, lon) in positions.items() if abs(lat) > 90 or not -180 <= lon <= 360]
    on_grid = len(positions) >= 10 and all("pos" in data for _, data in raw.nodes)
    on_grid = on_grid and all(degrees.is_integer() for position in positions.values() for degrees in position)
    # One bad place among many is a typo. More are pixels, and then so are those that happen to be in range.
    if on_grid or len(off_earth) > max(1, len(positions) / 10) or (off_earth and len(positions) < 4):
        cleaned.append("The positions are not latitudes and longitudes, and are ignored.")
        return {}
    if unreadable or off_earth:
        cleaned.append(f"{unreadable + len(off_earth)} node(s) have coordinates that are no place on Earth; ignored.")
    return {node: position for node, position in positions.items() if node not in off_earth}
