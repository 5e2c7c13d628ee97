"""The periods that a table's series make, and which rows count in each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from edgerun.inputs.workbooks.rows import tidy
from edgerun.inputs.workbooks.series import NEAR, Seconds, Series
from edgerun.inputs.workbooks.times import DAY, HOUR, MINUTE, WEEK
from edgerun.model.naming.clock import DAYS

_MOST_PERIODS = 7 * 24
_SHORTEST = (15 * MINUTE, 30 * MINUTE)
"""No period is shorter than the finest step of any flow, kept within these limits, for another flow's sake."""


@dataclass(frozen=True)
class Periods:
    """When each period starts, in seconds from the start of the cycle. The last lasts until the first begins again."""

    starts: Seconds
    cycle: int

    @classmethod
    def of(cls, series: Sequence[Series], cycle: int) -> "Periods":
        """Start a period at each time of a series. Times that are minutes apart are one, and too many give hours."""
        times = np.unique(np.concatenate([one.starts for one in series]))
        apart = np.clip(min(int(np.median(one.gaps)) for one in series), *_SHORTEST) - MINUTE
        last_of_group = np.flatnonzero(np.diff(times, append=times[0] + cycle) >= apart)
        hourly = cls(np.arange(0, cycle, HOUR), cycle)
        if not 0 < len(last_of_group) <= _MOST_PERIODS:
            return hourly
        twice, starts = np.append(times, times + cycle), set[int]()
        # Where one flow has a short step of its own, what follows it is not sized for that step.
        after_short = np.concatenate(
            [np.roll(one.times, -1)[(one.gaps < apart) & (one.gaps >= MINUTE)] for one in series]
        )
        for before, last in pairwise([*last_of_group, last_of_group[0] + len(times)]):
            group = twice[before + 1 : last + 1]
            if group[-1] - group[0] >= HOUR:
                return hourly
            if np.isin(group % cycle, after_short).any():
                starts.update((group[0], group[-1]))
            else:
                starts.add(min(group.tolist(), key=lambda time: min(time % HOUR, -time % HOUR)))
        found = np.unique([round(start / MINUTE - 1e-9) * MINUTE % cycle for start in starts])
        return cls(found, cycle) if len(found) <= _MOST_PERIODS else hourly

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def ids(self) -> list[str]:
        days = [f"{DAYS[start // DAY]}-" if self.cycle == WEEK else "" for start in self.starts.tolist()]
        return [f"{day}{start % DAY / HOUR:.6g}" for day, start in zip(days, self.starts.tolist(), strict=True)]

    @property
    def hours(self) -> list[float]:
        return [tidy(seconds / HOUR) for seconds in np.diff(self.starts, append=self.starts[0] + self.cycle).tolist()]

    def overlaps(self, series: Series, snap: bool = False) -> tuple[NDArray[np.intp], NDArray[np.intp], Seconds]:
        """List each period and row that meet, with the seconds that they share.

        With `snap`, a sample that is a little early or late for a period's start is taken at that start.
        """
        starts, ends = series.starts, series.ends
        cycles = np.arange(-1, ends.max() // self.cycle + 2) * self.cycle
        edges = np.add.outer(cycles, self.starts).ravel()
        if snap:
            lengths = ends - starts
            slack = np.minimum(NEAR, np.maximum(MINUTE, np.minimum(lengths, np.roll(lengths, 1)) // 6))
            starts, ends = _snapped(starts, edges, slack), _snapped(ends, edges, np.roll(slack, -1))
        first = np.searchsorted(edges, starts, "right") - 1
        counts = np.maximum(1, np.searchsorted(edges, ends) - first)
        steps = np.repeat(np.arange(len(starts)), counts)
        at = first[steps] + np.arange(len(steps)) - np.repeat(np.cumsum(counts) - counts, counts)
        shared = np.minimum(ends[steps], edges[at + 1]) - np.maximum(starts[steps], edges[at])
        return at % len(self), series.rows[steps], shared


def _snapped(times: Seconds, edges: Seconds, slack: Seconds) -> Seconds:
    after = np.searchsorted(edges, times)
    nearest = np.where(times - edges[after - 1] < edges[after] - times, edges[after - 1], edges[after])
    return np.where(abs(nearest - times) <= slack, nearest, times)
