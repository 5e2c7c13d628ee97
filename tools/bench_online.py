"""Let slices arrive and leave, and print those tables of results/benchmarks.md.

The data folder holds instances/online and operator, and tools/schedules.py. Run nothing else on the machine meanwhile.
"""

import json
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path
from random import Random
from statistics import fmean

import yaml

import edgerun
from edgerun.inputs.configs.online import Online
from tools.bench_families import Bench, run_sets
from tools.bench_runs import environment, table

LOOPED, FRESH_DRAWS = 300, 24


def on_agis(count: int, paper: bool = False) -> edgerun.Instance:
    """Take the default traffic, or the paper's, which is several times as heavy."""
    file = Path(__file__).resolve().parent.parent / "configs" / "paper-agis.yaml"
    config = yaml.safe_load(file.read_text(encoding="utf-8")) if paper else {"topology": "Agis"}
    return edgerun.generate(config | {"online": {"count": count, "erlangs": 20}}, seed=1)


def looped_ms(instance: edgerun.Instance) -> float:
    """Return the mean time for a decision in a loop over `solve(keep=)`."""
    running, flows, began = list[edgerun.Slice](), list[edgerun.Placement](), time.perf_counter()
    for slice_ in instance.slices:
        running = [other for other in running if other.stay[1] > slice_.stay[0]]
        kept = edgerun.Plan(flows=[flow for flow in flows if flow.slice in {other.id for other in running}])
        plan = edgerun.solve(instance.replace(slices=[*running, slice_]), keep=kept, backend="highs")
        if plan.found:
            running, flows = [*running, slice_], list(plan.flows)
    return 1000 * (time.perf_counter() - began) / len(instance.slices)


def speed(bench: Bench) -> None:
    rows = []
    for name, paper in (("Default", False), ("The paper's", True)):
        instance = on_agis(1000, paper)
        loop = looped_ms(instance.first(LOOPED))
        for policy in ("emo", "first-fit"):
            run = edgerun.online(instance, policy)
            rows.append([name, policy, run.admitted, f"{loop / run.decision_ms:.0f}", f"{loop / run.runtime_s:.0f}"])
        run = edgerun.online(instance, bounds=True)
        bounded = f"{run.energy_kwh / (run.energy_bound_kwh or 0):.2f}"
        rows[-2] += [f"{run.runtime_s:.0f}", run.admitted_bound, bounded]
        rows[-1] += [""] * 3
    head = ["Traffic", "Policy", "Admitted", "Speed of a decision", "With its check"]
    table("1,000 arrivals at 20 Erlang on Agis", [*head, "With bounds (s)", "Admitted bound", "Energy / bound"], rows)


def scale(bench: Bench) -> None:
    seconds, peaks, logs = [], [], []
    for count in (1000, 10_000):
        instance = on_agis(count)
        seconds.append(edgerun.online(instance).runtime_s)
        tracemalloc.start()
        run = edgerun.online(instance)
        peaks.append(tracemalloc.get_traced_memory()[1])
        with_log = tracemalloc.get_traced_memory()[0]
        del run
        logs.append(with_log - tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    rows = [
        [f"{seconds[1] / seconds[0]:.1f}", f"{(peaks[1] - peaks[0]) / 1e6:.0f}", f"{(logs[1] - logs[0]) / 1e6:.0f}"]
    ]
    table("From 1,000 arrivals to 10,000", ["Time", "More memory (MB)", "Of that, the log (MB)"], rows)


def redrawn(data: Path, seed: int) -> edgerun.Instance:
    """Let the slices of one of the operator's small instances arrive again and again, at a load that it cannot take."""
    rng, files = Random(seed), sorted((data / "instances" / "operator").glob("*[0-9].json"))
    given = edgerun.load(files[seed % len(files)])
    given = edgerun.in_period(given, given.periods[0].id) if given.periods else given
    slices = [rng.choice(given.slices).model_copy(update={"id": f"r{i}", "required": False}) for i in range(40)]
    return given.replace(slices=list(Online(erlangs=rng.uniform(6, 30)).timed(slices, seed)))


def clairvoyant(data: Path, file: Path) -> int:
    """Return the most slices for which the data folder's own program finds a schedule."""
    program = [sys.executable, "-B", data / "tools" / "schedules.py", "clairvoyant", file]
    return int(json.loads(subprocess.check_output(program, env=environment()))["admitted"])


def bounds(bench: Bench) -> None:
    rows, given = [], sorted((bench.data / "instances" / "online").glob("*.json"))
    fresh = [bench.saved(redrawn(bench.data, seed), f"online-{seed}") for seed in range(FRESH_DRAWS)]
    for name, files in (("The given files", given), ("New draws", fresh)):
        (optima,) = bench.side_by_side(files, lambda file: clairvoyant(bench.data, file))
        runs = [edgerun.online(edgerun.load(file), bounds=True, backend="highs") for file in files]
        above = [(run.admitted_bound or 0) / optimum - 1 for run, optimum in zip(runs, optima, strict=True)]
        reached = fmean(run.admitted / optimum for run, optimum in zip(runs, optima, strict=True))
        rows.append([name, len(files), above.count(0), f"{min(above):.1%}", f"{max(above):.1%}", f"{reached:.0%}"])
    table("The bound on admissions", ["Set", "Runs", "Exact", "Least above", "Most above", "`emo` admits"], rows)


if __name__ == "__main__":
    run_sets(__doc__, {"speed": speed, "scale": scale, "bounds": bounds})
