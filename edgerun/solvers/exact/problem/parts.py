"""A problem for some of another's demands, of which some may be held to one column."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.problem.records import Column, Layer, Pricer, Prices, Problem, Role, Route, Switch

_NEXT_TO_FREE = 1e-3


@dataclass(frozen=True)
class _PartPricer:
    whole: Pricer
    demands: Sequence[int]
    held: Mapping[int, Column]
    """By the part's numbers."""

    def _held(self, k: int, prices: Prices, ceiling: float) -> list[tuple[float, Column]]:
        return [(price, self.held[k])] if (price := prices.of(self.held[k])) < ceiling else []

    def best(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int = 1) -> list[tuple[float, Column]]:
        if k in self.held:
            return self._held(k, prices, ceiling)
        found = self.whole.best(self.demands[k], prices, ceiling, budget, most)
        return [(price, column._replace(demand=k)) for price, column in found]

    def below(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int) -> list[Column] | None:
        if k in self.held:
            return [column for _, column in self._held(k, prices, math.nextafter(ceiling, math.inf))]
        found = self.whole.below(self.demands[k], prices, ceiling, budget, most)
        return found and [column._replace(demand=k) for column in found]

    def outline(self, k: int, prices: Prices, ceiling: float, budget: Budget) -> list[Column]:
        if k in self.held:
            return [column for _, column in self._held(k, prices, ceiling)]
        return [column._replace(demand=k) for column in self.whole.outline(self.demands[k], prices, ceiling, budget)]

    def layers(self, entries: range) -> list[list[Layer]] | None:
        return None

    def stops(self, k: int, stage: int = 0) -> Sequence[int]:
        return self.whole.stops(self.demands[k], stage)

    def forks(self, k: int, route: Route) -> Sequence[Sequence[int]]:
        return self.whole.forks(self.demands[k], route)


class Part:
    """Its `problem` must serve each of `demands`, which it numbers from 0, and has no others.

    With `costs`, it pays those for the switches, and nothing else that is fixed.
    """

    def __init__(
        self,
        whole: Problem,
        demands: Sequence[int],
        held: Mapping[int, Column] = MappingProxyType({}),
        costs: Sequence[float] | None = None,
    ) -> None:
        if costs is not None:
            whole = replace(whole, switches=_repriced(whole, costs), constant=0.0, cost_step=0.0)
        self.demands, self._number = demands, {k: i for i, k in enumerate(demands)}
        own = [whole.demands[k]._replace(rejection=None) for k in demands]
        fixed = {column.demand: column.without_units() for column in self.inwards(list(held.values()))}
        for i in fixed:
            own[i] = own[i]._replace(twins=None, crowd=None)
        rates = ({self._number[k]: x for k, x in pool.rates.items() if k in self._number} for pool in whole.pools)
        self.problem = replace(
            whole,
            demands=own,
            pricer=_PartPricer(whole.pricer, demands, fixed),
            locality=whole.locality._replace(of_demand=[whole.locality.of_demand[k] for k in demands]),
            pools=[pool._replace(rates=members) for pool, members in zip(whole.pools, rates, strict=True)],
        )

    def inwards(self, columns: Sequence[Column]) -> list[Column]:
        """Pick its own among the whole's columns."""
        return [
            column._replace(demand=self._number[column.demand]) for column in columns if column.demand in self._number
        ]

    def outwards(self, columns: Sequence[Column]) -> list[Column]:
        return [column._replace(demand=self.demands[column.demand]) for column in columns]


def _repriced(whole: Problem, costs: Sequence[float]) -> list[Switch]:
    """A switch that is next to free is always on, and a count is over those for which most of the cost is paid."""
    switches = []
    for switch, cost in zip(whole.switches, costs, strict=True):
        if switch.members:
            members = tuple(s for s in switch.members if costs[s] > whole.switches[s].cost / 2)
            count = switch._replace(members=members, most=sum(whole.switches[s].most for s in members))
            switches.append(count if members[1:] else Switch(Role.TRANSIT, 0.0, most=0))
        elif switch.role in (Role.HOST, Role.TRANSIT) and cost <= _NEXT_TO_FREE * switch.cost:
            switches.append(Switch(Role.TRANSIT, 0.0, most=switch.most, least=switch.most))
        else:
            switches.append(switch._replace(cost=cost))
    return switches
