"""One pass over a trace at a pool of workers: when each request starts, if it takes the worker that is free first."""

import math
from heapq import heapreplace

import numpy as np

from edgerun.model.interruption import checkpoint
from edgerun.model.sizing.delays import Array

_FEWEST_REQUESTS, _MOST_WORKERS = 30_000, 250
"""With fewer requests or more workers, one request at a time is quicker than stretches side by side."""
_BLOCK = 2**15


def start_times(times: Array, services: Array, workers: int) -> Array:
    """The time at which each request's service starts. The queue is empty at first.

    A long trace is cut into stretches, which numpy runs side by side, each from a guess at the state in which it
    begins. A queue soon forgets its past, so most guesses are right to the last bit. A stretch whose guess differs
    from the true end of the one before is run again, so the result is that of a plain loop.
    """
    starts, free_at, done = np.empty(len(times)), [0.0] * workers, 0
    if len(times) >= _FEWEST_REQUESTS and workers <= _MOST_WORKERS:
        length = 3 * math.isqrt(len(times))
        done = len(times) // length * length
        guesses, ends = _side_by_side(workers, *(own[:done].reshape(-1, length) for own in (times, services, starts)))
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
    """The start times. `free_at` is a heap of the times at which the workers become free, and is brought up to date."""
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
    warmed_up, _ = _advance(np.zeros((workers, len(times))), *(own[half:] for own in by_step))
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
