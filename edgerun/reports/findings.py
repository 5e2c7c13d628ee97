"""Each finding in a few sentences, with what is proved. The command line and the reports say the same."""

import math
from collections.abc import Sequence

from edgerun.errors import counted, first_few
from edgerun.model.asking import as_planned
from edgerun.model.cautions import order_warnings
from edgerun.model.instance import Instance
from edgerun.model.moves import by_key
from edgerun.model.plan import HOURS_A_YEAR, Plan
from edgerun.studies.day import Day
from edgerun.studies.failures import Failure, Failures
from edgerun.studies.growth import Growth


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}" if abs(value) >= 1 else f"{value:.3g}"


def _at_most(gap: float) -> str:
    """Round a gap up, since it is a claim."""
    return f"{math.ceil(1e4 * gap - 1e-6) / 1e4:.2%}"


def _when(period: str | None) -> str:
    return f"in period {period}" if period else "at full load"


def plan_answer(instance: Instance, plan: Plan) -> list[str]:
    question = plan.asked
    if not plan.found:
        verdict = "It is proved that no plan exists" if plan.status == "infeasible" else "No plan was found"
        return [f"{verdict} {_when(question.period)}.", *plan.notes]
    on = sum(use.servers_on for use in plan.nodes if instance.node[use.id].role == "compute")
    every, power = sum(node.server_count for node in instance.nodes), plan.power_w or 0.0
    served = counted(flows := len({key[:3] for key in by_key(plan.flows)}), "flow")
    if flows < len(plan.flows):
        served += f" as {len(plan.flows):,} replicas"
    year = (
        ""
        if question.period
        else f" That is {power * HOURS_A_YEAR / 1000:,.0f} kWh a year, assuming this load all year."
    )
    sentences = [
        f"The plan serves {served} {_when(question.period)} with {power:,.1f} W, "
        f"and has {on} of {counted(every, 'server')} on.{year}"
    ]
    aim = "resources" if question.objective == "resources" else "power"
    if question.move_cost:
        aim += " with the cost of moves"
    if plan.sla_violations:
        sentences.append(f"It misses the SLA of {counted(plan.sla_violations, 'flow')}.")
    elif plan.gap is None:
        sentences.append("Every SLA holds. It is not known how far the plan is from the best.")
    else:
        claim = "It is proved optimal" if plan.status == "optimal" else "It is not proved optimal"
        sentences.append(f"Every SLA holds. {claim}: no plan is more than {_at_most(plan.gap)} better in {aim}.")
    if question.growth != 1:
        sentences.append(f"It is for {question.growth:g} times today's traffic.")
    if question.headroom:
        sentences.append(f"It has room for {100 * question.headroom:g}% more traffic.")
    if plan.moves is not None:
        sentences.append(f"It moves {counted(plan.moves or 0, 'flow')}.")
    if plan.rejected:
        sentences.append(f"It leaves out these slices: {first_few(plan.rejected, 8)}.")
    if plan.failed:
        sentences.append(f"It is without {plan.outage}, and loses {plan.left_out}.")
    return [*sentences, *plan.notes]


def savings(day: Day) -> list[tuple[str, float | None, float | None]]:
    return [
        ("Energy (kWh)", day.energy_kwh, day.always_on_kwh),
        ("Cost (the tariff's currency)", day.cost, day.always_on_cost),
        ("CO2 (kg)", day.co2_kg, day.always_on_co2_kg),
    ]


def day_answer(instance: Instance, day: Day) -> list[str]:
    if day.energy_kwh is None or day.always_on_kwh is None:
        known = [period for period in day.periods if period.power_w is not None]
        energy = sum(period.hours * (period.power_w or 0.0) for period in known) / 1000
        part = f"The {counted(len(known), 'period')} with a plan take {_amount(energy)} kWh."
        return ["There is no total for the day.", *day.notes, *([part] if known else [])]
    span = "a day" if abs(day.hours - 24) < 1e-6 else f"every {day.hours:g} hours"
    saved = [None if used is None or on is None else on - used for _, used, on in savings(day)]

    def words(factor: float) -> str:
        units = ("kWh", "in money", "kg of CO2")
        return ", ".join(f"{_amount(x * factor)} {unit}" for x, unit in zip(saved, units, strict=True) if x is not None)

    share = 1 - day.energy_kwh / day.always_on_kwh if day.always_on_kwh else 0.0
    awake, every = [period.servers_on or 0 for period in day.periods], sum(node.server_count for node in instance.nodes)
    sentences = [
        f"The network takes {day.energy_kwh:,.2f} kWh {span}, against {day.always_on_kwh:,.2f} with everything on.",
        f"Sleep saves {share:.1%}: {words(1)} {span}.",
        f"In a year of the same, it saves {words(HOURS_A_YEAR / day.hours)}.",
        f"From {min(awake)} to {max(awake)} of {counted(every, 'server')} are on, "
        f"with {counted(day.moves or 0, 'move')} {span}.",
    ]
    if lacking := [name for name, x in zip(("cost", "CO2"), saved[1:], strict=True) if x is None]:
        sentences.append(f"There is no figure for {' or '.join(lacking)}, since not every period has one.")
    busiest = max(day.plans, key=lambda plan: plan.power_w or 0.0)
    for warning in order_warnings(as_planned(instance, busiest), busiest.flows, busiest.rejected):
        sentences.append(f"Period {busiest.asked.period}: {warning}")
    aim = f"With {day.move_wh:g} Wh for each move that is {day.objective_kwh:,.2f} kWh. " if day.move_wh else ""
    if day.gap is None:
        return [*sentences, f"{aim}Nothing is proved about how far this is from the best."]
    least = math.floor(100 * (day.bound_kwh or 0.0)) / 100
    claim = "This is proved optimal" if day.status == "optimal" else "This is not proved optimal"
    sentences.append(f"{aim}{claim}: no schedule takes less than {least:,.2f} kWh, a gap of {_at_most(day.gap)}.")
    if not day.move_wh and (unproved := [period.id for period in day.periods if period.status != "optimal"]):
        sentences.append(f"These periods are not proved: {first_few(unproved, 12)}.")
    return sentences


def _at_once(rows: Sequence[Failure]) -> list[str]:
    if any(row.down is None for row in rows):
        return []
    beyond = sorted((((row.down or 0) - row.cut_off, row.name) for row in rows), key=lambda pair: -pair[0])
    if worst := [f"{name} ({down})" for down, name in beyond if down]:
        share = f"{len(worst)} of {len(rows)} single failures"
        return [f"Until they are repaired, {share} take down flows that start elsewhere: {first_few(worst, 8)}."]
    return ["No single failure takes a flow down, but for those that start at a failed node."]


def failures_answer(study: Failures) -> list[str]:
    rows, known = study.failures, [row for row in study.failures if row.lost is not None]
    harmful = [row for row in known if (row.lost or 0) > row.cut_off]
    safe = len(known) - len(harmful)
    sentences = [
        *_at_once(rows),
        f"After {'any single failure' if safe == len(rows) else f'{safe} of {len(rows)} single failures'}, every flow "
        f"is served again{'' if study.wake else ' with nothing woken,'} but for those that start at a failed node.",
    ]
    if waking := sorted((row for row in known if row.wakes), key=lambda row: -(row.wakes or 0)):
        most = f"{waking[0].name}: {first_few(waking[0].woken, 6)}"
        sentences.append(f"{counted(len(waking), 'repair')} must first wake something. The most is for {most}.")

    def loss(row: Failure) -> str:
        return f"{row.name} ({(row.lost or 0) - row.cut_off}{'' if row.status == 'optimal' else ' at most'})"

    if harmful := sorted(harmful, key=lambda row: row.cut_off - (row.lost or 0)):
        sentences.append(f"These lose more flows than that: {first_few(list(map(loss, harmful)), 8)}.")
    if known and ((costliest := max(known, key=lambda row: row.power_w or 0.0)).power_w or 0.0) > study.power_w + 0.05:
        sentences.append(f"The repair of most power is for {costliest.name}, with {costliest.power_w:,.1f} W.")
    if unknown := [row.name for row in rows if row.lost is None]:
        sentences.append(
            f"{counted(len(unknown), 'failure')} have no plan, so their loss is not known: {first_few(unknown, 8)}."
        )
    if unproved := [row.name for row in known if row.status != "optimal"]:
        sentences.append(f"For {len(unproved)}, the loss or the power is not proved least: {first_few(unproved, 8)}.")
    if not unknown and not unproved:
        sentences.append("Each loss, and the power with it, is proved least.")
    *some, last = (counted(n, part) for part in ("node", "link", "server") if (n := sum(r.part == part for r in rows)))
    parts = f"{', '.join(some)} and {last}" if some else last
    before = f"{counted(study.flows, 'flow')} and {study.power_w:,.1f} W {_when(study.period)}"
    return [*sentences, f"This is for {parts}, under a plan of {before}."]


def _runs_out(what: str, wants_replicas: bool) -> str:
    if wants_replicas and what == "cpu":
        return "The CPU of single servers runs out."
    return {
        "cpu": "CPU within reach runs out: more bandwidth would not help.",
        "bandwidth": "Bandwidth runs out: the servers could take more.",
        "spread": "Replicas can no longer be kept apart: they need another server, site or path within reach.",
        "gpu": "GPUs run out: the CPU and the links could take more.",
        "memory": "Memory runs out: the CPU and the links could take more.",
    }.get(what, f"'{what}' runs out: the CPU and the links could take more.")


def growth_answer(growth: Growth) -> list[str]:
    fits, beyond, traffic = growth.fits, growth.does_not_fit, f"the traffic {_when(growth.period)}"
    if fits is None:
        sentences = [f"No plan was found for any share of {traffic}."]
    elif fits >= 1:
        sentences = [f"{fits:g} times {traffic} fits, which is a growth of {fits - 1:.1%}."]
    else:
        sentences = [f"A plan was found for only {fits:g} times {traffic}."]
    if beyond is None:
        sentences.append("It is not proved that more does not fit.")
    else:
        unknown = " What lies between is not settled." if fits and beyond > 1.01 * fits else ""
        sentences.append(f"It is proved that {beyond:g} times does not fit.{unknown}")
    if growth.runs_out:
        sentences.append(_runs_out(growth.runs_out, growth.wants_replicas))
    if growth.wants_replicas:
        sentences.append(
            "A large flow wants replicas, and it fits with more: raise `replicas`, or set `max_replica_cpu`."
        )
    sentences += growth.notes
    if gains := [f"{own.upgrade} ({own.fits:g} times)" for own in growth.gains]:
        sentences.append(f"These single upgrades let more fit: {first_few(gains, 5, '; ')}.")
    unsettled = sum(not own.does_not_fit or own.does_not_fit > 1.01 * (own.fits or 0.0) for own in growth.upgrades)
    if growth.upgrades and not gains and not unsettled:
        sentences.append(
            f"It is proved that none of {counted(len(growth.upgrades), 'single upgrade')} adds more than 1%."
        )
    if unsettled:
        sentences.append(f"{unsettled} of {len(growth.upgrades)} upgrades are not settled, and may buy more.")
    return sentences
