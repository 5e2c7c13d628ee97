"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgerun.cli.console import warn
from edgerun.errors import InputError

if TYPE_CHECKING:
    from edgerun.experiments.whatif import WhatIf
    from edgerun.inputs.source import Source

Command = Callable[..., Any]
PATH = click.Path(path_type=Path)
_CONFIG_KEYS = {key: key for key in ("seed", "time_limit", "gap", "backend", "formulation", "tie_break")}
_CONFIG_KEYS |= {"particles": "uepso.particles", "iterations": "uepso.iterations"}


class Number(click.FloatRange):
    """Unlike click's own range, it refuses NaN and infinity."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number) or number > 1e15:
            self.fail(f"{value} is not a finite number of at most 1e15.", param, ctx)
        return number


POSITIVE = Number(0, min_open=True)


def _headroom(ctx: click.Context, param: click.Parameter, value: str | None) -> float:
    text = (value or "0").strip()
    share: float = Number(0).convert(text.removesuffix("%"), param, ctx) / (100 if text.endswith("%") else 1)
    if share >= 1 and not text.endswith("%"):
        raise click.BadParameter(f"{text} could be a percentage or a factor; write it as 20% or as 0.2.")
    return share


def _together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _choice(*names: str) -> "click.Choice[str]":
    return click.Choice(names, case_sensitive=False)


topology_dir = click.option(
    "--topology-dir",
    type=PATH,
    metavar="DIR",
    help="Look for topologies here first (also EDGERUN_TOPOLOGY_DIR).",
)
instance_options = _together(
    click.option(
        "--slices",
        type=click.IntRange(1),
        metavar="N",
        help="How many slices to draw, or to keep of an instance.",
    ),
    click.option("--seed", type=click.IntRange(0, 10**15), metavar="S", help="The seed of all draws. [default: 0]"),
    topology_dir,
)
solver_options = _together(
    click.option("--time-limit", type=POSITIVE, metavar="S", help="Seconds for each solve. [default: 3600]"),
    click.option(
        "--gap",
        type=Number(0, 1, max_open=True),
        metavar="G",
        help="The relative gap that is optimal. [default: 1e-4]",
    ),
    click.option("--backend", type=_choice("cbc", "highs"), help="The LP solver; highs is faster. [default: cbc]"),
    click.option(
        "--formulation",
        type=_choice("tight", "paper"),
        help="paper runs the algorithm as printed. [default: tight]",
    ),
)
tie_break = click.option(
    "--tie-break",
    type=_choice("none", "power"),
    help="power picks RMO's optimum of least power. [default: none]",
)
what_if_options = _together(
    click.option("--start", type=PATH, metavar="PLAN", help="Begin the search from this plan."),
    click.option("--keep", type=PATH, metavar="PLAN", help="Hold this plan's flows in place, and fit only the others."),
    click.option(
        "--headroom",
        metavar="20%",
        callback=_headroom,
        help="Size CPU and bandwidth for this much more traffic.",
    ),
)


def open_input(given: str, options: dict[str, Any]) -> "Source":
    """INPUT, with the options that were given in place of the config's values."""
    from edgerun.inputs.source import open_source

    source = open_source(given, options.get("topology_dir"), warn)
    return source.with_changes(
        {key: options[name] for name, key in _CONFIG_KEYS.items() if options.get(name) is not None}
    )


def what_if(options: dict[str, Any]) -> "WhatIf":
    from edgerun.experiments.whatif import WhatIf
    from edgerun.inputs.stored import read_plan

    plans = {name: read_plan(options[name]) for name in ("start", "keep") if options[name]}
    for name, plan in plans.items():
        if not plan.flows:
            raise InputError(f"{options[name]}: flows: there are none to {name} with; its status is {plan.status}")
    return WhatIf(plans.get("start"), plans.get("keep"), options["headroom"])


def check_output(out: Path, given: str) -> None:
    from edgerun.inputs.files import check_writable

    check_writable(out)
    if out.is_file() and Path(given).is_file() and out.samefile(given):
        raise InputError(f"{out}: is also the input, which would be lost; give --out another name")
