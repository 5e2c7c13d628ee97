"""Run the commands on an operator's tables, one at a time, and print those tables of docs/benchmarks.md.

The data folder holds instances/tables. Run nothing else on the machine meanwhile.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random
from typing import Any

import edgerun
from edgerun.model.transforms.periods import scaled
from tools.bench_runs import ONE_THREAD, Plan, shown, solve, table

BUSIEST = "19"
_JOINS = 3


def operator_network(data: Path) -> edgerun.Instance:
    logging.disable(logging.WARNING)
    return edgerun.import_tables(data / "instances" / "tables", cpu_step=1, cores_per_request="all")


def shared_week(data: Path) -> edgerun.Instance:
    week = edgerun.import_tables(data / "instances" / "week", cpu_step=1)
    return week.replace(slices=[slice_.model_copy(update={"shared": True}) for slice_ in week.slices])


def joined_copies(instance: edgerun.Instance, copies: int) -> edgerun.Instance:
    """In a ring, each joined to the next by three links of 100 km. Each flow has 80% to 120% of its traffic."""
    rng, nodes, links, slices = Random(0), [], [], []
    for i in range(copies):
        nodes += [node.model_copy(update={"id": f"{node.id} {i}"}) for node in instance.nodes]
        links += [link.model_copy(update={"ends": tuple(f"{v} {i}" for v in link.ends)}) for link in instance.links]
        for a, b in zip(rng.sample(instance.nodes, _JOINS), rng.sample(instance.nodes, _JOINS), strict=True):
            ends = f"{a.id} {i}", f"{b.id} {(i + 1) % copies}"
            links.append(instance.links[0].model_copy(update={"ends": ends, "delay": 0.5}))
        for slice_ in instance.slices:
            flows = [scaled(flow, factor := rng.uniform(0.8, 1.2), factor) for flow in slice_.flows]
            flows = [flow.model_copy(update={"source": f"{flow.source} {i}"}) for flow in flows]
            slices.append(slice_.model_copy(update={"id": f"{slice_.id} {i}", "flows": tuple(flows)}))
    return instance.replace(nodes=nodes, links=links, slices=slices)


FIGURES = {
    "Power (W)": ("power_w", ".1f"),
    "Gap": ("gap", ".2%"),
    "First plan (s)": ("first_s", ".1f"),
    "Time (s)": ("runtime_s", ".1f"),
    "MB": ("mb", ".0f"),
}


def figures(plan: Plan) -> list[str]:
    return [shown(plan[key], form) for key, form in FIGURES.values()]


def solves(network: edgerun.Instance, folder: Path) -> None:
    def run(file: str, *options: object) -> Plan:
        return solve([str(folder / file), "--backend", "highs", *map(str, options)])

    def row(name: str, plan: Plan) -> list[object]:
        return [name, plan["status"], plan.get("moves", ""), *figures(plan)]

    hours = {period.id: run("network.json", "--period", period.id, "--time-limit", 60) for period in network.periods}
    (folder / "busiest.json").write_text(json.dumps(hours[BUSIEST]), encoding="utf-8")
    rows = [row(f"Hour {BUSIEST}", hours[BUSIEST])]
    for growth, most in ((1.03, 5), (1.05, 5), (1.05, 6), (1.05, 8), (1.05, None)):
        options = ["--period", BUSIEST, "--from", folder / "busiest.json", "--growth", growth, "--time-limit", 30]
        plan = run("network.json", *options, *(["--max-moves", most] if most else []))
        rows.append(row(f"{growth - 1:.0%} more, " + (f"at most {most} moves" if most else "fewest moves"), plan))
    edgerun.save(joined_copies(edgerun.in_period(network, BUSIEST), 10), folder / "tenfold.json")
    rows.append(row("Ten times the network", run("tenfold.json", "--time-limit", 120)))
    times, proved = (
        [plan["runtime_s"] for plan in hours.values()],
        sum(p["status"] == "optimal" for p in hours.values()),
    )
    table(
        "An operator's network, HiGHS",
        ["Solve", "Status", "Moves", *FIGURES],
        rows,
        f"Of its {len(hours)} hours, {proved} are proved, in {sum(times):.1f} s together.",
        f"The slowest takes {max(times):.1f} s.",
    )


def studies(folder: Path) -> None:
    rows = []

    def run(command: str, out: str, record: str = "") -> Any:
        name, *options = command.split()
        program = [sys.executable, "-m", "edgerun", name, "network.json", *options, "--out", out]
        began, environment = time.monotonic(), os.environ | ONE_THREAD
        subprocess.run(
            [*program, "--backend", "highs", "--jobs", "2"],
            cwd=folder,
            env=environment,
            check=True,
            capture_output=True,
        )
        rows.append([f"`{command}`", f"{time.monotonic() - began:.0f}"])
        return json.loads((folder / out / record).read_text(encoding="utf-8"))

    found = run("failures busiest.json", "failures", "failures.json")["failures"]
    rows[-1].append(f"{sum(row['status'] == 'optimal' for row in found)} of {len(found)} proved")
    for options in ("", " --upgrades"):
        growth = run(f"growth{options} --time-limit 120", "growth.json")
        rows[-1].append(f"{growth['fits']} fits, and {growth['does_not_fit']} does not")
    table("Its studies, HiGHS, two jobs", ["Command", "Wall time (s)", "Answer"], rows)


def week(data: Path, folder: Path) -> None:
    edgerun.save(edgerun.import_tables(data / "instances" / "week", cpu_step=1), file := folder / "week.json")
    rows = []
    for backend, proof in (("highs", False), ("cbc", False), ("highs", True)):
        options = [str(file), "--period", "Mon-17", "--backend", backend, "--time-limit", "60"]
        plan = solve([*options, "--proof", str(folder / "proof.json")] if proof else options)
        rows.append([f"{backend}, with a certificate" if proof else backend, plan["status"], *figures(plan)])
    table("GPUs and replicas: Mon-17 of the week", ["Back end", "Status", *FIGURES], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    network = operator_network(data := parser.parse_args().data)
    with tempfile.TemporaryDirectory() as folder:
        edgerun.save(network, Path(folder) / "network.json")
        solves(network, Path(folder))
        studies(Path(folder))
        week(data, Path(folder))


if __name__ == "__main__":
    main()
