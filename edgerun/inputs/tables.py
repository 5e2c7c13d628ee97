"""CSV files as people and spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

from edgerun.errors import InputError
from edgerun.inputs.files import read_text
from edgerun.model.records import limits
from edgerun.model.records.schema import Fault, number, shown

TOTAL = r"(sub|sous|grand)?[ -]?(totals?|totale|totaal|totaux|sum|summe|somme|suma|gesamt)( g[ée]n[ée]ral)?"
TOTAL_STEMS = ("tota", "sum", "somme", "gesamt")
_TOTAL = re.compile(rf"{TOTAL}[: ]*", re.IGNORECASE)
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r\n＝＋－＠]")
_GROUPED = {".": r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", ",": r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"}
_SPACED = re.compile(r"[+-]?\d{1,3}([ \u00a0\u202f'’]\d{3})+([.,]\d*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Line = tuple[int, list[str]]


@lru_cache(maxsize=2**14)
def folded(name: str) -> str:
    """Return what is left of a name when letter case, spacing and the encoding of accents do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def heading(cell: str) -> str:
    return re.sub(r"[\W_]", "", folded(cell))


def is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell))


def split_lines(path: Path, text: str, delimiter: str, skipped: int = 0) -> Iterator[Line]:
    """Yield the lines that are not blank, numbered as if `skipped` lines stood before."""
    try:
        lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: {delimiter!r} cannot be the separator") from error
    try:
        for row in reader:
            if any(cells := [cell.strip().strip("\0") for cell in row]):
                yield reader.line_num + skipped, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num + skipped}: not valid CSV: {error}") from error


def one_line(cell: str) -> str:
    """A row of results is one line of its file, so that a torn one is easy to tell."""
    return " ".join(cell.splitlines())


def as_text(cell: str) -> str:
    """Return a cell that a spreadsheet will not take for a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def csv_lines(rows: Iterable[Iterable[str | float]]) -> str:
    def cell(value: str | float) -> str:
        return as_text(one_line(value)) if isinstance(value, str) else "" if math.isnan(value) else f"{value:.12g}"

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    lines: list[Line]
    ends_whole: bool

    @classmethod
    def read(cls, path: Path, delimiter: str | None = None, most: int = limits.FILE_BYTES) -> "Table":
        return cls.of(path, read_text(path, most=most), delimiter)

    @classmethod
    def of(cls, path: Path, text: str, delimiter: str | None = None, first: int | None = None) -> "Table":
        if text.count("\n") > limits.VALUES:
            raise InputError(f"{path}: more than {limits.VALUES:,} lines, which is the limit")
        declared = re.match(r'"?sep=(.)"?\n', text)
        delimiter = declared[1] if declared else delimiter or _guess_delimiter(text)
        lines = split_lines(path, text[declared.end() :] if declared else text, delimiter, int(bool(declared)))
        return cls(path, delimiter, list(islice(lines, first)), text.endswith("\n"))

    def decimal_mark(self, cells: Sequence[str]) -> str | None:
        marked = list(_marked(cells))
        commas = any("," in cell for cell in marked)
        return evident_mark(marked) or (None if commas or (marked and self.delimiter == ";") else ".")

    def number(self, cell: str, mark: str | None, line: int, column: str) -> float:
        try:
            return plain_number(cell, mark)
        except Fault as fault:
            raise InputError(f"{self.path}, line {line}: {column}: {fault}") from fault


def _marked(cells: Sequence[str]) -> Iterator[str]:
    return (cell for cell in cells if len(cell) < 99 and re.fullmatch(r"[-+\d\s'’.,eE]*[.,][-+\deE]*", cell))


def evident_mark(cells: Sequence[str]) -> str | None:
    for cell in _marked(cells):
        if not _EITHER.fullmatch(cell):
            last = re.findall("[.,]", cell)[-1]
            return last if cell.count(last) == 1 else ",."[last == ","]
    return None


@lru_cache(maxsize=2**16)
def plain_number(cell: str, mark: str | None) -> float:
    plain = re.sub(r"[^-+\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell
    if mark is None and _EITHER.fullmatch(plain):
        advice = "write it with no thousands mark, or add a 0 to its decimals"
        raise Fault(f"{shown(cell)} could have a decimal or a thousands mark; {advice}")
    if mark and re.fullmatch(_GROUPED[mark], plain):
        plain = plain.replace(",."[mark == ","], "")
    return number(plain.replace(",", ".") if mark == "," else plain)


def _guess_delimiter(text: str) -> str:
    """Find the mark that most lines have. Commas come last, since they are also decimal marks."""
    lines = [line for line in re.sub(r'"[^"]*"', "", text[:100_000]).split("\n")[:200] if line.strip()]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    return ","
