"""The rows of one flow, or of the tariff, as a step function of the time in a day or a week."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from edgerun.errors import InputError
from edgerun.inputs.workbooks.days import named_days
from edgerun.inputs.workbooks.rows import Row
from edgerun.inputs.workbooks.times import DAY, HOUR, MINUTE, WEEK, LocalClock, Times
from edgerun.model.naming.clock import DAYS

Seconds = NDArray[np.int64]
Key = TypeVar("Key")
NEAR = 10 * MINUTE
"""Samples of two flows that are at most this far apart are taken at one time."""
_MOST = 0.75
"""A pattern holds for a series if this share of its rows keep to it."""


@dataclass(frozen=True)
class Series:
    """Row `rows[i]` holds from `starts[i]`, which is within the cycle, until `ends[i]`, which may be past its end.

    Where the rows cover more than one cycle, their steps overlap. A step of no length is a sample that closes a cycle.
    """

    rows: NDArray[np.intp]
    starts: Seconds
    ends: Seconds
    cycle: int

    def over(self, cycle: int) -> "Series":
        """Repeat a day's series through a week."""
        shifts = np.arange(0, cycle, self.cycle)
        starts, ends = (np.add.outer(shifts, edges).ravel() for edges in (self.starts, self.ends))
        return Series(np.tile(self.rows, len(shifts)), starts, ends, cycle)

    @property
    def times(self) -> Seconds:
        return np.unique(self.starts)

    @property
    def gaps(self) -> Seconds:
        """Return how long it is from each of its times to the next."""
        return np.diff(self.times, append=self.times[0] + self.cycle)


class _Sample(NamedTuple):
    instant: int
    day: int
    """The day that its row is for. So Monday's 24:00 comes before Tuesday's 00:00, and gives way to it."""
    time: int
    """On the local clock, which can repeat or skip an hour."""
    row: int


def when(time: int, cycle: int) -> str:
    clock = f"{time % DAY // HOUR:02}:{time % HOUR // MINUTE:02}"
    return f"{DAYS[time // DAY % 7]} {clock}" if cycle == WEEK else clock


def read_series(
    times: Times,
    rows: Sequence[Row],
    groups: Mapping[Key, Sequence[int]],
    clock: LocalClock,
    name: Callable[[Key], str],
) -> dict[Key, Series]:
    """Make a series of each group of rows. `name` says, for a message, whose rows they are."""
    samples = {key: _samples(times, rows, numbers, clock) for key, numbers in groups.items()}
    spans = (group[-1].time - group[0].time for group in samples.values())
    cycle = WEEK if times.has_days or (times.has_dates and max(spans) > DAY + NEAR) else DAY
    series = {key: _series(times, rows, name(key), group, cycle) for key, group in samples.items()}
    if times.has_hours:
        _check_missing_rows(times, [(name(key), one) for key, one in series.items()])
    return series


def _samples(times: Times, rows: Sequence[Row], numbers: Sequence[int], clock: LocalClock) -> list[_Sample]:
    samples = []
    for i in numbers:
        stamp = times.stamps[i]
        instant, time = stamp.time - (stamp.offset or 0), clock.time(stamp)
        if times.has_days:
            samples += [_Sample(DAY * day + instant, day, DAY * day + time, i) for day in named_days(rows[i])]
        else:
            samples.append(_Sample(instant, (stamp.time - times.are_ends) // DAY * times.has_dates, time, i))
    return sorted(samples)


def _series(times: Times, rows: Sequence[Row], name: str, samples: list[_Sample], cycle: int) -> Series:
    for a, b in pairwise(samples):
        if a.instant == b.instant and (a.day == b.day or times.has_dates):
            at = f" at {when(b.time, cycle)}" if times.has_hours or cycle == WEEK else ""
            clocks = ". If the clocks changed then, give each time its offset, as in +02:00" if times.has_dates else ""
            message = f"{name}{at} is also in row {rows[a.row].number}; each may stand once{clocks}"
            raise rows[b.row].error(times.column if at else "Site", message)
    instants, days, starts, numbers = (np.array(field, np.int64) for field in zip(*samples, strict=True))
    if cycle == WEEK and (lacking := [DAYS[day] for day in np.setdiff1d(range(7), days % 7)]):
        raise InputError(
            f"{times.table.sheet.place}: {name} has no row for {', '.join(lacking)}. "
            "Give one day, or each day of a week. Only a row with 0 stops a flow"
        )
    if times.are_ends:
        starts = np.append(_first_start(starts, cycle, times.has_dates), starts[:-1])
        instants = np.append(instants[0] - (starts[1:2] - starts[0]).sum(), instants[:-1])
    # Where the clocks go back, a step lasts as long as it truly did.
    lengths = np.where(np.diff(starts) > 0, np.diff(starts), np.diff(instants))
    span = int(starts[-1] - starts[0])
    closes = span > NEAR and min(span % cycle, -span % cycle) < (MINUTE if times.has_dates else 1)
    last = 0 if closes else cycle - span if span < cycle else int(np.median(lengths))
    series = Series(numbers, starts % cycle, starts % cycle + np.append(lengths, last), cycle)
    _check_ranges(times, rows, series)
    return series


def _first_start(ends: Seconds, cycle: int, has_dates: bool) -> int:
    """Return when the first row begins, if rows are named by their ends. Each other begins as the one before ends."""
    steps = np.diff(ends)
    if len(steps) and (has_dates or (len(steps) > 1 and (steps == ends[0]).all())):
        return int(ends[0] - steps[0])
    return int(ends[-1] - cycle)


def _check_ranges(times: Times, rows: Sequence[Row], series: Series) -> None:
    for i, start, end in zip(series.rows.tolist(), series.starts.tolist(), series.ends.tolist(), strict=True):
        stamp = times.stamps[i]
        # A range may end a minute early, as 07:00 - 07:59 does.
        if stamp.until is not None and end > start and (end - start - stamp.until + stamp.time) % DAY > MINUTE:
            following = when(stamp.time + end - start, DAY)
            message = f"ends at {when(stamp.until, DAY)}, and the next begins at {following}"
            raise rows[i].error(times.column, f"{message}; the ranges must fill the day")


def _check_missing_rows(times: Times, series: Sequence[tuple[str, Series]]) -> None:
    """A row holds until its flow's next one. Refuse a step of over an hour that looks like a hole instead.

    That is a step which breaks the rhythm of dated samples, or one of uneven steps that passes over a time of the other
    flows, in a flow that otherwise keeps to their times.
    """
    counts = Counter(time for _, one in series for time in one.times.tolist())
    every = np.array(sorted(counts))
    running = np.append(0, np.cumsum([counts[time] for time in every.tolist()] * 3))
    for name, one in series:
        around, gaps = np.concatenate([every - one.cycle, every, every + one.cycle]), one.gaps
        usual = float(np.median(gaps))
        is_usual = abs(gaps - usual) <= min(NEAR, usual / 5)
        if len(gaps) > 1 and is_usual.all():
            continue
        is_rhythmic = len(gaps) >= 8 and is_usual.mean() >= _MOST
        is_sampled = times.has_dates and is_rhythmic
        near = (
            running[np.searchsorted(around, one.times + NEAR, "right")]
            - running[np.searchsorted(around, one.times - NEAR)]
        )
        keeps_to_others = (near > 1).mean() >= _MOST
        for start, gap in zip(one.times[gaps > HOUR + NEAR].tolist(), gaps[gaps > HOUR + NEAR].tolist(), strict=True):
            passed = around[(around > start + NEAR) & (around < start + gap - NEAR)]
            is_hole = gap > 1.5 * usual
            if (is_sampled and is_hole) or (keeps_to_others and len(passed) and (is_hole or not is_rhythmic)):
                time = start + round(usual) if is_sampled else int(passed[0])
                raise InputError(
                    f"{times.table.sheet.place}: {name} has no row for {when(time, one.cycle)}. Add one, with the "
                    "figures of the row before if they still hold. Only a row with 0 stops a flow"
                )
