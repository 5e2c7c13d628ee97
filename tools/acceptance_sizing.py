"""Check the CPU that edgerun gives against the simulator of the data folder, tools/services.py."""

import json
import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import edgerun
from tests.queues import random_queue, too_little
from tools.data_tools import data_tool

_MOST_MISSES = 1.2
_LATE_REQUESTS = 2000
"""A simulation is long enough for so many requests to be allowed late, so that its own noise is small."""
REPLAYS = [(workers, work) for workers in (False, True) for work in (False, True)]


def conversation(data: Path, law: str, work: bool = False, **traffic: Any) -> dict[str, Any]:
    """A config for the requests of a language model service, which must be answered within 5 s at 99%."""
    arrival = {"law": law, "file": str(data / "traces" / "azure-llm-conversation.csv")}
    arrival |= {"column": "TIMESTAMP", "values": "times"} | ({"work_column": "GeneratedTokens"} if work else {})
    terms = {"count": 3, "deadline": 5000, "reliability": 0.99, "ops": 1000, "arrival": arrival}
    return {"topology": "Abilene", "traffic": terms | traffic}


def sizing_faults(data: Path, instance: edgerun.Instance, plan: edgerun.Plan) -> list[str]:
    """Where the plan has too little CPU or too much, by the tolerance of each kind of sizing."""
    services, faults = data_tool(data, "services"), []
    with tempfile.TemporaryDirectory() as folder:
        edgerun.save(instance, Path(folder) / "instance.json")
        stored = json.loads((Path(folder) / "instance.json").read_text(encoding="utf-8"))
    flows = [record | flow for record in stored["slices"] for flow in record["flows"]]
    for k, ((slice_, flow), placed) in enumerate(zip(instance.flows, plan.flows, strict=True)):
        allowed, left = 1 - slice_.reliability, slice_.deadline - 2 * (placed.delay or 0.0)
        count = max(400_000, round(_LATE_REQUESTS / allowed))
        gaps, work = services.requests(flows[k], count, np.random.default_rng(k))
        exact = flow.arrival.law == "replay" and bool(flow.arrival.work or not slice_.ops_cv)
        less = placed.cpu - (slice_.worker_cpu or 1e-6 * placed.cpu) if exact else too_little(slice_, placed.cpu)
        late = services.late_share(gaps, work, placed.cpu, slice_.worker_cpu, left)
        if late > allowed * (1 if exact else _MOST_MISSES) + 1e-12:
            faults.append(f"{late / allowed:.2f} times the misses allowed")
        if less > 0 and services.late_share(gaps, work, less, slice_.worker_cpu, left) <= allowed + 1e-12:
            faults.append(f"{placed.cpu:g} CPU, and {less:g} would do")
    return faults


def check_queue(data: Path, number: int) -> list[str]:
    instance = random_queue(number)
    return [f"queue {number}: {fault}" for fault in sizing_faults(data, instance, edgerun.solve(instance, "rmo"))]


def check_replay(data: Path, kind: tuple[bool, bool]) -> list[str]:
    logging.disable(logging.WARNING)
    workers, work = kind
    instance = edgerun.generate(conversation(data, "replay", work, worker_cpu=2 if workers else None))
    plan = edgerun.solve(instance, backend="highs")
    faults = sizing_faults(data, instance, plan) if plan.status == "optimal" else [plan.status]
    return [f"the conversation trace, with workers {workers} and work {work}: {fault}" for fault in faults]
