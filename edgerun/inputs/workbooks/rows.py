"""A sheet as rows under known headings, each of which can say where a bad value stands."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from edgerun.errors import InputError, choices, first_few, nearest
from edgerun.inputs.tables import TOTAL, evident_mark, folded, plain_number
from edgerun.inputs.workbooks.headings import Column, Heading, read_heading, resembled
from edgerun.inputs.workbooks.sheets import Sheet, Warn
from edgerun.inputs.workbooks.xlsx import UNCOMPUTED, Cell, Percent
from edgerun.model.records.schema import Fault, number, shown, text

_TITLE_ROWS, _MOST_HEADINGS = 30, 500
_ERROR_VALUE = re.compile(r"#[¡¿]?[A-ZÀ-Þ/0_.]{3,}[!?]|#N/?[ABDV]|#{3,}|Err:\d+")
"""What a spreadsheet shows in place of a value, in its several languages."""
_SHARES = ("Reliability", "Work CV", "Max load", "Bandwidth factor")
_LARGEST_CV = 4
_YES_OR_NO = dict.fromkeys(("yes", "y", "true", "x", "on", "✓", "✔"), True) | dict.fromkeys(
    ("no", "n", "false", "off", "-"), False
)


def tidy(value: float) -> float:
    return float(f"{value:.15g}")


@dataclass(frozen=True)
class Row:
    table: "Rows"
    number: int
    cells: Mapping[str, Cell]

    def error(self, column: str, message: str) -> InputError:
        place = f"{self.table.sheet.place}, row {self.number}"
        return InputError(f"{place}, column '{self.table.title(column)}': {message}")

    def has(self, column: str) -> bool:
        return self.cells.get(column, "") != ""

    def cell(self, column: str) -> Cell:
        if not self.has(column):
            raise self.error(column, "is empty, and needs a value")
        cell = self.cells[column]
        if cell == UNCOMPUTED:
            raise self.error(column, "has a formula with no saved value; open the workbook and save it again")
        if isinstance(cell, str) and _ERROR_VALUE.fullmatch(cell):
            from openpyxl.utils import get_column_letter

            address = f"{get_column_letter(self.table.columns[column] + 1)}{self.number}"
            raise self.error(column, f"cell {address} has the spreadsheet's error {cell}; mend its formula")
        return cell

    def name(self, column: str) -> str:
        cell = self.cell(column)
        try:
            return text(_spelled(cell))
        except Fault as fault:
            raise self.error(column, str(fault)) from fault

    def one_of(self, column: str, known: Mapping[str, str], what: str) -> str:
        """Return a name as its own table spells it. `known` has those by their folded form."""
        name = self.name(column)
        if folded(name) not in known:
            raise self.error(column, f"no {what} is named {shown(name)}. {choices(name, known.values())}")
        return known[folded(name)]

    def yes_or_no(self, column: str) -> bool | None:
        """Read a cell that says yes or no. An empty one says no, and anything else gives None."""
        return _YES_OR_NO.get(folded(self.name(column))) if self.has(column) else False

    def flag(self, column: str) -> bool:
        answer = {"1": True, "0": False}.get(_spelled(self.cells.get(column, "")), self.yes_or_no(column))
        if answer is None:
            raise self.error(column, f"must be yes, no or empty; got {shown(self.cells[column])}")
        return answer

    def value(self, column: str, read: Callable[[object], float], default: float | None = None) -> float:
        if default is not None and not self.has(column):
            return default
        cell, factor = self.cell(column), self.table.factor(column)
        try:
            value = plain_number(_bare(cell, column), self.table.marks[column]) if isinstance(cell, str) else cell
            if isinstance(cell, Percent) and factor == 0.01:
                factor = 1.0
            elif column in _SHARES and str(cell).endswith("%"):
                factor = 0.01
            elif factor == 0.01 and ((column == "Reliability" and value < 1) or (column == "Max load" and value <= 1)):
                # A CSV file has 0.95 for a cell that was shown as 95%, also under a heading with a percent sign.
                factor = 1.0
            elif factor == 0.01 and column == "Work CV" and 0 < value <= _LARGEST_CV:
                raise Fault(f"could be {value:g}% or {100 * value:g}%; write it with its percent sign")
            return read(value if factor == 1 else tidy(value * factor))
        except Fault as fault:
            raise self.error(column, str(fault)) from fault


@lru_cache(maxsize=2**14)
def _spelled(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else " ".join(unicodedata.normalize("NFC", cell).split())


def _bare(cell: str, column: str) -> str:
    cell = cell.removesuffix("%") if column in _SHARES else cell
    return (re.sub("[€$£¥]", "", cell) if column in ("Price", "Upkeep") else cell).replace("−", "-").strip()


class Rows:
    """One table. Its first column is the one that names a row."""

    def __init__(self, sheet: Sheet, layout: Sequence[Column], warn: Warn) -> None:
        self.sheet, self._layout, self.warn = sheet, layout, warn
        self.columns: dict[str, int] = {}
        self.marks: dict[str, str | None] = {}
        self._headings: dict[str, Heading] = {}
        self._needs = ", ".join(column.name for column in layout if column.required)
        self._required = {column.name for column in layout if column.required and not column.unless}
        if not sheet.rows:
            raise InputError(f"{sheet.place}: is empty; it needs the columns {self._needs}")
        scores = [self._known_columns(cells) for _, cells in sheet.rows[:_TITLE_ROWS]]
        start = scores.index(max(scores))
        self._header = sheet.rows[start][1]
        self._read_header(sheet.rows[start][0])
        self._rows = [row for line in sheet.rows[start + 1 :] if (row := self._row(*line))]

    def title(self, column: str) -> str:
        found = self._headings.get(column)
        return _spelled(self._header[self.columns[column]]) if found and not found.is_exact else column

    def factor(self, column: str) -> float:
        return self._headings[column].factor

    def _known_columns(self, cells: Sequence[Cell]) -> int:
        names = set()
        for cell in cells[:_MOST_HEADINGS]:
            try:
                found = read_heading(cell, self._layout) if isinstance(cell, str) and cell else None
            except Fault:
                continue
            if found:
                names.add(found.column.name)
        return len(names)

    def _read_header(self, line: int) -> None:
        place, found, ignored = f"{self.sheet.place}, row {line}", list[tuple[int, Heading]](), list[int]()
        for index, cell in enumerate(self._header):
            try:
                match = read_heading(str(cell), self._layout) if cell != "" else None
            except Fault as fault:
                raise InputError(f"{place}, column {shown(cell)}: {fault}") from fault
            if match:
                found.append((index, match))
            elif cell != "":
                ignored.append(index)
        # A column under its own name wins over one that has another name for the same.
        for index, match in sorted(found, key=lambda pair: pair[1].rank):
            name, rival = match.column.name, self._headings.get(match.column.name)
            if rival and rival.rank == match.rank:
                raise InputError(f"{place}: the column '{name}' stands twice; keep one")
            if rival:
                ignored.append(index)
            else:
                self.columns[name], self._headings[name] = index, match
        unknown = [str(self._header[index]) for index in sorted(ignored)]
        for column in self._layout:
            if column.required and self.columns.keys().isdisjoint((column.name, *column.unless)):
                near = nearest(column.name, unknown)
                hint = f"Is {shown(near)} meant to be it?" if near else f"It needs {self._needs}"
                raise InputError(f"{place}: the column '{column.name}' is missing. {hint}")
        absent = [column for column in self._layout if column.name not in self.columns]
        for cell in unknown:
            meant = resembled(cell, self._layout)
            if meant in absent and meant and self.columns.keys().isdisjoint(meant.unless):
                raise InputError(
                    f"{place}, column {shown(cell)}: is not known. If it is '{meant.name}', head it so. "
                    "If it is not, delete it or give it a heading unlike that"
                )
        if unknown:
            self.warn(f"{self.sheet.place}: these columns are ignored: {first_few(list(map(shown, unknown)), 8)}.")

    def _row(self, line: int, cells: Sequence[Cell]) -> Row | None:
        if self.sheet.delimiter and any(cells[len(self._header) :]):
            raise InputError(
                f"{self.sheet.place}, row {line}: has more cells than the header; "
                f"put quotes around a value with {shown(self.sheet.delimiter)} in it"
            )
        values = {name: cells[i] for name, i in self.columns.items() if i < len(cells) and cells[i] != ""}
        is_header = all(cell == self._header[self.columns[name]] for name, cell in values.items())
        return None if is_header else Row(self, line, values)

    def evident_marks(self) -> dict[str, str]:
        marks = {}
        for name in (name for name, match in self._headings.items() if match.column.unit or name.startswith("Hour")):
            cells = (row.cells.get(name) for row in self._rows)
            if mark := evident_mark([_bare(cell, name) for cell in cells if isinstance(cell, str)]):
                marks[name] = mark
        return marks

    def names_in(self, *columns: str) -> set[str]:
        cells = {row.cells[column] for row in self._rows if self._is_full(row) for column in columns}
        return {folded(_spelled(cell)) for cell in cells}

    def _is_full(self, row: Row) -> bool:
        return row.cells.keys() >= self._required

    def data(self, names: Collection[str] = (), subtotals: Collection[str] | None = None) -> list[Row]:
        """Return the rows that are not totals. One that begins with one of these folded `names` is never a total.

        With `subtotals`, so is `Port total`, where Port is among those or the `names`, or where the row is incomplete.
        """
        kept, totals = list[Row](), []
        for row in self._rows:
            if self._is_total(row, kept, names, subtotals):
                totals.append(str(row.number))
            else:
                kept.append(row)
        if totals:
            self.warn(f"{self.sheet.place}: left out as totals: row(s) {first_few(totals, 8)}.")
        return kept

    def _is_total(
        self, row: Row, above: Sequence[Row], names: Collection[str], subtotals: Collection[str] | None
    ) -> bool:
        key = self._layout[0].name
        if row.has(key) and folded(_spelled(row.cells[key])) in names:
            return False
        for label in [row.cells[key]] if row.has(key) else row.cells.values():
            found = re.fullmatch(rf"(?:(?P<a>.*?) )??{TOTAL}\b\W*(?P<b>.*?)\W*", folded(str(label)))
            of = found and (found["a"] or "") + found["b"]
            if of == "" or (
                of and subtotals is not None and (of in names or of in subtotals or not self._is_full(row))
            ):
                return True
        # A last row with no name, and with a sum in it.
        has_label = any(row.has(column.name) for column in self._layout if column.unit is None)
        is_last = row is self._rows[-1] and len(above) > 1
        return is_last and not has_label and any(_is_sum(row, above, column) for column in row.cells)


def _is_sum(row: Row, above: Sequence[Row], column: str) -> bool:
    try:
        total = math.fsum(other.value(column, number, 0.0) for other in above)
        return math.isclose(total, row.value(column, number), rel_tol=1e-4)
    except InputError:
        return False


def settle_marks(tables: Iterable[Rows]) -> None:
    """1,234 is read as its column's other numbers show, or else its table's, or those of tables saved the same way."""
    evident = [(table, table.evident_marks()) for table in tables]
    for table, evidence in evident:
        delimiter = table.sheet.delimiter
        alike = {mark for other, marks in evident if other.sheet.delimiter == delimiter for mark in marks.values()}
        seen = set(evidence.values()) or alike
        otherwise = min(seen) if len(seen) == 1 else None
        table.marks = {column: evidence.get(column, otherwise) for column in table.columns}
