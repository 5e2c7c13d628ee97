"""`edgerun diff`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgerun.cli import options as shared
from edgerun.cli.console import table

if TYPE_CHECKING:
    from edgerun.model.changeover.moves import Difference, Parts
    from edgerun.model.records.plan import Placement, Plan


@click.command()
@click.argument("before", metavar="PLAN", type=shared.PATH)
@click.argument("after", metavar="PLAN", type=shared.PATH)
def diff(before: Path, after: Path) -> None:
    """List what moves, is re-routed, is resized, wakes and sleeps from one plan to the next."""
    from edgerun.inputs.stored import read_flows
    from edgerun.model.changeover.moves import difference

    a, b = read_flows(before, "compare"), read_flows(after, "compare")
    change = difference(a, b)
    rows = [("Moves", str(len(change.moved))), ("Re-routed", str(len(change.rerouted)))]
    rows += [("Resized", str(len(change.resized))), ("New", str(len(change.new))), ("Ended", str(len(change.ended)))]
    rows += [("Pools changed", str(len(change.pools)))] if a.pools or b.pools else []
    rows += [
        ("Wakes", _parts(change.wake, b)),
        ("Sleeps", _parts(change.sleep, a)),
    ]
    if a.power_w is not None and b.power_w is not None:
        rows.insert(0, ("Power", f"{a.power_w:.2f} W to {b.power_w:.2f} W ({b.power_w - a.power_w:+.2f} W)"))
    click.echo("\n\n".join(filter(None, (table(rows), _flows(change), _pools(change)))))


def _parts(parts: "Parts", plan: "Plan") -> str:
    """Name parts as the plan that has them on does."""
    changes = {
        f"{use.id} #{i}": f"{use.id} {server.name}"
        for use in plan.nodes
        for i, server in enumerate(use.servers)
        if server.name
    }
    return ", ".join(changes.get(name, name) for name in parts.names) or "nothing"


def _flows(change: "Difference") -> str:
    from edgerun.cli.summary import figure, route

    def row(what: str, flow: "Placement", before: str, after: str) -> tuple[str, ...]:
        return what, flow.label, flow.start, before, after

    rows = [row("moves", b, route(a), route(b)) for a, b in change.moved]
    rows += [row("re-routed", b, route(a), route(b)) for a, b in change.rerouted]
    rows += [row("resized", b, f"{figure(a.cpu)} CPU", f"{figure(b.cpu)} CPU") for a, b in change.resized]
    rows += [row("new", flow, "-", route(flow)) for flow in change.new]
    rows += [row("ended", flow, route(flow), "-") for flow in change.ended]
    return table([("Change", "Slice", "Source", "Before", "After"), *rows]) if rows else ""


def _pools(change: "Difference") -> str:
    from edgerun.cli.summary import figure, pool_place

    rows = [
        (
            pool.label,
            pool_place(pool),
            *(f"{figure(own.cpu)} CPU, {len(own.members)} flow(s)" if own else "-" for own in pair),
        )
        for pair in change.pools
        if (pool := pair[0] or pair[1])
    ]
    return table([("Pool", "Server", "Before", "After"), *rows]) if rows else ""
