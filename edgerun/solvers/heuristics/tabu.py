"""Tabu search among given columns, for packings too tight to be built greedily.

Resources may overflow, at a weight that grows for as long as they do. Several searches run side by side in
numpy, and in each step each takes its best change of one demand's column.
"""

from collections.abc import Collection, Sequence
from random import Random

import numpy as np
from scipy.sparse import csr_array

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.problem import Column, Problem
from edgerun.solvers.lp.interface import Vector
from edgerun.solvers.search.reduction import scarce

_ENTRIES, _MOST_SEARCHES = 40_000, 24
"""About how many numbers a step works on, and the most searches that share it."""
_GUIDE = 0.9
"""How far columns are judged by their reduced cost, and not their own."""
_FIRST_WEIGHT, _OVERFLOWING, _WAITING, _ALL_FIT = 0.3, 1.05, 0.995, 0.92
"""A resource's weight, and its factor in a step: if it overflows, if only others do, and if none does."""
_ENTRY_FEE = 1.3
"""What a resource pays for starting to overflow, in mean amounts. Without it only small demands would move."""
_TENURE = 8
_FULL = 1 + 2e-5
"""Loads are shares in single precision. Whether a plan really fits is for the incumbent to say."""


class Tabu:
    """`columns` are in the order of their demands. `share` is each one's value in the LP, and `on` its switches."""

    def __init__(
        self, problem: Problem, columns: Sequence[Column], reduced: Vector, share: Vector, on: Collection[int]
    ) -> None:
        self._columns, self._share = columns, share + 1e-4
        _, self._first, self._demand = np.unique([c.demand for c in columns], return_index=True, return_inverse=True)
        resources = {r: i for i, r in enumerate(sorted(scarce(problem, columns)))}
        asleep = sorted({s for column in columns for s in column.needs}.difference(on))
        # A switch that is off is one more resource, and its first user pays for it.
        switches = {s: i for i, s in enumerate(asleep, len(resources))}
        self._uses = np.zeros((len(columns), len(resources) + len(switches)), np.float32)
        for j, column in enumerate(columns):
            for r, amount in column.uses:
                if r in resources:
                    self._uses[j, resources[r]] = amount / problem.room[r]
            self._uses[j, [switches[s] for s in column.needs if s in switches]] = 1
        self._resources = len(resources)
        self._base = problem.constant + sum(problem.switches[s].cost for s in on)
        self._cost, self._wake = np.array([c.cost for c in columns]), np.array([problem.switches[s].cost for s in asleep])
        floor = np.minimum.reduceat(self._cost, self._first)[self._demand]
        self._unit = float((np.maximum.reduceat(self._cost - floor, self._first)).mean()) or 1.0
        self._guide = ((1 - _GUIDE) * (self._cost - floor) + _GUIDE * reduced) / self._unit

    def run(self, steps: int, incumbent: Incumbent, budget: Budget, rng: Random) -> None:
        draw, uses, demand, real = np.random.default_rng(rng.getrandbits(32)), self._uses, self._demand, self._resources
        users, used = np.nonzero(uses)
        features, feature = np.unique(np.stack([demand[users], used, uses[users, used]], 1), axis=0, return_inverse=True)
        has = csr_array((np.ones(len(users), np.float32), (users, feature.ravel())), shape=(len(uses), len(features)))
        resource, amount = features[:, 1].astype(int), features[:, 2:].astype(np.float32)
        own_at = features[:, 0].astype(int) * uses.shape[1] + resource
        mean = uses.sum(axis=0) / np.maximum(1, (uses > 0).sum(axis=0)) + 1e-9
        sign = np.where(resource < real, 1, -1).astype(np.float32)[:, None]
        fee = (_ENTRY_FEE * mean[resource] * (resource < real)).astype(np.float32)[:, None]
        guide = np.minimum(self._guide, 1e9).astype(np.float32)[:, None]

        each = np.arange(min(_MOST_SEARCHES, 1 + _ENTRIES // (len(users) + len(uses))))
        noise = np.log(self._share)[:, None] + draw.gumbel(size=(len(uses), len(each)))
        ends = [*self._first[1:], len(uses)]
        chosen = np.array([start + noise[start:end].argmax(axis=0) for start, end in zip(self._first, ends, strict=True)])
        first_weights = np.concatenate([_FIRST_WEIGHT / mean[:real], np.minimum(self._wake / self._unit, 1e9)])
        weight = np.tile(first_weights[:, None], len(each)).astype(np.float32)
        own = uses[chosen].transpose(0, 2, 1).copy()
        excess = own.sum(axis=0)
        excess[:real] -= _FULL
        barred_until = np.zeros((len(uses), len(each)), np.int32)
        for step in range(steps):
            if not step & 15:
                budget.check()
            fits = excess[:real] <= 0
            if (all_fit := fits.all(axis=0)).any():
                costs = self._cost[chosen[:, all_fit]].sum(axis=0) + self._wake @ (excess[real:, all_fit] > 0.5)
                if self._base + costs.min() < incumbent.cost * (1 - 1e-9):
                    incumbent.offer([self._columns[j] for j in chosen[:, all_fit][:, costs.argmin()].tolist()])
            weight[:real] *= np.where(fits, np.where(all_fit, _ALL_FIT, _WAITING), _OVERFLOWING)
            np.clip(weight[:real], 1e-3, 1e9, out=weight[:real])

            without = (excess[resource] - own.reshape(-1, len(each))[own_at]) * sign
            overflow = np.minimum(np.maximum(without + amount, 0), amount)
            overflow += fee * ((without <= 0) & (overflow > 0))
            price = np.asarray(has @ (overflow * weight[resource])) + guide
            change = price - price[chosen, each][demand]
            change += (barred_until > step) * np.float32(1e20)
            change[chosen, each] = np.inf
            new = change.argmin(axis=0)
            old = chosen[demand[new], each]
            barred_until[old, each] = step + 2 + draw.integers(_TENURE + 1, size=len(each))
            chosen[demand[new], each], own[demand[new], :, each] = new, uses[new]
            excess += (uses[new] - uses[old]).T
        budget.work += effort.tabu(steps, (len(users) + len(uses)) * len(each))
