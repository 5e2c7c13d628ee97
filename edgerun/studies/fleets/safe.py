"""A cheap fleet in which every period has a plan with any one server gone. It is found by a search, with no bound."""

import math
from operator import le
from typing import NamedTuple

from edgerun.model.naming.clock import Clock
from edgerun.studies.context import LEAST_S
from edgerun.studies.fleets.plans import Ask, Plans
from edgerun.studies.fleets.stock import Counts

Group = tuple[str, int]
_QUICK_S, _REPAIR_GAP = 3.0, 0.005
OUT_OF_TIME = "Time ran out before one was found. Run `edgerun fleet` again with a longer `--time-limit`."


class Case(NamedTuple):
    """A period, with one server of a group gone."""

    period: int
    group: Group


class NoSafeFleet(Exception):
    """Its message says why."""


class SafeFleet:
    def __init__(self, plans: Plans, until: float) -> None:
        self._plans, self._stock, self._until = plans, plans.stock, until
        self._costs = [lot.cost for lot in self._stock.lots]
        self._hard: list[Case] = []
        """The cases that have failed before. They are tried first."""

    @property
    def _has_time(self) -> bool:
        return self._plans.context.left - self._until > LEAST_S

    def grown_from(self, counts: Counts) -> Counts:
        """Add the cheapest servers that each failing case needs, until none fails."""
        while case := self._failing(counts):
            left = self._without(counts, case.group)
            most = tuple(own + total - taken for own, total, taken in zip(left, self._stock.most, counts, strict=True))
            ask = Ask(case.period, most, left, self._costs)
            answers = [answer for _, answer in self._plans.solve([ask], self._until, gap=_REPAIR_GAP, backend="highs")]
            if not answers:
                raise NoSafeFleet(OUT_OF_TIME)
            if answers[0].bound == math.inf:
                raise NoSafeFleet(self._why_none(case))
            if known := answers[0].known:
                needed = list(self._stock.in_order(known.takes))
                needed[self._stock.of_group[case.group][0]] += 1
                counts = tuple(map(max, counts, self._stock.in_order(tuple(needed))))
            else:
                self._plans.seconds *= 2
        return counts

    def thinned(self, counts: Counts) -> Counts:
        """Take out each server that can be spared, the dearest first, if its energy does not pay for it."""
        plans, lots = self._plans, self._stock.lots
        for i in sorted(range(len(lots)), key=lambda i: -lots[i].cost):
            while counts[i] > lots[i].least and self._has_time:
                fewer = self._stock.in_order((*counts[:i], counts[i] - 1, *counts[i + 1 :]))
                if fewer[i] == counts[i] or self._failing(fewer):
                    break
                if plans.yearly_cost(fewer) > plans.yearly_cost(counts):
                    asks = [Ask(at, fewer, fewer, self._costs) for at in plans.periods]
                    list(plans.solve(asks, self._until, gap=_REPAIR_GAP / 5, backend="highs"))
                if plans.yearly_cost(fewer) > plans.yearly_cost(counts):
                    break
                counts = fewer
        return counts

    def _without(self, counts: Counts, group: Group) -> Counts:
        i = next(i for i in reversed(self._stock.of_group[group]) if counts[i])
        return (*counts[:i], counts[i] - 1, *counts[i + 1 :])

    def _sizes(self, counts: Counts) -> list[int]:
        return [sum(counts[i] for i in lots) for lots in self._stock.of_group.values()]

    def _holds(self, counts: Counts, case: Case) -> bool:
        """Say whether a plan is known. Servers of one group stand in for each other, whatever they cost."""
        left = self._sizes(self._without(counts, case.group))
        return any(all(map(le, self._sizes(takes), left)) for takes in self._plans.known[case.period])

    def _failing(self, counts: Counts) -> Case | None:
        """Return a case for which no plan is found."""
        plans, sizes = self._plans, zip(self._stock.of_group, self._sizes(counts), strict=True)
        groups = [group for group, size in sizes if size]
        cases = [Case(at, group) for at in plans.periods for group in groups]
        waiting = list(dict.fromkeys([*(case for case in self._hard if case.group in groups), *cases]))
        while waiting := [case for case in waiting if not self._holds(counts, case)]:
            plans.context.tell("Any one server gone", len(cases) - len(waiting), len(cases))
            batch = waiting[: max(1, plans.context.workers.slots)]
            asks = [Ask(at, left := self._without(counts, group), left, self._costs) for at, group in batch]
            quick = {"time_limit": max(LEAST_S, min(_QUICK_S, plans.context.left - self._until)), "backend": "highs"}
            list(plans.solve(asks, self._until, first_plan=True, **quick))
            if failed := [case for case in batch if not self._holds(counts, case)]:
                self._hard = [*failed, *self._hard]
                return failed[0]
        return None

    def _why_none(self, case: Case) -> str:
        instance, (site, g) = self._stock.instance, case.group
        node, when = instance.node[site], Clock(instance.periods).during(instance.periods[case.period].id)
        kind = node.servers[g].kind if node.servers else None
        return (
            f"Even with every server that is owned or on offer, there is no plan {when} once "
            f"{f'one server of the type {kind}' if kind else 'one server'} at {instance.names[site]} is gone."
        )
