"""Runs the searches for a schedule with few moves on the workers, within the time that there is. It proves nothing."""

from edgerun.model.asking import kept_flows
from edgerun.model.periods import in_periods
from edgerun.model.plan import Plan
from edgerun.runs.workers import Task
from edgerun.solvers.baselines.milp_cycle import cycle_below
from edgerun.solvers.budget import Budget
from edgerun.studies.context import LEAST_S, StudyContext
from edgerun.studies.replanning import Chain, Descent, Step
from edgerun.studies.schedule import LEAST_MOVE_PENALTY, Schedule, Span

_STEP_GAP, _LEAST_STEP_S = 3e-4, 3.0
_AT_ONCE_S = 10.0
_SPAN_LENGTHS = (1, 2, 3, 6)


class Sequencer:
    def __init__(self, schedule: Schedule, context: StudyContext, seconds: float) -> None:
        self._schedule, self._context = schedule, context
        self._seconds, self._end = seconds, context.elapsed + seconds
        self.out_of_time = False
        """Whether some search was still to be run when the time was up."""

    @property
    def _left(self) -> float:
        return min(self._context.left, self._end - self._context.elapsed)

    def _has_time(self) -> bool:
        self.out_of_time |= self._left < LEAST_S
        return not self.out_of_time

    def improve(self) -> None:
        schedule, count = self._schedule, self._schedule.count
        if len(schedule.planned) < 2:
            return
        renumbered = list(schedule.alone)
        for at in schedule.planned[1:]:
            if not self._has_time():
                return
            renumbered[at] = schedule.numbered_like(at, renumbered[at - 1])
        schedule.plans = min(schedule.plans, renumbered, key=schedule.cost)
        everything = tuple(range(count))
        if schedule.move_wh:
            self._run(Descent(schedule, [everything]))
        if schedule.can_gain(everything) and self._has_time():
            self._run(chain := Chain(schedule))
            schedule.offer(chain.plans)
        starts = sorted(schedule.planned, key=lambda at: -schedule.moves_at((at,)))
        spans = [tuple((at + i) % count for i in range(n)) for n in _SPAN_LENGTHS if n < count for at in starts]
        self._run(Descent(schedule, spans if schedule.move_wh else [*spans, everything]))
        if len(schedule.planned) == count and schedule.can_gain(everything) and self._has_time():
            self._solve_as_one_milp()

    def _run(self, search: Chain | Descent) -> None:
        running: dict[int, Span] = {}

        def next_task() -> Task | None:
            self._context.tell("Fewer moves (s allowed)", self._seconds - self._left, self._seconds)
            if not (step := search.next_step()) or not self._has_time():
                return None
            running[step.span[0]] = step.span
            return self._task(step, max(LEAST_S, self._left))

        for first, answer in self._context.run(next_task):
            search.take(running.pop(first), answer if isinstance(answer, Plan) and answer.found else None)

    def _task(self, step: Step, left: float) -> Task:
        schedule, instance, first = self._schedule, self._schedule.instance, step.span[0]
        hours = sum(instance.periods[at].hours for at in step.span)
        took = max(schedule.alone[at].runtime_s or 0.0 for at in step.span)
        flows, penalty = [kept_flows(instance, plan) for plan in step.neighbours], schedule.penalties[first]
        move_cost = schedule.move_wh / hours or penalty * (schedule.alone[first].power_w or 1.0)
        asked = self._context.asking(
            earlier=flows[0] if flows else None,
            following=flows[1] if flows[1:] else (),
            move_cost=move_cost if flows else 0.0,
            gap=max(schedule.gap, _STEP_GAP) if schedule.move_wh else penalty / 2,
            time_limit=min(left, max(_LEAST_STEP_S, 2 * took) * (1 if flows else 3)),
            start=step.start.flows,
        )
        return Task(first, in_periods(instance, step.span), "emo", asked)

    def _solve_as_one_milp(self) -> None:
        schedule, periods = self._schedule, self._schedule.instance.periods
        instances = [schedule.in_period(at) for at in range(schedule.count)]
        energy, moves = schedule.totals(schedule.plans)
        cost = schedule.move_wh or LEAST_MOVE_PENALTY * (energy or 1.0)
        budget = Budget(min(_AT_ONCE_S, self._left), self._context.stop)
        if found := cycle_below(instances, [period.hours for period in periods], cost, energy + cost * moves, budget):
            schedule.offer({at: Plan(flows=tuple(flows)) for at, flows in enumerate(found)})
