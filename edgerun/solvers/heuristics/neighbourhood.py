"""The problem that is left when most demands stay where they are."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import fsum

from edgerun.solvers.budget import Budget
from edgerun.solvers.core.costs import levels, loads
from edgerun.solvers.core.problem import Column, Pricer, Prices, Problem, Role, Route


def demands_around(problem: Problem, plan: Sequence[Column], centre: int, count: int) -> list[int]:
    """About `count` demands that start or end nearest to a spot. Those of one place are taken together."""
    at: dict[int, list[int]] = defaultdict(list)
    for column in plan:
        at[problem.atlas.of_demand[column.demand]].append(column.demand)
        at[problem.atlas.spots(column)[0]].append(column.demand)
    demands: set[int] = set()
    for spot in problem.atlas.outwards(centre):
        demands.update(at[spot])
        if len(demands) >= count:
            break
    return sorted(demands)


@dataclass(frozen=True)
class _Renumbered:
    pricer: Pricer
    demands: Sequence[int]

    def best(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int = 1) -> list[tuple[float, Column]]:
        found = self.pricer.best(self.demands[k], prices, ceiling, budget, most)
        return [(price, Column(k, *column[1:])) for price, column in found]

    def below(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int) -> list[Column] | None:
        found = self.pricer.below(self.demands[k], prices, ceiling, budget, most)
        return None if found is None else [Column(k, *column[1:]) for column in found]

    def outline(self, k: int, prices: Prices, ceiling: float, budget: Budget) -> list[Column]:
        return [Column(k, *column[1:]) for column in self.pricer.outline(self.demands[k], prices, ceiling, budget)]

    def places(self, k: int) -> Sequence[int]:
        return self.pricer.places(self.demands[k])

    def forks(self, k: int, route: Route) -> Sequence[Sequence[int]]:
        return self.pricer.forks(self.demands[k], route)


class Neighbourhood:
    """A plan of `problem` is one of the whole, at no more cost. The demands that the plan rejects stay rejected.

    Of a stack on which some columns stay, one unit is on offer, and the columns in its other units stay too.
    """

    def __init__(self, problem: Problem, plan: Sequence[Column], free: Sequence[int]) -> None:
        self._offered = offered = _roomiest_units(problem, plan, set(free))
        stay = {c.demand for c in plan if c.host in offered and c.unit != offered[c.host][0]}
        self._free = free = [k for k in free if k not in stay]
        number = {k: i for i, k in enumerate(free)}
        self._kept = [column for column in plan if column.demand not in number]
        self.start = [column._replace(demand=number[column.demand]) for column in plan if column.demand in number]
        values, switches, resources = levels(problem, plan), list(problem.switches), list(problem.resources)
        for s in {s for column in self._kept for s in column.needs}.union(problem.with_role[Role.REJECTION]):
            switches[s] = switches[s]._replace(least=values[s], most=values[s])
        for r, load in loads(self._kept).items():
            room = resources[r].capacity - (offered[r][1] if r in offered else load)
            resources[r] = resources[r]._replace(capacity=max(0.0, room), gates=())
        self.problem = replace(
            problem,
            demands=[problem.demands[k]._replace(rejection=None) for k in free],
            resources=resources,
            switches=switches,
            pricer=_Renumbered(problem.pricer, free),
            atlas=problem.atlas._replace(of_demand=[problem.atlas.of_demand[k] for k in free]),
            constant=fsum([problem.constant, *(column.cost for column in self._kept)]),
        )

    def whole(self, columns: Sequence[Column]) -> list[Column]:
        units = {r: unit for r, (unit, _) in self._offered.items()}
        return [
            *self._kept,
            *(c._replace(demand=self._free[c.demand], unit=units.get(c.host, c.unit)) for c in columns),
        ]


def _roomiest_units(problem: Problem, plan: Sequence[Column], free: set[int]) -> dict[int, tuple[int, float]]:
    """For each stack on which some columns stay, the unit that they fill least, and their load there."""
    stays: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for column in plan:
        if problem.units[column.host] > 1:
            stays[column.host][column.unit] += column.uses[0][1] * (column.demand not in free)
    return {r: min(own.items(), key=lambda pair: pair[1]) for r, own in stays.items() if any(own.values())}
