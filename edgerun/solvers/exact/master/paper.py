"""The master and the pricer as the paper prints them, for comparison: `--formulation paper`."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.master.lp import Master, Pricing, Solution
from edgerun.solvers.exact.master.node import Lp, Node
from edgerun.solvers.exact.master.rows import NO_GATE, NO_SWITCHES, CapacityRow, Charges, Row
from edgerun.solvers.exact.master.store import Store
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Column, Pricer, Prices, Problem, Route
from edgerun.solvers.lp.interface import Backend
from edgerun.solvers.lp.sparse import Ids, Sparse, Vector


@dataclass(frozen=True)
class _ColumnRow:
    """Row (18): one column needs a switch. It has no features, and the pricer does not see it."""

    column: int
    gate: int
    switches = NO_SWITCHES

    def terms(self, store: Store) -> tuple[Ids, Vector]:
        return np.zeros(0, np.int64), np.zeros(0)

    def charge(self, price: float, charges: Charges) -> None:
        pass


@dataclass(frozen=True)
class _SharedRow:
    """Row (10): the mean over all demands needs a switch."""

    demands: int
    gate: int
    switches = NO_SWITCHES

    def terms(self, store: Store) -> tuple[Ids, Vector]:
        features = np.flatnonzero(store.feature_switch.values == self.gate)
        return features, np.full(len(features), 1 / self.demands)

    def charge(self, price: float, charges: Charges) -> None:
        charges.switch[self.gate] += price / self.demands


class PaperMaster(Master):
    """Rows (10) and (18) tie columns to switches, and capacities have no gates. It takes one column a round."""

    def __init__(self, problem: Problem, backend: Backend, budget: Budget) -> None:
        super().__init__(problem, backend, budget)
        self._capacities = [CapacityRow(r, NO_GATE, room) for r, room in enumerate(problem.room)]

    def solve(self, node: Node, barred: Ids, penalty: float) -> Solution | None:
        """Every row that a column is in joins the LP with it."""
        rows: dict[Row, None] = {}
        for i in node.lp.columns.tolist():
            column = self.store.columns[i]
            rows |= {self._capacities[r]: None for r, amount in column.uses if amount}
            rows |= {row: None for s in column.needs for row in (_SharedRow(self._demands, s), _ColumnRow(i, s))}
        node.extend(rows=list(rows))
        return super().solve(node, barred, penalty)

    def missing_rows(self, node: Node, solution: Solution) -> list[Row]:
        return []

    def _charge_for_hosts(self, charges: Charges, switch_costs: Vector, box: Box, gap: float) -> dict[int, float]:
        return {}

    def _entries(self, lp: Lp, weights: Sparse, incidence: Sparse) -> Sparse:
        position = {i: at for at, i in enumerate(lp.columns.tolist())}
        column_rows = [(position.get(row.column), j) for j, row in enumerate(lp.rows) if isinstance(row, _ColumnRow)]
        columns, rows = np.array([pair for pair in column_rows if pair[0] is not None], np.int64).reshape(-1, 2).T
        others = super()._entries(lp, weights, incidence)
        values = np.append(others.values, np.ones(len(rows)))
        return Sparse.of(np.append(others.rows, rows), np.append(others.columns, columns), values, others.shape)

    def _price(self, node: Node, solution: Solution, charges: Charges) -> Pricing:
        """The master's own columns are forbidden to the pricer, and priced from the LP's matrix."""
        ids, duals = solution.lp.columns, solution.duals
        demand, least = self.store.demand.values[ids], duals[: self._demands].copy()
        paid = solution.program.matrix.column_sums(duals)[self._first :]
        prices = self.store.cost.values[ids] + duals[demand] - paid
        allowed = self.allowed(node, ids)
        np.minimum.at(least, demand[allowed], prices[allowed])
        candidates = []
        for k, dual in enumerate(duals[: self._demands].tolist()):
            known = [self.store.columns[i].route for i in ids[allowed & (demand == k)].tolist()]
            demand_prices = charges.prices(k, node.bans.get(k, frozenset()))
            for price, column in best_other(self.problem.pricer, k, demand_prices, known, dual, self.budget):
                least[k] = min(least[k], price)
                candidates.append((price - dual, column))
        return Pricing(least, [column for _, column in sorted(candidates)[:1]], charges=charges)


def best_other(
    pricer: Pricer, k: int, prices: Prices, forbidden: list[Route], ceiling: float, budget: Budget
) -> list[tuple[float, Column]]:
    """Find the cheapest column below the ceiling whose route is not forbidden.

    Any other route follows the forbidden ones for a while and then leaves them. One search for each node at which it
    can leave covers them all, and Pareto dominance holds within each.
    """
    taken: dict[Route, set[int]] = defaultdict(set, {(): set()})
    strays: dict[Route, set[int]] = {(): set()}
    for route in forbidden:
        for at, (step, fork) in enumerate(zip(route, pricer.forks(k, route), strict=True)):
            taken[route[:at]].add(step)
            strays[route[: at + 1]] = strays[route[:at]] | (set(fork) - {step})
    found = []
    for prefix, steps in taken.items():
        budget.check()
        found += pricer.best(k, prices._replace(banned=prices.banned | steps | strays[prefix]), ceiling, budget)
    return sorted(found)[:1]
