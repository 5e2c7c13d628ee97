"""The plans that are known for each period, with the servers that each takes, and the solves that find more."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import le
from typing import Any, NamedTuple

from edgerun.errors import InputError, SolverError
from edgerun.model.instance import Instance
from edgerun.model.records.plan import HOURS_A_YEAR, Placement, Plan
from edgerun.model.transforms.asking import as_sized
from edgerun.model.transforms.periods import in_periods
from edgerun.model.visits import leg_shares
from edgerun.runs.workers import RunError, Task
from edgerun.studies.context import LEAST_S, StudyContext
from edgerun.studies.days.cycle import same_traffic
from edgerun.studies.fleets.stock import Counts, Numbering, Stock, renumbered


class Known(NamedTuple):
    """A plan that draws `power_w` watts on so many servers of each lot. Its `flows` are numbered as in all stock."""

    power_w: float
    takes: Counts
    flows: Sequence[Placement]


class Ask(NamedTuple):
    """A period's least yearly cost on at most `most` servers. Each after the first `free` costs its lot's price."""

    period: int
    most: Counts
    free: Counts
    prices: Sequence[float]


class Answer(NamedTuple):
    """The plan that was found, a lower bound on the yearly cost, which is infinite without any plan, and if proved."""

    known: Known | None
    bound: float
    is_settled: bool


class Plans:
    """Periods with the same traffic are one, known by the first of them."""

    def __init__(self, stock: Stock, context: StudyContext) -> None:
        self.stock, self.context, instance = stock, context, stock.instance
        if (lacking := [period.id for period in instance.periods if period.price is None]) or not instance.periods:
            what = f"the period '{lacking[0]}' has no `price`" if lacking else "has no `periods`"
            raise InputError(
                f"{instance.name}: {what}, so energy has no cost. Give each a price, or add a tariff table"
            )
        self.first, hours = same_traffic(instance), math.fsum(period.hours for period in instance.periods)
        self.per_watt = dict.fromkeys(self.first, 0.0)
        """What a watt costs a year, in each period."""
        for at, period in zip(self.first, instance.periods, strict=True):
            self.per_watt[at] += (period.price or 0.0) * period.hours * HOURS_A_YEAR / hours / 1000
        asked = {at: as_sized(in_periods(instance, [at]), context.settings) for at in self.per_watt}
        self.periods = sorted(asked, key=lambda at: -sum(entry.mean_cpu for entry in asked[at].entries))
        """The busiest come first."""
        self.known: dict[int, dict[Counts, Known]] = {at: {} for at in self.periods}
        self.numbering = stock.numbering(stock.most)
        self._most_w = max(_most_power(stock, own) for own in asked.values()) or 1.0
        # The engine minimises watts, so where they cost nothing it is given a price that is too small to matter.
        self._least_per_watt = 1e-8 * (stock.cost(stock.most) or 1.0) / self._most_w
        self.seconds = max(2.0, context.left * max(1, context.workers.slots) / (25 * len(self.periods)))
        """The time for one solve."""

    @property
    def count(self) -> int:
        return sum(map(len, self.known.values()))

    def within(self, period: int, counts: Counts) -> list[Known]:
        return [known for takes, known in self.known[period].items() if all(map(le, takes, counts))]

    def best(self, period: int, counts: Counts) -> Known | None:
        return min(self.within(period, counts), key=lambda known: self.cost(period, known), default=None)

    def cost(self, period: int, known: Known) -> float:
        return self.per_watt[period] * known.power_w

    def yearly_cost(self, counts: Counts) -> float:
        """Return a fleet's cost with the best plans known. It is infinite if some period has none."""
        plans = ((at, self.best(at, counts)) for at in self.periods)
        return self.stock.cost(counts) + sum(self.cost(at, known) if known else math.inf for at, known in plans)

    def add(self, period: int, power_w: float, flows: Sequence[Placement], numbering: Numbering) -> Known:
        """Keep a plan, unless one on the same servers draws less."""
        lots, used = self.stock.lots, Counter(numbering[place] for place in {flow.place for flow in flows})
        takes = [used[i] for i in range(len(lots))]
        known = Known(power_w, tuple(takes), renumbered(flows, numbering, self.numbering))
        if known.takes not in self.known[period] or power_w < self.known[period][known.takes].power_w * (1 - 1e-9):
            self.known[period][known.takes] = known
        return known

    def solve(self, asks: Sequence[Ask], until: float, **settings: Any) -> Iterator[tuple[Ask, Answer]]:
        """Solve side by side, until only so many seconds are left."""
        context = self.context
        begun: list[Ask] = []

        def next_task() -> Task | None:
            if len(begun) >= len(asks) or (left := context.left - until) < LEAST_S:
                return None
            begun.append(ask := asks[len(begun)])
            numbering, weight = self.stock.numbering(ask.most), self._weight(ask.period)
            start = min(self.within(ask.period, ask.most), key=lambda known: self._value(ask, known), default=None)
            asked = {"period": self.stock.instance.periods[ask.period].id, "time_limit": min(left, self.seconds)}
            flows = tuple(renumbered(start.flows, self.numbering, numbering)) if start else ()
            instance = self.stock.to_search(ask.most, ask.free, [price / weight for price in ask.prices])
            return Task(len(begun) - 1, instance, "emo", context.asking(start=flows, **asked | settings))

        for number, plan in context.run(next_task):
            if isinstance(plan, RunError):
                period = self.stock.instance.periods[begun[number].period].id
                raise (InputError if plan.in_input else SolverError)(f"period {period} failed: {plan.message}")
            yield begun[number], self._answer(begun[number], plan)

    def _weight(self, period: int) -> float:
        return max(self.per_watt[period], self._least_per_watt)

    def _value(self, ask: Ask, known: Known) -> float:
        beyond = (max(0, count - free) for count, free in zip(known.takes, ask.free, strict=True))
        return self.cost(ask.period, known) + sum(
            price * count for price, count in zip(ask.prices, beyond, strict=True)
        )

    def _answer(self, ask: Ask, plan: Plan) -> Answer:
        if plan.status == "infeasible":
            return Answer(None, math.inf, True)
        weight, numbering = self._weight(ask.period), self.stock.numbering(ask.most)
        bound = weight * (plan.bound or 0.0) - (weight - self.per_watt[ask.period]) * self._most_w
        if not plan.found:
            return Answer(None, bound, False)
        ranks, used, surcharge = Counter[int](), {flow.place for flow in plan.flows}, 0.0
        for server, lot in numbering.items():
            ranks[lot] += 1
            surcharge += ask.prices[lot] / weight if server in used and ranks[lot] > ask.free[lot] else 0.0
        # In any whole fleet, a server that this plan does without would still be on.
        nodes, lots = self.stock.instance.node, zip(self.stock.lots, ask.most, strict=True)
        gone = [(nodes[lot.site], lot.group, lot.most - count) for lot, count in lots if lot.stays_on]
        held_w = sum(count * node.servers[group].idle_w * node.pue for node, group, count in gone)
        known = self.add(ask.period, max(0.0, (plan.power_w or 0.0) - surcharge) + held_w, plan.flows, numbering)
        return Answer(known, bound, plan.status == "optimal")


def _most_power(stock: Stock, asked: Instance) -> float:
    """Return watts that no plan for this traffic passes."""
    everything = stock.to_search(stock.most, stock.most, [0.0] * len(stock.lots))
    servers = [server for own in everything.machines.values() for server in own]
    watts = [*(node.own_w for node in asked.nodes), *(server.idle_w for server in servers)]
    watts += [link.idle_w for link in asked.links]
    kinds, by_links = set(servers), sum(link.w_per_bandwidth for link in asked.links)
    for entry in asked.entries:
        watts.append(max((entry.visit.service.load_power(server, entry.mean_cpu) for server in kinds), default=0.0))
        watts.append(entry.flow.carried * sum(leg_shares([entry.visit])) * by_links)
    return math.fsum(watts)
