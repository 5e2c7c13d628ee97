"""The part of the benchmark that needs no outside data: bundled configs and seeds. Run nothing else meanwhile."""

import tempfile
from pathlib import Path
from statistics import geometric_mean

from tools.bench_runs import solve, table

CASES = [("quick", 12), ("paper-abilene", 12), ("example-germany", 10)]
WAYS = [("milp", "highs"), ("emo", "highs"), ("emo", "cbc")]
LIMIT = 20


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as empty:
        for config, slices in CASES:
            given = [config, "--slices", str(slices), "--time-limit", str(LIMIT), "--topology-dir", str(Path(empty))]
            plans = [
                [solve([*given, "--seed", str(seed), "--solver", name, "--backend", backend]) for seed in range(2)]
                for name, backend in WAYS
            ]
            baseline, *ours = (geometric_mean(min(LIMIT, plan["runtime_s"]) for plan in own) for own in plans)
            proved = " / ".join(str(sum(p["status"] in ("optimal", "infeasible") for p in own)) for own in plans)
            rows.append([config, slices, proved, *(f"{baseline / seconds:.1f}" for seconds in ours)])
    head = ["Config", "Slices", "Proved of 2: baseline / HiGHS / CBC", "Baseline / HiGHS", "Baseline / CBC"]
    table(f"Bundled configs, seeds 0 and 1, {LIMIT} s", head, rows)


if __name__ == "__main__":
    main()
