"""Runs summed up: means over seeds, on the instances that all solvers have a plan for."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from edgerun.errors import InputError, choices
from edgerun.inputs.configs.config import Config
from edgerun.inputs.tables import Table
from edgerun.model.schema import Fault, number
from edgerun.sweeps.results import COLUMNS, METRICS, STATUSES, WITH_PLAN, read_rows

_VARIANTS = {"backend": "{}", "formulation": "{} formulation", "tie_break": "tie-break {}"}
_MOST_PANELS = 24
_REQUIRED = ("topology", "slices", "seed", "solver", "status", *METRICS)
_NUMBERS = ("slices", "seed", "gap", *METRICS)


def read_results(paths: Sequence[Path], warn: Callable[[str], None]) -> pd.DataFrame:
    files, frames = [], []
    for path in paths:
        own = [path / "results.csv"] if (path / "results.csv").exists() else sorted(path.glob("*/results.csv"))
        files += (own or [path / "results.csv"]) if path.is_dir() else [path]
    for file in files:
        table = Table.read(file, most=2**29)
        _, rows, mark = read_rows(table, _REQUIRED, _NUMBERS, warn)
        if not rows:
            raise InputError(f"{file}: has no runs yet")
        frames.append(pd.DataFrame([_typed(table, row, mark, line) for line, row in rows]))
    return pd.concat(frames, ignore_index=True)


def _typed(table: Table, row: dict[str, str], mark: str | None, line: int) -> dict[str, Any]:
    typed: dict[str, Any] = {key: cell if key in COLUMNS else grid_value(cell, mark) for key, cell in row.items()}
    typed |= {column: float(row.get(column) or "nan") for column in _NUMBERS}
    typed["status"], typed["solver"] = row["status"].lower(), row["solver"].lower()
    typed["label"] = row.get("label") or typed["solver"]
    try:
        typed["bound"] = table.number(row.get("bound", ""), mark, line, "bound")
    except InputError:
        typed["bound"] = math.nan
    typed["topology"] = unicodedata.normalize("NFC", row["topology"])
    where = f"{table.path}, line {line}"
    if typed["status"] not in STATUSES:
        raise InputError(f"{where}: status: unknown value '{row['status']}'. {choices(row['status'], STATUSES)}")
    for column in ("topology", "solver"):
        if not row[column]:
            raise InputError(f"{where}: {column}: missing; every row needs one")
    for column in METRICS:
        if typed["status"] in WITH_PLAN and not typed[column] >= 0:
            raise InputError(f"{where}: {column}: must be 0 or more in a run with a plan; got '{row[column]}'")
    return typed


def grid_value(cell: str, mark: str | None) -> str:
    try:
        return f"{number(cell.replace(',', '.') if mark == ',' else cell):.15g}"
    except Fault:
        return cell


@dataclass(frozen=True)
class Comparison:
    """Runs with three more columns: the `panel` that each is drawn in, its `x`, and its solver's `series`."""

    runs: pd.DataFrame
    x_name: str

    @classmethod
    def of(
        cls, runs: pd.DataFrame, x: str, where: Mapping[str, Sequence[str]], warn: Callable[[str], None]
    ) -> "Comparison":
        runs = runs.copy()
        for column in ("slices", "seed"):
            runs[column] = [f"{value:.15g}" for value in runs[column]]
        runs["label"] = runs["label"].mask(runs["label"].str.lower() == runs["solver"], runs["solver"])
        # Any other column that edgerun did not write is somebody's remark.
        grid = [
            c
            for c in runs.columns
            if c not in (*COLUMNS, "name", "instance") and c.split(".")[0] in Config.model_fields
        ]
        keys = ["topology", "slices", *grid, *(column for column in _VARIANTS if column in runs)]
        runs[keys] = runs[keys].fillna("")
        x = _column(x, [*keys, *(c for c in runs.columns if c not in COLUMNS and c not in keys)], "--x")
        for name, wanted in where.items():
            column = _column(name, [*keys, "seed", "solver", "label"], "--where")
            keep = runs[column].str.casefold().isin([grid_value(value, ".").casefold() for value in wanted])
            if not keep.any():
                raise InputError(
                    f"no run has {column} {' or '.join(wanted)}. {choices(wanted[0], runs[column].unique())}"
                )
            runs = runs[keep]

        facets = [
            key for key in ("topology", "slices", *grid) if key != x and (key == "topology" or runs[key].nunique() > 1)
        ]
        records = runs.to_dict("records")
        panels = [
            ", ".join(row[key] if key == "topology" else f"{key} = {row[key]}" for key in facets) for row in records
        ]
        runs = runs.assign(panel=panels, x=_as_numbers(runs[x].fillna("")), series=_series(runs, x))
        if runs["panel"].nunique() > _MOST_PANELS:
            count = runs["panel"].nunique()
            raise InputError(
                f"that makes {count} panels, by {' and '.join(facets)}; choose some with --where KEY=VALUE"
            )
        # A finished run counts before an error, and otherwise the later one.
        runs = runs.sort_values("status", key=lambda status: status != "error", kind="stable")
        repeated = runs.duplicated(["panel", "x", "seed", "series"], keep="last")
        if repeated.any():
            warn(f"{int(repeated.sum())} run(s) stand more than once; the last of each is used.")
        return cls(runs[~repeated].sort_index(), x)

    @property
    def panels(self) -> list[str]:
        return list(self.runs["panel"].unique())

    @property
    def series(self) -> list[str]:
        return sorted(self.runs["series"].unique(), key=lambda name: (not name.startswith(("EMO", "RMO")), name))

    def instances(self, solvers: Sequence[str] | None = None) -> pd.DataFrame:
        runs = self.runs if solvers is None else self.runs[self.runs["solver"].isin(solvers)]
        planned = runs[runs["status"].isin(WITH_PLAN)]
        # A solver with no plan at all in a panel is not shown there, and does not empty it.
        shown = planned.groupby("panel")["series"].nunique()
        frame = runs.assign(planned=runs["status"].isin(WITH_PLAN), infeasible=runs["status"] == "infeasible")
        frame = frame.groupby(["panel", "x", "seed"], as_index=False)[["planned", "infeasible"]].sum()
        compared = frame["planned"] == frame["panel"].map(shown)
        infeasible = (frame["infeasible"] > 0) & ~compared
        return frame.assign(compared=compared, infeasible=infeasible, left_out=~compared & ~infeasible)

    def compared(self, solvers: Sequence[str] | None = None) -> pd.DataFrame:
        instances = self.instances(solvers)
        runs = self.runs.merge(instances.loc[instances["compared"], ["panel", "x", "seed"]])
        return runs[runs["status"].isin(WITH_PLAN) & runs["solver"].isin(solvers or runs["solver"].unique())]

    def summary(self) -> pd.DataFrame:
        """Return one row for each panel, x and series. Counts are of all runs, and means of those compared."""
        by = ["panel", "x", "series"]
        flags = {status: self.runs["status"] == status for status in STATUSES}
        counts = self.runs.assign(runs=1, **flags).groupby(by)[["runs", *STATUSES]].sum()
        table = counts.join(mean_table(self.compared(), METRICS).set_index(by)).reset_index()
        return table.assign(compared=table["compared"].fillna(0).astype(int))

    def savings(self) -> pd.DataFrame:
        """Return EMO's saving in power over each kind of RMO run, in percent, instance by instance."""
        runs, on = self.compared(["emo", "rmo"]), ["panel", "x", "seed"]
        emo = runs[runs["solver"] == "emo"].sort_values("power_w", kind="stable").drop_duplicates(on)
        pairs = runs[runs["solver"] == "rmo"].merge(emo[[*on, "power_w", "status"]], on=on, suffixes=("", "_emo"))
        saving = (100 * (1 - pairs["power_w_emo"] / pairs["power_w"])).fillna(0.0)
        status = pairs["status"].where(pairs["status_emo"] == "optimal", pairs["status_emo"])
        return pairs.assign(saving_pct=saving, status=status)


def mean_table(runs: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    runs = runs.assign(
        unproved=(runs["status"] == "feasible") & (runs["solver"] != "uepso"), missed=runs["status"] == "sla_missed"
    )
    groups = runs.groupby(["panel", "x", "series"])
    table = groups[["unproved", "missed"]].any().assign(compared=groups.size())
    quantile = student_95(table["compared"].to_numpy(float))
    for metric in metrics:
        table[metric], table[f"{metric}_ci95"] = groups[metric].mean(), quantile * groups[metric].sem()
    return table.reset_index()


def student_95(counts: ArrayLike) -> NDArray[np.floating[Any]]:
    return stdtrit(np.maximum(np.asarray(counts, dtype=np.float64) - 1, 1), 0.975)


def _column(name: str, known: list[str], option: str) -> str:
    matches = [name] if name in known else [column for column in known if column.endswith(f".{name}")]
    if len(matches) != 1:
        raise InputError(
            f"{option}: {'ambiguous' if matches else 'no'} column '{name}'. {choices(name, matches or known)}"
        )
    return matches[0]


def _as_numbers(cells: "pd.Series[str]") -> "pd.Series[Any]":
    numbers = pd.to_numeric(cells, errors="coerce")
    return cells if numbers.isna().any() else numbers


def _series(runs: pd.DataFrame, x: str) -> list[str]:
    """Return each run's label, with the settings in which that label's runs differ within a topology."""
    labels = runs["label"].str.upper().where(runs["label"].isin(["emo", "rmo", "uepso", "milp"]), runs["label"])
    for column, pattern in _VARIANTS.items():
        if column in runs and column != x:
            differs = runs.groupby(["label", "topology"])[column].transform("nunique") > 1
            differs &= runs["solver"].isin(["rmo"] if column == "tie_break" else ["emo", "rmo"])
            differs = differs.groupby(runs["label"]).transform("any") & ~runs[column].isin(["", "none", "tight"])
            labels = labels.where(~differs, labels + ", " + runs[column].map(pattern.format))
    return list(labels)
