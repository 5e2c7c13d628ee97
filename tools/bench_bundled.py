"""The part of the benchmark that needs no outside data: bundled configs and seeds. Run nothing else meanwhile."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean

from edgerun.inputs.outputs import Outputs
from edgerun.inputs.source import open_source
from edgerun.runs.validation import blank_plan
from edgerun.sweeps.design import Design
from edgerun.sweeps.folder import Folder
from edgerun.sweeps.results import make_row
from edgerun.sweeps.sweep import Sweep
from tools.bench_runs import solve, table

CASES = [("quick", 12), ("paper-abilene", 12), ("example-germany", 10)]
WAYS = [("milp", "highs"), ("emo", "highs"), ("emo", "cbc")]
LIMIT = 20


def main() -> None:
    rows = []
    for config, slices in CASES:
        given = [config, "--slices", str(slices), "--time-limit", str(LIMIT)]
        plans = [
            [solve([*given, "--seed", str(seed), "--solver", name, "--backend", backend]) for seed in range(2)]
            for name, backend in WAYS
        ]
        baseline, *ours = (geometric_mean(min(LIMIT, plan["runtime_s"]) for plan in own) for own in plans)
        proved = " / ".join(str(sum(p["status"] in ("optimal", "infeasible") for p in own)) for own in plans)
        rows.append([config, slices, proved, *(f"{baseline / seconds:.1f}" for seconds in ours)])
    head = ["Config", "Slices", "Proved of 2: baseline / HiGHS / CBC", "Baseline / HiGHS", "Baseline / CBC"]
    table(f"Bundled configs, seeds 0 and 1, {LIMIT} s", head, rows)
    time_resuming("0-222")


def time_resuming(seeds: str) -> None:
    """Resume a finished sweep with 90 rows for each seed. They are made up, since only reading them is timed."""
    changes = {"sweep.slices": "1-30", "sweep.seeds": seeds}
    design = Design(open_source("quick", None, lambda _: None).with_changes(changes))
    with tempfile.TemporaryDirectory() as out:
        with Folder.open(Path(out), design, Outputs()) as folder:
            Sweep(design, folder).prepare()
            blank = {
                s: blank_plan(design.instance(s, 30), "emo", s.settings).replace(runtime_s=0.25) for s in design.series
            }
            folder.rows = {
                run.key: make_row(run, design.instance(run.series, 30), blank[run.series]) for run in design.runs()
            }
            folder.rewrite()
        command = [sys.executable, "-m", "edgerun", "sweep", "quick", "--slices", "1-30", "--seeds", seeds]
        start = time.monotonic()
        subprocess.run([*command, "--out", out], check=True, capture_output=True)
        print(f"Resuming {len(folder.rows):,} finished rows takes {time.monotonic() - start:.1f} s with start-up.")


if __name__ == "__main__":
    main()
