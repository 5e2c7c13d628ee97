"""A results folder checked again: each plan against its instance, and each row against its plan. It runs no solver."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from edgerun.checker.claims import check_proof
from edgerun.errors import InputError
from edgerun.inputs.document import Document
from edgerun.inputs.files import read_text
from edgerun.inputs.stored import instance_from, read_online, read_plan
from edgerun.model.instance import Instance
from edgerun.model.judges.timeline import run_faults
from edgerun.model.records.online import OnlineAnswer
from edgerun.model.records.plan import Plan, relative_gap
from edgerun.runs.validation import check_plan
from edgerun.sweeps.folder import RESULTS
from edgerun.sweeps.results import (
    FIGURES,
    PROOF,
    REJECTED,
    REPEAT,
    Row,
    hash_is_safe,
    instance_file,
    online_cells,
    read_own_rows,
    run_name,
)

_TOLERANCE = 1e-6


class Audit:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.rows = read_own_rows(folder / RESULTS)[1]
        self.proofs = 0
        self._instance = lru_cache(maxsize=256)(self._read_instance)
        self._alike: dict[object, list[tuple[int, Plan]]] = defaultdict(list)

    def faults(self) -> Iterator[str]:
        if not self.rows:
            yield "there are no rows"
        lines = read_text(self._folder / RESULTS, most=2**31).split("\n")
        if lines[-1].strip() and len(lines) not in (line for line, _ in self.rows[-1:]):
            yield f"line {len(lines)}: it may be cut off, and is not checked; the sweep runs it again"
        seen: dict[str, int] = {}
        for line, row in self.rows:
            where = f"line {line} ({run_name(row)})"
            if row["plan"] and (first := seen.setdefault(row["plan"], line)) != line:
                yield f"{where}: the run of line {first} again"
            try:
                yield from (f"{where}: {fault}" for fault in self._check(line, row))
            except InputError as error:
                yield f"{where}: {error}"
        for runs in self._alike.values():
            yield from _contradictions(runs)

    def _file(self, name: str | None) -> Path:
        if not name or not (self._folder / name).resolve().is_relative_to(self._folder.resolve()):
            raise InputError(f"names no file in the folder: '{name or ''}'")
        return self._folder / name

    def _read_instance(self, name: str | None) -> Instance:
        return instance_from(Document.read(self._file(name)))

    def _check(self, line: int, row: Row) -> Iterator[str]:
        if row["status"] == "error":
            yield f"the run crashed: {row['message']}"
            return
        whole, file = self._instance(instance_file(row)), self._file(row["plan"])
        plan = read_online(file).as_answer() if row["command"].startswith("edgerun online") else read_plan(file)
        if not 1 <= int(row["slices"]) <= len(whole.slices):
            raise InputError(f"its instance has {len(whole.slices)} slices")
        instance = whole.first(int(row["slices"]))
        digest = instance.digest()
        if len({digest, plan.instance_hash, *[row["instance_hash"]] * hash_is_safe(row)}) > 1:
            yield "the row, the plan and the stored instance do not have one hash"
        yield from _row_faults(row, plan)
        if isinstance(plan, OnlineAnswer):
            yield from run_faults(instance, plan.run)
            return
        if not plan.found:
            if plan.flows:
                yield f"the status is {plan.status}, and there are flows"
        else:
            result = check_plan(instance, plan)
            missed = plan.status == "sla_missed"
            yield from (
                violation.message for violation in result.violations if not (missed and violation.kind == "sla")
            )
            if result.sla_violations != plan.sla_violations or missed != bool(result.sla_violations):
                yield f"{plan.status}, with {plan.sla_violations} SLAs missed; in truth {result.sla_violations}"
            gap = relative_gap(plan.objective, plan.bound)
            if not _same(gap, plan.gap):
                yield f"the plan states a gap of {plan.gap}, and its bound gives {gap}"
            if plan.status == "optimal" and (gap is None or gap > _asked_gap(row) + 1e-9):
                yield f"it is called optimal with a gap of {gap}"
        if row.get(PROOF) or "--proof" in row["command"].split():
            if not row.get(PROOF):
                raise InputError("it was run with --proof, and names no certificate")
            yield from check_proof(instance, plan, self._file(row[PROOF]), _asked_gap(row)).faults
            self.proofs += 1
        question = plan.asked.model_dump_json(exclude={"objective", "tie_break"})
        self._alike[digest, question].append((line, plan.model_copy(update=_BULK)))


_BULK = dict.fromkeys(("flows", "nodes", "links", "trace"), ())


def _asked_gap(row: Row) -> float:
    try:
        return float(row["command"].partition(" --gap ")[2].split()[0])
    except (IndexError, ValueError):
        return 1e-4


def _same(a: float | None, b: float | None) -> bool:
    return a is b if a is None or b is None else math.isclose(a, b, rel_tol=_TOLERANCE, abs_tol=1e-9)


def _row_faults(row: Row, plan: Plan) -> Iterator[str]:
    texts = {"status": plan.status, "solver": plan.solver, "seed": str(plan.seed), REPEAT: str(plan.repeat)}
    texts |= {REJECTED: str(len(plan.rejected))} if row.get(REJECTED) else {}
    wrong = {key: value for key, value in texts.items() if row[key] != value}
    figures = {key: getattr(plan, key) for key in FIGURES}
    if isinstance(plan, OnlineAnswer):
        figures |= {key: float(cell) if cell else None for key, cell in online_cells(plan.run).items() if key in row}
    # A spreadsheet keeps three digits of a very small number.
    small = {
        key for key in ("gap", "runtime_s") if row[key] and row[key] == f"{float(f'{figures[key] or 0:.3g}'):.12g}"
    }
    wrong |= {
        key: value
        for key, value in figures.items()
        if key not in small and not _same(float(row[key]) if row[key] else None, value)
    }
    yield from (f"{key} is {row[key] or 'empty'} in the row, and {value} in its plan" for key, value in wrong.items())


def _contradictions(runs: list[tuple[int, Plan]]) -> Iterator[str]:
    """Claims that another run's plan for the same question refutes."""
    valid = [(line, plan) for line, plan in runs if plan.status in ("optimal", "feasible")]
    for line, claim in runs:
        for other, plan in valid:
            value = plan.resources if claim.asked.objective == "resources" else plan.power_w
            comparable = claim.asked.objective and len(plan.rejected) == len(claim.rejected)
            if claim.status == "infeasible":
                yield f"line {line}: it is called infeasible, and line {other} has a plan"
            elif comparable and value is not None and (claim.bound or 0) > value * (1 + _TOLERANCE) + 1e-9:
                yield f"line {line}: its bound {claim.bound:.9g} is above the {value:.9g} of the plan of line {other}"
