"""Runs the searches for a schedule with few moves on the workers, within the time that there is. It proves nothing."""

from edgerun.model.changeover.layouts import kept, placements
from edgerun.model.changeover.state import Layout, layout_of
from edgerun.model.records.plan import Plan
from edgerun.runs.workers import Task
from edgerun.solvers.baselines.milp_cycle import cycle_below
from edgerun.solvers.budget import Budget
from edgerun.studies.context import LEAST_S, StudyContext
from edgerun.studies.days.calming import keep_cpu, keep_ways
from edgerun.studies.days.cycle import Span
from edgerun.studies.days.replanning import Chain, Descent, Request
from edgerun.studies.days.schedule import LEAST_MOVE_PENALTY, Schedule

_STEP_GAP, _LEAST_STEP_S = 3e-4, 3.0
_AT_ONCE_S = 10.0
_SPAN_LENGTHS = (1, 2, 3, 6)
_CALMING_SHARE, _MOST_CALMING_S = 0.15, 20.0
"""The less of these is kept back for taking out the steps that serve no purpose."""


class Search:
    def __init__(self, schedule: Schedule, context: StudyContext, seconds: float) -> None:
        self._schedule, self._context = schedule, context
        kept_back = 0.0 if schedule.instant else min(_MOST_CALMING_S, _CALMING_SHARE * context.left)
        self._seconds = min(seconds, context.left - kept_back)
        self._end = context.elapsed + self._seconds
        self.out_of_time = False
        """Whether some search was still to be run when the time was up."""

    @property
    def _left(self) -> float:
        return min(self._context.left, self._end - self._context.elapsed)

    @property
    def _is_blocked(self) -> bool:
        return bool(self._schedule.totals(self._schedule.best).blocked)

    def _has_time(self) -> bool:
        self.out_of_time |= self._left < LEAST_S
        return not self.out_of_time

    def run(self) -> None:
        schedule = self._schedule
        if len(schedule.planned) < (2 if schedule.instant else max(2, schedule.cycle.count)):
            return
        self._improve()
        if not schedule.instant:
            # This takes little time, and a runbook with needless steps is worse than one that is a little late.
            def goes_on() -> bool:
                late = self._context.elapsed > 1.05 * self._context.settings.time_limit + 1
                self.out_of_time |= late
                return not (late or self._context.stop.is_set())

            keep_ways(schedule, goes_on)
            keep_cpu(schedule, goes_on)

    def _improve(self) -> None:
        schedule, cycle = self._schedule, self._schedule.cycle
        renumbered: dict[int, Layout] = {}
        for at in schedule.planned:
            if cycle.kind[at] not in renumbered and self._has_time():
                before = renumbered.get(cycle.kind[at - 1], {})
                renumbered[cycle.kind[at]] = schedule.numbered_like(at, before)
        schedule.offer(renumbered)
        everything = tuple(range(cycle.count))
        if self._is_blocked:
            self._run(Descent(schedule, [everything]), share=0.6)
        if schedule.move_wh and not self._is_blocked:
            self._run(Descent(schedule, [everything]))
        if schedule.can_gain(everything) and self._has_time():
            self._run(chain := Chain(schedule))
            schedule.offer(chain.layouts)
        keep_ways(schedule, self._has_time)
        spans = cycle.spans(_SPAN_LENGTHS, sorted(schedule.planned, key=lambda at: -schedule.moves_at((at,))))
        self._run(Descent(schedule, spans if schedule.move_wh else [*spans, everything]))
        if len(schedule.planned) == cycle.count and schedule.can_gain(everything) and self._has_time():
            self._solve_as_one_milp()

    def _run(self, search: Chain | Descent, share: float = 1.0) -> None:
        running: dict[int, Span] = {}

        def next_task() -> Task | None:
            self._context.tell("Fewer moves (s allowed)", self._seconds - self._left, self._seconds)
            if not (request := search.next_request()) or not self._has_time():
                return None
            running[request.span[0]] = request.span
            return self._task(request, max(LEAST_S, share * self._left))

        for first, answer in self._context.run(next_task):
            search.take(running.pop(first), answer if isinstance(answer, Plan) and answer.found else None)

    def _task(self, request: Request, left: float) -> Task:
        schedule, first = self._schedule, request.span[0]
        hours = sum(schedule.cycle.instance.periods[at].hours for at in request.span)
        flows, penalty = (
            [kept(schedule.cycle.instance, layout) for layout in request.neighbours],
            schedule.penalties[first],
        )
        took = max(schedule.alone[at].runtime_s or 0.0 for at in request.span) if schedule.keeps_optima else 0.0
        move_cost = schedule.move_wh / hours or penalty * (schedule.alone[first].power_w or 1.0)
        # One layout for all periods always has its changeovers, so that search may take as long as it needs.
        is_way_out = not flows and self._is_blocked
        asked = self._context.asking(
            # The span's instance has these applied.
            growth=1.0,
            headroom=0.0,
            # No claim rests on these solves, so they take the quicker back end.
            backend="highs",
            earlier=flows[0] if flows else None,
            following=flows[1] if flows[1:] else (),
            move_cost=move_cost if flows else 0.0,
            gap=max(schedule.gap, _STEP_GAP) if schedule.move_wh else penalty / 2,
            time_limit=left if is_way_out else min(left, max(_LEAST_STEP_S, 2 * took) * (1 if flows else 3)),
            first_plan=is_way_out,
            start=placements(schedule.cycle.instance, request.start),
        )
        return Task(first, schedule.cycle.over(request.span), "emo", asked)

    def _solve_as_one_milp(self) -> None:
        schedule, cycle = self._schedule, self._schedule.cycle
        blocked, energy, moves, _ = schedule.totals(schedule.best)
        cost = schedule.move_wh or LEAST_MOVE_PENALTY * (energy or 1.0)
        hours = [period.hours for period in cycle.instance.periods]
        budget = Budget(min(_AT_ONCE_S, self._left), self._context.stop)
        if not blocked and (found := cycle_below(cycle.asked, hours, cost, energy + cost * moves, budget)):
            schedule.offer(dict(enumerate(map(layout_of, found))))
