"""The `edgerun` command, and the exit code of each kind of failure."""

import io
import os
import sys
import threading
from typing import Any

import click

from edgerun.cli.console import BAD_INPUT, EXIT_CODES, FAILED, INTERRUPTED, start_clock
from edgerun.cli.diff import diff
from edgerun.cli.frontier import frontier
from edgerun.cli.instances import generate, import_
from edgerun.cli.online import online
from edgerun.cli.plot import plot
from edgerun.cli.solve import solve
from edgerun.cli.studies import audit, day, failures, fleet, growth, report
from edgerun.cli.sweep import sweep
from edgerun.cli.topologies import topologies
from edgerun.cli.verify import verify
from edgerun.errors import InputError, OutOfTime, SolverError
from edgerun.version import __version__


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        start_clock()
        try:
            return super().invoke(ctx)
        except (InputError, SolverError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
        except OutOfTime as error:
            click.echo(f"No plan: {error}", err=True)
            ctx.exit(EXIT_CODES["no_plan"])
        except BrokenPipeError:
            raise
        except OSError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="edgerun")
def cli() -> None:
    """Place, route and dimension 5G slices at the least power, with proof.

    INPUT is a config, an instance, a topology file, or the name of a topology or a bundled config.
    Try `edgerun solve Abilene --slices 10`.
    """


for command in (
    solve,
    generate,
    verify,
    diff,
    audit,
    fleet,
    day,
    failures,
    growth,
    report,
    online,
    sweep,
    plot,
    frontier,
    topologies,
    import_,
):
    cli.add_command(command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="edgerun")
    except SystemExit as exit_:
        # HiGHS may still be running past its limit, and would crash an orderly shutdown.
        if any(thread.name == "edgerun-highs" for thread in threading.enumerate()):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(exit_.code if isinstance(exit_.code, int) else FAILED)
        raise
