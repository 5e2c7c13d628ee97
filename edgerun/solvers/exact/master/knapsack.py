"""Exact separation from the convex hull of a knapsack's packings (Fenchel cuts).

Items come in groups, and a packing has at most one of each group. Sizes are integers.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget

Vector = NDArray[np.float64]
Groups = Sequence[Sequence[int]]

Oracle = Callable[[Vector], Vector]
"""An oracle returns the heaviest packing for given weights. Items are numbered through the groups."""

MOST_ITEMS = 60
"""With more than this, each is so small that the capacity row is nearly the hull."""
_MOST_LISTED = 6000
_EPSILON = 1e-9
_DENOMINATORS = np.arange(1.0, 241.0)[:, None]


class Facet(NamedTuple):
    weights: list[list[int]]
    most: int


def with_group(best: Vector, sizes: Sequence[int], weights: Sequence[float]) -> Vector:
    """Add one group to `best`, the table of the most weight that fits in each capacity."""
    result = best
    for size, weight in zip(sizes, weights, strict=True):
        if weight > _EPSILON:
            result = best.copy() if result is best else result
            tail = result[size:]
            np.maximum(tail, best[: len(tail)] + weight, out=tail)
    return result


def _by_table(groups: Groups, capacity: int) -> Oracle:

    def heaviest(duals: Vector) -> Vector:
        weights, tables, first = duals.tolist(), [np.zeros(capacity + 1)], 0
        for sizes in groups:
            tables.append(with_group(tables[-1], sizes, weights[first : first + len(sizes)]))
            first += len(sizes)
        packing, room = np.zeros(first), capacity
        for g in range(len(groups) - 1, -1, -1):
            first -= len(groups[g])
            before, reached = tables[g], tables[g + 1][room]
            if before[room] < reached:
                for i, size in enumerate(groups[g], first):
                    if size <= room and before[room - size] + weights[i] == reached:
                        packing[i], room = 1.0, room - size
                        break
        return packing

    return heaviest


def _by_list(groups: Groups, capacity: int) -> Oracle | None:
    """Make an oracle from a list of all packings, if they are few. That is several times as fast."""
    loads, sets, item = np.zeros(1, np.int64), np.zeros(1, np.int64), 0
    for sizes in groups:
        parts = [(loads, sets)]
        for size in sizes:
            fits = loads <= capacity - size
            parts.append((loads[fits] + size, sets[fits] + (1 << item)))
            item += 1
        loads, sets = (np.concatenate(part) for part in zip(*parts, strict=True))
        if len(loads) > _MOST_LISTED:
            return None
    # One that has room for any item, and a group to spare, is part of another.
    spare = min(capacity - max(map(max, groups)), sum(map(min, groups)) - 1)
    packings = (sets[loads > spare, None] >> np.arange(item) & 1).astype(float)
    return lambda duals: packings[(packings @ duals).argmax()]


def oracle(groups: Groups, capacity: int) -> Oracle:
    return _by_list(groups, capacity) or _by_table(groups, capacity)


def pattern_oracle(sizes: Sequence[int], copies: Sequence[int], capacity: int) -> Oracle:
    """Make an oracle for packings that take up to so many copies of each size, as in Gilmore and Gomory's LP."""
    owners, lots = [], []
    for i, (size, most) in enumerate(zip(sizes, copies, strict=True)):
        # Lots of 1, 2, 4 and so on add up to any number of copies.
        left, lot = min(most, capacity // size), 1
        while left:
            owners.append(i)
            lots.append(min(lot, left))
            left, lot = left - lots[-1], 2 * lot
    owner, count = np.array(owners), np.array(lots)
    heaviest = _by_table([[sizes[i] * lot] for i, lot in zip(owners, lots, strict=True)], capacity)
    return lambda duals: np.bincount(owner, heaviest(duals[owner] * count) * count, len(sizes)).astype(float)


def steepest(heaviest: Oracle, point: Vector, enough: float, budget: Budget) -> Vector | None:
    """Return weights under which no packing weighs more than 1 and `point` weighs most, if that is above `enough`.

    They are the duals of covering the point with as few packings as possible, which is solved by the simplex
    method from the packings of one item. They need not be exact, since `lifted` works out what they allow.
    """
    count = len(point)
    # The inverse of the basis, beside the basic values; the last row has the duals and the objective.
    table = np.eye(count + 1)
    table[count] = 1.0
    # The point is nudged against cycling.
    table[:count, count] = point * (1 + 1e-6 * np.sin(np.arange(count)))
    table[count, count] = table[:count, count].sum()
    inverse, duals, values, rounds = table[:, :count], table[count, :count], table[:count, count], 0
    while table[count, count] > enough and rounds < count * max(12, count):
        rounds += 1
        if duals[lightest := duals.argmin()] < -_EPSILON:
            direction = -table[:, lightest]
        else:
            direction = inverse @ heaviest(duals)
            direction[count] -= 1
            if direction[count] <= _EPSILON:
                break
        row = (direction[:count] / (abs(values) + _EPSILON**2)).argmax()
        if direction[row] < _EPSILON:
            break
        pivot = table[row] / direction[row]
        table -= direction[:, None] * pivot
        table[row] = pivot
    budget.work += effort.knapsack(count, rounds)
    return np.maximum(duals, 0.0) if table[count, count] > enough else None


def in_integers(weights: Vector, fine: float = 2.0**12) -> list[int]:
    """Scale the weights by their common denominator, or by `fine` if they have no small one."""
    multiples = _DENOMINATORS * weights
    exact = np.flatnonzero(abs(multiples - multiples.round()).max(axis=1) < 1e-5)
    integers = multiples[exact[0]].round() if len(exact) else (weights * fine).round()
    return [int(weight) for weight in integers]


def with_ones(groups: Groups, weights: Sequence[Sequence[int]], ones: Sequence[int], capacity: int) -> list[int]:
    """Return weights for items of the sizes `ones`, when the others' weights were found with those in the knapsack."""
    best, room, found = np.zeros(capacity + 1), capacity - sum(ones), []
    for sizes, group_weights in zip(groups, weights, strict=True):
        best = with_group(best, sizes, group_weights)
    most = best[room]
    for size in ones:
        room += size
        found.append(int(best[room] - most))
        most = best[room]
        best = with_group(best, [size], found[-1:])
    return found


def lifted(groups: Groups, weights: Sequence[Sequence[int]], capacity: int) -> Facet:
    """Raise each weight as far as it will go, group by group. Any weights that are not negative give a true facet."""
    after = [np.zeros(capacity + 1)]
    for sizes, group_weights in zip(groups[::-1], weights[::-1], strict=True):
        after.append(with_group(after[-1], sizes, group_weights))
    most, before, raised = after.pop()[capacity], after[0], []
    nothing = before
    for sizes in groups:
        rest = after.pop()
        others = (
            before[room] if rest is nothing else (before[: room + 1] + rest[room::-1]).max()
            for room in (capacity - size for size in sizes)
        )
        raised.append([int(most - weight) for weight in others])
        before = with_group(before, sizes, raised[-1])
    return Facet(raised, int(most))
