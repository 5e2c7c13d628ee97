"""GML. Read here, since networkx refuses undeclared parallel links and other scripts, and reads 1e3 as 1."""

import html
import re
from collections import defaultdict
from typing import Any

from edgerun.errors import InputError
from edgerun.inputs.topologies.raw import Attributes, RawGraph, RawLink, RawNode, Text
from edgerun.model.records import limits

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"#]+|"')
_ONCE = ("id", "source", "target", "label")
_LIST_START = "_networkx_list_start"

Items = list[tuple[str, Any, int]]


def recognises(text: Text) -> bool:
    return text.path.suffix.lower() == ".gml" or bool(re.search(r"(?<!\S)graph\s*\[", text.head))


def read(text: Text) -> RawGraph:
    graph = _graph(text)
    about = {key: value for key, value, _ in graph if isinstance(value, str)}
    nodes, links = [], []
    for key, items, at in graph:
        if key == "node" and isinstance(items, list):
            nodes.append(RawNode((data := _attributes(text, items)).pop("id", ""), data, at))
        elif key == "edge" and isinstance(items, list):
            ends = (data := _attributes(text, items)).pop("source", ""), data.pop("target", "")
            links.append(RawLink(*ends, data, about.get("directed") == "1", at))
    return RawGraph(nodes, links, about).checked(lambda _, at, message: _error(text, at, message))


def _error(text: Text, at: int, message: str) -> InputError:
    return text.error(text.content.count("\n", 0, at) + 1, message)


def _graph(text: Text) -> Items:
    top: Items = []
    stack, key = [top], None
    for count, match in enumerate(_TOKEN.finditer(text.content)):
        token = match[0]
        if len(stack) > limits.NESTING or count > limits.VALUES:
            limit = f"the limit is {limits.NESTING} levels of nesting, and {limits.VALUES:,} words"
            raise _error(text, match.start(), limit)
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and re.fullmatch(r"[^\W\d][\w.-]*", token):
            key = token
        elif key is None or token in ("]", '"'):
            raise _error(text, match.start(), f"not valid GML: unexpected {token[:20]!r}")
        else:
            value = [] if token == "[" else re.sub(r"&#?\w{1,32};", lambda m: html.unescape(m[0]), token.strip('"'))
            stack[-1].append((key, value, match.start()))
            stack += [value] if isinstance(value, list) else []
            key = None
    graphs: list[Items] = [value for name, value, _ in top if name == "graph" and isinstance(value, list)]
    if key or len(stack) > 1 or len(graphs) != 1:
        message = "not valid GML, or cut off: it must hold one whole `graph [ ... ]`"
        raise _error(text, len(text.content.rstrip()), message)
    return graphs[0]


def _attributes(text: Text, items: Items) -> Attributes:
    """networkx writes a list as its key again and again."""
    values = defaultdict(list)
    for key, value, at in items:
        if isinstance(value, str) and value != _LIST_START:
            values[key].append(value)
            if key in _ONCE and len(values[key]) > 1:
                raise _error(text, at, f"{key}: the key is given twice; each may stand once")
    return {key: repeated if len(repeated) > 1 else repeated[0] for key, repeated in values.items()}
