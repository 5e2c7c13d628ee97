"""The solvers' own options in a table of runs: as columns, and as the x axis of lines that join their variants."""

import json
from functools import cache
from typing import Any

import pandas as pd

from edgerun.inputs.configs.solver_entries import labelled, without_option

PREFIX = "options."
"""What stands before an option's name in the name of its column."""


@cache
def _parsed(cell: object) -> dict[str, Any]:
    try:
        options = json.loads(str(cell))
    except ValueError:
        return {}
    return options if isinstance(options, dict) else {}


def options_of(runs: pd.DataFrame) -> list[dict[str, Any]]:
    return [_parsed(cell) for cell in runs["options"]] if "options" in runs else [{}] * len(runs)


def listed_options(runs: pd.DataFrame) -> list[str]:
    """Return the columns of the options for which an entry has listed values, which shows in their labels."""
    entries = runs.drop_duplicates("label")
    names = (
        name
        for label, options in zip(entries["label"], options_of(entries), strict=True)
        for name, value in options.items()
        if without_option(label, name, value) != label
    )
    return [PREFIX + name for name in dict.fromkeys(names)]


def joined_series(runs: pd.DataFrame, name: str) -> list[str]:
    """Name the line on which each run stands with those that differ from it in this option alone."""
    names = []
    for run, options in zip(runs.to_dict("records"), options_of(runs), strict=True):
        joined = without_option(run["label"], name, options[name])
        if joined == run["label"]:
            # Labels that were given by hand have nothing in common.
            joined = labelled(run["solver"], {key: value for key, value in options.items() if key != name})
        names.append(joined + run["series"][len(run["label"]) :])
    return names
