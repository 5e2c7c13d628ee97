"""A day or a week: what is saved and by what, and how much work the schedule is."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from edgerun.errors import counted, listed
from edgerun.model.instance import Instance
from edgerun.model.judges.cautions import order_warnings
from edgerun.model.judges.margin import Breaking
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import amount, part_label
from edgerun.model.records.ids import Part, kind_of
from edgerun.model.records.plan import HOURS_A_YEAR, Plan
from edgerun.model.transforms.asking import as_planned
from edgerun.reports.findings.plan import NO_MARGIN
from edgerun.reports.words import Answer, at_most, breaks, counted_parts, margin, money_unit, plain, share, verb
from edgerun.studies.days.day import Day, never_used, schedule

_LITTLE = 0.01
"""A schedule that saves less than this share is hardly worth its steps."""


class Reserve(NamedTuple):
    """What the repairs after failures wake, and the periods in which that was tried."""

    parts: Collection[Part]
    periods: Collection[str | None]


class Saving(NamedTuple):
    """One measure over the whole cycle."""

    measure: str
    unit: str
    used: float
    always_on: float
    never_used: float

    @property
    def saved(self) -> float:
        return self.always_on - self.used

    @property
    def by_sleep(self) -> float:
        rest = self.saved - self.never_used
        return rest if abs(rest) > 1e-9 * abs(self.always_on) else 0.0


def savings(day: Day) -> list[Saving]:
    """List the measures that every period has a figure for. Energy is the first."""
    money = money_unit(day.currency)
    measures = [
        ("Energy (kWh)", "kWh", day.energy_kwh, day.always_on_kwh, day.never_used_kwh),
        (f"Cost ({money})", money, day.cost, day.always_on_cost, day.never_used_cost),
        ("CO2 (kg)", "kg of CO2", day.co2_kg, day.always_on_co2_kg, day.never_used_co2_kg),
    ]
    return [
        Saving(measure, unit, used, on, never or 0.0)
        for measure, unit, used, on, never in measures
        if used is not None and on is not None
    ]


def day_answer(
    instance: Instance, day: Day, first: Breaking, late: Sequence[str], reserve: Reserve | None, has_fleet: bool
) -> Answer:
    """`late` has the warnings on traces. With a fleet in the same report, that says which servers go."""
    clock = Clock(instance.periods)
    if not (measures := savings(day)):
        return _unfinished(day, clock)
    energy, unused = measures[0], never_used(instance, day.plans, day.runbook)

    def yearly(part: str) -> str:
        return listed(
            [f"{amount(getattr(measure, part) * HOURS_A_YEAR / day.hours)} {measure.unit}" for measure in measures]
        )

    sentences = [
        f"With this schedule the network uses {amount(energy.used)} kWh {clock.each_cycle}, against "
        f"{amount(energy.always_on)} kWh with everything on. That saves {share(energy.saved, energy.always_on)}: "
        f"{yearly('saved')} a year."
    ]
    if energy.never_used:
        part = f"Of that saving, {share(energy.never_used, energy.saved)}" if energy.by_sleep else "All of that saving"
        sentences.append(
            f"{part} comes from what is never used: "
            f"{_parts(unused)}. Leaving {verb(len(unused), 'it', 'those')} off needs no schedule, "
            f"and saves {yearly('never_used')} a year."
        )
    if energy.by_sleep:
        origin = f"The other {share(energy.by_sleep, energy.saved)}" if energy.never_used else "All of it"
        sentences.append(f"{origin} comes from what sleeps part of the time: {yearly('by_sleep')} a year.")
    else:
        sentences.append("Nothing that is used ever sleeps, so sleep itself saves nothing.")
    if lacking := [name for name, total in (("cost", day.cost), ("CO2", day.co2_kg)) if total is None]:
        sentences.append(f"There is no figure for {' or '.join(lacking)}, since not every period has one.")
    slas, proof = " ".join([*_slas(day, late, clock), breaks(instance, first)]).strip(), " ".join(_proof(day, clock))
    sentences += [slas, _servers(instance, day), _work(day, clock), proof]
    advice = _on_unused(instance, day, unused, reserve)
    if has_fleet:
        advice = (
            [f"Leave asleep what the schedule never uses: {_parts(unused)}. Remove only what the fleet retires."]
            if unused
            else []
        )
    return Answer(sentences, [*advice, *_on_schedule(day, energy)])


def _unfinished(day: Day, clock: Clock) -> Answer:
    known = [period for period in day.periods if period.power_w is not None]
    energy = sum(period.hours * (period.power_w or 0.0) for period in known) / 1000
    is_blocked = len(known) == len(day.periods)
    lacking = "a changeover into it" if is_blocked else "a plan"
    sentences = [
        f"There is no total for the {clock.cycle or 'cycle'}, since not every period has {lacking}.",
        *map(plain, day.notes),
    ]
    if known and not is_blocked:
        sentences.append(
            f"The {counted(len(known), 'period')} with a plan {verb(len(known), 'takes', 'take')} {amount(energy)} kWh."
        )
    advice = "Run `edgerun day` again, with a longer `--time-limit`."
    if day.status == "infeasible":
        advice = "Add capacity or relax an SLA. `edgerun growth --period ID --upgrades` shows what such a period lacks."
    elif is_blocked and not (day.out_of_time or day.interrupted):
        advice = "Add what that changeover lacks, or a spare server on which a flow can be parked."
    return Answer([*sentences, *margin(day.plans[0].asked)], [advice, "Until then there is no runbook."])


def _parts(parts: Collection[Part]) -> str:
    return counted_parts(parts, ("server", "site", "link"))


def _servers(instance: Instance, day: Day) -> str:
    states, awake = schedule(instance, day), [period.servers_on or 0 for period in day.periods]
    always, used = sum(map(all, states)), sum(map(any, states))
    never = sum(kind_of(part) == "server" for part in never_used(instance, day.plans, day.runbook))
    counts = {
        ("is always on", "are always on"): always,
        ("sleeps part of the time", "sleep part of the time"): used - always,
        ("is needed only during changeovers", "are needed only during changeovers"): len(states) - used - never,
        ("is never used", "are never used"): never,
    }
    groups = listed([f"{count} {verb(count, *words)}" for words, count in counts.items() if count] or ["none is on"])
    at_once = f" Between {min(awake)} and {max(awake)} are on at a time." if min(awake) < max(awake) else ""
    return f"Of the {counted(len(states), 'server')}, {groups}.{at_once}"


def _work(day: Day, clock: Clock) -> str:
    if not day.has_runbook:
        often = f"{counted(day.moves or 0, 'move')} {clock.each_cycle}"
        return f"Its plans follow each other in no time, with {often}. So it is a yardstick, and has no runbook."
    if not day.runbook:
        return "Nothing changes from one period to the next, so the runbook is empty."
    steps = len({(row.period, row.step) for row in day.runbook})
    times, moves = len({step.period for step in day.runbook}), day.moves or 0
    return (
        f"The runbook has {counted(steps, 'step')} {clock.each_cycle}, at {counted(times, 'set time')}. "
        f"They have {counted(moves, 'move') if moves else 'no move'} to another server. "
        "After each step, every SLA holds and nothing is overfull."
    )


def trace_warnings(instance: Instance, plan: Plan) -> tuple[str, ...]:
    return order_warnings(as_planned(instance, plan), plan.flows, plan.rejected) if plan.found else ()


def _slas(day: Day, warnings: Sequence[str], clock: Clock) -> list[str]:
    busiest = day.busiest
    late = [f"{clock.during(busiest.asked.period).replace('in', 'In', 1)}: {plain(warning)}" for warning in warnings]
    return [*(late or ["The schedule keeps every service's latency SLA in every period."]), *margin(busiest.asked)]


def _proof(day: Day, clock: Clock) -> list[str]:
    sentences = [f"Each move is counted as {day.move_wh:g} Wh, to keep moves few."] if day.move_wh else []
    if day.gap is None:
        sentences.append("Nothing is proved about how far this is from the least energy.")
    else:
        least = math.floor(100 * (day.bound_kwh or 0.0)) / 100
        claim = f"The schedule is {'proved' if day.status == 'optimal' else 'not proved'} optimal"
        charged = ", with its moves counted" if day.move_wh else ""
        sentences.append(
            f"{claim}: no schedule can use less than {least:,.2f} kWh {clock.each_cycle}{charged}, "
            f"and this one is within {at_most(day.gap)} of that."
        )
    if not day.move_wh and (unproved := [clock.span(p.id) for p in day.periods if p.status != "optimal"]):
        sentences.append(f"These periods are not proved: {listed(unproved, 12)}.")
    if day.out_of_time:
        sentences.append("The search ran out of time, so a better schedule or a higher bound may exist.")
    return sentences


def _on_unused(instance: Instance, day: Day, unused: Collection[Part], reserve: Reserve | None) -> list[str]:
    if not unused:
        return []
    advice = f"Switch off what is never used: {_parts(unused)}. The report's table “Never used” lists it."
    if reserve is None:
        return [advice, "Before you remove any, see whether `edgerun failures` or `edgerun growth` needs it."]
    if needed := [part_label(instance, part) for part in unused if part in reserve.parts]:
        advice += f" Keep {listed(needed, 4)} ready to wake, for the repairs after a failure."
    if len(needed) == len(unused):
        return [advice]
    rest, busiest = "the rest" if needed else "any of it", day.busiest.asked.period
    if busiest in reserve.periods:
        return [
            f"{advice} No repair that was tried needs {rest}, which could be removed at the price of room for growth."
        ]
    when = Clock(instance.periods).during(busiest)
    return [f"{advice} Before you remove {rest}, also try failures {when}, which draws the most power."]


def _on_schedule(day: Day, energy: Saving) -> Sequence[str]:
    advice = []
    if not day.headroom and day.growth <= 1:
        advice.append(f"{NO_MARGIN} For operation, run `edgerun day` again with one, such as `--headroom 20%`.")
    if day.runbook:
        advice.append("Give the runbook to operations. It says what to do before each period begins, and what after.")
    elif not day.has_runbook:
        advice.append("For a schedule that can be carried out, run `edgerun day` without `--instant`.")
    if day.moves and energy.by_sleep < _LITTLE * energy.always_on:
        advice.append(
            "Sleep saves little here for the work that it takes. A large `--move-wh` gives a steadier schedule."
        )
    elif day.moves and not day.move_wh:
        advice.append("Moves were counted as free. If they are too many, give each a cost, such as `--move-wh 100`.")
    elif day.out_of_time:
        advice.append("For a better schedule, run `edgerun day` again with a longer `--time-limit`.")
    return advice
