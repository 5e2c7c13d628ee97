"""SNDlib's XML format, and its native one, which has sections such as `NODES ( ... )` with a record on each line."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from edgerun.errors import InputError
from edgerun.inputs.topologies.formats.safe_xml import element_error, parse_xml
from edgerun.inputs.topologies.raw import RawGraph, RawLink, RawNode, Text
from edgerun.model.records.schema import Fault, non_negative

Demand = tuple[str, str, float]


class Span(NamedTuple):
    a: str
    b: str
    installed: float
    modules: Sequence[float]
    at: int


def network(nodes: Sequence[RawNode], spans: Sequence[Span], demands: Sequence[Demand], unit: str | None) -> RawGraph:
    pairs, demand = {(span.a, span.b) for span in spans}, demand_at_nodes(demands)
    directed = all((b, a) in pairs for a, b in pairs)
    capacities = (span.installed or max(span.modules, default=0.0) for span in spans)
    links = [
        RawLink(s.a, s.b, {"capacity": x} if x else {}, directed, s.at) for s, x in zip(spans, capacities, strict=True)
    ]
    modules = sum(not span.installed and any(span.modules) for span in spans)
    return RawGraph(
        [
            node._replace(attributes=node.attributes | {"demand": demand.get(node.id, 0.0)}) if demands else node
            for node in nodes
        ],
        links,
        units={"capacity": unit or "the file's own unit"},
        notes=(
            [f"{modules} link(s) have no capacity installed, and take that of their largest module."] if modules else []
        ),
    )


def demand_at_nodes(demands: Sequence[Demand]) -> dict[str, float]:
    """Add up the demands that start at each node. Where no pair has a demand each way, they count at both ends."""
    pairs, total = {(a, b) for a, b, _ in demands}, defaultdict[str, float](float)
    directed = any((b, a) in pairs for a, b in pairs)
    for a, b, amount in demands:
        total[a] += amount
        total[b] += amount * (not directed)
    return dict(total)


_FORMS = {
    "NODES": (r"w(\(ww\))?", "id ( longitude latitude )"),
    "LINKS": (r"w\(ww\)wwww\((ww)*\)", "id ( source target ) capacity cost cost cost ( capacity cost ... )"),
    "DEMANDS": (r"w\(ww\)www", "id ( source target ) unit value length"),
}

Line = tuple[int, list[str]]


def recognises_native(text: Text) -> bool:
    return bool(re.search(r"^(\?SNDlib native format|NODES *\()", text.head, re.MULTILINE))


def read_native(text: Text) -> RawGraph:
    sections = _sections(text)
    for name in ("NODES", "LINKS"):
        if not sections[name]:
            raise text.error(1, f"has no {name}. An SNDlib network has both; a file of demands or a solution does not")

    def amounts(line: int, *words: str) -> list[float]:
        return [text.number(line, "a capacity or a demand", word, non_negative) for word in words]

    nodes = [RawNode(name, {"pos": place} if place else {}, line) for line, (name, *place) in sections["NODES"]]
    spans = [Span(w[1], w[2], amounts(line, w[3])[0], amounts(line, *w[7::2]), line) for line, w in sections["LINKS"]]
    demands = [(w[1], w[2], amounts(line, w[4])[0]) for line, w in sections["DEMANDS"]]
    unit = next((words[-1] for _, words in sections["META"] if words[:1] == ["unit"]), None)
    return text.checked(network(nodes, spans, demands, unit))


def _sections(text: Text) -> dict[str, list[Line]]:
    sections: dict[str, list[Line]] = defaultdict(list)
    name, depth, number = "", 0, 1
    for number, line in text.lines():
        words = re.findall(r"[()]|[^\s()]+", re.split(r"\s#", line)[0])
        if not depth and not line.startswith("?"):
            if words[1:] not in (["("], ["(", ")"]):
                raise text.error(number, "not valid SNDlib: a section such as `NODES (` must start here")
            name = words[0]
        elif depth and words != [")"]:
            form, example = _FORMS.get(name, (".*", ""))
            if not re.fullmatch(form, "".join(word if word in "()" else "w" for word in words)):
                raise text.error(number, f"not valid SNDlib, or cut off: a line of {name} is `{example}`")
            sections[name].append((number, [word for word in words if word not in "()"]))
        depth += 0 if line.startswith("?") else words.count("(") - words.count(")")
    if depth:
        raise text.error(number, f"not valid SNDlib, or cut off: {name} has no closing bracket")
    return sections


def recognises_xml(text: Text) -> bool:
    return text.head.startswith("<") and bool(
        re.search(r"<(\w+:)?networkStructure|<network[^<>]{0,500}sndlib", text.head)
    )


def read_xml(text: Text) -> RawGraph:
    root = parse_xml(text)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]

    def word(element: Element, path: str) -> str:
        return (element.findtext(path) or "").strip()

    def amounts(element: Element, index: int, path: str) -> list[float]:
        try:
            return [non_negative(part.text) for part in element.findall(path)]
        except Fault as fault:
            raise element_error(text, element.tag, index, f"{path}: {fault}") from fault

    in_pixels = root.find("networkStructure/nodes[@coordinatesType='pixel']") is not None
    nodes = []
    for i, node in enumerate(root.findall("networkStructure/nodes/node")):
        x, y = word(node, "coordinates/x"), word(node, "coordinates/y")
        nodes.append(
            RawNode(node.get("id", ""), {} if not x + y else {"x": x, "y": y} if in_pixels else {"pos": [x, y]}, i)
        )
    spans = []
    for i, link in enumerate(root.findall("networkStructure/links/link")):
        installed, modules = (
            amounts(link, i, f"{path}/capacity") for path in ("preInstalledModule", "additionalModules/addModule")
        )
        spans.append(Span(word(link, "source"), word(link, "target"), sum(installed), modules, i))
    if not spans:
        raise InputError(f"{text.path}: has no links. An SNDlib network has some; a file of demands does not")
    demands = [
        (word(demand, "source"), word(demand, "target"), sum(amounts(demand, i, "demandValue")))
        for i, demand in enumerate(root.findall("demands/demand"))
    ]
    graph = network(nodes, spans, demands, word(root, "meta/unit") or None)
    return graph.checked(
        lambda kind, at, message: element_error(text, "node" if kind == "node" else "link", at, message)
    )
