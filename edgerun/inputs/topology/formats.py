"""GraphML, GML and node-link JSON, each read into the same plain lists."""

import html
import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, tostring
from xml.parsers.expat import ErrorString

import networkx as nx
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from edgerun.errors import InputError, choices
from edgerun.inputs.document import Document
from edgerun.inputs.files import read_text
from edgerun.model import limits
from edgerun.model.schema import Fault, text

Attributes = dict[str, Any]
SUFFIXES = (".graphml", ".gml", ".json", ".xml")
_GRAPHML = "{http://graphml.graphdrawing.org/xmlns}"
_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"#]+|"')


@dataclass(frozen=True)
class RawGraph:
    """A file's nodes and links as they stand, before any clean-up."""

    nodes: list[tuple[str, Attributes]]
    links: list[tuple[str, str, Attributes]]
    directed: bool = False


def read_graph(path: Path) -> RawGraph:
    content = read_text(path, fallback="cp1252")
    if content.lstrip().startswith("<"):
        return _graphml(path, content.lstrip())
    if content.lstrip().startswith("{") or path.suffix.lower() == ".json":
        document = Document.read(path)
        with document.blame():
            return node_link(document.data)
    return _gml(path, content)


def node_link(data: dict[str, Any]) -> RawGraph:
    key = "edges" if "edges" in data else "links"
    for name, most in (("nodes", limits.NODES), (key, limits.LINKS)):
        if not isinstance(data.get(name), list) or len(data[name]) > most:
            raise Fault(f"must be a list of at most {most:,} items", name)

    def name_at(part: str, index: int, field: str) -> str:
        item = data[part][index]
        if not isinstance(item, dict) or not isinstance(item.get(field), str | int):
            raise Fault("missing; it must be a name or a number", part, index, field)
        return text(item[field])

    nodes = [(name_at("nodes", i, "id"), node) for i, node in enumerate(data["nodes"])]
    links = [(name_at(key, i, "source"), name_at(key, i, "target"), link) for i, link in enumerate(data[key])]
    if fault := _reference_fault([name for name, _ in nodes], [link[:2] for link in links]):
        raise Fault(fault[2], "nodes" if fault[0] == "node" else key, fault[1])
    return RawGraph(nodes, links, data.get("directed") is True)


def _reference_fault(nodes: list[str], links: list[tuple[str, str]]) -> tuple[str, int, str] | None:
    """The first node whose id is taken, or link to no node. networkx would merge the one and invent the other."""
    if len(nodes) > limits.NODES:
        return "node", limits.NODES, f"more than {limits.NODES:,} nodes, which is the limit"
    if len(links) > limits.LINKS:
        return "edge", limits.LINKS, f"more than {limits.LINKS:,} links, which is the limit"
    known: dict[str, None] = {}
    for index, name in enumerate(nodes):
        if not name or name in known:
            return "node", index, f"the node id '{name}' is given twice" if name else "a node needs an id"
        known[name] = None
    for index, ends in enumerate(links):
        for end in ends:
            if end not in known:
                return (
                    "edge",
                    index,
                    f"a link ends at '{end}', and no node has that id. {choices(end, known)}",
                )
    return None


def _graphml(path: Path, content: str) -> RawGraph:
    root = _xml(path, content)
    for element in root.iter():
        element.tag = element.tag if element.tag.startswith("{") else _GRAPHML + element.tag
    graphs = list(root.iter(f"{_GRAPHML}graph"))
    if root.tag != f"{_GRAPHML}graphml" or len(graphs) != 1:
        raise InputError(f"{path}: must be GraphML with one graph and no groups; it has {len(graphs)} graphs")
    graph = graphs[0]
    nodes, edges = graph.findall(f"{_GRAPHML}node"), graph.findall(f"{_GRAPHML}edge")
    ends = [(edge.get("source", ""), edge.get("target", "")) for edge in edges]
    if fault := _reference_fault([node.get("id", "") for node in nodes], ends):
        starts = [match.start() for match in re.finditer(rf"<(\w+:)?{fault[0]}[\s/>]", content)]
        line = f", line {content.count(chr(10), 0, starts[fault[1]]) + 1}" if fault[1] < len(starts) else ""
        raise InputError(f"{path}{line}: {fault[2]}")

    directed = graph.get("edgedefault") == "directed" or any(edge.get("directed") == "true" for edge in edges)
    # networkx would merge parallel links that share a key, refuse mixed directions, and guess at values.
    graph.set("edgedefault", "directed")
    for index, edge in enumerate(edges):
        edge.attrib.pop("directed", None)
        edge.set("id", str(index))
    defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
    for key in root.findall(f"{_GRAPHML}key"):
        key.set("attr.type", "string")
        key.set("attr.name", key.get("attr.name") or key.get("id", ""))
        for default in key.findall(f"{_GRAPHML}default"):
            key.remove(default)
            for kind, values in defaults.items():
                if key.get("for", "all") in (kind, "all"):
                    values[key.attrib["attr.name"]] = default.text or ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read = nx.parse_graphml(tostring(root, encoding="unicode"), force_multigraph=True)
    except (nx.NetworkXError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not valid GraphML: {error}") from error
    return RawGraph(
        [(name, defaults["node"] | data) for name, data in read.nodes(data=True)],
        [(a, b, defaults["edge"] | data) for a, b, data in read.edges(data=True)],
        directed,
    )


def _xml(path: Path, content: str) -> Element:
    depth, too_many = 0, content.count("<") > limits.VALUES
    try:
        for count, (event, element) in enumerate(iterparse(io.StringIO(content), ("start", "end"))):
            depth += 1 if event == "start" else -1
            if too_many or depth > limits.NESTING or count > limits.VALUES:
                limit = f"{limits.NESTING} levels of nesting, and {limits.VALUES // 2:,} elements"
                raise InputError(f"{path}: too deep or too large; the limit is {limit}")
            root: Element = element
    except DefusedXmlException as error:
        raise InputError(f"{path}: XML entities are not allowed; write their text in place") from error
    except ParseError as error:
        problem = ErrorString(error.code)
        raise InputError(f"{path}, line {error.position[0]}: not valid XML, or cut off: {problem}") from error
    return root


def _gml(path: Path, content: str) -> RawGraph:
    """Read here, since networkx refuses undeclared parallel links and other scripts, and reads 1e3 as 1."""

    def error(at: int, message: str) -> InputError:
        return InputError(f"{path}, line {content.count(chr(10), 0, at) + 1}: {message}")

    top: list[tuple[str, Any, int]] = []
    stack, key = [top], None
    for count, match in enumerate(_GML_TOKEN.finditer(content)):
        token = match[0]
        if len(stack) > limits.NESTING or count > limits.VALUES:
            raise error(match.start(), f"the limit is {limits.NESTING} levels of nesting, and {limits.VALUES:,} words")
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and re.fullmatch(r"[^\W\d][\w.-]*", token):
            key = token
        elif key is None or token in ("]", '"'):
            raise error(match.start(), f"not valid GML, GraphML or node-link JSON: unexpected {token[:20]!r}")
        else:
            value = [] if token == "[" else _unescape(token.strip('"'))
            stack[-1].append((key, value, match.start()))
            stack += [value] if isinstance(value, list) else []
            key = None
    graphs = [value for name, value, _ in top if name == "graph" and isinstance(value, list)]
    if key or len(stack) > 1 or len(graphs) != 1:
        raise error(len(content.rstrip()), "not valid GML, or cut off: it must hold one whole `graph [ ... ]`")

    found: dict[str, list[tuple[Attributes, int]]] = {"node": [], "edge": []}
    for name, value, at in graphs[0]:
        if name in found and isinstance(value, list):
            record: Attributes = {}
            for field, item, place in value:
                if field in record and isinstance(item, str):
                    raise error(place, f"{field}: the key is given twice; each may stand once")
                record |= {field: item} if isinstance(item, str) else {}
            found[name].append((record, at))
    nodes = [(node.pop("id", ""), node) for node, _ in found["node"]]
    links = [(link.pop("source", ""), link.pop("target", ""), link) for link, _ in found["edge"]]
    if fault := _reference_fault([name for name, _ in nodes], [link[:2] for link in links]):
        raise error(found[fault[0]][fault[1]][1], fault[2])
    return RawGraph(nodes, links, any(name == "directed" and value == "1" for name, value, _ in graphs[0]))


def _unescape(value: str) -> str:
    return re.sub(r"&#?\w+;", lambda match: html.unescape(match[0]), value)
