"""`edgerun verify`."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli import options as shared
from edgerun.cli.console import FAILED, table, warn

if TYPE_CHECKING:
    from edgerun.checker.claims import ProofCheck
    from edgerun.model.instance import Instance
    from edgerun.model.judges.simulation import FlowReport
    from edgerun.model.records.plan import Plan


@click.command()
@click.argument("given", metavar="INPUT|DIR")
@click.argument("plan_file", metavar="[PLAN.json|DIR]", type=shared.PATH, required=False)
@shared.instance_options
@shared.period
@click.option(
    "--proof", type=shared.PATH, metavar="PROOF.json", help="Also check the bound and status by this certificate."
)
@click.option(
    "--gap",
    "allowed_gap",
    type=shared.Number(0, 1, max_open=True),
    metavar="G",
    help="With --proof: the relative gap that is optimal. [default: the solve's]",
)
@click.option("--simulate", is_flag=True, help="Also send requests through every queue, pool and chain.")
@click.option(
    "--requests",
    type=click.IntRange(1000, 10**8),
    default=10**6,
    metavar="N",
    help="Requests to simulate for each flow. [default: 1000000]",
)
@click.option("--out", type=shared.PATH, metavar="REPORT.json", help="Write the findings here.")
@shared.force
@click.pass_context
def verify(
    ctx: click.Context,
    /,
    given: str,
    plan_file: Path | None,
    proof: Path | None,
    allowed_gap: float | None,
    simulate: bool,
    requests: int,
    out: Path | None,
    **options: Any,
) -> None:
    """Check a plan, a day or an online run against its instance, or every plan and row of a results folder.

    Exits with 1 when the plan breaks a constraint or claims more than is certified, or a simulated flow clearly
    misses its SLA.
    """
    from edgerun.checker.claims import check_proof
    from edgerun.cli.summary import describe_proof, figure, power
    from edgerun.inputs.files import write_atomically
    from edgerun.inputs.outputs import VERDICT
    from edgerun.inputs.stored import read_plan, to_json
    from edgerun.model.judges.evaluator import Evaluation
    from edgerun.model.judges.flow_rules import Violation
    from edgerun.model.judges.plan_simulation import simulate as simulate_plan
    from edgerun.model.records.online import ONLINE_FILE
    from edgerun.model.transforms.asking import as_planned
    from edgerun.runs.validation import check_plan, outgrown

    if allowed_gap is not None and not proof:
        raise click.UsageError("--gap needs --proof FILE.")
    if plan_file is None:
        if not Path(given).is_dir():
            raise click.UsageError("Give INPUT and PLAN.json, or a results folder.")
        if (
            simulate
            or out
            or proof
            or any(value is not None for key, value in options.items() if key not in ("topology_dir", "force"))
        ):
            raise click.UsageError("A results folder is checked as it stands, with no options.")
        if Path(given, "day.json").exists() or Path(given, ONLINE_FILE).exists():
            raise click.UsageError("This folder is checked against its instance: edgerun verify INPUT DIR.")
        ctx.exit(_verify_folder(Path(given)))
    if plan_file.is_dir():
        if simulate or out or proof or options["period"]:
            raise click.UsageError("A folder is checked as it stands. For those options, give a plan.")
        instance = shared.open_input(given, options).instance(options["slices"])
        ctx.exit((_verify_online if (plan_file / ONLINE_FILE).exists() else _verify_day)(instance, plan_file))
    source, plan = shared.open_input(given, options), read_plan(plan_file)
    if out:
        shared.check_json_name(out)
        shared.outputs(source, options, plan_file, proof).check(out, VERDICT)
    instance = source.instance(options["slices"])
    if plan.instance_hash not in (None, instance.digest()):
        warn(f"The plan was made for another instance: {plan.instance} with --slices {plan.slices} --seed {plan.seed}.")
    if plan.question and source.config.period not in (None, plan.asked.period):
        warn(f"The plan was made for {f'the period {plan.asked.period!r}' if plan.asked.period else 'the full load'}.")
    plan = plan.in_period(source.config.period)
    checked = check_proof(instance, plan, proof, allowed_gap) if proof else None
    empty = not plan.found and not plan.flows
    # With a certificate, having no plan is an answer that can be checked.
    result = Evaluation(()) if checked and empty else check_plan(instance, plan)
    if empty:
        click.echo(f"The plan has no flows: its status is {plan.status}.")
    if result.power_w is not None:
        rows = [("Power", power(instance, plan.asked.period, result.power_w, result.idle_w or 0.0))]
        rows.append(("Resources", figure(result.resources)))
        if result.moves is not None:
            rows.append(("Moves", str(result.moves)))
        click.echo(table(rows))
    if plan.rejected:
        click.echo(f"Rejected, and not checked: {', '.join(plan.rejected)}")
    if headroom := plan.asked.headroom:
        click.echo(f"Checked with the {100 * headroom:g}% more traffic that the plan is sized for.")
    if plan.asked.growth != 1:
        click.echo(f"Checked with the {plan.asked.growth:g} times the traffic that the plan is for.")
    if plan.failed:
        click.echo(f"Checked without {plan.outage}, and without the {plan.left_out} that are lost.")
    for caveat in plan.asked.caveats:
        click.echo(caveat)
    for violation in result.violations:
        click.echo(f"Violation ({violation.kind}): {violation.message}")
    if result.violations or not empty:
        count = len(result.violations)
        click.echo(f"{count} violation(s)." if count else "The plan keeps every constraint.")
    if short := outgrown(instance, plan):
        warn(f"That is by the sizing that it was made with. By the present one, {short[0]}. Solve it again before use.")
    if checked:
        click.echo(f"\n{describe_proof(plan, checked)}")
        result = replace(result, violations=(*result.violations, *(Violation("proof", f) for f in checked.faults)))

    reports = list["FlowReport"]()
    if simulate and result.flows:
        reports = simulate_plan(as_planned(instance, plan), result.flows, requests, source.config.seed, plan.rejected)
        click.echo(f"\n{_describe(reports, requests)}")
        if any(pool.function for pool in result.pools):
            click.echo("Chains that meet in pools are run together, and share their requests by their rates.")
    passed = not result.violations and all(report.verdict != "miss" for report in reports)
    if out:
        figures: dict[str, object] = {
            "power_w": result.power_w,
            "resources": result.resources,
            "requests": requests if simulate else None,
        }
        figures |= {"proof": _proof_figures(checked, plan)} if checked else {}
        lists = {"violations": [asdict(v) for v in result.violations], "flows": [asdict(r) for r in reports]}
        write_atomically(out, to_json({"format": 1, "instance": instance.name, "ok": passed} | figures | lists))
    ctx.exit(0 if passed else FAILED)


def _proof_figures(checked: "ProofCheck", plan: "Plan") -> dict[str, object]:
    none = checked.bound == math.inf
    figures = {key: value for key, value in asdict(checked).items() if key != "faults"}
    question = checked.question and checked.question.model_dump(mode="json")
    about = {"question": question, "failed": plan.failed, "lost": plan.lost}
    return figures | {"bound": None if none else checked.bound, "infeasible": none} | about


def _verify_online(instance: "Instance", folder: Path) -> int:
    from edgerun.inputs.stored import read_online
    from edgerun.model.judges.timeline import run_faults
    from edgerun.model.records.online import ONLINE_FILE

    run = read_online(folder / ONLINE_FILE)
    if run.instance_hash != instance.digest():
        warn(f"The run was made for another instance: {run.instance} with --slices {run.arrived} --seed {run.seed}.")
    faults = list(run_faults(instance, run))
    click.echo(
        "\n".join(f"Violation: {fault}" for fault in faults) or f"All {run.arrived} decisions keep every constraint."
    )
    return FAILED if faults else 0


def _verify_day(instance: "Instance", folder: Path) -> int:
    from edgerun.runs.validation import outgrown
    from edgerun.studies.days.folder import day_faults

    day, faults = day_faults(instance, folder)
    if day.energy_kwh is None:
        faults += day.notes or ["the day is not finished"]
    for number, fault in enumerate(faults, 1):
        click.echo(f"Fault {number}: {fault}")
    if short := next((message for plan in day.plans for message in outgrown(instance, plan)), None):
        warn(f"Its plans are checked by the sizing that they were made with. By the present one, {short}.")
    if day.instant is not False:
        click.echo("Its plans follow each other in no time, so it is a yardstick, and has no runbook to follow.")
    click.echo(f"Plans checked: {len(day.plans)}. Rows checked: {len(day.runbook)}. Faults: {len(faults) or 'none'}.")
    return FAILED if faults else 0


def _verify_folder(folder: Path) -> int:
    from edgerun.sweeps.audit import Audit

    audit, faults = Audit(folder), 0
    for faults, fault in enumerate(audit.faults(), 1):
        click.echo(f"Fault {faults}: {fault}")
    proofs = f" Certificates checked: {audit.proofs}." if audit.proofs else ""
    click.echo(f"Rows checked: {len(audit.rows)}.{proofs} Faults: {faults or 'none'}.")
    return FAILED if faults else 0


def _describe(reports: "list[FlowReport]", requests: int) -> str:
    rows = [
        (
            f"{report.slice} (replica {report.replica})" if report.replica else report.slice,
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
