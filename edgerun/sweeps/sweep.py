"""A sweep: hand out the runs that the folder lacks, and save each as it ends."""

import contextlib
import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace

from edgerun.errors import InputError
from edgerun.inputs.files import read_bytes
from edgerun.inputs.stored import read_plan, write_instance, write_record
from edgerun.model.instance import Instance
from edgerun.model.records import limits
from edgerun.model.records.online import OnlineAnswer
from edgerun.model.records.plan import Plan
from edgerun.model.transforms.sizing_version import is_outdated, sizing_version
from edgerun.runs.run import write_proof
from edgerun.runs.validation import blank_plan
from edgerun.runs.workers import RunError, Task, Workers, dispatch
from edgerun.solvers.registry import EXACT
from edgerun.sweeps.design import Design, Key, Run, Series
from edgerun.sweeps.folder import Folder
from edgerun.sweeps.results import Row, make_row

_MACHINES_EVERY_S = 10
"""Workers can join a cluster while a sweep runs."""


class Sweep:
    def __init__(self, design: Design, folder: Folder) -> None:
        self._design, self._folder = design, folder
        self._largest: dict[Key, Row] = {}
        self._infeasible_from: dict[Key, float] = defaultdict(lambda: math.inf)
        for key, row in sorted(folder.rows.items(), key=lambda pair: int(pair[1]["slices"])):
            self._largest[key.series] = row
            self._learn(key.series, row)
        self.runs = design.runs()
        self.waiting = [run for run in self.runs if folder.rows.get(run.key, {}).get("status", "error") == "error"]

    def _instance(self, series: Series) -> Instance:
        stored = int(self._largest.get(series.key, {}).get("slices", 0))
        return self._design.instance(series, max(stored, series.slices))

    def prepare(self) -> None:
        """Check that the instances are those of the rows so far, and write what makes rows traceable."""
        unfinished = {run.series for run in self.waiting}
        # Every instance holds the whole network, so one stored seed tells whether that has changed.
        witnesses = {series.key[:-1]: series for series in self._design.series if series not in unfinished}
        needed = [s for s in self._design.series if s in unfinished or witnesses[s.key[:-1]] is s]
        self._design.check(needed)
        stored = {key[:-1]: int(key[-1]) for key in self._largest}
        alike = {series.key[:-1]: series for series in needed}
        others = [replace(series, seed=stored[key]) for key, series in alike.items() if key in stored]
        for series in (*needed, *others):
            row = self._largest.get(series.key)
            if row and self._instance(series).first(int(row["slices"])).digest() != row["instance_hash"]:
                raise self._folder.refuse(
                    f"was made from another {series.topology}: its file, its source or `file_values` has changed"
                )
        self._folder.check_solvers()
        if self.waiting:
            for series in (*needed, *others):
                self._check_sizing(series)
        for run in self.waiting:
            self._folder.rows.pop(run.key, None)
        self._folder.begin(bool(self.waiting))
        for run in {run.series: run for run in self.runs}.values():
            file = self._folder.path / run.instance_file
            if run.series in unfinished or not file.exists():
                write_instance(self._instance(run.series), file)

    def _check_sizing(self, series: Series) -> None:
        """New runs are not set beside those of an earlier sizing."""
        row = self._largest.get(series.key, {})
        if row.get("plan") and not series.online and (file := self._folder.path / row["plan"]).is_file():
            instance = self._instance(series).first(int(row["slices"]))
            if sizing_version(instance) > 1 and is_outdated(instance, read_plan(file)):
                raise InputError(f"{self._folder.path}: rests on an earlier sizing, so use another --out for new runs")

    def execute(self, workers: Workers, stop: threading.Event, on_row: Callable[[Row], None]) -> None:
        queue, waiting = deque(enumerate(self.waiting)), set(self.waiting)
        running: dict[int, tuple[Run, Instance]] = {}
        done = {run.work: run for run in self.runs if queue and run not in waiting and run.ignored}
        twins: dict[Key, list[tuple[int, Run]]] = {}

        def next_task() -> Task | None:
            while queue and not stop.is_set():
                number, run = queue.popleft()
                if run.work in twins:
                    twins[run.work].append((number, run))
                    continue
                instance = self._instance(run.series).first(run.slices)
                if not (plan := self._copied(done.get(run.work), run) or self._known_infeasible(run, instance)):
                    running[number], twins[run.work] = (run, instance), []
                    return Task(number, instance, run.entrant.solver, run.settings, run.series.online)
                on_row(self._save(run, instance, plan))
            return None

        machines_seen = -math.inf
        for number, result in dispatch(next_task, workers, stop):
            run, instance = running.pop(number)
            on_row(self._save(run, instance, result))
            done |= {run.work: run} if isinstance(result, Plan) else {}
            queue.extendleft(reversed(twins.pop(run.work)))
            if time.monotonic() > machines_seen + _MACHINES_EVERY_S:
                self._folder.record_machines(workers.machines())
                machines_seen = time.monotonic()
        if self.waiting:
            self._folder.rewrite()

    def _copied(self, twin: Run | None, run: Run) -> Plan | None:
        with contextlib.suppress(InputError):
            if twin and not run.series.online:
                plan = read_plan(self._folder.path / twin.plan_file)
                note = f"Not run again: {', '.join(run.ignored)} makes no difference to {run.entrant.label}."
                plan = plan.replace(notes=tuple(dict.fromkeys([*plan.notes, note])))
                if twin.proof_file:
                    return plan.certified(read_bytes(self._folder.path / twin.proof_file, limits.PROOF_BYTES))
                return plan
        return None

    def _known_infeasible(self, run: Run, instance: Instance) -> Plan | None:
        proved_at = self._infeasible_from[run.series.key]
        # A certificate is for one instance.
        if run.solver not in EXACT or run.slices <= proved_at or run.proof_file:
            return None
        note = f"Not solved: the first {proved_at:g} slices are proved infeasible."
        plan = blank_plan(instance, run.solver, run.settings)
        return plan.replace(status="infeasible", runtime_s=0.0, notes=(note, *plan.notes))

    def _save(self, run: Run, instance: Instance, result: Plan | RunError) -> Row:
        # The plan goes first, so that no row names a plan that is not there.
        if isinstance(result, Plan):
            write_record(result.run if isinstance(result, OnlineAnswer) else result, self._folder.path / run.plan_file)
            if run.proof_file:
                write_proof(result, self._folder.path / run.proof_file)
        row = make_row(run, instance, result)
        self._folder.append(row)
        self._learn(run.series.key, row)
        return row

    def _learn(self, series: Key, row: Row) -> None:
        if row["status"] == "infeasible" and row["solver"] in EXACT:
            self._infeasible_from[series] = min(self._infeasible_from[series], int(row["slices"]))
