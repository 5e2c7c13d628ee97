"""Version 1 of the sizing, by which stored plans are checked.

It lets a replay have less CPU than its mean load, deals it to replicas once, and simulates no pool.
"""

import numpy as np

from edgerun.model.records.arrivals import Arrival, Dealt
from edgerun.model.records.samples import Samples
from edgerun.model.records.slices import Slice


class SliceOfVersion1(Slice):
    is_derived = True


def dealt_once(arrival: Arrival) -> Arrival:
    """Lay the hands of one deal end to end, each with the length of the whole trace."""
    if not (isinstance(arrival, Dealt) and arrival.law == "replay"):
        return arrival
    times, work = arrival.gaps.running_sum, arrival.work
    hand = np.random.RandomState(0).randint(arrival.hands, size=len(times), dtype=np.int64)
    gaps = Samples(np.diff(np.sort(times + hand * (times[-1] + arrival.gaps.mean))).tolist())
    work = Samples(work.array[np.argsort(hand, kind="stable")].tolist()) if work else work
    return arrival.undealt.model_copy(update={"gaps": gaps, "work": work})
