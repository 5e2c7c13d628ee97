"""Cuts on one resource: inequalities that every way to fill it keeps."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.master import knapsack
from edgerun.solvers.exact.problem.costs import loads
from edgerun.solvers.exact.problem.records import Column, Problem
from edgerun.solvers.lp.integer_scaling import GRID, integer_sizes

_GRID = 2**10
_MOST_SIZES = 250
_MANY_USERS = 12
"""With more users, those at 1 stay out of the separation and are lifted in afterwards."""

Use = tuple[int, float]


class Cut(NamedTuple):
    """In each unit of a resource, the weights of its users add up to no more than `most`."""

    resource: int
    steps: Mapping[int, Sequence[tuple[float, int]]]
    """For each demand, pairs of an amount and the weight that is added by using that much or more."""
    most: int

    def weight(self, demand: int, amount: float) -> int:
        return sum([more for least, more in self.steps.get(demand, ()) if amount >= least])


def hull_cut(
    resource: int, capacity: float, known: Iterable[Use], point: Mapping[Use, float], enough: float, budget: Budget
) -> Cut | None:
    """Return the cut under which `point` weighs most, if that is above `enough` times what fits.

    It is lifted to `known`.
    """
    amounts, size, room = _on_grid(capacity, known, point)

    ones = [use for use, share in point.items() if share > 1 - 1e-6] if len(point) > _MANY_USERS else []
    left = room - sum(size[amount] for _, amount in ones)
    taken = {demand for demand, _ in ones}
    uses = sorted(use for use in point if use[0] not in taken)
    used: dict[int, list[int]] = defaultdict(list)
    for demand, amount in uses:
        used[demand].append(size[amount])
    if left < 0 or not used or sum(map(max, used.values())) <= left:
        return None
    if too_big := [use for use in uses if size[use[1]] > left]:
        # One that does not fit beside those wholly in the resource gives a cut with them alone.
        main = max(too_big, key=point.__getitem__)
        found: knapsack.Vector | None = np.array([use in too_big and use[0] == main[0] for use in uses], float)
    else:
        heaviest = knapsack.oracle(list(used.values()), left)
        found = knapsack.steepest(heaviest, np.array([point[use] for use in uses]), enough, budget)
    if found is None:
        return None

    given = dict(zip(uses, knapsack.in_integers(found), strict=True))
    if ones:
        given_weights = [[given[use] for use in uses if use[0] == demand] for demand in used]
        weights = knapsack.with_ones(list(used.values()), given_weights, [size[amount] for _, amount in ones], room)
        given.update(zip(ones, weights, strict=True))
    return if_violated(_lifted_cut(resource, amounts, size, given, room), point, enough)


def pattern_cut(
    resource: int, capacity: float, known: Iterable[Use], point: Mapping[Use, float], enough: float, budget: Budget
) -> Cut | None:
    """Find such a cut in which uses of one size weigh the same. It suits a stack, which has many users of few sizes."""
    amounts, size, room = _on_grid(capacity, known, point)
    shares: dict[int, float] = defaultdict(float)
    for (_, amount), share in point.items():
        shares[size[amount]] += share
    sizes = sorted(item for item in shares if item)
    if not 0 < len(sizes) <= _MOST_SIZES:
        return None
    copies = Counter(item for uses in amounts.values() for item in {size[amount] for amount in uses})
    heaviest = knapsack.pattern_oracle(sizes, [copies[item] for item in sizes], room)
    found = knapsack.steepest(heaviest, np.array([shares[item] for item in sizes]), enough, budget)
    if found is None:
        return None
    weights = dict(zip(sizes, knapsack.in_integers(found, GRID / 2), strict=True))
    given = {
        (demand, amount): weights.get(size[amount], 0)
        for demand, known_amounts in amounts.items()
        for amount in known_amounts
    }
    return if_violated(_lifted_cut(resource, amounts, size, given, room), point, enough)


def _on_grid(
    capacity: float, known: Iterable[Use], point: Iterable[Use]
) -> tuple[dict[int, list[float]], dict[float, int], int]:
    """Return each demand's amounts, with those of `point` first, each amount's integer size, and the capacity."""
    amounts: dict[int, list[float]] = {demand: [] for demand, _ in point}
    for demand, amount in known:
        amounts.setdefault(demand, []).append(amount)
    distinct = list({amount for taken in amounts.values() for amount in taken})
    integers, room = integer_sizes(distinct, capacity, _GRID)
    return amounts, dict(zip(distinct, integers, strict=True)), room


def if_violated(cut: Cut, point: Mapping[Use, float], enough: float) -> Cut | None:
    weight = sum(cut.weight(*use) * share for use, share in point.items())
    return cut if weight > (1 + enough) / 2 * cut.most > 0 else None


def _lifted_cut(
    resource: int, amounts: Mapping[int, list[float]], size: Mapping[float, int], given: Mapping[Use, int], room: int
) -> Cut:
    """Return a true cut from any weights. An amount between two known ones weighs as the smaller."""
    levels = [(demand, sorted(taken)) for demand, taken in amounts.items()]
    facet = knapsack.lifted(
        [[size[amount] for amount in level] for _, level in levels],
        [[given.get((demand, amount), 0) for amount in level] for demand, level in levels],
        room,
    )
    steps = {}
    for (demand, level), weights in zip(levels, facet.weights, strict=True):
        rises = zip(level, [0, *weights], weights, strict=False)
        if weights[-1]:
            steps[demand] = [(amount, weight - less) for amount, less, weight in rises if weight > less]
    return Cut(resource, steps, facet.most)


def covers(problem: Problem, columns: Sequence[Column]) -> list[Cut]:
    """Return a cover cut for each single unit that these columns overfill, be it by less than an LP can see."""
    cuts = []
    for r, load in loads(columns).items():
        if load > problem.room[r] and problem.units[r] == 1:
            uses = sorted((amount, c.demand) for c in columns for used, amount in c.uses if used == r)
            while len(uses) > 1 and math.fsum(amount for amount, _ in uses[1:]) > problem.room[r]:
                del uses[0]
            # Any demand that takes as much as the largest of them can stand in for one.
            steps = {k: [(uses[-1][0], 1)] for k in range(len(problem.demands))}
            cuts.append(Cut(r, steps | {k: [(amount, 1)] for amount, k in uses}, len(uses) - 1))
    return cuts
