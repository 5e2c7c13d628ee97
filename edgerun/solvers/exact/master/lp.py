"""The master LP of a node, and the bound and the prices that its duals give.

Its variables are the switches, an artificial variable for each demand, and the node's columns. Its rows are an
equality for each demand and each count, and then the node's own. With pools there is one more artificial
variable, by which a row may be broken if the box forces one of its switches up. So the LP always has a solution.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.master.node import Lp, Node
from edgerun.solvers.exact.master.pool_rows import PoolSeparator
from edgerun.solvers.exact.master.rows import NO_GATE, CapacityRow, Charges, Multipliers, Row
from edgerun.solvers.exact.master.separation import Separator
from edgerun.solvers.exact.master.store import Store
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Column, Problem, Role
from edgerun.solvers.lp.interface import Backend, Program
from edgerun.solvers.lp.sparse import Ids, Mask, Sparse, Vector, among, ranges

INTEGRALITY = 1e-6
"""An LP value this close to an integer counts as one."""
_PENALTY = 2.0**13
"""The LP's costs are scaled so that leaving a demand unserved costs about this."""
_ROUNDOFF = 1e-14
"""What a bound gives up, as a share of the terms in it, for the error of floating-point sums."""
_CHEAPER = 1 - 1e-9
"""A column joins the LP when its price is below this share of its demand's dual."""
_COLUMNS_PER_DEMAND = 3


@dataclass(frozen=True)
class Solution:
    objective: float
    switches: Vector
    columns: list[tuple[Column, float]]
    features: Vector
    unserved: float
    duals: Vector
    """The duals are in the problem's units, and have the signs that the rows allow."""
    lp: Lp
    weights: Sparse
    """The weight of each feature in each of the node's own rows."""
    program: Program
    offset: float
    unit: float
    """A value of the program, times the unit, plus the offset, is a cost."""


class Pricing(NamedTuple):
    least: Vector
    """For each demand, a price that none of its columns is below."""
    columns: list[Column]
    charges: Charges | None = None
    enumerated_prices: Vector | None = None
    """An enumerated node has its columns' prices, and any other has the charges."""


class Dual(NamedTuple):
    """A plan of the node costs at least `bound`, plus how far the price of each of its columns is above the least,
    plus how far each switch is from its cheapest value, at `switch_costs` a unit.
    """

    bound: float
    switch_costs: Vector
    wake_costs: Vector
    """The part of those that any column pays which needs the switch. It has one more entry, for no switch."""
    pricing: Pricing
    multipliers: Multipliers


class Master:
    def __init__(self, problem: Problem, backend: Backend, budget: Budget) -> None:
        self.problem, self.backend, self.budget = problem, backend, budget
        self.store = Store()
        self.separator = Separator(problem, self.store, budget)
        self._pool_separator = PoolSeparator(problem, self.store, budget)
        self.switch_costs = np.array([switch.cost for switch in problem.switches], float)
        self._demands, self._switches = len(problem.demands), len(problem.switches)
        self._artificials = self._demands + bool(problem.pools)
        self._first = self._switches + self._artificials
        entries = [(k, self._switches + k, 1.0) for k in range(self._demands)]
        entries += [(k, d.rejection, 1.0) for k, d in enumerate(problem.demands) if d.rejection is not None]
        counts = problem.with_role[Role.COUNT]
        for row, count in enumerate(counts, self._demands):
            entries += [(row, count, -1.0), *((row, member, 1.0) for member in problem.switches[count].members)]
        self._equalities = self._demands + len(counts)
        self._fixed_entries = [np.array(part) for part in zip(*entries, strict=True)]

    def allowed(self, node: Node, ids: Ids) -> Mask:
        store = self.store
        off = np.append(node.box.upper == 0, False)[store.feature_switch.values]
        allowed: Mask = store.incidence(ids).column_sums(off) == 0
        if node.bans:
            for i in np.flatnonzero(allowed & among(store.demand.values[ids], np.array(list(node.bans)))).tolist():
                column = store.columns[ids[i]]
                allowed[i] = node.bans[column.demand].isdisjoint(column.route)
        return allowed

    def first_rows(self, columns: Iterable[Column]) -> list[Row]:
        """Return the rows without which these columns would seem to take no CPU in their pools."""
        pools = dict.fromkeys(join.pool for column in columns for join in column.joins)
        hosts = dict.fromkeys(self.problem.pools[p].host for p in pools)
        return [
            *map(self._pool_separator.proportional, pools),
            *(row for h in hosts for row in self.separator.host_rows(h)),
        ]

    def missing_rows(self, node: Node, solution: Solution) -> list[Row]:
        features, switches = solution.features, solution.switches
        powered = switches[: self.problem.first_pool_switch]
        is_whole = not (abs(powered - powered.round()) > INTEGRALITY).any()
        rows = self.separator.plain_rows(features, switches, fine=node.enumerated is not None)
        # A chain's crowd has the same bound with its mean rows, and those imply all others once pools are whole.
        if not rows and node.enumerated is None and is_whole and not self._has_fractional_functions(switches):
            rows = self.separator.plain_rows(features, switches, fine=True)
        return rows + self._pool_separator.rows(node.box, features, switches, is_whole) if self.problem.pools else rows

    def _has_fractional_functions(self, switches: Vector) -> bool:
        counts = switches[self.problem.with_role[Role.POOL]]
        return self.problem.has_chains and bool((abs(counts - counts.round()) > INTEGRALITY).any())

    def solve(self, node: Node, barred: Ids, penalty: float) -> Solution | None:
        """Solve the node's LP without the `barred` columns. A demand may go unserved at a penalty.

        No bound rests on the LP's costs. They only steer the duals, so they can be capped and scaled.
        """
        lp, box, first = node.lp, node.box, self._first
        unit, fixed = 2.0 ** round(math.log2(penalty / _PENALTY)), self.switch_costs * (box.lower == box.upper)
        costs = [self.switch_costs - fixed, np.full(self._artificials, penalty), self.store.cost.values[lp.columns]]
        upper = np.full(self._artificials + len(lp.columns), np.inf)
        if len(barred):
            upper[self._artificials :][among(lp.columns, barred)] = 0.0
        incidence, gates = self.store.incidence(lp.columns), np.array([row.gate for row in lp.rows], np.int64)
        weights = self._weights(lp)
        program = Program(
            costs=np.minimum(np.concatenate(costs), 2 * penalty) / unit,
            lower=np.concatenate([box.lower, np.zeros(len(upper))]),
            upper=np.concatenate([box.upper, upper]),
            matrix=self._matrix(lp, self._entries(lp, weights, incidence), gates, box),
            rhs=np.concatenate([np.arange(self._equalities) < self._demands, gates == NO_GATE]).astype(float),
            equalities=self._equalities,
        )
        found = self.backend.solve_lp(program, lp.basis)
        if found is None:
            self.budget.backend_failures += 1
            return None
        values, duals = found.values[first:] * (found.values[first:] > INTEGRALITY / 100), found.duals * unit
        duals[self._equalities :] = np.minimum(duals[self._equalities :], 0.0)
        offset = self.problem.constant + float(fixed @ box.lower)
        in_use = zip(lp.columns[values > 0].tolist(), values[values > 0].tolist(), strict=True)
        return Solution(
            objective=offset + found.objective * unit,
            switches=np.clip(found.values[: self._switches], box.lower, box.upper),
            columns=[(self.store.columns[i], value) for i, value in in_use],
            features=incidence.row_sums(values),
            unserved=float(found.values[self._switches : first].sum()),
            duals=duals,
            lp=lp.solved(found.basis),
            weights=weights,
            program=program,
            offset=offset,
            unit=unit,
        )

    def estimate(self, solution: Solution, box: Box, iterations: int) -> float:
        """Estimate the LP's value in a smaller box, with no new rows or columns."""
        lower, upper = solution.program.lower.copy(), solution.program.upper.copy()
        lower[: self._switches], upper[: self._switches] = box.lower, box.upper
        upper[self._first :][~self.allowed(Node(box), solution.lp.columns)] = 0.0
        assert solution.lp.basis
        program = solution.program._replace(lower=lower, upper=upper)
        found = self.backend.estimate_lp(program, solution.lp.basis, iterations)
        return solution.objective if found is None else solution.offset + found * solution.unit

    def _weights(self, lp: Lp) -> Sparse:
        terms = [row.terms(self.store) for row in lp.rows] or [(np.zeros(0, np.int64), np.zeros(0))]
        features, weights = zip(*terms, strict=True)
        rows, shape = np.arange(len(terms)).repeat(list(map(len, features))), (len(lp.rows), self.store.features)
        return Sparse.of(rows, np.concatenate(features), np.concatenate(weights), shape)

    def _entries(self, lp: Lp, weights: Sparse, incidence: Sparse) -> Sparse:
        """Return weights · incidence. No column has two features of one row, so there is nothing to add up."""
        counts = np.bincount(weights.columns, minlength=weights.shape[1])
        held, at = ranges((counts.cumsum() - counts)[incidence.rows], counts[incidence.rows])
        return Sparse(weights.rows[at], incidence.columns[held], weights.values[at], (len(lp.rows), len(lp.columns)))

    def _matrix(self, lp: Lp, entries: Sparse, gates: Ids, box: Box) -> Sparse:
        gated, variables_of_columns = np.flatnonzero(gates >= 0), self._first + np.arange(len(lp.columns))
        blocks = [
            self._fixed_entries,
            (self._equalities + gated, gates[gated], np.full(len(gated), -1.0)),
            (self.store.demand.values[lp.columns], variables_of_columns, np.ones(len(variables_of_columns))),
            (self._equalities + entries.rows, self._first + entries.columns, entries.values),
        ]
        if self.problem.pools:
            forced, terms = set(np.flatnonzero(box.lower).tolist()), list[tuple[int, int, float]]()
            for i, row in enumerate(lp.rows, self._equalities):
                if row.switches:
                    terms += [(i, s, weight) for s, weight in row.switches.items() if weight]
                    terms += [] if forced.isdisjoint(row.switches) else [(i, self._first - 1, -1.0)]
            blocks += [tuple(map(np.array, zip(*terms, strict=True)))] if terms else []
        rows, variables, values = map(np.concatenate, zip(*blocks, strict=True))
        return Sparse.of(
            rows, variables, values, (self._equalities + len(gates), self._first + len(variables_of_columns))
        )

    def dual(self, node: Node, solution: Solution, cutoff: float) -> Dual:
        """Return the Lagrangian bound.

        It is true for any duals of the right sign, so it does not rest on the LP solver.
        """
        duals, program, box = solution.duals, solution.program, node.box
        switch_costs = self.switch_costs - program.matrix.column_sums(duals)[: self._switches]
        host_rates, further = {}, []
        if node.enumerated is None:
            charges = self._charges(node, solution)
            host_rates = self._charge_for_hosts(charges, switch_costs, box, cutoff - solution.objective)
            further = self._charge_for_pools(charges, switch_costs, box)
            pricing = self._price(node, solution, charges)
        else:
            pricing = self._price_enumerated(node.enumerated, solution)
        terms = np.concatenate(
            [
                [self.problem.constant],
                pricing.least,
                duals[self._demands :] * program.rhs[self._demands :],
                switch_costs * np.where(switch_costs < 0, box.upper, box.lower),
            ]
        )
        size = float(abs(terms).sum() + abs(duals).sum() * box.upper.max(initial=1.0))
        wake_costs = np.append(np.maximum(switch_costs, 0.0) * (box.lower == 0), 0.0)
        bound = math.fsum(terms.tolist()) - _ROUNDOFF * size
        return Dual(bound, switch_costs, wake_costs, pricing, Multipliers(solution.lp.rows, duals, host_rates, further))

    def dual_of_limit(self, node: Node, solution: Solution, limit: int, price: float) -> Dual:
        """Take a bound from one price alone, on a resource with no gate. It can show an excess that no LP sees."""
        row = CapacityRow(limit, NO_GATE, self.problem.room[limit], self.problem.switch_uses.get(limit, {}))
        lp = Lp(rows=(row,))
        weights = self._weights(lp)
        matrix = self._matrix(
            lp, self._entries(lp, weights, self.store.incidence(lp.columns)), np.array([NO_GATE]), node.box
        )
        rhs = np.append(solution.program.rhs[: self._equalities], 1.0)
        duals = np.append(rhs[:-1] * 2 * price, -price)
        program = solution.program._replace(matrix=matrix, rhs=rhs)
        return self.dual(node, replace(solution, duals=duals, lp=lp, weights=weights, program=program), math.inf)

    def _charges(self, node: Node, solution: Solution) -> Charges:
        charges = Charges([*np.where(node.box.upper == 0, math.inf, 0.0).tolist(), 0.0], self.problem.capacities)
        row_duals = solution.duals[self._equalities :]
        for i in np.flatnonzero(row_duals).tolist():
            solution.lp.rows[i].charge(-float(row_duals[i]), charges)
        return charges

    def _charge_for_hosts(self, charges: Charges, switch_costs: Vector, box: Box, gap: float) -> dict[int, float]:
        """Move the reduced cost of each host that is off to the dual of its capacity row, which the LP may lack.

        Hosts that no column uses yet would otherwise look free. One that the gap rules out keeps enough to show it.
        """
        added = {}
        for s in self.problem.with_role[Role.HOST]:
            r, cost = self.problem.switches[s].supplies, float(switch_costs[s])
            if r is not None and not box.upper[s]:
                charges.rates[r] = math.inf
            elif r is not None and cost > 0 and not box.lower[s]:
                kept = min(cost, 1.1 * gap) if cost > gap > 0 else 0.0
                added[s] = (cost - kept) / self.problem.resources[r].capacity
                charges.rates[r] = charges.rates.get(r, 0.0) + added[s]
                switch_costs[s] = kept
                for user, amount in self.problem.switch_uses.get(r, {}).items():
                    switch_costs[user] += added[s] * amount
        return added

    def _charge_for_pools(self, charges: Charges, switch_costs: Vector, box: Box) -> list[tuple[Row, float]]:
        """In the same way, move the reduced cost of each pool's size to the rate that its members bring."""
        priced: list[tuple[Row, float]] = []
        for p, pool in enumerate(self.problem.pools):
            if switch_costs[pool.size] > 0 and not box.lower[pool.size]:
                row = self._pool_separator.proportional(p)
                priced.append((row, price := float(switch_costs[pool.size]) / -row.switches[pool.size] * (1 - 1e-15)))
                row.charge(price, charges)
                for s, weight in row.switches.items():
                    switch_costs[s] += price * weight
        return priced

    def _price(self, node: Node, solution: Solution, charges: Charges) -> Pricing:
        """No least price is taken to be above its demand's dual, which is what a rejection is credited with."""
        least, columns = solution.duals[: self._demands].copy(), []
        for k, dual in enumerate(least.tolist()):
            self.budget.check()
            prices = charges.prices(k, node.bans.get(k, frozenset()))
            if found := self.problem.pricer.best(k, prices, dual, self.budget, _COLUMNS_PER_DEMAND):
                least[k] = found[0][0]
                columns += [column for price, column in found if price < dual * _CHEAPER]
        return Pricing(least, columns, charges=charges)

    def prices(self, ids: Ids, solution: Solution) -> Vector:
        # Features that came after the LP was solved are in its rows too.
        weights = solution.weights if solution.weights.shape[1] == self.store.features else self._weights(solution.lp)
        paid = weights.column_sums(solution.duals[self._equalities :])
        return self.store.cost.values[ids] - self.store.incidence(ids).column_sums(paid)

    def _price_enumerated(self, enumerated: Ids, solution: Solution) -> Pricing:
        store, duals = self.store, solution.duals
        prices = self.prices(enumerated, solution)
        demand, least = store.demand.values[enumerated], duals[: self._demands].copy()
        np.minimum.at(least, demand, prices)
        cheap = enumerated[prices < duals[demand] * _CHEAPER]
        return Pricing(least, [store.columns[i] for i in cheap.tolist()], enumerated_prices=prices)
