"""A table's Hour column: numbers, clock times, dates with a time, and ranges of those."""

import re
from collections.abc import Sequence

from edgerun.inputs import units
from edgerun.inputs.tables import folded
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.rows import Row, tidy
from edgerun.model.schema import bounded, shown

DAY = 24.0
_MOST_HOURS = 24 * 60
_NUMBER = bounded("an hour from 0 to 24, or a time such as 07:00", lambda x: 0 <= x <= 24)
_DATE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})"
_ZONE = r"(?:z|[-+]\d\d:?\d\d| ?\(?(?:utc|gmt|ces?t)\)?)"
_CLOCK = re.compile(r"(\d{1,2})(?: ?[:h] ?(\d\d)?(?::00(?:\.0+)?)?)? ?(?:([ap])\.?m\.?)?")
_UNIT = units.spelled({"h|hours?|024|023|hhmm|utc|local|localtime|ces?t|start|from": 1.0})


def hour_column(required: bool) -> Column:
    return Column("Hour", required, _UNIT)


def read_hours(rows: Sequence[Row]) -> list[float]:
    spans = [_span(row) for row in rows]
    hours = [start for start, _ in spans]
    if len(set(hours)) > _MOST_HOURS:
        raise rows[-1].error("Hour", f"has more than {_MOST_HOURS:,} different values, which is the limit")
    if 0 in hours and DAY in hours:
        raise rows[hours.index(DAY)].error("Hour", "24 is hour 0 again, which is also given; keep one of the two")
    if 0 < max(hours) < 1 and ":" not in str((row := rows[hours.index(max(hours))]).cells["Hour"]):
        raise row.error("Hour", "all hours are below 1, as parts of a day would be; give hours such as 7 or 07:00")
    ends = dict(spans_of(sorted(set(hours))))
    for row, (start, end) in zip(rows, spans, strict=True):
        # A range may end a minute early, as 07:00 - 07:59 does.
        if end is not None and tidy((ends[start] - end) % DAY) > 1.01 / 60:
            until = f"{ends[start] % DAY:g}"
            raise row.error(
                "Hour", f"ends at hour {end:g}, and the next begins at {until}; the ranges must fill the day"
            )
    return hours


def count_from_one(hours: Sequence[float]) -> bool:
    """Say whether these are the hours 1 to 24, by which markets name each hour after its end."""
    return set(hours) == set(range(1, 25))


def spans_of(hours: Sequence[float], cycle: float = DAY) -> list[tuple[float, float]]:
    """Pair each time with the next. The last one lasts until the first of the next day or week."""
    return list(zip(hours, [*hours[1:], *(hour + cycle for hour in hours[:1])], strict=True))


def _span(row: Row) -> tuple[float, float | None]:
    """Return the cell's hour, and the end of its range if it is one.

    A date is dropped, and its time is taken as it stands.
    """
    text = folded(str(row.cell("Hour")))
    text = re.sub(rf"{_DATE}(?:[t ,]+(\d\d?:[\d:.]+(?: ?[ap]m)?){_ZONE}?)?", lambda m: m[1] or "0:00", text)
    parts = re.split(r" ?(?:[-–—]|\bto\b) ?", text)
    if len(parts) > 2 or not all(map(_CLOCK.fullmatch, parts)):
        return row.value("Hour", _NUMBER), None
    if len(parts) == 2 and "m" in parts[1] and "m" not in parts[0]:
        raise row.error("Hour", f"give am or pm with both times; got {shown(row.cells['Hour'])}")
    start, *end = (_time(row, part) for part in parts)
    return start, end[0] if end else None


def _time(row: Row, text: str) -> float:
    clock = _CLOCK.fullmatch(text)
    assert clock
    hours, minutes, half = int(clock[1]), int(clock[2] or 0), clock[3]
    if minutes >= 60 or hours + minutes / 60 > 24 or (half and not 1 <= hours <= 12):
        raise row.error("Hour", f"must be a time from 00:00 to 24:00; got {shown(row.cells['Hour'])}")
    return tidy((hours % 12 + 12 * (half == "p") if half else hours) + minutes / 60)
