"""The cells of each table, from a folder of CSV files or from a workbook."""

import datetime as dt
import io
import shlex
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgerun.errors import InputError, first_few, nearest
from edgerun.inputs.files import read_bytes
from edgerun.inputs.tables import Table
from edgerun.model import limits

Cell = str | float
"""A workbook's numbers are numbers. All else is text."""
Warn = Callable[[str], None]
UNCOMPUTED = "=(a formula with no saved value)"
NOTES = "read me"
"""A sheet that is ignored without a word."""
_TABLES = ("sites", "servers", "links", "services", "traffic", "tariff")
_TEXT_FILES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Sheet:
    place: str
    """The file, and the sheet in it."""
    rows: list[tuple[int, list[Cell]]]
    """Those that are not empty, with their numbers."""
    delimiter: str | None = None


def refuse_tables(path: Path) -> None:
    """For a command that takes no workbook, no folder of tables, and no table out of one."""
    folder = path if path.is_dir() else path.parent
    stems = {file.stem.casefold() for file in folder.glob("[Ss]*") if file.suffix.lower() in _TEXT_FILES}
    among = {"sites", "servers"} <= stems and (
        folder == path or (path.stem.casefold() in _TABLES and path.suffix.lower() in _TEXT_FILES)
    )
    if among or path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        given = shlex.quote(str(folder if among else path))
        raise InputError(f"{path}: tables must be imported first: edgerun import {given} --out INSTANCE.json")


def read_sheets(path: Path, names: Collection[str], warn: Warn) -> dict[str, Sheet]:
    """Those of the named tables that are there."""
    if path.is_dir():
        files = [
            file for file in sorted(path.iterdir()) if file.suffix.lower() in _TEXT_FILES and file.name[0] not in ".~"
        ]
        chosen = _chosen(path, [(file.stem, file) for file in files], names, warn)
        tables = {name: Table.read(file) for name, file in chosen.items()}
        return {
            name: Sheet(str(t.path), [(n, [*cells]) for n, cells in t.lines], t.delimiter) for name, t in tables.items()
        }
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise InputError(
            f"{path}: is not an .xlsx workbook. Save it as one, with no password, or give a folder of CSV files"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _workbook(path, data, names, warn)
    except InputError:
        raise
    except Exception as error:
        # A damaged file can fail anywhere in the zip, XML and workbook readers.
        raise InputError(f"{path}: cannot be read as an .xlsx workbook: {str(error)[:200]}") from error


def _chosen(path: Path, found: Iterable[tuple[str, Any]], names: Collection[str], warn: Warn) -> dict[str, Any]:
    chosen, ignored = {}, []
    for title, item in found:
        word = title.strip().casefold()
        if name := next((name for name in names if name.removesuffix("s") == word.removesuffix("s")), None):
            if name in chosen:
                raise InputError(f"{path}: has two tables for '{name}'; keep one")
            chosen[name] = item
        elif word != NOTES:
            ignored.append(
                f"'{title}'" + (f" (did you mean '{near}'?)" if (near := nearest(word, names, 0.75)) else "")
            )
    if ignored:
        warn(f"{path}: these tables are ignored: {first_few(ignored, 8)}.")
    return chosen


def _workbook(path: Path, data: bytes, names: Collection[str], warn: Warn) -> dict[str, Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
            raise InputError(f"{path}: is too large once unpacked; the limit is {limits.FILE_BYTES >> 20} MiB")
    # Read twice, since a formula that was never computed has no value and would pass for an empty cell.
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
        for only in (True, False)
    )
    sheets = {}
    for name, title in _chosen(path, [(sheet.title, sheet.title) for sheet in values.worksheets], names, warn).items():
        place = f"{path}, sheet '{title}'"
        sheets[name] = Sheet(place, list(_rows(place, values[title], formulas[title])))
    return sheets


def _rows(place: str, values: Any, formulas: Any) -> Iterator[tuple[int, list[Cell]]]:
    count = 0
    # The size that a sheet states for itself may be wrong.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for number, (row, typed) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        count += 1 + len(row)
        if count > limits.VALUES:
            raise InputError(f"{place}: more than {limits.VALUES:,} cells, which is the limit")
        cells = [
            UNCOMPUTED if cell.value is None and cell.data_type == "n" and own.data_type == "f" else _cell(cell.value)
            for cell, own in zip(row, typed, strict=True)
        ]
        if any(cell != "" for cell in cells):
            yield number, cells


def _cell(value: object) -> Cell:
    if isinstance(value, dt.datetime) and value.year <= 1904:
        # A time of day on the calendar's first days: 24:00 is the one that is met.
        value = dt.timedelta(days=1) if value.timetuple()[:5] == (1900, 1, 1, 0, 0) else value.time()
    if isinstance(value, dt.time):
        value = dt.timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    if isinstance(value, dt.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
