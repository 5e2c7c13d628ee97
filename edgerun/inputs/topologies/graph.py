"""A topology after clean-up: undirected, one link a pair, in an order that does not depend on the file's."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

from edgerun.errors import choices, first_few
from edgerun.graphs import components
from edgerun.inputs.topologies.positions import Position, positions_of
from edgerun.inputs.topologies.raw import Attributes, Format, RawGraph, attribute
from edgerun.inputs.topologies.values import Own, lookalike
from edgerun.model.records.schema import Fault


@dataclass(frozen=True)
class Site:
    id: str
    label: str | None
    position: Position | None
    passive: bool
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
    raw: RawGraph
    format: Format

    @cached_property
    def link_attributes(self) -> set[str]:
        return {key for bundle in self.bundles for strand in bundle.strands for arc in strand for key in arc}

    def own(self, key: str) -> Own | None:
        found = lookalike(key, self.link_attributes, self.raw.about)
        return found._replace(unit=self.raw.units.get(found.attribute, found.unit)) if found else None

    @property
    def is_placed(self) -> bool:
        return all(any(self.sites[node].position for node in part) for part in self.parts if len(part) > 1)

    @cached_property
    def clashes(self) -> list[str]:
        labelled = ((name, self._by_label.get(_folded(name))) for name in self.sites)
        return [name for name, ids in labelled if ids and name not in ids]

    def by_labels(self) -> "Topology":
        unfit = [
            node for node, site in self.sites.items() if len(self._by_label.get(_folded(site.label or ""), ())) != 1
        ]
        if unfit:
            raise Fault(
                f"every node needs a label of its own, and these have none: {first_few(unfit, 8)}", "node_names"
            )
        label = {node: site.label or "" for node, site in self.sites.items()}
        nodes = [node._replace(id=label[node.id]) for node in self.raw.nodes]
        links = [link._replace(a=label[link.a], b=label[link.b]) for link in self.raw.links]
        return clean_up(replace(self.raw, nodes=nodes, links=links), self.format, self.name, self.origin)

    @cached_property
    def graph(self) -> dict[str, list[str]]:
        """Each node's neighbours."""
        graph: dict[str, list[str]] = {node: [] for node in self.sites}
        for a, b in (bundle.ends for bundle in self.bundles):
            graph[a].append(b)
            graph[b].append(a)
        return graph

    @cached_property
    def parts(self) -> list[list[str]]:
        parts = [sorted(part, key=natural) for part in components(self.graph)]
        return sorted(parts, key=lambda part: (-len(part), natural(part[0])))

    @cached_property
    def _by_label(self) -> dict[str, list[str]]:
        ids = defaultdict(list)
        for site in self.sites.values():
            if site.label:
                ids[_folded(site.label)].append(site.id)
        return ids

    def find(self, name: str, *where: str | int) -> str:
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
    return unicodedata.normalize("NFKC", label).strip().casefold()


def natural(name: str) -> tuple[list[tuple[int, str]], str]:
    return [(len(part) if part.isdigit() else 0, part) for part in re.split(r"(\d+)", name)], name


def clean_up(raw: RawGraph, format_: Format, name: str, origin: str) -> Topology:
    cleaned = list(raw.notes)
    positions = positions_of(raw, cleaned)
    sites = {}
    for node, data, _ in sorted(raw.nodes, key=lambda pair: natural(pair[0])):
        label = attribute(data, "label", "name")
        passive = _flag(data, "hyperedge") is True or _flag(data, "Internal") is False
        sites[node] = Site(node, None if label is None else str(label), positions.get(node), passive, data)

    rank = {node: index for index, node in enumerate(sites)}
    arcs: dict[tuple[str, str], list[list[Attributes]]] = defaultdict(lambda: [[], [], []])
    for a, b, data, directed, _ in raw.links:
        if a != b:
            arcs[(a, b) if rank[a] < rank[b] else (b, a)][directed * (1 + (rank[a] > rank[b]))].append(data)
    bundles = []
    for ends in sorted(arcs, key=lambda ends: (rank[ends[0]], rank[ends[1]])):
        plain, there, back = (sorted(side, key=_content) for side in arcs[ends])
        paired = [there[i : i + 1] + back[i : i + 1] for i in range(max(len(there), len(back)))]
        bundles.append(Bundle(ends, [[data] for data in plain] + paired))

    topology = Topology(name, origin, sites, bundles, cleaned, raw, format_)
    if any(link.directed for link in raw.links):
        cleaned.append("The file has directions; links are read as undirected, and two opposite arcs as one link.")
    if parallel := sum(len(bundle.strands) > 1 for bundle in bundles):
        cleaned.append(
            f"Parallel links between {parallel} pair(s) of nodes are merged: bandwidths summed, longest delay."
        )
    if loops := sum(a == b for a, b, *_ in raw.links):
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
