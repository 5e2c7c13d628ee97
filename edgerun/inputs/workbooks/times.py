"""A table's columns of time: hours, clock times, dates, ranges and zones, and what their heading says of them."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from edgerun.errors import InputError
from edgerun.inputs.tables import folded
from edgerun.inputs.workbooks.days import DATE, day_numbers
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.rows import Row, Rows
from edgerun.model.records.schema import bounded, shown

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86_400, 604_800
"""All times here are whole seconds."""
_BEGINS, _ENDS = r"begin(?:s|ning)?|start(?:s|ing)?|from", r"end(?:s|ing)?|to|until"
_NOUN = r"(?:(?:local|date|valid|delivery) ?)?(?:hours?|time|timestamp|period|interval|mtu)|valid"
_OFFSET = r"(?:utc|gmt|z)?([-+−])(\d\d?)(?::?(\d\d))?"
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": HOUR, "cest": 2 * HOUR}
_ZONE = rf" ?\(?({'|'.join(_ZONES)}|{_OFFSET})\)?"
_CLOCK = r"(\d\d?)(?: ?[:h] ?(\d\d)?(?::(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)?"
_POINT = re.compile(rf"(?:({DATE})(?:[t ,]+|$))?(?:{_CLOCK}(?:{_ZONE})?)?")
_NUMBER = bounded("an hour from 0 to 24, a time such as 07:00, or 2025-06-02 07:00", lambda x: 0 <= x <= 24)
_NO_MEANING = rf"\b(?:{_NOUN}|{_BEGINS}|{_ENDS}|he|h|0-2[34]|1-24|hh:mm(?::ss)?|local|date|of|day|in)\b|[()\[\],_]"


def time_columns(required: bool) -> tuple[Column, ...]:
    zone = r"(?: (?:utc|gmt|ces?t|local)\b.*)?"
    begins = rf"(?:(?:{_NOUN})(?: of day| ?(?:{_BEGINS}))?|(?:{_BEGINS})(?: ?(?:{_NOUN}))?){zone}"
    ends = rf"(?:(?:{_NOUN}) ?(?:{_ENDS})|(?:{_ENDS})(?: ?(?:{_NOUN}))?|he){zone}"
    return (
        Column("Hour", required, unless=("Hour ending", "Date"), pattern=begins),
        Column("Hour ending", pattern=ends),
        Column("Date"),
        Column("Time zone", pattern="tz|(utc )?offset"),
        Column("Day", pattern="weekday|days|day of (the )?week|day type"),
    )


class Stamp(NamedTuple):
    """A row's time. Without a date, it is the time of day."""

    time: int
    """With a date, it counts from a Monday at 00:00, on the clock that it was written in."""
    offset: int | None = None
    """How far that clock is ahead of UTC."""
    until: int | None = None
    """The time of day at which a range ends."""
    date: str | None = None


@dataclass(frozen=True)
class Times:
    """The time of each of a table's rows."""

    table: Rows
    column: str
    stamps: list[Stamp]
    has_hours: bool
    has_dates: bool
    has_days: bool
    are_ends: bool
    """Whether a row holds until its time, and not from it."""
    zone_name: str | None
    """A zone in the heading whose offset depends on the season, such as CET."""

    @property
    def offsets(self) -> set[int]:
        return {stamp.offset for stamp in self.stamps if stamp.offset is not None}

    def error(self, message: str) -> InputError:
        return InputError(f"{self.table.sheet.place}, column '{self.table.title(self.column)}': {message}")


def read_times(table: Rows, rows: Sequence[Row]) -> Times:
    if zoned := next((row for row in rows if row.has("Time zone")), None):
        raise zoned.error("Time zone", "is not read. Put the offset into each time, as in 07:00+02:00, and delete this")
    filled = [name for name in ("Hour", "Hour ending", "Date") if any(row.has(name) for row in rows)]
    column, has_days = filled[0] if filled else "Day", any(row.has("Day") for row in rows)
    stamps = [_stamp(row, column) if filled else Stamp(0) for row in rows]
    if "Date" in filled[1:]:
        stamps = [stamp._replace(date=_stamp(row, "Date").date) for row, stamp in zip(rows, stamps, strict=True)]
    has_hours = column.startswith("Hour") or any(stamp.time for stamp in stamps)
    title = table.title(column) if filled else ""
    are_ends, says_which = column == "Hour ending", bool(re.search(_BEGINS, title.lower()))
    are_ends |= bool(re.search(rf"[(\[ ](?:{_ENDS})\b", title.lower()))
    if has_hours and not (are_ends or says_which):
        _check_numbering(rows, column, stamps)
    for field, what in (("date", "a date"), ("offset", "a time zone")):
        lacking = [row for row, stamp in zip(rows, stamps, strict=True) if getattr(stamp, field) is None]
        if 0 < len(lacking) < len(rows):
            raise lacking[0].error(column, f"lacks {what}, which other rows have; give it in all rows or in none")
    dates = {stamp.date: row for row, stamp in zip(rows, stamps, strict=True) if stamp.date}
    # Beside the names of days, a single date only carries the time.
    days = day_numbers(dates, "Date" if "Date" in filled else column) if len(dates) > has_days else {}
    offset, zone_name = _zone_in(table, title)
    stamps = [
        Stamp(time + DAY * days.get(date or "", 0), offset if day is None else day, until)
        for time, day, until, date in stamps
    ]
    are_ends &= all(stamp.until is None for stamp in stamps)
    return Times(table, column, stamps, has_hours, bool(days), has_days and not days, are_ends, zone_name)


def _check_numbering(rows: Sequence[Row], column: str, stamps: Sequence[Stamp]) -> None:
    """Markets name an hour after its end, and clocks after its start."""
    times = {stamp.time for stamp in stamps if stamp.until is None}
    if 0 not in times and (DAY in times or times >= set(range(HOUR, DAY, HOUR))):
        raise rows[0].error(
            column,
            "there is no hour 0, so an hour could begin or end at its time. Head the column 'Hour beginning' if hour "
            "1 is 01:00 to 02:00, or 'Hour ending' if it is 00:00 to 01:00",
        )
    if 0 < max(times, default=0) < HOUR and not any(":" in str(row.cells[column]) for row in rows):
        raise rows[-1].error(column, "all hours are below 1, as parts of a day would be; give hours such as 7 or 07:00")


def _zone_in(table: Rows, title: str) -> tuple[int | None, str | None]:
    """Return the offset that a heading gives, or else the name of its zone."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", title)
    rest = re.sub(rf"{_NO_MEANING}|^(?:{_NOUN}|{_BEGINS}|{_ENDS})+\b", " ", spaced, flags=re.IGNORECASE).strip(" /-")
    word = folded(rest).replace(" ", "")
    if not word or word in ("utc", "gmt", "z") or re.fullmatch(_OFFSET, word):
        return _offset(word), None
    if not re.fullmatch(r"[a-z]{1,3}t(/[a-z]{1,3}t)?|[a-z]{4,}/[a-z/]+", word):
        raise InputError(f"{table.sheet.place}, column {shown(title)}: {shown(rest)} is not known; head it 'Hour'")
    return None, rest.upper()


def _offset(zone: str | None) -> int | None:
    if not zone or not (signed := re.fullmatch(_OFFSET, zone)):
        return _ZONES.get(zone or "")
    return (1 if signed[1] == "+" else -1) * (HOUR * int(signed[2]) + MINUTE * int(signed[3] or 0))


def _stamp(row: Row, column: str) -> Stamp:
    try:
        stamp = _read_cell(cell) if isinstance(cell := row.cell(column), str) else None
    except ValueError as error:
        raise row.error(column, f"{error}; got {shown(row.cells[column])}") from error
    if column == "Date" and not (stamp and stamp.date):
        raise row.error(column, f"must be a date such as 2025-06-02; got {shown(row.cells[column])}")
    return stamp or Stamp(round(HOUR * row.value(column, _NUMBER)))


@lru_cache(maxsize=2**14)
def _read_cell(cell: str) -> Stamp | None:
    """Return None for what can only be a number of hours."""
    text = folded(cell)[:200]
    # 07:00-08:00 is a range, also after a date. An offset west of Greenwich follows a T, seconds or UTC.
    may_be_range = re.search(r"\d-\d\d?(:\d\d)?$", text) and ":" in text and not re.search(r"\dt\d|:\d\d:\d\d", text)
    point = None if may_be_range else _POINT.fullmatch(text)
    if point and (point[1] or point[7] != "-"):
        return _point(point)
    for dash in re.finditer(r" ?(?:[-–—]|\bto\b) ?", text):
        start, end = _POINT.fullmatch(text[: dash.start()]), _POINT.fullmatch(text[dash.end() :])
        if start and end and start[2] and end[2]:
            if end[5] and not start[5]:
                raise ValueError("give am or pm with both times")
            first, last = _point(start), _point(end)
            return first._replace(until=last.time, offset=last.offset if first.offset is None else first.offset)
    return None


def _point(found: re.Match[str]) -> Stamp:
    hours, minutes, half = int(found[2] or 0), int(found[3] or 0), found[5]
    seconds = MINUTE * minutes + round(float((found[4] or "0").replace(",", ".")))
    if minutes >= 60 or HOUR * hours + seconds > DAY or (half and not 1 <= hours <= 12):
        raise ValueError("must be a time from 00:00 to 24:00")
    hours = hours % 12 + 12 * (half == "p") if half else hours
    return Stamp(HOUR * hours + seconds, _offset(found[6]), None, found[1])


class LocalClock:
    """The clock that the periods are told by: that of the first flow, or of the tariff if the traffic has no hours."""

    def __init__(self, traffic: Times, tariff: Times | None, first_flow: Sequence[int]) -> None:
        if tariff and traffic.has_hours and tariff.has_hours:
            _check_zones(traffic, tariff)
        stamps = [traffic.stamps[i] for i in first_flow] if traffic.offsets or not tariff else tariff.stamps
        changes = sorted({(stamp.time - stamp.offset, stamp.offset) for stamp in stamps if stamp.offset is not None})
        self._instants, self._offsets = [instant for instant, _ in changes], [offset for _, offset in changes]

    def time(self, stamp: Stamp) -> int:
        if stamp.offset is None:
            return stamp.time
        instant = stamp.time - stamp.offset
        return instant + self._offsets[max(0, bisect_right(self._instants, instant) - 1)]


def _check_zones(traffic: Times, tariff: Times) -> None:
    """Two tables with offsets can be converted. A table with no zone is on the other's clock, unless that is UTC."""
    if traffic.offsets and tariff.offsets:
        return
    for first, other in ((traffic, tariff), (tariff, traffic)):
        is_local = not other.offsets or (other.offsets != {0} and max(other.offsets) - min(other.offsets) <= HOUR)
        clash = first.zone_name and (other.offsets or other.zone_name not in (None, first.zone_name))
        if not first.offsets and (clash or not is_local):
            raise first.error(
                f"its times cannot be set beside those of {other.table.sheet.place}, which are in another zone. "
                "Give each heading its offset, as in 'Hour (UTC+1)' or 'Hour (UTC)'"
            )
