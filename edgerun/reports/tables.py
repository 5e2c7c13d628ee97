"""The tables of a report. Numbers stay numbers, and what is not known stays empty."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from edgerun.inputs.workbooks.deployed import DEPLOYED
from edgerun.inputs.workbooks.writer import Value
from edgerun.model.changeover.moves import by_flow
from edgerun.model.instance import Instance
from edgerun.model.judges.evaluator import awake_has, awake_load
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import (
    bandwidth_unit,
    cpu_unit,
    flow_label,
    own_name,
    part_label,
    path_label,
    resource_label,
)
from edgerun.model.pools import legs_of
from edgerun.model.records.plan import HOURS_A_YEAR, Plan
from edgerun.reports.findings.day import Reserve, savings
from edgerun.reports.findings.failures import woken_parts
from edgerun.studies.audit import Audit
from edgerun.studies.days.day import Day, never_used, schedule, servers
from edgerun.studies.failures import Failures
from edgerun.studies.fleets.fleet import Fleet
from edgerun.studies.growth import Growth

_PROVED = {"optimal": "yes", "feasible": "no", "infeasible": "no plan exists", "no_plan": "no plan found"}


class Percent(float):
    """A percentage of requests in time, whose last digits matter."""


class Table(NamedTuple):
    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[Value]]
    on_page: Literal["with the figures", "last", "elsewhere"] = "last"
    """One that is `elsewhere` has a place of its own on a page, or is all in a figure."""
    printed: bool = True
    """Whether it also goes on paper."""


def plan_tables(instance: Instance, plan: Plan) -> list[Table]:
    names, resources, sites = instance.names, instance.resource_names, list[Sequence[Value]]()
    for use in plan.nodes:
        count, row = instance.node[use.id].server_count, [names[use.id], "on" if use.on else "off"]
        cpu, load = awake_load(instance, use) if count else (0.0, 0.0)
        hosting = (use.servers_on, count - use.servers_on, use.cpu, cpu, 100 * load) if count else (None,) * 5
        others = (x for name in resources for x in (use.taken.get(name, 0.0), awake_has(instance, use, name)))
        sites.append((*row, *hosting, *(others if count else [None] * 2 * len(resources)), use.power_w))
    links = [
        (
            *map(names.get, use.ends),
            use.bandwidth,
            instance.links[instance.link_between[use.ends]].bandwidth,
            100 * use.use,
            use.power_w,
        )
        for use in sorted(plan.links, key=lambda use: -use.use)
    ]
    slas = [
        (f.label, names[f.start], f.workers, Percent(100 * (f.promised or 0)), Percent(100 * (f.expected or 0)))
        for f in plan.flows
    ]
    unit, width = cpu_unit(instance), bandwidth_unit(instance)
    hosts = ("Servers on", "Servers asleep", f"CPU handed out ({unit})", f"CPU on ({unit})", "Load (%)")
    of_others = (f"{resource_label(instance, name)} {what}" for name in resources for what in ("handed out", "on"))
    return [
        Table("Sites", ("Site", "State", *hosts, *of_others, "Power (W)"), sites),
        Table("Links", ("From", "To", f"Carried ({width})", f"Capacity ({width})", "Use (%)", "Power (W)"), links),
        _flows_table(instance, plan),
        *_pools_tables(instance, plan, "Pools"),
        Table("SLAs", ("Service", "Source", "Workers", "Promised in time (%)", "Expected in time (%)"), slas),
        _deployed_table(instance, plan),
    ]


def _deployed_table(instance: Instance, plan: Plan) -> Table:
    """Give the plan as the table that `import` reads."""
    rows: list[Sequence[Value]] = []
    for route in by_flow(plan.flows):
        to = instance.names[route[-1].onward[-1]] if route[-1].onward else None
        for flow in route:
            names, number = instance.node[flow.site].server_names(), flow.place.number
            server = flow.server_name if flow.server_name and names.count(flow.server_name) == 1 else number + 1
            about = flow.slice, instance.names[flow.start], server, flow.cpu, instance.names[flow.site], flow.stage
            rows.append((*about, path_label(instance, flow.path), to, path_label(instance, flow.onward or ()) or None))
    columns = [i for i, _ in enumerate(DEPLOYED) if any(row[i] is not None for row in rows)]
    return Table(
        "Deployed", [DEPLOYED[i].name for i in columns], [[row[i] for i in columns] for row in rows], "elsewhere"
    )


def audit_tables(instance: Instance, audit: Audit) -> list[Table]:
    def span(period: str | None) -> str | None:
        return period and Clock(instance.periods).span(period)

    flows = [
        (
            flow_label(instance, flow.key),
            flow.breaks_at,
            span(flow.period),
            Percent(100 * flow.promised),
            None if flow.in_time is None else Percent(100 * flow.in_time),
        )
        for flow in sorted(audit.flows, key=lambda flow: math.inf if flow.breaks_at is None else flow.breaks_at)
    ]
    head = "Flow", "Breaks at (× traffic)", "First in", "Promised in time (%)", "In time at worst (%)"
    periods = [(span(period.id), period.hours, period.power_w, period.missed) for period in audit.periods]
    return [
        Table("Margins", head, flows),
        Table("Audit", ("Period", "Length (h)", "Power (W)", "SLAs missed"), periods),
    ]


def fleet_tables(instance: Instance, fleet: Fleet) -> list[Table]:
    if not (best := fleet.recommended) or not fleet.least:
        return []
    rows = [
        (instance.names[a.site], a.kind, a.keep + a.retire, a.keep, a.buy, a.retire, b.keep + b.buy)
        for a, b in zip(best.servers, fleet.least.servers, strict=True)
    ]
    return [Table("Fleet", ("Site", "Type", "Today", "Keep", "Buy", "Retire", "In the cheapest fleet"), rows)]


def _pools_tables(instance: Instance, plan: Plan, title: str) -> list[Table]:
    rows, resources = [], instance.resource_names
    for pool in sorted(plan.pools, key=lambda pool: pool.place):
        server = (pool.server_name or pool.server) if instance.node[pool.site].servers else None
        takes = map(instance.pool_service(pool.name).takes(pool.cpu).get, resources)
        sources = ", ".join(dict.fromkeys(instance.names[plan.flows[i].start] for i in pool.members))
        rows.append((pool.label, instance.names[pool.site], server, pool.cpu, pool.workers, *takes, sources))
    size = f"CPU ({cpu_unit(instance)})", "Workers", *(resource_label(instance, name) for name in resources)
    return [Table(title, ("Service", "Site", "Server", *size, "Serves"), rows)] if rows else []


def _flows_table(instance: Instance, plan: Plan) -> Table:
    rows, names, members = [], instance.names, {i for pool in plan.pools for i in pool.members}
    for i, flow in enumerate(plan.flows):
        cpu = "in the pool" if i in members else flow.cpu
        place = names[flow.site], own_name(instance, flow.site, flow.server) or flow.server
        path = "; then ".join(path_label(instance, leg) for leg in legs_of([flow]))
        rows.append((flow.label, names[flow.start], *place, cpu, flow.delay, path))
    head = "Service", "Source", "Site", "Server", f"CPU ({cpu_unit(instance)})", "Delay (ms)", "Path"
    return Table("Flows", head, rows)


def _starting_point(instance: Instance, plan: Plan) -> Table:
    """List all that must be set for each flow before a runbook's first step."""
    flows, resources, rows = _flows_table(instance, plan), instance.resource_names, []
    for row, flow in zip(flows.rows, plan.flows, strict=True):
        service = instance.visits[flow.slice or ""][flow.position or 0].service
        rows.append((*row[:-2], *map(({} if service.shared else service.takes(flow.cpu)).get, resources), row[-1]))
    return Table(
        "Starting point",
        (*flows.head[:-2], *(resource_label(instance, resource) for resource in resources), "Path"),
        rows,
    )


def day_tables(instance: Instance, day: Day, reserve: Reserve | None) -> list[Table]:
    clock, year = Clock(instance.periods), HOURS_A_YEAR / day.hours
    totals = [
        (
            saving.measure,
            saving.used,
            saving.always_on,
            saving.saved,
            year * saving.saved,
            year * saving.never_used,
            year * saving.by_sleep,
        )
        for saving in savings(day)
    ]
    cycle = f"a {clock.cycle}" if clock.cycle else f"{day.hours:g} h"
    used = f"In {cycle}, with the schedule", f"In {cycle}, with everything on"
    saved = f"Saved in {cycle}", "Saved in a year", "Of that, never used", "Of that, asleep"
    periods = [
        (clock.span(p.id), p.hours, _PROVED[p.status], p.power_w, p.bound_w, p.always_on_w, p.servers_on, p.moves)
        for p in day.periods
    ]
    watts = "Power (W)", "Least possible (W)", "Everything on (W)"
    states = [
        (instance.names[site], own_name(instance, site, number) or number, kind, *row)
        for (site, number, kind), row in zip(servers(instance), schedule(instance, day), strict=True)
    ]
    when = (f"{clock.span(p.id)} (1 = on)" for p in day.periods)
    return [
        Table("Savings", ("Measure", *used, *saved), totals, "with the figures"),
        _unused_table(instance, day, reserve),
        _starting_point(instance, day.plans[-1]),
        *_pools_tables(instance, day.plans[-1], "Pools at the start"),
        Table("Periods", ("Period", "Length (h)", "Proved best", *watts, "Servers on", "Moves into it"), periods),
        Table("Schedule", ("Site", "Server", "Kind", *when), states, "elsewhere"),
    ]


def _unused_table(instance: Instance, day: Day, reserve: Reserve | None) -> Table:
    rows = []
    for part, watts in never_used(instance, day.plans, day.runbook).items() if day.energy_kwh is not None else ():
        needed = "not studied" if reserve is None else "yes: keep it" if part in reserve.parts else "not by those tried"
        rows.append((part_label(instance, part, with_kind=True), watts, watts * HOURS_A_YEAR / 1000, needed))
    return Table("Never used", ("Part", "Idle power (W)", "Saved in a year (kWh)", "Needed by a repair"), rows)


def failures_tables(instance: Instance, study: Failures) -> list[Table]:
    rows, unit, ranked = [], bandwidth_unit(instance), study.by_traffic
    for row, parts in zip(ranked, woken_parts(instance, ranked), strict=True):
        woken = ", ".join(part_label(instance, part) for part in parts) or None
        traffic, flows = (row.lost_traffic, row.down_traffic), (row.hit, row.down, row.lost, row.cut_off)
        rows.append(
            (
                part_label(instance, row.outage),
                *traffic,
                *flows,
                row.power_w,
                _PROVED.get(row.status, "the run failed"),
                woken,
            )
        )
    counts = "Hit (flows)", "Down at once (flows)", "Lost (flows)", "Cut off (flows)"
    head = (
        "Fails",
        f"Lost ({unit})",
        f"Down at once ({unit})",
        *counts,
        "Power after (W)",
        "Proved best",
        "The repair wakes",
    )
    return [Table("Failures", head, rows)]


def growth_tables(growth: Growth) -> list[Table]:
    rows = [
        ("none: as it is", growth.fits, growth.does_not_fit),
        *((u.upgrade, u.fits, u.does_not_fit) for u in growth.upgrades),
    ]
    return [Table("Growth", ("Upgrade", "Fits (× traffic)", "Proved not to fit (× traffic)"), rows)]
