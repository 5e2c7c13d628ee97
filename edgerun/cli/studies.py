"""`edgerun audit`, `fleet`, `day`, `failures`, `growth` and `report`."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli import options as shared
from edgerun.cli.console import EXIT_CODES, FAILED, INTERRUPTED, elapsed, note, warn
from edgerun.cli.signals import interruptible
from edgerun.errors import InputError

if TYPE_CHECKING:
    from edgerun.inputs.outputs import Outputs
    from edgerun.inputs.source import Source
    from edgerun.model.instance import Instance
    from edgerun.reports.given import Study
    from edgerun.solvers.interface import Settings
    from edgerun.studies.context import StudyContext

_given = click.argument("given", metavar="INPUT")
_folder = click.option("--out", type=shared.PATH, required=True, metavar="DIR", help="Write the findings here.")
_currency = click.option(
    "--currency", callback=shared.not_blank, metavar="NAME", help="The tariff's money, such as EUR."
)
_DRAWING_S, _DRAWING_SHARE = 4.0, 0.25
"""The less of these is kept back of a command's time limit, to write and draw."""


def _open(source: "Source", options: dict[str, Any], *allowed: str) -> "tuple[Instance, Settings, Outputs]":
    """A study asks its own questions, so a config may hold only those parts of one that are `allowed`."""
    for key in ("admit", "max_resources", "keep", "headroom", "period"):
        if key not in allowed and getattr(source.config, key):
            raise source.document.error((key,), "does not apply to this command; remove it")
    with shared.within_time_limit(source):
        return source.instance(options["slices"]), source.settings(options["slices"]), shared.outputs(source, options)


@contextmanager
def _context(
    settings: "Settings", outputs: "Outputs", options: dict[str, Any], *, for_all: bool = False
) -> "Iterator[StudyContext]":
    """The time limit is for each solve, or else for the whole command."""
    from edgerun.cli.progress import progress_bars
    from edgerun.studies.context import StudyContext

    if for_all:
        limit = settings.time_limit
        spent = elapsed() + min(_DRAWING_S, _DRAWING_SHARE * limit)
        settings = settings.model_copy(update={"time_limit": max(limit / 2, limit - spent)})
    with ExitStack() as stack:
        stop = stack.enter_context(interruptible())
        workers = stack.enter_context(closing(shared.workers(options["jobs"], options["scheduler"], stop)))
        yield StudyContext(workers, settings, stop, stack.enter_context(progress_bars()), outputs)


def _show(instance: "Instance", study: "Study", out: Path) -> None:
    """The answer comes first, so that Ctrl-C during the drawing does not lose it."""
    from edgerun.reports.content import study_section
    from edgerun.reports.files import draw_study

    click.echo((section := study_section(instance, study)).answer)
    draw_study(section, out, warn)


def _end(ctx: click.Context, wrote: str, interrupted: bool, code: int) -> None:
    click.echo(f"Wrote {wrote}")
    if interrupted:
        note("Interrupted. What is done is kept.")
    ctx.exit(INTERRUPTED if interrupted else code)


@click.command()
@_given
@click.argument("plan_file", metavar="PLAN", type=shared.PATH)
@_folder
@click.option("--growth", type=shared.POSITIVE, metavar="F", help="With F times the traffic, such as 1.05.")
@_currency
@click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="N", help="As for other studies; an audit needs only one."
)
@shared.instance_options
@shared.force
@click.pass_context
def audit(ctx: click.Context, /, given: str, plan_file: Path, out: Path, **options: Any) -> None:
    """Hold one plan still through all periods: its energy, the SLAs that it misses, and its margin.

    PLAN may be what runs today, as `import` writes it. Exits with 0 also where SLAs are missed.
    """
    from edgerun.inputs.stored import read_plan
    from edgerun.studies.audit import AUDIT, audit_plan

    shared.check_folder_name(out)
    instance, settings, _ = _open(source := shared.open_input(given, options), options)
    settings = settings.model_copy(update={"growth": options["growth"] or 1.0})
    with _context(settings, shared.outputs(source, options, plan_file), {"jobs": 1, "scheduler": None}) as context:
        found = audit_plan(instance, read_plan(plan_file), out, context, options["currency"])
    _show(instance, found, out)
    _end(ctx, f"{out / AUDIT}, with the plan and the figure", False, 0)


@click.command()
@_given
@_folder
@shared.margin_options
@_currency
@shared.time_limit("the whole command", "300")
@shared.exact_options
@shared.worker_options
@shared.instance_options
@shared.force
@click.pass_context
def fleet(ctx: click.Context, /, given: str, out: Path, **options: Any) -> None:
    """Find what to buy and to retire: the cheapest fleet, and a cheap one that can lose any one server.

    The same command resumes where it stopped. Exits with 3 if no fleet has plans, and with 4 if none was found.
    """
    from edgerun.studies.fleets.fleet import FLEET, TIME_LIMIT_S, choose_fleet

    shared.check_folder_name(out)
    instance, settings, outputs = _open(source := shared.open_input(given, options), options, "headroom")
    limit = settings.time_limit if "time_limit" in source.config.model_fields_set else TIME_LIMIT_S
    settings = settings.model_copy(update={"growth": options["growth"] or 1.0, "time_limit": limit})
    with _context(settings, outputs, options, for_all=True) as context:
        found = choose_fleet(instance, out, context, options["currency"])
    _show(instance, found, out)
    files = ", ".join(choice.instance for choice in found.choices.values())
    wrote = f"{out / FLEET}" + (f", with the instances {files}, their plans and the figure" if files else "")
    _end(ctx, wrote, found.interrupted, EXIT_CODES[found.status])


@click.command()
@_given
@_folder
@click.option(
    "--move-wh",
    type=shared.Number(0),
    metavar="WH",
    help="Move a flow to another server only where that saves so many watt-hours. [default: 50]",
)
@click.option(
    "--instant", is_flag=True, help="Let plans follow each other in no time, as a yardstick. It has no runbook."
)
@shared.margin_options
@_currency
@shared.time_limit("the whole command", "240 after the first plans; with --instant, 3600")
@shared.exact_options
@shared.worker_options
@shared.instance_options
@shared.force
@click.pass_context
def day(ctx: click.Context, /, given: str, out: Path, **options: Any) -> None:
    """Plan every period of a day or a week, at the least energy with few moves.

    It prints what is saved, draws the schedule and writes a runbook. The same command resumes where it stopped.
    Exits with 4, and writes no runbook, if it finds no changeover that keeps every SLA.
    """
    from edgerun.studies.days.folder import DAY
    from edgerun.studies.days.run import plan_day

    shared.check_folder_name(out)
    instance, settings, outputs = _open(source := shared.open_input(given, options), options, "headroom")
    has_time_limit = "time_limit" in source.config.model_fields_set
    settings = settings.model_copy(update={"growth": options["growth"] or 1.0})
    with _context(settings, outputs, options, for_all=True) as context:
        terms = {key: options[key] for key in ("move_wh", "instant", "currency")}
        found = plan_day(instance, out, context, has_time_limit=has_time_limit, **terms)
    _show(instance, found, out)
    wrote = f"{out / DAY}, with the plans, {'the runbook, ' * found.has_runbook}the schedule and the figures"
    _end(ctx, wrote, found.interrupted, EXIT_CODES[found.status])


@click.command()
@_given
@click.argument("plan_file", metavar="PLAN", type=shared.PATH)
@_folder
@click.option("--servers/--no-servers", default=True, help="Fail each server that is on, too. [default: fail them]")
@click.option("--no-wake", is_flag=True, help="Repair only with what the plan has on.")
@shared.time_limit("each failure")
@shared.exact_options
@shared.worker_options
@shared.instance_options
@shared.period
@shared.force
@click.pass_context
def failures(ctx: click.Context, /, given: str, plan_file: Path, out: Path, **options: Any) -> None:
    """Fail each node, each link and each server that is on in turn, and repair the plan.

    The same command resumes where it stopped. Exits with 1 if any run crashed.
    """
    from edgerun.inputs.stored import read_plan
    from edgerun.studies.failures import fail_each

    shared.check_folder_name(out)
    instance, settings, outputs = _open(
        shared.open_input(given, options), options, "admit", "max_resources", "keep", "headroom", "period"
    )
    plan = read_plan(plan_file).in_period(settings.period)
    if not plan.found:
        raise InputError(f"{plan_file}: has no flows; its status is {plan.status}")
    with _context(settings, outputs, options) as context:
        found = fail_each(instance, plan, out, context, servers=options["servers"], wake=not options["no_wake"])
    _show(instance, found, out)
    crashed = any(row.status == "error" for row in found.failures)
    wrote = f"{out / 'failures.csv'}, with the plans and the figure"
    _end(ctx, wrote, context.stop.is_set(), FAILED if crashed else 0)


@click.command()
@_given
@click.option("--out", type=shared.PATH, required=True, metavar="GROWTH.json", help="Write the findings here.")
@click.option("--upgrades", is_flag=True, help="Also rank single upgrades by the growth that they buy.")
@shared.time_limit("the whole command")
@shared.backend
@shared.worker_options
@shared.instance_options
@shared.period
@shared.force
@click.pass_context
def growth(ctx: click.Context, /, given: str, out: Path, upgrades: bool, **options: Any) -> None:
    """Find the largest factor on all traffic that still has a plan, and what runs out."""
    from edgerun.studies.growth import study_growth

    shared.check_json_name(out)
    instance, settings, outputs = _open(shared.open_input(given, options), options, "period", "headroom")
    with _context(settings, outputs, options, for_all=True) as context:
        found = study_growth(instance, out, upgrades, context)
    _show(instance, found, out)
    status = "feasible" if found.fits else "infeasible" if found.does_not_fit else "no_plan"
    wrote = f"{out}, with {'the plan and the figure' if found.plan else 'the figure'} beside it"
    _end(ctx, wrote, found.interrupted, EXIT_CODES[status])


@click.command()
@_given
@click.argument("paths", metavar="PLAN_OR_DIR...", nargs=-1, required=True, type=shared.PATH)
@click.option("--out", type=shared.PATH, required=True, metavar="FILE.html|FILE.xlsx", help="Write the report here.")
@click.option("--title", callback=shared.not_blank, metavar="TEXT", help="The report's title.")
@_currency
@shared.instance_options
@shared.period
@shared.force
def report(
    given: str, paths: tuple[Path, ...], out: Path, title: str | None, currency: str | None, **options: Any
) -> None:
    """Write a page or a workbook on plans, an audit, a fleet, a day, failures and growth."""
    from edgerun.model.records.plan import Plan
    from edgerun.reports.files import write_report
    from edgerun.reports.given import read_findings

    source = shared.open_input(given, options)
    instance = source.instance(options["slices"])
    found = [
        own._replace(finding=own.finding.in_period(options["period"])) if isinstance(own.finding, Plan) else own
        for own in read_findings(instance, paths)
    ]
    write_report(instance, found, out, title, currency, shared.outputs(source, options, *paths))
    click.echo(f"Wrote {out}")
