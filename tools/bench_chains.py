"""Solve instances with chains, and print those tables of results/benchmarks.md.

The data folder holds instances/chains and public/grigorjew, and tools/chains.py and public.py. Run nothing else on the
machine meanwhile.
"""

import subprocess
import sys
from pathlib import Path
from random import Random

import edgerun
from edgerun.model.transforms.periods import scaled
from tools.bench_families import Bench, is_proved, run_sets
from tools.bench_operator import FIGURES, figures
from tools.bench_pools import by_milp
from tools.bench_runs import shown, table

HOP_WEIGHTS = {"msgp2": (2, 0.5, 0.25, 0.0625), "msgp": (2, 0.5, 0.25, 0.125, 0.03125)}
"""For each published point of cores and hops, a weight of hops with which it is the best."""
FRESH_DRAWS = 3


def published(bench: Bench) -> None:
    cases = []
    for name, weights in HOP_WEIGHTS.items():
        folder = bench.data / "instances" / "public" / "grigorjew" / name
        lines = (folder / "optimal").read_text(encoding="utf-8").splitlines()
        points = (map(float, line.split(",")) for line in lines if line[:1].isdigit())
        for weight, (cores, hops) in zip(weights, points, strict=True):
            file = bench.folder / f"{name}-{weight}.json"
            program = [sys.executable, "-B", bench.data / "tools" / "public.py", "chains", folder, file, str(weight)]
            subprocess.run(program, check=True)
            cases.append((file, name, weight, cores + weight * hops))
    (plans,) = bench.side_by_side(cases, lambda case: bench.way(60, "--solver", "rmo")(case[0]))
    rows = [
        [
            *case[1:],
            shown(plan["objective"], ".10g"),
            shown(plan["bound"], ".2f"),
            "yes" if is_proved(plan) else "no",
            f"{plan['runtime_s']:.0f}",
        ]
        for case, plan in zip(cases, plans, strict=True)
    ]
    table("Published chain problems, 60 s", ["File", "W", "Optimum", "Plan", "Bound", "Proved", "Time (s)"], rows)


def _redrawn(bench: Bench, file: Path, seed: int) -> Path:
    """Deal the sources out anew, and give each flow 80% to 120% of its traffic."""
    rng, instance = Random(seed), edgerun.load(file)
    sources, slices = [flow.source for _, flow in instance.flows], []
    for slice_ in instance.slices:
        flows = (scaled(flow, rng.uniform(0.8, 1.2), 1.0) for flow in slice_.flows)
        moved = tuple(flow.model_copy(update={"source": rng.choice(sources)}) for flow in flows)
        slices.append(slice_.model_copy(update={"flows": moved}))
    return bench.saved(instance.replace(slices=slices), f"{file.stem}, draw {seed}")


def networks(bench: Bench) -> None:
    geant, dfn = (bench.data / "instances" / "chains" / f"{n}.json" for n in ("geant2012-chains-30", "dfn-chains-60"))
    cases = [(dfn, 120), (geant, 60), *((_redrawn(bench, geant, seed), 60) for seed in range(1, FRESH_DRAWS + 1))]
    ours, milp = bench.side_by_side(
        cases,
        lambda case: bench.way(case[1])(case[0]),
        lambda case: by_milp(bench.data, case[0], "--paths", 2, "--time-limit", case[1]),
    )
    rows = [
        [file.stem, limit, *figures(a), shown(b.get("objective"), ".1f"), f"{b['runtime_s']:.0f}"]
        for (file, limit), a, b in zip(cases, ours, milp, strict=True)
    ]
    table("Chains on Zoo networks", ["Instance", "Limit (s)", *FIGURES, "MILP (W)", "MILP (s)"], rows)


if __name__ == "__main__":
    run_sets(__doc__, {"published": published, "networks": networks})
