"""A sweep: hand out the runs that the folder lacks, and save each as it ends."""

import math
import threading
from collections import defaultdict, deque
from collections.abc import Callable

from edgerun.experiments.design import Design, Key, Run, Series
from edgerun.experiments.folder import Folder
from edgerun.experiments.rows import Row, make_row
from edgerun.experiments.run import blank_plan
from edgerun.experiments.workers import Task, Workers, dispatch
from edgerun.inputs.stored import write_instance, write_plan
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan
from edgerun.solvers.registry import EXACT


class Sweep:
    def __init__(self, design: Design, folder: Folder) -> None:
        self._design, self._folder = design, folder
        self._largest: dict[Key, Row] = {}
        self._infeasible_from: dict[Key, float] = defaultdict(lambda: math.inf)
        for key, row in sorted(folder.rows.items(), key=lambda pair: int(pair[1]["slices"])):
            self._largest[key[:-2]] = row
            self._learn(key[:-2], row)
        self.runs = design.runs()
        self.waiting = [run for run in self.runs if folder.rows.get(run.key, {}).get("status", "error") == "error"]

    def _instance(self, series: Series) -> Instance:
        stored = int(self._largest.get(series.key, {}).get("slices", 0))
        return self._design.instance(series, max(stored, series.slices))

    def prepare(self) -> None:
        """Check that the instances are those of the rows so far, and write what makes rows traceable."""
        for series in self._design.series:
            row = self._largest.get(series.key)
            if row and self._instance(series).first(int(row["slices"])).digest() != row["instance_hash"]:
                raise self._folder.refuse(f"was made from another {series.topology}: its file or source has changed")
        for run in self.waiting:
            self._folder.rows.pop(run.key, None)
        self._folder.begin()
        for run in {run.series: run for run in self.runs}.values():
            write_instance(self._instance(run.series), self._folder.path / run.instance_file)

    def execute(self, workers: Workers, stop: threading.Event, on_row: Callable[[Row], None]) -> None:
        queue = deque(enumerate(self.waiting))
        running: dict[int, tuple[Run, Instance]] = {}

        def next_task() -> Task | None:
            while queue and not stop.is_set():
                number, run = queue.popleft()
                instance = self._instance(run.series).first(run.slices)
                if not (plan := self._known_infeasible(run, instance)):
                    running[number] = run, instance
                    return Task(number, instance, run.solver, run.series.settings)
                on_row(self._save(run, instance, plan))
            return None

        for number, result in dispatch(next_task, workers, stop):
            on_row(self._save(*running.pop(number), result))
        self._folder.rewrite()

    def _known_infeasible(self, run: Run, instance: Instance) -> Plan | None:
        proved_at = self._infeasible_from[run.series.key]
        if run.solver not in EXACT or run.slices <= proved_at:
            return None
        note = f"Not solved: the first {proved_at:g} slices are proved infeasible."
        plan = blank_plan(instance, run.solver, run.series.settings)
        return plan.replace(status="infeasible", runtime_s=0.0, notes=(note, *plan.notes))

    def _save(self, run: Run, instance: Instance, result: Plan | str) -> Row:
        # The plan goes first, so that no row names a plan that is not there.
        if isinstance(result, Plan):
            write_plan(result, self._folder.path / run.plan_file)
        row = make_row(run, instance, result)
        self._folder.append(row)
        self._learn(run.series.key, row)
        return row

    def _learn(self, series: Key, row: Row) -> None:
        if row["status"] == "infeasible" and row["solver"] in EXACT:
            self._infeasible_from[series] = min(self._infeasible_from[series], int(row["slices"]))
