"""Vector bin packing, for the units of a stack. It finds packings, and proves nothing."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from operator import le, sub

from edgerun.solvers.exact.problem.records import Amounts

_MOST_ITEMS, _MOST_STEPS = 200, 1500


def pack(items: Sequence[Amounts], capacity: Amounts, hints: Sequence[int]) -> list[int]:
    """Return a unit for each item, with few units, numbered from 0.

    The hints are kept if no better packing is found.
    """
    numbers: dict[int, int] = {}
    given = [numbers.setdefault(hint, len(numbers)) for hint in hints]
    usable = min(hints) >= 0 and _is_packing(items, given, capacity)
    if usable and len(numbers) <= _fewest(items, capacity):
        return given
    order = sorted(range(len(items)), key=items.__getitem__, reverse=True)
    found = dict(zip(order, _packed(tuple(items[i] for i in order), capacity), strict=True))
    return given if usable and len(numbers) <= max(found.values()) + 1 else [found[i] for i in range(len(items))]


def _load(items: Sequence[Amounts]) -> Amounts:
    return tuple(map(math.fsum, zip(*items, strict=True)))


def _fewest(items: Sequence[Amounts], capacity: Amounts) -> int:
    shares = (load / room for load, room in zip(_load(items), capacity, strict=True) if room)
    return max(1, math.ceil(max(shares) * (1 - 1e-12)))


def _is_packing(items: Sequence[Amounts], units: Sequence[int], capacity: Amounts) -> bool:
    held = defaultdict(list)
    for item, unit in zip(items, units, strict=True):
        held[unit].append(item)
    return all(all(map(le, _load(items), capacity)) for items in held.values())


@lru_cache(maxsize=256)
def _packed(items: tuple[Amounts, ...], capacity: Amounts) -> list[int]:
    """Pack by first fit decreasing, and then search briefly for one unit fewer, again and again."""
    held: dict[int, list[Amounts]] = defaultdict(list)
    units, loads = [], defaultdict[int, float](float)
    for item in items:
        # The running loads of the first dimension spare most of the exact sums.
        likely = (unit for unit, load in loads.items() if load + item[0] <= capacity[0] * (1 + 1e-12))
        units.append(next((unit for unit in likely if all(map(le, _load([item, *held[unit]]), capacity))), len(held)))
        held[units[-1]].append(item)
        loads[units[-1]] += item[0]
    while max(units) >= _fewest(items, capacity) and len(items) <= _MOST_ITEMS:
        better = _within(max(units), items, capacity)
        if better is None or not _is_packing(items, better, capacity):
            break
        units = better
    return units


def _within(count: int, items: Sequence[Amounts], capacity: Amounts) -> list[int] | None:
    """Bin completion: fill one unit after another, and waste no more of the first dimension than is to spare."""
    units, steps, sizes = [-1] * len(items), 0, [item[0] for item in items]

    def fill(unit: int, room: Amounts, first: int, spare: float, left: int) -> bool:
        nonlocal steps
        steps, tried, free = steps + 1, None, room[0]
        if not left or steps > _MOST_STEPS:
            return not left
        for i in range(first, len(items)):
            if units[i] < 0 and sizes[i] <= free and items[i] != tried and all(map(le, items[i], room)):
                units[i], tried = unit, items[i]
                if fill(unit, tuple(map(sub, room, items[i])), i + 1, spare, left - 1):
                    return True
                units[i] = -1
                # Units are alike, so the largest that is left may as well open this one.
                if not first or steps > _MOST_STEPS:
                    return False
        return bool(first) and free <= spare and unit + 1 < count and fill(unit + 1, capacity, 0, spare - free, left)

    return units if fill(0, capacity, 0, count * capacity[0] - math.fsum(sizes), len(items)) else None
