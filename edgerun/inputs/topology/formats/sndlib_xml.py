"""SNDlib's XML format."""

import re
from xml.etree.ElementTree import Element

from edgerun.errors import InputError
from edgerun.inputs.topology.formats.safe_xml import element_error, parse_xml
from edgerun.inputs.topology.formats.sndlib import Span, network
from edgerun.inputs.topology.raw import RawGraph, RawNode, Text
from edgerun.model.schema import Fault, non_negative


def recognises(text: Text) -> bool:
    return text.head.startswith("<") and bool(
        re.search(r"<(\w+:)?networkStructure|<network[^<>]{0,500}sndlib", text.head)
    )


def read(text: Text) -> RawGraph:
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
