"""A replay that is dealt to replicas at random, as one long replay of many hands."""

import math
from functools import lru_cache

import numpy as np

from edgerun.model.records.arrivals import Arrival, Dealt
from edgerun.model.records.samples import Samples

_REQUESTS, _MOST_DEALS = 500_000, 2000
"""The trace is dealt until there are about so many requests, but no more often than this."""
_MARGIN = 1.02
"""The requests come this much more often, against lucky deals."""


def as_sized(arrival: Arrival) -> Arrival:
    """Return the requests that a flow or a replica is sized for. Only a dealt replay differs from what is given."""
    if isinstance(arrival, Dealt) and arrival.law == "replay":
        return _hands(_Trace(arrival))
    return arrival


class _Trace:
    """A key for the cache, since comparing two arrivals would compare all their values."""

    def __init__(self, arrival: Dealt) -> None:
        self.arrival = arrival

    def __hash__(self) -> int:
        return hash(self.arrival.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Trace) and self.arrival.key == other.arrival.key


@lru_cache(maxsize=8)
def _hands(trace: _Trace) -> Arrival:
    """Lay the hands of many deals end to end. A pause as long as the trace lets the queue empty after each."""
    gaps, work, hands = trace.arrival.gaps, trace.arrival.work, trace.arrival.hands
    times = gaps.running_sum / _MARGIN
    deals = min(_MOST_DEALS, math.ceil(_REQUESTS / len(times)))
    # The seed is part of the method. numpy promises that RandomState's draws, unlike Generator's, never change.
    hand = np.random.RandomState(0).randint(hands, size=(deals, len(times)), dtype=np.int64)
    hand = (hand + hands * np.arange(deals)[:, np.newaxis]).ravel()
    order = np.argsort(hand, kind="stable")
    requests, begins_hand = order % len(times), np.diff(hand[order]) > 0
    between = np.where(begins_hand, gaps.running_sum[-1], np.diff(times[requests]))
    series = {"gaps": Samples(between.tolist()), "work": Samples(work.array[requests].tolist()) if work else work}
    return trace.arrival.undealt.model_copy(update=series)
