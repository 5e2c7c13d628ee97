"""Finding the rows that an LP solution violates."""

import numpy as np

from edgerun.solvers.bounds.cuts import hull_cut
from edgerun.solvers.bounds.knapsack import MOST_ITEMS
from edgerun.solvers.bounds.pool import Pool
from edgerun.solvers.bounds.rows import NO_GATE, CapacityRow, CutRow, NeedRow, Row
from edgerun.solvers.budget import Budget
from edgerun.solvers.core.problem import Problem
from edgerun.solvers.lp.interface import Ids, Vector

_VIOLATION = 1e-7
_IN_USE = 1e-6


class Separator:
    def __init__(self, problem: Problem, pool: Pool, budget: Budget) -> None:
        self._problem, self._pool, self._budget = problem, pool, budget
        width = max((len(resource.gates) for resource in problem.resources), default=0) or 1
        self._gates = np.array([((resource.gates or (NO_GATE,)) * width)[:width] for resource in problem.resources])
        self._capacity = np.array([resource.capacity or np.inf for resource in problem.resources])
        self._cuttable = np.array([r.takes_tolls for r in problem.resources]) & (np.array(problem.units) == 1)
        self._needs: dict[int, NeedRow] = {}
        self._capacities: dict[tuple[int, int], CapacityRow] = {}

    def plain_rows(self, features: Vector, switches: Vector) -> list[Row]:
        """Those of the formulation itself. The same row is the same object, so a caller can tell that it has it."""
        pool, levels = self._pool, np.append(switches, 1.0)
        used = np.flatnonzero(features)
        needed = pool.feature_switch.values[used]
        rows: list[Row] = []
        for feature in used[(needed >= 0) & (features[used] > levels[needed] + _VIOLATION)].tolist():
            if feature not in self._needs:
                demand, gate = int(pool.feature_demand.values[feature]), int(pool.feature_switch.values[feature])
                self._needs[feature] = NeedRow(feature, demand, gate)
            rows.append(self._needs[feature])
        gates = self._lowest_gates(levels)
        for r in np.flatnonzero(self._shares(features, used) > levels[gates] + _VIOLATION).tolist():
            key = r, int(gates[r])
            if key not in self._capacities:
                self._capacities[key] = CapacityRow(*key, self._problem.resources[r].capacity)
            rows.append(self._capacities[key])
        return rows

    def cuts(self, features: Vector, switches: Vector, violation: float) -> list[Row]:
        """For each resource, its most violated cut, if that is violated by more than this share."""
        pool, levels = self._pool, np.append(switches, 1.0)
        gates = self._lowest_gates(levels)
        used = np.flatnonzero((features > _IN_USE) & (pool.feature_resource.values[: len(features)] >= 0))
        resource = pool.feature_resource.values[used]
        count = len(self._capacity)
        together = np.bincount(resource, pool.feature_amount.values[used], count)
        split = np.bincount(resource, features[used] < levels[gates[resource]] - _IN_USE, count)
        # Any point that is at most half full is a mix of packings.
        worth = (self._shares(features, used) > levels[gates] / 2) & (together > self._capacity) & (split > 0)
        worth &= self._cuttable & (np.bincount(resource, minlength=count) <= MOST_ITEMS) & (levels[gates] > 0.01)
        rows: list[Row] = []
        for r in np.flatnonzero(worth).tolist():
            self._budget.check()
            own = used[resource == r]
            uses = zip(pool.feature_demand.values[own].tolist(), pool.feature_amount.values[own].tolist(), strict=True)
            point = dict(zip(uses, (features[own] / levels[gates[r]]).tolist(), strict=True))
            known = (use[1:] for use in pool.uses_of[r])
            if cut := hull_cut(r, self._problem.resources[r].capacity, known, point, 1 + violation, self._budget):
                rows.append(CutRow(cut, int(gates[r])))
        return rows

    def _lowest_gates(self, levels: Vector) -> Ids:
        gates: Ids = self._gates[np.arange(len(self._gates)), levels[self._gates].argmin(axis=1)]
        return gates

    def _shares(self, features: Vector, used: Ids) -> Vector:
        """Each resource's load, as a share of its capacity."""
        amounts = features[used] * self._pool.feature_amount.values[used]
        load = np.bincount(self._pool.feature_resource.values[used] + 1, amounts, len(self._capacity) + 1)[1:]
        return np.asarray(load / self._capacity)
