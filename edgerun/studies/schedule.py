"""A schedule is a plan for each period. This is the best one so far, and what makes another one better."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from edgerun.model import limits
from edgerun.model.asking import as_sized, kept_flows
from edgerun.model.instance import Instance, replica_of
from edgerun.model.moves import moves_between
from edgerun.model.periods import factors, in_periods
from edgerun.model.plan import Placement, Plan
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.tolerances import OPTIMALITY
from edgerun.runs.validation import restated
from edgerun.solvers.fewest_moves import Tie, renumbered
from edgerun.solvers.interface import Outcome

MOVE_PENALTY, LEAST_MOVE_PENALTY = 2e-5, 3 * OPTIMALITY
"""Where moves are free, the search still charges this share of the power for one. The larger penalty guides it better,
and the smaller is for a period in which the larger has bought moves with power."""

Span = tuple[int, ...]


class Schedule:
    def __init__(self, instance: Instance, alone: Sequence[Plan], move_wh: float, gap: float) -> None:
        self.instance, self.move_wh, self.gap = instance, move_wh, gap
        self.alone = alone
        """Each period's best plan by itself, which has its bound."""
        self.plans, self.count = list(alone), len(alone)
        self.planned = [at for at, plan in enumerate(alone) if plan.found]
        self.penalties = [MOVE_PENALTY] * len(alone)

    def offer(self, changes: Mapping[int, Plan]) -> bool:
        """Take these plans for their periods, if that gives a better schedule."""
        plans = list(self.plans)
        for at, plan in changes.items():
            if plan.flows != plans[at].flows:
                plans[at] = self.checked(at, plan.flows) or plans[at]
        if better := self.cost(plans) < self.cost(self.plans):
            self.plans = plans
        return better

    def totals(self, plans: Sequence[Plan]) -> tuple[float, int]:
        pairs = zip(self.instance.periods, plans, strict=True)
        energy = math.fsum(period.hours * (plan.power_w or 0.0) for period, plan in pairs)
        return energy, sum(moves_between(plans[at - 1].flows, plans[at].flows) for at in range(self.count))

    def cost(self, plans: Sequence[Plan]) -> tuple[float, float]:
        energy, moves = self.totals(plans)
        return (energy + self.move_wh * moves, moves) if self.move_wh else (moves, energy)

    def _is_tie(self, at: int, plan: Plan) -> bool:
        return (plan.power_w or 0.0) < Tie.of(self.alone[at].power_w or 0.0, self.alone[at].bound, self.gap).accepted

    def moves_at(self, span: Span) -> int:
        around = {*span, (span[-1] + 1) % self.count}
        return sum(moves_between(self.plans[at - 1].flows, self.plans[at].flows) for at in around)

    def can_gain(self, span: Span) -> bool:
        return self.moves_at(span) > 0 or not all(self._is_tie(at, self.plans[at]) for at in span)

    def checked(self, at: int, flows: Sequence[Placement]) -> Plan | None:
        """Make these flows a plan for the period, if they are one. Where moves are free, it must stay as good."""
        alone = self.alone[at]
        # Under the law `normal`, less traffic can need more CPU than there is.
        if not alone.found or any(flow.cpu > limits.MAGNITUDE for flow in flows):
            return None
        plan = restated(self.instance, alone, Outcome(flows, bound=alone.bound), self.gap)
        return plan.replace(trace=()) if plan and (self.move_wh or self._is_tie(at, plan)) else None

    def numbered_like(self, at: int, other: Plan) -> Plan:
        """Give the period's own optimum, with its like servers numbered as in another plan."""
        alone, then = self.alone[at], self.in_period(at)
        return self.checked(at, renumbered(then, kept_flows(self.instance, other), alone.flows)) or alone

    def for_each_period(self, span: Span, found: Plan) -> dict[int, Plan]:
        """Turn one plan for a span into a plan for each of its periods, with the CPU that each needs."""
        instance, plans = self.instance, {}
        present = [flow for _, flow in instance.flows if any(factors(flow, at)[0] for at in span)]
        starts = [i for i, placed in enumerate(found.flows) if not placed.replica]
        replicas = [found.flows[start:end] for start, end in pairwise([*starts, None])]
        for at in span:
            own = iter([placed for flow, placed in zip(present, replicas, strict=True) if factors(flow, at)[0]])
            flows = []
            for slice_, flow in self.in_period(at).flows:
                if not replica_of(flow):
                    placements = next(own)
                # A quieter period has fewer replicas, and keeps the first of them.
                placed = placements[min(replica_of(flow), len(placements) - 1)]
                cpu = CpuCurve(slice_, flow, instance.sla, instance.cpu_step)(placed.delay or 0.0)
                flows.append(placed.model_copy(update={"cpu": cpu}))
            plans[at] = found.replace(flows=tuple(flows))
        return plans

    def in_period(self, at: int) -> Instance:
        return as_sized(in_periods(self.instance, [at]), self.alone[at].asked)

    def lower_penalty(self, at: int, found: Plan) -> bool:
        """Lower the period's move penalty if this plan has bought moves with power, and say whether it was lowered."""
        if self.move_wh or self._is_tie(at, found) or self.penalties[at] == LEAST_MOVE_PENALTY:
            return False
        self.penalties[at] = LEAST_MOVE_PENALTY
        return True
