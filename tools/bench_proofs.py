"""Solve with certificates, check them, and print the table of docs/benchmarks.md. Run nothing else meanwhile."""

import argparse
import gc
import logging
import math
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeVar

import edgerun
from tools.bench_runs import ONE_THREAD, hard_instances, read_rows, table

_Result = TypeVar("_Result")
LIMIT = 60
PUBLISHED = {"abilene": "Abilene", "agis": "Agis", "iowa": "INS IXC"}
ROUNDED = 0.006
"""The best known plans have two decimals."""


class Case(NamedTuple):
    file: Path
    slices: int | None
    solver: str
    known: float
    """The cost of the best plan known."""
    compared: bool = False
    """Whether it is also solved without a certificate."""


class Measure(NamedTuple):
    gap: float
    solve_s: float
    check_s: float
    plain_s: float
    size: int


def timed(work: Callable[[], _Result]) -> tuple[_Result, float]:
    # A full collection takes longer than the smallest solves, whichever call it falls in.
    gc.collect()
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def measure(case: Case) -> Measure:
    logging.disable(logging.WARNING)
    instance = edgerun.load(case.file, slices=case.slices)
    solve = partial(edgerun.solve, instance, case.solver, backend="highs", time_limit=LIMIT)
    with tempfile.TemporaryDirectory() as folder:
        proof = Path(folder) / "proof.json"
        plan, solve_s = timed(partial(solve, proof=proof))
        checked, check_s = timed(partial(edgerun.check_proof, instance, plan, proof))
        size = proof.stat().st_size
    if checked.faults or checked.bound is None or checked.bound > case.known + ROUNDED:
        raise SystemExit(f"{case}: {checked}")
    gap = 0.0 if plan.status == "infeasible" else 1.0 if checked.gap is None else checked.gap
    found = Measure(gap, solve_s, check_s, timed(solve)[1] if case.compared else 0.0, size)
    print(case.file.stem, case.slices, case.solver, found, file=sys.stderr, flush=True)
    return found


def sets(data: Path, folder: Path) -> dict[str, list[Case]]:
    published, large = data / "instances" / "published", data / "instances" / "large"
    found = {
        label: [
            Case(published / f"{name}.json", int(row["slices"]), row["solver"], float(row["objective"] or "inf"), True)
            for row in read_rows(published / "optima.csv")
            if row["instance"] == name
        ]
        for name, label in PUBLISHED.items()
    }
    found["Hard draws"] = [Case(file, None, "emo", known) for file, known in hard_instances(data, folder).items()]
    found["Large set"] = [
        Case(large / f"{row['instance']}.json", None, "emo", float(row["best_known"]))
        for row in read_rows(large / "known.csv")
    ]
    return found


def row_of(label: str, cases: list[Case], own: list[Measure]) -> list[object]:
    solving, sizes = sum(m.solve_s for m in own), [m.size / 1000 for m in own]
    return [
        label,
        len(own),
        *(sum(m.gap <= gap for m in own) for gap in (1e-4, 1e-2)),
        f"{max(m.gap for m in own):.2%}",
        f"{max(m.solve_s for m in own):.1f}",
        f"{solving / sum(m.plain_s for m in own):.1f}" if cases[0].compared else "",
        f"{sum(m.check_s for m in own) / solving:.2f}",
        f"{max(m.check_s / m.solve_s for m in own):.2f}",
        f"{median(sizes):,.1f}",
        f"{max(sizes):,.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", metavar="NAME", help="as in the table; all unless given")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time; no more than the cores")
    args = parser.parse_args()
    os.environ |= ONE_THREAD
    # Each process first pays for what is loaded on first use.
    first = Case(args.data / "instances" / "published" / "abilene.json", 1, "emo", math.inf)
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(args.jobs, multiprocessing.get_context("spawn"), measure, (first,)) as pool,
    ):
        chosen = {name: own for name, own in sets(args.data, Path(folder)).items() if name in (args.sets or [name])}
        queued = {label: pool.map(measure, cases) for label, cases in chosen.items()}
        rows = [row_of(label, chosen[label], list(own)) for label, own in queued.items()]
    head = ["Set", "Solves", "Certified to 0.01%", "To 1%", "Largest gap", "Longest solve (s)", "With / without"]
    head += ["Check / solve", "At most", "Median size (kB)", "Largest (kB)"]
    table(f"Certificates, HiGHS, {LIMIT} s", head, rows)


if __name__ == "__main__":
    main()
