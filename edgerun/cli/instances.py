"""`edgerun generate` and `edgerun import`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli import options as shared
from edgerun.cli.console import warn

if TYPE_CHECKING:
    from edgerun.model.instance import Instance


@click.command()
@click.argument("given", metavar="INPUT")
@shared.instance_options
@click.option("--out", type=shared.PATH, required=True, metavar="INSTANCE.json", help="Write the instance here.")
@shared.force
def generate(given: str, out: Path, **options: Any) -> None:
    """Write the instance that INPUT gives."""
    from edgerun.inputs.outputs import INSTANCE

    shared.check_json_name(out)
    source = shared.open_input(given, options)
    shared.outputs(source, options).check(out, INSTANCE)
    _write(shared.described_instance(source, options), out)


@click.command("import")
@click.argument("given", metavar="FOLDER_OR_WORKBOOK", type=shared.PATH, required=False)
@click.option("--out", type=shared.PATH, metavar="INSTANCE.json", help="Write the instance here.")
@click.option(
    "--cpu-step", type=shared.Number(0), metavar="N", help="Hand out CPU in multiples of this. [default: any]"
)
@click.option(
    "--cores-per-request",
    metavar="N|all",
    help="The cores that one request can use, for services that do not say. all is the paper's one processor.",
)
@click.option("--template", type=shared.PATH, metavar="FILE.xlsx", help="Only write a small example to fill in.")
@shared.force
def import_(
    given: Path | None, out: Path | None, cpu_step: float | None, template: Path | None, **options: Any
) -> None:
    """Read your network's tables, or a folder of the paper's authors' instances.

    The tables are sites, servers, links, services and traffic, and if you like tariff, stages, functions and deployed:
    as CSV files in a folder, or as the sheets of an .xlsx workbook. What is deployed goes to INSTANCE-deployed.json.
    """
    from edgerun.inputs.authors import has_instances, import_instance
    from edgerun.inputs.files import fitted
    from edgerun.inputs.outputs import INSTANCE, PLAN
    from edgerun.inputs.stored import write_plan
    from edgerun.inputs.workbooks.importer import import_tables
    from edgerun.inputs.workbooks.template import write_template

    if template and not (given or out):
        write_template(template, shared.outputs(None, options))
        click.echo(
            f"Wrote {template}. Fill it in, and run: edgerun import {shlex.quote(str(template))} --out network.json"
        )
        return
    if template or not (given and out):
        raise click.UsageError("Give FOLDER_OR_WORKBOOK and --out INSTANCE.json, or else only --template FILE.xlsx.")
    shared.check_json_name(out)
    (outputs := shared.outputs(None, options, given)).check(out, INSTANCE)
    cores = options["cores_per_request"]
    if has_instances(given):
        instance = import_instance(given)
        _write(instance if cpu_step is None else instance.replace(cpu_step=cpu_step), out)
        return
    instance, deployed = import_tables(given, cpu_step or 0.0, cores, warn)
    plan_file = out.with_name(fitted(f"{out.stem}-deployed") + ".json")
    if deployed:
        outputs.check(plan_file, PLAN)
    _write(instance, out)
    if deployed:
        write_plan(deployed, plan_file)
        files = shlex.join(map(str, (out, plan_file)))
        click.echo(f"Wrote {plan_file}, which is what runs today. To check it: edgerun audit {files} --out audit")


def _write(instance: "Instance", out: Path) -> None:
    from edgerun.cli.summary import describe_instance
    from edgerun.inputs.stored import write_instance

    write_instance(instance, out)
    click.echo(f"{describe_instance(instance)}\nWrote {out} (hash {instance.digest()})")
