"""Check edgerun against a folder of known optima, and print the times.

The folder holds instances/small, published, operator, services, chains, fleet and online, each with an optima.csv;
instances/tables, deployed and public; the independent tools/reference.py, services.py, chains.py, schedules.py and
public.py; traces/; the Zoo's files in zoo/ and zoo-other/; the authors' files in authors/; and faults/proofs and days.
It also compares the solvers with an exhaustive search on random instances, and the sizing with a simulation.
"""

import argparse
import json
import logging
import math
import multiprocessing
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import edgerun
from edgerun.inputs.authors import import_instance
from edgerun.inputs.topologies.catalog import read_topology
from edgerun.studies.frontier import Frontier
from tests.comparison import WAYS, certified, compare
from tests.families import full_pools, pools, services, sized, twins
from tools.acceptance_days import FAULTS as DAY_FAULTS
from tools.acceptance_days import check_day, random_day
from tools.acceptance_fleet import check_audit, check_fleet
from tools.acceptance_online import check_online
from tools.acceptance_sizing import REPLAYS, check_queue, check_replay
from tools.bench_operator import operator_network
from tools.bench_runs import read_rows
from tools.data_tools import data_tool
from tools.public_files import FAMILIES, PublicFile, public_files
from tools.public_files import ROUNDED as PUBLIC_ROUNDED

GAP = 1e-4
ROUNDED = 6e-5
"""The known optima have four decimals."""
ADMITTED = {"agis": (27, 2564.0749), "iowa": (23, 1947.0566), "abilene": (29, 871.2777)}
FRONTIER = [(1020.35, 1128), (1077.46, 1046), (1179.02, 996), (1200.35, 942), (1301.91, 892), (1531.16, 872)]
PROOF_FAULTS = [
    ("tight-links", "emo", 143.869),
    ("local-flows", "rmo", 227.708),
    ("unused-nodes", "emo", 375.436),
    ("unused-nodes", "milp", 375.436),
    ("light-load", "emo", 1.877e-7),
    ("milp-crash", "milp", 410.055),
]
QUESTIONS: dict[str, dict[str, Any]] = {name: {"period": name} for name in ("night", "day", "peak")}
QUESTIONS |= {"move_cost_25": {"period": "day", "move_cost": 25}, "max_moves_1": {"period": "day", "max_moves": 1}}
HOURS = {"3": 7210.9, "19": 11211.6}
QUICK_PUBLIC = {"orlib-cap/p1", "orlib-cap/p4", "orlib-cap/p11", "orlib-cap/p17", "holmberg/p1", "holmberg/p13"}
QUICK_PUBLIC |= {"holmberg/p44", "diaz-fernandez/p1", "diaz-fernandez/p9", "scholl/N1C1W2_A", "scholl/N1W2B1R0"}
QUICK_PUBLIC |= {"scholl/N2C1W1_A", "falkenauer/Falkenauer_t60_00", "falkenauer/Falkenauer_u120_00"}
UNDOMINATED = [(831.61, 78000086000), (844.81, 78000084000)]


class Case(NamedTuple):
    file: Path
    slices: int | None
    solver: str
    backend: str
    status: str
    objective: float | None
    question: str = ""
    """A key of QUESTIONS."""
    proof: bool = False


def cases(data: Path, backends: list[str], palmetto: int) -> Iterator[Case]:
    for backend in backends:
        for folder in (data / "instances" / "small", data / "instances" / "published"):
            for row in read_rows(folder / "optima.csv"):
                slices = int(row["slices"]) if "slices" in row else None
                if row["instance"] != "palmetto" or row["solver"] == "rmo" or int(row["slices"]) <= palmetto:
                    objective = float(row["objective"]) if row["objective"] else None
                    yield Case(
                        folder / f"{row['instance']}.json",
                        slices,
                        row["solver"],
                        backend,
                        row["status"],
                        objective,
                    )
        for row in read_rows(data / "instances" / "operator" / "optima.csv"):
            file = data / "instances" / "operator" / f"{row.pop('instance')}.json"
            for key, cell in ((key, cell) for key, cell in row.items() if cell):
                answer = (cell, None) if cell == "infeasible" else ("optimal", float(cell))
                yield Case(file, None, "rmo" if key == "rmo" else "emo", backend, *answer, key * (key in QUESTIONS))
        for row in read_rows(data / "instances" / "services" / "optima.csv"):
            answer = ("optimal", float(row["objective"])) if row["objective"] else ("infeasible", None)
            file = data / "instances" / "services" / f"{row['instance']}.json"
            yield Case(file, None, row["solver"], backend, *answer, row["period"])
        for row in read_rows(data / "instances" / "chains" / "optima.csv"):
            file = data / "instances" / "chains" / f"{row.pop('instance')}.json"
            for key, cell in row.items():
                solver, _, period = key.partition("_")
                yield Case(
                    file, None, solver, backend, *(("optimal", float(cell)) if cell else ("infeasible", None)), period
                )


def with_proofs(plain: list[Case]) -> list[Case]:
    """Once more with a certificate, but for chains, and the published instances and RMO on pools, which are slow."""
    slow = [case for case in plain if case.file.parent.name == "published"]
    slow += [case for case in plain if case.file.parent.name == "chains" and case.solver == "rmo"]
    chains = [case for case in plain if case.file.stem.startswith(("chained", "functions"))]
    return plain + [case._replace(proof=True) for case in plain if case not in slow + chains]


def second_opinion(data: Path, case: Case, period: str | None, plan: dict[str, Any]) -> Any:
    if case.file.parent.name in ("services", "chains"):
        tool = data_tool(data, case.file.parent.name)
        return tool.check(tool.Problem(case.file, period), plan)
    reference = data_tool(data, "reference")
    return reference.check(reference.Problem(case.file, case.slices, period), plan)


def check_optimum(data: Path, case: Case) -> tuple[str, float, list[str]]:
    logging.disable(logging.WARNING)
    asked = QUESTIONS.get(case.question, {})
    if "move" in case.question:
        asked = asked | {"earlier": edgerun.load_plan(case.file.with_suffix(".earlier.json"))}
    instance = edgerun.load(case.file, slices=case.slices)
    reports: list[Any] = []
    solve = certified if case.proof else edgerun.solve
    try:
        plan = solve(instance, case.solver, backend=case.backend, time_limit=600, on_progress=reports.append, **asked)
    except edgerun.SolverError as error:
        return str(case), 0.0, [str(error)]
    faults = [f"{plan.status}, not {case.status}"] if plan.status != case.status else []
    if case.objective is not None and plan.objective is not None and plan.bound is not None:
        if not case.objective - ROUNDED <= plan.objective <= case.objective / (1 - GAP) + ROUNDED:
            faults.append(f"objective {plan.objective}, not {case.objective}")
        if (bound := max(own.bound or 0.0 for own in (plan, *reports))) > case.objective + ROUNDED:
            faults.append(f"false bound {bound}, above {case.objective}")
        with tempfile.TemporaryDirectory() as folder:
            edgerun.save(plan, Path(folder) / "plan.json")
            stored = json.loads((Path(folder) / "plan.json").read_text(encoding="utf-8"))
        second = second_opinion(data, case, asked.get("period"), stored)
        faults += second["violations"]
        faults += [
            key for key in ("power_w", "resources") if not math.isclose(second.get(key, -1), stored[key], abs_tol=1e-9)
        ]
    name = f"{case.file.stem:9} {case.slices or case.question:>2} {case.solver} {case.backend:5} {plan.status:10}"
    return name + " certified" * case.proof, plan.runtime_s or 0.0, faults


def check_tables(data: Path, period: str) -> list[str]:
    plan = edgerun.solve(operator_network(data), period=period, time_limit=600)
    right = plan.status == "optimal" and math.isclose(plan.power_w or 0, HOURS[period], rel_tol=GAP)
    return [] if right else [f"the tables' period {period}: {plan.status}, {plan.power_w} W"]


def check_public(data: Path, backend: str, file: PublicFile) -> list[str]:
    logging.disable(logging.WARNING)
    plan = edgerun.solve(file.instance(data), backend=backend, time_limit=600)
    least, most = file.optimum - PUBLIC_ROUNDED, file.optimum + PUBLIC_ROUNDED
    right = plan.status == "optimal" and (plan.bound or 0) <= most and least <= (plan.power_w or 0) <= most / (1 - GAP)
    return [] if right else [f"{file.name} with {backend}: {plan.status}, {plan.power_w} W, bound {plan.bound}"]


def check_topology(size: tuple[int, int, int], file: Path) -> list[str]:
    logging.disable(logging.WARNING)
    topology = read_topology(file)
    found = len(topology.sites), len(topology.bundles), len(topology.parts)
    status = edgerun.solve(edgerun.load(file, slices=2), backend="highs", time_limit=60).status
    return [f"{file.name}: {found}, {status}"] if (found, status) != (size, "optimal") else []


def check_planning(data: Path, name: str) -> list[str]:
    """Admission with all 30 slices, and on INS IXC the frontier with 9."""
    logging.disable(logging.WARNING)
    instance = edgerun.load(data / "instances" / "published" / f"{name}.json")
    plan = edgerun.solve(instance, admit=True, backend="highs", time_limit=600)
    found = plan.status, 30 - len(plan.rejected), plan.power_w
    count, power = ADMITTED[name]
    print(f"{name} --admit: {found} in {plan.runtime_s:.1f} s", flush=True)
    faults = (
        []
        if found[:2] == ("optimal", count) and math.isclose(found[2] or 0, power, rel_tol=GAP)
        else [f"{name} --admit"]
    )
    if name == "iowa":
        search = Frontier(instance.first(9), edgerun.Settings(), 1, threading.Event(), lambda _: None)
        points = [(round(p.power_w, 2), p.resources) for p in search.points(search.leanest(), None) if p.proved]
        faults += [] if points == FRONTIER else [f"frontier: {points}"]
    return faults


def check_faults(data: Path, backend: str) -> list[str]:
    logging.disable(logging.WARNING)
    folder, faults = data / "faults" / "proofs", []

    def solved(name: str, solver: str, tie_break: str = "none") -> edgerun.Plan:
        return edgerun.solve(edgerun.load(folder / f"{name}.json"), solver, backend=backend, tie_break=tie_break)

    for name, solver, optimum in PROOF_FAULTS:
        plan = solved(name, solver)
        faults += [name] * (plan.status != "optimal" or not math.isclose(plan.objective or 0, optimum, rel_tol=GAP))
    faults += ["hair-infeasible"] * (
        len({solved("hair-infeasible", name).status for name in ("emo", "rmo", "milp")}) > 1
    )
    tie = solved("tie-break", "rmo", "power")
    faults += ["tie-break"] * ((round(tie.power_w or 0, 2), tie.resources) not in UNDOMINATED)
    settings = edgerun.Settings(backend=backend, time_limit=60)
    search = Frontier(edgerun.load(folder / "frontier-hang.yaml"), settings, 1, threading.Event(), lambda _: None)
    faults += ["frontier-hang"] * (len(search.points(search.leanest(), 10)) != 2)
    return [f"{name} with {backend}" for name in faults]


def check_random(pool: ProcessPoolExecutor, count: int) -> list[list[str]]:
    """A further eighth as many have workers, variable work and replays, three eighths replicas, and one pools."""
    cases = list(pool.map(compare, range(count), chunksize=5))
    cases += pool.map(partial(compare, family=sized), range(count // 8), chunksize=5)
    cases += pool.map(partial(compare, family=services), range(count // 4), chunksize=5)
    cases += pool.map(partial(compare, family=twins), range(count // 8), chunksize=5)
    for family in (pools, full_pools):
        cases += pool.map(partial(compare, family=family), range(100, 100 + count // 16), chunksize=2)
    for way, verdicts in zip(WAYS, zip(*cases, strict=True), strict=False):
        false, unproved = sum(bool(v.false_claims) for v in verdicts), [v.label for v in verdicts if not v.proved]
        print(
            f"{len(cases)} random instances, {way}: {false} with a false claim, {len(unproved)} unproved",
            *unproved,
            sep="\n",
        )
    return [[f"{verdict.label}: {claim}" for claim in verdict.false_claims] for case in cases for verdict in case]


def check_import(data: Path, folder: Path) -> list[str]:
    logging.disable(logging.WARNING)
    published = edgerun.load(data / "instances" / "published" / f"{folder.name}.json")
    return (
        []
        if import_instance(folder) == published
        else [f"{folder.name}: the import differs from the published instance"]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--backends", nargs="+", default=["cbc", "highs"])
    parser.add_argument("--palmetto", type=int, default=12, help="the most slices for EMO on Palmetto")
    parser.add_argument("--random", type=int, default=400, help="how many random instances")
    parser.add_argument("--queues", type=int, default=200, help="how many random queues")
    parser.add_argument("--days", type=int, default=40, help="how many random days")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    if not (args.data / "instances" / "small" / "optima.csv").exists():
        parser.error(f"{args.data} has no instances/small/optima.csv; give the data folder, as in make DATA=DIR")

    outcomes: list[list[str]] = []
    with ProcessPoolExecutor(args.jobs, multiprocessing.get_context("spawn")) as pool:
        for name, seconds, faults in pool.map(
            partial(check_optimum, args.data), with_proofs(list(cases(args.data, args.backends, args.palmetto)))
        ):
            print(f"{name} {seconds:7.2f} s  {'; '.join(faults) or 'ok'}", flush=True)
            outcomes.append([f"{name}: {fault}" for fault in faults])
        rows = read_rows(args.data / "zoo" / "sizes.csv")
        sizes = {row["name"]: (int(row["nodes"]), int(row["links"]), int(row["components"])) for row in rows}
        files = sorted([*args.data.glob("zoo/*.graphml"), *args.data.glob("zoo-other/*")])
        outcomes += pool.map(check_topology, [sizes[file.stem.removesuffix("-yed")] for file in files], files)
        print(f"Read and solved {len(files)} topology files.")
        outcomes += pool.map(partial(check_planning, args.data), ADMITTED)
        outcomes += pool.map(partial(check_faults, args.data), args.backends)
        outcomes += pool.map(partial(check_tables, args.data), HOURS)
        public = [file for kind in FAMILIES for file in public_files(args.data, kind) if file.name in QUICK_PUBLIC]
        for backend in args.backends:
            outcomes += pool.map(partial(check_public, args.data, backend), public)
        print(f"Solved {len(public)} bin packing and facility location files.")
        outcomes += pool.map(partial(check_replay, args.data), REPLAYS)
        outcomes += pool.map(partial(check_queue, args.data), range(args.queues))
        print(f"Simulated {len(REPLAYS)} replays and {args.queues} random queues.")
        outcomes += pool.map(partial(check_day, args.data), [*DAY_FAULTS, "deployed", "steady"])
        outcomes += [day.faults for day in pool.map(random_day, range(args.days))]
        print(f"Checked the runbooks of {len(DAY_FAULTS) + 2} days with two checkers, and of {args.days} random ones.")
        arriving = read_rows(args.data / "instances" / "online" / "optima.csv")
        outcomes += pool.map(partial(check_online, args.data), arriving)
        print(f"Ran each policy on {len(arriving)} sets of arrivals.")
        fleets = read_rows(args.data / "instances" / "fleet" / "optima.csv")
        for backend in args.backends:
            outcomes += pool.map(partial(check_fleet, args.data, backend), fleets)
        outcomes.append(check_audit(args.data))
        print(f"Chose {len(fleets)} fleets, and audited a deployment.")
        outcomes += check_random(pool, args.random)
    outcomes += [check_import(args.data, folder) for folder in sorted((args.data / "authors").iterdir())]
    failed = [faults for faults in outcomes if faults]
    for faults in failed:
        print("FAILED", "; ".join(faults))
    print(f"{len(outcomes) - len(failed)} passed, {len(failed)} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
