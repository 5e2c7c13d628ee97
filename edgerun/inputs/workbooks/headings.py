"""Which known column a heading names, and in which unit."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from edgerun.errors import nearest
from edgerun.inputs.tables import folded, heading
from edgerun.inputs.units import Unit, counts_bytes
from edgerun.model.records.schema import Fault, shown

_ALIASES = {
    "gbps": "gbits",
    "mbps": "mbits",
    "lat": "latitude",
    "lon": "longitude",
    "requestspers": "requestss",
    "gpu": "gpus",
}
_SCOPE = re.compile(r"\((direct|lca|life ?cycle)\)", re.IGNORECASE)
"""Files of carbon intensity say what they count."""
_DECISIVE = ("Always on", "Spread", "Hour", "Day")
"""Columns with no unit that a plan depends on, and whose names are no everyday words of a remark."""
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^][]*)\]")


class Column(NamedTuple):
    """A column that edgerun reads. Its name is the heading that the manual gives it, with edgerun's own unit."""

    name: str
    required: bool = False
    unit: Unit | None = None
    """A column of names has no unit."""
    quantities: Sequence[str] = ()
    """What else may stand before a unit, as `Distance` does in `Distance (km)`. An empty one allows a unit alone."""
    unless: Sequence[str] = ()
    """Columns that make this one optional."""
    pattern: str | None = None
    """For a column with no unit, the other headings that name it, as words in lower case."""


class Heading(NamedTuple):
    column: Column
    factor: float = 1.0
    is_exact: bool = False
    rank: int = 1
    """Of two headings for one column, the lower rank is read."""


def read_heading(text: str, columns: Sequence[Column]) -> Heading | None:
    """Find the column that this heading names. Raises `Fault` if its unit is not known."""
    text = unicodedata.normalize("NFKC", text)[:200]
    if exact := _by_name(text, columns):
        return Heading(exact, is_exact=True, rank=0)
    if scope := _SCOPE.search(text):
        found = read_heading(_SCOPE.sub("", text).strip(), [column for column in columns if column.name == "gCO2/kWh"])
        return found and Heading(found.column, found.factor, rank=1 if scope[1].lower() == "direct" else 2)
    brackets = [round_ or square for round_, square in _BRACKETS.findall(text)]
    outside = _BRACKETS.sub(" ", text)
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", outside).lower()))
    for column in columns:
        if column.pattern and re.fullmatch(column.pattern, words):
            return Heading(column)
    if not brackets:
        return _with_bare_unit(text, columns)
    if named := _by_name(outside, columns):
        column = named
    elif found := _with_bare_unit(outside, columns):
        column = found.column
    else:
        return _with_bracketed_unit(outside, brackets, columns)
    if column.unit is None:
        return Heading(column)
    # The words outside the brackets may have a unit too, and then the two must agree.
    bare = _with_bare_unit(outside, [column])
    factor = _factor(column, brackets)
    if bare and bare.factor != factor:
        raise Fault(f"has two units; write it as '{column.name}'")
    return Heading(column, factor)


def _by_name(text: str, columns: Iterable[Column]) -> Column | None:
    word = _ALIASES.get(heading(text), heading(text))
    if counts_bytes(text) or re.search("[%¢]", text):
        # These units leave no trace in `word`.
        return None
    return next((column for column in columns if heading(column.name) == word), None)


def _with_bare_unit(text: str, columns: Iterable[Column]) -> Heading | None:
    for column in columns:
        for quantity in (*column.quantities, column.name) if column.unit else ():
            words = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", quantity)))
            match = re.fullmatch(rf"[\W_]*?{words}(.+)", text, re.IGNORECASE)
            if match and column.unit and (factor := column.unit(match[1])) is not None:
                return Heading(column, factor)
    return None


def _with_bracketed_unit(outside: str, brackets: Sequence[str], columns: Iterable[Column]) -> Heading | None:
    for column in columns:
        named = heading(outside) in map(heading, column.quantities)
        if column.unit and named and (heading(outside) or column.unit(brackets[0]) is not None):
            return Heading(column, _factor(column, brackets))
    return None


def _factor(column: Column, brackets: Sequence[str]) -> float:
    assert column.unit
    factors = {unit: column.unit(unit) for unit in brackets}
    for unit, factor in factors.items():
        if factor is None:
            raise Fault(f"the unit {shown(unit)} is not known. Convert the column, and head it '{column.name}'")
    if len(set(factors.values())) > 1:
        raise Fault(f"has two units; write it as '{column.name}'")
    return factors[brackets[0]] or 1.0


def resembled(text: str, columns: Sequence[Column]) -> Column | None:
    """Return the column that a heading which is not known may be meant for: by its spelling, a word or its unit."""
    text = unicodedata.normalize("NFKC", text)[:200]
    names = {heading(word): column for column in columns for word in (*column.quantities, column.name) if word}
    for spelling in (text, _BRACKETS.sub(" ", text)):
        if near := nearest(heading(spelling), names, cutoff=0.8):
            return names[near]
    # In a short name, two letters that are swapped are too much of it for that.
    if swapped := next((name for name in names if len(name) > 2 and sorted(name) == sorted(heading(text))), None):
        return names[swapped]
    words = re.findall(r"[^\W_]+", folded(text))
    runs = {"".join(words[start:end]) for start in range(len(words)) for end in range(start + 1, len(words) + 1)}
    for name, column in names.items():
        if name in runs and (column.unit or column.name in _DECISIVE):
            return column
    given = [round_ or square for round_, square in _BRACKETS.findall(text)] + text.split()[1:][-1:]
    # Many columns are in watts or percent, and only a few have a unit that says what they are.
    return next(
        (column for column in columns if "" in column.quantities and column.unit and any(map(column.unit, given))), None
    )
