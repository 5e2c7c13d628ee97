"""Rocketfuel's `latencies.intra`: a line for each arc, with two routers and a delay in ms."""

import re

from edgerun.errors import InputError
from edgerun.inputs.topologies.raw import RawGraph, RawLink, RawNode, Text
from edgerun.model.records.schema import non_negative


def recognises(text: Text) -> bool:
    """Know the format by routers such as `Sydney,+Australia4208`, since a third word could be anything."""
    lines = [line.split() for line in text.head.split("\n")[:50] if line.strip() and not line.startswith("#")]
    if not lines or len(lines[0]) != 3 or not re.fullmatch(r"[\d.]+", lines[0][2]):
        return False
    return text.path.suffix.lower() == ".intra" or any(",+" in words[0] for words in lines)


def read(text: Text) -> RawGraph:
    if "weight" in text.path.name.lower():
        raise InputError(f"{text.path}: by its name it has Rocketfuel's routing weights; give the file of latencies")
    links, lines = [], dict[str, int]()
    for line, content in text.lines():
        if len(words := content.split()) != 3:
            raise text.error(line, "not valid, or cut off: a line of Rocketfuel has two routers and a delay")
        links.append(
            RawLink(words[0], words[1], {"delay": text.number(line, "delay", words[2], non_negative)}, True, line)
        )
        lines |= {name: line for name in words[:2] if name not in lines}
    nodes = [RawNode(name, {}, line) for name, line in lines.items()]
    return text.checked(RawGraph(nodes, links, units={"delay": "ms"}))
