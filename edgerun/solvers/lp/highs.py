"""HiGHS, in this process."""

import math
import queue
import threading
import time
from typing import Any

import highspy
import numpy as np

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.lp.interface import BASIC, LOWER, UPPER, Basis, LpSolution, MipLimits, MipSolution, Program

_GRACE_S = 0.3
_Status = highspy.HighsModelStatus
_STATES = np.array(
    [highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper], object
)
_BARE_OPTIONS: dict[str, Any] = {
    "mip_feasibility_tolerance": 1e-7,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_find_analytic_centre": False,
    "mip_pscost_minreliable": 1,
    "mip_detect_symmetry": False,
    # The programs come with their best cuts. HiGHS's own take more time than they save.
    "mip_pool_soft_limit": 1,
    "mip_pool_age_limit": 0,
    "mip_lp_age_limit": 0,
}
_LP_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "simplex_strategy": 0,  # primal after new columns, dual after new rows or bounds
    "simplex_dual_edge_weight_strategy": 2,
    "simplex_scale_strategy": 0,  # the master's rows are shares already
}


class Highs:
    """Runs HiGHS on a thread of its own, so that Ctrl-C and the time limit work even if it hangs."""

    prefers_mips = False

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._jobs: queue.SimpleQueue[highspy.Highs | None] = queue.SimpleQueue()
        self._idle = threading.Lock()
        self._lp = _new_model(_LP_OPTIONS)
        self._probe = _new_model(_LP_OPTIONS)
        self._closed = False
        self._thread = threading.Thread(target=self._serve, name="edgerun-highs", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        while job := self._jobs.get():
            try:
                job.run()
            finally:
                self._idle.release()

    def _run(self, model: highspy.Highs) -> None:
        # A run that was given up on may still be going.
        self._wait()
        self._idle.acquire()
        self._jobs.put(model)
        self._wait()

    def _wait(self) -> None:
        give_up = math.inf
        while not self._idle.acquire(timeout=0.05):
            if not self.budget.left:
                give_up = min(give_up, time.monotonic() + _GRACE_S)
            if time.monotonic() > give_up:
                raise Stopped
        self._idle.release()

    def close(self) -> None:
        self._closed = True
        self._jobs.put(None)
        if not self._idle.locked():
            self._thread.join()

    def solve_lp(self, program: Program, basis: Basis | None) -> LpSolution | None:
        model, budget = self._lp, self.budget
        for start in [None] if basis is None else [basis, None]:
            budget.check()
            _load(model, program, integer=False)
            if start is not None:
                _set_basis(model, start)
            # An LP's time limit counts all its runs together.
            model.setOptionValue("time_limit", model.getRunTime() + budget.left)
            self._run(model)
            budget.work += effort.highs_lp(sum(program.matrix.shape), _iterations(model))
            if model.getModelStatus() == _Status.kOptimal:
                return _lp_solution(model, program)
            if model.getModelStatus() == _Status.kTimeLimit:
                raise Stopped
        return None

    def estimate_lp(self, program: Program, basis: Basis, iterations: int) -> float | None:
        self.budget.check()
        model = self._probe
        _load(model, program, integer=False)
        _set_basis(model, basis)
        model.setOptionValue("simplex_iteration_limit", iterations)
        self._run(model)
        self.budget.work += effort.highs_lp(sum(program.matrix.shape), _iterations(model))
        ended = model.getModelStatus() in (_Status.kOptimal, _Status.kIterationLimit)
        return model.getObjectiveValue() if ended else None

    def solve_mip(self, program: Program, limits: MipLimits) -> MipSolution:
        self.budget.check()
        options = {"mip_rel_gap": limits.relative_gap, "mip_abs_gap": limits.absolute_gap}
        options |= {} if limits.nodes is None else {"mip_max_nodes": limits.nodes}
        model = _new_model(options | (_BARE_OPTIONS if limits.bare else {}) | {"time_limit": self.budget.left})
        _load(model, program, integer=True)
        if limits.cutoff < math.inf:
            # HiGHS does not prune a MIP by `objective_bound`, so the cutoff is a row.
            paid = np.flatnonzero(program.costs).astype(np.int32)
            model.addRow(-math.inf, limits.cutoff, len(paid), paid, program.costs[paid])
        model.cbMipInterrupt.subscribe(self._interrupt_if_stopped)
        self._run(model)

        info, status = model.getInfo(), model.getModelStatus()
        self.budget.work += effort.highs_mip(sum(program.matrix.shape), info.simplex_iteration_count)
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = np.array(model.getSolution().col_value) if found else None
        if status == _Status.kInfeasible:
            return MipSolution(None, limits.cutoff)
        ended = status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt)
        self.budget.backend_failures += not ended
        proved = ended and math.isfinite(info.mip_dual_bound)
        return MipSolution(values, min(limits.cutoff, info.mip_dual_bound) if proved else -math.inf)

    def _interrupt_if_stopped(self, event: Any) -> None:
        if self._closed or not self.budget.left:
            event.interrupt()


def _new_model(options: dict[str, Any]) -> highspy.Highs:
    model = highspy.Highs()
    for option in ({"output_flag": False, "threads": 1} | options).items():
        model.setOptionValue(*option)
    return model


def _iterations(model: highspy.Highs) -> int:
    return int(model.getInfoValue("simplex_iteration_count")[1])


def _load(model: highspy.Highs, program: Program, integer: bool) -> None:
    costs, lower, upper, matrix, rhs, equalities = program
    floor = np.where(np.arange(len(rhs)) < equalities, rhs, -math.inf)
    model.passModel(
        len(costs), len(rhs), len(matrix.values), int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize),
        0.0, costs, lower, upper, floor, rhs, matrix.starts.astype(np.int32), matrix.rows.astype(np.int32),
        matrix.values, np.full(len(costs), integer, np.int32),
    )  # fmt: skip


def _set_basis(model: highspy.Highs, basis: Basis) -> None:
    given = highspy.HighsBasis()
    given.col_status, given.row_status = _STATES[basis.variables].tolist(), _STATES[basis.rows].tolist()
    given.alien = False
    model.setBasis(given)


def _lp_solution(model: highspy.Highs, program: Program) -> LpSolution:
    solution = model.getSolution()
    values, duals = np.array(solution.col_value), np.array(solution.row_dual)
    variables = np.where(values > program.lower, UPPER, LOWER).astype(np.int8)
    rows = np.full(len(duals), UPPER, np.int8)
    basic = model.getBasicVariables()[1]  # type: ignore[attr-defined]
    variables[basic[basic >= 0]], rows[-1 - basic[basic < 0]] = BASIC, BASIC
    return LpSolution(model.getObjectiveValue(), values, duals, Basis(variables, rows))
