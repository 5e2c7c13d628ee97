"""A plan that a heuristic is changing. Its totals drift in the last digits, so `plan_cost` has the last word."""

import math
from itertools import count
from operator import add, le, sub, truediv

from edgerun.solvers.exact.problem.records import Amounts, Column, Problem


class Stack:
    """The units of one host that are in use, each with its free room and with what its demands take."""

    def __init__(self, problem: Problem, host: int) -> None:
        self.host, self.dimensions, self.capacity = host, problem.dimensions[host], problem.unit_capacity(host)
        self.free: dict[int, Amounts] = {}
        self.users: dict[int, dict[int, Amounts]] = {}

    def put(self, column: Column, unit: int) -> int:
        """Put a column in this unit if that has room, or else where it fits most tightly. Returns the unit."""
        amounts, free = column.amounts(self.dimensions), self.free
        if unit < 0 or not all(map(le, amounts, free.get(unit, self.capacity))):
            fitting = [(room, u) for u, room in free.items() if room >= amounts and all(map(le, amounts, room))]
            unit = min(fitting)[1] if fitting else next(u for u in count() if u not in free)
        free[unit] = tuple(map(sub, free.get(unit, self.capacity), amounts))
        self.users.setdefault(unit, {})[column.demand] = amounts
        return unit

    def take(self, demand: int, unit: int) -> None:
        self.free[unit] = tuple(map(add, self.free[unit], self.users[unit].pop(demand)))
        if not self.users[unit]:
            del self.free[unit], self.users[unit]

    def roomiest(self) -> Amounts:
        """The free room of the unit in use that has the most, or of a new unit if none is in use."""
        if len(self.capacity) == 1:
            return max(self.free.values(), default=self.capacity)
        scale = [room or 1.0 for room in self.capacity]
        return max(self.free.values(), key=lambda room: sum(map(truediv, room, scale)), default=self.capacity)


class PartialPlan:
    """Columns come and go, and it keeps the room and the prices that one more column would meet."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.columns: dict[int, Column] = {}
        self.room = [resource.capacity for resource in problem.resources]
        """The most that one more column can take of each resource."""
        self.users: list[set[int]] = [set() for _ in problem.resources]
        self.needers: list[set[int]] = [set() for _ in problem.switches]
        self.wake_cost = [0.0 if switch.least else switch.cost for switch in problem.switches]
        self.switch_price = [*self.wake_cost, 0.0]
        """What one more column pays for each switch."""
        self.unit_prices: dict[int, list[tuple[float, float]]] = {}
        """What it pays for opening another unit of a stack. The pricer takes these in the form of cut duals."""
        self.stacks = {problem.resources[r].gates[0]: Stack(problem, r) for r in problem.stacked}
        self._counter = {stack.host: s for s, stack in self.stacks.items()}
        self._steered: dict[int, tuple[float, int]] = {}
        self.size = 0.0
        self.cost = problem.constant + sum(switch.cost * switch.least for switch in problem.switches)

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
                for r, amount in self.problem.switches[s].uses:
                    room[r] -= amount
            needers[s].add(k)
        for host, unit in column.stages:
            if host in self._counter:
                counter = self._counter[host]
                self.cost -= self._further_units_cost(counter)
                column = column.in_units({host: self.stacks[counter].put(column, unit)})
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
                for r, amount in self.problem.switches[s].uses:
                    room[r] += amount
        for host, unit in column.stages:
            if host in self._counter:
                counter = self._counter[host]
                self.cost -= self._further_units_cost(counter)
                self.stacks[counter].take(k, unit)
                self.cost += self._further_units_cost(counter)
                self._offer_next_unit(counter)
        return column

    def _further_units_cost(self, s: int) -> float:
        switch = self.problem.switches[s]
        return switch.cost * max(0, len(self.stacks[s].free) - max(1, switch.least))

    def _offer_next_unit(self, s: int) -> None:
        stack, switch = self.stacks[s], self.problem.switches[s]
        used, roomiest = len(stack.free), stack.roomiest()
        price, until = self._steered.get(s, (0.0, 0))
        if used >= until:
            price = switch.cost if used >= switch.least else 0.0
        self.switch_price[s] = 0.0 if used else price
        for r, capacity, room in zip(stack.dimensions, stack.capacity, roomiest, strict=False):
            self.room[r] = capacity if used < switch.most else room
            if used and price:
                self.unit_prices[r] = [(math.nextafter(room, math.inf), price)]
            else:
                self.unit_prices.pop(r, None)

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
        return any(amount >= least for r, amount in column.uses for least, _ in self.unit_prices.get(r, ()))

    def served(self) -> list[Column]:
        """The columns, without those whose demand must be rejected along with one that has none."""
        demands = self.problem.demands
        rejected = {demand.rejection for k, demand in enumerate(demands) if k not in self.columns} - {None}
        return [column for k, column in self.columns.items() if demands[k].rejection not in rejected]
