"""Run edgerun and the baseline side by side, one thread each, and print the tables of docs/benchmarks.md.

The data folder holds instances/published and instances/large. Run nothing else on the machine meanwhile.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean
from typing import Any

Plan = dict[str, Any]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
PROOF_LIMIT, LARGE_LIMIT = 120, 60


def solve(file: Path, slices: int | None, solver: str, backend: str, limit: int) -> Plan:
    """The plan of one `edgerun solve`, with its process's wall time and peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "plan.json"
        command = [sys.executable, "-m", "edgerun", "solve", str(file), "--solver", solver, "--backend", backend]
        command += ["--time-limit", str(limit), "--out", str(out), *(["--slices", str(slices)] if slices else [])]
        start = time.monotonic()
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=os.environ | ONE_THREAD
        )
        usage = os.wait4(process.pid, 0)[2]
        plan: Plan = json.loads(out.read_text(encoding="utf-8"))
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    first = next((step["time_s"] for step in plan["trace"] if step["objective"] is not None), None)
    print(file.stem, slices or "", solver, backend, plan["status"], f"{plan['runtime_s']:.1f} s", file=sys.stderr)
    return plan | {"wall_s": time.monotonic() - start, "mb": megabytes, "first_s": first, "limit": limit}


def reference(data: Path, file: Path, slices: int) -> Plan:
    command = [sys.executable, "-B", str(data / "tools" / "reference.py"), "milp", str(file), "--slices", str(slices)]
    plan: Plan = json.loads(
        subprocess.check_output([*command, "--time-limit", str(PROOF_LIMIT)], env=os.environ | ONE_THREAD)
    )
    return plan


def shown(value: float | None, form: str) -> str:
    return "none" if value is None else format(value, form)


def seconds(plan: Plan) -> str:
    return f"{plan['runtime_s']:.2f}" if plan["status"] == "optimal" else f"> {PROOF_LIMIT}"


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]], *remarks: str) -> None:
    lines = [head, ["---", *["---:"] * (len(head) - 1)], *rows]
    print(f"### {title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n")
    print("".join(f"\n{remark}" for remark in remarks) + "\n", flush=True)


class Bench:
    """Each method queues its runs and returns at its `yield`; asked again, it prints its table."""

    def __init__(self, data: Path, pool: ThreadPoolExecutor) -> None:
        self.data, self.pool = data, pool
        self.runs: dict[tuple[object, ...], Future[Plan]] = {}
        rows = csv.DictReader((data / "instances" / "large" / "known.csv").read_text().splitlines())
        self.best_known = {row["instance"]: float(row["best_known"]) for row in rows}

    def run(self, name: str, slices: int | None, solver: str, backend: str) -> Future[Plan]:
        key, large = (name, slices, solver, backend), name in self.best_known
        file = self.data / "instances" / ("large" if large else "published") / f"{name}.json"
        if key not in self.runs and solver == "reference":
            self.runs[key] = self.pool.submit(reference, self.data, file, slices or 0)
        elif key not in self.runs:
            self.runs[key] = self.pool.submit(
                solve, file, slices, solver, backend, LARGE_LIMIT if large else PROOF_LIMIT
            )
        return self.runs[key]

    def proof(self) -> Iterable[None]:
        cases = [("palmetto", n) for n in range(24, 8, -1)] + [("agis", n) for n in range(22, 10, -1)]
        ways = [("milp", "highs"), ("emo", "highs"), ("emo", "cbc")]
        queued = {case: [self.run(*case, *way) for way in ways] for case in cases}
        outside = {case: self.run(*case, "reference", "highs") for case in cases if case[0] == "agis"}
        yield
        plans = {case: [future.result() for future in queued[case]] for case in sorted(queued)}
        ratios = {
            case: [min(PROOF_LIMIT, baseline["runtime_s"]) / plan["runtime_s"] for plan in ours]
            for case, (baseline, *ours) in plans.items()
        }
        highs, cbc = zip(*ratios.values(), strict=True)
        own = geometric_mean(outside[case].result()["runtime_s"] / plans[case][0]["runtime_s"] for case in outside)
        table(
            "EMO to proof",
            ["Instance", "Baseline (s)", "HiGHS (s)", "CBC (s)", "Baseline / HiGHS", "Baseline / CBC"],
            (
                [f"{name} {n}", *map(seconds, plans[name, n]), *(f"{r:.1f}" for r in ratios[name, n])]
                for name, n in plans
            ),
            f"Geometric mean: {geometric_mean(highs):.1f} with HiGHS, and {geometric_mean(cbc):.1f} with CBC.",
            f"On Agis, an independent script with the same MILP takes {own:.2f} times as long as the solver `milp`.",
        )

    def tight(self) -> Iterable[None]:
        queued = {n: self.run("palmetto", n, "emo", "highs") for n in range(25, 31)}
        yield
        plans = {n: future.result() for n, future in queued.items()}
        rows = (
            [n, p["status"], shown(p["objective"], ".2f"), shown(p["gap"], ".2%"), f"{p['runtime_s']:.1f}"]
            for n, p in plans.items()
        )
        table(f"EMO on Palmetto, HiGHS, {PROOF_LIMIT} s", ["Slices", "Status", "Power (W)", "Gap", "Time (s)"], rows)

    def large(self) -> Iterable[None]:
        ways = [("emo", "highs"), ("emo", "cbc"), ("rmo", "highs")]
        queued = {way: {name: self.run(name, None, *way) for name in self.best_known} for way in ways}
        yield
        for (solver, backend), futures in queued.items():
            rows = []
            for name, future in futures.items():
                plan, known = future.result(), self.best_known[name]
                ratio = [shown(plan["objective"] and plan["objective"] / known, ".4f")] * (solver == "emo")
                figures = [
                    shown(plan["bound"], ".1f"),
                    shown(plan["gap"], ".2%"),
                    f"{plan['runtime_s']:.1f}",
                    f"{plan['mb']:.0f}",
                ]
                rows.append([name, shown(plan["first_s"], ".2f"), shown(plan["objective"], ".2f"), *ratio, *figures])
            head = [
                "Instance",
                "First plan (s)",
                "Objective",
                *["/ best known"] * (solver == "emo"),
                "Bound",
                "Gap",
                "Time (s)",
                "MB",
            ]
            table(
                f"{solver.upper()} on the large set, {'HiGHS' if backend == 'highs' else 'CBC'}, {LARGE_LIMIT} s",
                head,
                rows,
            )

    def growth(self) -> Iterable[None]:
        queued = self.run("kdl-300", 30, "emo", "highs"), self.run("kdl-300", None, "emo", "highs")
        yield
        few, many = (future.result() for future in queued)
        rows = [
            [label, format(few[key], form), format(many[key], form), f"{many[key] / few[key]:.1f}"]
            for label, key, form in (("First plan (s)", "first_s", ".2f"), ("Memory (MB)", "mb", ".0f"))
        ]
        table("Growth on Kdl, HiGHS", ["", "30 flows", "300 flows", "Ratio"], rows)

    def overruns(self) -> None:
        plans = [future.result() for key, future in self.runs.items() if key[2] in ("emo", "rmo")]
        solve, wall = (max(plan[key] - plan["limit"] for plan in plans) for key in ("runtime_s", "wall_s"))
        print(f"The most by which a solve passed its time limit: {solve:.2f} s, or {wall:.2f} s with start-up.")


def main() -> None:
    sets = ["large", "tight", "growth", "proof"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=sets, default=sets)
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time; no more than the cores")
    args = parser.parse_args()
    with ThreadPoolExecutor(args.jobs) as pool:
        bench = Bench(args.data, pool)
        steps = [iter(getattr(bench, name)()) for name in args.sets]
        for step in steps * 2:
            next(step, None)
        bench.overruns()


if __name__ == "__main__":
    main()
