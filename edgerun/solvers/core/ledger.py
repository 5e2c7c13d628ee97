"""What a set of columns costs and uses."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from edgerun.solvers.core.problem import Column, Problem, Role


def loads(columns: Iterable[Column]) -> dict[int, float]:
    """The load of each resource in use. It does not depend on the order of the columns."""
    amounts: dict[int, list[float]] = defaultdict(list)
    for column in columns:
        for r, amount in column.uses:
            amounts[r].append(amount)
    return {r: math.fsum(parts) for r, parts in amounts.items()}


def levels(problem: Problem, columns: Sequence[Column]) -> list[int]:
    """The least value of each switch that these columns allow, with all other demands rejected."""
    values = [switch.least for switch in problem.switches]
    served = {column.demand for column in columns}
    rejected = {demand.rejection for k, demand in enumerate(problem.demands) if k not in served}
    for s in rejected.union(*(column.needs for column in columns)):
        if s is not None:
            values[s] = max(values[s], 1)
    for r, load in loads(columns).items():
        resource = problem.resources[r]
        for s in resource.gates:
            values[s] = max(values[s], _units(load, resource.capacity))
    for s in problem.with_role[Role.COUNT]:
        values[s] = sum(values[member] for member in problem.switches[s].members)
    return values


def plan_cost(problem: Problem, columns: Sequence[Column]) -> float:
    """The cost of a plan, or infinity if these columns are none."""
    if any(load > problem.room[r] for r, load in loads(columns).items()):
        return math.inf
    values = levels(problem, columns)
    expected = [
        k for k, demand in enumerate(problem.demands) if demand.rejection is None or not values[demand.rejection]
    ]
    if sorted(column.demand for column in columns) != expected:
        return math.inf
    if any(value > switch.most for switch, value in zip(problem.switches, values, strict=True)):
        return math.inf
    paid = (switch.cost * value for switch, value in zip(problem.switches, values, strict=True))
    return math.fsum([problem.constant, *paid, *(column.cost for column in columns)])


def _units(load: float, capacity: float) -> int:
    if load <= capacity:
        return 1
    near = round(load / capacity)
    return near + (load > capacity * near)


class Ledger:
    """Running totals while columns come and go. They drift in the last digits, so `plan_cost` has the last word."""

    def __init__(self, problem: Problem, columns: Iterable[Column] = ()) -> None:
        self.problem = problem
        self.columns: dict[int, Column] = {}
        self.room = list(problem.room)
        self.users: list[set[int]] = [set() for _ in problem.resources]
        self.needers: list[set[int]] = [set() for _ in problem.switches]
        self.wake_cost = [0.0 if switch.least else switch.cost for switch in problem.switches]
        self.switch_price = [*self.wake_cost, 0.0]
        """What one more column pays for each switch. Moves change it to steer columns."""
        self.size = 0.0
        self._cost = problem.constant + sum(switch.cost * switch.least for switch in problem.switches)
        for column in columns:
            if column.demand not in self.columns and all(amount <= self.room[r] for r, amount in column.uses):
                self.place(column)

    @property
    def cost(self) -> float:
        problem = self.problem
        if not problem.stacked:
            return self._cost
        units: dict[int, int] = defaultdict(int)
        for r in problem.stacked:
            for s in problem.resources[r].gates:
                units[s] = max(units[s], _units(problem.room[r] - self.room[r], problem.resources[r].capacity))
        switches = problem.switches
        return self._cost + sum(switches[s].cost * max(0, n - max(1, switches[s].least)) for s, n in units.items())

    def place(self, column: Column) -> None:
        k, room, users, needers = column.demand, self.room, self.users, self.needers
        self.columns[k] = column
        self._cost += column.cost
        self.size += column.size
        for r, amount in column.uses:
            room[r] -= amount
            users[r].add(k)
        for s in column.needs:
            if not needers[s]:
                self._cost += self.wake_cost[s]
                self.switch_price[s] = 0.0
            needers[s].add(k)

    def remove(self, k: int) -> Column:
        column, room, users, needers = self.columns.pop(k), self.room, self.users, self.needers
        self._cost -= column.cost
        self.size -= column.size
        for r, amount in column.uses:
            room[r] += amount
            users[r].remove(k)
        for s in column.needs:
            needers[s].remove(k)
            if not needers[s]:
                self._cost -= self.wake_cost[s]
                self.switch_price[s] = self.wake_cost[s]
        return column

    def reset_price(self, s: int) -> None:
        self.switch_price[s] = 0.0 if self.needers[s] else self.wake_cost[s]

    def served(self) -> list[Column]:
        """The columns, without those whose demand must be rejected along with one that has none."""
        demands = self.problem.demands
        rejected = {demand.rejection for k, demand in enumerate(demands) if k not in self.columns} - {None}
        return [column for k, column in self.columns.items() if demands[k].rejection not in rejected]
