"""Solve instances with pools, and print those tables of results/benchmarks.md.

The data folder holds instances/chains and week, and tools/chains.py. Run nothing else on the machine meanwhile.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from random import Random
from statistics import geometric_mean

import edgerun
from edgerun.model.transforms.periods import scaled
from tools.bench_families import Bench, is_proved, run_sets
from tools.bench_operator import FIGURES, figures, joined_copies, shared_week
from tools.bench_runs import Plan, environment, table

MILP_LIMIT, FRESH_DRAWS = 20, 12


def by_milp(data: Path, file: Path, *options: object) -> Plan:
    """Solve with the data folder's own program over all paths."""
    program = [sys.executable, "-B", data / "tools" / "chains.py", "milp", file, *options]
    plan: Plan = json.loads(subprocess.check_output(list(map(str, program)), env=environment()))
    return plan


def _fresh(bench: Bench, given: list[Path]) -> Iterator[Path]:
    """Give the networks and services of these files other sources, and 60% to 120% of their traffic."""
    for seed in range(FRESH_DRAWS):
        rng, instance = Random(seed), edgerun.load(given[seed % len(given)])
        slices = []
        for slice_ in instance.slices:
            sources = rng.sample(list(instance.node), len(slice_.flows))
            flows = (scaled(flow, rng.uniform(0.6, 1.2), 1.0) for flow in slice_.flows)
            moved = [flow.model_copy(update={"source": v}) for flow, v in zip(flows, sources, strict=True)]
            slices.append(slice_.model_copy(update={"flows": tuple(moved)}))
        yield bench.saved(instance.replace(slices=slices), f"fresh-{seed}")


def small(bench: Bench) -> None:
    given, rows = sorted((bench.data / "instances" / "chains").glob("pooled-*.json")), []
    larger = [file for file in given if file.stem in ("pooled-6", "pooled-12", "pooled-14", "pooled-15")]
    for name, files in (("The given files", given), ("New draws like them", list(_fresh(bench, larger)))):
        cases = [(file, solver) for file in files for solver in ("emo", "rmo")]
        ours, milp = bench.side_by_side(
            cases,
            lambda case: bench.way(60, "--solver", case[1])(case[0]),
            lambda case: by_milp(bench.data, case[0], "--objective", case[1], "--time-limit", MILP_LIMIT),
        )
        ratios = [b["runtime_s"] / a["runtime_s"] for a, b in zip(ours, milp, strict=True) if b["runtime_s"] > 1]
        speeds = f"{geometric_mean(ratios):.1f}", f"{min(ratios):.1f}"
        rows.append([name, len(cases), sum(map(is_proved, ours)), len(ratios), *speeds])
    head = ["Set", "Solves", "Proved", "Over 1 s by the MILP", "Speed on those", "At worst"]
    table("Small instances with pools", head, rows)


def national(bench: Bench) -> None:
    period = edgerun.in_period(shared_week(bench.data), "Mon-17")
    cases = [
        ("Mon-17", bench.saved(period, "Mon-17"), 60, "highs"),
        ("Mon-17, CBC", bench.saved(period, "Mon-17"), 60, "cbc"),
        ("Ten joined copies", bench.saved(joined_copies(period, 10), "tenfold"), 300, "highs"),
    ]
    (plans,) = bench.side_by_side(cases[::-1], lambda case: bench.way(case[2], backend=case[3])(case[1]))
    rows = []
    for (name, *_), plan in zip(cases, plans[::-1], strict=True):
        hosting = [node for node in plan["nodes"] if node["cpu"]]
        servers = sum(server["on"] for node in hosting for server in node["servers"])
        gpus = sum(node.get("taken", {}).get("gpu", 0) for node in hosting)
        rows.append([name, servers, f"{gpus:g}", *figures(plan)])
    table("The week's busiest period, all shared", ["Instance", "Servers", "GPUs", *FIGURES], rows)


if __name__ == "__main__":
    run_sets(__doc__, {"small": small, "national": national})
