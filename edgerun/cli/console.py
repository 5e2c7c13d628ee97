"""Exit codes, warnings and tables on the terminal."""

import time
from collections.abc import Sequence

import click

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
EXIT_CODES = {"optimal": 0, "feasible": 0, "sla_missed": 0, "infeasible": 3, "no_plan": 4}


def start_clock() -> None:
    click.get_current_context().meta["began"] = time.monotonic()


def elapsed() -> float:
    return time.monotonic() - float(click.get_current_context().meta["began"])


def note(message: str) -> None:
    click.echo(message, err=True)


def warn(message: str) -> None:
    note(f"Warning: {message}")


def table(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (
        [cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(row)] for row in rows
    )
    return "\n".join("  ".join(row).rstrip() for row in padded)
