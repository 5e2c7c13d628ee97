"""Run each family of the benchmark turn by turn with a commit from git, to see whether a change has slowed any.

The data folder is that of the benchmark. Run nothing else on the machine meanwhile.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

import edgerun
from tools.bench_families import (
    FRESH_DRAWS,
    LIMIT,
    PACKING_LIMIT,
    REPLICATED,
    SMALL_COMMAND,
    VECTOR_LIMIT,
    Bench,
    is_proved,
    mean_time,
)
from tools.bench_operator import operator_network
from tools.bench_runs import Plan, hard_instances, table
from tools.public_files import public_files

LAST_RELEASE = "d969df2"


class Family(NamedTuple):
    name: str
    files: list[Path]
    limit_s: int = LIMIT
    backend: str = "highs"
    options: tuple[str, ...] = ()


def families(bench: Bench) -> Iterator[Family]:
    data = bench.data
    small = [bench.drawn(config, n, 10) for config in ("paper-abilene", "paper-agis") for n in range(5, 21)]
    yield Family("small", small)
    yield Family("small-cbc", small, backend="cbc")
    authors = [
        bench.saved(edgerun.load(data / "instances" / "published" / f"{name}.json", slices=n), f"{name}-{n}")
        for name, counts in (("agis", range(11, 23)), ("palmetto", range(9, 25)))
        for n in counts
    ]
    yield Family("authors", authors)
    yield Family("authors-cbc", authors, backend="cbc")
    yield Family("hard", list(hard_instances(data, bench.folder)))
    yield Family("fullest", [bench.drawn(*draw) for draw in FRESH_DRAWS])
    large = sorted((data / "instances" / "large").glob("*.json"))
    yield Family("large", large)
    yield Family("large-proof", large, options=("--proof", os.devnull))
    for name, limit in (("location", LIMIT), ("packing", PACKING_LIMIT)):
        files = [file for file in public_files(data, name) if not file.path.name.startswith("HARD")]
        yield Family(name, [bench.saved(file.instance(data), file.name) for file in files], limit)
    yield Family("kdl", [bench.drawn("Kdl", 300, seed) for seed in (7, 9)])
    yield Family("tata-colt", [bench.drawn("TataNld", 100, 7), bench.drawn("Colt", 100, 8)])
    yield Family("vectors", bench.vector_draws(), VECTOR_LIMIT)
    for case in REPLICATED:
        yield Family(f"replicas-{case[0].lower()}", [bench.replicated(*case)], options=("--admit",))
    network = operator_network(data)
    yield Family("sites", [bench.saved(edgerun.in_period(network, hour.id), hour.id) for hour in network.periods])


def contradicts(a: Plan, b: Plan) -> bool:
    """Say whether one has a plan that the other's claim rules out."""
    return any(
        found["objective"] is not None
        and (claim["status"] == "infeasible" or (claim["bound"] or 0) > found["objective"] * (1 + 1e-9))
        for claim, found in ((a, b), (b, a))
    )


def without_format(file: Path, folder: Path) -> Path:
    """A release refuses a later format by its number, also where the file has no new key."""
    data = json.loads(file.read_text(encoding="utf-8"))
    data.pop("format", None)
    (copy := folder / file.name).write_text(json.dumps(data), encoding="utf-8")
    return copy


def compare(bench: Bench, family: Family, release: Path) -> list[object]:
    ways = (
        bench.way(family.limit_s, *family.options, backend=family.backend, release=code) for code in (None, release)
    )
    new, old = bench.side_by_side([without_format(file, bench.folder) for file in family.files], *ways)
    for file, *plans in zip(family.files, new, old, strict=True):
        print(family.name, file.stem, *(f"{plan['runtime_s']:.2f} s, {plan['gap']}" for plan in plans), file=sys.stderr)
    return [
        family.name,
        len(new),
        f"{mean_time(new, family.limit_s) / mean_time(old, family.limit_s):.2f}",
        " / ".join(str(sum(map(is_proved, plans))) for plans in (new, old)),
        " / ".join(f"{fmean(plan['gap'] or 0 for plan in plans):.2%}" for plans in (new, old)),
        sum(map(contradicts, new, old)),
    ]


def install(commit: str, folder: Path) -> Path:
    source = f"git+{Path(__file__).resolve().parent.parent.as_uri()}@{commit}"
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, source], check=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--commit", default=LAST_RELEASE)
    parser.add_argument("--families", nargs="+", help="all unless given")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        bench, release = Bench(args.data.resolve(), Path(folder), 2), install(args.commit, Path(folder) / "release")
        chosen = [family for family in families(bench) if not args.families or family.name in args.families]
        rows = [compare(bench, family, release) for family in chosen]
        starts = [[bench.command(code, *SMALL_COMMAND.split()) for code in (None, release)] for _ in range(15)]
    new, old = map(median, zip(*starts, strict=True))
    head = ["Family", "Instances", "Time", "Proved", "Mean gap", "Contradictions"]
    table(f"This checkout / {args.commit}", head, rows, f"A whole small command: {new / old:.2f}.")


if __name__ == "__main__":
    main()
