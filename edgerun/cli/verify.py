"""`edgerun verify`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli import options as shared
from edgerun.cli.console import FAILED, table, warn

if TYPE_CHECKING:
    from edgerun.model.simulation import FlowReport


@click.command()
@click.argument("given", metavar="INPUT|DIR")
@click.argument("plan_file", metavar="[PLAN.json]", type=shared.PATH, required=False)
@shared.instance_options
@shared.period
@click.option("--simulate", is_flag=True, help="Also simulate each flow's queue.")
@click.option(
    "--requests",
    type=click.IntRange(1000, 10**8),
    default=10**6,
    metavar="N",
    help="Requests to simulate for each flow. [default: 1000000]",
)
@click.option("--out", type=shared.PATH, metavar="REPORT.json", help="Write the findings here.")
@click.pass_context
def verify(
    ctx: click.Context,
    /,
    given: str,
    plan_file: Path | None,
    simulate: bool,
    requests: int,
    out: Path | None,
    **options: Any,
) -> None:
    """Check a plan against its instance, or every plan and row of a results folder.

    Exits with 1 when the plan breaks a constraint, or a simulated flow clearly misses its SLA.
    """
    from edgerun.cli.summary import figure, power
    from edgerun.experiments.run import check_plan
    from edgerun.inputs.files import write_atomically
    from edgerun.inputs.stored import read_plan, to_json
    from edgerun.model import simulation
    from edgerun.model.whatif import as_planned

    if plan_file is None:
        if not Path(given).is_dir():
            raise click.UsageError("Give INPUT and PLAN.json, or a results folder.")
        if simulate or out or any(value is not None for key, value in options.items() if key != "topology_dir"):
            raise click.UsageError("A results folder is checked as it stands, with no options.")
        ctx.exit(_verify_folder(Path(given)))
    if out:
        shared.check_output(out, given)
        shared.check_output(out, str(plan_file))
    source, plan = shared.open_input(given, options), read_plan(plan_file)
    instance = source.instance(options["slices"])
    if plan.instance_hash not in (None, instance.digest()):
        warn(f"The plan was made for another instance: {plan.instance} with --slices {plan.slices} --seed {plan.seed}.")
    if plan.question and source.config.period not in (None, plan.asked.period):
        warn(f"The plan was made for {f'the period {plan.asked.period!r}' if plan.asked.period else 'the full load'}.")
    plan = plan.in_period(source.config.period)
    result = check_plan(instance, plan)
    if not plan.found and not plan.flows:
        click.echo(f"The plan has no flows: its status is {plan.status}.")
    if result.power_w is not None:
        click.echo(
            table(
                [
                    ("Power", power(instance, plan.asked.period, result.power_w, result.idle_w or 0.0)),
                    ("Resources", figure(result.resources)),
                    *[("Moves", str(result.moves))] * (result.moves is not None),
                ]
            )
        )
    if plan.rejected:
        click.echo(f"Rejected, and not checked: {', '.join(plan.rejected)}")
    if headroom := plan.asked.headroom:
        click.echo(f"Checked with the {100 * headroom:g}% more traffic that the plan is sized for.")
    if plan.asked.growth != 1:
        click.echo(f"Checked with the {plan.asked.growth:g} times the traffic that the plan is for.")
    if plan.failed:
        click.echo(
            f"Checked without {' - '.join(plan.failed)}, and without the {len(plan.lost)} flow(s) that are lost."
        )
    for caveat in plan.asked.caveats:
        click.echo(caveat)
    for violation in result.violations:
        click.echo(f"Violation ({violation.kind}): {violation.message}")
    click.echo(f"{len(result.violations)} violation(s)." if result.violations else "The plan keeps every constraint.")

    reports = []
    if simulate and result.flows:
        reports = simulation.simulate(as_planned(instance, plan), result, plan.rejected, requests, source.config.seed)
        click.echo(f"\n{_describe(reports, requests)}")
    passed = not result.violations and all(report.verdict != "miss" for report in reports)
    if out:
        figures = {
            "power_w": result.power_w,
            "resources": result.resources,
            "requests": requests if simulate else None,
        }
        lists = {"violations": [asdict(v) for v in result.violations], "flows": [asdict(r) for r in reports]}
        write_atomically(out, to_json({"format": 1, "instance": instance.name, "ok": passed} | figures | lists))
    ctx.exit(0 if passed else FAILED)


def _verify_folder(folder: Path) -> int:
    from edgerun.experiments.audit import Audit

    audit, faults = Audit(folder), 0
    for faults, fault in enumerate(audit.faults(), 1):
        click.echo(f"Fault {faults}: {fault}")
    click.echo(f"Rows checked: {len(audit.rows)}. Faults: {faults or 'none'}.")
    return FAILED if faults else 0


def _describe(reports: "list[FlowReport]", requests: int) -> str:
    rows = [
        (
            report.slice,
            report.source,
            f"{report.promised:.6g}",
            "-" if report.measured is None else f"{report.measured:.5f}",
            "-" if report.interval is None else "{:.5f} to {:.5f}".format(*report.interval),
            report.verdict + (f": {report.reason}" if report.reason else ""),
        )
        for report in reports
    ]
    verdicts = [report.verdict for report in reports]
    counts = ", ".join(
        f"{verdicts.count(verdict)} {verdict}" for verdict in ("pass", "miss", "inconclusive") if verdict in verdicts
    )
    head = ("Slice", "Source", "Promised", "Measured", "Interval", "Verdict")
    return f"{table([head, *rows], right=(2, 3))}\nSimulated {requests:,} requests a flow: {counts}."
