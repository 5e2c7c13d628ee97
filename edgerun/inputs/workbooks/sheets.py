"""The cells of each table, from a folder of CSV files or from a workbook."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from edgerun.errors import InputError, first_few, nearest
from edgerun.inputs.tables import Table
from edgerun.inputs.workbooks.xlsx import Line, open_workbook

Warn = Callable[[str], None]
NOTES = "read me"
"""A sheet that is ignored without a word."""
REQUIRED = ("sites", "servers", "links", "services", "traffic")
_TABLES = (*REQUIRED, "tariff", "stages", "functions", "deployed")
_TEXT_FILES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Sheet:
    place: str
    rows: list[Line]
    delimiter: str | None = None


def refuse_tables(path: Path) -> None:
    """Refuse a workbook or a table that was given to a command other than `import`."""
    folder = path if path.is_dir() else path.parent
    stems = {file.stem.casefold() for file in folder.glob("[Ss]*") if file.suffix.lower() in _TEXT_FILES}
    among = {"sites", "servers"} <= stems and (
        folder == path or (path.stem.casefold() in _TABLES and path.suffix.lower() in _TEXT_FILES)
    )
    if among or path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        given = shlex.quote(str(folder if among else path))
        raise InputError(f"{path}: tables must be imported first: edgerun import {given} --out INSTANCE.json")


def read_sheets(path: Path, names: Collection[str], warn: Warn) -> dict[str, Sheet]:
    sheets = {}
    if path.is_dir():
        files = [f for f in sorted(path.iterdir()) if f.suffix.lower() in _TEXT_FILES and f.name[0] not in ".~"]
        for name, index in _chosen(path, [file.stem for file in files], names, warn).items():
            table = Table.read(files[index])
            sheets[name] = Sheet(str(table.path), [(n, [*cells]) for n, cells in table.lines], table.delimiter)
        return sheets
    with open_workbook(path) as book:
        for name, index in _chosen(path, book.titles, names, warn).items():
            place = f"{path}, sheet '{book.titles[index]}'"
            rows, notes = book.read(book.titles[index], place)
            sheets[name] = Sheet(place, rows)
            for note in notes:
                warn(note)
    return sheets


def _chosen(path: Path, titles: Sequence[str], names: Collection[str], warn: Warn) -> dict[str, int]:
    """Return, for each table, the index of its title.

    Programs export sheets with more in their names, as in `Network - sites`. The tables are then the largest set of
    titles that have the same words before and after a table's name.
    """
    sets: dict[tuple[str, str], list[tuple[str, int]]] = defaultdict(list, {("", ""): []})
    for index, title in enumerate(titles):
        for name in names:
            word = title.strip().casefold()
            for match in re.finditer(rf"(?<![^\W_]){name.removesuffix('s')}s?(?![^\W_])", word):
                sets[word[: match.start()], word[match.end() :]].append((name, index))
    first, *others = sorted(sets.values(), key=len, reverse=True)
    if len(sets["", ""]) >= len(REQUIRED):
        first = sets["", ""]
    elif others and len(others[0]) == len(first) > 1:
        raise InputError(f"{path}: has two sets of tables, as '{titles[first[0][1]]}' and '{titles[others[0][0][1]]}'")
    chosen: dict[str, int] = {}
    for name, index in first:
        if chosen.setdefault(name, index) != index:
            raise InputError(f"{path}: has two tables for '{name}'; keep one")
    ignored = [
        title
        for index, title in enumerate(titles)
        if index not in chosen.values() and not title.strip().casefold().endswith(NOTES)
    ]
    affixes = next((key for key, found in sets.items() if found is first), ("", ""))
    for title in ignored:
        word = title.strip().casefold().removeprefix(affixes[0]).removesuffix(affixes[1])
        named = (name for name in names if re.search(rf"(?<![^\W\d_]){name.removesuffix('s')}s?(?![^\W\d_])", word))
        if meant := next(named, None) or nearest(word, names, 0.8):
            advice = f"Put its rows into '{titles[chosen[meant]]}'" if meant in chosen else f"Name it '{meant}'"
            raise InputError(
                f"{path}: '{title}' is no known table, and its name is like '{meant}'. {advice}, or give it a name "
                "unlike that if it is not to be read"
            )
    if ignored:
        warn(f"{path}: these tables are ignored: {first_few([f'{title!r}' for title in ignored], 8)}.")
    return chosen
