"""A sequence of plans with few moves, by re-planning some periods between their neighbours. It proves nothing."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

from edgerun.experiments.answers import restated
from edgerun.experiments.workers import Task
from edgerun.model import limits
from edgerun.model.instance import Instance
from edgerun.model.moves import moves_between
from edgerun.model.plan import Placement, Plan
from edgerun.model.question import KeptFlow
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.tolerances import OPTIMALITY
from edgerun.model.traffic import factors, in_periods
from edgerun.model.whatif import kept_flows
from edgerun.solvers.budget import Budget
from edgerun.solvers.fewest_moves import Tie, renumbered
from edgerun.solvers.interface import Outcome
from edgerun.solvers.milp_cycle import cycle_below
from edgerun.studies.crew import LEAST_S, Crew

_TOKEN, _LEAST_TOKEN = 2e-5, 3 * OPTIMALITY
"""With no cost for moves, what one costs all the same, as a share of the power. The larger guides the search better,
and the smaller is for a period where that one has bought moves with power."""
_STEP_GAP, _LEAST_STEP_S = 3e-4, 3.0
_AT_ONCE_S = 10.0
_SPANS = (2, 3, 6)
"""How many periods in a row are given one placement, besides one and all."""

Span = tuple[int, ...]


class Sequencer:
    """`plans` is the best sequence so far. Each has the bound of its period by itself."""

    def __init__(self, instance: Instance, alone: Sequence[Plan], move_wh: float, crew: Crew) -> None:
        self._instance, self._alone, self._move_wh, self._crew = instance, alone, move_wh, crew
        self._count, self.plans = len(alone), list(alone)
        self._planned = [at for at, plan in enumerate(alone) if plan.found]
        self._began, self._seconds = crew.elapsed, 0.0
        self._tokens = [_TOKEN] * len(alone)

    def offer(self, changes: Mapping[int, Plan]) -> bool:
        """Take these plans for their periods, if that gives a better day."""
        plans = list(self.plans)
        for at, plan in changes.items():
            if plan.flows != plans[at].flows:
                plans[at] = self._own(at, plan.flows) or plans[at]
        if better := self._cost(plans) < self._cost(self.plans):
            self.plans = plans
        return better

    def improve(self, seconds: float) -> None:
        self._began, self._seconds = self._crew.elapsed, seconds
        if len(self._planned) < 2:
            return
        chain = list(self._alone)
        for at in self._planned[1:]:
            if self._is_over:
                return
            chain[at] = self._like(at, chain[at - 1])
        # These have been checked already.
        self.plans = min(self.plans, chain, key=self._cost)
        everything = tuple(range(self._count))
        if self._move_wh:
            self._descend([everything])
        if self._can_gain(everything):
            self.offer(self._chain())
        lengths = [length for length in (1, *_SPANS) if length < self._count]
        starts = sorted(self._planned, key=lambda at: -self._moves_at((at,)))
        spans = [tuple((at + i) % self._count for i in range(length)) for length in lengths for at in starts]
        self._descend(spans + [everything] * (not self._move_wh))
        if not self._is_over and len(self._planned) == self._count and self._can_gain(everything):
            self._all_at_once()

    def _all_at_once(self) -> None:
        """Only a small day has few enough paths for this."""
        instances = [in_periods(self._instance, [at]) for at in range(self._count)]
        hours, (energy, moves) = [period.hours for period in self._instance.periods], self._totals(self.plans)
        cost = self._move_wh or _LEAST_TOKEN * (energy or 1.0)
        budget = Budget(min(_AT_ONCE_S, self._left), self._crew.stop)
        if found := cycle_below(instances, hours, cost, energy + cost * moves, budget):
            self.offer({at: Plan(flows=tuple(flows)) for at, flows in enumerate(found)})

    @property
    def _left(self) -> float:
        return min(self._crew.left, self._seconds - (self._crew.elapsed - self._began))

    @property
    def _is_over(self) -> bool:
        return self._left < LEAST_S

    def _totals(self, plans: Sequence[Plan]) -> tuple[float, int]:
        """Wh and moves."""
        energy = math.fsum(
            p.hours * (plan.power_w or 0.0) for p, plan in zip(self._instance.periods, plans, strict=True)
        )
        moves = sum(moves_between(plans[at - 1].flows, plans[at].flows) for at in range(self._count))
        return energy, moves

    def _cost(self, plans: Sequence[Plan]) -> tuple[float, float]:
        energy, moves = self._totals(plans)
        return (energy + self._move_wh * moves, moves) if self._move_wh else (moves, energy)

    def _is_tie(self, at: int, plan: Plan) -> bool:
        alone = self._alone[at]
        return (plan.power_w or 0.0) < Tie.of(alone.power_w or 0.0, alone.bound, self._crew.settings.gap).accepted

    def _moves_at(self, span: Span) -> int:
        """Into it, within it and out of it."""
        around = {*span, (span[-1] + 1) % self._count}
        return sum(moves_between(self.plans[at - 1].flows, self.plans[at].flows) for at in around)

    def _can_gain(self, span: Span) -> bool:
        return self._moves_at(span) > 0 or not all(self._is_tie(at, self.plans[at]) for at in span)

    def _own(self, at: int, flows: Sequence[Placement]) -> Plan | None:
        """These flows as the period's plan, if they are one. With no cost for moves it must stay as good."""
        alone = self._alone[at]
        # Under the law `normal`, less traffic can need more CPU than there is.
        if not alone.found or any(flow.cpu > limits.MAGNITUDE for flow in flows):
            return None
        plan = restated(self._instance, alone, Outcome(flows, bound=alone.bound), self._crew.settings.gap)
        return plan.replace(trace=()) if plan and (self._move_wh or self._is_tie(at, plan)) else None

    def _like(self, at: int, other: Plan) -> Plan:
        """The period's own optimum, with its like servers numbered after another plan."""
        alone, then = self._alone[at], in_periods(self._instance, [at])
        return self._own(at, renumbered(then, self._flows(other), alone.flows)) or alone

    def _flows(self, plan: Plan) -> tuple[KeptFlow, ...]:
        return kept_flows(self._instance, plan)

    def _task(self, span: Span, start: Plan, *neighbours: Plan) -> Task | None:
        """One placement for these periods, with a cost for each move from or to the neighbours."""
        crew, left = self._crew, self._left
        crew.tell("Fewer moves (s allowed)", self._seconds - left, self._seconds)
        if left < LEAST_S:
            return None
        hours = sum(self._instance.periods[at].hours for at in span)
        took = max(self._alone[at].runtime_s or 0.0 for at in span)
        flows, token = [self._flows(plan) for plan in neighbours], self._tokens[span[0]]
        asked = crew.asking(
            earlier=flows[0] if flows else None,
            following=flows[1] if flows[1:] else (),
            move_cost=(self._move_wh / hours or token * (self._alone[span[0]].power_w or 1.0)) * bool(flows),
            gap=max(crew.settings.gap, _STEP_GAP) if self._move_wh else token / 2,
            time_limit=min(left, max(_LEAST_STEP_S, 2 * took) * (1 if flows else 3)),
            start=start.flows,
        )
        return Task(span[0], in_periods(self._instance, span), "emo", asked)

    def _spread(self, span: Span, found: Plan) -> dict[int, Plan]:
        """A plan for several periods as one for each, with the CPU that each needs."""
        instance, plans = self._instance, {}
        present = [flow for _, flow in instance.flows if any(factors(flow, at)[0] for at in span)]
        for at in span:
            own = (placed for flow, placed in zip(present, found.flows, strict=True) if factors(flow, at)[0])
            flows = tuple(
                placed.model_copy(update={"cpu": CpuCurve(*pair, instance.sla, instance.cpu_step)(placed.delay or 0.0)})
                for pair, placed in zip(in_periods(instance, [at]).flows, own, strict=True)
            )
            plans[at] = found.replace(flows=flows)
        return plans

    def _overpaid(self, at: int, found: Plan) -> bool:
        """Whether it has bought moves with power, so that the period is to be tried again with the smaller token."""
        again = not self._move_wh and not self._is_tie(at, found) and self._tokens[at] > _LEAST_TOKEN
        if again:
            self._tokens[at] = _LEAST_TOKEN
        return again

    def _chain(self) -> dict[int, Plan]:
        """From the period of most power, forwards and backwards, each planned from the one before."""
        peak, count = max(self._planned, key=lambda at: self._alone[at].power_w or 0.0), self._count
        chain, steps, ready = {peak: self._alone[peak]}, dict[int, int](), deque[int]()

        def pass_on(before: int, step: int) -> None:
            while not self._is_over and (at := (before + step) % count) not in chain:
                chain[at], steps[at], before = self._like(at, chain[before]), step, at
                if chain[at].found:
                    return ready.append(at)

        def next_task() -> Task | None:
            if not ready:
                return None
            before = chain[((at := ready.popleft()) - steps[at]) % count]
            return self._task((at,), before if self._move_wh else chain[at], before)

        pass_on(peak, 1)
        pass_on(peak, -1)
        for at, result in self._crew.run(next_task):
            if isinstance(result, Plan) and result.found:
                chain[at] = self._own(at, result.flows) or chain[at]
                if self._overpaid(at, result):
                    ready.append(at)
                    continue
            pass_on(at, steps[at])
        return chain

    def _descend(self, spans: Sequence[Span]) -> None:
        """Re-plan each span between its neighbours, and after a gain each period in and beside it."""
        waiting, running = list(spans), dict[int, Span]()

        def beside(span: Span) -> set[int]:
            return {(at + step) % self._count for at in span for step in (-1, 0, 1)}

        def next_task() -> Task | None:
            taken = set[int]().union(*map(beside, running.values()))
            for span in [span for span in waiting if taken.isdisjoint(span)]:
                waiting.remove(span)
                if all(self.plans[at].found for at in span) and self._can_gain(span):
                    ends = (span[0] - 1, (span[-1] + 1) % self._count) if len(span) < self._count else ()
                    start = max((self.plans[at] for at in span), key=lambda plan: plan.power_w or 0.0)
                    if task := self._task(span, start, *(self.plans[at] for at in ends)):
                        running[span[0]] = span
                    return task
            return None

        for first, result in self._crew.run(next_task):
            span = running.pop(first)
            if not isinstance(result, Plan) or not result.found:
                continue
            if len(span) == 1 and self._overpaid(first, result):
                waiting.append(span)
            elif self.offer(self._spread(span, result)):
                again = [(at,) for at in sorted(beside(span)) if (at,) != span and (at,) not in waiting]
                singles = sum(len(other) == 1 for other in waiting)
                waiting[singles:singles] = again * (len(span) < self._count)
