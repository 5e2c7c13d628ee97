"""`edgerun frontier`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli import options as shared
from edgerun.cli.console import EXIT_CODES, INTERRUPTED, note, table, warn
from edgerun.cli.signals import interruptible

if TYPE_CHECKING:
    from edgerun.studies.frontier import Point


def _points(ctx: click.Context, param: click.Parameter, value: str) -> int | None:
    if value.lower() == "all":
        return None
    if not value.isdecimal() or int(value) < 2:
        raise click.BadParameter(f"must be 'all' or a whole number of 2 or more, for the two ends; got {value}.")
    return int(value)


@click.command()
@click.argument("given", metavar="INPUT")
@click.option(
    "--points", default="10", metavar="N|all", callback=_points, help="At most this many points. [default: 10]"
)
@click.option(
    "--resolution", type=shared.POSITIVE, default=1.0, metavar="R", help="The least step in resources. [default: 1]"
)
@click.option("--out", type=shared.PATH, required=True, metavar="DIR", help="Write the table, plans and figure here.")
@shared.instance_options
@shared.solver_options
@click.option("--admit", is_flag=True, default=None, help="Among the plans that serve as many slices as possible.")
@shared.what_if_options
@shared.force
@click.pass_context
def frontier(
    ctx: click.Context, /, given: str, points: int | None, resolution: float, out: Path, **options: Any
) -> None:
    """Compute the trade-off between power and resources."""
    from edgerun.cli.summary import describe_plan, figure
    from edgerun.inputs.outputs import FRONTIER, PLAN, figures
    from edgerun.studies.frontier import Frontier

    shared.check_folder_name(out)
    source = shared.open_input(given, options)
    earlier = {file.name: PLAN for file in out.glob("point-[0-9][0-9][0-9]*.json")}
    shared.outputs(source, options).check_folder(out, {"frontier.csv": FRONTIER, **figures("frontier"), **earlier})
    instance, settings = shared.what_to_solve(source, options)
    with interruptible() as stop:
        search = Frontier(
            instance, settings, resolution, stop,
            lambda point: note(f"Found {point.power_w:.2f} W with {figure(point.resources)} resources"),
        )  # fmt: skip
        leanest = search.leanest()
        if not leanest.found:
            click.echo(describe_plan(instance, leanest))
            ctx.exit(INTERRUPTED if stop.is_set() else EXIT_CODES[leanest.status])
        found = search.points(leanest, points)
        _write(found, instance.name, out)
    rows = [(str(i), f"{point.power_w:.2f}", figure(point.resources), point.status) for i, point in enumerate(found, 1)]
    click.echo(table([("Point", "Power (W)", "Resources", "Status"), *rows], right=(0, 1, 2)))
    click.echo(f"Wrote {out / 'frontier.csv'}, with the plans and the figure")
    if stop.is_set() or not search.complete:
        warn("Not every solve ran to its proof, so points may be missing.")
    ctx.exit(INTERRUPTED if stop.is_set() else 0)


def _write(points: "list[Point]", name: str, out: Path) -> None:
    from edgerun.figures.frontier import draw_frontier
    from edgerun.inputs.files import write_atomically
    from edgerun.inputs.stored import write_plan
    from edgerun.inputs.tables import csv_lines

    files = [f"point-{number:03}.json" for number in range(1, len(points) + 1)]
    for point, file in zip(points, files, strict=True):
        write_plan(point.plan, out / file)
    rows = [(point.power_w, point.resources, point.status, file) for point, file in zip(points, files, strict=True)]
    write_atomically(out / "frontier.csv", csv_lines([("power_w", "resources", "status", "plan"), *rows]))
    draw_frontier(points, name, out / "frontier", warn)
