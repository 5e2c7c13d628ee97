"""A plan that a heuristic is changing. Its totals drift in the last digits, so `plan_cost` has the last word."""

import math
from collections.abc import Sequence

from edgerun.solvers.exact.problem.records import Column, Join, Prices, Problem
from edgerun.solvers.exact.problem.units import Stack, Unit


class PartialPlan:
    """Columns come and go, and it keeps the room and the prices that one more column would meet.

    `share_price` is what it charges for pools that fill a whole server.
    """

    def __init__(self, problem: Problem, share_price: float = 0.0) -> None:
        self.problem, self._share_price = problem, share_price
        self.columns: dict[int, Column] = {}
        self.room = [resource.capacity for resource in problem.resources]
        """The most that one more column can take of each resource. Stacks and hosts with pools keep their own."""
        self.users: list[set[int]] = [set() for _ in problem.resources]
        self.needers: list[set[int]] = [set() for _ in problem.switches]
        self.wake_cost = [0.0 if switch.least else switch.cost for switch in problem.switches]
        self.switch_price = [*self.wake_cost, 0.0]
        """What one more column pays for each switch."""
        self._on_host = {r: Stack(problem, r) for r in (*problem.stacked, *problem.pools_on)}
        for r in (r for host in self._on_host for r in problem.dimensions[host]):
            self.room[r] = math.inf
        self._counter = {r: problem.resources[r].gates[0] for r in problem.stacked}
        self.stacks = {s: self._on_host[r] for r, s in self._counter.items()}
        self._unit_price: dict[int, float] = {}
        """What a column pays for opening a further unit of a stack."""
        self._steered: dict[int, tuple[float, int]] = {}
        self.size = 0.0
        self.crowding = 0.0
        """The price of what the pools fill."""
        self.cost = problem.constant + sum(switch.cost * switch.least for switch in problem.switches)

    def prices(self, size_price: float, patience: float) -> Prices:
        return Prices(
            self.switch_price,
            self.room,
            size_price=size_price,
            patience=patience,
            packed_hosts=self._on_host,
            packing_price=self._packing_price,
        )

    def _packing_price(self, host: int, uses: Sequence[tuple[int, float]], joins: Sequence[Join]) -> float:
        stack, price = self._on_host[host], 0.0
        for r, amount in uses:
            if amount > self.room[r]:
                return math.inf
        guest = stack.guest(uses, joins)
        growth = stack.least_growth(guest)
        if not growth and len(stack.units) < self.problem.units[host]:
            growth, price = stack.growth(guest, None), self._unit_price.get(host, 0.0)
        return price + self._share_price * growth[0] + self.problem.pool_cpu[0] * growth[1] if growth else math.inf

    def fits(self, column: Column, at_no_price: bool = False) -> bool:
        """Say whether a column can be placed, and if asked, without opening a further unit that has a price."""
        if column.demand in self.columns or any(x > self.room[r] for r, x in column.uses):
            return False
        for stack in (self._on_host[host] for host, _ in column.stages if host in self._on_host):
            guest, is_full = stack.guest(column.uses, column.joins), len(stack.units) >= self.problem.units[stack.host]
            may_open = not is_full and not (at_no_price and self._unit_price.get(stack.host))
            if not (stack.least_growth(guest) or (may_open and stack.growth(guest, None))):
                return False
        return True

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
        for host, unit in column.stages:
            if stack := self._on_host.get(host):
                self._count(stack, -1)
                column = column.in_units({host: stack.put(k, stack.guest(column.uses, column.joins), unit)})
                self._count(stack, 1)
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
        for host, unit in column.stages:
            if stack := self._on_host.get(host):
                self._count(stack, -1)
                stack.take(k, unit)
                self._count(stack, 1)
        return column

    def _count(self, stack: Stack, sign: int) -> None:
        """Add a host's further units and its pools to the totals, or take them out."""
        if (s := self._counter.get(stack.host)) is not None:
            switch = self.problem.switches[s]
            self.cost += sign * switch.cost * max(0, len(stack.units) - max(1, switch.least))
            self._price_next_unit(s)
        if stack.pool_cpu:
            cost, limits = self.problem.pool_cpu
            self.cost += sign * cost * stack.pool_cpu
            self.crowding += sign * self._share_price * stack.pool_share
            for r, amount in limits:
                self.room[r] -= sign * amount * stack.pool_cpu

    def _price_next_unit(self, s: int) -> None:
        stack, switch = self.stacks[s], self.problem.switches[s]
        used, (price, until) = len(stack.units), self._steered.get(s, (0.0, 0))
        if used >= until:
            price = switch.cost if used >= switch.least else 0.0
        self.switch_price[s], self._unit_price[stack.host] = (0.0, price) if used else (price, 0.0)

    def free(self, host: int) -> float:
        """Return the CPU that is left on a host of one unit."""
        if stack := self._on_host.get(host):
            return next((unit.free[0] for unit in stack.units.values()), self.problem.capacities[host])
        return self.room[host]

    def cpu_for(self, column: Column, host: int) -> float:
        """Return the CPU that a column would take on a host of one unit, with what its pools would grow by."""
        stack, growth = self._on_host.get(host), None
        if stack and column.joins:
            growth = stack.growth(stack.guest(column.uses, column.joins), next(iter(stack.units.values()), None))
        return column.amount(host) + (growth[1] if growth else 0.0)

    def unit_of(self, column: Column, host: int) -> Unit:
        return self._on_host[host].units[dict(column.stages)[host]]

    def level(self, s: int) -> int:
        return len(self.stacks[s].units) if s in self.stacks else int(bool(self.needers[s]))

    def steer(self, s: int, price: float, units: int = 1) -> None:
        """Until `reset_price`, show columns this price for each of a switch's next units."""
        if s in self.stacks:
            self._steered[s] = price, self.level(s) + units
            self._price_next_unit(s)
        else:
            self.switch_price[s] = price

    def reset_price(self, s: int) -> None:
        if s in self.stacks:
            self._steered.pop(s, None)
            self._price_next_unit(s)
        else:
            self.switch_price[s] = 0.0 if self.needers[s] else self.wake_cost[s]

    def served(self) -> list[Column]:
        """The columns, without those whose demand must be rejected along with one that has none."""
        demands = self.problem.demands
        rejected = {demand.rejection for k, demand in enumerate(demands) if k not in self.columns} - {None}
        return [column for k, column in self.columns.items() if demands[k].rejection not in rejected]
