"""Measure what sizing costs and how near it comes to a simulation, and what the paper's assumptions cost on traces.

It prints those tables of docs/benchmarks.md and docs/reproduction.md. Run nothing else on the machine meanwhile.
"""

import argparse
import json
import logging
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np

import edgerun
from edgerun.model.judges.plan_simulation import simulate
from tests.queues import bursty_gaps, one_queue, random_queue, too_little, wide_queue
from tools.acceptance_sizing import conversation
from tools.bench_runs import solve, table

_FIRST_QUEUE = 10_000
"""Neither the tests nor the fitting of any constant have used the queues from this number on."""


def long_replays(folder: Path) -> None:
    count = 10**6
    times, work = np.cumsum(bursty_gaps(count, 20, 0)), np.random.default_rng(0).gamma(2, 100, count).round()
    np.savetxt(folder / "trace.csv", np.column_stack([times, work]), "%.3f,%d", header="at,tokens", comments="")
    rows = []
    for name, work_column, worker_cpu, limit in (
        ("One processor, known work", "tokens", None, 60),
        ("One processor, drawn work", None, None, 60),
        ("Workers, known work", "tokens", 1, 60),
        ("Workers, drawn work", None, 1, 60),
        ("Workers, known work, a limit of 5 s", "tokens", 1, 5),
    ):
        arrival = {"unit": "ms", "file": "trace.csv", "column": "at", "values": "times", "work_column": work_column}
        config = {"topology": "Abilene", "traffic": {"arrival": arrival, "worker_cpu": worker_cpu}}
        (folder / "replay.json").write_text(json.dumps(config), encoding="utf-8")
        plan = solve([str(folder / "replay.json"), "--time-limit", str(limit)])
        rows.append([name, plan["status"], f"{plan['wall_s']:.1f}", f"{plan['mb']:.0f}"])
    table("Ten flows that replay a million requests", ["Sizing", "Status", "Time with start-up (s)", "MB"], rows)


def share_of_a_day(folder: Path) -> None:
    spent = 0.0

    def timed(method: Any) -> Any:
        @wraps(method)
        def call(*arguments: Any) -> Any:
            nonlocal spent
            began = time.perf_counter()
            result = method(*arguments)
            spent += time.perf_counter() - began
            return result

        return call

    edgerun.write_template(folder / "template.xlsx")
    instance = edgerun.import_tables(folder / "template.xlsx", cpu_step=1)
    for name in ("__init__", "unrounded", "share_in_time"):
        setattr(edgerun.CpuCurve, name, timed(getattr(edgerun.CpuCurve, name)))
    began = time.perf_counter()
    edgerun.day(instance, backend="highs", instant=True, move_wh=0)
    whole = time.perf_counter() - began
    took = f"{spent:.1f} s of {whole:.1f} s, with one job"
    print(f"Sizing takes {spent / whole:.1%} of an instant `day` on the template: {took}.\n")


def late_share(instance: edgerun.Instance, cpu: float, requests: int) -> float:
    placement = edgerun.Placement(path=("host",), cpu=max(0.0, cpu))
    return 1 - (simulate(instance, [placement], requests, 0)[0].measured or 0.0)


def accuracy_of(number: int) -> tuple[str, float, bool, bool]:
    """The kind of queue, its misses over those allowed, whether it has the least CPU, and whether far too much."""
    is_wide = number % 5 == 0
    instance = (wide_queue if is_wide else random_queue)(number, "waiting" if number % 3 == 2 else "response")
    (slice_, flow), allowed = instance.flows[0], 1 - instance.slices[0].reliability
    cpu = edgerun.CpuCurve(slice_, flow, instance.sla, 0)(0)
    requests = 3_000_000 if is_wide else max(400_000, round(2000 / allowed))
    late, with_less, with_far_less = (
        late_share(instance, own, requests)
        for own in (cpu, cpu - (slice_.worker_cpu or 0.04 * cpu), too_little(slice_, cpu))
    )
    kind = "Workers, wide" if is_wide else "Workers" if slice_.worker_cpu else "One processor"
    kind += f", `{instance.sla}`"
    return kind, late / allowed, with_less > allowed, with_far_less <= allowed


def accuracy(queues: int) -> None:
    with ProcessPoolExecutor(2) as pool:
        found = list(pool.map(accuracy_of, range(_FIRST_QUEUE, _FIRST_QUEUE + queues)))
    rows = []
    for kind in sorted({own[0] for own in found}):
        _, misses, least, wasteful = zip(*(own for own in found if own[0] == kind), strict=True)
        rows.append([kind, len(misses), sum(least), sum(wasteful), sum(m > 1.2 for m in misses), f"{max(misses):.2f}"])
    head = ["Sizing", "Queues", "No CPU to spare", "Too much CPU", "Over 1.2 times the misses", "Most misses / allowed"]
    table("Sizing against simulation", head, rows)


def assumptions(data: Path, folder: Path) -> Iterator[list[object]]:
    """For each trace and truth: the CPU that the paper's formula gives, what is late with it, and the CPU needed."""
    bursts = {"law": "replay", "file": str(data / "traces" / "bursts.csv"), "values": "times"}
    with_work, without = (conversation(data, "replay", work)["traffic"]["arrival"] for work in (True, False))
    for name, arrival, terms in (
        ("Conversation, in its order", without, {}),
        ("With each request's tokens as its work", with_work, {}),
        ("The same on workers of 2 CPU", with_work, {"worker_cpu": 2}),
        ("Bursts, in their order", bursts, {"ops": 10, "deadline": 50}),
    ):
        data_of = one_queue({"law": "poisson", "mean": 1}).model_dump(mode="json", exclude_defaults=True)
        data_of["slices"][0] |= {"deadline": 5000, "reliability": 0.99, "ops": 1000} | terms
        data_of["slices"][0]["flows"][0]["arrival"] = arrival
        (folder / "queue.json").write_text(json.dumps(data_of), encoding="utf-8")
        truth = edgerun.load(folder / "queue.json")
        slice_, flow = truth.flows[0]
        paper = one_queue(
            {"law": "trace", "gaps": flow.arrival.gaps},
            step=slice_.worker_cpu or 0,
            **{key: getattr(slice_, key) for key in ("deadline", "reliability", "ops")},
        )
        given, needed = (edgerun.CpuCurve(*own.flows[0], own.sla, own.cpu_step)(0) for own in (paper, truth))
        yield [name, f"{given:.2f}", f"{late_share(truth, given, 10**6):.1%}", f"{needed:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--queues", type=int, default=400)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        long_replays(Path(folder))
        head = ["Requests", "The paper's CPU", "Late with it", "CPU needed"]
        table("What the paper's assumptions cost", head, assumptions(args.data.resolve(), Path(folder)))
        if args.queues:
            accuracy(args.queues)
        share_of_a_day(Path(folder))


if __name__ == "__main__":
    main()
