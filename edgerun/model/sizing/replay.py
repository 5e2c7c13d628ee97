"""A replay's requests, and their waits at one processor or at a pool of workers. The queue starts empty."""

import math
from functools import lru_cache

import numpy as np

from edgerun.model.sizing.delays import Array, Delays, Estimated, Measured, tail_levels
from edgerun.model.sizing.pool_pass import start_times
from edgerun.model.sizing.service import Service

_LATE_REQUESTS, _FEWEST_REQUESTS, _MOST_REQUESTS = 3000, 200_000, 1_000_000
"""A trace whose work is drawn is repeated until about so many requests may be late, within these limits."""
_CAUTION = 1.1
"""With workers, the waits that drawn work gives are lengthened by this factor, against a lucky draw."""


def _relative_work(service: Service) -> Array:
    """Each request's work over the mean, with a row for each repeat of the trace. Known work has one row."""
    arrival, requests = service.arrival, len(service.arrival.gaps) + 1
    if arrival.work:
        return arrival.work.array[np.newaxis] / arrival.work.mean
    if service.work_shape is None:
        return np.ones((1, requests))
    wanted = min(max(_LATE_REQUESTS / service.miss, _FEWEST_REQUESTS), _MOST_REQUESTS)
    return _drawn_work(service.work_shape, math.ceil(wanted / requests), requests)


@lru_cache(maxsize=4)
def _drawn_work(shape: float, repeats: int, requests: int) -> Array:
    # The seed is part of the method. numpy promises that RandomState's draws, unlike Generator's, never change.
    work = np.random.RandomState(0).gamma(shape, 1 / shape, (repeats, requests))
    return np.asarray(work / work.mean())


def processor_delays(service: Service, mean_service: float) -> Delays:
    """The delays at one processor, of a replay whose work is drawn."""
    services = _relative_work(service) * mean_service
    backlog = np.cumsum(services, axis=1) - services - service.arrival.gaps.running_sum
    return _estimated(service, mean_service, backlog - np.minimum.accumulate(backlog, axis=1))


def pool_delays(service: Service, mean_service: float, workers: int | None) -> Delays:
    """The delays at so many workers. None stands for a worker for every request."""
    services = _relative_work(service) * mean_service
    if workers is None or workers >= services.shape[1]:
        waits = np.zeros(services.size)
    else:
        times = service.arrival.gaps.running_sum
        # Each repeat begins when the one before must have ended.
        times = np.add.outer(np.arange(len(services)) * (times[-1] + services.sum(axis=1).max()), times).ravel()
        waits = start_times(times, services.ravel(), workers) - times
    if service.work_is_known:
        return Measured(service, waits + services[0] if service.counts_service else waits)
    return _estimated(service, mean_service, _CAUTION * waits)


def _estimated(service: Service, mean_service: float, waits: Array) -> Estimated:
    """A request's work is independent of its wait, so only the waits are taken from the draw."""
    longest_first = np.sort(waits, axis=None)[::-1]
    return Estimated(service, mean_service, longest_first[(tail_levels(service.miss) * waits.size).astype(int)])
