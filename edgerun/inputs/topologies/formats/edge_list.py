"""A CSV file with a link on each line, and perhaps a table of nodes beside it."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path

from edgerun.errors import InputError
from edgerun.inputs.tables import Line, Table, evident_mark, folded, heading, is_total, plain_number
from edgerun.inputs.topologies.raw import Attributes, RawGraph, RawLink, RawNode, Text
from edgerun.inputs.topologies.values import lookalike
from edgerun.model.records.schema import Fault

_SOURCES = ("source", "src", "from", "node1", "nodea", "u", "a", "sourceid", "fromnode", "origin")
_TARGETS = ("target", "dst", "dest", "destination", "to", "node2", "nodeb", "nodez", "v", "b", "targetid", "tonode")
_IDS = ("id", "nodeid", "node", "name", "site", "label")
_PLACES = ("latitude", "lat", "longitude", "lon", "lng", "long")
_TITLE_ROWS = 30


def recognises(text: Text) -> bool:
    try:
        return _header(Table.of(text.path, text.head, first=_TITLE_ROWS), _SOURCES, _TARGETS) is not None
    except InputError:
        return False


def read(text: Text) -> RawGraph:
    notes: list[str] = []
    rows = _records(Table.of(text.path, text.content), notes, _SOURCES, _TARGETS)
    if beside := _table_of_nodes(text.path):
        nodes = [RawNode(name, data, line) for line, (name,), data in _records(Table.read(beside), notes, _IDS)]
        RawGraph(nodes, ()).checked(lambda _, line, message: InputError(f"{beside}, line {line}: {message}"))
        notes.append(f"The nodes are those of {beside.name}.")
    else:
        nodes = list({name: RawNode(name, {}, line) for line, ends, _ in reversed(rows) for name in ends}.values())
        _check_spellings(text, nodes)
    pairs = {tuple(ends) for _, ends, _ in rows}
    directed = any(a != b and (b, a) in pairs for a, b in pairs)
    links = [RawLink(a, b, data, directed, line) for line, (a, b), data in rows]
    return text.checked(RawGraph(nodes, links, notes=notes, companions=[beside] if beside else []))


def _table_of_nodes(path: Path) -> Path | None:
    """Find nodes.csv for edges.csv or links.csv, and X-nodes.csv for X-edges.csv or X.csv."""
    stem, swapped = re.subn(r"(edge|link)(s?)", "nodes", path.stem, flags=re.IGNORECASE)
    names = {
        f"{name}{path.suffix}".casefold()
        for name in ([stem] if swapped else []) + [f"{path.stem}{mark}nodes" for mark in "-_."]
    }
    return next(
        (file for file in sorted(path.parent.iterdir()) if file.name.casefold() in names and file.is_file()), None
    )


def _check_spellings(text: Text, nodes: Sequence[RawNode]) -> None:
    seen: dict[str, str] = {}
    for name, _, line in sorted(nodes, key=lambda node: node.at):
        if (other := seen.setdefault(folded(name), name)) != name:
            raise text.error(line, f"'{name}' and '{other}' differ only in case or spacing; spell each node one way")


def _header(table: Table, *wanted: Sequence[str]) -> tuple[int, list[int]] | None:
    for at, (_, cells) in enumerate(table.lines[:_TITLE_ROWS]):
        words = [heading(cell) for cell in cells]
        columns = [next((words.index(name) for name in names if name in words), -1) for names in wanted]
        # Nodes named A and B on a first line of data are no header.
        if min(columns) >= 0 and not any(word.isdigit() for word in words):
            return at, columns
    return None


def _records(table: Table, notes: list[str], *wanted: Sequence[str]) -> list[tuple[int, list[str], Attributes]]:
    if not (found := _header(table, *wanted)):
        raise InputError(f"{table.path}: needs a header with a column such as {' or '.join(wanted[0][:4])}")
    (first, header), keys = table.lines[found[0]], found[1]
    if len(named := [heading(cell) for cell in header if cell]) > len(set(named)):
        raise InputError(f"{table.path}, line {first}: two columns have one heading; keep one")
    lines: list[Line] = []
    for line, cells in table.lines[found[0] + 1 :]:
        if any(cells[len(header) :]):
            raise InputError(
                f"{table.path}, line {line}: more fields than the header has; put decimal commas in quotes"
            )
        cells = (cells + [""] * len(header))[: len(header)]
        names = [cells[i] for i in keys]
        if any(map(is_total, cells)) and all(not name or is_total(name) for name in names):
            notes.append(f"Line {line} of {table.path.name} is left out as a row of totals.")
        elif cells[0].startswith("#") and not all(names):
            continue
        elif not all(names):
            raise InputError(f"{table.path}, line {line}: {header[keys[names.index('')]]}: is empty, and needs a node")
        elif cells != header:
            lines.append((line, cells))
    others = [i for i, name in enumerate(header) if name and i not in keys]
    _make_numbers_plain(table, lines, header, [i for i in others if _is_figure(header[i])])
    return [
        (
            line,
            [unicodedata.normalize("NFC", cells[i]) for i in keys],
            {header[i]: cells[i] for i in others if cells[i]},
        )
        for line, cells in lines
    ]


def _is_figure(name: str) -> bool:
    return heading(name) in _PLACES or any(lookalike(key, [name]) for key in ("delay", "bandwidth"))


def _make_numbers_plain(table: Table, lines: Sequence[Line], header: Sequence[str], figures: Collection[int]) -> None:
    """Spell numbers plainly in every column. One that could be read two ways is an error among the `figures`."""
    columns = [[cells[i] for _, cells in lines] for i in range(len(header))]
    otherwise = table.decimal_mark([cell for i in figures for cell in columns[i]])
    for i, column in enumerate(columns):
        mark = evident_mark(column) or otherwise
        for line, cells in lines if i in figures or heading(header[i]) not in (*_SOURCES, *_TARGETS, *_IDS) else ():
            if re.fullmatch(r"[-+−]?\d[\d.,\s'’]*", cells[i]) and not cells[i].isdigit():
                try:
                    cells[i] = repr(plain_number(cells[i].replace("−", "-"), mark))
                except Fault as fault:
                    if i in figures:
                        raise InputError(f"{table.path}, line {line}: {header[i]}: {fault}") from fault
                    # So that a config which takes it for a number is told.
                    if re.fullmatch(r"\d+[.,]\d{3}", cells[i]):
                        cells[i] += " (decimal or thousands mark?)"
