"""`edgerun sweep`."""

import sys
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli import options as shared
from edgerun.cli.console import FAILED, INTERRUPTED, note
from edgerun.cli.signals import interruptible
from edgerun.errors import InputError, dotted

if TYPE_CHECKING:
    import threading

    from edgerun.runs.workers import Workers
    from edgerun.sweeps.sweep import Sweep


@click.command()
@click.argument("given", metavar="CONFIG")
@click.option("--out", type=shared.PATH, metavar="DIR", help="The results folder. [default: out/NAME]")
@shared.worker_options
@click.option("--slices", metavar="1-30|A,B", help="Slice counts, in place of sweep.slices.")
@click.option("--seeds", metavar="0-9|A,B", help="Seeds, in place of sweep.seeds.")
@click.option(
    "--solvers", "--solver", metavar="A,B", help="Names, labels or FILE.py:FUNCTION, in place of sweep.solvers."
)
@click.option(
    "--repeats",
    type=click.IntRange(1, 10**15),
    metavar="N",
    help="Runs on each instance, for solvers that draw at random, in place of sweep.repeats.",
)
@click.option("--proof", is_flag=True, default=None, help="Keep a certificate for each run of emo and rmo.")
@click.option("--bounds", is_flag=True, default=None, help="Work out the bounds of each online run.")
@shared.solver_options
@shared.tie_break
@shared.period
@shared.topology_dir
@shared.file_values
@shared.force
@click.pass_context
def sweep(
    ctx: click.Context, /, given: str, out: Path | None, jobs: int | None, scheduler: str | None, **options: Any
) -> None:
    """Run every slice count, seed and solver into DIR/results.csv.

    The same command resumes where it stopped. Exits with 1 if any run crashed.
    """
    from edgerun.inputs.configs.solver_entries import picked
    from edgerun.inputs.files import file_name
    from edgerun.sweeps.design import Design
    from edgerun.sweeps.folder import RESULTS, Folder
    from edgerun.sweeps.sweep import Sweep

    chosen = {
        f"sweep.{key}": options[key]
        for key in ("slices", "seeds", "repeats", "proof", "bounds")
        if options[key] is not None
    }
    source = shared.open_input(given, options)
    if named := [] if options["solvers"] is None else options["solvers"].split(","):
        chosen["sweep.solvers"] = picked(source.config.sweep.solvers, named)
    try:
        source = source.with_changes(chosen)
    except InputError as error:
        raise click.UsageError(f"Invalid value for --{dotted(error.keys[1:])}: {error.reason}") from error
    if out:
        shared.check_folder_name(out)
    design = Design(source, named)
    out = out or Path("out") / file_name(Path(given).stem)
    if not (out / RESULTS).exists():
        design.check()
    outputs = shared.outputs(None, options)
    with closing(shared.workers(jobs, scheduler)) as workers, Folder.open(out, design, outputs) as folder:
        job = Sweep(design, folder)
        job.prepare()
        try:
            with interruptible() as stop:
                _execute(job, workers, stop)
        except InputError as error:
            raise InputError(f"{error}. The rows so far are kept, and the same command resumes from here") from error
    statuses = Counter(folder.rows[run.key]["status"] for run in job.runs if run.key in folder.rows)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    click.echo(f"{statuses.total()} of {len(job.runs)} runs in {out / RESULTS}: {counts or 'none yet'}")
    if stop.is_set() or statuses["error"]:
        note(
            "Interrupted. The same command resumes from here."
            if stop.is_set()
            else "The same command tries the errors again."
        )
        ctx.exit(INTERRUPTED if stop.is_set() else FAILED)


def _execute(job: "Sweep", workers: "Workers", stop: "threading.Event") -> None:
    from tqdm import tqdm

    from edgerun.sweeps.results import run_name

    with tqdm(total=len(job.runs), initial=len(job.runs) - len(job.waiting), unit="run", mininterval=0.5) as bar:

        def on_row(row: dict[str, str]) -> None:
            name = run_name(row)
            if row["status"] == "error":
                bar.write(f"Error in {name}: {row['message']}", file=sys.stderr)
            bar.set_postfix_str(name, refresh=False)
            bar.update()

        job.execute(workers, stop, on_row)
