"""Sweep the paper's experiments and put the tables and figures under results/.

paper      the three networks, 1 to 30 slices, 10 seeds, all three solvers
published  the authors' own instances, from the folder authors/ in --data
check      a part of `paper`, which fails if a proved objective differs from the one in results/

The sweeps work in out/reproduce, and resume from there when they are run again.
"""

import argparse
import csv
import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from edgerun.inputs.files import write_atomically
from edgerun.inputs.topologies.catalog import catalog

RESULTS = Path(__file__).parent.parent / "results"
WORK = RESULTS.parent / "out" / "reproduce"
NETWORKS = ("abilene", "agis", "ins-ixc")
INS_IXC = "IowaStatewideFiberMap"
SETTINGS = ["--backend", "highs", "--time-limit", "60"]
TIES = ["--solvers", "rmo", "--tie-break", "power"]
GAP = 1e-4


def edgerun(*args: object) -> None:
    if code := subprocess.run([sys.executable, "-m", "edgerun", *map(str, args)]).returncode:
        sys.exit(code)


def paper_inputs(data: Path) -> dict[str, list[object]]:
    """Each network's config, and where INS IXC is found: a topology folder, or else a download."""
    inputs: dict[str, list[object]] = {name: [f"paper-{name}"] for name in NETWORKS}
    if (data / "zoo" / f"{INS_IXC}.graphml").exists():
        inputs["ins-ixc"] += ["--topology-dir", data / "zoo"]
    elif INS_IXC.casefold() not in catalog():
        edgerun("topologies", "get", INS_IXC)
    return inputs


def published_inputs(data: Path) -> dict[str, list[object]]:
    inputs: dict[str, list[object]] = {}
    for folder, name in (("abilene", "Abilene"), ("agis", "Agis"), ("iowa", "INS IXC")):
        edgerun("import", data / "authors" / folder, "--out", WORK / f"{folder}.json")
        write_atomically(WORK / f"{folder}.yaml", f"instance: {folder}.json\nname: {name}\n")
        inputs[folder] = [WORK / f"{folder}.yaml"]
    return inputs


def sweep(inputs: dict[str, list[object]], folder: Path, *options: object) -> str:
    """Sweep each network, and return the tables as one."""
    lines: list[str] = []
    for name, given in inputs.items():
        edgerun("sweep", *given, *SETTINGS, *options, "--out", folder / name)
        lines += (folder / name / "results.csv").read_text(encoding="utf-8").splitlines(keepends=True)[bool(lines) :]
    return "".join(lines)


def reproduce(name: str, inputs: dict[str, list[object]], *options: object) -> None:
    work, out = WORK / name, RESULTS / name
    tables = {"results.csv": sweep(inputs, work, *options), "ties.csv": sweep(inputs, work / "ties", *options, *TIES)}
    for file, text in tables.items():
        write_atomically(out / file, text)
    shutil.copy(work / next(iter(inputs)) / "versions.json", out)
    edgerun("plot", out / "results.csv", "--out", out)
    # The saving is drawn against both kinds of RMO run.
    edgerun("plot", out / "results.csv", out / "ties.csv", "--where", "solver=emo,rmo", "--out", work / "saving")
    for made, kept in (("saving.png", "saving.png"), ("saving.pdf", "saving.pdf"), ("summary.csv", "saving.csv")):
        shutil.copy(work / "saving" / made, out / kept)


def differences(committed: str, fresh: str) -> tuple[int, list[str]]:
    """How many committed proofs were run again, and the runs that do not end in the same one."""
    old, new = (
        {(row["topology"], row["slices"], row["seed"], row["solver"]): row for row in csv.DictReader(text.splitlines())}
        for text in (committed, fresh)
    )
    proved = [key for key in new if key not in old or old[key]["status"] in ("optimal", "infeasible")]
    faults = []
    for key in proved:
        a, b = (
            (table[key]["status"], float(table[key]["objective"] or 0)) if key in table else ("missing", 0)
            for table in (old, new)
        )
        if a[0] != b[0] or not math.isclose(a[1], b[1], rel_tol=GAP):
            faults.append(f"{', '.join(key)}: committed {a}, now {b}")
    return len(proved), faults


def check(inputs: dict[str, list[object]], *options: object) -> int:
    with tempfile.TemporaryDirectory() as folder:
        fresh = sweep(inputs, Path(folder), "--slices", "1-14", "--seeds", "0-2", "--solvers", "emo,rmo", *options)
    count, faults = differences((RESULTS / "paper" / "results.csv").read_text(encoding="utf-8"), fresh)
    print(*faults, f"reproduction: {count - len(faults)} passed, {len(faults)} failed", sep="\n")
    return 1 if faults or not count else 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["paper", "published", "check"])
    parser.add_argument("--data", type=Path, default=Path())
    parser.add_argument("--seeds", default="0-9")
    parser.add_argument("--jobs")
    args = parser.parse_args()
    jobs = ["--jobs", args.jobs] if args.jobs else []
    if args.what == "check":
        return check(paper_inputs(args.data), *jobs)
    if args.what == "paper":
        reproduce("paper", paper_inputs(args.data), "--seeds", args.seeds, *jobs)
    else:
        reproduce("published", published_inputs(args.data), *jobs)
    return 0


if __name__ == "__main__":
    sys.exit(main())
