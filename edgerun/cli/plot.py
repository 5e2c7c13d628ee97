"""`edgerun plot`."""

from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli import options as shared
from edgerun.cli.console import warn
from edgerun.errors import InputError

if TYPE_CHECKING:
    from edgerun.figures.sheet import Sheet

_KINDS = ("png", "pdf", "svg")


@click.command()
@click.argument("paths", metavar="DIR_OR_CSV... | PLAN.json [PLAN.json]", nargs=-1, required=True, type=shared.PATH)
@click.option(
    "--out",
    type=shared.PATH,
    metavar="DIR",
    help="Where to write; for plans it may be a .png, .pdf or .svg file. [default: beside the first input]",
)
@click.option(
    "--x",
    metavar="KEY",
    help="Results: the column or the solver's option to draw against. [default: slices, or the offered load]",
)
@click.option("--where", multiple=True, metavar="KEY=A,B", help="Results: only the runs with one of these values.")
@click.option("--baseline", metavar="LABEL", help="Results: also compare each solver with this one.")
@click.option(
    "--width",
    type=shared.Number(2, 40),
    metavar="INCHES",
    help="Make each figure this wide, with type for print; 3.5 fits a column. [default: as suits a screen]",
)
@click.option("--style", metavar="FILE", help="A matplotlib style file, or the name of one of matplotlib's styles.")
@click.option("--strip/--no-strip", default=True, help="Results: draw the strip under each panel. [default: draw it]")
@click.option("--instance", metavar="INPUT", help="Plans: the instance that they are for.")
@shared.instance_options
@click.option("--period", "periods", multiple=True, metavar="ID", help="Plans: one for all, or one for each.")
@shared.force
def plot(
    paths: tuple[Path, ...],
    out: Path | None,
    x: str | None,
    where: tuple[str, ...],
    baseline: str | None,
    width: float | None,
    style: str | None,
    strip: bool,
    instance: str | None,
    **options: Any,
) -> None:
    """Draw a sweep's figures, or plans on their network."""
    from edgerun.figures.sheet import Sheet
    from edgerun.figures.style_file import read_style

    sheet = Sheet(width, strip, read_style(style, warn) if style else {})
    beside = paths[0] if paths[0].is_dir() else paths[0].parent
    if out and not (instance and out.suffix.lower().lstrip(".") in _KINDS):
        shared.check_folder_name(out)
    if instance and baseline:
        raise click.UsageError("--baseline is for results, not for plans.")
    if instance:
        written = _plot_plans(paths, instance, out or beside, sheet, options)
    elif any(path.suffix.lower() == ".json" for path in paths):
        raise click.UsageError("To draw a plan, give its instance with --instance INPUT.")
    else:
        written = _plot_results(paths, out or beside, x, where, baseline, sheet, options)
    click.echo("\n".join(map(str, written)))


def _plot_results(
    paths: tuple[Path, ...],
    out: Path,
    x: str | None,
    where: tuple[str, ...],
    baseline: str | None,
    sheet: "Sheet",
    options: dict[str, Any],
) -> list[Path]:
    from edgerun.figures.online import FILES, draw_online
    from edgerun.figures.profiles import draw_anytime, draw_profiles
    from edgerun.figures.sweeps import draw_gaps, draw_sweep, files_of
    from edgerun.figures.tables import write_comparison, write_summary
    from edgerun.sweeps.comparison import Comparison, read_results
    from edgerun.sweeps.design import LOAD
    from edgerun.sweeps.online import is_online
    from edgerun.sweeps.pairing import Pairing

    if any("=" not in condition for condition in where):
        raise click.BadParameter("must be KEY=VALUE, such as solver=emo,rmo.", param_hint="--where")
    wanted = {key: values.split(",") for key, _, values in (condition.partition("=") for condition in where)}
    online = is_online(runs := read_results(paths, warn))
    comparison = Comparison.of(runs, x or (LOAD if online else "slices"), wanted)
    curves, pairing = comparison.curves(), Pairing.of(comparison, baseline)
    if online:
        shared.outputs(None, options, *paths).check_folder(out, FILES)
        with sheet.styled(warn):
            return draw_online(curves, pairing.baseline, out, sheet)
    shared.outputs(None, options, *paths).check_folder(out, files_of(pairing))
    with sheet.styled(warn):
        written = draw_sweep(curves, out, sheet, warn) + write_summary(curves, out, sheet.width)
        if pairing.baseline:
            written += write_comparison(pairing, out, sheet.width) + draw_profiles(pairing, out, sheet)
        return written + draw_gaps(pairing, out, sheet, warn) + draw_anytime(pairing, out, sheet, warn)


def _plot_plans(paths: tuple[Path, ...], given: str, out: Path, sheet: "Sheet", options: dict[str, Any]) -> list[Path]:
    from edgerun.figures.network import plans_figure
    from edgerun.figures.style import save
    from edgerun.inputs.outputs import FIGURE
    from edgerun.inputs.stored import read_plan
    from edgerun.model.naming.clock import Clock
    from edgerun.runs.validation import check_plan

    if len(paths) > 4:
        raise click.UsageError("At most four plans fit side by side.")
    source, plans, drawn = shared.open_input(given, options), [read_plan(path) for path in paths], []
    if len(options["periods"]) not in (0, 1, len(plans)):
        raise click.UsageError("Give --period once for all plans, or once for each.")
    periods = cycle(options["periods"] or [plan.asked.period or source.config.period for plan in plans])
    plans = [plan.in_period(period) for plan, period in zip(plans, periods, strict=False)]
    for path, plan in zip(paths, plans, strict=True):
        # A plan knows the slices and the seed that it was made with.
        instance = source.instance(options["slices"] or plan.slices, plan.seed if options["seed"] is None else None)
        result = check_plan(instance, plan)
        if not plan.found:
            raise InputError(f"{path}: has no flows to draw; its status is {plan.status}")
        if result.power_w is None:
            raise InputError(f"{path}: is not a plan for {given}: {result.violations[0].message}")
        if result.violations:
            warn(f"{path}: {len(result.violations)} violation(s); `edgerun verify` lists them.")
        alone = plan.solver and [other.solver for other in plans].count(plan.solver) == 1
        title = (plan.solver or "").upper() if alone else path.stem
        if period := plan.asked.period:
            clock = Clock(instance.periods)
            when = clock.span(period) if clock.tells_time else f"Period {period}"
            title = when if title == period else f"{title}, {when if clock.tells_time else f'period {period}'}"
        drawn.append((title, instance, result))
    kind = out.suffix.lower().lstrip(".")
    stem, kinds = (out.with_suffix(""), (kind,)) if kind in _KINDS else (out / "network", _KINDS[:2])
    outputs = shared.outputs(source, options, *paths)
    outputs.check_folder(stem.parent, {f"{stem.name}.{ending}": FIGURE for ending in kinds})
    with sheet.styled(warn):
        return save(plans_figure(drawn, sheet.width), stem, kinds)
