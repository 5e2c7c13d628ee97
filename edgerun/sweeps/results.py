"""results.csv: its rows, and how they are read back, also after a spreadsheet has saved them."""

import re
from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path

from edgerun.errors import InputError
from edgerun.inputs.files import decoded, read_bytes
from edgerun.inputs.tables import Table, from_text, is_total, one_line
from edgerun.model.instance import Instance
from edgerun.model.records.online import OnlineAnswer, OnlineRun
from edgerun.model.records.plan import Plan
from edgerun.runs.workers import RunError
from edgerun.sweeps.design import LOAD, RESTRICTIONS, Run, RunKey
from edgerun.version import __version__

Row = dict[str, str]

FIGURES = ("power_w", "resources", "bound", "gap", "sla_violations", "runtime_s", "objective", "idle_w")
ENTRANT = ("label", "options", "solver_version")
"""Columns that the folders of earlier releases lack."""
COLUMNS = (
    "topology", "slices", "seed", "solver", "backend", "status", *FIGURES, "formulation", "tie_break", "message",
    "origin", "instance_hash", "plan", "command", "edgerun_version", *ENTRANT,
)  # fmt: skip
STEADY = ("accepted_pct", "wh_per_slice_hour", "accepted_bound_pct", "wh_per_slice_hour_bound")
_OF_A_WHOLE_RUN = ("admitted", "admitted_bound", "energy_kwh", "energy_bound_kwh", "moves", "revenue_over_cost")
ONLINE = (*STEADY, *_OF_A_WHOLE_RUN, "decision_ms")
"""The further columns of online runs. Those of `STEADY` leave out the warm-up."""
REJECTED = "rejected"
PROOF = "proof"
REPEAT = "repeat"
"""A table without this column has only the first run on each instance, which is number 0."""
METRICS = ("power_w", "resources", "runtime_s")
WITH_PLAN = ("optimal", "feasible", "sla_missed")
STATUSES = (*WITH_PLAN, "infeasible", "no_plan", "error")
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–")
_PLAIN = re.compile(r"(0|[1-9]\d*)(\.\d*[1-9])?(e-\d+)?")
_INSTANCE = re.compile(r"edgerun (?:solve|online) '?(instances/[\w-]+\.json)")


def make_row(run: Run, instance: Instance, result: Plan | RunError) -> Row:
    series, settings = run.series, run.settings
    row = dict.fromkeys(COLUMNS, "") | {
        "topology": series.topology,
        "slices": str(run.slices),
        "seed": str(series.seed),
        REPEAT: str(run.repeat),
        "label": run.entrant.label,
        **run.entrant.cells,
        "backend": settings.backend,
        "formulation": settings.formulation,
        "tie_break": settings.tie_break,
        "origin": instance.origin or "",
        "instance_hash": instance.digest() if isinstance(result, RunError) else result.instance_hash or "",
        "command": run.command,
        "edgerun_version": __version__,
        **series.restrictions,
        **series.values,
    }
    if isinstance(result, RunError):
        return row | {"status": "error", "message": result.message[:1000]}
    figures = {key: "" if (value := getattr(result, key)) is None else f"{value:.12g}" for key in FIGURES}
    used = {} if "backend" in series.values else {"backend": result.backend or settings.backend}
    figures |= {REJECTED: str(len(result.rejected))} if settings.admit and result.found and not series.online else {}
    figures |= online_cells(result.run) if isinstance(result, OnlineAnswer) else {}
    used |= {PROOF: run.proof_file} if run.proof_file else {}
    return row | figures | used | {"status": result.status, "message": " ".join(result.notes), "plan": run.plan_file}


def online_cells(run: OnlineRun) -> Row:
    steady = run.steady
    shares = [None if n is None else 100 * n / steady.arrived for n in (steady.admitted, steady.admitted_bound)]
    energies = (steady.energy_kwh, steady.energy_bound_kwh)
    each = [1000 * kwh / steady.slice_hours if kwh is not None and steady.slice_hours else None for kwh in energies]
    values = shares[0], each[0], shares[1], each[1], *(getattr(run, key) for key in ONLINE[len(STEADY) :])
    return {key: "" if value is None else f"{value:.12g}" for key, value in zip(ONLINE, values, strict=True)}


def row_key(row: Row, grid_keys: Sequence[str]) -> RunKey:
    series = tuple(one_line(row[column]) for column in ("topology", *grid_keys, "seed"))
    return RunKey(series, row["slices"], one_line(row["label"]), row[REPEAT])


def run_name(row: Row) -> str:
    repeat = f", repeat {row[REPEAT]}" if row[REPEAT] != "0" else ""
    return f"{row['topology']}, {row['slices']} slices, seed {row['seed']}, {row['label']}{repeat}"


def instance_file(row: Row) -> str | None:
    """No spreadsheet changes this cell, so it tells the row's series whatever became of the others."""
    return match[1] if (match := _INSTANCE.match(row["command"])) else None


def hash_is_safe(row: Row) -> bool:
    """One of digits and an e alone is a number to a spreadsheet, which rounds it."""
    return not re.fullmatch(r"[\deE.,+]+", row["instance_hash"])


def read_own_rows(path: Path, more: Sequence[str] = ()) -> tuple[list[str], list[tuple[int, Row]]]:
    """Read a sweep's own table, which also has `more` columns. A last row that a crash has torn is left out."""
    data = read_bytes(path, most=2**31)
    # A sweep ends each row with a line feed, so what follows the last one is torn. A spreadsheet may write none.
    if data.startswith(b"topology,") and b"\r" not in data:
        data = data[: data.rfind(b"\n") + 1]
    table = Table.of(path, decoded(path, data) if data.strip() else "")
    if not table.lines:
        return [], []
    required = [column for column in (*COLUMNS, *more) if column not in ENTRANT]
    header, rows, _ = read_rows(table, required, ("slices", "seed", REPEAT, *FIGURES, *ONLINE), warn=None)
    for line, row in rows:
        row |= {column: row.get(column, "") for column in ENTRANT} | {"label": row.get("label") or row["solver"]}
        row[REPEAT] = row.get(REPEAT) or "0"
        for column in ("slices", "seed", REPEAT):
            if not row[column].isdecimal():
                raise InputError(f"{path}, line {line}: {column}: must be a whole number; got '{row[column]}'")
    return header, rows


def read_rows(
    table: Table, required: Sequence[str], numbers: Sequence[str], warn: Callable[[str], None] | None
) -> tuple[list[str], list[tuple[int, Row]], str | None]:
    """Give the columns, each row with its line and with its `numbers` spelled plainly, and the table's decimal mark.

    With `warn` the table may be anybody's, so a row may end early. Without it, only the last row may.
    """
    path = table.path
    start = next((i for i, (_, cells) in enumerate(table.lines[:20]) if "solver" in _names(cells)), 0)
    line, header = (table.lines[start][0], _names(table.lines[start][1])) if table.lines else (1, [])
    if missing := ", ".join(column for column in required if column not in header):
        if warn:
            raise InputError(f"{path}, line {line}: no column {missing}; a results table has {', '.join(required)}")
        raise InputError(f"{path}, line {line}: the header is not this sweep's: no column {missing}")
    if twice := [name for name in header if name and header.count(name) > 1 and (warn or name in required)]:
        raise InputError(f"{path}, line {line}: the column {twice[0]} is given twice")
    at, rows = header.index("status"), []
    fewest = at + 1 if warn else len(header)
    for line, cells in table.lines[start + 1 :]:
        if line == table.lines[-1][0] and len(cells) < len(header) and not (warn and table.ends_whole):
            if warn:
                warn(f"{path}, line {line}: the last row is cut off, and is left out.")
        elif len(cells) < fewest or any(cells[len(header) :]):
            found = f"has {len(cells)} fields, and the header has {len(header)}"
            raise InputError(f"{path}, line {line}: {found}; mend or delete the line")
        elif cells[at].lower() != "status" and (cells[at] or not any(map(is_total, cells))):
            pairs = zip_longest(header, map(from_text, cells), fillvalue="")
            rows.append((line, {name: cell for name, cell in pairs if name}))
    numbers = [column for column in numbers if column in header]
    cells = [row[column] for _, row in rows for column in numbers]
    mark = table.decimal_mark(cells) if warn or any("," in cell for cell in cells) else "."
    for line, row in rows:
        for column in numbers:
            if not (row[column].isdecimal() or (mark == "." and _PLAIN.fullmatch(row[column]))):
                row[column] = _plain(table, row[column], mark, line, column)
    return list(dict.fromkeys(filter(None, header))), rows, mark


def _names(cells: Sequence[str]) -> list[str]:
    plain = [from_text(cell).lower().replace(" ", "_") for cell in cells]
    return [
        name if name in (*COLUMNS, *ONLINE, LOAD, REPEAT, REJECTED, *RESTRICTIONS) else from_text(cell)
        for name, cell in zip(plain, cells, strict=True)
    ]


def _plain(table: Table, cell: str, mark: str | None, line: int, column: str) -> str:
    if column in (*FIGURES, *ONLINE, REPEAT, REJECTED) and cell.lower() in _BLANKS:
        return ""
    if column == "gap" and cell.endswith("%"):
        return f"{table.number(cell[:-1].strip(), mark, line, column) / 100:.12g}"
    return f"{table.number(cell, mark, line, column):.15g}"
