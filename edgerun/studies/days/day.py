"""A plan for each period, and what they add up to."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pydantic import Field, SkipValidation

from edgerun.errors import SolverError, first_few
from edgerun.inputs.files import file_name
from edgerun.model.changeover.moves import moves_between
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import node_part
from edgerun.model.records.ids import LinkId, Part, ServerId, kind_of
from edgerun.model.records.plan import Figure, Plan, PlanRecord, Status, relative_gap
from edgerun.model.records.schema import Index, Name, NonNegative, Positive
from edgerun.model.records.slices import Period
from edgerun.model.records.tolerances import FEASIBILITY, OPTIMALITY
from edgerun.studies.context import Study
from edgerun.studies.days.runbook import Row, rows_of, woken_by
from edgerun.studies.days.schedule import Changeover

MOVE_WH = 50.0
"""What a move must save, in Wh, unless the user says."""


class Terms(NamedTuple):
    """What a day is asked, beside its margin."""

    move_wh: float = MOVE_WH
    instant: bool = False
    """Whether plans follow each other in no time, as a yardstick."""
    currency: str | None = None


class DayPeriod(PlanRecord):
    """The period `id` of a day, which lasts so many `hours`, with its plan's `status` and file (`plan`).

    power_w, bound_w, always_on_w: Its watts, a lower bound for the period by itself, and its watts with everything on.
    servers_on, moves: The servers that are on, and the moves into it.
    """

    id: Name
    hours: Positive
    status: Status
    power_w: Figure | None
    bound_w: Figure | None
    always_on_w: Figure | None
    servers_on: Index | None
    moves: Index | None
    plan: Name


class Day(Study):
    """A schedule for all periods. A total is None if a plan, a changeover or a tariff's figure is lacking.

    status, out_of_time, notes: As a plan's; whether the clock ended a proof or the search; and sentences on what lacks.
    move_wh, headroom, growth, currency: As asked. A move must save so many Wh.
    instant: Whether plans follow each other in no time. None in a stored day whose changeovers nothing has judged.
    hours, energy_kwh, cost, co2_kg, moves: Totals over the whole cycle. Cost is in the tariff's money.
    objective_kwh, bound_kwh, gap: The energy with the moves' cost, a proved lower bound on it, and their gap.
    move_bound_kwh: The part of that bound which moves add to those of the periods by themselves.
    always_on_kwh, always_on_cost, always_on_co2_kg: The same plans with every node, server and link on.
    never_used_kwh, never_used_cost, never_used_co2_kg: The part of those that goes to what is never on.
    periods, plans, runbook: Each period's figures, its plan, and the rows that lead from each plan to the next.
    """

    study: Literal["day"] = "day"
    status: Status
    move_wh: NonNegative
    instant: bool | None = None
    headroom: NonNegative = 0.0
    growth: Positive = 1.0
    currency: Name | None = None
    out_of_time: bool = False
    hours: Positive
    energy_kwh: Figure | None
    moves: Index | None
    objective_kwh: Figure | None
    bound_kwh: Figure | None
    move_bound_kwh: NonNegative = 0.0
    gap: Figure | None
    cost: Figure | None
    co2_kg: Figure | None
    always_on_kwh: Figure | None
    always_on_cost: Figure | None
    always_on_co2_kg: Figure | None
    never_used_kwh: Figure | None = None
    never_used_cost: Figure | None = None
    never_used_co2_kg: Figure | None = None
    notes: tuple[str, ...] = ()
    periods: tuple[DayPeriod, ...]
    plans: tuple[Plan, ...] = Field((), exclude=True, repr=False)
    runbook: SkipValidation[tuple[Row, ...]] = Field((), exclude=True, repr=False)

    @property
    def has_runbook(self) -> bool:
        """Say whether it can be carried out. The runbook is empty if nothing ever changes."""
        return self.instant is False and self.energy_kwh is not None

    @property
    def busiest(self) -> Plan:
        """Return the plan of the most power."""
        return max(self.plans, key=lambda plan: (plan.found, plan.power_w or 0.0))


def plan_name(period: Period, folder: str = "plans") -> str:
    return f"{folder}/{file_name(period.id)}.json"


def add_up(
    instance: Instance,
    plans: Sequence[Plan],
    changeovers: Sequence[Changeover] | None,
    terms: Terms,
    gap: float,
    move_bound_kwh: float = 0.0,
) -> Day:
    """Each plan's bound must be that of its period by itself. `changeovers`, if known, lead into each period."""
    moves_into = [moves_between(plans[at - 1].flows, plan.flows) for at, plan in enumerate(plans)]
    moves_into = [changeover.moves for changeover in changeovers] if changeovers else moves_into
    is_whole = all(plan.found for plan in plans)
    is_blocked = (
        is_whole and not terms.instant and (not changeovers or any(changeover.lacks for changeover in changeovers))
    )
    parts = [node.own_w for node in instance.nodes] + [link.idle_w for link in instance.links]
    idle = math.fsum(parts + [server.idle_w for machines in instance.machines.values() for server in machines])
    periods = tuple(
        DayPeriod(
            id=period.id,
            hours=period.hours,
            status=plan.status,
            power_w=plan.power_w,
            bound_w=plan.bound,
            always_on_w=None if plan.power_w is None else plan.power_w - (plan.idle_w or 0.0) + idle,
            servers_on=sum(state or 0 for state in awake(instance, plan)) if plan.found else None,
            moves=moves_into[at] if plan.found and plans[at - 1].found else None,
            plan=plan_name(period),
        )
        for at, (period, plan) in enumerate(zip(instance.periods, plans, strict=True))
    )

    def total(watts: Sequence[float | None], rate: str | None = None, unit: float = 1.0) -> float | None:
        pairs = zip(watts, instance.periods, strict=True)
        parts: list[Any] = [(period.hours, value, getattr(period, rate) if rate else 1.0) for value, period in pairs]
        return None if any(None in part for part in parts) else math.fsum(map(math.prod, parts)) / 1000 * unit

    power, always_on = [period.power_w for period in periods], [period.always_on_w for period in periods]
    if is_blocked:
        power = always_on = [None] * len(periods)
    energy, bound = total(power), total([period.bound_w for period in periods])
    bound = None if bound is None else bound + move_bound_kwh
    runbook = (
        rows_of(instance, [changeover.steps for changeover in changeovers])
        if changeovers and energy is not None
        else []
    )
    unused = [None if energy is None else math.fsum(never_used(instance, plans, runbook).values())] * len(periods)
    moves = None if energy is None else sum(period.moves or 0 for period in periods)
    objective = None if energy is None else energy + terms.move_wh * (moves or 0) / 1000
    if objective is not None and bound is not None and bound > objective * (1 + FEASIBILITY):
        raise SolverError("the day costs less than its own bound, so that bound is false")
    reached = relative_gap(objective, bound)
    statuses = {plan.status for plan in plans} | ({"no_plan"} if is_blocked else set())
    proved = reached is not None and reached <= max(gap, OPTIMALITY)
    return Day(
        instance=instance.name,
        instance_hash=instance.digest(),
        status=next((s for s in ("infeasible", "no_plan") if s in statuses), "optimal" if proved else "feasible"),
        **terms._asdict(),
        headroom=plans[0].asked.headroom,
        growth=plans[0].asked.growth,
        hours=math.fsum(period.hours for period in periods),
        energy_kwh=energy,
        moves=moves,
        objective_kwh=objective,
        bound_kwh=bound,
        move_bound_kwh=move_bound_kwh,
        gap=reached,
        cost=total(power, "price"),
        co2_kg=total(power, "co2", 1e-3),
        always_on_kwh=total(always_on),
        always_on_cost=total(always_on, "price"),
        always_on_co2_kg=total(always_on, "co2", 1e-3),
        never_used_kwh=total(unused),
        never_used_cost=total(unused, "price"),
        never_used_co2_kg=total(unused, "co2", 1e-3),
        notes=_lacks(instance, changeovers or ()) if is_blocked else _notes(periods, plans),
        periods=periods,
        plans=tuple(plans),
        runbook=tuple(runbook),
    )


def never_used(instance: Instance, plans: Sequence[Plan], runbook: Sequence[Row]) -> dict[Part, float]:
    """Return the idle power of each server that is never on, and of each such site and link that would draw any."""
    watts: dict[Part, float] = {}
    for node, *uses in zip(instance.nodes, *(plan.nodes for plan in plans), strict=True):
        part = node_part(instance, node.id)
        if not any(use.on for use in uses) and (node.own_w or kind_of(part) == "server"):
            watts[part] = node.own_w
        for number, server in enumerate(instance.machines[node.id] if node.servers else ()):
            if not any(use.servers[number].on for use in uses):
                watts[ServerId(node.id, number)] = server.idle_w
    for link, *loads in zip(instance.links, *(plan.links for plan in plans), strict=True):
        if link.idle_w and not any(load.power_w for load in loads):
            watts[LinkId(*link.ends)] = link.idle_w
    woken = woken_by(instance, runbook)
    return {part: idle for part, idle in watts.items() if part not in woken}


def _notes(periods: Sequence[DayPeriod], plans: Sequence[Plan]) -> tuple[str, ...]:
    notes = []
    for status, words in (("infeasible", "proved to have no plan"), ("no_plan", "without a plan yet, or a proof")):
        if matching := [
            (period.id, plan) for period, plan in zip(periods, plans, strict=True) if plan.status == status
        ]:
            count = "One period is" if len(matching) == 1 else f"{len(matching)} periods are"
            notes.append(f"{count} {words}: {first_few([name for name, _ in matching], 12)}.")
            notes += [f"Period {name}: {note}" for name, plan in matching[:1] for note in plan.notes[:1]]
    return tuple(notes)


def _lacks(instance: Instance, changeovers: Sequence[Changeover]) -> tuple[str, ...]:
    clock, periods = Clock(instance.periods), instance.periods
    notes = [
        f"No changeover that keeps every SLA was found from {clock.span(periods[at - 1].id)} to "
        f"{clock.span(periods[at].id)}: {first_few(changeover.lacks, 3, '; ')}."
        for at, changeover in enumerate(changeovers)
        if changeover.lacks
    ]
    return tuple(notes[:7] + [f"Nor for {len(notes) - 7} more."] * (len(notes) > 7))


def servers(instance: Instance) -> list[tuple[str, int, str | None]]:
    return [(node.id, i, server.kind) for node in instance.nodes for i, server in enumerate(node.servers_with_kinds())]


def awake(instance: Instance, plan: Plan) -> list[int | None]:
    """Say for each server whether it is on (1) or asleep (0), or None without a plan."""
    if not plan.found:
        return [None] * len(servers(instance))
    uses = (use for use in plan.nodes if instance.node[use.id].server_count)
    return [int(on) for use in uses for on in use.states]


def schedule(instance: Instance, day: Day) -> list[list[int | None]]:
    return [list(row) for row in zip(*(awake(instance, plan) for plan in day.plans), strict=True)]
