"""Result tables read back, also after a spreadsheet has saved them."""

import math
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from edgerun.errors import InputError, choices
from edgerun.experiments.rows import COLUMNS
from edgerun.inputs.tables import Table, from_text
from edgerun.model.schema import Fault, number

METRICS = ("power_w", "resources", "runtime_s")
WITH_PLAN = ("optimal", "feasible", "sla_missed")
STATUSES = (*WITH_PLAN, "infeasible", "no_plan", "error")
_REQUIRED = ("topology", "slices", "seed", "solver", "status", *METRICS)
_NUMBERS = ("slices", "seed", "gap", *METRICS)
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–")


def read_results(paths: Sequence[Path], warn: Callable[[str], None]) -> pd.DataFrame:
    """The rows of CSV files, and of the results.csv in or below each folder."""
    files = []
    for path in paths:
        own = [path / "results.csv"] if (path / "results.csv").exists() else sorted(path.glob("*/results.csv"))
        files += (own or [path / "results.csv"]) if path.is_dir() else [path]
    return pd.concat([_read_one(file, warn) for file in files], ignore_index=True)


def _read_one(path: Path, warn: Callable[[str], None]) -> pd.DataFrame:
    table = Table.read(path, most=2**29)

    def names(cells: list[str]) -> list[str]:
        plain = [from_text(cell).lower().replace(" ", "_") for cell in cells]
        return [name if name in COLUMNS else from_text(cell) for name, cell in zip(plain, cells, strict=True)]

    start = next((i for i, (_, cells) in enumerate(table.lines[:20]) if "solver" in names(cells)), 0)
    line, header = (table.lines[start][0], names(table.lines[start][1])) if table.lines else (1, [])
    if missing := [column for column in _REQUIRED if column not in header]:
        raise InputError(
            f"{path}, line {line}: no column {', '.join(missing)}; a results table has {', '.join(_REQUIRED)}"
        )
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path}, line {line}: the column {twice[0]} is given twice")
    lines = [entry for entry in table.lines[start + 1 :] if names(entry[1]) != header]
    needed = max(header.index(column) for column in _REQUIRED) + 1
    if lines and len(lines[-1][1]) < len(header) and not table.ends_whole:
        warn(f"{path}, line {lines.pop()[0]}: the last row is cut off, and is left out.")
    if not lines:
        raise InputError(f"{path}: has no runs yet")
    rows = []
    for line, cells in lines:
        if any(cells[len(header) :]) or len(cells) < min(needed, header.index("status") + 1):
            raise InputError(f"{path}, line {line}: has {len(cells)} fields, and the header has {len(header)}")
        rows.append(
            {name: from_text(cell) for name, cell in zip(header, cells + [""] * len(header), strict=False) if name}
        )
    mark = table.decimal_mark([row.get(column, "") for row in rows for column in _NUMBERS])
    return pd.DataFrame([_typed(table, row, mark, line) for row, (line, _) in zip(rows, lines, strict=True)])


def _typed(table: Table, row: dict[str, str], mark: str | None, line: int) -> dict[str, Any]:
    typed: dict[str, Any] = {key: cell if key in COLUMNS else grid_value(cell, mark) for key, cell in row.items()}
    for column in _NUMBERS:
        cell = row.get(column, "")
        blank = cell.lower() in _BLANKS and column not in ("slices", "seed")
        percent = column == "gap" and cell.endswith("%")
        typed[column] = math.nan if blank else table.number(cell[:-1].strip() if percent else cell, mark, line, column)
        typed[column] /= 100 if percent else 1
    typed["status"], typed["solver"] = row["status"].lower(), row["solver"].lower()
    typed["label"] = row.get("label") or typed["solver"]
    try:
        typed["bound"] = table.number(row.get("bound", ""), mark, line, "bound")
    except InputError:
        typed["bound"] = math.nan
    typed["topology"] = unicodedata.normalize("NFC", row["topology"])
    where = f"{table.path}, line {line}"
    if typed["status"] not in STATUSES:
        raise InputError(f"{where}: status: unknown value '{row['status']}'. {choices(row['status'], STATUSES)}")
    for column in ("topology", "solver"):
        if not row[column]:
            raise InputError(f"{where}: {column}: missing; every row needs one")
    for column in METRICS:
        if typed["status"] in WITH_PLAN and not typed[column] >= 0:
            raise InputError(f"{where}: {column}: must be 0 or more in a run with a plan; got '{row[column]}'")
    return typed


def grid_value(cell: str, mark: str | None) -> str:
    try:
        return f"{number(cell.replace(',', '.') if mark == ',' else cell):.15g}"
    except Fault:
        return cell
