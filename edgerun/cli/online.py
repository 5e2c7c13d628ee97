"""`edgerun online`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli import options as shared
from edgerun.cli.console import INTERRUPTED, note, table
from edgerun.cli.signals import interruptible
from edgerun.errors import SolverError

if TYPE_CHECKING:
    from edgerun.model.records.online import OnlineRun


@click.command()
@click.argument("given", metavar="INPUT")
@click.option(
    "--policy",
    default="emo",
    metavar="NAME",
    help="emo, first-fit, best-fit, random, a plug-in, or FILE.py:FUNCTION. [default: emo]",
)
@click.option("--out", type=shared.PATH, required=True, metavar="DIR", help="Write online.json here.")
@click.option("--bounds", is_flag=True, help="Also bound the slices that any policy admits, and the energy for these.")
@click.option(
    "--max-moves",
    type=click.IntRange(0, 10**15),
    metavar="N",
    help="Let each arrival move N running flows. [default: 0]",
)
@click.option(
    "--warm-up",
    type=shared.Number(0),
    metavar="S",
    help="Seconds that the steady figures leave out. [default: three lifetimes, or half of the run]",
)
@shared.own_options
@shared.headroom
@shared.instance_options
@shared.repeat
@shared.time_limit("the whole run")
@shared.exact_options
@shared.force
@click.pass_context
def online(ctx: click.Context, /, given: str, policy: str, out: Path, **options: Any) -> None:
    """Let slices arrive and leave, and have a policy place or reject each.

    Exits with 1 if the policy fails, places badly or runs out of time.
    """
    from edgerun.inputs.outputs import ONLINE
    from edgerun.inputs.stored import write_record
    from edgerun.model.records.online import ONLINE_FILE, OnlineAnswer, OnlineTerms
    from edgerun.runs.online import run_online
    from edgerun.runs.workers import Task, run_apart
    from edgerun.solvers.registry import is_built_in, named_by_user

    shared.check_folder_name(out)
    chosen, source = named_by_user(policy), shared.open_input(given, options)
    shared.outputs(source, options).check(out / ONLINE_FILE, ONLINE)
    instance = shared.described_instance(source, options)
    asked = {"options": options["own"], "repeat": options["repeat"], "max_moves": options["max_moves"]}
    settings = source.settings(options["slices"]).model_copy(update=asked)
    terms = OnlineTerms(bounds=options["bounds"], warm_up=options["warm_up"])
    with interruptible() as stop:
        try:
            if is_built_in(chosen):
                run = run_online(instance, chosen, settings, terms, stop, on_progress=_progress())
            else:
                answer = run_apart(Task(0, instance, chosen, settings, terms), stop, None)
                assert isinstance(answer, OnlineAnswer)
                run = answer.run
        except SolverError:
            if stop.is_set():
                raise KeyboardInterrupt from None
            raise
        click.echo(_describe(run))
        write_record(run, out / ONLINE_FILE)
    click.echo(f"Wrote {out / ONLINE_FILE}")
    ctx.exit(INTERRUPTED if stop.is_set() else 0)


def _progress() -> Any:
    from edgerun.cli.console import elapsed

    shown = elapsed()

    def tell(text: str) -> None:
        nonlocal shown
        if elapsed() > shown + 2:
            note(f"{(shown := elapsed()):8.1f} s  {text}")

    return tell


def _describe(run: "OnlineRun") -> str:
    steady, moves = run.steady, " without moves" * bool(run.max_moves)
    admitted = f"{run.admitted} of {run.arrived} slices, {run.acceptance:.1%}"
    admitted += "" if run.admitted_bound is None else f"; no policy{moves} admits more than {run.admitted_bound}"
    energy = f"{run.energy_kwh:.6g} kWh"
    energy += "" if run.energy_bound_kwh is None else f"; these slices need at least {run.energy_bound_kwh:.6g}"
    each = f", {1000 * steady.energy_kwh / steady.slice_hours:.4g} Wh a slice-hour" if steady.slice_hours else ""
    rows = [
        ("Policy", f"{run.policy}, {run.decision_ms:.2g} ms a decision"),
        ("Admitted", admitted),
        ("Energy", energy),
        ("Steady", f"{steady.acceptance:.1%} admitted{each}, after a warm-up of {run.warm_up_s:.0f} s"),
        *([("Revenue / cost", f"{run.revenue_over_cost:.3f}")] if run.revenue_over_cost else []),
        *([("Moves", str(run.moves))] if run.max_moves else []),
    ]
    return "\n\n".join([table(rows), *run.notes])
