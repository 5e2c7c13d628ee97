"""Node-link JSON, as networkx of any version and d3 write it."""

import contextlib
from collections import defaultdict
from typing import Any

from edgerun.inputs.topologies.formats.sndlib import demand_at_nodes
from edgerun.inputs.topologies.raw import RawGraph, RawLink, RawNode, Text
from edgerun.model.records import limits
from edgerun.model.records.schema import Fault, non_negative, text


def recognises(file: Text) -> bool:
    return bool(file.document and "nodes" in file.document.data)


def read(file: Text) -> RawGraph:
    assert file.document
    with file.document.blame():
        return node_link(file.document.data)


def node_link(data: dict[str, Any]) -> RawGraph:
    key = "edges" if "edges" in data else "links"
    for name, most in (("nodes", limits.NODES), (key, limits.LINKS)):
        if not isinstance(data.get(name), list) or len(data[name]) > most:
            raise Fault(f"must be a list of at most {most:,} items", name)

    def name_at(part: str, index: int, field: str) -> str:
        item = data[part][index]
        try:
            return _name(item.get(field) if isinstance(item, dict) else None)
        except Fault as fault:
            raise Fault("missing; it must be a name or a number", part, index, field) from fault

    ends = [(name_at(key, i, "source"), name_at(key, i, "target")) for i in range(len(data[key]))]
    has_ids = not all(isinstance(node, dict) and "id" not in node for node in data["nodes"])
    ids = [name_at("nodes", i, "id") if has_ids else str(i) for i in range(len(data["nodes"]))]
    named, notes = {end for pair in ends for end in pair}, []
    if not has_ids and not named <= set(ids):
        ids = [name_at("nodes", i, "name" if "name" in node else "id") for i, node in enumerate(data["nodes"])]
    by_place = {str(i): name for i, name in enumerate(ids)}
    # networkx 1 named a link's nodes by their places in the list, and most of its versions wrote `graph` as a list.
    by_ids = named <= set(ids) and not isinstance(data.get("graph"), list)
    if named <= by_place.keys() and not by_ids and any(by_place[end] != end for end in named):
        ends = [(by_place[a], by_place[b]) for a, b in ends]
        notes.append("Links are taken to name nodes by their places in the list, as networkx 1 did, and not by id.")
    about = data["graph"] if isinstance(data.get("graph"), dict) else {}
    demand = _demand(about.get("demands"))
    nodes = [
        RawNode(name, demand[name] | node, i) for i, (name, node) in enumerate(zip(ids, data["nodes"], strict=True))
    ]
    links = [
        RawLink(*pair, link, data.get("directed") is True, i)
        for i, (pair, link) in enumerate(zip(ends, data[key], strict=True))
    ]
    return RawGraph(nodes, links, about, notes=notes).checked(
        lambda kind, at, message: Fault(message, "nodes" if kind == "node" else key, at)
    )


def _name(value: object) -> str:
    return f"({', '.join(map(_name, value))})" if isinstance(value, list) else text(value)


def _demand(matrix: object) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = defaultdict(dict)
    rows = matrix.items() if isinstance(matrix, dict) else ()
    demands = [(str(a), str(b), x) for a, row in rows if isinstance(row, dict) for b, x in row.items()]
    with contextlib.suppress(Fault):
        found |= {
            name: {"demand": x} for name, x in demand_at_nodes([(a, b, non_negative(x)) for a, b, x in demands]).items()
        }
    return found
