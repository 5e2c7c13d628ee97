"""REPETITA's graphs: arcs between numbered nodes, with bandwidths in kbit/s and delays that are usually in µs."""

import re

from edgerun.inputs.topologies.formats.counted import counted_sections
from edgerun.inputs.topologies.raw import RawGraph, RawLink, RawNode, Text
from edgerun.model.records.schema import integer, non_negative, number


def recognises(text: Text) -> bool:
    return bool(re.search(r"^NODES[ \t\d]*\n\s{0,99}label\s+x\s+y", text.head, re.MULTILINE))


def read(text: Text) -> RawGraph:
    headers = r"label\s+x\s+y|label\s+src\s+dest\s+weight\s+bw\s+delay"
    places, arcs = counted_sections(text, r"(NODES|EDGES)(?:\s+(\d{1,9}))?", {"nodes": 3, "edges": 6}, headers)
    labels = [" ".join(words[:-2]) for _, words in places]
    ids = labels if len(set(labels)) == len(labels) else list(map(str, range(len(labels))))
    nodes = [
        RawNode(name, {"pos": words[-2:]} | ({} if ids is labels else {"label": label}), line)
        for name, label, (line, words) in zip(ids, labels, places, strict=True)
    ]
    links, index = [], integer(0, len(ids) - 1)
    for line, (*_, source, target, weight, bandwidth, delay) in arcs:
        a, b = (ids[int(text.number(line, "a node's number", end, index))] for end in (source, target))
        values = {
            "weight": text.number(line, "weight", weight, number),
            "bw": text.number(line, "bw", bandwidth, non_negative),
        }
        links.append(
            RawLink(a, b, values | {"delay": text.number(line, "delay", delay, non_negative) / 1000}, True, line)
        )
    return text.checked(RawGraph(nodes, links, units={"delay": "taken to be µs in the file", "bw": "kbit/s"}))
