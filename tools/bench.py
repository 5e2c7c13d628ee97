"""Run edgerun, the baseline and the peers side by side, and print the tables of the benchmark.

The data folder holds instances/published, instances/large, instances/hard.csv, zoo/ and tools/peers.py.
Run nothing else on the machine meanwhile.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from statistics import geometric_mean, median

from matplotlib.figure import Figure

from edgerun.figures.style import LOOKS, save, styled
from tools.bench_runs import PEERS, Plan, Run, execute, hard_instances, read_rows, shown, table, tenfold

PROOF_LIMIT, LIMIT, PEER_LIMIT, TENFOLD_LIMIT = 120, 60, 15, 300
BACKENDS = {"highs": "HiGHS", "cbc": "CBC"}
ROUNDED = 0.006
"""The best known plans have two decimals."""
SOONER = 0.65
"""The share of one thread's time that two threads get."""
FIGURE = Path(__file__).parent.parent / "docs" / "images" / "proved"


def proved(plan: Plan, within: float = float("inf")) -> bool:
    return bool(plan["status"] == "optimal" and plan["runtime_s"] <= within)


def seconds(plan: Plan) -> str:
    return f"{plan['runtime_s']:.2f}" if proved(plan) else f"gap {shown(plan['gap'], '.2%')}"


def draw_proved(plans: dict[str, list[Plan]]) -> None:
    with styled(print):
        figure = Figure(figsize=(6, 3.6), layout="constrained")
        ax = figure.add_subplot()
        for (label, own), (colour, _, dashes) in zip(plans.items(), LOOKS, strict=False):
            limit = PEER_LIMIT if label in PEERS.values() else LIMIT
            times = sorted(min(limit, plan["runtime_s"]) for plan in own if proved(plan))
            steps = [0.1, *times, limit], [*range(len(times) + 1), len(times)]
            ax.step(*steps, where="post", color=colour, linestyle=dashes, label=label)
        ax.set(xscale="log", xlim=(0.1, LIMIT), ylim=(-1, len(own) + 1), xlabel="Time (s)")
        ax.set(ylabel=f"Instances proved, of {len(own)}")
        ax.set_xticks(ticks := [0.1, 0.3, 1, 3, PEER_LIMIT, LIMIT], [f"{tick:g}" for tick in ticks])
        ax.grid(alpha=0.25, linewidth=0.5)
        ax.legend(loc="upper left")
        save(figure, FIGURE, ("png",))


class Bench:
    """Each set queues its runs and returns at its `yield`; asked again, it prints its table."""

    def __init__(self, data: Path, folder: Path, pool: ThreadPoolExecutor, peers: Sequence[str]) -> None:
        self.data, self.folder, self.pool, self.peers = data, folder, pool, peers
        self.runs: dict[Run, Future[Plan]] = {}
        large = data / "instances" / "large"
        self.large_known = {
            large / f"{r['instance']}.json": float(r["best_known"]) for r in read_rows(large / "known.csv")
        }
        self.kdl = large / "kdl-300.json"
        self.kdl_tenfold = tenfold(self.kdl, folder / "kdl-3000.json")

    def run(
        self, file: Path, slices: int | None, solver: str, backend: str, limit: int, threads: int = 1
    ) -> Future[Plan]:
        if (run := Run(file, slices, solver, backend, limit, threads)) not in self.runs:
            self.runs[run] = self.pool.submit(execute, self.data, run)
        return self.runs[run]

    def published(self, name: str) -> Path:
        return self.data / "instances" / "published" / f"{name}.json"

    def hard(self) -> Iterator[None]:
        known = hard_instances(self.data, self.folder)
        ways = {f"edgerun, {label}": ("emo", name, LIMIT) for name, label in BACKENDS.items()}
        ways |= {PEERS[name]: (name, "", PEER_LIMIT) for name in self.peers}
        queued = {label: [self.run(file, None, *way) for file in known] for label, way in ways.items()}
        yield
        plans, rows = {label: [future.result() for future in own] for label, own in queued.items()}, []
        for label, own in plans.items():
            if label in PEERS.values():
                # A peer's time to build its model does not count against its limit.
                rows.append([label, sum(map(proved, own)), *[""] * 4])
            else:
                rows.append([label, sum(proved(plan, PEER_LIMIT) for plan in own)])
                gaps = [plan["gap"] for plan in own if plan["gap"] is not None]
                rows[-1] += [sum(map(proved, own)), f"{median(plan['runtime_s'] for plan in own):.1f}"]
                rows[-1] += [sum(plan["objective"] is not None for plan in own), f"{max(gaps):.2%}"]
        ours, cbc, *peers = plans.values()
        lost = sum(not proved(a, PEER_LIMIT) and any(map(proved, b)) for a, *b in zip(ours, *peers, strict=True))
        false = sum(
            (plan["bound"] or 0) > best + ROUNDED for plan, best in zip(ours + cbc, [*known.values()] * 2, strict=True)
        )
        table(
            "The hard draws",
            ["Solver", f"Proved in {PEER_LIMIT} s", f"Proved in {LIMIT} s", "Median (s)", "With a plan", "Largest gap"],
            rows,
            *[f"Proved by a peer, and not by edgerun with HiGHS in {PEER_LIMIT} s: {lost}."] * bool(peers),
            f"Bounds above the best plan known: {false}.",
        )
        draw_proved(plans)

    def proof(self) -> Iterator[None]:
        cases = [("palmetto", n) for n in range(24, 8, -1)] + [("agis", n) for n in range(22, 10, -1)]
        ways = [("milp", "highs"), ("emo", "highs"), ("emo", "cbc")]
        queued = {
            (name, n): [self.run(self.published(name), n, *way, PROOF_LIMIT) for way in ways] for name, n in cases
        }
        outside = {n: self.run(self.published("agis"), n, "reference", "", PROOF_LIMIT) for n in range(11, 23)}
        yield
        plans = {case: [future.result() for future in queued[case]] for case in sorted(queued)}
        ratios = {
            case: [min(PROOF_LIMIT, baseline["runtime_s"]) / plan["runtime_s"] for plan in ours]
            for case, (baseline, *ours) in plans.items()
        }
        highs, cbc = zip(*ratios.values(), strict=True)
        own = geometric_mean(outside[n].result()["runtime_s"] / plans["agis", n][0]["runtime_s"] for n in outside)
        table(
            "EMO to proof",
            ["Instance", "Baseline (s)", "HiGHS (s)", "CBC (s)", "Baseline / HiGHS", "Baseline / CBC"],
            (
                [f"{name} {n}", *map(seconds, plans[name, n]), *(f"{r:.1f}" for r in ratios[name, n])]
                for name, n in plans
            ),
            f"Geometric mean: {geometric_mean(highs):.1f} with HiGHS, and {geometric_mean(cbc):.1f} with CBC.",
            f"On Agis, an independent script with the same MILP takes {own:.2f} times as long as the solver `milp`.",
        )

    def tight(self) -> Iterator[None]:
        queued = {n: self.run(self.published("palmetto"), n, "emo", "highs", LIMIT) for n in range(25, 31)}
        yield
        rows = (
            [n, shown(future.result()["objective"], ".2f"), seconds(future.result())] for n, future in queued.items()
        )
        table("EMO on Palmetto, HiGHS", ["Slices", "Power (W)", "Time to proof (s)"], rows)

    def large(self) -> Iterator[None]:
        ways = [("emo", "highs"), ("emo", "cbc"), ("rmo", "highs")]
        queued = {way: {file: self.run(file, None, *way, LIMIT) for file in self.large_known} for way in ways}
        yield
        for (solver, backend), futures in queued.items():
            known = self.large_known if solver == "emo" else {}
            self._large_table(f"{solver.upper()} on the large set, {BACKENDS[backend]}, {LIMIT} s", futures, known)

    def _large_table(self, title: str, futures: dict[Path, Future[Plan]], known: dict[Path, float]) -> None:
        columns = {"First plan (s)": ("first_s", ".2f"), "Objective": ("objective", ".2f"), "Bound": ("bound", ".1f")}
        columns |= {"Gap": ("gap", ".2%"), "Time (s)": ("runtime_s", ".1f"), "MB": ("mb", ".0f")}
        rows = []
        for file, future in futures.items():
            plan = future.result()
            rows.append([file.stem, *(shown(plan[key], form) for key, form in columns.values())])
            rows[-1] += [shown(plan["objective"] and plan["objective"] / known[file], ".4f")] if known else []
        table(title, ["Instance", *columns, *["Plan / best known"] * bool(known)], rows)

    def growth(self) -> Iterator[None]:
        queued = {self.kdl_tenfold: self.run(self.kdl_tenfold, None, "emo", "highs", TENFOLD_LIMIT)}
        yield
        self._large_table(f"EMO on Kdl with 3,000 flows, HiGHS, {TENFOLD_LIMIT} s", queued, {})

    def threads(self) -> Iterator[None]:
        limits = {self.kdl: LIMIT, self.kdl_tenfold: TENFOLD_LIMIT}
        alone = {file: self.run(file, None, "emo", "highs", limit) for file, limit in limits.items()}
        yield
        wait(self.runs.values())
        rows = []
        for file, limit in limits.items():
            one, two = alone[file].result(), self.run(file, None, "emo", "highs", round(SOONER * limit), 2).result()
            rows.append([file.stem, limit, shown(one["gap"], ".2%"), shown(two["gap"], ".2%")])
        head = ["Instance", "Limit (s)", "One thread", f"Two threads, in {SOONER} of the time"]
        table("Gap by threads, HiGHS", head, rows)

    def overruns(self) -> None:
        plans = [(future.result(), run.limit) for run, future in self.runs.items() if run.solver in ("emo", "rmo")]
        solve, wall = (max(plan[key] - limit for plan, limit in plans) for key in ("runtime_s", "wall_s"))
        print(f"The most by which a solve passed its time limit: {solve:.2f} s, or {wall:.2f} s with start-up.")


def main() -> None:
    sets = ["growth", "large", "tight", "proof", "hard", "threads"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=sets, default=sets)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time; no more than the cores")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(args.jobs) as pool:
        bench = Bench(args.data, Path(folder), pool, args.peers)
        steps = [getattr(bench, name)() for name in args.sets]
        for step in steps * 2:
            next(step, None)
        bench.overruns()


if __name__ == "__main__":
    main()
