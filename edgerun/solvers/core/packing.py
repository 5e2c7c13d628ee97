"""Bin packing, for resources that come in several units. It finds packings, and proves nothing."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

_MOST_ITEMS, _MOST_STEPS = 200, 1500


def pack(sizes: Sequence[float], capacity: float, hints: Sequence[int]) -> list[int]:
    """A unit for each size, with few units, numbered from 0. The hints are kept if no better packing is found."""
    numbers: dict[int, int] = {}
    given = [numbers.setdefault(hint, len(numbers)) for hint in hints]
    usable = min(hints) >= 0 and _fits(sizes, given, capacity)
    if usable and len(numbers) <= _fewest(sizes, capacity):
        return given
    order = sorted(range(len(sizes)), key=lambda i: -sizes[i])
    found = dict(zip(order, _packed(tuple(sizes[i] for i in order), capacity), strict=True))
    return given if usable and len(numbers) <= max(found.values()) + 1 else [found[i] for i in range(len(sizes))]


def _fewest(sizes: Sequence[float], capacity: float) -> int:
    return max(1, math.ceil(math.fsum(sizes) / capacity * (1 - 1e-12)))


def _fits(sizes: Sequence[float], units: Sequence[int], capacity: float) -> bool:
    held = defaultdict(list)
    for size, unit in zip(sizes, units, strict=True):
        held[unit].append(size)
    return all(math.fsum(own) <= capacity for own in held.values())


@lru_cache(maxsize=256)
def _packed(sizes: tuple[float, ...], capacity: float) -> list[int]:
    """Sizes fall. First fit, and then a short search for one unit fewer, again and again."""
    held: list[list[float]] = []
    units = []
    for size in sizes:
        units.append(next((u for u, own in enumerate(held) if math.fsum([size, *own]) <= capacity), len(held)))
        held += [[]] * (units[-1] == len(held))
        held[units[-1]].append(size)
    while max(units) >= _fewest(sizes, capacity) and len(sizes) <= _MOST_ITEMS:
        better = _within(max(units), sizes, capacity)
        if better is None or not _fits(sizes, better, capacity):
            break
        units = better
    return units


def _within(count: int, sizes: Sequence[float], capacity: float) -> list[int] | None:
    """Bin completion: fill one unit after another, and waste no more in all than is to spare."""
    units, steps = [-1] * len(sizes), 0

    def fill(unit: int, room: float, first: int, spare: float, left: int) -> bool:
        nonlocal steps
        steps, tried = steps + 1, None
        if not left or steps > _MOST_STEPS:
            return not left
        for i in range(first, len(sizes)):
            if units[i] < 0 and tried != sizes[i] <= room:
                units[i], tried = unit, sizes[i]
                if fill(unit, room - sizes[i], i + 1, spare, left - 1):
                    return True
                units[i] = -1
                # Units are alike, so the largest that is left may as well open this one.
                if not first or steps > _MOST_STEPS:
                    return False
        return bool(first) and room <= spare and unit + 1 < count and fill(unit + 1, capacity, 0, spare - room, left)

    return units if fill(0, capacity, 0, count * capacity - math.fsum(sizes), len(sizes)) else None
