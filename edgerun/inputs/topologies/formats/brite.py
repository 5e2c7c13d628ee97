"""BRITE's output. Its plane is no map, and its lengths are in km."""

import re

from edgerun.inputs.topologies.formats.counted import counted_sections
from edgerun.inputs.topologies.geography import LIGHT_KM_PER_MS
from edgerun.inputs.topologies.raw import RawGraph, RawLink, RawNode, Text
from edgerun.model.records.schema import non_negative, number


def recognises(text: Text) -> bool:
    return bool(re.search(r"^(Topology: *\( *\d+ +Nodes|Nodes: *\( *\d+ *\))", text.head, re.MULTILINE))


def read(text: Text) -> RawGraph:
    heading = r"(Nodes|Edges): *\( *(\d{1,9}) *\):?"
    places, edges = counted_sections(text, heading, {"nodes": 3, "edges": 6}, "")
    names = ("x", "y", "indegree", "outdegree", "as", "type")
    nodes = [RawNode(words[0], dict(zip(names, words[1:], strict=False)), line) for line, words in places]
    links, guessed = [], 0
    for line, (_, a, b, length, delay, bandwidth, *more) in edges:
        km, ms = text.number(line, "length", length, number), text.number(line, "delay", delay, number)
        values = {"length": km, "bandwidth": text.number(line, "bandwidth", bandwidth, non_negative)}
        # Between autonomous systems it writes a delay of -1. Its other delays are at the speed of light.
        values |= {"delay": ms} if ms >= 0 else {"delay": km / LIGHT_KM_PER_MS} if km >= 0 else {}
        guessed += ms < 0 <= km
        links.append(RawLink(a, b, values, more[-1:] == ["D"], line))
    notes = [f"{guessed} link(s) have no delay, and take their length in km at the speed of light."] if guessed else []
    return text.checked(RawGraph(nodes, links, units={"delay": "ms", "bandwidth": "Mbit/s"}, notes=notes))
