"""A plan for each period, and what they add up to."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from edgerun.errors import first_few
from edgerun.inputs.files import file_name, write_atomically
from edgerun.inputs.stored import write_plan, write_record
from edgerun.inputs.tables import csv_lines
from edgerun.model.instance import Instance, Period
from edgerun.model.moves import moves_between
from edgerun.model.plan import Figure, Plan, PlanRecord, Status, relative_gap
from edgerun.model.schema import Index, Name, NonNegative, Positive
from edgerun.model.tolerances import OPTIMALITY
from edgerun.studies.context import Study, checked_plan, read_study

DAY = "day.json"


class DayPeriod(PlanRecord):
    id: Name
    hours: Positive
    status: Status
    power_w: Figure | None
    bound_w: Figure | None
    """No plan for this period by itself has less power."""
    always_on_w: Figure | None
    servers_on: Index | None
    moves: Index | None
    plan: Name


class Day(Study):
    """A total is None if a period lacks a plan, or the figure that the total needs."""

    study: Literal["day"] = "day"
    status: Status
    move_wh: NonNegative
    hours: Positive
    energy_kwh: Figure | None
    moves: Index | None
    objective_kwh: Figure | None
    bound_kwh: Figure | None
    gap: Figure | None
    cost: Figure | None
    co2_kg: Figure | None
    always_on_kwh: Figure | None
    always_on_cost: Figure | None
    always_on_co2_kg: Figure | None
    notes: tuple[str, ...] = ()
    periods: tuple[DayPeriod, ...]
    plans: tuple[Plan, ...] = Field((), exclude=True, repr=False)


def plan_name(period: Period, folder: str = "plans") -> str:
    return f"{folder}/{file_name(period.id)}.json"


def add_up(instance: Instance, plans: Sequence[Plan], move_wh: float, gap: float, interrupted: bool) -> Day:
    """Each plan's bound must be that of its period by itself."""
    parts = [node.own_w for node in instance.nodes] + [link.idle_w for link in instance.links]
    idle = math.fsum(parts + [server.idle_w for own in instance.machines.values() for server in own])
    periods = tuple(
        DayPeriod(
            id=period.id,
            hours=period.hours,
            status=plan.status,
            power_w=plan.power_w,
            bound_w=plan.bound,
            always_on_w=None if plan.power_w is None else plan.power_w - (plan.idle_w or 0.0) + idle,
            servers_on=sum(state or 0 for state in awake(instance, plan)) if plan.found else None,
            moves=moves_between(plans[at - 1].flows, plan.flows) if plan.found and plans[at - 1].found else None,
            plan=plan_name(period),
        )
        for at, (period, plan) in enumerate(zip(instance.periods, plans, strict=True))
    )

    def total(key: str, rate: str | None = None, unit: float = 1.0) -> float | None:
        pairs = zip(periods, instance.periods, strict=True)
        terms = [(own.hours, getattr(own, key), getattr(given, rate) if rate else 1.0) for own, given in pairs]
        return None if any(None in term for term in terms) else math.fsum(map(math.prod, terms)) / 1000 * unit

    energy, bound = total("power_w"), total("bound_w")
    moves = None if energy is None else sum(period.moves or 0 for period in periods)
    objective = None if energy is None else energy + move_wh * (moves or 0) / 1000
    reached = relative_gap(objective, bound)
    statuses = {plan.status for plan in plans}
    proved = reached is not None and reached <= max(gap, OPTIMALITY)
    return Day(
        instance=instance.name,
        instance_hash=instance.digest(),
        interrupted=interrupted,
        status=next((s for s in ("infeasible", "no_plan") if s in statuses), "optimal" if proved else "feasible"),
        move_wh=move_wh,
        hours=math.fsum(period.hours for period in periods),
        energy_kwh=energy,
        moves=moves,
        objective_kwh=objective,
        bound_kwh=bound,
        gap=reached,
        cost=total("power_w", "price"),
        co2_kg=total("power_w", "co2", 1e-3),
        always_on_kwh=total("always_on_w"),
        always_on_cost=total("always_on_w", "price"),
        always_on_co2_kg=total("always_on_w", "co2", 1e-3),
        notes=_notes(periods, plans),
        periods=periods,
        plans=tuple(plans),
    )


def _notes(periods: Sequence[DayPeriod], plans: Sequence[Plan]) -> tuple[str, ...]:
    notes = []
    for status, words in (("infeasible", "are proved to have no plan"), ("no_plan", "have no plan yet, and no proof")):
        if own := [(period.id, plan) for period, plan in zip(periods, plans, strict=True) if plan.status == status]:
            notes.append(f"{len(own)} period(s) {words}: {first_few([name for name, _ in own], 12)}.")
            notes += [f"Period {name}: {note}" for name, plan in own[:1] for note in plan.notes[:1]]
    return tuple(notes)


def servers(instance: Instance) -> list[tuple[str, int, str | None]]:
    return [(node.id, i, server.kind) for node in instance.nodes for i, server in enumerate(node.servers_with_kinds())]


def awake(instance: Instance, plan: Plan) -> list[int | None]:
    """Say for each server whether it is on (1) or asleep (0), or None without a plan."""
    if not plan.found:
        return [None] * len(servers(instance))
    uses = (use for use in plan.nodes if instance.node[use.id].role == "compute")
    return [int(on) for use in uses for on in use.states]


def schedule(instance: Instance, day: Day) -> list[list[int | None]]:
    return [list(row) for row in zip(*(awake(instance, plan) for plan in day.plans), strict=True)]


def write_day(instance: Instance, day: Day, folder: Path) -> None:
    for period, plan in zip(day.periods, day.plans, strict=True):
        write_plan(plan, folder / period.plan)
    rows = [
        (site, number, kind or "", *("" if state is None else state for state in states))
        for (site, number, kind), states in zip(servers(instance), schedule(instance, day), strict=True)
    ]
    write_atomically(
        folder / "schedule.csv", csv_lines([("site", "server", "kind", *(p.id for p in day.periods)), *rows])
    )
    write_record(day, folder / DAY)


def read_day(instance: Instance, folder: Path) -> Day:
    stored = read_study(Day, folder / DAY, instance, "Give that one as INPUT")
    plans = [checked_plan(folder, plan_name(period), instance) for period in instance.periods]
    gap = (stored.gap or 0.0) * (1 + 1e-6) if stored.status == "optimal" else 0.0
    return add_up(instance, plans, stored.move_wh, gap, stored.interrupted)
