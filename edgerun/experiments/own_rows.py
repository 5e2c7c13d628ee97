"""A sweep's own results.csv read back as it was written, also after a spreadsheet has saved it."""

import re
from collections.abc import Sequence
from pathlib import Path

from edgerun.errors import InputError
from edgerun.experiments.rows import COLUMNS, ENTRANT, FIGURES, Row
from edgerun.inputs.files import decoded, read_bytes
from edgerun.inputs.tables import Table, from_text, is_total

_WHOLE = ("slices", "seed")
_PLAIN = re.compile(r"(0|[1-9]\d*)(\.\d*[1-9])?(e-\d+)?|")
_INSTANCE = re.compile(r"edgerun solve '?(instances/[\w-]+\.json)")


def instance_file(row: Row) -> str | None:
    """No spreadsheet changes this cell, so it tells the row's series whatever became of the others."""
    return match[1] if (match := _INSTANCE.match(row["command"])) else None


def hash_is_safe(row: Row) -> bool:
    """One of digits and an e alone is a number to a spreadsheet, which rounds it."""
    return not re.fullmatch(r"[\deE.,+]+", row["instance_hash"])


def read_rows(path: Path, more: Sequence[str] = ()) -> tuple[list[str], list[tuple[int, Row]]]:
    """The columns, and each row with its line. A last line that a crash or a full disk has torn is left out."""
    table = _table(path)
    if not table.lines:
        return [], []
    (first, header), *lines = ((line, [from_text(cell) for cell in cells]) for line, cells in table.lines)
    if missing := [column for column in [*COLUMNS, *more] if column not in (*header, *ENTRANT)]:
        raise InputError(f"{path}, line {first}: the header is not this sweep's: no column {', '.join(missing)}")
    rows = []
    for line, cells in lines:
        if len(cells) >= len(header) and not any(cells[len(header) :]):
            rows.append((line, dict.fromkeys(ENTRANT, "") | dict(zip(header, cells, strict=False))))
        elif line != lines[-1][0]:
            raise InputError(f"{path}, line {line}: not a whole row of this sweep; mend or delete the line")
    rows = [(line, row) for line, row in rows if row["status"] or not any(map(is_total, row.values()))]
    commas = any("," in row[column] for _, row in rows for column in FIGURES)
    mark = table.decimal_mark([row[column] for _, row in rows for column in FIGURES]) if commas else "."
    for line, row in rows:
        row["label"] = row["label"] or row["solver"]
        for column in (*_WHOLE, *FIGURES):
            if not (row[column].isdecimal() or (mark == "." and column in FIGURES and _PLAIN.fullmatch(row[column]))):
                row[column] = _number(table, row[column], mark, line, column)
    return list(dict.fromkeys(filter(None, header))), rows


def _table(path: Path) -> Table:
    data = read_bytes(path, most=2**31)
    # A sweep ends each row with a line feed, so what follows the last one is torn. A spreadsheet may write none.
    if data.startswith(b"topology,") and b"\r" not in data:
        data = data[: data.rfind(b"\n") + 1]
    return Table.of(path, decoded(path, data) if data.strip() else "")


def _number(table: Table, cell: str, mark: str | None, line: int, column: str) -> str:
    if not cell and column in FIGURES:
        return ""
    if cell.endswith("%"):
        return f"{table.number(cell[:-1].strip(), mark, line, column) / 100:.12g}"
    value = table.number(cell, mark, line, column)
    if column in FIGURES:
        return f"{value:.12g}"
    if not value.is_integer() or value < 0:
        raise InputError(f"{table.path}, line {line}: {column}: must be a whole number; got '{cell}'")
    return str(int(value))
