"""The sheets of an .xlsx workbook, with the values that a person sees in them."""

import datetime as dt
import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from defusedxml.ElementTree import iterparse

from edgerun.errors import InputError, first_few
from edgerun.inputs.files import read_bytes
from edgerun.model.records import limits

Cell = str | float
"""A workbook's numbers are numbers. All else is text."""
Line = tuple[int, list[Cell]]
UNCOMPUTED = "=(a formula with no saved value)"
_PERCENT = re.compile(r'(?:"[^"]*"|\\.|[^"\\%])*%')
_SAVE_AS = "Save it as an Excel workbook (.xlsx)"


class Percent(float):
    """A number that is shown as a percentage, as 1.5 is as 150%."""


@contextmanager
def open_workbook(path: Path) -> Iterator["Workbook"]:
    """Whatever goes wrong within the block is reported as a fault of the file."""
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise InputError(
            f"{path}: is not an .xlsx workbook. {_SAVE_AS} with no password, or give a folder of CSV files"
        )
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_format(path, archive)
            yield Workbook(data, archive)
    except InputError:
        raise
    except Exception as error:
        # A damaged file can fail anywhere in the zip, XML and workbook readers.
        raise InputError(f"{path}: cannot be read as an .xlsx workbook: {str(error)[:200]}") from error


def _check_format(path: Path, archive: zipfile.ZipFile) -> None:
    if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
        raise InputError(f"{path}: is too large once unpacked; the limit is {limits.FILE_BYTES >> 20} MiB")
    names = archive.namelist()
    formats = {
        "an OpenDocument spreadsheet (.ods)": "content.xml" in names,
        "a binary workbook (.xlsb)": "xl/workbook.bin" in names,
        "a file of Apple's Numbers": "Index/Document.iwa" in names,
        "in Strict Open XML": "xl/workbook.xml" in names and b"purl.oclc.org/ooxml" in archive.read("xl/workbook.xml"),
    }
    if found := next((name for name, is_so in formats.items() if is_so), None):
        raise InputError(f"{path}: is {found}, which edgerun does not read. {_SAVE_AS}")


class Workbook:
    def __init__(self, data: bytes, archive: zipfile.ZipFile) -> None:
        self._data, self._archive = data, archive
        self._values = self._load(data_only=True)
        settings = self._elements("xl/workbook.xml", "calcPr") if "xl/workbook.xml" in archive.namelist() else ()
        # A program that writes formulas and cannot compute them stores 0, and asks for all to be computed on opening.
        self._zeros_are_stand_ins = any(_is_set(setting, "fullCalcOnLoad") for _, setting in settings)

    def _load(self, data_only: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    @cached_property
    def _formulas(self) -> Any:
        """The workbook once more, since a formula that was never computed would pass for an empty cell."""
        return self._load(data_only=False)

    def _has(self, sheet: Any, pattern: bytes) -> bool:
        """Say whether a sheet's XML may hold something, so that a long sheet without it is spared another pass."""
        text = self._archive.read(sheet._worksheet_path)
        return b"\0" in text[:99] or bool(re.search(pattern, text))

    @property
    def titles(self) -> list[str]:
        return [sheet.title for sheet in self._values.worksheets]

    def read(self, title: str, place: str) -> tuple[list[Line], list[str]]:
        """Return the sheet's rows that are not empty, and notes on those that a person does not see."""
        rows, hidden = list(self._rows(title, place)), set[str]()
        # openpyxl shows merged and hidden cells only if it loads all, and then a large merged range takes all memory.
        sheet: Any = self._values[title]
        ranges, number = [], 0
        marked = self._has(sheet, rb"mergeCell|hidden\s*=\s*.[1t]")
        for tag, attributes in self._elements(sheet._worksheet_path, "row", "mergeCell") if marked else ():
            if tag == "mergeCell":
                ranges.append(attributes["ref"])
                continue
            number = int(attributes.get("r", number + 1))
            if _is_set(attributes, "hidden"):
                hidden.add(str(number))
        _fill_merged(rows, ranges, place)
        notes = []
        if unseen := [str(number) for number, _ in rows if str(number) in hidden]:
            notes.append(f"{place}: hidden rows are read like the others: row(s) {first_few(unseen, 8)}.")
        if sheet.sheet_state != "visible":
            notes.append(f"{place}: this sheet is hidden, and is read like the others.")
        return rows, notes

    def _elements(self, part: str, *tags: str) -> Iterator[tuple[str, dict[str, str]]]:
        with self._archive.open(part) as file:
            for _, element in iterparse(file):
                if (tag := element.tag.rpartition("}")[2]) in tags:
                    yield tag, dict(element.attrib)
                element.clear()

    def _rows(self, title: str, place: str) -> Iterator[Line]:
        values, count = self._values[title], 0
        # The size that a sheet states for itself may be wrong.
        values.reset_dimensions()
        pairs: Iterator[Any] = ((row, row) for row in values.iter_rows())
        if self._has(values, rb"[<:]f[\s/>]"):
            self._formulas[title].reset_dimensions()
            pairs = zip(values.iter_rows(), self._formulas[title].iter_rows(), strict=True)
        for number, (row, typed) in enumerate(pairs, 1):
            count += 1 + len(row)
            if count > limits.VALUES:
                raise InputError(f"{place}: more than {limits.VALUES:,} cells, which is the limit")
            cells = [
                UNCOMPUTED if value.data_type == "f" and self._lacks_value(cell) else _shown(cell)
                for cell, value in zip(row, typed, strict=True)
            ]
            if any(cell != "" for cell in cells):
                yield number, cells

    def _lacks_value(self, cell: Any) -> bool:
        if cell.value is None:
            return bool(cell.data_type == "n")
        return self._zeros_are_stand_ins and cell.value in (0, dt.time())


def _is_set(attributes: dict[str, str], name: str) -> bool:
    return attributes.get(name) in ("1", "true")


def _fill_merged(rows: list[Line], ranges: list[str], place: str) -> None:
    """Give each cell of a merged range the value of its first. A row with nothing of its own stays left out."""
    from openpyxl.utils import range_boundaries

    numbers, width, filled = [number for number, _ in rows], max((len(cells) for _, cells in rows), default=0), 0
    for left, top, right, bottom in map(range_boundaries, ranges):
        assert left and top and right and bottom
        covered, right = rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)], min(right, width)
        if (filled := filled + len(covered) * right) > 10 * limits.VALUES:
            raise InputError(f"{place}: its merged ranges cover more than {limits.VALUES:,} cells, which is the limit")
        if covered and covered[0][0] == top and left <= len(covered[0][1]):
            value = covered[0][1][left - 1]
            for _, cells in covered:
                cells += [""] * (right - len(cells))
                cells[left - 1 : right] = [value] * (right - left + 1)


def _shown(cell: Any) -> Cell:
    value = _cell(cell.value)
    # In a format, a percent sign in quotes or after a backslash is only a label.
    return Percent(value) if isinstance(value, float) and _PERCENT.match(cell.number_format or "") else value


def _cell(value: object) -> Cell:
    if isinstance(value, dt.datetime) and value.year <= 1904:
        # A time of day on the calendar's first days: 24:00 is the one that is met.
        value = dt.timedelta(days=1) if value.timetuple()[:5] == (1900, 1, 1, 0, 0) else value.time()
    if isinstance(value, dt.time):
        value = dt.timedelta(hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6)
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return "{}:{:02}".format(*divmod(minutes, 60)) + (f":{seconds:02}" if seconds else "")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
