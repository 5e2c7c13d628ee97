"""Run edgerun on public files, small and full draws, and print those tables of the benchmark.

The data folder holds instances/public and tables, zoo/ and tools/public.py. Run nothing else on the machine meanwhile.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random
from statistics import fmean, geometric_mean, median
from typing import Any

import edgerun
from tools.bench_operator import BUSIEST, joined_copies, operator_network
from tools.bench_runs import Plan, environment, solve, table
from tools.fresh_cases import vector_packing
from tools.public_files import ROUNDED, public_files

LIMIT, PACKING_LIMIT, VECTOR_LIMIT, MILP_LIMIT = 60, 30, 10, 2
REPLICATED = (("Kdl", "site", 300), ("Cogentco", "path", 100))
"""Zoo networks, with the spread of their replicas and their numbers of slices."""
SMALL_SEEDS = (10, 11, 12)
SMALL_COMMAND = "solve Abilene --slices 10"
FULLEST = {
    "paper-agis": (24, 23, 20, 30, 30, 24, 27, 28, 28, 28, 10, 13, 12, 29, 19),
    "paper-ins-ixc": (22, 30, 27, 30, 30, 21, 25, 30, 19, 25, 30, 28, 30, 30, 21),
}
"""For each seed from 20 on, the most slices from 10 to 30 for which RMO finds a plan in 3 s."""
FRESH_DRAWS = [(config, n, seed) for config, counts in FULLEST.items() for seed, n in enumerate(counts, 20)]


def is_proved(plan: Plan) -> bool:
    return plan["status"] in ("optimal", "infeasible")


def mean_time(plans: Iterable[Plan], limit: float = LIMIT) -> float:
    """The geometric mean, in which a solve that is cut short counts as its limit."""
    return geometric_mean(min(limit, plan["runtime_s"]) for plan in plans)


class Bench:
    def __init__(self, data: Path, folder: Path, jobs: int) -> None:
        self.data, self.folder, self.jobs = data, folder, jobs

    def saved(self, instance: edgerun.Instance, name: str) -> Path:
        edgerun.save(instance, file := self.folder / f"{name.replace('/', '-')}.json")
        return file

    def drawn(self, name: str, slices: int, seed: int) -> Path:
        instance = edgerun.load(name, slices=slices, seed=seed, topology_dir=self.data / "zoo")
        return self.saved(instance, f"{name}-{slices}-seed{seed}")

    def vector_draws(self) -> list[Path]:
        return [self.saved(vector_packing(Random(seed)), f"vectors-{seed}") for seed in range(100, 120)]

    def replicated(self, name: str, spread: str, slices: int) -> Path:
        config = {"topology": name, "traffic": {"replicas": 2, "spread": spread}}
        instance = edgerun.generate(config, slices=slices, seed=7, topology_dir=self.data / "zoo")
        return self.saved(instance, f"replicas-{name}")

    def way(
        self, limit: int, *options: str, backend: str = "highs", release: Path | None = None
    ) -> Callable[[Path], Plan]:
        return lambda file: solve([str(file), "--time-limit", str(limit), "--backend", backend, *options], release)

    def side_by_side(self, cases: Sequence[Any], *ways: Callable[[Any], Plan]) -> list[tuple[Plan, ...]]:
        """For each way, its plans. The ways take turns, so that all meet the machine in the same state."""
        with ThreadPoolExecutor(self.jobs) as pool:
            rows = pool.map(lambda case: [way(case) for way in ways], cases)
            return list(zip(*rows, strict=True))

    def location(self) -> None:
        files = public_files(self.data, "location")
        saved = {file: self.saved(file.instance(self.data), file.name) for file in files}
        script = [sys.executable, "-B", str(self.data / "tools" / "public.py"), "textbook"]
        ours, textbook = self.side_by_side(
            files,
            lambda file: self.way(LIMIT)(saved[file]),
            lambda file: json.loads(subprocess.check_output([*script, file.path, str(LIMIT)], env=environment())),
        )
        rows, results = [], list(zip(files, ours, textbook, strict=True))
        for family in [*dict.fromkeys(file.path.parent.name for file in files), "All"]:
            _, a, b = zip(*(row for row in results if family in ("All", row[0].path.parent.name)), strict=True)
            quicker = sum(is_proved(x) and x["runtime_s"] < y["runtime_s"] for x, y in zip(a, b, strict=True))
            rows.append([family, len(a), sum(map(is_proved, a)), sum(map(is_proved, b)), quicker])
            rows[-1].append(f"{mean_time(b) / mean_time(a):.2f}")
        lost = [file.name for file, a, b in results if is_proved(b) and not is_proved(a)]
        table(
            f"Facility location, {LIMIT} s",
            ["Family", "Files", "Proved", "Proved by the textbook MILP", "edgerun is quicker", "Textbook / edgerun"],
            rows,
            f"Proved by the textbook MILP alone: {', '.join(lost) or 'none'}.",
            f"Bounds above the optimum: {sum((a['bound'] or 0) > file.optimum + ROUNDED for file, a, _ in results)}.",
        )

    def packing(self) -> None:
        files = [file for file in public_files(self.data, "packing") if not file.path.name.startswith("HARD")]
        saved = [self.saved(file.instance(self.data), file.name) for file in files]
        (plans,) = self.side_by_side(saved, self.way(PACKING_LIMIT))
        results = list(zip(files, plans, strict=True))
        unproved = [
            f"{f.path.stem} ({p['objective']:.0f} servers for {f.optimum:.0f})" for f, p in results if not is_proved(p)
        ]
        table(
            f"Bin packing, {PACKING_LIMIT} s",
            ["Files", "Proved", "Median (s)", "Bounds above the optimum"],
            [
                [
                    len(files),
                    sum(map(is_proved, plans)),
                    f"{median(plan['runtime_s'] for plan in plans):.1f}",
                    sum((plan["bound"] or 0) > file.optimum + ROUNDED for file, plan in results),
                ]
            ],
            f"Not proved: {', '.join(unproved) or 'none'}.",
        )

    def vectors(self) -> None:
        (plans,) = self.side_by_side(self.vector_draws(), self.way(VECTOR_LIMIT))
        times = [plan["runtime_s"] for plan in plans]
        row = [len(plans), sum(map(is_proved, plans)), f"{median(times):.1f}", f"{max(times):.1f}"]
        table(f"Packing in several resources, {VECTOR_LIMIT} s", ["Draws", "Proved", "Median (s)", "Most (s)"], [row])

    def replicas(self) -> None:
        (plans,) = self.side_by_side([self.replicated(*case) for case in REPLICATED], self.way(LIMIT, "--admit"))
        rows = (
            [name, f"`{spread}`", slices, len(plan["rejected"]), f"{plan['gap']:.2%}", f"{plan['runtime_s']:.1f}"]
            for (name, spread, slices), plan in zip(REPLICATED, plans, strict=True)
        )
        head = ["Network", "Spread", "Slices", "Rejected", "Gap", "Time (s)"]
        table(f"Replicas on large networks, {LIMIT} s", head, rows)

    def small(self) -> None:
        ways = self.way(LIMIT), self.way(MILP_LIMIT, "--solver", "milp")
        rows = []
        for config in ("paper-abilene", "paper-agis"):
            counts = range(5, 21)
            plans = self.side_by_side([self.drawn(config, n, seed) for n in counts for seed in SMALL_SEEDS], *ways)
            ours, milp = (
                [mean_time(own[i : i + len(SMALL_SEEDS)]) for i in range(0, len(own), len(SMALL_SEEDS))]
                for own in plans
            )
            over = [str(n) for n, a, b in zip(counts, ours, milp, strict=True) if a > 1.2 * b + 0.01]
            rows.append([config, f"{1000 * mean_time(plans[0]):.0f}", f"{1000 * mean_time(plans[1]):.0f}"])
            rows[-1].append(", ".join(over) or "none")
        head = ["Config", "HiGHS (ms)", f"`milp`, cut at {MILP_LIMIT} s (ms)", "Counts over 1.2 × `milp` + 10 ms"]
        table("Small instances, 5 to 20 slices", head, rows)

    def command(self, release: Path | None, *words: object) -> float:
        """Run a whole command, and return its wall time."""
        program, began = [sys.executable, "-m", "edgerun", *map(str, words)], time.monotonic()
        subprocess.run(program, cwd=self.folder, env=environment(release), check=True, capture_output=True)
        return time.monotonic() - began

    def start(self) -> None:
        seconds = median(self.command(None, *SMALL_COMMAND.split()) for _ in range(15))
        table(
            "A whole small command", ["Command", "Median of 15 (s)"], [[f"`edgerun {SMALL_COMMAND}`", f"{seconds:.2f}"]]
        )

    def fresh(self) -> None:
        (plans,) = self.side_by_side([self.drawn(*draw) for draw in FRESH_DRAWS], self.way(LIMIT))
        row = [len(plans), sum(map(is_proved, plans)), f"{mean_time(plans):.2f}"]
        table(f"The fullest draws of new seeds, {LIMIT} s", ["Draws", "Proved", "Geometric mean (s)"], [row])

    def first_plan(self) -> None:
        hour = edgerun.in_period(operator_network(self.data), BUSIEST)
        files = [self.saved(joined_copies(hour, copies), f"copies-{copies}") for copies in (10, 67)]
        runs = [[self.way(limit)(file) for file, limit in zip(files, (2, 12), strict=True)] for _ in range(3)]
        small, large = (fmean(plan["first_s"] for plan in own) for own in zip(*runs, strict=True))
        flows = [len(plan["flows"]) for plan in runs[0]]
        row = [*flows, f"{small:.2f}", f"{large:.2f}", f"{large / small / (flows[1] / flows[0]):.2f}"]
        table("The first plan", ["Flows", "More flows", "Time (s)", "Time for more (s)", "Growth / the input's"], [row])


def run_sets(description: str, sets: Mapping[str, Callable[[Bench], None]]) -> None:
    """Read the command line, and run the sets that it names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=sets, default=list(sets))
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time; no more than the cores")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(args.data.resolve(), Path(folder), args.jobs)
        for name in args.sets:
            sets[name](bench)


if __name__ == "__main__":
    names = "location", "packing", "vectors", "replicas", "small", "start", "fresh", "first_plan"
    run_sets(__doc__, {name: getattr(Bench, name) for name in names})
