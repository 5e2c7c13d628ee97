"""The summary of a sweep and its comparison with a baseline, as CSV and as LaTeX tables."""

import math
from pathlib import Path
from typing import Any

from edgerun.inputs.files import write_atomically
from edgerun.inputs.tables import csv_lines, one_line
from edgerun.inputs.topologies.graph import natural
from edgerun.sweeps.comparison import Comparison, mean_table
from edgerun.sweeps.pairing import Pairing
from edgerun.sweeps.results import METRICS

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
_MARKS = (r"$^\dagger$", r"$^\ddagger$", r"$^\ast$", r"$^\circ$")


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in one_line(text))


def write_summary(comparison: Comparison, folder: Path) -> list[Path]:
    by = ["panel", "x", "series"]
    savings = mean_table(comparison.savings(), ["saving_pct"]).rename(columns={"compared": "saving_compared"})
    table = comparison.summary()
    flags = table[["unproved", "missed"]].eq(True).astype(int).add_prefix("compared_")
    table = table.drop(columns=["unproved", "missed"])
    table = table.merge(savings.drop(columns=["unproved", "missed"]), on=by, how="left") if len(savings) else table
    table = table.join(flags).rename(
        columns={
            "panel": "topology",
            "x": "x" if comparison.x_name == "topology" else comparison.x_name,
            "series": "solver",
        }
    )
    rows = sorted(table.to_numpy(object).tolist(), key=lambda row: natural(row[0]))
    write_atomically(folder / "summary.csv", csv_lines([list(table.columns), *rows]))

    records = [dict(zip(table.columns, values, strict=True)) for values in rows]
    body = []
    for values, row in zip(rows, records, strict=True):
        names = [latex_text(value if isinstance(value, str) else f"{value:g}") for value in values[:3]]
        names[2] += _marks(row["compared_unproved"], row["sla_missed"])
        means = [
            _with_interval(row[metric], row[f"{metric}_ci95"], 3 if metric == "runtime_s" else 1) for metric in METRICS
        ]
        left_out = _marks(0, 0, row["no_plan"] + row["error"], row["infeasible"])
        body.append([*names, f"{row['compared']} of {row['runs']}{left_out}", *means])
    head = ["Topology", latex_text(comparison.x_name), "Solver", "Compared", "Power (W)", "Resources", "Runtime (s)"]
    notes = ["A run is not proved optimal.", "A run misses an SLA, so its figures are not those of a valid plan."]
    notes += ["A run has no plan. Means are over instances that all have a plan for.", "A run is proved infeasible."]
    write_atomically(folder / "summary.tex", _tabular("lrlrrrr", head, body, notes))
    return [folder / "summary.csv", folder / "summary.tex"]


def write_comparison(pairing: Pairing, folder: Path) -> list[Path]:
    table = pairing.table()
    write_atomically(folder / "comparison.csv", csv_lines([list(table.columns), *table.to_numpy(object).tolist()]))
    body = [
        [
            latex_text(row["topology"]),
            latex_text(row["solver"]) + _marks(row["baseline_unproved"], row["sla_missed"], row["no_plan"]),
            f"{row['pairs']} of {row['runs']}",
            _with_interval(row["distance_pct"], row["distance_pct_ci95"], 2),
            f"{row['wins']} / {row['ties']} / {row['losses']}",
            "--" if math.isnan(row["p_value"]) else f"{row['p_value']:.2g}",
            _with_interval(row["above_bound_pct"], row["above_bound_pct_ci95"], 2),
        ]
        for row in table.to_dict("records")
    ]
    over = rf"{'Power' if pairing.metric == 'power_w' else 'Resources'} over {latex_text(pairing.baseline)} (\%)"
    head = ["Topology", "Solver", "Pairs", over, "Wins / ties / losses", "$p$", r"Over bound (\%)"]
    notes = ["A run of the baseline is not proved optimal.", "A run misses an SLA, and is in no pair."]
    notes += ["A run has no plan, and is in no pair."]
    write_atomically(folder / "comparison.tex", _tabular("llrrrrr", head, body, notes))
    return [folder / "comparison.csv", folder / "comparison.tex"]


def _marks(*holds: object) -> str:
    return "".join(mark for mark, on in zip(_MARKS, holds, strict=False) if on)


def _tabular(columns: str, head: list[str], body: list[list[str]], notes: list[str]) -> str:
    rows = [" & ".join(row) + r" \\" for row in (head, *body)]
    feet = [
        rf"\multicolumn{{{len(head)}}}{{l}}{{\footnotesize {mark} {note}}} \\"
        for mark, note in zip(_MARKS, notes, strict=False)
        if any(mark in row for row in rows)
    ]
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", rows[0], r"\hline", *rows[1:], r"\hline", *feet]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _with_interval(mean: Any, spread: Any, digits: int) -> str:
    if math.isnan(mean):
        return "--"
    return f"{mean:.{digits}f}" + ("" if math.isnan(spread) else rf" $\pm$ {spread:.{digits}f}")
