"""Options that several commands share."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli.console import elapsed, note, warn
from edgerun.errors import InputError, OutOfTime

if TYPE_CHECKING:
    from edgerun.inputs.outputs import Outputs
    from edgerun.inputs.source import Source
    from edgerun.model.instance import Instance
    from edgerun.runs.workers import Workers
    from edgerun.solvers.interface import Settings

Command = Callable[..., Any]
PATH = click.Path(path_type=Path)
_ENDINGS = {
    **dict.fromkeys((".html", ".htm", ".xlsx"), "; `edgerun report` writes pages and workbooks"),
    **dict.fromkeys((".csv", ".tsv", ".xls", ".ods"), "; `edgerun report` writes tables as .xlsx"),
    **dict.fromkeys(
        (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"), "; `edgerun plot` draws a plan as .png, .pdf or .svg"
    ),
    **dict.fromkeys(
        (".json", ".yaml", ".yml", ".xml", ".graphml", ".gml", ".toml", ".tex", ".md", ".docx", ".zip", ".gz"), ""
    ),
}
_LEAST_PREPARATION_S = 1.0
_JSON = (".json", ".yaml", ".yml")
"""JSON is YAML too."""
_CONFIG_KEYS = {key: key for key in ("seed", "time_limit", "gap", "backend", "formulation", "tie_break")}
_CONFIG_KEYS |= {key: key for key in ("admit", "max_resources", "headroom", "keep", "period", "file_values")}
_CONFIG_KEYS |= {"particles": "uepso.particles", "iterations": "uepso.iterations"}


class Number(click.FloatRange):
    """Unlike click's own range, it refuses NaN and infinity."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number) or number > 1e15:
            self.fail(f"{value} is not a finite number of at most 1e15.", param, ctx)
        return number


POSITIVE = Number(0, min_open=True)


def _headroom(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    from edgerun.model.records.question import typed_headroom
    from edgerun.model.records.schema import Fault

    try:
        typed_headroom("0" if value is None else value)
    except Fault as fault:
        raise click.BadParameter(f"{fault}.") from fault
    return value


def _own_options(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, object]:
    from edgerun.inputs.parsing import typed_value

    options: dict[str, object] = {}
    for key, mark, value in (pair.partition("=") for pair in given):
        if not (key and mark) or key in options:
            raise click.BadParameter(f"must be KEY=VALUE with each key once, such as particles=3; got '{key}{mark}'.")
        options[key] = typed_value(value)
    return options


def not_blank(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    from edgerun.model.records.schema import Fault, text

    try:
        return None if value is None else text(value.strip())
    except Fault as fault:
        raise click.BadParameter(f"{fault}.") from fault


def _together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _choice(*names: str) -> "click.Choice[str]":
    return click.Choice(names, case_sensitive=False)


def time_limit(what: str, default: str = "3600") -> Callable[[Command], Command]:
    return click.option("--time-limit", type=POSITIVE, metavar="S", help=f"Seconds for {what}. [default: {default}]")


topology_dir = click.option(
    "--topology-dir", type=PATH, metavar="DIR", help="Look for topologies here first (also EDGERUN_TOPOLOGY_DIR)."
)
file_values = click.option(
    "--file-values/--no-file-values",
    default=None,
    help="Use the topology file's own delays, bandwidths and roles. [default: if it has any]",
)
instance_options = _together(
    click.option(
        "--slices", type=click.IntRange(1), metavar="N", help="How many slices to draw, or to keep of an instance."
    ),
    click.option("--seed", type=click.IntRange(0, 10**15), metavar="S", help="The seed of all draws. [default: 0]"),
    topology_dir,
    file_values,
)
force = click.option("--force", is_flag=True, help="Replace files that are no earlier output of this kind.")
period = click.option("--period", metavar="ID", help="With the traffic of this period. [default: every load is 1]")
backend = click.option("--backend", type=_choice("cbc", "highs"), help="The LP solver; highs is faster. [default: cbc]")
exact_options = _together(
    click.option(
        "--gap", type=Number(0, 1, max_open=True), metavar="G", help="The relative gap that is optimal. [default: 1e-4]"
    ),
    backend,
)
solver_options = _together(
    time_limit("each solve"),
    exact_options,
    click.option(
        "--formulation", type=_choice("tight", "paper"), help="paper runs the algorithm as printed. [default: tight]"
    ),
)
worker_options = _together(
    click.option(
        "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Runs at a time. [default: the cores available]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler, not on this machine."),
)
tie_break = click.option(
    "--tie-break", type=_choice("none", "power"), help="power picks RMO's optimum of least power. [default: none]"
)
own_options = click.option(
    "--option", "own", multiple=True, metavar="KEY=VALUE", callback=_own_options, help="An option of the solver."
)
repeat = click.option(
    "--repeat",
    type=click.IntRange(0, 10**15),
    default=0,
    metavar="N",
    help="Give the solver other draws on the same instance, as that repeat of a sweep does. [default: 0]",
)
headroom = click.option(
    "--headroom", metavar="20%", callback=_headroom, help="Size CPU and bandwidth for this much more traffic."
)
margin_options = _together(
    click.option("--growth", type=POSITIVE, metavar="F", help="With F times the traffic, such as 1.05."), headroom
)
what_if_options = _together(
    period,
    margin_options,
    click.option("--start", type=PATH, metavar="PLAN", help="Begin the search from this plan."),
    click.option(
        "--keep",
        type=PATH,
        metavar="PLAN",
        # A config's files are relative to the config.
        callback=lambda ctx, param, path: path and str(path.absolute()),
        help="Hold this plan's flows in place, and fit only the others.",
    ),
)
move_options = _together(
    click.option("--from", "earlier", type=PATH, metavar="PLAN", help="Re-plan from this plan, with the fewest moves."),
    click.option("--max-moves", type=click.IntRange(0, 10**15), metavar="N", help="With --from: move at most N flows."),
    click.option("--move-cost", type=Number(0), metavar="W", help="With --from: what each move adds to the objective."),
)


def open_input(given: str, options: dict[str, Any]) -> "Source":
    from edgerun.inputs.source import open_source

    source = open_source(given, options.get("topology_dir"), warn)
    return source.with_changes(
        {key: options[name] for name, key in _CONFIG_KEYS.items() if options.get(name) is not None}
    )


@contextmanager
def within_time_limit(source: "Source") -> Iterator[None]:
    """Give up on making the instance if that alone passes the time limit, as sizing long replays can."""
    from edgerun.interruption import interrupted_by

    seconds = source.config.time_limit
    end = max(seconds, elapsed() + _LEAST_PREPARATION_S)

    def check() -> None:
        if elapsed() > end:
            raise OutOfTime(f"the time limit of {seconds:g} s passed while the slices were drawn and sized.")

    with interrupted_by(check):
        yield


def described_instance(source: "Source", options: dict[str, Any]) -> "Instance":
    instance = source.instance(options["slices"])
    if drawn := source.drawn():
        note(f"Note: {drawn}")
    return instance


def what_to_solve(source: "Source", options: dict[str, Any]) -> "tuple[Instance, Settings]":
    from edgerun.inputs.stored import read_flows
    from edgerun.model.transforms.asking import kept_flows, named_placements

    with within_time_limit(source):
        instance, settings = described_instance(source, options), source.settings(options["slices"])
    start = named_placements(instance, read_flows(options["start"], "start with")) if options["start"] else ()
    moves = {key: options[key] for key in ("max_moves", "move_cost") if options.get(key) is not None}
    if options.get("earlier"):
        moves["earlier"] = kept_flows(instance, read_flows(options["earlier"], "re-plan from"))
    elif moves:
        raise click.UsageError("--max-moves and --move-cost need --from PLAN, from which the moves are counted.")
    return instance, settings.model_copy(update={"start": start, "growth": options["growth"] or 1.0} | moves)


def workers(jobs: int | None, scheduler: str | None, stop: threading.Event | None = None) -> "Workers":
    """With `stop`, one job at a time runs in this process."""
    from edgerun.runs.cluster import DaskWorkers
    from edgerun.runs.workers import InlineWorker, LocalWorkers

    if scheduler:
        if jobs:
            warn("--jobs has no effect with --scheduler: the cluster's workers set how many run at a time.")
        return DaskWorkers(scheduler, warn)
    jobs = jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    return InlineWorker(stop) if stop and jobs == 1 else LocalWorkers(jobs)


def outputs(source: "Source | None", options: dict[str, Any], *reads: Path | None) -> "Outputs":
    """Return the rule for the outputs of a command that has this INPUT, and that also `reads` these files."""
    from edgerun.inputs.outputs import Outputs

    plans = (options.get("start"), options.get("earlier"), source.kept_file if source else None)
    files = (*(source.files if source else ()), *filter(None, reads))
    return Outputs(options["force"], files, tuple(filter(None, plans)))


def check_json_name(out: Path) -> None:
    if (ending := out.suffix.lower()) in _ENDINGS and ending not in _JSON:
        raise InputError(f"{out}: this command writes JSON, so give a name that ends in .json{_ENDINGS[ending]}")


def check_folder_name(out: Path) -> None:
    if (ending := out.suffix.lower()) in _ENDINGS and not out.is_dir():
        raise InputError(f"{out}: this command writes a folder, so give a name without {ending}{_ENDINGS[ending]}")
