"""HiGHS in this process, warm-started from one LP to the next."""

import math
import queue
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

import highspy
import numpy as np

from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.lp.interface import LpSolution, Mip, MipSolution, Row, Variable

_GRACE_S = 0.3
_Status = highspy.HighsModelStatus
_PLAN_OPTIONS: dict[str, Any] = {
    "mip_feasibility_tolerance": 1e-7,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_find_analytic_centre": False,
    "mip_pscost_minreliable": 0,
}
_PROOF_OPTIONS = _PLAN_OPTIONS | {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_LP_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "simplex_strategy": 0,  # primal after new columns, dual after new rows or bounds
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edge starts afresh after each change
    "simplex_scale_strategy": 0,  # the master's rows are shares already
}


class Highs:
    """Runs HiGHS on a thread of its own, so that Ctrl-C and the time limit work even if it hangs."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._jobs: queue.SimpleQueue[tuple[highspy.Highs, threading.Event] | None] = queue.SimpleQueue()
        self._closed = False
        self._busy = False
        self._thread = threading.Thread(target=self._serve, name="edgerun-highs", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        while job := self._jobs.get():
            try:
                job[0].run()
            finally:
                job[1].set()

    def run(self, model: highspy.Highs) -> None:
        done = threading.Event()
        self._busy = True
        self._jobs.put((model, done))
        give_up = math.inf
        while not done.wait(0.05):
            if not self.budget.left:
                give_up = min(give_up, time.monotonic() + _GRACE_S)
            if time.monotonic() > give_up:
                raise Stopped
        self._busy = False

    def close(self) -> None:
        self._closed = True
        self._jobs.put(None)
        if not self._busy:
            self._thread.join()

    def new_lp(self) -> "HighsLp":
        return HighsLp(self)

    def solve_mip(self, mip: Mip) -> MipSolution:
        self.budget.check()
        model, size = _new_model(), len(mip.costs)
        options = {"mip_rel_gap": mip.relative_gap, "mip_abs_gap": mip.absolute_gap}
        for option in (options | {"proof": _PROOF_OPTIONS, "plan": _PLAN_OPTIONS, None: {}}[mip.aim]).items():
            model.setOptionValue(*option)
        if mip.node_limit is not None:
            model.setOptionValue("mip_max_nodes", mip.node_limit)
        rows = mip.rows
        if mip.cutoff < math.inf:
            # HiGHS does not prune a MIP by `objective_bound`, so the cutoff is a row.
            rows = [*rows, Row({j: cost for j, cost in enumerate(mip.costs) if cost}, mip.cutoff)]
        everything = np.arange(size, dtype=np.int32)
        model.addVars(size, np.zeros(size), np.ones(size))
        model.changeColsCost(size, everything, np.array(mip.costs))
        model.changeColsIntegrality(size, everything, np.ones(size, np.uint8))
        _add_rows(model, rows)
        model.cbMipInterrupt.subscribe(self._interrupt_if_stopped)
        model.setOptionValue("time_limit", self.budget.left)
        self.run(model)

        info, status = model.getInfo(), model.getModelStatus()
        self.budget.work += 0.01 + 1e-4 * size + info.simplex_iteration_count * (1e-4 + 1.5e-7 * (len(rows) + size))
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = np.array(model.getSolution().col_value) if found else None
        if status == _Status.kInfeasible:
            return MipSolution(None, mip.cutoff, finished=True)
        if status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt):
            finished = status == _Status.kOptimal
            proved = finished or math.isfinite(info.mip_dual_bound)
            return MipSolution(values, min(mip.cutoff, info.mip_dual_bound) if proved else -math.inf, finished)
        return MipSolution(values, -math.inf, finished=False)

    def _interrupt_if_stopped(self, event: Any) -> None:
        if self._closed or not self.budget.left:
            event.interrupt()


class HighsLp:
    def __init__(self, backend: Highs) -> None:
        self._backend = backend
        self._model = _new_model()
        for option in _LP_OPTIONS.items():
            self._model.setOptionValue(*option)

    def add_rows(self, rows: Sequence[Row]) -> None:
        _add_rows(self._model, rows)

    def add_variables(self, variables: Sequence[Variable]) -> None:
        if variables:
            costs, lower, upper, entries = zip(*variables, strict=True)
            self._model.addCols(len(costs), np.array(costs), np.array(lower), np.array(upper), *_sparse(entries))

    def set_bounds(self, bounds: Mapping[int, tuple[float, float]]) -> None:
        if bounds:
            lower, upper = np.array(list(bounds.values()), float).T.copy()
            self._model.changeColsBounds(len(bounds), np.array(list(bounds), np.int32), lower, upper)

    def set_costs(self, costs: Mapping[int, float]) -> None:
        self._model.changeColsCost(len(costs), np.array(list(costs), np.int32), np.array(list(costs.values())))

    def solve(self) -> LpSolution | None:
        model, budget = self._model, self._backend.budget
        for _attempt in range(2):
            budget.check()
            # An LP's time limit counts all its runs together.
            model.setOptionValue("time_limit", model.getRunTime() + budget.left)
            self._backend.run(model)
            info, size = model.getInfo(), model.getNumRow() + model.getNumCol()
            budget.work += 5e-4 + 2e-6 * size + info.simplex_iteration_count * (2e-5 + 2.5e-8 * size)
            if model.getModelStatus() == _Status.kOptimal:
                solution = model.getSolution()
                values, duals = np.array(solution.col_value), np.array(solution.row_dual)
                return LpSolution(info.objective_function_value, values, duals)
            if model.getModelStatus() == _Status.kTimeLimit:
                raise Stopped
            model.clearSolver()
        return None


def _new_model() -> highspy.Highs:
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", 1)
    return model


def _sparse(vectors: Sequence[Mapping[int, float]]) -> tuple[int, Any, Any, Any]:
    starts = np.cumsum([0, *map(len, vectors)], dtype=np.int32)
    indices = np.array([index for vector in vectors for index in vector], np.int32)
    values = np.array([value for vector in vectors for value in vector.values()], float)
    return len(indices), starts[:-1], indices, values


def _add_rows(model: highspy.Highs, rows: Sequence[Row]) -> None:
    if rows:
        lower = np.array([row.rhs if row.equal else -math.inf for row in rows], float)
        upper = np.array([row.rhs for row in rows], float)
        model.addRows(len(rows), lower, upper, *_sparse([row.entries for row in rows]))
