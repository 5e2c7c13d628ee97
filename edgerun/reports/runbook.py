"""The runbook in words, for a page and for a workbook."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, Context
from itertools import groupby
from typing import NamedTuple

from edgerun.errors import counted, listed
from edgerun.model.changeover.steps import Phase
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import DAYS, Clock
from edgerun.model.naming.labels import cpu_unit, flow_label, part_label, path_label, resource_label, server_label
from edgerun.reports.tables import Table
from edgerun.reports.words import counted_parts
from edgerun.studies.days.runbook import Row, takes

_VERBS = {"start": "start", "resize": "resize", "reroute": "re-route", "move": "move", "stop": "stop"}


class Routine(NamedTuple):
    """The steps of a changeover, which stand once for all the periods that are entered by the same ones."""

    when: str
    rows: Sequence[Row]
    is_done_once: bool = False

    def phases(self) -> Iterator[tuple[str, list[Row]]]:
        """Yield the rows of each phase, with a sentence on when they are done."""
        moment = self.when if not self.rows[0].time or "," in self.when else self.rows[0].time[-5:]
        words: dict[Phase, str] = {
            "before": f"Finish these before {moment}, while the old traffic still runs.",
            "after": f"Begin these after {moment}, once the new traffic has settled.",
        }
        if self.is_done_once:
            words["before"] = "Do these while each flow's requests are shared among its replicas as they are today."
            words["after"] = "Do these once they are shared among the replicas of the schedule, where those differ."
        for phase, rows in groupby(self.rows, lambda row: row.phase):
            yield words[phase], list(rows)


def routines(instance: Instance, rows: Sequence[Row], is_done_once: bool) -> list[Routine]:
    clock, periods = Clock(instance.periods), dict[tuple[Row, ...], list[str]]()
    if is_done_once:
        return [Routine(f"Once, {clock.during(rows[0].period)}", rows, is_done_once)]
    first: dict[tuple[Row, ...], list[Row]] = {}
    for period, group in groupby(rows, lambda row: row.period):
        period_rows = list(group)
        steps = tuple(row._replace(period="", time=row.time[-5:]) for row in period_rows)
        periods.setdefault(steps, []).append(period)
        first.setdefault(steps, period_rows)
    found = [Routine(_when(clock, ids), first[steps]) for steps, ids in periods.items()]
    # A weekday's routine from morning to night, and then the weekend's.
    is_week = clock.tells_time and clock.cycle == "week"
    return (
        sorted(found, key=lambda routine: (routine.when.startswith(DAYS[5:]), routine.when[-5:])) if is_week else found
    )


def _when(clock: Clock, periods: Sequence[str]) -> str:
    starts = [clock.start(period) for period in periods]
    if not (clock.tells_time and clock.cycle == "week"):
        return ", ".join(starts)
    days = sorted(DAYS.index(start[:3]) for start in starts)
    runs = ([day for _, day in run] for _, run in groupby(enumerate(days), lambda pair: pair[1] - pair[0]))
    names = [DAYS[run[0]] + (f"–{DAYS[run[-1]]}" if run[1:] else "") for run in runs]
    return f"{listed(names)} {starts[0][-5:]}"


def summary(instance: Instance, rows: Sequence[Row]) -> str:
    waking, sleeping = ([row.part(instance) for row in rows if row.action == action] for action in ("wake", "sleep"))
    actions = Counter[tuple[str, str]](
        (row.action, "stage" if row.stage else "flow" if row.source else "pool") for row in rows
    )
    deeds = [f"wake {counted_parts(waking)}"] if waking else []
    deeds += [
        f"{word} {counted(actions[action, what], what)}"
        for action, word in _VERBS.items()
        for what in ("flow", "stage", "pool")
        if actions[action, what]
    ]
    deeds += [f"put {counted_parts(sleeping)} to sleep"] if sleeping else []
    return listed(deeds)


def instruction(instance: Instance, row: Row) -> str:
    if row.action in ("wake", "sleep"):
        part = part_label(instance, row.part(instance), with_kind=True)
        return f"Wake {part}." if row.action == "wake" else f"Put {part} to sleep."
    flow = f"the stage {row.stage} of " * bool(row.stage) + flow_label(instance, row.key)
    if not row.source:
        return {
            "start": f"Start {flow}, with {_size(instance, row)}.",
            "resize": f"Resize {flow} from {_cpu(row.from_cpu)} to {_size(instance, row)}.",
        }.get(row.action, f"Stop {flow}.")
    was = row.from_site and server_label(instance, row.from_site, row.from_server)
    now = row.site and server_label(instance, row.site, row.server)
    size, path = _size(instance, row), path_label(instance, row.path)
    onward = f" and on by {path_label(instance, row.onward)}" if row.onward[1:] else ""
    path += onward
    routed = f", by the path {path}" if row.path[1:] or onward else ""
    given = f"with {size}" if row.cpu else "in the pool there"
    resized = f", {given}" if row.cpu != row.from_cpu else ""
    return {
        "start": f"Start {flow} on {now}, {given}{routed}.",
        "resize": f"Resize {flow} on {now} from {_cpu(row.from_cpu)} to {size}.",
        "reroute": f"Re-route {flow} on {now} to the path {path}{resized}.",
        "move": f"Move {flow} from {was} to {now}, {given}{routed}.",
        "stop": f"Stop {flow} on {was}.",
    }[row.action]


def _size(instance: Instance, row: Row) -> str:
    """Say all that must be set: the CPU, the workers if they are not one for each core, and the other resources."""
    unit = "core" if row.cpu == 1 and cpu_unit(instance) == "cores" else cpu_unit(instance)
    more = [counted(row.workers, "worker")] if row.workers and row.workers != row.cpu else []
    for name, amount in zip(instance.resource_names, takes(instance, row), strict=True):
        label = resource_label(instance, name).replace("RAM GB", "GB of RAM")
        more += (
            [f"{_cpu(amount)} {label.removesuffix('s') if (name, amount) == ('gpu', 1) else label}"] if amount else []
        )
    return f"{_cpu(row.cpu)} {unit}" + (f" ({', '.join(more)})" if more else "")


def _cpu(amount: float | None) -> str:
    """Round it up, since less would miss the SLA."""
    return format(Context(6, ROUND_CEILING).create_decimal(f"{amount or 0:.12g}").normalize(), "f")


def runbook_table(instance: Instance, rows: Sequence[Row], is_done_once: bool) -> Table:
    names, lines = instance.names, []
    for when, row in (
        (routine.when, row) for routine in routines(instance, rows, is_done_once) for row in routine.rows
    ):
        site, source = (names[node] if node else None for node in (row.site, row.source))
        about = when, row.phase, row.step, row.action, instruction(instance, row), row.note or None
        place = site, row.server_name or row.server, names[row.to] if row.to else None
        flow = row.slice, source, row.replica, row.cpu, row.workers, *takes(instance, row)
        lines.append((*about, *place, *flow, path_label(instance, row.path) or None))
    head = "When", "Phase", "Step", "Action", "Instruction", "Note", "Site", "Server", "Link to", "Service", "Source"
    size = (
        f"CPU ({cpu_unit(instance)})",
        "Workers",
        *(resource_label(instance, resource) for resource in instance.resource_names),
    )
    return Table(
        "From today" if is_done_once else "Runbook", (*head, "Replica", *size, "Path"), lines, on_page="elsewhere"
    )
