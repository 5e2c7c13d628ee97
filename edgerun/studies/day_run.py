"""`day`: each period by itself, which gives the bound, and then a sequence with few moves."""

from collections import deque
from pathlib import Path

from edgerun.errors import InputError, SolverError
from edgerun.experiments.answers import blank_plan, restated
from edgerun.experiments.workers import Task
from edgerun.inputs.files import locked
from edgerun.inputs.stored import write_plan
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan
from edgerun.solvers.interface import Outcome
from edgerun.studies.crew import LEAST_S, Crew
from edgerun.studies.day import DAY, Day, add_up, plan_name, write_day
from edgerun.studies.sequence import Sequencer
from edgerun.studies.store import is_settled, read_study, stored_plan

_ALONE = "alone"
_PART_ALONE = {False: 0.85, True: 0.5}
"""The share of the time for the periods by themselves, by whether moves have a cost."""
_CALMING, _LEAST_CALMING_S = 2.0, 10.0
"""With no cost for moves, making them few takes at most this many times as long as the proofs did, or that long."""


def plan_day(instance: Instance, folder: Path, move_wh: float, crew: Crew) -> Day:
    """It goes on from the plans that the folder has."""
    if not instance.periods:
        raise InputError(f"{instance.name}: has no `periods`. Add them, or an Hour column to the table of traffic")
    with locked(folder, "command"):
        if (folder / DAY).exists():
            read_study(Day, folder / DAY, instance, "Use another --out")
        before = [stored_plan(folder, plan_name(period), instance) for period in instance.periods]
        alone = [
            stored_plan(folder, plan_name(period, _ALONE), instance)
            or blank_plan(instance, "emo", crew.asking(period=period.id))
            for period in instance.periods
        ]
        if not (folder / DAY).exists():
            write_day(instance, add_up(instance, alone, move_wh, crew.settings.gap, True), folder)
        errors = _solve_alone(instance, alone, folder, crew, _PART_ALONE[bool(move_wh)])
        if move_wh and not errors and any(plan.status == "no_plan" for plan in alone):
            # Without a plan for each period there is no day, so that comes before the moves.
            errors = _solve_alone(instance, alone, folder, crew, _PART_ALONE[False])
        sequencer = Sequencer(instance, alone, move_wh, crew)
        sequencer.offer({at: plan for at, plan in enumerate(before) if plan and plan.found})

        def save() -> Day:
            day = add_up(instance, sequencer.plans, move_wh, crew.settings.gap, crew.stop.is_set())
            write_day(instance, day, folder)
            return day

        try:
            work = sum(plan.runtime_s or 0.0 for plan in alone) / max(1, crew.workers.slots)
            sequencer.improve(crew.left if move_wh else min(crew.left, max(_LEAST_CALMING_S, _CALMING * work)))
        finally:
            day = save()
    if errors:
        raise SolverError(f"{errors[0]}. The other periods are in {folder}, and the same command tries again")
    return day


def _solve_alone(instance: Instance, plans: list[Plan], folder: Path, crew: Crew, part: float) -> list[str]:
    """Replace the plans that are not proved. Those that run out of their share get what the others have left."""
    gap, end, errors = crew.settings.gap, crew.left * (1 - part), dict[int, str]()
    waiting = deque(at for at, plan in enumerate(plans) if not is_settled(plan, gap))
    had = [0.0] * len(plans)

    def next_task() -> Task | None:
        while waiting:
            at, left = waiting.popleft(), crew.left - end
            share = left * min(1.0, max(1, crew.workers.slots) / (len(waiting) + 1))
            if share > max(LEAST_S, 1.5 * had[at]) or (not had[at] and left > LEAST_S):
                had[at] = max(share, LEAST_S)
                asked = crew.asking(period=instance.periods[at].id, time_limit=had[at], start=plans[at].flows)
                return Task(at, instance, "emo", asked)
        return None

    def tell() -> None:
        crew.tell("Periods", sum(is_settled(plan, gap) for plan in plans), len(plans))

    tell()
    for at, result in crew.run(next_task):
        if isinstance(result, str):
            errors[at] = f"period {instance.periods[at].id} failed: {result}"
            continue
        plans[at] = _best_of(instance, plans[at], result, crew)
        write_plan(plans[at], folder / plan_name(instance.periods[at], _ALONE))
        if not is_settled(plans[at], gap):
            waiting.append(at)
        tell()
    return list(errors.values())


def _best_of(instance: Instance, old: Plan, new: Plan, crew: Crew) -> Plan:
    """The better plan with the better bound."""
    if not old.found or is_settled(new, crew.settings.gap):
        return new
    best = new if new.found and (new.power_w or 0.0) <= (old.power_w or 0.0) else old
    bound = max((plan.bound for plan in (old, new) if plan.bound is not None), default=None)
    return restated(instance, best, Outcome(best.flows, bound=bound), crew.settings.gap) or best
