"""The units of one host as a heuristic fills them, with the pools in each."""

import math
from collections.abc import Iterable, Sequence
from itertools import count
from operator import add, le, sub
from typing import NamedTuple

from edgerun.solvers.exact.problem.records import Amounts, Join, Problem

Growth = tuple[float, float]
"""How far a unit's pools grow: as a share of the unit, by the dimension that each fills first, and in CPU."""
_NO_GROWTH = 0.0, 0.0


class Guest(NamedTuple):
    """What a column takes of one unit."""

    amounts: Amounts
    alone: Sequence[int]
    """The dimensions that it takes all of, so that no rival can be there."""
    joins: Sequence[Join]


class Members:
    """The demands in one pool of one unit, with their total rate, their longest delay and the pool's CPU."""

    def __init__(self) -> None:
        self.joins: dict[int, Join] = {}
        self.rate = self.delay = self.cpu = 0.0


_NOBODY = Members()


class Unit:
    def __init__(self, free: Amounts) -> None:
        self.free, self.taken = free, set[int]()
        self.guests: dict[int, Guest] = {}
        self.pools: dict[int, Members] = {}


class Stack:
    """The units of one host that are in use, by their numbers."""

    def __init__(self, problem: Problem, host: int) -> None:
        self._problem, self.host = problem, host
        self._position = {r: i for i, r in enumerate(problem.divisible[host])}
        self._empty = Unit(tuple(problem.capacities[r] for r in self._position))
        self.units: dict[int, Unit] = {}
        self.pool_share = self.pool_cpu = 0.0
        """The sums of all that its pools have grown."""

    def guest(self, uses: Iterable[tuple[int, float]], joins: Sequence[Join]) -> Guest:
        """Pick what bears on this host."""
        amounts, alone, problem = [0.0] * len(self._position), [], self._problem
        for r, amount in uses:
            if r in self._position:
                amounts[self._position[r]] += amount
            elif problem.resources[r].dimension_of == self.host:
                alone.append(r)
        return Guest(tuple(amounts), alone, joins and [j for j in joins if problem.pools[j.pool].host == self.host])

    def growth(self, guest: Guest, unit: Unit | None) -> Growth | None:
        """Return how far the pools of a unit, or of a new one, would grow. None says that it has no room."""
        (amounts, alone, joins), unit = guest, unit or self._empty
        if not all(map(le, amounts, free := unit.free)) or not unit.taken.isdisjoint(alone):
            return None
        share, cpu = _NO_GROWTH
        for p, rate, delay in joins:
            members = unit.pools.get(p, _NOBODY)
            more = self._problem.pools[p].curve(members.rate + rate, max(members.delay, delay)) - members.cpu
            if more > free[0]:
                return None
            if more:
                (once, per_cpu, share_per_cpu), opens = self._problem.pool_takes[p], not members.cpu
                amounts = tuple([x + more * y + opens * z for x, y, z in zip(amounts, per_cpu, once, strict=True)])
                share, cpu = share + more * share_per_cpu, cpu + more
        return (share, cpu) if not cpu or all(map(le, amounts, free)) else None

    def least_growth(self, guest: Guest) -> Growth | None:
        """Return the least growth among the units in use."""
        least = None
        for unit in self.units.values():
            if unit.free[0] >= guest.amounts[0] and (growth := self.growth(guest, unit)):
                if not growth[1]:
                    return growth
                least = min(least or growth, growth)
        return least

    def put(self, demand: int, guest: Guest, number: int) -> int:
        """Put a guest in this unit if that has room, or else where pools grow least and it fits most tightly.

        Returns the unit's number.
        """
        if number < 0 or not self.growth(guest, self.units.get(number)):
            roomy = ((u, unit) for u, unit in self.units.items() if unit.free[0] >= guest.amounts[0])
            fitting = [(growth, unit.free, u) for u, unit in roomy if (growth := self.growth(guest, unit))]
            number = min(fitting)[2] if fitting else next(u for u in count() if u not in self.units)
        unit = self.units[number] = self.units.get(number) or Unit(self._empty.free)
        unit.free, unit.guests[demand] = tuple(map(sub, unit.free, guest.amounts)), guest
        unit.taken.update(guest.alone)
        for join in guest.joins:
            unit.pools.setdefault(join.pool, Members()).joins[demand] = join
            self._resize(join.pool, unit)
        return number

    def take(self, demand: int, number: int) -> None:
        unit = self.units[number]
        guest = unit.guests.pop(demand)
        unit.free = tuple(map(add, unit.free, guest.amounts))
        unit.taken.difference_update(guest.alone)
        for join in guest.joins:
            del unit.pools[join.pool].joins[demand]
            self._resize(join.pool, unit)
        if not unit.guests:
            del self.units[number]

    def _resize(self, p: int, unit: Unit) -> None:
        members, (once, per_cpu, share_per_cpu) = unit.pools[p], self._problem.pool_takes[p]
        before, joins = members.cpu, members.joins.values()
        members.rate = math.fsum([join.rate for join in joins])
        members.delay = max([join.delay for join in joins], default=0.0)
        members.cpu = self._problem.pools[p].curve(members.rate, members.delay) if joins else 0.0
        if more := members.cpu - before:
            opens = bool(members.cpu) - bool(before)
            unit.free = tuple([x - more * y - opens * z for x, y, z in zip(unit.free, per_cpu, once, strict=True)])
            self.pool_share += more * share_per_cpu
            self.pool_cpu += more
