"""GraphML. networkx reads it once it is prepared: it would merge parallel links, and refuse mixed directions."""

import re
import warnings
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, tostring

import networkx as nx

from edgerun.errors import InputError
from edgerun.inputs.topologies.formats.safe_xml import element_error, parse_xml
from edgerun.inputs.topologies.raw import Attributes, RawGraph, RawLink, RawNode, Text

_SPACE = "{http://graphml.graphdrawing.org/xmlns}"
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


def recognises(text: Text) -> bool:
    return text.head.startswith("<") and (
        text.path.suffix.lower() == ".graphml" or bool(re.search(r"<(\w+:)?graphml", text.head))
    )


def read(text: Text) -> RawGraph:
    root = parse_xml(text)
    for element in root.iter():
        element.tag = element.tag if element.tag.startswith("{") else _SPACE + element.tag
    graphs = list(root.iter(f"{_SPACE}graph"))
    if root.tag != f"{_SPACE}graphml" or len(graphs) != 1:
        raise InputError(f"{text.path}: must be GraphML with one graph and no groups; it has {len(graphs)} graphs")
    graph = graphs[0]
    nodes, edges = graph.findall(f"{_SPACE}node"), graph.findall(f"{_SPACE}edge")
    directed = [
        _TRUTH.get(edge.get("directed", "").strip().lower(), graph.get("edgedefault") == "directed") for edge in edges
    ]
    bare = RawGraph(
        [RawNode(node.get("id", ""), {}, i) for i, node in enumerate(nodes)],
        [RawLink(edge.get("source", ""), edge.get("target", ""), {}, directed[i], i) for i, edge in enumerate(edges)],
    ).checked(partial(element_error, text))
    graph.set("edgedefault", "directed")
    for index, edge in enumerate(edges):
        edge.attrib.pop("directed", None)
        edge.set("id", str(index))
    defaults = _take_defaults(root)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found: Any = nx.parse_graphml(tostring(root, encoding="unicode"), force_multigraph=True)
    except (nx.NetworkXError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{text.path}: not valid GraphML: {error}") from error
    return RawGraph(
        [node._replace(attributes=defaults["node"] | found.nodes[node.id]) for node in bare.nodes],
        [link._replace(attributes=defaults["edge"] | found[link.a][link.b][link.at]) for link in bare.links],
        about=found.graph,
    )


def _take_defaults(root: Element) -> dict[str, Attributes]:
    """It also makes every key one of text, so that no value is guessed at."""
    defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
    for key in root.findall(f"{_SPACE}key"):
        key.set("attr.type", "string")
        key.set("attr.name", key.get("attr.name") or key.get("id", ""))
        for default in key.findall(f"{_SPACE}default"):
            key.remove(default)
            for kind, values in defaults.items():
                if key.get("for", "all") in (kind, "all"):
                    values[key.attrib["attr.name"]] = default.text or ""
    return defaults
