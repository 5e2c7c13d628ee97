"""Measured inter-arrival times from a CSV file, which become the law `trace`."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ValidationError

from edgerun.errors import InputError, choices
from edgerun.inputs.document import first_fault
from edgerun.inputs.parsing import Where
from edgerun.inputs.tables import Line, Table
from edgerun.model.schema import Fault, Name, Record, one_of

_MS_PER = {"us": 1e-3, "ms": 1.0, "s": 1e3}
_NUMBER_LIKE = re.compile(r"[-+]?([\d.,]+([eE][-+]?\d+)? ?[a-zµ]{0,2}|nan|inf|n/a)", re.IGNORECASE)


class TraceFile(Record):
    law: Annotated[Literal["trace"], one_of("trace")] = "trace"
    file: Name
    column: Name | None = None
    unit: Annotated[str, one_of(*_MS_PER)] = "ms"


def read_traces(data: Any, folder: Path, where: Where = (), seen: dict[TraceFile, Any] | None = None) -> Any:
    """The data with each `arrival: {file: ...}` replaced by its gaps."""
    seen = {} if seen is None else seen
    if isinstance(data, list) and data and isinstance(data[0], dict):
        return [read_traces(item, folder, (*where, i), seen) for i, item in enumerate(data)]
    if not isinstance(data, dict) or len(where) > 6:
        return data
    if where[-1:] != ("arrival",) or "file" not in data:
        return {key: read_traces(value, folder, (*where, key), seen) for key, value in data.items()}
    try:
        source = TraceFile.model_validate(data)
        if source not in seen:
            gaps = read_gaps(folder / source.file, source.column)
            seen[source] = {"law": "trace", "gaps": [gap * _MS_PER[source.unit] for gap in gaps]}
    except ValidationError as error:
        inner, message = first_fault(error)
        raise Fault(message, *where, *inner) from error
    except InputError as error:
        raise Fault(str(error), *where, "file") from error
    return seen[source]


def read_gaps(path: Path, column: str | None = None) -> list[float]:
    table = Table.read(path)
    header, rows = _split_header(table)
    if table.delimiter == "," and len(header) == 1 and any(any(cells[1:]) for _, cells in rows):
        # One heading over two fields: the comma is a decimal mark.
        table = Table.read(path, delimiter="\t")
        header, rows = _split_header(table)
    used = sorted({i for _, cells in rows for i, cell in enumerate(cells) if cell})
    names = {name.casefold(): i for i, name in reversed(list(enumerate(header)))}
    if column is None and len(used) > 1:
        advice = f"say which to read with `column`. Allowed: {', '.join(header)}" if header else (
            "add a header line, which also shows whether a comma is a decimal mark"
        )  # fmt: skip
        raise InputError(f"{path}, line {rows[0][0]}: has {len(used)} columns; {advice}")
    if column is not None and column.casefold() not in names:
        raise InputError(f"{path}: no column '{column}'. {choices(column, header)}")
    at = used[0] if column is None else names[column.casefold()]
    cells = [(line, row[at] if at < len(row) else "") for line, row in rows]
    for line, row in rows:
        if header and any(row[len(header) :]):
            raise InputError(f"{path}, line {line}: more fields than the header has; put decimal commas in quotes")
    mark, name = table.decimal_mark([cell for _, cell in cells]), header[at] if header else "gap"
    gaps = [table.number(cell, mark, line, name) for line, cell in cells]
    for (line, cell), gap in zip(cells, gaps, strict=True):
        if gap < 0:
            raise InputError(f"{path}, line {line}: {name}: must be 0 or more; got '{cell}'")
    if len(gaps) >= 20 and gaps == sorted(set(gaps)):
        raise InputError(f"{path}: {name}: the values only rise, as timestamps do; give the gaps between requests")
    return gaps


def _split_header(table: Table) -> tuple[list[str], list[Line]]:
    """The header, if there is one, and the lines of data. A title may stand above it."""
    lines = [line for line in table.lines if not line[1][0].startswith("#") or line[1][0].endswith(("!", "/A"))]
    start = next((i for i, (_, cells) in enumerate(lines) if any(map(_NUMBER_LIKE.fullmatch, cells))), None)
    if start is None:
        raise InputError(f"{table.path}: has no numbers; it needs one inter-arrival time a line")
    widths = [sum(map(bool, cells)) for _, cells in lines[:start]]
    # A title is set off by a blank line or is narrower. Otherwise a bad first value would pass for the header.
    while start > 1 and lines[start - 2][0] + 1 == lines[start - 1][0] and widths[start - 2] >= widths[start - 1]:
        start -= 1
    header = lines[start - 1][1] if start else []
    while header and not header[-1]:
        header.pop()
    return header, lines[start:]
