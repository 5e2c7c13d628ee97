"""All ways to fill one unit of a stack that has several dimensions, and the cut that they give."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.master import knapsack
from edgerun.solvers.exact.master.cuts import Cut, Use, if_violated
from edgerun.solvers.exact.problem.records import Amounts
from edgerun.solvers.lp.integer_scaling import GRID
from edgerun.solvers.lp.sparse import Vector

_MOST_ITEMS, _MOST_LISTED = 120, 100_000
_MOST_IN_A_UNIT = 5.5
"""With more items in a unit on average, the fillings are too many."""
Fillings = NDArray[np.float64]
"""A row for each filling, with a 1 for each item in it."""


@lru_cache(maxsize=4)
def fillings(items: tuple[Amounts, ...], capacity: Amounts) -> Fillings | None:
    """List the fillings to which no item can be added, or return None if they are too many.

    A sum that is rounded above the capacity counts as fitting, so no true filling is left out.
    """
    sizes, room = np.array(items), np.array(capacity) * (1 + 1e-12)
    if not 0 < len(items) <= _MOST_ITEMS or (_MOST_IN_A_UNIT * sizes.mean(axis=0) < room).all():
        return None
    sizes, room = (own[..., sizes.sum(axis=0) > room] for own in (sizes, room))
    left, held = room[None, :], np.zeros((1, len(items)), bool)
    for i, size in enumerate(sizes):
        fits = (size <= left).all(axis=1)
        left, held = np.vstack([left, left[fits] - size]), np.vstack([held, held[fits] | (np.arange(len(items)) == i)])
        if len(left) > _MOST_LISTED:
            return None
    is_full = np.ones(len(left), bool)
    for i, size in enumerate(sizes):
        is_full &= held[:, i] | (size > left - 1e-13 * room).any(axis=1)
    return held[is_full].astype(float)


def steepest(listed: Fillings, point: Vector, enough: float, budget: Budget) -> Vector | None:
    """Return the duals of covering the point with the fewest fillings, if that takes more than `enough`."""

    def heaviest(weights: Vector) -> Vector:
        budget.check()
        budget.work += effort.layers(listed.size) / 4
        filling: Vector = listed[(listed @ weights).argmax()]
        return filling

    return knapsack.steepest(heaviest, point, enough, budget)


def filling_cut(
    host: int, capacity: Amounts, point: Mapping[Use, float], takes: Sequence[Amounts], enough: float, budget: Budget
) -> Cut | None:
    """Find a cut on a host's CPU from what each use of the point `takes` of all its dimensions.

    A demand that has more CPU takes no less of anything else, so it weighs as the heaviest of its smaller uses.
    """
    listed = fillings(tuple(takes), capacity)
    found = None if listed is None else steepest(listed, np.array(list(point.values())), enough, budget)
    if listed is None or found is None:
        return None
    weights, steps = knapsack.in_integers(found, GRID / 2), dict[int, list[tuple[float, int]]]()
    for (k, amount), weight in sorted(zip(point, weights, strict=True)):
        if (more := weight - sum(rise for _, rise in steps.get(k, ()))) > 0:
            steps.setdefault(k, []).append((amount, more))
    return if_violated(Cut(host, steps, int((listed @ weights).max())), point, enough)
