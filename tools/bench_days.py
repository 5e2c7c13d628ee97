"""Run `day` as a planner would, check each runbook, and print those tables of results/benchmarks.md.

The data folder holds instances/tables, deployed and week, and tools/schedules.py. Run nothing else meanwhile.
"""

import argparse
import json
import logging
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import edgerun
from tools.acceptance_days import day_faults, random_day
from tools.bench_operator import operator_network, shared_week
from tools.bench_runs import environment, read_rows, table

RUNS = {
    "template": ("The template", []),
    "template-highs": ("The template, HiGHS", ["--backend", "highs"]),
    "tables": ("Tables", []),
    "tables-35": ("Tables, at 35 Wh a move", ["--move-wh", "35"]),
    "deployed": ("Deployed", []),
    "week": ("The week", []),
    "week-shared": ("The week, all shared", []),
}


def command(*arguments: object) -> float:
    """Run edgerun, and return its wall time in seconds."""
    began, program = time.monotonic(), [sys.executable, "-m", "edgerun", *map(str, arguments)]
    subprocess.run(program, env=environment(), check=True, capture_output=True)
    return time.monotonic() - began


def instance_file(data: Path, name: str, folder: Path) -> Path:
    if name.startswith("tables"):
        instance = operator_network(data)
    elif name == "week-shared":
        instance = shared_week(data)
    elif name.startswith("template"):
        command("import", "--template", workbook := folder / f"{name}.xlsx")
        instance = edgerun.import_tables(workbook, cpu_step=1)
    else:
        instance = edgerun.import_tables(data / "instances" / name, cpu_step=1)
    edgerun.save(instance, file := folder / f"{name}.json")
    return file


def planned(file: Path, out: Path, *options: object) -> tuple[float, Any]:
    seconds = command("day", file, "--jobs", 2, "--out", out, *options)
    return seconds, json.loads((out / "day.json").read_text(encoding="utf-8"))


def networks(data: Path, folder: Path, names: list[str]) -> None:
    rows = []
    for name in names:
        (label, options), file = RUNS[name], instance_file(data, name, folder)
        seconds, day = planned(file, out := folder / name, *options)
        yardstick = *options, "--instant", "--backend", "highs", "--time-limit", 240
        instant = planned(file, folder / f"{name}-instant", *yardstick)[1]
        figures = f"{day['objective_kwh']:.3f}", f"{day['objective_kwh'] / instant['objective_kwh'] - 1:+.2%}"
        work = day["moves"], instant["moves"], len(read_rows(out / "runbook.csv")), len(day_faults(data, file, out))
        rows.append([label, f"{seconds:.0f}", *figures, f"{day['gap']:.2%}", *work])
        print(*rows[-1], file=sys.stderr)
    head = ["Time (s)", "Objective (kWh)", "Above `--instant`", "Gap", "Moves", "With `--instant`", "Rows", "Faults"]
    table("Days that can be carried out", ["Network", *head], rows)


def random_days(seeds: range) -> None:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        days = list(pool.map(random_day, seeds))
    rows = []
    for label, fit in (("All peaks fit at once", True), ("Only each period fits", False)):
        own = [day for day in days if day.periods_fit and day.peaks_fit == fit]
        actions = sum((day.actions for day in own), Counter[str]())
        found, faults = sum(day.has_schedule for day in own), sum(len(day.faults) for day in own)
        rows.append([label, len(own), found, actions.total(), actions["move"], faults])
    head, faults_found = (
        ["", "Days", "Schedules", "Rows", "Moves", "Faults"],
        (own for day in days for own in day.faults),
    )
    table(f"Random days, seeds {seeds[0]} to {seeds[-1]}", head, rows, *faults_found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=[*RUNS, "random"], default=[*RUNS, "random"])
    parser.add_argument("--keep", type=Path, help="a new folder, to keep the days in")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as spare:
        networks(args.data, args.keep or Path(spare), [name for name in args.sets if name in RUNS])
    if "random" in args.sets:
        random_days(range(10_000, 10_600))


if __name__ == "__main__":
    main()
