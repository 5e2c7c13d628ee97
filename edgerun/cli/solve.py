"""`edgerun solve`."""

from pathlib import Path
from typing import Any

import click

from edgerun.cli import options as shared
from edgerun.cli.console import EXIT_CODES, INTERRUPTED, elapsed, note
from edgerun.cli.signals import interruptible
from edgerun.errors import OutOfTime

_LARGE = 1200
"""Flows × nodes, from which on the faster back end is worth a mention."""


@click.command()
@click.argument("given", metavar="INPUT")
@click.option(
    "--solver",
    default="emo",
    metavar="NAME",
    help="emo, rmo, heuristic, greedy, uepso, milp, first-fit, best-fit, random, a plug-in, or FILE.py:FUNCTION. "
    "[default: emo]",
)
@shared.own_options
@shared.instance_options
@shared.repeat
@shared.solver_options
@shared.tie_break
@click.option(
    "--admit", is_flag=True, default=None, help="Serve as many whole slices as possible, in place of all or none."
)
@click.option("--max-resources", type=shared.POSITIVE, metavar="R", help="Only among plans of at most R resources.")
@shared.what_if_options
@shared.move_options
@click.option(
    "--threads",
    type=click.IntRange(1, 256),
    default=1,
    show_default=True,
    metavar="N",
    help="Cores for the regions of a large network. Results can then differ from run to run.",
)
@click.option("--particles", type=click.IntRange(1, 10**6), metavar="N", help="UEPSO's swarm size. [default: 20]")
@click.option("--iterations", type=click.IntRange(1, 10**9), metavar="N", help="UEPSO's iterations. [default: 50]")
@click.option("--out", type=shared.PATH, metavar="PLAN.json", help="Write the plan here, whatever its status.")
@click.option(
    "--proof",
    type=shared.PATH,
    metavar="PROOF.json",
    help="Write a certificate of the bound, or that there is no plan, for `verify --proof`. The solve takes longer.",
)
@shared.force
@click.pass_context
def solve(ctx: click.Context, /, given: str, solver: str, out: Path | None, proof: Path | None, **options: Any) -> None:
    """Solve one instance and print the plan.

    Exits with 0 when there is a plan, 3 when it is proved that there is none, and 4 when none was found.
    """
    from edgerun.cli.progress import progress_lines
    from edgerun.cli.summary import describe_plan
    from edgerun.inputs.outputs import CERTIFICATE, PLAN
    from edgerun.inputs.stored import write_plan
    from edgerun.model.records.plan import Plan
    from edgerun.runs.run import check_provable, run, write_proof
    from edgerun.solvers.registry import is_built_in, named_by_user, solver_name, with_options

    chosen = named_by_user(solver)
    solver = solver_name(chosen)
    if out and proof and out.resolve() == proof.resolve():
        raise click.UsageError(f"{proof} is also the plan's file; give --proof another name.")
    source = shared.open_input(given, options)
    outputs = shared.outputs(source, options)
    for path, kind in ((out, PLAN), (proof, CERTIFICATE)):
        if path:
            shared.check_json_name(path)
            outputs.check(path, kind)

    def save(plan: Plan) -> None:
        if out and outputs.may_write(plan, out):
            write_plan(plan, out)
        elif out:
            note(f"{out} stays as it was, since there is no new plan with flows to follow it.")

    try:
        instance, settings = shared.what_to_solve(source, options)
    except OutOfTime as error:
        save(Plan(solver=solver, status="no_plan", notes=(str(error).capitalize(),), flows=()))
        raise
    settings = with_options(solver, settings.model_copy(update={"options": options["own"], "proof": bool(proof)}))
    if proof:
        check_provable(solver, settings)
    if settings.backend == "cbc" and solver in ("emo", "rmo") and len(instance.flows) * len(instance.nodes) >= _LARGE:
        note("This is a large instance: --backend highs is faster.")
    # A slow start comes out of the time limit, so that the command as a whole keeps to it.
    slow_start = max(0.0, elapsed() - 1 - 0.04 * settings.time_limit)
    limit = max(min(1.0, settings.time_limit / 2), settings.time_limit - slow_start)
    settings = settings.model_copy(
        update={"time_limit": limit, "threads": options["threads"], "repeat": options["repeat"]}
    )
    with interruptible() as stop:
        with progress_lines() as report:
            if is_built_in(solver):
                plan = run(instance, solver, settings, stop, on_progress=report)
            else:
                from edgerun.runs.workers import Task, run_apart

                plan = run_apart(Task(0, instance, chosen, settings), stop, report)
        try:
            save(plan)
            if proof:
                write_proof(plan, proof)
                note(f"The certificate is in {proof}. `edgerun verify INPUT PLAN --proof FILE` checks it.")
        finally:
            # Even if the file cannot be written, the answer is not lost.
            click.echo(describe_plan(instance, plan))
    ctx.exit(INTERRUPTED if stop.is_set() else EXIT_CODES[plan.status])
