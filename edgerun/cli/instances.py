"""`edgerun generate` and `edgerun import`."""

from pathlib import Path
from typing import Any

import click

from edgerun.cli import options as shared

_out = click.option("--out", type=shared.PATH, required=True, metavar="INSTANCE.json", help="Write the instance here.")


@click.command()
@click.argument("given", metavar="INPUT")
@shared.instance_options
@_out
def generate(given: str, out: Path, **options: Any) -> None:
    """Write the instance that INPUT gives."""
    from edgerun.cli.summary import describe_instance
    from edgerun.inputs.stored import write_instance

    shared.check_output(out, given)
    instance = shared.open_input(given, options).instance(options["slices"])
    write_instance(instance, out)
    click.echo(f"{describe_instance(instance)}\nWrote {out} (hash {instance.digest()})")


@click.command("import")
@click.argument("folder", metavar="DIR", type=shared.PATH)
@_out
def import_(folder: Path, out: Path) -> None:
    """Read a folder of the paper's authors' instances."""
    from edgerun.cli.summary import describe_instance
    from edgerun.inputs.authors import import_instance
    from edgerun.inputs.stored import write_instance

    instance = import_instance(folder)
    write_instance(instance, out)
    click.echo(f"{describe_instance(instance)}\nWrote {out} (hash {instance.digest()})")
