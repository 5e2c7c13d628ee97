"""A replay's requests, and their waits at one processor or at a pool of workers. The queue starts empty."""

import math
from functools import lru_cache
from heapq import heapreplace

import numpy as np

from edgerun.interruption import checkpoint
from edgerun.model.sizing.delays import Array, Delays, Estimated, Measured, tail_levels
from edgerun.model.sizing.service import Service

_LATE_REQUESTS, _FEWEST_REQUESTS, _MOST_REQUESTS = 3000, 200_000, 1_000_000
"""A trace whose work is drawn is repeated until about so many requests may be late, within these limits."""
_CAUTION = 1.1
"""With workers, the waits that drawn work gives are lengthened by this factor, against a lucky draw."""


def _relative_work(service: Service) -> Array:
    """Return each request's work over the mean, with a row for each repeat of the trace. Known work has one row."""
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
    services = _relative_work(service) * mean_service
    backlog = np.cumsum(services, axis=1) - services - service.arrival.gaps.running_sum
    return from_waits(service, mean_service, backlog - np.minimum.accumulate(backlog, axis=1))


def pool_delays(service: Service, mean_service: float, workers: int | None) -> Delays:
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
    return from_waits(service, mean_service, _CAUTION * waits)


def from_waits(service: Service, mean_service: float, waits: Array, likelier: float = 1.0) -> Estimated:
    """A request's work is independent of its wait, so only the waits are taken from the draw."""
    longest_first = np.sort(waits, axis=None)[::-1]
    ranks = (tail_levels(service.miss) / likelier * waits.size).astype(int)
    return Estimated(service, mean_service, longest_first[ranks])


_LONG_TRACE, _MOST_WORKERS = 30_000, 250
"""With fewer requests or more workers, one request at a time is quicker than stretches side by side."""
_BLOCK = 2**15


def start_times(times: Array, services: Array, workers: int) -> Array:
    """Return the time at which each request's service starts. The queue is empty at first.

    A long trace is cut into stretches, which numpy runs side by side, each from a guess at the state in which it
    begins. A queue soon forgets its past, so most guesses are right to the last bit. A stretch whose guess differs
    from the true end of the one before is run again, so the result is that of a plain loop.
    """
    starts, free_at, done = np.empty(len(times)), [0.0] * workers, 0
    if len(times) >= _LONG_TRACE and workers <= _MOST_WORKERS:
        length = 3 * math.isqrt(len(times))
        done = len(times) // length * length
        guesses, ends = _side_by_side(
            workers, *(array[:done].reshape(-1, length) for array in (times, services, starts))
        )
        for first, guess, end in zip(range(0, done, length), guesses, ends, strict=True):
            stretch, now = slice(first, first + length), times[first]
            if np.array_equal(np.maximum(guess, now), np.maximum(sorted(free_at), now)):
                free_at = end.tolist()
            else:
                starts[stretch] = _one_by_one(times[stretch], services[stretch], free_at)
    for first in range(done, len(times), _BLOCK):
        block = slice(first, first + _BLOCK)
        starts[block] = _one_by_one(times[block], services[block], free_at)
    return starts


def _one_by_one(times: Array, services: Array, free_at: list[float]) -> list[float]:
    """Return the start times, and update `free_at`, the heap of the times at which the workers become free."""
    checkpoint()
    starts = []
    for start, service in zip(times.tolist(), services.tolist(), strict=True):
        if free_at[0] > start:
            start = free_at[0]
        heapreplace(free_at, start + service)
        starts.append(start)
    return starts


def _side_by_side(workers: int, times: Array, services: Array, starts: Array) -> tuple[Array, Array]:
    """Fill `starts`, where each row is a stretch. Returns the workers' free times before each stretch and after it.

    The guess at the former is where the second half of the stretch before leads from an empty queue.
    """
    half, by_step = times.shape[1] // 2, (times.T.copy(), services.T.copy())
    warmed_up, _ = _advance(np.zeros((workers, len(times))), *(at_step[half:] for at_step in by_step))
    guesses = np.column_stack([np.zeros(workers), warmed_up[:, :-1]])
    ends, starts.T[:] = _advance(guesses, *by_step)
    return guesses.T, ends.T


def _advance(free_at: Array, times: Array, services: Array) -> tuple[Array, Array]:
    """The free times afterwards, and the start times. Each column is a queue, with its free times in rising order."""
    checkpoint()
    free_at, shifted, starts = free_at.copy(), np.empty_like(free_at), np.empty_like(times)
    for now, service, start in zip(times, services, starts, strict=True):
        np.maximum(now, free_at[0], out=start)
        # The first time gives way to the request's end, which is sorted in among the others.
        np.maximum(free_at, start + service, out=shifted)
        np.minimum(shifted[:-1], free_at[1:], out=shifted[:-1])
        free_at, shifted = shifted, free_at
    return free_at, starts
