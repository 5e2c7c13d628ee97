"""The summary of a sweep, as CSV and as a LaTeX table."""

import math
from pathlib import Path
from typing import Any

from edgerun.experiments.comparison import Comparison, mean_table
from edgerun.experiments.results import METRICS
from edgerun.experiments.rows import csv_lines
from edgerun.inputs.files import write_atomically
from edgerun.inputs.tables import one_line
from edgerun.inputs.topology.graph import natural

_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in one_line(text))


def write_summary(comparison: Comparison, folder: Path) -> list[Path]:
    by = ["panel", "x", "series"]
    savings = mean_table(comparison.savings(), ["saving_pct"]).rename(columns={"compared": "saving_compared"})
    table = comparison.summary().drop(columns=["unproved", "missed"])
    table = table.merge(savings.drop(columns=["unproved", "missed"]), on=by, how="left") if len(savings) else table
    table = table.rename(
        columns={
            "panel": "topology",
            "x": "x" if comparison.x_name == "topology" else comparison.x_name,
            "series": "solver",
        }
    )
    rows = sorted(table.to_numpy(object).tolist(), key=lambda row: natural(row[0]))
    write_atomically(folder / "summary.csv", csv_lines([list(table.columns), *rows]))

    columns = list(table.columns)
    lines = [
        r"\begin{tabular}{lrlrrrr}",
        r"\hline",
        rf"Topology & {latex_text(comparison.x_name)} & Solver & Compared & Power (W) & Resources & Runtime (s) \\",
        r"\hline",
    ]
    for values in rows:
        row = dict(zip(columns, values, strict=True))
        names = [latex_text(value if isinstance(value, str) else f"{value:g}") for value in values[:3]]
        means = [
            _with_interval(row[metric], row[f"{metric}_ci95"], 3 if metric == "runtime_s" else 1) for metric in METRICS
        ]
        lines.append(" & ".join([*names, f"{row['compared']} of {row['runs']}", *means]) + r" \\")
    write_atomically(folder / "summary.tex", "\n".join([*lines, r"\hline", r"\end{tabular}", ""]))
    return [folder / "summary.csv", folder / "summary.tex"]


def _with_interval(mean: Any, spread: Any, digits: int) -> str:
    if math.isnan(mean):
        return "--"
    return f"{mean:.{digits}f}" + ("" if math.isnan(spread) else rf" $\pm$ {spread:.{digits}f}")
