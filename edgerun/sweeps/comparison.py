"""Runs summed up: means over seeds, on the instances that all solvers have a plan for."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from edgerun.errors import InputError, choices
from edgerun.inputs.configs.config import Config
from edgerun.inputs.configs.solver_entries import option_text
from edgerun.inputs.tables import Table, folded
from edgerun.inputs.topologies.graph import natural
from edgerun.model.records.schema import Fault, number
from edgerun.sweeps.options import PREFIX, joined_series, listed_options, options_of
from edgerun.sweeps.results import (
    COLUMNS,
    METRICS,
    ONLINE,
    REJECTED,
    REPEAT,
    STATUSES,
    WITH_PLAN,
    hash_is_safe,
    read_rows,
)

INSTANCE = ["panel", "x", "seed"]
_RUN = [*INSTANCE, "series", REPEAT]
_VARIANTS = {"backend": "{}", "formulation": "{} formulation", "tie_break": "tie-break {}"}
_MOST_PANELS = 24
_REQUIRED = ("topology", "slices", "seed", "solver", "status", *METRICS)
_NUMBERS = ("slices", "seed", "gap", *METRICS)


def read_results(paths: Sequence[Path], warn: Callable[[str], None]) -> pd.DataFrame:
    files, frames = [], []
    for path in paths:
        tables = [path / "results.csv"] if (path / "results.csv").exists() else sorted(path.glob("*/results.csv"))
        files += (tables or [path / "results.csv"]) if path.is_dir() else [path]
    for file in files:
        table = Table.read(file, most=2**29)
        _, rows, mark = read_rows(table, _REQUIRED, (*_NUMBERS, REJECTED, *ONLINE), warn)
        if not rows:
            raise InputError(f"{file}: has no runs yet")
        frames.append(pd.DataFrame([_typed(table, row, mark, line) for line, row in rows]))
    return pd.concat(frames, ignore_index=True)


def _typed(table: Table, row: dict[str, str], mark: str | None, line: int) -> dict[str, Any]:
    typed: dict[str, Any] = {key: cell if key in COLUMNS else grid_value(cell, mark) for key, cell in row.items()}
    typed |= {column: float(row.get(column) or "nan") for column in _NUMBERS}
    typed |= {column: float(row[column] or "nan") for column in ONLINE if column in row}
    typed["status"], typed["solver"] = row["status"].lower(), row["solver"].lower()
    typed["label"] = row.get("label") or typed["solver"]
    try:
        typed["bound"] = table.number(row.get("bound", ""), mark, line, "bound")
    except InputError:
        typed["bound"] = math.nan
    typed["topology"] = unicodedata.normalize("NFC", row["topology"])
    plan = PurePosixPath(row.get("plan", ""))
    typed["plan"] = str(table.path.parent / plan) if str(plan.parent) == "plans" else ""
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
    """Runs with more columns: the `panel` that each is drawn in, its `x`, its solver's `series`, and its `_flags`.

    `line` names the line that a run has when nothing is left out, and `lines` lists those. They fix the colours.
    """

    runs: pd.DataFrame
    x_name: str
    lines: Sequence[str]
    option: str | None = None
    """The column of a solver's option that was asked for as x. Here x is the slices, and `curves` has that view."""
    x_is_option: bool = False
    """Whether this is that view, in which each x has the same instances."""

    @classmethod
    def of(cls, runs: pd.DataFrame, x: str, where: Mapping[str, Sequence[str]]) -> "Comparison":
        runs = runs.copy()
        for column in ("slices", "seed"):
            runs[column] = [f"{value:.15g}" for value in runs[column]]
        runs[REPEAT] = runs[REPEAT].fillna("").replace("", "0") if REPEAT in runs else "0"
        runs["label"] = runs["label"].mask(runs["label"].str.lower() == runs["solver"], runs["solver"])
        spellings = runs["topology"].groupby(runs["topology"].map(folded)).transform("first")
        runs = runs.assign(topology=spellings)
        # Any other column that edgerun did not write is somebody's remark.
        grid = [
            c
            for c in runs.columns
            if c not in (*COLUMNS, "name", "instance") and c.split(".")[0] in Config.model_fields
        ]
        keys = ["topology", "slices", *grid, *(column for column in _VARIANTS if column in runs)]
        runs[keys] = runs[keys].fillna("")
        remarks = [c for c in runs.columns if c not in (*COLUMNS, REPEAT) and c not in keys]
        listed, options = listed_options(runs), _option_columns(runs)
        runs = runs.assign(**options, line=_series(runs, ""))
        lines = _in_order(runs["line"])
        x = _column(x, "--x", listed, [*keys, *remarks], list(options))
        for name, wanted in where.items():
            column = _column(name, "--where", listed, [*keys, "seed", REPEAT, "solver", "label"], list(options))
            runs = _kept(runs, column, wanted)
        option, x = (x, "slices") if x in options else (None, x)

        facets = [
            key for key in ("topology", "slices", *grid) if key != x and (key == "topology" or runs[key].nunique() > 1)
        ]
        records = runs.to_dict("records")
        panels = [
            ", ".join(row[key] if key == "topology" else f"{key} = {row[key]}" for key in facets) for row in records
        ]
        runs = runs.assign(panel=panels, x=_as_numbers(runs[x].fillna("")), series=_series(runs, x))
        _check_panels(runs, " and ".join(facets))
        _check_instances(runs)
        runs = _once_each(runs)
        return cls(runs.assign(**_flags(runs)), x, lines, option)

    def curves(self) -> "Comparison":
        """Return the runs as they are drawn against x. Along an option, a solver that lacks it is a level line."""
        if not (column := self.option):
            return self
        runs, name = self.runs, column.removeprefix(PREFIX)
        runs = runs.assign(panel=runs["panel"] + ", slices = " + runs["slices"])
        _check_panels(runs, "slices")
        with_value, level = runs[runs[column] != ""], runs[runs[column] == ""]
        if with_value.empty:
            raise InputError(f"--x: none of the runs that --where keeps has the option '{name}'")
        if with_value[column].nunique() == 1 and with_value[column].iloc[0].startswith("["):
            raise InputError(f"--x: every run got the whole list as its '{name}'. Move it from `options` to `grid`")
        joined = with_value.assign(x=_as_numbers(with_value[column]), series=joined_series(with_value, name))
        # Two versions of a plug-in with the same options stay two lines.
        clash = joined["series"].isin(joined.loc[joined.duplicated(_RUN), "series"])
        joined = joined.assign(series=joined["series"].mask(clash, with_value["series"]))
        taken = level["series"].str.casefold().isin(joined["series"].str.casefold())
        level = level.assign(series=level["series"].mask(taken, level["series"] + f" (no {name} given)"))
        level = level.drop(columns="x").merge(joined[["x"]].drop_duplicates(), how="cross")
        return Comparison(pd.concat([joined, level], ignore_index=True), name, self.lines, x_is_option=True)

    @property
    def panels(self) -> list[str]:
        return list(self.runs["panel"].unique())

    @property
    def series(self) -> list[str]:
        return _in_order(self.runs["series"])

    @property
    def line_of(self) -> dict[str, str]:
        """Return, for each series, the one of `lines` whose looks it takes."""
        by_series = self.runs.groupby("series")["line"].unique()
        return {name: min(by_series[name], key=self.lines.index) for name in self.series}

    @property
    def admits(self) -> bool:
        """Say whether any run was free to reject slices."""
        return REJECTED in self.runs and bool(pd.to_numeric(self.runs[REJECTED], errors="coerce").notna().any())

    def acceptance(self) -> "Comparison":
        """Return the runs as they are drawn for the share of slices that they serve. One without a plan serves none."""
        runs = self.runs
        served = 100 * (1 - runs["out"] / runs["slices"].astype(float))
        return replace(self, runs=runs.assign(accepted_pct=served.where(runs["has_plan"], 0.0), planned=True))

    def instances(self, solvers: Sequence[str] | None = None) -> pd.DataFrame:
        """Say of each instance whether it is `compared`, `left_out` or `infeasible`.

        A compared one is `partial` if some repeat has no plan, and else `whole`.
        """
        runs = self.runs if solvers is None else self.runs[self.runs["solver"].isin(solvers)]
        # A solver with no plan at all in a panel is not shown there, and does not empty it.
        shown = runs[runs["planned"]].groupby("panel")["series"].nunique()
        states = runs.assign(infeasible=runs["status"] == "infeasible", failed=~runs["planned"])
        states = states.groupby([*INSTANCE, "series"])[["planned", "failed", "infeasible"]].any()
        frame = states.assign(failed=states["failed"] & states["planned"]).groupby(INSTANCE).sum().reset_index()
        compared = frame["planned"] == frame["panel"].map(shown)
        infeasible, partial = (frame["infeasible"] > 0) & ~compared, (frame["failed"] > 0) & compared
        frame = frame.assign(compared=compared, infeasible=infeasible, left_out=~compared & ~infeasible)
        return frame.assign(partial=partial, whole=compared & ~partial)

    def compared(self, solvers: Sequence[str] | None = None) -> pd.DataFrame:
        instances = self.instances(solvers)
        runs = self.runs.merge(instances.loc[instances["compared"], INSTANCE])
        return runs[runs["planned"] & runs["solver"].isin(solvers or runs["solver"].unique())]

    def summary(self) -> pd.DataFrame:
        """Return one row for each panel, x and series. Counts are of all runs, and means of those compared."""
        by = ["panel", "x", "series"]
        flags = {status: self.runs["status"] == status for status in STATUSES}
        groups = self.runs.assign(runs=1, **flags).groupby(by)
        table = groups[["runs", *STATUSES]].sum().join(mean_table(self.compared(), METRICS).set_index(by))
        if self.admits:
            accepted = mean_table(self.acceptance().runs, ["accepted_pct"]).set_index(by)
            table = table.join(accepted[["accepted_pct", "accepted_pct_ci95"]]).join(groups["serves_fewer"].sum())
        table = table.assign(instances=groups["seed"].nunique()).reset_index()
        return table.assign(compared=table["compared"].fillna(0).astype(int))

    def savings(self) -> pd.DataFrame:
        """Return EMO's saving in power over each kind of RMO run, in percent, instance by instance."""
        runs = self.compared(["emo", "rmo"])
        emo = runs[runs["solver"] == "emo"].sort_values("power_w", kind="stable").drop_duplicates(INSTANCE)
        emo = emo[[*INSTANCE, "power_w", "unproved"]]
        pairs = runs[runs["solver"] == "rmo"].merge(emo, on=INSTANCE, suffixes=("", "_emo"))
        saving = (100 * (1 - pairs["power_w_emo"] / pairs["power_w"])).fillna(0.0)
        return pairs.assign(saving_pct=saving, unproved=pairs["unproved"] | pairs["unproved_emo"])


def mean_table(runs: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """Take means and intervals over the seeds. The repeats on one instance count once, by their mean."""
    by, flags = ["panel", "x", "series"], ["unproved", "missed"]
    repeats = runs.groupby([*by, "seed"])
    groups = repeats[list(metrics)].mean().join(repeats[flags].any()).groupby(by)
    table = groups[flags].any().assign(compared=groups[metrics[0]].count())
    quantile = student_95(table["compared"].to_numpy(float))
    for metric in metrics:
        table[metric], table[f"{metric}_ci95"] = groups[metric].mean(), quantile * groups[metric].sem()
    return table.reset_index()


def student_95(counts: ArrayLike) -> NDArray[np.floating[Any]]:
    return stdtrit(np.maximum(np.asarray(counts, dtype=np.float64) - 1, 1), 0.975)


def _flags(runs: pd.DataFrame) -> dict[str, "pd.Series[Any]"]:
    """A run is `planned` if its figures count: it has a plan, and no plan that keeps the SLAs serves more slices."""
    status = runs["status"]
    out = pd.to_numeric(runs.get(REJECTED, pd.Series(0, runs.index)), errors="coerce").fillna(0)
    has_plan, instances = status.isin(WITH_PLAN), [runs[column] for column in INSTANCE]
    fewest = out.where(status.isin(["optimal", "feasible"])).groupby(instances).transform("min")
    fewest = fewest.fillna(out.where(has_plan).groupby(instances).transform("min"))
    return {
        "out": out,
        "has_plan": has_plan,
        "planned": has_plan & (out == fewest),
        "serves_fewer": has_plan & (out > fewest),
        "unproved": (status == "feasible") & (runs["solver"] != "uepso"),
        "missed": status == "sla_missed",
    }


def _where(run: "pd.Series[Any]") -> str:
    return f"{run['panel']} with {run['slices']} slices and seed {run['seed']}"


def _check_instances(runs: pd.DataFrame) -> None:
    """Runs are paired by their panel, x and seed, so those must stand for one instance."""
    if "instance_hash" not in runs:
        return
    hashed = runs[[hash_is_safe({"instance_hash": cell}) and bool(cell) for cell in runs["instance_hash"].fillna("")]]
    hashes = hashed.groupby(INSTANCE)["instance_hash"]
    if len(others := hashed[hashed["instance_hash"] != hashes.transform("first")]):
        raise InputError(
            f"the runs on {_where(others.iloc[0])} were made on different instances, and cannot be compared. Plot each "
            "sweep by itself, give their configs different `name`s, or vary the key in one sweep's `grid`"
        )


def _once_each(runs: pd.DataFrame) -> pd.DataFrame:
    """A finished run takes the place of an error. Two that have finished must agree, and the later one counts."""
    finished = runs[runs["status"] != "error"].round({"power_w": 3, "resources": 3})
    answers = finished.drop_duplicates([*_RUN, "status", "power_w", "resources"])
    if len(twice := answers[answers.duplicated(_RUN)]):
        raise InputError(
            f"{twice.iloc[0]['series']} has two runs with different results on {_where(twice.iloc[0])}. Give each its "
            "own value in the column `label`, or leave one out"
        )
    runs = runs.sort_values("status", key=lambda status: status != "error", kind="stable")
    return runs[~runs.duplicated(_RUN, keep="last")].sort_index()


def _in_order(names: "pd.Series[str]") -> list[str]:
    return sorted(names.unique(), key=lambda name: (not name.startswith(("EMO", "RMO")), natural(name)))


def _option_columns(runs: pd.DataFrame) -> dict[str, list[str]]:
    given = options_of(runs)
    return {
        PREFIX + name: [grid_value(option_text(frame[name]), ".") if name in frame else "" for frame in given]
        for name in sorted({name for frame in given for name in frame})
    }


def _column(name: str, flag: str, *kinds: Sequence[str]) -> str:
    """Find a column by its whole name or its last part, among the first kind of columns that has one."""
    for known in kinds:
        matches = [name] if name in known else [column for column in known if column.endswith(f".{name}")]
        if len(matches) > 1:
            raise InputError(f"{flag}: ambiguous column '{name}'. {choices(name, matches)}")
        if matches:
            return matches[0]
    names = dict.fromkeys(column.removeprefix(PREFIX) for known in kinds for column in known)
    raise InputError(f"{flag}: no column '{name}'. {choices(name, names)}")


def _kept(runs: pd.DataFrame, column: str, wanted: Sequence[str]) -> pd.DataFrame:
    """Keep the runs with one of these values. A condition on an option also keeps the solvers that lack it."""
    keep = runs[column].str.casefold().isin([grid_value(value, ".").casefold() for value in wanted])
    if not keep.any():
        found = [value for value in runs[column].unique() if value]
        raise InputError(f"no run has {column} {' or '.join(wanted)}. {choices(wanted[0], found)}")
    return runs[keep | (runs[column] == "")] if column.startswith(PREFIX) else runs[keep]


def _check_panels(runs: pd.DataFrame, by: str) -> None:
    if (count := runs["panel"].nunique()) > _MOST_PANELS:
        raise InputError(f"that makes {count} panels, by {by}; choose some with --where KEY=VALUE")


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
