"""The rows of results.csv."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

from edgerun.experiments.design import Key, Run
from edgerun.inputs.tables import as_text, one_line
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan
from edgerun.version import __version__

Row = dict[str, str]

FIGURES = ("power_w", "resources", "bound", "gap", "sla_violations", "runtime_s", "objective", "idle_w")
ENTRANT = ("label", "options", "solver_version")
"""Columns that the folders of earlier releases lack."""
COLUMNS = (
    "topology", "slices", "seed", "solver", "backend", "status", *FIGURES, "formulation", "tie_break", "message",
    "origin", "instance_hash", "plan", "command", "edgerun_version", *ENTRANT,
)  # fmt: skip
REJECTED = "rejected"
"""A column of sweeps that admit."""
PROOF = "proof"
"""A column of sweeps that keep certificates."""


def make_row(run: Run, instance: Instance, result: Plan | str) -> Row:
    """The row of a run that gave a plan, or an error's message."""
    series, settings = run.series, run.settings
    row = dict.fromkeys(COLUMNS, "") | {
        "topology": series.topology,
        "slices": str(run.slices),
        "seed": str(series.seed),
        "label": run.entrant.label,
        **run.entrant.cells,
        "backend": settings.backend,
        "formulation": settings.formulation,
        "tie_break": settings.tie_break,
        "origin": instance.origin or "",
        "instance_hash": instance.digest() if isinstance(result, str) else result.instance_hash or "",
        "command": run.command,
        "edgerun_version": __version__,
        **series.restrictions,
        **series.values,
    }
    if isinstance(result, str):
        return row | {"status": "error", "message": result[:1000]}
    figures = {key: "" if (value := getattr(result, key)) is None else f"{value:.12g}" for key in FIGURES}
    used = {} if "backend" in series.values else {"backend": result.backend or settings.backend}
    figures |= {REJECTED: str(len(result.rejected))} if settings.admit and result.found else {}
    used |= {PROOF: run.proof_file} if run.proof_file else {}
    return row | figures | used | {"status": result.status, "message": " ".join(result.notes), "plan": run.plan_file}


def row_key(row: Row, grid_keys: Sequence[str]) -> Key:
    return tuple(one_line(row[column]) for column in ("topology", *grid_keys, "seed", "slices", "label"))


def csv_lines(rows: Iterable[Iterable[str | float]]) -> str:
    def cell(value: str | float) -> str:
        return as_text(one_line(value)) if isinstance(value, str) else "" if math.isnan(value) else f"{value:.12g}"

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()
