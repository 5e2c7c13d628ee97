"""Which known column a heading names, and in which unit."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from edgerun.errors import nearest
from edgerun.inputs.tables import heading
from edgerun.inputs.units import Unit, counts_bytes
from edgerun.model.schema import Fault, shown

_ALIASES = {
    "gbps": "gbits",
    "mbps": "mbits",
    "lat": "latitude",
    "lon": "longitude",
    "requestspers": "requestss",
    "gpu": "gpus",
}
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^][]*)\]")


class Column(NamedTuple):
    """A column that edgerun reads. Its name is the heading that the manual gives it, with edgerun's own unit."""

    name: str
    required: bool = False
    unit: Unit | None = None
    """A column of names has no unit."""
    quantities: Sequence[str] = ()
    """What else may stand before a unit, as `Distance` does in `Distance (km)`. An empty one allows a unit alone."""
    unless: str | None = None
    """A column that makes this one optional."""


class Heading(NamedTuple):
    column: Column
    factor: float = 1.0
    is_exact: bool = False


def read_heading(text: str, columns: Sequence[Column]) -> Heading | None:
    """Find the column that this heading names. Raises `Fault` if its unit is not known."""
    text = unicodedata.normalize("NFKC", text)[:200]
    if exact := _by_name(text, columns):
        return Heading(exact, is_exact=True)
    brackets = [round_ or square for round_, square in _BRACKETS.findall(text)]
    outside = _BRACKETS.sub(" ", text)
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
    return next((own for own in columns if heading(own.name) == word), None)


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


def nearest_column(text: str, columns: Sequence[Column]) -> str:
    for round_, square in _BRACKETS.findall(text[:200]):
        for column in columns:
            if column.unit and column.unit(round_ or square) is not None:
                return column.name
    names = {word: own.name for own in columns for word in (*own.quantities, own.name) if word}
    return names[nearest(text, names, cutoff=0.0) or columns[0].name]
