"""The problem that is left when most demands stay where they are."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import fsum

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.problem.costs import levels, loads
from edgerun.solvers.exact.problem.records import Column, Pricer, Prices, Problem, Role, Route


def demands_around(problem: Problem, plan: Sequence[Column], centre: int, count: int) -> list[int]:
    """Choose about `count` demands that start or end nearest to a location."""
    at: dict[int, list[int]] = defaultdict(list)
    for column in plan:
        at[problem.locality.of_demand[column.demand]].append(column.demand)
        at[problem.locality.locations(column)[0]].append(column.demand)
    demands: set[int] = set()
    for location in problem.locality.outwards(centre):
        demands.update(at[location])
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

    def stops(self, k: int) -> Sequence[int]:
        return self.pricer.stops(self.demands[k])

    def forks(self, k: int, route: Route) -> Sequence[Sequence[int]]:
        return self.pricer.forks(self.demands[k], route)


class Neighbourhood:
    """A smaller problem, each of whose plans completes to a plan of the full one at no more cost.

    Rejected demands stay rejected. Of a stack on which some columns stay, only one unit is on offer.
    """

    def __init__(self, problem: Problem, plan: Sequence[Column], free: Sequence[int]) -> None:
        self._offered = offered = _roomiest_units(problem, plan, set(free))
        stay = {c.demand for c in plan if c.host in offered and c.unit != offered[c.host]}
        self._free = free = [k for k in free if k not in stay]
        number = {k: i for i, k in enumerate(free)}
        self._kept = [column for column in plan if column.demand not in number]
        self.start = [column._replace(demand=number[column.demand]) for column in plan if column.demand in number]
        values, switches, resources = levels(problem, plan), list(problem.switches), list(problem.resources)
        for s in {s for column in self._kept for s in column.needs}.union(problem.with_role[Role.REJECTION]):
            switches[s] = switches[s]._replace(least=values[s], most=values[s])
        beside = loads(column for column in self._kept if column.unit == offered.get(column.host))
        taken = loads(self._kept) | {r: beside.get(r, 0.0) for host in offered for r in problem.dimensions[host]}
        for r, load in taken.items():
            resources[r] = resources[r]._replace(capacity=max(0.0, resources[r].capacity - load), gates=())
        self.problem = replace(
            problem,
            demands=[problem.demands[k]._replace(rejection=None) for k in free],
            resources=resources,
            switches=switches,
            pricer=_Renumbered(problem.pricer, free),
            locality=problem.locality._replace(of_demand=[problem.locality.of_demand[k] for k in free]),
            constant=fsum([problem.constant, *(column.cost for column in self._kept)]),
        )

    def completed(self, columns: Sequence[Column]) -> list[Column]:
        moved = (c._replace(demand=self._free[c.demand], unit=self._offered.get(c.host, c.unit)) for c in columns)
        return [*self._kept, *moved]


def _roomiest_units(problem: Problem, plan: Sequence[Column], free: set[int]) -> dict[int, int]:
    stays: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for column in plan:
        if problem.units[column.host] > 1:
            stays[column.host][column.unit] += 0.0 if column.demand in free else column.amount(column.host)
    return {host: min(own, key=own.__getitem__) for host, own in stays.items() if any(own.values())}
