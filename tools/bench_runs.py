"""The instances of the benchmark, and one solve of each in a process of its own."""

import csv
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import edgerun

Plan = dict[str, Any]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
PEERS = {"cpsat": "CP-SAT", "scip": "SCIP"}


class Run(NamedTuple):
    file: Path
    slices: int | None
    solver: str
    """One of edgerun's, one of the peers, or `reference`."""
    backend: str
    limit: int
    threads: int = 1


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def hard_instances(data: Path, folder: Path) -> dict[Path, float]:
    """Each instance's file, and the power of the best plan known."""
    logging.disable(logging.WARNING)
    known = {}
    for row in read_rows(data / "instances" / "hard.csv"):
        file = folder / f"{row['config'].removeprefix('paper-')}-{row['slices']}-seed{row['seed']}.json"
        instance = edgerun.load(
            row["config"], slices=int(row["slices"]), seed=int(row["seed"]), topology_dir=data / "zoo"
        )
        edgerun.save(instance, file)
        known[file] = float(row["best_known"])
    return known


def tenfold(file: Path, out: Path) -> Path:
    """Ten times the CPU, bandwidth and flows. Each flow has the service, source and bandwidth of three drawn ones."""
    data, rng = json.loads(file.read_text(encoding="utf-8")), Random(0)
    for record in (*data["nodes"], *data["links"]):
        record |= {key: 10 * record[key] for key in ("cpu", "bandwidth") if key in record}
    slices = []
    for i in range(10 * len(data["slices"])):
        service, start, width = rng.choices(data["slices"], k=3)
        flow = service["flows"][0] | {
            "source": start["flows"][0]["source"],
            "bandwidth": width["flows"][0]["bandwidth"],
        }
        slices.append(service | {"id": f"s{i}", "flows": [flow]})
    edgerun.save(edgerun.Instance(**data | {"slices": slices}), out)
    return out


def execute(data: Path, run: Run) -> Plan:
    options = [str(run.file), "--time-limit", str(run.limit), *(["--slices", str(run.slices)] if run.slices else [])]
    if run.solver in (*PEERS, "reference"):
        script, command = ("peers.py", run.solver) if run.solver in PEERS else ("reference.py", "milp")
        program = [sys.executable, "-B", str(data / "tools" / script), command, *options]
        plan: Plan = json.loads(subprocess.check_output(program, env=os.environ | ONE_THREAD).splitlines()[-1])
    else:
        plan = solve([*options, "--solver", run.solver, "--backend", run.backend, "--threads", str(run.threads)])
    print(run.file.stem, *run[1:], plan["status"], f"{plan['runtime_s']:.1f} s", plan.get("gap"), file=sys.stderr)
    return plan


def environment(release: Path | None = None) -> dict[str, str]:
    """One thread for numpy, and the edgerun that is installed in the folder `release`, if one is given."""
    return os.environ | ONE_THREAD | ({"PYTHONPATH": str(release)} if release else {})


def solve(options: list[str], release: Path | None = None) -> Plan:
    """The plan of one `edgerun solve`, with its process's wall time and peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        out, start = Path(folder) / "plan.json", time.monotonic()
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "edgerun", "solve", *options, "--out", str(out)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment(release),
        )
        usage = os.wait4(process.pid, 0)[2]
        plan: Plan = json.loads(out.read_text(encoding="utf-8"))
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    first = next((step["time_s"] for step in plan["trace"] if step["objective"] is not None), None)
    return plan | {"wall_s": time.monotonic() - start, "mb": megabytes, "first_s": first}


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]], *remarks: str) -> None:
    lines = [head, ["---", *["---:"] * (len(head) - 1)], *rows]
    print(f"### {title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n")
    print("".join(f"\n{remark}" for remark in remarks) + "\n", flush=True)


def shown(value: float | None, form: str) -> str:
    return "none" if value is None else format(value, form)
