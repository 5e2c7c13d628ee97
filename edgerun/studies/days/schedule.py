"""A schedule is a layout for each period. This is the best one so far, and what makes another one better."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edgerun.model.changeover.judge import faults
from edgerun.model.changeover.layouts import kept
from edgerun.model.changeover.state import Layout, State, layout_of
from edgerun.model.changeover.steps import Step, moves_in, with_switches
from edgerun.model.records import limits
from edgerun.model.records.plan import Plan
from edgerun.model.records.tolerances import OPTIMALITY
from edgerun.solvers.fewest_moves import Tie, renumbered
from edgerun.studies.days.changeovers import Blocked, find_changeover, least_moves
from edgerun.studies.days.cycle import Cycle, Span

MOVE_PENALTY, LEAST_MOVE_PENALTY = 2e-5, 3 * OPTIMALITY
"""Where moves are free, the search still charges this share of the power for one. The larger penalty guides it better,
and the smaller is for a period in which the larger has bought moves with power."""

Pair = tuple[int, int]
"""The kinds of period that a changeover leaves and enters."""


class Changeover(NamedTuple):
    """The moves and the steps from one layout to the next. If none was found, `lacks` says why, and it has no steps."""

    moves: int
    steps: Sequence[Step] = ()
    lacks: Sequence[str] = ()


@dataclass(frozen=True)
class Trial:
    """A layout for each kind of period that has a plan, with its watts, and the changeovers between those."""

    layouts: Mapping[int, Layout]
    watts: Mapping[int, float]
    changeovers: Mapping[Pair, Changeover]


class Totals(NamedTuple):
    """Over the whole cycle. `blocked` counts the changeovers that were not found."""

    blocked: int
    energy_wh: float
    moves: int
    steps: int


class Schedule:
    def __init__(self, cycle: Cycle, alone: Sequence[Plan], move_wh: float, gap: float, instant: bool) -> None:
        """`alone` has each period's best plan by itself, with its bound. With `instant`, changeovers take no steps."""
        self.cycle, self.alone, self.move_wh, self.gap, self.instant = cycle, alone, move_wh, gap, instant
        self.planned = [at for at, plan in enumerate(alone) if plan.found]
        self.penalties = [MOVE_PENALTY] * len(alone)
        self.keeps_optima = instant and not move_wh
        """Whether each period must stay as good as it is by itself, so that only the moves are left to gain on."""
        layouts = {cycle.kind[at]: layout_of(alone[at].flows, alone[at].pools) for at in self.planned}
        self.best = self.trial(layouts, Trial({}, {}, {}))

    def layout(self, at: int) -> Layout:
        return self.best.layouts.get(self.cycle.kind[at % self.cycle.count], {})

    def power(self, at: int) -> float:
        return self.best.watts.get(self.cycle.kind[at], 0.0)

    def offer(self, changes: Mapping[int, Layout]) -> bool:
        """Take these layouts for their periods and all like them, if that gives a better schedule."""
        fitted = {
            self.cycle.kind[at]: lean for at, layout in changes.items() if (lean := self.fitted(at, layout)) is not None
        }
        # Finding the steps takes longer than all else, and can only add moves.
        if self.cost(self.trial(fitted, self.best, with_steps=False)) >= self.cost(self.best):
            return False
        if better := self.cost(trial := self.trial(fitted, self.best)) < self.cost(self.best):
            self.best = trial
        return better

    def fitted(self, at: int, layout: Layout) -> Layout | None:
        """Return the period's flows of a layout, each with the least CPU, if they are a plan for it."""
        traffic = self.cycle.traffic[at]
        if not self.alone[at].found or not layout.keys() >= traffic.needs.keys():
            return None
        lean = {key: traffic.lean(key, layout[key]) for key in traffic.needs}
        # Under the law `normal`, less traffic can need more CPU than there is.
        if (
            any(max(route.cpus) > limits.MAGNITUDE for route in lean.values())
            or (state := State(traffic, lean)).overfull()
        ):
            return None
        lean |= {pool: traffic.network.pool_route(pool, cpu) for pool, cpu in state.needed_sizes().items()}
        return lean if not self.keeps_optima or self.is_tie(at, self.cycle.power(at, lean)) else None

    def trial(self, changes: Mapping[int, Layout], base: Trial, with_steps: bool = True) -> Trial:
        """Give these kinds of period other layouts, and work out again what that changes."""
        changes = {kind: layout for kind, layout in changes.items() if layout != base.layouts.get(kind)}
        layouts, changeovers = {**base.layouts, **changes}, dict(base.changeovers)
        for a, b in self.cycle.changeovers:
            if (a in changes or b in changes) and a in layouts and b in layouts:
                before, after = layouts[a], layouts[b]
                at_once = self.instant or not with_steps
                changeovers[a, b] = (
                    Changeover(least_moves(before, after)) if at_once else self._changeover(a, b, before, after)
                )
        watts = {kind: self.cycle.power(kind, layout) for kind, layout in changes.items()}
        return Trial(layouts, {**base.watts, **watts}, changeovers)

    def _changeover(self, a: int, b: int, before: Layout, after: Layout) -> Changeover:
        old, new = self.cycle.traffic[a], self.cycle.traffic[b]
        try:
            changes = find_changeover(old, self.cycle.either(a, b), new, before, after)
        except Blocked as blocked:
            return Changeover(least_moves(before, after), lacks=blocked.args)
        steps = with_switches(self.cycle.network, before, after, changes)
        refused = list(faults(old, new, before, after, steps))
        return Changeover(moves_in(steps), () if refused else steps, refused)

    def totals(self, trial: Trial) -> Totals:
        counted = [(self.cycle.changeovers[pair], changeover) for pair, changeover in trial.changeovers.items()]
        return Totals(
            blocked=sum(times for times, changeover in counted if changeover.lacks),
            energy_wh=math.fsum(self.cycle.hours[kind] * watts for kind, watts in trial.watts.items()),
            moves=sum(times * changeover.moves for times, changeover in counted),
            steps=sum(times * len(changeover.steps) for times, changeover in counted),
        )

    def cost(self, trial: Trial) -> tuple[float, ...]:
        blocked, energy, moves, _ = self.totals(trial)
        # Rounded, so that the last digits of a sum buy no move.
        return (
            (moves, energy) if self.keeps_optima else (blocked, float(f"{energy + self.move_wh * moves:.11g}"), moves)
        )

    def is_tie(self, at: int, power: float) -> bool:
        return power < Tie.of(self.alone[at].power_w or 0.0, self.alone[at].bound, self.gap).accepted

    def into(self, at: int) -> Changeover:
        """Return the changeover that enters a period. There is none into or out of one without a plan."""
        kind = self.cycle.kind
        return self.best.changeovers.get((kind[at % len(kind) - 1], kind[at % len(kind)]), Changeover(0))

    def moves_at(self, span: Span) -> int:
        """Count the moves into, within and out of a span. A changeover that was not found counts as one."""
        return sum(
            changeover.moves + bool(changeover.lacks)
            for changeover in map(self.into, {*span, (span[-1] + 1) % self.cycle.count})
        )

    def can_gain(self, span: Span) -> bool:
        return self.moves_at(span) > 0 or not all(self.is_tie(at, self.power(at)) for at in span)

    def numbered_like(self, at: int, other: Layout) -> Layout:
        """Give the period's own optimum, with its like servers numbered as in another layout."""
        return layout_of(renumbered(self.cycle.asked[at], kept(self.cycle.instance, other), self.alone[at].flows))

    def lower_penalty(self, at: int, found: Plan) -> bool:
        """Lower the period's move penalty if this plan has bought moves with power, and say whether it was lowered."""
        if not self.keeps_optima or self.is_tie(at, found.power_w or 0.0) or self.penalties[at] == LEAST_MOVE_PENALTY:
            return False
        self.penalties[at] = LEAST_MOVE_PENALTY
        return True
