"""A sheet as rows under known headings, each of which can say where a bad value stands."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edgerun.errors import InputError, choices, first_few, nearest
from edgerun.inputs.operator.sheets import UNCOMPUTED, Cell, Sheet, Warn
from edgerun.inputs.tables import TOTAL, evident_mark, folded, heading, plain_number
from edgerun.model.schema import Fault, shown, text

_CLOCK = re.compile(r"(\d{1,2})(?: ?[:h] ?(\d\d)?(?::00)?)? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
_ALIASES = {"gbps": "gbits", "mbps": "mbits", "lat": "latitude", "lon": "longitude", "requestspers": "requestss"}
_TITLE_ROWS = 30


class Layout(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...]
    names: tuple[str, ...]
    """The columns that hold names. The others hold numbers."""


def _heading(cell: Cell) -> str:
    word = heading(str(cell))
    return _ALIASES.get(word, word)


def tidy(value: float) -> float:
    """Without the noise that a change of unit leaves in the last digit."""
    return float(f"{value:.15g}")


@dataclass(frozen=True)
class Row:
    table: "Rows"
    number: int
    cells: Mapping[str, Cell]

    def error(self, column: str, message: str) -> InputError:
        return InputError(f"{self.table.sheet.place}, row {self.number}, column '{column}': {message}")

    def has(self, column: str) -> bool:
        return self.cells.get(column, "") != ""

    def _cell(self, column: str) -> Cell:
        if not self.has(column):
            raise self.error(column, "is empty, and needs a value")
        if self.cells[column] == UNCOMPUTED:
            raise self.error(column, "has a formula with no saved value; open the workbook and save it again")
        return self.cells[column]

    def name(self, column: str) -> str:
        cell = self._cell(column)
        try:
            return text(
                f"{cell:.15g}" if isinstance(cell, float) else " ".join(unicodedata.normalize("NFC", cell).split())
            )
        except Fault as fault:
            raise self.error(column, str(fault)) from fault

    def one_of(self, column: str, known: Mapping[str, str], what: str) -> str:
        """A name as its own table spells it. `known` has those by their folded form."""
        name = self.name(column)
        if folded(name) not in known:
            raise self.error(column, f"no {what} is named {shown(name)}. {choices(name, known.values())}")
        return known[folded(name)]

    def value(self, column: str, read: Callable[[object], float], default: float | None = None) -> float:
        if default is not None and not self.has(column):
            return default
        cell = self._cell(column)
        try:
            if isinstance(cell, str):
                digits, mark = _bare(cell, column), self.table.marks[column]
                cell = tidy(plain_number(digits, mark) / 100) if _is_share(cell, column) else plain_number(digits, mark)
            return read(cell)
        except Fault as fault:
            raise self.error(column, str(fault)) from fault

    def hour(self, column: str, read: Callable[[object], float]) -> float:
        """A number, or a time such as 07:00, 7h30 or 7 pm."""
        clock = _CLOCK.fullmatch(folded(str(self._cell(column))))
        if not clock:
            return self.value(column, read)
        hours, minutes, half = int(clock[1]), int(clock[2] or 0), clock[3]
        if minutes >= 60 or hours + minutes / 60 > 24 or (half and not 1 <= hours <= 12):
            raise self.error(column, f"must be a time from 00:00 to 24:00; got {shown(self.cells[column])}")
        return tidy((hours % 12 + 12 * (half == "p") if half else hours) + minutes / 60)


def _is_share(cell: str, column: str) -> bool:
    return column in ("Reliability", "Work CV") and cell.endswith("%")


def _bare(cell: str, column: str) -> str:
    """Without the signs that a spreadsheet's number formats add."""
    cell = cell.removesuffix("%") if _is_share(cell, column) else cell
    return (re.sub("[€$£¥]", "", cell) if column == "Price" else cell).replace("−", "-").strip()


@dataclass
class Rows:
    sheet: Sheet
    layout: Layout
    warn: Warn
    columns: dict[str, int] = field(default_factory=dict)
    marks: dict[str, str | None] = field(default_factory=dict)
    """Each column's decimal mark, if that is known."""
    _rows: list[Row] = field(default_factory=list)

    def __post_init__(self) -> None:
        known = {_heading(name): name for name in (*self.layout.required, *self.layout.optional)}
        lines, place = self.sheet.rows, self.sheet.place
        if not lines:
            raise InputError(f"{place}: is empty; it needs the columns {', '.join(self.layout.required)}")
        scores = [len(known.keys() & map(_heading, cells)) for _, cells in lines[:_TITLE_ROWS]]
        number, header = lines[start := scores.index(max(scores))]
        for i, cell in enumerate(header):
            if (name := known.get(_heading(cell))) and self.columns.setdefault(name, i) != i:
                raise InputError(f"{place}, row {number}: the column '{name}' stands twice; keep one")
        unknown = [str(cell) for cell in header if cell != "" and _heading(cell) not in known]
        for name in self.layout.required:
            if name not in self.columns:
                near = nearest(name, unknown)
                hint = f"Is {shown(near)} meant to be it?" if near else f"It needs {', '.join(self.layout.required)}"
                raise InputError(f"{place}, row {number}: the column '{name}' is missing. {hint}")
        if unknown:
            absent = [name for name in self.layout.optional if name not in self.columns]
            hints = (f" (did you mean '{near}'?)" if (near := nearest(cell, absent)) else "" for cell in unknown)
            names = [shown(cell) + hint for cell, hint in zip(unknown, hints, strict=True)]
            self.warn(f"{place}: these columns are ignored: {first_few(names, 8)}.")
        for number, cells in lines[start + 1 :]:
            if self.sheet.delimiter and any(cells[len(header) :]):
                raise InputError(
                    f"{place}, row {number}: has more cells than the header; "
                    f"put quotes around a value with {shown(self.sheet.delimiter)} in it"
                )
            own = {name: cells[i] for name, i in self.columns.items() if i < len(cells) and cells[i] != ""}
            if own and cells != header:
                self._rows.append(Row(self, number, own))

    def _numbers(self, column: str) -> list[str]:
        cells = (row.cells.get(column) for row in self._rows if column not in self.layout.names)
        return [_bare(cell, column) for cell in cells if isinstance(cell, str)]

    def evident_marks(self) -> dict[str, str]:
        return {column: mark for column in self.columns if (mark := evident_mark(self._numbers(column)))}

    def data(self, names: Collection[str] | None = None) -> list[Row]:
        """Without rows of totals. Where the folded `names` of the first column are known, also without subtotals."""
        kept, totals = list[Row](), []
        for row in self._rows:
            if self._is_total(row, kept, names):
                totals.append(str(row.number))
            else:
                kept.append(row)
        if totals:
            self.warn(f"{self.sheet.place}: left out as totals: row(s) {first_few(totals, 8)}.")
        return kept

    def _is_total(self, row: Row, above: Sequence[Row], names: Collection[str] | None) -> bool:
        labels = [folded(cell).rstrip(": ") for cell in row.cells.values() if isinstance(cell, str)]
        if names is not None and folded(str(row.cells.get(self.layout.required[0], ""))) in names:
            return False
        pattern = TOTAL if names is None else rf"(.* )?{TOTAL}|{TOTAL}\b.*"
        if any(re.fullmatch(pattern, label) for label in labels):
            return True
        unnamed = row is self._rows[-1] and not row.has(self.layout.required[0]) and len(above) > 1
        return unnamed and not any(map(row.has, self.layout.names)) and any(_sums(row, above, c) for c in row.cells)


def _sums(row: Row, above: Sequence[Row], column: str) -> bool:
    try:
        total = math.fsum(other.value(column, float, 0.0) for other in above)  # type: ignore[arg-type]
        return math.isclose(total, row.value(column, float), rel_tol=1e-4)  # type: ignore[arg-type]
    except InputError:
        return False


def settle_marks(tables: Iterable[Rows]) -> None:
    """1,234 is read as its column's other numbers show, or else its table's, or those of tables saved the same way."""
    evident = [(table, table.evident_marks()) for table in tables]
    for table, own in evident:
        delimiter = table.sheet.delimiter
        alike = {mark for other, marks in evident if other.sheet.delimiter == delimiter for mark in marks.values()}
        seen = set(own.values()) or alike
        otherwise = min(seen) if len(seen) == 1 else None
        table.marks = {column: own.get(column, otherwise) for column in table.columns}
