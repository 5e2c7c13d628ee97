"""A table's Day column, which stretches its hours over a week from Monday."""

import re
from collections.abc import Sequence

from edgerun.inputs.tables import folded
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.hours import DAY, read_hours
from edgerun.inputs.workbooks.rows import Row
from edgerun.model.periods import DAYS
from edgerun.model.schema import shown

DAY_COLUMN = Column("Day")
_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SETS = {
    "(week|work|working|business) ?days?": range(5),
    "week-? ?ends?": range(5, 7),
    "all|daily|every ?day": range(7),
}


def has_days(rows: Sequence[Row]) -> bool:
    return any(row.has("Day") for row in rows)


def read_times(rows: Sequence[Row], week: bool) -> list[tuple[Row, float, float]]:
    """List each row with the start of each day on which it holds, and with its hour of that day."""
    timed, found = any(row.has("Hour") for row in rows), []
    days = [_days(row) for row in rows] if week else [{0}] * len(rows)
    for day in range(7 if week else 1):
        # Each day by itself, since its ranges of hours must fill it.
        own = [row for row, holds in zip(rows, days, strict=True) if day in holds]
        hours = read_hours(own) if timed and own else [0.0] * len(own)
        found += [(row, day * DAY, hour) for row, hour in zip(own, hours, strict=True)]
    return found


def period_id(time: float, week: bool) -> str:
    return f"{DAYS[int(time // DAY) % 7]}-{time % DAY:.6g}" if week else f"{time:.6g}"


def _days(row: Row) -> set[int]:
    """Read names, ranges of them, and lists of those. An empty cell stands for every day."""
    days: set[int] = set()
    for part in re.split(r" ?(?:[,;/&+]|\band\b) ?", folded(row.name("Day"))) if row.has("Day") else ["all"]:
        if named := next((own for pattern, own in _SETS.items() if re.fullmatch(pattern, part)), None):
            days.update(named)
            continue
        ends = [_day(word) for word in re.split(r" ?(?:[-–—]|\bto\b) ?", part)]
        if len(ends) > 2 or -1 in ends:
            wanted = "a day's name, a range such as Mon-Fri, Weekday or Weekend"
            raise row.error("Day", f"must be {wanted}; got {shown(row.cells['Day'])}")
        days.update((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))
    return days


def _day(word: str) -> int:
    word = word.rstrip(".")
    return next((day for day, name in enumerate(_NAMES) if len(word) >= 2 and f"{name}s".startswith(word)), -1)
