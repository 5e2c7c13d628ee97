"""Finding the rows that an LP solution violates."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.master.cuts import Cut, Use, covers, hull_cut, pattern_cut
from edgerun.solvers.exact.master.fillings import filling_cut
from edgerun.solvers.exact.master.knapsack import MOST_ITEMS
from edgerun.solvers.exact.master.rows import NO_GATE, CapacityRow, CutRow, MeanNeedRow, NeedRow, Row
from edgerun.solvers.exact.master.store import Store
from edgerun.solvers.exact.problem.records import Column, Problem
from edgerun.solvers.lp.sparse import Ids, Mask, Sparse, Vector

_VIOLATION = 1e-7
_IN_USE = 1e-6
_MANY_UNITS, _PART_OF_A_UNIT = 1.5, 0.01
Finder = Callable[[int, float, Iterable[Use], Mapping[Use, float], float, Budget], Cut | None]


class Separator:
    def __init__(self, problem: Problem, store: Store, budget: Budget) -> None:
        self._problem, self._store, self._budget = problem, store, budget
        width = max((len(resource.gates) for resource in problem.resources), default=0) or 1
        opened = [((problem.opened(r) or [(NO_GATE, 1)]) * width)[:width] for r in range(len(problem.resources))]
        self._gates, self._opens = np.array(opened).transpose(2, 0, 1)
        self._capacity = np.array([resource.capacity or np.inf for resource in problem.resources])
        self._cuttable = np.array([r.takes_cuts for r in problem.resources])
        self._on_hosts = {r for dimensions in problem.dimensions if len(dimensions) > 1 for r in dimensions}
        self._in_cuts = np.array([not demand.is_chain for demand in problem.demands], bool)
        self._alone = [[k] for k in range(len(problem.demands))]
        self._group = np.array([0 if demand.crowd is None else 1 + demand.crowd for demand in problem.demands])
        weight = np.array([demand.weight or 1.0 for demand in problem.demands])
        self._share = weight / np.bincount(self._group, weight)[self._group]
        self._in_crowd = self._group > 0
        uses = [(r, s, amount) for r, users in problem.switch_uses.items() for s, amount in users.items()]
        resources, users, amounts = np.array(uses).reshape(-1, 3).T
        shape = len(problem.resources), len(problem.switches)
        self._switch_uses = Sparse.of(resources.astype(int), users.astype(int), amounts, shape)
        self._means: dict[int, MeanNeedRow] = {}
        self._needs: dict[int, NeedRow] = {}
        self._capacities: dict[tuple[int, int], CapacityRow] = {}

    def plain_rows(self, features: Vector, switches: Vector, fine: bool) -> list[Row]:
        """Find the violated rows of the formulation itself. With `fine`, no mean stands in for any.

        The same row is the same object, so a caller can tell that it has it.
        """
        store, levels = self._store, np.append(switches, 1.0)
        used = np.flatnonzero(features)
        needs = used[store.feature_switch.values[used] >= 0]
        in_mean = self._in_crowd[store.feature_demand.values[needs]] & (not fine)
        rows = self._mean_rows(needs[in_mean], features, levels) if in_mean.any() else []
        violated = features[needs] > levels[store.feature_switch.values[needs]] + _VIOLATION
        for feature in needs[violated & ~in_mean].tolist():
            if feature not in self._needs:
                demand, gate = int(store.feature_demand.values[feature]), int(store.feature_switch.values[feature])
                self._needs[feature] = NeedRow(feature, demand, gate)
            rows.append(self._needs[feature])
        gates, opens = self._lowest_gates(levels)
        shares = self._shares(features, used)
        shares += self._switch_uses.row_sums(switches) / self._capacity
        for r in np.flatnonzero(shares > levels[gates] * opens + _VIOLATION).tolist():
            rows.append(self._capacity_row(r, int(gates[r]), int(opens[r])))
        return rows

    def _capacity_row(self, r: int, gate: int, opens: int) -> CapacityRow:
        if (r, gate) not in self._capacities:
            users = self._problem.switch_uses.get(r, {})
            self._capacities[r, gate] = CapacityRow(r, gate, self._problem.capacities[r] * opens, users)
        return self._capacities[r, gate]

    def host_rows(self, host: int) -> list[Row]:
        """Return the capacity rows of a host, each with its first gate."""
        return [self._capacity_row(r, int(self._gates[r, 0]), 1) for r in self._problem.divisible[host]]

    def _mean_rows(self, needs: Ids, features: Vector, levels: Vector) -> list[Row]:
        demand, gate = self._store.feature_demand.values[needs], self._store.feature_switch.values[needs]
        keys, which = np.unique(self._group[demand] * len(levels) + gate, return_inverse=True)
        means = np.bincount(which, features[needs] * self._share[demand])
        violated = keys[means > levels[keys % len(levels)] + _VIOLATION].tolist()
        for key in set(violated).difference(self._means):
            members = np.flatnonzero(self._group == key // len(levels))
            shares = dict(zip(members.tolist(), self._share[members].tolist(), strict=True))
            self._means[key] = MeanNeedRow(shares, key % len(levels))
        return [self._means[key] for key in violated]

    def cuts(self, features: Vector, switches: Vector, violation: float) -> list[Row]:
        """Find each resource's most violated cut, if that is violated by more than this share."""
        store, levels = self._store, np.append(switches, 1.0)
        gates, opens = self._lowest_gates(levels)
        units = levels[gates] * opens
        used = np.flatnonzero((features > _IN_USE) & (store.feature_resource.values[: len(features)] >= 0))
        resource = store.feature_resource.values[used]
        count = len(self._capacity)
        together = np.bincount(resource, store.feature_amount.values[used], count)
        split = np.bincount(resource, features[used] < units[resource] - _IN_USE, count)
        # Any point that is at most half full is a mix of packings.
        worth = (self._shares(features, used) > units / 2) & (together > self._capacity) & (split > 0)
        worth &= self._cuttable & (np.bincount(resource, minlength=count) <= MOST_ITEMS) & (units > 0.01)
        return self._separate(hull_cut, worth, features, levels, violation)

    def pattern_cuts(self, features: Vector, switches: Vector, violation: float, in_all_dimensions: bool) -> list[Row]:
        """Cut off the loads that fit in a stack's units together, but could not be packed into them."""
        levels = np.append(switches, 1.0)
        gates, opens = self._lowest_gates(levels)
        units = levels[gates] * opens
        worth = self._cuttable & (units > _MANY_UNITS) & (self._shares(features, np.flatnonzero(features)) > units / 2)
        # In a large stack, the part of a unit that decides its count is a small share.
        violation = min(violation, _PART_OF_A_UNIT / units[worth].max(initial=1.0))
        rows = self._separate(pattern_cut, worth, features, levels, violation)
        for host in self._problem.stacked if in_all_dimensions else ():
            dimensions = self._problem.divisible[host]
            if dimensions[1:] and worth[dimensions].any() and host not in self._problem.pools_on:
                cut = self._filling_cut(host, features / units[host], 1 + violation)
                rows += [CutRow(cut, int(gates[host]), int(opens[host]))] if cut else []
        return rows

    def _filling_cut(self, host: int, shares: Vector, enough: float) -> Cut | None:
        uses, problem = self._store.uses_of[host], self._problem
        point = {
            (k, x): float(shares[f]) for f, k, x in uses if f < len(shares) and shares[f] > _IN_USE and self._in_cuts[k]
        }
        takes = [self._store.first_with[k, (host, amount)].amounts(problem.divisible[host]) for k, amount in point]
        capacity = tuple(problem.capacities[r] for r in problem.divisible[host])
        return filling_cut(host, capacity, point, takes, enough, self._budget)

    def _separate(self, find: Finder, resources: Mask, features: Vector, levels: Vector, violation: float) -> list[Row]:
        store, rows, (gates, opens) = self._store, list[Row](), self._lowest_gates(levels)
        used, demands, amounts = (
            np.flatnonzero(features > _IN_USE),
            store.feature_demand.values,
            store.feature_amount.values,
        )
        used = used[self._in_cuts[demands[used]]]
        for r in np.flatnonzero(resources).tolist():
            self._budget.check()
            users = used[store.feature_resource.values[used] == r]
            # A server holds at most one of a set of rivals, so there they count as one demand.
            rivals = self._problem.rivals if r in self._on_hosts else self._alone
            point: dict[Use, float] = defaultdict(float)
            shares = (features[users] / (levels[gates[r]] * opens[r])).tolist()
            for k, amount, share in zip(demands[users].tolist(), amounts[users].tolist(), shares, strict=True):
                point[rivals[k][0], amount] += share
            known = dict.fromkeys((rivals[k][0], amount) for _, k, amount in store.uses_of[r] if self._in_cuts[k])
            if point and (cut := find(r, self._problem.capacities[r], known, point, 1 + violation, self._budget)):
                steps = {rival: own_steps for k, own_steps in cut.steps.items() for rival in rivals[k]}
                rows.append(CutRow(cut._replace(steps=steps), int(gates[r]), int(opens[r])))
        return rows

    def covers(self, columns: Sequence[Column], switches: Vector) -> list[Row]:
        """Cut off an integer solution that overfills something by less than the LP can see."""
        gates, opens = self._lowest_gates(np.append(switches, 1.0))
        found = (cut for cut in covers(self._problem, columns) if self._cuttable[cut.resource])
        return [CutRow(cut, int(gates[cut.resource]), int(opens[cut.resource])) for cut in found]

    def _lowest_gates(self, levels: Vector) -> tuple[Ids, Ids]:
        at = np.arange(len(self._gates)), (levels[self._gates] * self._opens).argmin(axis=1)
        return self._gates[at], self._opens[at]

    def _shares(self, features: Vector, used: Ids) -> Vector:
        amounts = features[used] * self._store.feature_amount.values[used]
        load = np.bincount(self._store.feature_resource.values[used] + 1, amounts, len(self._capacity) + 1)[1:]
        return np.asarray(load / self._capacity)
