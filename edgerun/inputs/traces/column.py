"""One column of numbers or ISO dates from a CSV file of up to millions of lines."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgerun.errors import InputError, choices, first_few
from edgerun.inputs.tables import TOTAL_STEMS, Line, Table, evident_mark, is_total, split_lines
from edgerun.model.records.schema import shown

_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{4}|\d\d?)([T ].*)?")
_NUMBER_LIKE = re.compile(rf"[-+]?([\d.,]+([eE][-+]?\d+)? ?[a-zµ]{{0,2}}|nan|inf|n/a)|{_DATE.pattern}", re.IGNORECASE)
_PLAIN = re.compile(r"[-+\d.eE\s]*", re.ASCII)
_SUMMARY = re.compile(r"(mean|average|avg|median|min|max|minimum|maximum|count|std|stdev):?", re.IGNORECASE)
_HEAD, _TAIL, _BLOCK = 2000, 10, 2**19
"""The lines that show the layout, those at the end that may be a summary, and the characters read at a time."""
_1970 = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass
class Column:
    name: str
    are_dates: bool
    """Then the values are microseconds."""
    values: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    negative: tuple[int, str] | None = None
    notes: list[str] = field(default_factory=list)


def read_column(path: Path, text: str, wanted: str | None, skips_first: bool = False) -> Column:
    """With `skips_first`, the first row of data is left out, and may be empty in this column."""
    table = Table.of(path, text, first=_HEAD)
    header, rows = _split_header(table)
    if table.delimiter == "," and len(header) == 1 and any(any(cells[1:]) for _, cells in rows if not _is_sum(cells)):
        # One heading over two fields: the comma is a decimal mark.
        table = Table.of(path, text, "\t", first=_HEAD)
        header, rows = _split_header(table)
    data = [cells for _, cells in rows if not _is_sum(cells) and not _SUMMARY.fullmatch(cells[0])] or [rows[0][1]]
    used = sorted({i for cells in data for i, cell in enumerate(cells) if cell})
    names = {name.casefold(): i for i, name in reversed(list(enumerate(header)))}
    if wanted is None and len(used) > 1:
        advice = f"say which to read with `column`. Allowed: {', '.join(header)}" if header else (
            "add a header line, which also shows whether a comma is a decimal mark"
        )  # fmt: skip
        raise InputError(f"{path}, line {rows[0][0]}: has {len(used)} columns; {advice}")
    if wanted is not None and wanted.casefold() not in names:
        raise InputError(f"{path}: no column '{wanted}'. {choices(wanted, header)}")
    at = used[0] if wanted is None else names[wanted.casefold()]
    column = Column(header[at] if at < len(header) else "gap", any(map(_DATE.fullmatch, data[0][at : at + 1])))
    reader = _Reader(table, column, at, len(header) or at + 1, len(data[0]), text.rstrip().count("\n") + 1)
    if len(rows) <= skips_first:
        raise InputError(f"{path}: has one row, and needs two requests or more")
    column.values = np.concatenate([reader.values(*block) for block in _blocks(text, rows[skips_first][0])])
    if not len(column.values):
        raise InputError(f"{path}: has no numbers; it needs one a line")
    if reader.left_out:
        column.notes.append(f"{path.name}: left out as totals: line(s) {first_few(reader.left_out, 8)}.")
    return column


def _as_iso(cell: str) -> str:
    """Spell a date as ISO 8601 does. One that does not begin with its year could be read two ways, and gives none."""
    if not (date := _DATE.fullmatch(cell)) or len(date[1]) < 4:
        return ""
    time = (date[4] or "").replace(" UTC", "Z")
    return f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}{time[:1]}{'0' * (time[2:3] == ':')}{time[1:]}"


def _is_comment(cells: Sequence[str]) -> bool:
    """A spreadsheet's errors start with # too."""
    return cells[0].startswith("#") and not cells[0].endswith(("!", "/A", "?"))


def _is_sum(cells: Sequence[str]) -> bool:
    return is_total(next(filter(None, cells)))


def _split_header(table: Table) -> tuple[list[str], list[Line]]:
    lines = [line for line in table.lines if not _is_comment(line[1])]
    start = next((i for i, (_, cells) in enumerate(lines) if any(map(_NUMBER_LIKE.fullmatch, cells))), None)
    if start is None:
        raise InputError(f"{table.path}: has no numbers or ISO dates; it needs one a line")
    widths = [sum(map(bool, cells)) for _, cells in lines[:start]]
    # A title is set off by a blank line or is narrower. Otherwise a bad first value would pass for the header.
    while start > 1 and lines[start - 2][0] + 1 == lines[start - 1][0] and widths[start - 2] >= widths[start - 1]:
        start -= 1
    header = lines[start - 1][1] if start else []
    while header and not header[-1]:
        header.pop()
    return header, lines[start:]


def _blocks(text: str, line: int) -> Iterator[tuple[int, str]]:
    start = 0
    for _ in range(line - 1):
        start = text.index("\n", start) + 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        if text.count('"', start, end) % 2:
            end = text.find("\n", max(end, text.find('"', end))) + 1 or len(text)
        yield line, text[start:end].removesuffix("\n")
        line, start = line + text.count("\n", start, end), end


@dataclass
class _Reader:
    table: Table
    column: Column
    at: int
    named: int
    """No cell after so many may have a value."""
    width: int
    last_line: int
    left_out: list[str] = field(default_factory=list)
    _mark: str | None = None
    _zoned: bool | None = None

    def values(self, first: int, block: str) -> NDArray[np.float64]:
        cells, lines = self._even_cells(first, block) or self._cells(first, block)
        if self.column.are_dates:
            return np.array([self._instant(cell.strip(), line) for cell, line in zip(cells, lines, strict=True)], float)
        values = self._numbers(cells, lines)
        if not self.column.negative and len(below := np.flatnonzero(values < 0)):
            self.column.negative = lines[below[0]], cells[below[0]].strip()
        return values

    def _even_cells(self, first: int, block: str) -> tuple[list[str], Sequence[int]] | None:
        """Read a block of like lines quickly, if it has nothing to skip or to unquote."""
        mark, count, lower = self.table.delimiter, block.count("\n") + 1, block.lower()
        if first + count > self.last_line - _TAIL or self.width != self.named or self.at >= self.width:
            return None
        if any(sign in lower for sign in ('"', "#", *TOTAL_STEMS)):
            return None
        flat = block.replace("\n", f"{mark}\n").split(mark)
        if len(flat) != count * self.width or "".join(flat[:: self.width]).count("\n") != count - 1:
            return None
        cells = flat[self.at :: self.width]
        return (cells, range(first, first + count)) if all(map(str.strip, cells)) else None

    def _cells(self, first: int, block: str) -> tuple[list[str], Sequence[int]]:
        cells, lines = [], []
        for line, row in split_lines(self.table.path, block, self.table.delimiter, first - 1):
            if _is_comment(row):
                continue
            if _is_sum(row) or (
                line > self.last_line - _TAIL and (_SUMMARY.fullmatch(row[0]) or any(map(is_total, row)))
            ):
                self.left_out.append(str(line))
            elif any(row[self.named :]):
                message = "more fields than the header has; put decimal commas in quotes"
                raise InputError(f"{self.table.path}, line {line}: {message}")
            else:
                cells.append(row[self.at] if self.at < len(row) else "")
                lines.append(line)
        return cells, lines

    def _numbers(self, cells: list[str], lines: Sequence[int]) -> NDArray[np.float64]:
        joined = " ".join(cells)
        marked = [cell.strip() for cell in cells] if not self._mark and ("." in joined or "," in joined) else []
        self._mark = self._mark or evident_mark(marked)
        mark = self._mark or self.table.decimal_mark(marked)
        plain = joined.replace(",", ".") if mark == "," and "." not in joined else joined
        if _PLAIN.fullmatch(plain) and (mark == "." or "." not in joined) and len(words := plain.split()) == len(cells):
            with contextlib.suppress(ValueError):
                if all(cells) and (abs(values := np.array(words, float)) < 1e20).all():
                    return values
        pairs = zip(cells, lines, strict=True)
        return np.array([self.table.number(cell.strip(), mark, line, self.column.name) for cell, line in pairs], float)

    def _instant(self, cell: str, line: int) -> int:
        try:
            when = datetime.fromisoformat(_as_iso(cell))
        except ValueError:
            problem = f"must be a date with the year first, such as 2026-03-01T12:00:00.250; got {shown(cell)}"
            raise InputError(f"{self.table.path}, line {line}: {self.column.name}: {problem}") from None
        if self._zoned not in (None, zoned := when.tzinfo is not None):
            raise InputError(
                f"{self.table.path}, line {line}: {self.column.name}: give a time zone with all dates or none"
            )
        self._zoned = zoned
        return ((when if zoned else when.replace(tzinfo=UTC)) - _1970) // timedelta(microseconds=1)
