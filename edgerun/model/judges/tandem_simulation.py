"""Sends the requests of some chains through all of their queues, which they may share, in the order of time."""

from collections.abc import Sequence
from heapq import heapify, heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgerun.interruption import checkpoint

Array = NDArray[np.float64]


class Journey(NamedTuple):
    """One flow's requests. They start at `starts`, in ms.

    queues, delays, services: For each stage, its queue, the ms on the way there, and each request's ms of work.
    """

    starts: Array
    queues: Sequence[int]
    delays: Sequence[float]
    services: Sequence[Array]


def times_through(journeys: Sequence[Journey], workers: Sequence[int]) -> list[Array]:
    """Return the ms from each request's start until it leaves its last stage. Each queue has so many `workers`.

    A queue is first come, first served, so a request's departure is known as soon as it arrives.
    """
    requests = sum(len(journey.starts) * len(journey.queues) for journey in journeys)
    free = [[0.0] * min(count, requests) for count in workers]
    # Indexing a memoryview gives Python's floats, without the memory that a list of them takes.
    starts = [(journey.starts + journey.delays[0]).data for journey in journeys]
    ends = [np.empty(len(journey.starts)) for journey in journeys]
    stages = [
        list(zip((free[q] for q in queues), (work.data for work in services), (*delays[1:], None), strict=True))
        for _, queues, delays, services in journeys
    ]
    events: list[tuple[float, int, int, int]] = [(own[0], k, 0, 0) for k, own in enumerate(starts) if own]
    heapify(events)
    while events:
        now, k, position, request = heappop(events)
        if not position and request + 1 < len(starts[k]):
            heappush(events, (starts[k][request + 1], k, 0, request + 1))
            if not request & 0xFFF:
                checkpoint()
        idle_from, work, onward = stages[k][position]
        done = max(now, idle_from[0]) + work[request]
        heapreplace(idle_from, done)
        if onward is None:
            ends[k][request] = done
        else:
            heappush(events, (done + onward, k, position + 1, request))
    return [end - journey.starts for end, journey in zip(ends, journeys, strict=True)]
