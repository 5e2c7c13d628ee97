"""The restricted master LP: its rows, its columns, and the prices and the bound that its duals give."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from edgerun.model.tolerances import FIT, INTEGRALITY
from edgerun.solvers.exact.cuts import PLAIN, Shape, most_violated
from edgerun.solvers.exact.pricing import Pricer, Prices
from edgerun.solvers.exact.rules import FREE, Rule, Rules
from edgerun.solvers.exact.switches import Box, Switches
from edgerun.solvers.lp.interface import LinearProgram, Row, Variable, Vector
from edgerun.solvers.problem import Column, Problem

_COLUMNS_PER_FLOW = 3
_MAX_PENALTY_RAISES = 4


class Capacity(NamedTuple):
    """The row Σ shape(share of the host or link) × f ≤ the switch, or ≤ 1 without one."""

    of: Literal["host", "link"]
    at: int
    switch: int | None
    shape: Shape


RowUse = Capacity | tuple[int, int] | None
"""What a row's dual is the price of. A pair is a flow and a node that it touches."""


@dataclass(frozen=True)
class Solution:
    objective: float
    switches: Vector
    paths: list[tuple[Column, float]]
    """The columns in use, with their values."""
    unserved: float
    """The sum of the artificial variables."""
    duals: Vector


@dataclass(frozen=True)
class DualPoint:
    duals: Vector
    prices: Prices
    switch_costs: Vector
    """Reduced costs."""
    value: float
    """The Lagrangian bound, before each flow's least reduced cost is added to it."""
    binding: list[Capacity]


class Master:
    """Variables are the switches, an artificial variable for each flow, and then the columns."""

    tight = True

    def __init__(self, problem: Problem, switches: Switches, lp: LinearProgram) -> None:
        self.problem, self.switches, self._lp = problem, switches, lp
        self.columns: list[Column] = []
        self._known: set[tuple[int, tuple[int, ...]]] = set()
        self._of_flow: list[list[int]] = [[] for _ in problem.demands]
        self._users: dict[tuple[str, int], list[int]] = defaultdict(list)
        self._capacities: dict[tuple[str, int], dict[Capacity, int]] = defaultdict(dict)
        self._touch_row: dict[tuple[int, int], int] = {}
        self._row_use: list[RowUse] = []
        self._rhs: list[float] = []
        self._switch_entries: tuple[list[int], list[int], list[float]] = [], [], []
        self._pending: list[Row] = []
        self._box, self._rules = switches.root, dict[int, Rule]()
        self._total_bandwidth = sum(demand.bandwidth for demand in problem.demands)

        flows = len(problem.demands)
        self._first = len(switches.costs) + flows
        self._penalty, self._raises = self._first_penalty(), 0
        lp.add_variables([Variable(c, 0, top, {}) for c, top in zip(switches.costs, switches.root.upper, strict=True)])
        lp.add_variables([Variable(self._penalty, 0, inf, {})] * flows)
        for k, demand in enumerate(problem.demands):
            rejection = {switches.of_slice[demand.slice]: 1.0} if demand.slice in switches.of_slice else {}
            self._add_row(Row({len(switches.costs) + k: 1.0} | rejection, 1.0, equal=True))
        for count, members in switches.counts.items():
            self._add_row(Row(dict.fromkeys(members.tolist(), 1.0) | {count: -1.0}, 0.0, equal=True))
        self._equalities = len(self._rhs)
        self._resource_row = self._add_row(Row({}, 1.0)) if problem.goal.max_resources < inf else None
        self._flush()

    def _first_penalty(self) -> float:
        problem = self.problem
        flows = (problem.ceiling - problem.constant - sum(problem.idle)) / len(problem.demands)
        return 4 * max(problem.idle) + flows

    def raise_penalty(self) -> bool:
        """Make leaving a flow unserved dearer. No bound rests on the penalty; it only steers the duals."""
        if self._raises == _MAX_PENALTY_RAISES:
            return False
        self._raises += 1
        self._penalty *= 25
        self._lp.set_costs(dict.fromkeys(range(len(self.switches.costs), self._first), self._penalty))
        return True

    def restrict(self, box: Box, rules: Rules) -> None:
        """Move to another node of the tree."""
        moved = np.flatnonzero((box.lower != self._box.lower) | (box.upper != self._box.upper))
        bounds = {int(j): (float(box.lower[j]), float(box.upper[j])) for j in moved}
        for k in sorted(rules.keys() | self._rules.keys()):
            rule = rules.get(k, FREE)
            if rule != self._rules.get(k, FREE):
                bounds |= {self._first + i: (0, inf if rule.allows(self.columns[i]) else 0) for i in self._of_flow[k]}
        self._lp.set_bounds(bounds)
        self._box, self._rules = box, dict(rules)

    def add_columns(self, columns: Iterable[Column]) -> int:
        """Add those that are new, and count them."""
        fresh = []
        for column in columns:
            if (column.flow, column.nodes) not in self._known:
                self._known.add((column.flow, column.nodes))
                fresh.append(column)
        variables = [
            Variable(c.cost, 0, inf if self._rules.get(c.flow, FREE).allows(c) else 0, self._entries(c)) for c in fresh
        ]
        self._flush()
        self._lp.add_variables(variables)
        for i, column in enumerate(fresh, len(self.columns)):
            self._of_flow[column.flow].append(i)
            for resource in _resources(column):
                self._users[resource].append(i)
        self.columns += fresh
        return len(fresh)

    def _entries(self, column: Column) -> dict[int, float]:
        entries = {column.flow: 1.0} | self._node_entries(column)
        if self._resource_row is not None:
            entries[self._resource_row] = column.resources / self.problem.goal.max_resources
        for of, at in _resources(column):
            if (of, at) not in self._capacities:
                self._add_plain_rows(of, at)
            for capacity, row in self._capacities[of, at].items():
                if value := coefficient(self.problem, capacity, column):
                    entries[row] = value
        return entries

    def _node_entries(self, column: Column) -> dict[int, float]:
        entries = {}
        for v in column.nodes:
            if v in self.switches.of_node:
                if (column.flow, v) not in self._touch_row:
                    row = Row({self.switches.of_node[v]: -1.0}, 0.0)
                    self._touch_row[column.flow, v] = self._add_row(row, (column.flow, v))
                entries[self._touch_row[column.flow, v]] = 1.0
        return entries

    def _switches_of(self, of: str, at: int) -> list[int | None]:
        nodes = (self.problem.ends[at] if of == "link" else (at,)) if self.tight else ()
        return [self.switches.of_node[v] for v in nodes if v in self.switches.of_node] or [None]

    def _add_plain_rows(self, of: Literal["host", "link"], at: int) -> None:
        if of == "host" or 0 < self.problem.bandwidth[at] < self._total_bandwidth:
            for switch in self._switches_of(of, at):
                self._add_capacity(Capacity(of, at, switch, PLAIN))

    def _add_capacity(self, capacity: Capacity) -> None:
        resource = capacity.of, capacity.at
        values = ((i, coefficient(self.problem, capacity, self.columns[i])) for i in self._users[resource])
        entries = {self._first + i: value for i, value in values if value}
        row = Row(entries, 1.0) if capacity.switch is None else Row(entries | {capacity.switch: -1.0}, 0.0)
        self._capacities[resource][capacity] = self._add_row(row, capacity)

    def add_cuts(self, solution: Solution) -> int:
        """Add the most violated cut of each host and link, and count them."""
        loads: dict[tuple[Literal["host", "link"], int], list[tuple[float, float]]] = defaultdict(list)
        for column, value in solution.paths:
            for of, at in _resources(column):
                if self._capacities[of, at]:
                    loads[of, at].append((share(self.problem, of, at, column), value))
        before = len(self._rhs)
        for (of, at), load in loads.items():
            levels = {j: 1.0 if j is None else float(solution.switches[j]) for j in self._switches_of(of, at)}
            switch = min(levels, key=levels.__getitem__)
            if sum(x * value for x, value in load) > 0.55 * levels[switch]:
                shape = most_violated([x for x, _ in load], [value for _, value in load], levels[switch])
                if shape and Capacity(of, at, switch, shape) not in self._capacities[of, at]:
                    self._add_capacity(Capacity(of, at, switch, shape))
        self._flush()
        return len(self._rhs) - before

    def _add_row(self, row: Row, use: RowUse = None) -> int:
        index = len(self._rhs)
        for j, value in row.entries.items():
            if j < len(self.switches.costs):
                for store, item in zip(self._switch_entries, (index, j, value), strict=True):
                    store.append(item)  # type: ignore[attr-defined]
        self._rhs.append(row.rhs)
        self._row_use.append(use)
        self._pending.append(row)
        return index

    def _flush(self) -> None:
        self._lp.add_rows(self._pending)
        self._pending = []

    def solve(self) -> Solution | None:
        found = self._lp.solve()
        if found is None:
            return None
        count = len(self.switches.costs)
        in_use = np.flatnonzero(found.values[self._first :] > INTEGRALITY / 100)
        return Solution(
            objective=self.problem.constant + found.objective,
            switches=np.clip(found.values[:count], self._box.lower, self._box.upper),
            paths=[(self.columns[i], float(found.values[self._first + i])) for i in in_use],
            unserved=float(found.values[count : self._first].sum()),
            duals=found.duals,
        )

    def dual_point(self, duals: Vector) -> DualPoint:
        """Any duals of the right sign give a true bound, so none rests on the LP solver's accuracy."""
        duals = duals.copy()
        duals[self._equalities :][duals[self._equalities :] > -1e-11] = 0.0
        rows, columns, values = self._switch_entries
        paid = duals[np.array(rows, int)] * np.array(values)
        costs = self.switches.costs - np.bincount(np.array(columns, int), paid, len(self.switches.costs))
        least = np.minimum(costs * self._box.lower, costs * self._box.upper).sum()
        prices, binding = self._prices(duals)
        value = float(self.problem.constant + (duals * np.array(self._rhs)).sum() + least)
        return DualPoint(duals, prices, costs, value, binding)

    def _prices(self, duals: Vector) -> tuple[Prices, list[Capacity]]:
        flows, goal = len(self.problem.demands), self.problem.goal
        node: list[dict[int, float]] = [{} for _ in range(flows)]
        tariffs: dict[str, dict[int, list[tuple[float, Shape]]]] = {"host": {}, "link": {}}
        binding = []
        active = np.flatnonzero(duals)
        for row, price in zip(active.tolist(), (-duals[active]).tolist(), strict=True):
            use = self._row_use[row]
            if isinstance(use, Capacity):
                tariffs[use.of].setdefault(use.at, []).append((price, use.shape))
                binding.append(use)
            elif use:
                node[use[0]][use[1]] = price
        resource = goal.resources
        if self._resource_row is not None:
            resource -= float(duals[self._resource_row]) / goal.max_resources
        return Prices(duals[:flows].tolist(), node, tariffs["link"], tariffs["host"], resource), binding

    def price(self, pricer: Pricer, point: DualPoint) -> tuple[list[float], list[tuple[float, Column]]]:
        """Each flow's least reduced cost, or 0 if that is less, and columns to add with theirs."""
        least, columns = [], []
        for k in range(len(self.problem.demands)):
            pricer.budget.check()
            found = pricer.best(k, self._rules.get(k, FREE), _COLUMNS_PER_FLOW)
            least.append(found[0][0] if found else 0.0)
            columns += found
        return least, columns


def _resources(column: Column) -> list[tuple[Literal["host", "link"], int]]:
    return [("host", column.nodes[-1]), *(("link", link) for link in column.links)]


def share(problem: Problem, of: str, at: int, column: Column) -> float:
    if of == "host":
        return column.cpu / (problem.cpu[at] * (1 + FIT))
    return problem.demands[column.flow].bandwidth / (problem.bandwidth[at] * (1 + FIT))


def coefficient(problem: Problem, capacity: Capacity, column: Column) -> float:
    return capacity.shape(share(problem, capacity.of, capacity.at, column))
