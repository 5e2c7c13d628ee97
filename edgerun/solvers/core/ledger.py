"""Running totals while columns come and go. They drift in the last digits, so `plan_cost` has the last word."""

import math
from collections.abc import Iterable
from itertools import count

from edgerun.solvers.core.problem import Column, Problem


class Stack:
    """The units of one resource that are in use."""

    def __init__(self, resource: int, capacity: float) -> None:
        self.resource, self.capacity = resource, capacity
        self.free: dict[int, float] = {}
        self.users: dict[int, set[int]] = {}

    def put(self, column: Column) -> int:
        """In the column's own unit if it has one with room, or else where it fits most tightly."""
        amount, unit, free = column.uses[0][1], column.unit, self.free
        if unit < 0 or free.get(unit, self.capacity) < amount:
            fitting = [(room, u) for u, room in free.items() if room >= amount]
            unit = min(fitting)[1] if fitting else next(u for u in count() if u not in free)
        free[unit] = free.get(unit, self.capacity) - amount
        self.users.setdefault(unit, set()).add(column.demand)
        return unit

    def take(self, column: Column) -> None:
        self.free[column.unit] += column.uses[0][1]
        self.users[column.unit].remove(column.demand)
        if not self.users[column.unit]:
            del self.free[column.unit], self.users[column.unit]


class Ledger:
    def __init__(self, problem: Problem, columns: Iterable[Column] = ()) -> None:
        self.problem = problem
        self.columns: dict[int, Column] = {}
        self.room = [resource.capacity for resource in problem.resources]
        """The most that one more column can take of each resource."""
        self.users: list[set[int]] = [set() for _ in problem.resources]
        self.needers: list[set[int]] = [set() for _ in problem.switches]
        self.wake_cost = [0.0 if switch.least else switch.cost for switch in problem.switches]
        self.switch_price = [*self.wake_cost, 0.0]
        """What one more column pays for each switch."""
        self.tolls: dict[int, list[tuple[float, float]]] = {}
        """What it pays on a stack, if it takes one more unit."""
        self.stacks = {problem.resources[r].gates[0]: Stack(r, self.room[r]) for r in problem.stacked}
        """By the switch that counts its units."""
        self._counter = {stack.resource: s for s, stack in self.stacks.items()}
        self._steered: dict[int, tuple[float, int]] = {}
        self.size = 0.0
        self.cost = problem.constant + sum(switch.cost * switch.least for switch in problem.switches)
        for column in columns:
            if self.fits(column):
                self.place(column)

    def fits(self, column: Column) -> bool:
        return column.demand not in self.columns and all(amount <= self.room[r] for r, amount in column.uses)

    def place(self, column: Column) -> None:
        k, room, users, needers = column.demand, self.room, self.users, self.needers
        self.cost += column.cost
        self.size += column.size
        for r, amount in column.uses:
            room[r] -= amount
            users[r].add(k)
        for s in column.needs:
            if not needers[s]:
                self.cost += self.wake_cost[s]
                self.switch_price[s] = 0.0
            needers[s].add(k)
        if self._counter and (counter := self._counter.get(column.host)) is not None:
            self.cost -= self._further_units_cost(counter)
            column = column._replace(unit=self.stacks[counter].put(column))
            self.cost += self._further_units_cost(counter)
            self._offer_next_unit(counter)
        self.columns[k] = column

    def remove(self, k: int) -> Column:
        column, room, users, needers = self.columns.pop(k), self.room, self.users, self.needers
        self.cost -= column.cost
        self.size -= column.size
        for r, amount in column.uses:
            room[r] += amount
            users[r].remove(k)
        for s in column.needs:
            needers[s].remove(k)
            if not needers[s]:
                self.cost -= self.wake_cost[s]
                self.switch_price[s] = self.wake_cost[s]
        if self._counter and (counter := self._counter.get(column.host)) is not None:
            self.cost -= self._further_units_cost(counter)
            self.stacks[counter].take(column)
            self.cost += self._further_units_cost(counter)
            self._offer_next_unit(counter)
        return column

    def _further_units_cost(self, s: int) -> float:
        switch = self.problem.switches[s]
        return switch.cost * max(0, len(self.stacks[s].free) - max(1, switch.least))

    def _offer_next_unit(self, s: int) -> None:
        stack, switch = self.stacks[s], self.problem.switches[s]
        used, roomiest = len(stack.free), max(stack.free.values(), default=0.0)
        price, until = self._steered.get(s, (0.0, 0))
        price = price if used < until else switch.cost * (used >= switch.least)
        self.room[stack.resource] = stack.capacity if used < switch.most else roomiest
        self.switch_price[s] = 0.0 if used else price
        if used and price:
            self.tolls[stack.resource] = [(math.nextafter(roomiest, math.inf), price)]
        else:
            self.tolls.pop(stack.resource, None)

    def level(self, s: int) -> int:
        return len(self.stacks[s].free) if s in self.stacks else int(bool(self.needers[s]))

    def steer(self, s: int, price: float, units: int = 1) -> None:
        """Until `reset_price`, show columns this price for each of a switch's next units."""
        if s in self.stacks:
            self._steered[s] = price, self.level(s) + units
            self._offer_next_unit(s)
        else:
            self.switch_price[s] = price

    def reset_price(self, s: int) -> None:
        if s in self.stacks:
            self._steered.pop(s, None)
            self._offer_next_unit(s)
        else:
            self.switch_price[s] = 0.0 if self.needers[s] else self.wake_cost[s]

    def takes_paid_unit(self, column: Column) -> bool:
        return any(column.uses[0][1] >= least for least, _ in self.tolls.get(column.host, ()))

    def served(self) -> list[Column]:
        """The columns, without those whose demand must be rejected along with one that has none."""
        demands = self.problem.demands
        rejected = {demand.rejection for k, demand in enumerate(demands) if k not in self.columns} - {None}
        return [column for k, column in self.columns.items() if demands[k].rejection not in rejected]
