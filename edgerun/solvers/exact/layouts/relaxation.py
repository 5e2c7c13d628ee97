"""The choice of pools, with each leg at its cheapest and with no capacity but the hosts' CPU.

A layout says which pools are open. Each demand pays a toll for each pool that it joins, and the pools collect them.
Then a demand takes its cheapest hosts by itself, and a host opens the pools that collect most. For any tolls, the sum
of the two is a lower bound, which subgradient steps raise.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.problem.records import Layer, Problem
from edgerun.solvers.lp.sparse import Ids, Mask, Vector

_MOMENTUM, _MEMORY = 0.85, 0.98
"""How much of the last direction is kept in a step, and how much of the mean layout."""
_PATIENCE, _SHRINK = 25, 0.7
"""After so many steps without a better bound, steps get shorter by this factor."""
_OVERSHOOT, _REACH = 1.0015, 1.02
"""A step aims this far past the bound that is wanted, and at most this far past the best one so far."""


class Ascent(NamedTuple):
    bound: float
    tolls: Vector
    """For each layer, group of demands and host."""
    wanted: Vector
    """How far each pool was open in the last steps, from 0 to 1."""


class Hosts:
    """What each pool costs and takes at the least, by host."""

    def __init__(self, problem: Problem) -> None:
        cpus = np.array([min(pool.most_cpu, pool.curve(min(pool.rates.values()), 0.0)) for pool in problem.pools])
        self.costs: Vector = problem.pool_cpu[0] * cpus
        self._cpus, self._room = cpus, np.array([[problem.room[host]] for host in problem.pools_on])
        width = max(map(len, problem.pools_on.values()))
        self._pools: Ids = np.array([pools + [-1] * (width - len(pools)) for pools in problem.pools_on.values()])

    def cheapest(self, costs: Vector, opened: Mask, closed: Mask) -> Vector:
        """Solve each host's knapsack in fractions. Returns how far each pool is open."""
        ranks = np.append(np.where(opened, -math.inf, np.where(closed, 0.0, costs / self._cpus)), 0.0)
        pools = np.take_along_axis(self._pools, ranks[self._pools].argsort(axis=1), axis=1)
        cpus, shares = np.append(self._cpus, 1.0)[pools], np.zeros(len(ranks))
        shares[pools] = np.clip((self._room - cpus.cumsum(axis=1)) / cpus + 1, 0.0, 1.0) * (ranks[pools] < 0)
        return shares[:-1]

    def crowded_out(self, opened: Mask) -> Mask:
        """Say which pools have no room beside these."""
        cpus, found = np.append(self._cpus, 0.0)[self._pools], np.zeros(len(opened) + 1, bool)
        taken = (cpus * np.append(opened, False)[self._pools]).sum(axis=1, keepdims=True)
        found[self._pools] = taken + cpus > self._room
        return found[:-1] & ~opened


class Relaxation:
    """Demands with the same layers are one group. A chain that is shorter than others ends with free layers."""

    def __init__(self, problem: Problem, layers: Sequence[Sequence[Layer]], budget: Budget) -> None:
        self.hosts, self._constant, self._budget = Hosts(problem), problem.constant, budget
        depth, width = max(map(len, layers)), len(layers[0][0].pools)
        free = Layer((-1,) * width, ((0.0,) * width,) * width)
        groups: dict[tuple[Layer, ...], int] = {}
        self._group = [groups.setdefault((*own, *[free] * (depth - len(own))), len(groups)) for own in layers]
        self._weights = np.bincount(self._group).astype(float)[:, None]
        self._pools: Ids = np.array([[own[i].pools for own in groups] for i in range(depth)])
        self._costs: list[NDArray[np.float64]] = [np.array([own[i].costs for own in groups]) for i in range(depth)]
        self.no_tolls = np.zeros(self._pools.shape)

    def routes(self, tolls: Vector, closed: Mask) -> tuple[float, Ids]:
        """Return what all demands pay, and each group's host in each layer."""
        self._budget.check()
        self._budget.work += effort.layers(sum(costs.size for costs in self._costs))
        tolls, each = np.where(np.append(closed, False)[self._pools], math.inf, tolls), np.arange(tolls.shape[1])
        paid, before = np.zeros((len(each), 1)), []
        for costs, toll in zip(self._costs, tolls, strict=True):
            ways = paid[:, None, :] + costs
            before.append(ways.argmin(axis=2))
            paid = np.take_along_axis(ways, before[-1][:, :, None], axis=2)[:, :, 0] + toll
        hosts = [paid.argmin(axis=1)]
        for came_from in before[:0:-1]:
            hosts.append(came_from[each, hosts[-1]])
        return self._constant + float(self._weights[:, 0] @ paid.min(axis=1)), np.array(hosts[::-1])

    def cost(self, layout: Mask) -> float:
        return self.routes(self.no_tolls, ~layout)[0] + float(self.hosts.costs @ layout)

    def net_costs(self, tolls: Vector) -> Vector:
        """Return each pool's cost, less all that it collects."""
        count = len(self.hosts.costs)
        return self.hosts.costs - np.bincount(self._pools.ravel() + 1, (tolls * self._weights).ravel(), count + 1)[1:]

    def tolls_of(self, k: int, tolls: Vector) -> Mapping[int, float]:
        """Return what a demand pays for each pool, if it is in it for any of its stages."""
        paid = np.bincount(self._pools[:, self._group[k]].ravel() + 1, tolls[:, self._group[k]].ravel())
        return dict(enumerate(paid[1:].tolist()))

    def ascend(self, tolls: Vector, opened: Mask, closed: Mask, enough: float, steps: int) -> Ascent:
        """Raise the bound for the layouts that have these pools open and those closed, by Polyak's steps."""
        best, best_tolls, length, failures = -math.inf, tolls, 1.0, 0
        direction, wanted, weight = self.no_tolls, np.zeros(len(opened)), 0.0
        for _ in range(steps):
            (bound, hosts), costs = self.routes(tolls, closed), self.net_costs(tolls)
            layout = self.hosts.cheapest(costs, opened, closed)
            bound, wanted, weight = bound + float(costs @ layout), _MEMORY * wanted + layout, _MEMORY * weight + 1
            if bound > best:
                best, best_tolls, failures = bound, tolls, 0
            elif (failures := failures + 1) > _PATIENCE:
                length, failures = length * _SHRINK, 0
            if best >= enough:
                break
            joined = hosts[:, :, None] == np.arange(tolls.shape[2])
            direction = (joined - np.append(layout, 0.0)[self._pools]) * (self._pools >= 0) + _MOMENTUM * direction
            direction *= (tolls > 0) | (direction > 0)
            aim = min(enough * _OVERSHOOT, best * _REACH + self.hosts.costs.min())
            norm = max(1e-9, float((self._weights * direction**2).sum()))
            tolls = np.maximum(0.0, tolls + length * (aim - bound) / norm * direction)
        return Ascent(best, best_tolls, wanted / weight)
