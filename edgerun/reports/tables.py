"""The tables of a report. Numbers stay numbers, and what is not known stays empty."""

from collections.abc import Sequence
from typing import NamedTuple

from edgerun.inputs.workbooks.writer import Value
from edgerun.model.asking import as_planned
from edgerun.model.evaluator import awake_has, awake_load, with_sla_shares
from edgerun.model.instance import FROM_TABLES, Instance
from edgerun.model.plan import HOURS_A_YEAR, Plan
from edgerun.reports.findings import savings
from edgerun.studies.day import Day, schedule, servers
from edgerun.studies.failures import Failures
from edgerun.studies.growth import Growth


class Table(NamedTuple):
    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[Value]]
    is_drawn: bool = False
    """Whether a figure shows all of it, so that a page can do without it."""
    digits: int | None = None
    """The decimals of its fractions on a page, where the usual four figures would hide what matters."""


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
    shown = with_sla_shares(as_planned(instance, plan), plan.flows, plan.rejected)
    flows = [
        (f.label, names[f.path[0]], names[f.path[-1]], f.server, f.cpu, f.delay, " > ".join(names[v] for v in f.path))
        for f in shown
    ]
    slas = [(f.label, names[f.path[0]], f.workers, 100 * (f.promised or 0), 100 * (f.expected or 0)) for f in shown]
    unit, width = ("cores", "Mbit/s") if instance.origin == FROM_TABLES else ("ops/ms", "bandwidth units")
    hosts = ("Servers on", "Servers asleep", f"CPU handed out ({unit})", f"CPU on ({unit})", "Load (%)")
    of_others = (f"{name} {what}" for name in resources for what in ("handed out", "on"))
    return [
        Table("Sites", ("Site", "State", *hosts, *of_others, "Power (W)"), sites),
        Table("Links", ("From", "To", f"Carried ({width})", f"Capacity ({width})", "Use (%)", "Power (W)"), links),
        Table("Flows", ("Slice", "Source", "Site", "Server", f"CPU ({unit})", "Delay (ms)", "Path"), flows),
        Table("SLAs", ("Slice", "Source", "Workers", "Promised in time (%)", "Expected in time (%)"), slas, digits=3),
    ]


def day_tables(instance: Instance, day: Day) -> list[Table]:
    totals = []
    for measure, used, on in savings(day):
        saved = None if used is None or on is None else on - used
        totals.append((measure, used, on, saved, None if saved is None else saved * HOURS_A_YEAR / day.hours))
    periods = [
        (p.id, p.hours, p.status, p.power_w, p.bound_w, p.always_on_w, p.servers_on, p.moves) for p in day.periods
    ]
    head = (
        "Period",
        "Length (h)",
        "Status",
        "Power (W)",
        "Bound (W)",
        "Everything on (W)",
        "Servers on",
        "Moves into it",
    )
    states = [(*server, *own) for server, own in zip(servers(instance), schedule(instance, day), strict=True)]
    return [
        Table("Savings", (f"In {day.hours:g} h", "With sleep", "Everything on", "Saved", "Saved in a year"), totals),
        Table("Periods", head, periods),
        Table(
            "Schedule", ("Site", "Server", "Kind", *(f"{p.id} (1 = on)" for p in day.periods)), states, is_drawn=True
        ),
    ]


def failures_tables(study: Failures) -> list[Table]:
    rows = [
        (f.part, f.name, f.hit, f.lost, f.cut_off, f.power_w, f.status, f.down, ", ".join(f.woken) or None)
        for f in study.failures
    ]
    head = (
        "Part",
        "Fails",
        "Hit (flows)",
        "Lost (flows)",
        "Cut off (flows)",
        "Power (W)",
        "Status",
        "Down at once (flows)",
        "Wakes",
    )
    return [Table("Failures", head, rows)]


def growth_tables(growth: Growth) -> list[Table]:
    rows = [("none", growth.fits, growth.does_not_fit), *((u.upgrade, u.fits, u.does_not_fit) for u in growth.upgrades)]
    return [Table("Growth", ("Upgrade", "Fits (× traffic)", "Proved not to fit (× traffic)"), rows)]
