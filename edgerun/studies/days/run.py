"""`day`: each period by itself, which gives the bound, and then a sequence with few moves."""

import filecmp
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from edgerun.errors import InputError, SolverError
from edgerun.inputs.files import locked
from edgerun.inputs.stored import write_plan
from edgerun.model.changeover.layouts import placements
from edgerun.model.changeover.state import layout_of
from edgerun.model.instance import Instance
from edgerun.model.records.plan import Plan
from edgerun.model.records.question import Question
from edgerun.model.transforms.periods import factors
from edgerun.runs.validation import blank_plan, restated
from edgerun.runs.workers import RunError, Task
from edgerun.solvers.interface import Outcome
from edgerun.studies.context import LEAST_S, StudyContext, is_settled, resumed, stored_plan
from edgerun.studies.days.cycle import Cycle, same_traffic
from edgerun.studies.days.day import MOVE_WH, Day, Terms, add_up, plan_name
from edgerun.studies.days.folder import ALONE, DAY, check_outputs, write_day
from edgerun.studies.days.move_bound import move_bound_wh
from edgerun.studies.days.schedule import Schedule
from edgerun.studies.days.search import Search

_SHARE_ALONE, _SHARE_ALONE_IF_MOVES_COST = 0.85, 0.4
"""The periods by themselves get this share of the time."""
_SHARE_FOR_MOVE_BOUND = 0.15
_SEQUENCING, _LEAST_SEQUENCING_S = 5.0, 20.0
"""Where each period stays optimal, making moves few may take this many times as long as the proofs, or that long."""
PATIENCE_S = 240.0
"""Without a time limit, a day that can be carried out is improved for at most so long after its first plans."""


def plan_day(
    instance: Instance,
    folder: Path,
    context: StudyContext,
    *,
    move_wh: float | None = None,
    instant: bool = False,
    currency: str | None = None,
    has_time_limit: bool = True,
) -> Day:
    """Plan every period and the changeovers between them, resuming from the plans that the folder has."""
    if not instance.periods:
        raise InputError(f"{instance.name}: has no `periods`. Add them, or an Hour column to the table of traffic")
    # First, since replicas that cannot be made are bad input, and no period's failure.
    cycle, gap = Cycle(instance, context.settings), context.settings.gap
    check_outputs(instance, folder, context.outputs)
    with locked(folder, "command"):
        stored = resumed(Day, folder / DAY, instance, context.outputs)
        if move_wh is None:
            # A stored day that does not say whether it is instant had no default of its own, and keeps its cost.
            move_wh = stored.move_wh if stored and stored.instant is None else MOVE_WH
        terms = Terms(move_wh, instant, currency or (stored.currency if stored else None))
        alone, before = _stored_plans(instance, folder, context)
        if not (stored and _is_resumed(stored, terms, folder, context)):
            write_day(
                instance, add_up(instance, alone, None, terms, gap).model_copy(update={"interrupted": True}), folder
            )
        periods = _Periods(instance, alone, folder, context)
        periods.find_first_plans()
        if not (has_time_limit or instant):
            context = replace(context, settings=context.asking(time_limit=context.elapsed + PATIENCE_S))
        periods.improve(context, _SHARE_ALONE if instant and not move_wh else _SHARE_ALONE_IF_MOVES_COST)
        of_moves = move_bound_wh(cycle, alone, move_wh, context, _SHARE_FOR_MOVE_BOUND * context.left) / 1000
        schedule = Schedule(cycle, alone, move_wh, gap, instant)
        schedule.offer({at: layout_of(plan.flows) for at, plan in before.items()})
        work = sum(alone[at].runtime_s or 0.0 for at in periods.alike) / max(1, context.workers.slots)
        search = Search(schedule, context, context.left if move_wh else max(_LEAST_SEQUENCING_S, _SEQUENCING * work))
        try:
            search.run()
        finally:
            is_late = search.out_of_time or not all(is_settled(plan, gap) for plan in alone)
            stopped = context.stop.is_set()
            day = add_up(
                instance, _plans(schedule), [schedule.into(at) for at in range(cycle.count)], terms, gap, of_moves
            )
            day = day.model_copy(update={"interrupted": stopped, "out_of_time": is_late and not stopped})
            write_day(instance, day, folder)
    if error := next(iter(periods.errors.values()), None):
        raise SolverError(f"{error}. The other periods are in {folder}, and the same command tries again")
    return day


def _is_resumed(stored: Day, terms: Terms, folder: Path, context: StudyContext) -> bool:
    """A day that was asked something else is another result, which only `--force` replaces."""
    asked = terms.move_wh, *_margin(context.settings)
    if (stored.move_wh, stored.headroom, stored.growth) == asked and stored.instant in (None, terms.instant):
        return True
    made = f"--move-wh {stored.move_wh:g}, --headroom {100 * stored.headroom:g}% and --growth {stored.growth:g}"
    made += ", with --instant" if stored.instant else ", without --instant" if terms.instant else ""
    context.outputs.refuse(folder, f"was made with {made}", "Give those, use another --out")
    return False


def _plans(schedule: Schedule) -> list[Plan]:
    """Have the evaluator make each period's plan of its layout. The bound stays that of the period by itself."""
    plans, cycle = list(schedule.alone), schedule.cycle
    for at in schedule.planned:
        layout, alone = schedule.layout(at), plans[at]
        if layout != layout_of(alone.flows, alone.pools):
            flows = placements(cycle.instance, {key: layout[key] for key in cycle.asked[at].flow_keys} | layout)
            if not (plan := restated(cycle.instance, alone, Outcome(flows, bound=alone.bound), schedule.gap)):
                raise SolverError(
                    "the schedule has a plan that is not sound. This is a fault in edgerun: please report it"
                )
            plans[at] = plan.replace(trace=())
    return plans


def _margin(question: Question) -> tuple[float, float]:
    return question.headroom, question.growth


def _stored_plans(instance: Instance, folder: Path, context: StudyContext) -> tuple[list[Plan], dict[int, Plan]]:
    """Return each period's plan by itself, and the plans of the day so far."""
    blank, alone, before = blank_plan(instance, "emo", context.settings), [], {}
    for at, period in enumerate(instance.periods):
        if context.stop.is_set():
            # Nothing is new yet, and the folder stays as it is.
            raise KeyboardInterrupt
        by_itself, in_day = plan_name(period, ALONE), plan_name(period)
        stored = stored_plan(folder, by_itself, instance)
        # Without day.json, nothing has said yet what the folder's plans were made for.
        stored = stored if stored and _margin(stored.asked) == _margin(context.settings) else None
        alone.append(stored or blank.in_period(period.id))
        # Checking a plan takes about as long as finding a first one, and most are the same file twice.
        same = (
            stored and (folder / in_day).is_file() and filecmp.cmp(folder / by_itself, folder / in_day, shallow=False)
        )
        if (plan := stored if same else stored_plan(folder, in_day, instance)) and plan.found:
            before[at] = plan
    return alone, before


class _Periods:
    """Each period by itself. `plans` are replaced as better ones come, and each is written at once."""

    def __init__(self, instance: Instance, plans: list[Plan], folder: Path, context: StudyContext) -> None:
        self._instance, self._plans, self._folder, self._context = instance, plans, folder, context
        self._waiting = deque[int]()
        self.alike: dict[int, list[int]] = {}
        for at, first in enumerate(same_traffic(instance)):
            self.alike.setdefault(first, []).append(at)
        """Periods with the same traffic are solved once, as the first of them."""
        self.errors: dict[int, str] = {}

    def find_first_plans(self) -> None:
        """Without a plan for each period there is no day, so this may take all of the time."""
        context, plans = self._context, self._plans

        def is_open(plan: Plan) -> bool:
            return plan.status == "no_plan"

        def next_task() -> Task | None:
            if not self._waiting or context.left < LEAST_S:
                return None
            at = self._waiting.popleft()
            # An even share of the time can be too short for any period, so the runs so far say what one needs.
            needed = [step.time_s for plan in plans for step in plan.trace[:1] if step.objective is not None]
            failed = max(plan.runtime_s or 0.0 for plan in (plans[at : at + 1] if needed else plans))
            seconds = max(self._share(context.left), 2 * failed, 3 * max(needed) if needed else context.left / 2)
            return self._task(at, min(seconds, context.left), first_plan=True)

        # Those that have had the least time come first, and of those the ones with the least traffic.
        order = [(plans[at].runtime_s or 0.0, self._load(at), at) for at in self._open(is_open)]
        self._waiting = deque(at for _, _, at in sorted(order))
        self._run("First plans", next_task, is_open)

    def improve(self, context: StudyContext, part: float) -> None:
        """Improve the plans within this part of the time. Periods that run out get what the others have left."""
        end, had = context.left * (1 - part), [0.0] * len(self._plans)

        def is_open(plan: Plan) -> bool:
            return not is_settled(plan, context.settings.gap)

        def next_task() -> Task | None:
            while self._waiting:
                at, left = self._waiting.popleft(), context.left - end
                share = self._share(left)
                if share > max(LEAST_S, 1.5 * had[at]) or (not had[at] and left > LEAST_S):
                    had[at] = max(share, LEAST_S)
                    return self._task(at, had[at])
            return None

        self._waiting = deque(at for at in self._open(is_open) if at not in self.errors)
        self._run("Periods", next_task, is_open)

    def _open(self, is_open: Callable[[Plan], bool]) -> list[int]:
        return [first for first, alike in self.alike.items() if any(is_open(self._plans[at]) for at in alike)]

    def _load(self, at: int) -> float:
        return sum(slice_.mean_cpu(flow) * factors(flow, at)[0] for slice_, flow in self._instance.flows)

    def _share(self, seconds: float) -> float:
        return seconds * min(1.0, max(1, self._context.workers.slots) / (len(self._waiting) + 1))

    def _task(self, at: int, seconds: float, first_plan: bool = False) -> Task:
        period, start = self._instance.periods[at].id, self._plans[at].flows
        asked = self._context.asking(period=period, time_limit=seconds, start=start, first_plan=first_plan)
        return Task(at, self._instance, "emo", asked)

    def _run(self, stage: str, next_task: Callable[[], Task | None], is_open: Callable[[Plan], bool]) -> None:
        """A period whose plan is still open goes to the back of the queue."""
        instance, plans, context = self._instance, self._plans, self._context
        context.tell(stage, len(plans) - sum(map(is_open, plans)), len(plans))
        for at, result in context.run(next_task):
            if isinstance(result, RunError):
                self.errors[at] = f"period {instance.periods[at].id} failed: {result.message}"
                continue
            for same in self.alike[at]:
                period = instance.periods[same]
                plans[same] = _best_of(instance, plans[same], result.in_period(period.id), context)
                write_plan(plans[same], self._folder / plan_name(period, ALONE))
            if is_open(plans[at]):
                self._waiting.append(at)
            context.tell(stage, len(plans) - sum(map(is_open, plans)), len(plans))


def _best_of(instance: Instance, old: Plan, new: Plan, context: StudyContext) -> Plan:
    if not old.found or is_settled(new, context.settings.gap):
        return new
    best = new if new.found and (new.power_w or 0.0) <= (old.power_w or 0.0) else old
    bound = max((plan.bound for plan in (old, new) if plan.bound is not None), default=None)
    return restated(instance, best, Outcome(best.flows, bound=bound), context.settings.gap) or best
