"""The summary of a sweep, its comparison with a baseline and the points of its figures, as CSV and as LaTeX tables."""

import math
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from edgerun.figures.latex import latex_table, latex_text, marks
from edgerun.inputs.files import write_atomically
from edgerun.inputs.tables import csv_lines
from edgerun.inputs.topologies.graph import natural
from edgerun.sweeps.comparison import Comparison, mean_table
from edgerun.sweeps.pairing import Pairing
from edgerun.sweeps.results import METRICS


def write_table(table: pd.DataFrame, path: Path, x_name: str = "x") -> Path:
    table = _named(table, x_name)
    write_atomically(path, csv_lines([list(table.columns), *table.to_numpy(object).tolist()]))
    return path


def _named(table: pd.DataFrame, x_name: str) -> pd.DataFrame:
    """Name the columns as in a results table. x keeps its name where its own would stand twice."""
    table = table.rename(columns={"panel": "topology", "series": "solver"})
    return table if x_name in table else table.rename(columns={"x": x_name})


def write_summary(comparison: Comparison, folder: Path, width: float | None) -> list[Path]:
    by = ["panel", "x", "series"]
    savings = mean_table(comparison.savings(), ["saving_pct"]).rename(columns={"compared": "saving_compared"})
    table = comparison.summary()
    flags = table[["unproved", "missed"]].eq(True).astype(int).add_prefix("compared_")
    table = table.drop(columns=["unproved", "missed"])
    table = table.merge(savings.drop(columns=["unproved", "missed"]), on=by, how="left") if len(savings) else table
    instances = table.pop("instances")
    table = _named(table.join(flags).assign(instances=instances), comparison.x_name)
    rows = sorted(table.to_numpy(object).tolist(), key=lambda row: natural(row[0]))
    write_atomically(folder / "summary.csv", csv_lines([list(table.columns), *rows]))

    records = [dict(zip(table.columns, values, strict=True)) for values in rows]
    body = []
    for values, row in zip(rows, records, strict=True):
        names = [latex_text(value if isinstance(value, str) else f"{value:g}") for value in values[:3]]
        names[2] += marks(row["compared_unproved"], row["sla_missed"])
        means = [
            _with_interval(row[metric], row[f"{metric}_ci95"], 3 if metric == "runtime_s" else 1) for metric in METRICS
        ]
        means += [_with_interval(row["accepted_pct"], row["accepted_pct_ci95"], 1)] if comparison.admits else []
        left_out = marks(0, 0, row["no_plan"] + row["error"], row["infeasible"], row.get("serves_fewer"))
        body.append([*names, f"{row['compared']} of {row['instances']}{left_out}", *means])
    head = ["Topology", latex_text(comparison.x_name), "Solver", "Compared", "Power (W)", "Resources", "Runtime (s)"]
    notes = ["A run is not proved optimal.", "A run misses an SLA, so its figures are not those of a valid plan."]
    notes += ["A run has no plan. Means are over instances that all have a plan for.", "A run is proved infeasible."]
    notes += ["A run serves fewer slices than another, and its figures are in no mean but that of the slices served."]
    head += [r"Served (\%)"] if comparison.admits else []
    write_atomically(folder / "summary.tex", latex_table("lrl", head, [body], notes, width))
    return [folder / "summary.csv", folder / "summary.tex"]


def write_comparison(pairing: Pairing, folder: Path, width: float | None) -> list[Path]:
    table, overall = pairing.table(), pairing.overall()
    paths = [write_table(table, folder / "comparison.csv"), write_table(overall, folder / "comparison-all.csv")]
    blocks = [table, overall] if len(pairing.comparison.panels) > 1 else [table]
    over = rf"{pairing.objective.capitalize()} over {latex_text(pairing.baseline or '')} (\%)"
    head = ["Topology", "Solver", "Pairs", over, "Median", "Worst", "Wins / ties / losses", "$p$", r"Over bound (\%)"]
    notes = ["A run of the baseline is not proved optimal.", "A run misses an SLA, and is in no pair."]
    notes += ["A run has no plan, and is in no pair.", ""]
    notes += ["A run serves more or fewer slices than the baseline. That is a win or a loss, and no pair."]
    bodies = [[_comparison_row(row) for row in block.to_dict("records")] for block in blocks]
    write_atomically(folder / "comparison.tex", latex_table("ll", head, bodies, notes, width))
    return [*paths, folder / "comparison.tex"]


def _comparison_row(row: Mapping[Hashable, Any]) -> list[str]:
    uneven = row["serves_more"] + row["serves_fewer"]
    return [
        latex_text(row["topology"]),
        latex_text(row["solver"]) + marks(row["baseline_unproved"], row["sla_missed"], row["no_plan"], 0, uneven),
        f"{row['pairs']} of {row['instances']}",
        _with_interval(row["distance_pct"], row["distance_pct_ci95"], 2),
        *(_with_interval(row[f"distance_pct_{name}"], math.nan, 2) for name in ("median", "worst")),
        f"{row['wins']} / {row['ties']} / {row['losses']}",
        "--" if math.isnan(row["p_value"]) else f"{row['p_value']:.2g}",
        _with_interval(row["above_bound_pct"], row["above_bound_pct_ci95"], 2),
    ]


def _with_interval(mean: Any, spread: Any, digits: int) -> str:
    if math.isnan(mean):
        return "--"
    return f"{mean:z.{digits}f}" + ("" if math.isnan(spread) else rf" $\pm$ {spread:.{digits}f}")
