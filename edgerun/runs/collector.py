"""Keeping Python's garbage collector out of the way. Imports and solvers make many objects and next to no cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS = 400_000


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """At the default threshold, one full collection can take longer than a small solve."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], _ALLOCATIONS))
    try:
        yield
    finally:
        gc.set_threshold(*before)
