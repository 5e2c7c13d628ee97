"""The gaps between requests and their work, from a CSV file of those gaps or of the requests' times."""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from edgerun.errors import InputError
from edgerun.inputs.files import read_text
from edgerun.inputs.traces.column import Column, read_column
from edgerun.inputs.units import MS_PER
from edgerun.model.records import limits
from edgerun.model.records.samples import Samples
from edgerun.model.records.schema import Fault, Name, Record, one_of

_GAP_WORDS = re.compile(r"gap|inter|delta|diff|\biat|between|since|spacing")
_TIME_WORDS = re.compile(r"time|date|epoch|stamp|\b(ts|t|when|at)\b")
_UNIT_WORDS = {
    "ns": "ns|nsec|nanoseconds?",
    "us": "[uµμ]s|usec|microseconds?",
    "ms": "ms|msec|milliseconds?",
    "s": "s|secs?|seconds?",
}
_EPOCH = 1e8
"""No gap is so large in any unit that is likely, and every count from 1970 is."""
_OWN_COPY = re.compile(r"trace(-[0-9a-f]{16})+\.csv")
"""The name of a trace that a sweep has put into its folder, in ms."""


class TraceFile(Record):
    law: Annotated[Literal["trace", "replay"], one_of("trace", "replay")] = "replay"
    file: Name
    column: Name | None = None
    values: Annotated[Literal["gaps", "times"], one_of("gaps", "times")] | None = None
    unit: Annotated[str, one_of(*MS_PER)] | None = None
    work_column: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.work_column and self.law != "replay":
            raise Fault("needs `law: replay`, which keeps each request's work with its time", "work_column")
        return self


class Trace(NamedTuple):
    gaps: Samples
    work: Samples
    notes: tuple[str, ...]


def table_keys(series: dict[str, Samples]) -> dict[str, str]:
    return {"values": "gaps"} | ({"column": "gap", "work_column": "work"} if "work" in series else {})


def trace_table(series: dict[str, Samples]) -> bytes:
    gaps, *work = (samples.json()[1:-1].split(b",") for samples in series.values())
    if not work:
        return b"\n".join(gaps)
    rows = map(b",".join, zip([b"gap", b"0", *gaps], [b"work", *work[0]], strict=True))
    return b"\n".join(rows)


def read_trace(path: Path, source: TraceFile) -> Trace:
    """A file is read once, however many flows name it."""
    try:
        stat = path.stat()
    except (OSError, ValueError):
        return _read(path, source, None)
    return _read(path, source, (path.resolve(), stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))


@lru_cache(maxsize=64)
def _read(path: Path, source: TraceFile, version: object) -> Trace:
    text = read_text(path, most=limits.TRACE_BYTES)
    # Beside its work, a row's gap is the time since the request before, which the first request does not have.
    skips_first = bool(source.work_column) and source.values != "times"
    column = read_column(path, text, source.column, skips_first)
    values, notes = column.values, [*column.notes]
    if (
        source.values != "times"
        and len(values) > 10
        and values[-1] > 0
        and math.isclose(values[:-1].sum(), values[-1], rel_tol=1e-4)
    ):
        values = values[:-1]
        notes.append(f"{path.name}: the last value is the sum of the others, and is left out as a total.")
    if why := _why_times(column, values, source):
        raise InputError(
            f"{path}: {column.name}: {why}. Say `values: times` if these are the requests' timestamps"
            + (", or `values: gaps` if they are the gaps between them" if not column.are_dates else "")
        )
    unit = "us" if column.are_dates else _unit(path, column, source)
    if source.values == "times":
        # To the nanosecond, which drops the noise of a difference of large numbers.
        gaps = (np.diff(np.sort(values)) * MS_PER[unit]).round(6)
        if 2 * np.count_nonzero(gaps) < len(gaps):
            notes.append(f"{path.name}: most requests share their time with another, so they count as bursts.")
    elif column.negative:
        raise InputError(
            f"{path}, line {column.negative[0]}: {column.name}: must be 0 or more; got '{column.negative[1]}'"
        )
    else:
        gaps = values * MS_PER[unit]
    if not gaps.any():
        raise InputError(f"{path}: {column.name}: needs a gap above 0 between two requests")
    try:
        checked = Samples.read(gaps)
    except Fault as fault:
        raise InputError(f"{path}: {column.name}: a gap {fault}") from fault
    if not source.work_column:
        return Trace(checked, Samples(), tuple(notes))
    order = np.argsort(values, kind="stable") if source.values == "times" else np.arange(len(gaps) + 1)
    return Trace(checked, _work(path, read_column(path, text, source.work_column), order), tuple(notes))


def _work(path: Path, column: Column, order: NDArray[np.intp]) -> Samples:
    if column.are_dates:
        raise InputError(f"{path}: {column.name}: has dates, and `work_column` needs each request's work as a number")
    if column.negative:
        line, cell = column.negative
        raise InputError(f"{path}, line {line}: {column.name}: must be 0 or more; got '{cell}'")
    if not column.values[order].any():
        raise InputError(f"{path}: {column.name}: needs a request with work above 0")
    try:
        return Samples.read(column.values[order])
    except Fault as fault:
        raise InputError(f"{path}: {column.name}: a request's work {fault}") from fault


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).lower()


def _unit(path: Path, column: Column, source: TraceFile) -> str:
    """Take the unit from the config, or from the end of the heading. A rate's heading gives none."""
    ends = (unit for unit, words in _UNIT_WORDS.items() if re.search(rf"(^| )({words}) ?$", _words(column.name)))
    headed = None if re.search(r"/|\bper\b", column.name.lower().replace("_", " ")) else next(ends, None)
    if source.unit and headed and source.unit != headed:
        raise InputError(f"{path}: {column.name}: the heading says {headed}, and `unit` says {source.unit}; mend one")
    if unit := source.unit or headed or ("ms" if _OWN_COPY.fullmatch(path.name) else None):
        return unit
    raise InputError(
        f"{path}: {column.name}: the unit is not known. Give `unit: s`, `ms`, `us` or `ns` beside `file`, or end the "
        "heading with it, as in gap_ms. Save a spreadsheet's dates as ISO dates, such as 2026-03-01T12:00:00.250"
    )


def _why_times(column: Column, values: NDArray[np.float64], source: TraceFile) -> str | None:
    if column.are_dates and source.values != "times":
        return "the values are dates"
    if source.values:
        return None
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if max(rises, falls) >= max(7, (1.0 if rises + falls < 20 else 0.8) * (rises + falls)):
        return f"the values mostly {'rise' if rises > falls else 'fall'}"
    if _TIME_WORDS.search(words := _words(column.name)) and not _GAP_WORDS.search(words):
        return "the heading speaks of times"
    return "the values look like counts from 1970" if values.min() >= _EPOCH and source.unit != "ns" else None
