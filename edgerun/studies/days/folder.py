"""A day's folder: what is written there, and how it is read back and checked."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from edgerun.errors import InputError, SolverError
from edgerun.inputs import outputs
from edgerun.inputs.files import write_atomically
from edgerun.inputs.stored import write_plan, write_record
from edgerun.inputs.tables import csv_lines
from edgerun.model.changeover.judge import faults
from edgerun.model.changeover.state import Network, Traffic, layout_of
from edgerun.model.changeover.steps import moves_in
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import own_name
from edgerun.model.records.plan import Plan
from edgerun.model.transforms.asking import as_planned
from edgerun.studies.context import checked_plan, read_study
from edgerun.studies.days.day import Day, Terms, add_up, plan_name, schedule, servers
from edgerun.studies.days.runbook import read_runbook, runbook_csv
from edgerun.studies.days.schedule import Changeover

DAY, RUNBOOK, SCHEDULE, ALONE = "day.json", "runbook.csv", "schedule.csv", "alone"
_TOTALS = ("energy_kwh", "moves", "objective_kwh", "bound_kwh", "cost", "co2_kg", "always_on_kwh")


def check_outputs(instance: Instance, folder: Path, rule: outputs.Outputs) -> None:
    files = {DAY: outputs.DAY, **outputs.figures("schedule", "power")}
    files |= {SCHEDULE: outputs.table("site,server,"), RUNBOOK: outputs.table("period,(phase,)?action,site,")}
    if not outputs.is_output(folder / DAY, outputs.DAY):
        # In a day's own folder, a plan that is damaged is worked out again.
        files |= {plan_name(period, part): outputs.PLAN for period in instance.periods for part in ("plans", ALONE)}
    rule.check_folder(folder, files)


def write_day(instance: Instance, day: Day, folder: Path) -> None:
    # First, so that no runbook ever stands beside plans that it is not for.
    (folder / RUNBOOK).unlink(missing_ok=True)
    for period, plan in zip(day.periods, day.plans, strict=True):
        write_plan(plan, folder / period.plan)
    has_names = any(group.names for node in instance.nodes for group in node.servers)
    rows = [("site", "server", "kind", *(period.id for period in day.periods), *["server_name"] * has_names)]
    for (site, number, kind), states in zip(servers(instance), schedule(instance, day), strict=True):
        cells = ("" if state is None else str(state) for state in states)
        rows.append((site, str(number), kind or "", *cells, *[own_name(instance, site, number) or ""] * has_names))
    write_atomically(folder / SCHEDULE, csv_lines(rows))
    if day.has_runbook:
        write_atomically(folder / RUNBOOK, runbook_csv(instance, day.runbook))
    write_record(day, folder / DAY)


def read_day(instance: Instance, folder: Path) -> Day:
    """Read a day whose plans and runbook are sound. Its totals are worked out again."""
    day, problems = _reread(instance, folder, read_study(Day, folder / DAY, instance, "Give that one as INPUT"))
    if problems:
        raise InputError(f"{folder}: is not a sound day: {problems[0]}. `edgerun verify INPUT DIR` lists all faults")
    return day


def day_faults(instance: Instance, folder: Path) -> tuple[Day, list[str]]:
    """Return a stored day, with each fault of its plans, of its runbook and of the totals that it states."""
    stored = read_study(Day, folder / DAY, instance, "Give that one as INPUT")
    try:
        day, problems = _reread(instance, folder, stored)
    except (InputError, SolverError) as error:
        return stored, [str(error)]
    for key in _TOTALS:
        stated, found = getattr(stored, key), getattr(day, key)
        if stated != found and (None in (stated, found) or not math.isclose(stated, found, rel_tol=1e-6, abs_tol=1e-9)):
            problems.append(f"{DAY} states {key} {stated}, and its plans and runbook give {found}")
    return day, problems


def _reread(instance: Instance, folder: Path, stored: Day) -> tuple[Day, list[str]]:
    plans = [checked_plan(folder, plan_name(period), instance) for period in instance.periods]
    for period, plan in zip(instance.periods, plans, strict=True):
        if (plan.asked.period, plan.asked.headroom, plan.asked.growth) != (period.id, stored.headroom, stored.growth):
            raise InputError(f"{folder / plan_name(period)}: is for another period or margin than {DAY} says")
    # A day that does not say whether it is instant has a runbook that nothing has judged.
    terms = Terms(stored.move_wh, stored.instant is not False, stored.currency)
    changeovers, problems = None, list[str]()
    if stored.has_runbook:
        changeovers = list(_judged(instance, folder, plans, problems))
    gap = (stored.gap or 0.0) * (1 + 1e-6) if stored.status == "optimal" else 0.0
    day = add_up(instance, plans, changeovers, terms, gap, stored.move_bound_kwh)
    kept = {key: getattr(stored, key) for key in ("interrupted", "out_of_time")}
    return day.model_copy(update=kept | ({} if day.energy_kwh else {"notes": stored.notes})), problems


def _judged(instance: Instance, folder: Path, plans: Sequence[Plan], problems: list[str]) -> Iterator[Changeover]:
    network, layouts, clock = (
        Network(instance),
        [layout_of(plan.flows, plan.pools) for plan in plans],
        Clock(instance.periods),
    )
    traffic = [Traffic.of(network, as_planned(instance, plan)) for plan in plans]
    for at, steps in enumerate(read_runbook(network, folder / RUNBOOK, layouts)):
        found = faults(traffic[at - 1], traffic[at], layouts[at - 1], layouts[at], steps)
        problems += [f"{clock.start(instance.periods[at].id)}, {fault}" for fault in found]
        yield Changeover(moves_in(steps), steps)
