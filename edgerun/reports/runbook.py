"""The runbook in words, for a page and for a workbook."""

from collections import Counter
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from itertools import groupby
from typing import NamedTuple

from edgerun.errors import counted, listed
from edgerun.model.clock import Clock
from edgerun.model.instance import Instance
from edgerun.model.labels import cpu_unit, node_part, part_label, path_label, server_label
from edgerun.model.plan import Outage
from edgerun.reports.tables import Table
from edgerun.reports.words import counted_parts
from edgerun.studies.runbook import Step

_VERBS = {"start": "start", "resize": "resize", "reroute": "re-route", "move": "move", "stop": "stop"}


class Changeover(NamedTuple):
    """What is to be done as one period begins."""

    when: str
    summary: str
    steps: Sequence[tuple[str, str]]
    """Each instruction, with its note."""


def changeovers(instance: Instance, steps: Sequence[Step]) -> list[Changeover]:
    clock, found = Clock(instance.periods), []
    for period, group in groupby(steps, lambda step: step.period):
        own = list(group)
        lines = [(instruction(instance, step), step.note) for step in own]
        found.append(Changeover(clock.start(period), _summary(instance, own), lines))
    return found


def _part(instance: Instance, step: Step) -> Outage:
    site = step.site or ""
    return Outage((site, step.to)) if step.to else node_part(instance, site, step.server)


def _summary(instance: Instance, steps: Sequence[Step]) -> str:
    waking, sleeping = ([_part(instance, step) for step in steps if step.action == own] for own in ("wake", "sleep"))
    actions = Counter[str](step.action for step in steps)
    deeds = [f"wake {counted_parts(waking)}"] if waking else []
    deeds += [f"{word} {counted(actions[action], 'flow')}" for action, word in _VERBS.items() if actions[action]]
    deeds += [f"put {counted_parts(sleeping)} to sleep"] if sleeping else []
    return listed(deeds)


def instruction(instance: Instance, step: Step) -> str:
    if step.action in ("wake", "sleep"):
        part = part_label(instance, _part(instance, step), with_kind=True)
        return f"Wake {part}." if step.action == "wake" else f"Put {part} to sleep."
    splits = any(slice_.id == step.slice and slice_.may_split for slice_ in instance.slices)
    numbers = [f"flow {step.occurrence}"] * bool(step.occurrence) + [f"replica {step.replica}"] * splits
    flow = f"{step.slice} for {instance.names[step.source or '']}" + (f" ({', '.join(numbers)})" if numbers else "")
    was = step.from_site and server_label(instance, step.from_site, step.from_server)
    now = step.site and server_label(instance, step.site, step.server)
    unit = "core" if step.cpu == 1 and cpu_unit(instance) == "cores" else cpu_unit(instance)
    cpu, path = f"{_cpu(step.cpu)} {unit}", path_label(instance, step.path)
    routed = f", by the path {path}" if step.path[1:] else ""
    return {
        "start": f"Start {flow} on {now}, with {cpu}{routed}.",
        "resize": f"Resize {flow} on {now} from {_cpu(step.from_cpu)} to {cpu}.",
        "reroute": f"Re-route {flow} on {now} to the path {path}.",
        "move": f"Move {flow} from {was} to {now}, with {cpu}{routed}.",
        "stop": f"Stop {flow} on {was}.",
    }[step.action]


def _cpu(amount: float | None) -> str:
    """Round it up, since less would miss the SLA."""
    return format(Context(6, ROUND_CEILING).create_decimal(f"{amount or 0:.12g}").normalize(), "f")


def runbook_table(instance: Instance, steps: Sequence[Step]) -> Table:
    clock, names, rows = Clock(instance.periods), instance.names, []
    for step in steps:
        site, source = (names[node] if node else None for node in (step.site, step.source))
        about = clock.start(step.period), step.step, step.action, instruction(instance, step), step.note or None
        place = site, step.server_name or step.server, names[step.to] if step.to else None
        rows.append(
            (*about, *place, step.slice, source, step.replica, step.cpu, path_label(instance, step.path) or None)
        )
    head = "When", "Step", "Action", "Instruction", "Note", "Site", "Server", "Link to", "Service", "Source", "Replica"
    return Table("Runbook", (*head, f"CPU ({cpu_unit(instance)})", "Path"), rows, on_page="elsewhere")
