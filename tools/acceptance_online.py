"""Each policy's online runs by an outside checker, and the bound on admissions against the clairvoyant optimum."""

import logging
import math
import tempfile
from pathlib import Path

import edgerun
from edgerun.solvers.registry import POLICIES
from tools.data_tools import data_tool

_MOST_ABOVE = 1.15


def check_online(data: Path, row: dict[str, str]) -> list[str]:
    logging.disable(logging.WARNING)
    file, optimum, faults = data / "instances" / "online" / f"{row['instance']}.json", int(row["most_admitted"]), []
    for policy in POLICIES:
        with tempfile.TemporaryDirectory() as folder:
            run = edgerun.online(edgerun.load(file), policy, folder, bounds=policy == "emo")
            checked = data_tool(data, "schedules").online(str(file), f"{folder}/online.json")
        faults += checked["violations"]
        if checked["admitted"] != run.admitted or not math.isclose(checked["energy_kwh"], run.energy_kwh):
            faults.append(f"{policy} states {run.admitted} slices and {run.energy_kwh} kWh, not {checked}")
        if policy == "emo" and not optimum <= (run.admitted_bound or 0) <= _MOST_ABOVE * optimum:
            faults.append(f"the bound is {run.admitted_bound}, and the optimum {optimum}")
    return [f"online {row['instance']}: {fault}" for fault in faults]
