"""The days on which a row holds: by their names, or by a date."""

import re
from collections.abc import Mapping
from datetime import date
from itertools import pairwise

from edgerun.inputs.tables import folded
from edgerun.inputs.workbooks.rows import Row
from edgerun.model.records.schema import shown

DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SETS = {
    "(week|work|working|business) ?days?": range(5),
    "week-? ?ends?": range(5, 7),
    "all|daily|every ?day": range(7),
}


def named_days(row: Row) -> set[int]:
    """Read names, ranges of them, and lists of those, with Monday as 0. An empty cell stands for every day."""
    days: set[int] = set()
    for part in re.split(r" ?(?:[,;/&+]|\band\b) ?", folded(row.name("Day"))) if row.has("Day") else ["all"]:
        if named := next((days for pattern, days in _SETS.items() if re.fullmatch(pattern, part)), None):
            days.update(named)
            continue
        ends = [_day(word) for word in re.split(r" ?(?:[-–—]|\bto\b) ?", part)]
        if len(ends) > 2 or -1 in ends:
            wanted = "a day's name, a range such as Mon-Fri, Weekday or Weekend (head a column of dates 'Date')"
            raise row.error("Day", f"must be {wanted}; got {shown(row.cells['Day'])}")
        days.update((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))
    return days


def _day(word: str) -> int:
    word = word.rstrip(".")
    return next((day for day, name in enumerate(_NAMES) if len(word) >= 2 and f"{name}s".startswith(word)), -1)


def day_numbers(dates: Mapping[str, Row], column: str) -> dict[str, int]:
    """Count the days from a Monday to each of a table's dates, which are given with a row that has them.

    Whether the day or the month comes first must follow from the dates: only one order may give days in a row.
    """
    readings = []
    for day_first in (True, False):
        reading = {text: _day_number(text, day_first) for text in dates}
        if reading not in readings and -1 not in reading.values():
            readings.append(reading)
    if len(readings) > 1 and len(dates) > 1:
        readings = [reading for reading in readings if all(b - a <= 1 for a, b in pairwise(sorted(reading.values())))]
    if len(readings) == 1 or (readings and len(dates) == 1):
        return readings[0]
    text = next((text for text in dates if _day_number(text, True) < 0), next(iter(dates)))
    raise dates[text].error(column, f"{shown(text)} is no date, or could be read two ways; write it as 2025-06-02")


def _day_number(text: str, day_first: bool) -> int:
    """Return -1 for what is no date. With dots, the day always comes before the month."""
    a, b, c = map(int, re.split("[-/.]", text))
    year, month, day = (a, b, c) if a > 99 else (c, b, a) if day_first or "." in text else (c, a, b)
    try:
        return date(year + 2000 * (year < 100), month, day).toordinal() - 1
    except ValueError:
        return -1
