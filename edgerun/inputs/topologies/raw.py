"""What each format's reader is given, and what it returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from edgerun.errors import InputError, choices
from edgerun.inputs.document import Document
from edgerun.model.records import limits
from edgerun.model.records.schema import Fault

Attributes = dict[str, Any]
_HEAD = 100_000


def attribute(attributes: Mapping[str, Any], *names: str) -> Any:
    for name in names:
        for key in (name, *(key for key in attributes if key.casefold() == name.casefold())):
            value = attributes.get(key)
            if value is not None and str(value).strip():
                return value.strip() if isinstance(value, str) else value
    return None


class RawNode(NamedTuple):
    id: str
    attributes: Attributes
    at: int = 0
    """Where it stands, in the reader's own terms, for an error."""


class RawLink(NamedTuple):
    a: str
    b: str
    attributes: Attributes
    directed: bool = False
    at: int = 0


@dataclass(frozen=True)
class RawGraph:
    """A file's nodes and links as they stand, before any clean-up."""

    nodes: Sequence[RawNode]
    links: Sequence[RawLink]
    about: Attributes = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    """What the format says of the attributes that the reader has named."""
    notes: Sequence[str] = ()
    companions: Sequence[Path] = ()

    def checked(self, error: Callable[[str, int, str], Exception]) -> "RawGraph":
        """Refuse a node whose id is taken, and a link to no node. `error` gets "node" or "edge", `at` and a message."""
        if len(self.nodes) > limits.NODES:
            raise error("node", self.nodes[limits.NODES].at, f"more than {limits.NODES:,} nodes, which is the limit")
        if len(self.links) > limits.LINKS:
            raise error("edge", self.links[limits.LINKS].at, f"more than {limits.LINKS:,} links, which is the limit")
        known: dict[str, None] = {}
        for name, _, at in self.nodes:
            if not name or name in known:
                raise error("node", at, f"the node id '{name}' is given twice" if name else "a node needs an id")
            known[name] = None
        for link in self.links:
            for end in (end for end in (link.a, link.b) if end not in known):
                raise error("edge", link.at, f"a link ends at '{end}', and no node has that id. {choices(end, known)}")
        return self


@dataclass(frozen=True)
class Text:
    path: Path
    content: str

    @cached_property
    def head(self) -> str:
        return self.content[:_HEAD].lstrip()

    @cached_property
    def document(self) -> Document | None:
        return Document.of(self.path, self.content) if self.head.startswith("{") else None

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def checked(self, graph: RawGraph) -> RawGraph:
        return graph.checked(lambda _, line, message: self.error(line, message))

    def lines(self) -> Iterator[tuple[int, str]]:
        if self.content.count("\n") > limits.VALUES:
            raise InputError(f"{self.path}: more than {limits.VALUES:,} lines, which is the limit")
        for number, line in enumerate(self.content.split("\n"), 1):
            if (line := line.replace("\0", "").strip()) and not line.startswith("#"):
                yield number, line

    def number(self, line: int, what: str, word: object, read: Callable[[object], float]) -> float:
        try:
            return read(word)
        except Fault as fault:
            raise self.error(line, f"{what}: {fault}") from fault


class Format(NamedTuple):
    name: str
    recognises: Callable[[Text], bool]
    read: Callable[[Text], RawGraph]
    own_values: bool = True
    """Whether its files describe real links even where they have no figures. Other formats may hold a bare graph."""
