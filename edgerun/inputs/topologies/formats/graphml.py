"""GraphML, with yEd's labels and places. networkx would merge parallel links, and refuse mixed directions."""

import re
from functools import partial
from xml.etree.ElementTree import Element

from edgerun.errors import InputError
from edgerun.inputs.topologies.formats.safe_xml import element_error, parse_xml
from edgerun.inputs.topologies.raw import Attributes, RawGraph, RawLink, RawNode, Text

_SPACE = "{http://graphml.graphdrawing.org/xmlns}"
_YED = {"y": "http://www.yworks.com/xml/graphml"}
_DRAWN = [
    ("label", "*/y:NodeLabel", None),
    ("label", "*/y:EdgeLabel", None),
    ("x", "*/y:Geometry", "x"),
    ("y", "*/y:Geometry", "y"),
    ("shape_type", "*/y:Shape", "type"),
    ("shape_type", "y:GenericNode", "configuration"),
]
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
    if graph.find(f"{_SPACE}hyperedge") is not None:
        raise InputError(f"{text.path}: not valid GraphML here: it has hyperedges, and a link has two ends")
    keys, by_default = _Keys(text, root), graph.get("edgedefault") == "directed"
    nodes = [
        RawNode(node.get("id", ""), keys.of(node, "node"), i) for i, node in enumerate(graph.findall(f"{_SPACE}node"))
    ]
    links = [
        RawLink(
            edge.get("source", ""),
            edge.get("target", ""),
            keys.of(edge, "edge"),
            _TRUTH.get(edge.get("directed", "").strip().lower(), by_default),
            i,
        )
        for i, edge in enumerate(graph.findall(f"{_SPACE}edge"))
    ]
    return RawGraph(nodes, links, about=keys.of(graph, "graph")).checked(partial(element_error, text))


class _Keys:
    """The declared attributes. Every value stays text whatever its declared type, so that none is guessed at."""

    def __init__(self, text: Text, root: Element) -> None:
        self._text, self._names = text, dict[str | None, str]()
        self._defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
        for key in root.findall(f"{_SPACE}key"):
            name = key.get("attr.name") or key.get("id", "")
            self._names[key.get("id")] = key.get("yfiles.type", name)
            for kind, values in self._defaults.items():
                if (default := key.findtext(f"{_SPACE}default")) is not None and key.get("for", "all") in (kind, "all"):
                    values[name] = default

    def of(self, element: Element, kind: str) -> Attributes:
        found = dict(self._defaults.get(kind, {}))
        for data in element.findall(f"{_SPACE}data"):
            if data.get("key") not in self._names:
                raise InputError(f"{self._text.path}: not valid GraphML: the key '{data.get('key')}' is not declared")
            found |= _drawn(data) if len(data) else {self._names[data.get("key")]: data.text or ""}
        return found


def _drawn(data: Element) -> Attributes:
    """Return what yEd keeps in a node's or a link's drawing: its label, place and shape."""
    found: Attributes = {}
    for name, path, key in _DRAWN:
        if (part := data.find(path, _YED)) is not None:
            found.setdefault(name, part.get(key) if key else part.text)
    return found
