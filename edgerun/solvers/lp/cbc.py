"""CBC through PuLP. PuLP holds and writes the model; the process is run here, under a watchdog."""

import contextlib
import math
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pulp

from edgerun.errors import InputError, SolverError
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.lp.interface import LpSolution, Mip, MipSolution, Row, Variable

_GRACE_S = 0.3
_PROOF_OPTIONS = ["-heuristics", "off", "-passC", "10"]


@cache
def find_cbc() -> tuple[str, str]:
    """The path and version of the first CBC that runs: `EDGERUN_CBC`, or else PuLP's, or else PATH's."""
    chosen = os.environ.get("EDGERUN_CBC")
    for path in [chosen] if chosen else [pulp.PULP_CBC_CMD.pulp_cbc_path, "cbc"]:
        if program := shutil.which(path):
            try:
                log = subprocess.run([program, "-quit"], capture_output=True, text=True, timeout=0.5, check=True).stdout
            except subprocess.TimeoutExpired:
                log = ""  # It did start, on a busy machine.
            except (OSError, subprocess.CalledProcessError):
                continue
            version = re.search(r"Version: (\S+)", log)
            return str(Path(program).absolute()), version[1] if version else "unknown"
    raise InputError("no CBC runs on this machine. Put `cbc` on PATH or in EDGERUN_CBC, or use --backend highs")


class Cbc:
    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._program = find_cbc()[0]
        self._temporary = tempfile.TemporaryDirectory(prefix="edgerun-")
        self.folder = Path(self._temporary.name)
        self._count = 0

    def close(self) -> None:
        self._temporary.cleanup()

    def new_lp(self) -> "CbcProgram":
        self._count += 1
        return CbcProgram(self, f"basis{self._count}")

    def run(self, *commands: str) -> str:
        """Run CBC on the written model and return its log. It is killed soon after the budget ends."""
        self.budget.check()
        limit = ["-timeMode", "elapsed", "-sec", f"{min(self.budget.left, 1e7):.3f}"]
        # In a session of its own, Ctrl-C cannot reach it and make it write a misleading status.
        with subprocess.Popen(
            [self._program, "model.mps", *limit, *commands],
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        ) as process:
            try:
                give_up = math.inf
                while time.monotonic() < give_up and not self.budget.stop.is_set():
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        return process.communicate(timeout=0.05)[0].decode(errors="replace")
                    if not self.budget.left:
                        give_up = min(give_up, time.monotonic() + _GRACE_S)
                raise Stopped
            finally:
                if process.poll() is None:
                    _kill(process)

    def solve_mip(self, mip: Mip) -> MipSolution:
        program = CbcProgram(self, "", integer=True)
        program.add_variables([Variable(cost, 0, 1, {}) for cost in mip.costs])
        program.add_rows(mip.rows)
        options = ["-ratioGap", str(mip.relative_gap), "-allowableGap", str(mip.absolute_gap)]
        options += ["-increment", str(max(1e-9, mip.absolute_gap)), "-integerTolerance", "1e-7"]
        options += _PROOF_OPTIONS if mip.aim == "proof" else []
        options += ["-cutoff", repr(mip.cutoff)] if mip.cutoff < math.inf else []
        options += ["-maxNodes", str(mip.node_limit)] if mip.node_limit is not None else []
        status, solution, log = program.run(*options, "-solve")
        steps = _figure(r"Total iterations:\s+(\d+)", log) or 0
        self.budget.work += 0.05 + 3e-4 * len(mip.costs) + steps * (5e-5 + 1e-7 * (len(mip.rows) + len(mip.costs)))

        found = solution is not None and status.startswith(("Optimal", "Stopped")) and "no integer" not in status
        values = solution.values if solution is not None and found else None
        # Out of time, CBC may call a program infeasible that it has not finished reading.
        if self.budget.left < 0.05:
            return MipSolution(values, -math.inf, finished=False)
        if status.startswith(("Infeasible", "Integer infeasible")):
            return MipSolution(None, mip.cutoff, finished=True)
        if status.startswith("Optimal") and solution is not None:
            value = float(np.dot(mip.costs, solution.values.round()))
            slack = max(mip.absolute_gap, mip.relative_gap * abs(value))
            return MipSolution(values, min(mip.cutoff, value - slack), finished=True)
        bound = _figure(r"Stopped on node limit[\s\S]*Lower bound:\s+(\S+)", log)
        # The log rounds the bound to three decimals.
        return MipSolution(
            values,
            -math.inf if bound is None else min(mip.cutoff, bound - 1e-3 - mip.absolute_gap),
            finished=False,
        )


class CbcProgram:
    """Rows and variables are named by number: PuLP rewrites other names, and they can collide."""

    def __init__(self, backend: Cbc, basis: str, integer: bool = False) -> None:
        self._backend, self._basis = backend, basis
        self._category = pulp.LpInteger if integer else pulp.LpContinuous
        self._problem = pulp.LpProblem("edgerun", pulp.LpMinimize)
        self._objective = pulp.LpAffineExpression()
        self._problem.setObjective(self._objective)
        self._variables: list[pulp.LpVariable] = []
        self._rows: list[pulp.LpConstraint] = []

    def add_rows(self, rows: Sequence[Row]) -> None:
        for row in rows:
            terms = pulp.LpAffineExpression([(self._variables[j], value) for j, value in row.entries.items()])
            sense = pulp.LpConstraintEQ if row.equal else pulp.LpConstraintLE
            constraint = pulp.LpConstraint(terms, sense, f"R{len(self._rows):07}", row.rhs)
            self._problem.addConstraint(constraint)
            self._rows.append(constraint)

    def add_variables(self, variables: Sequence[Variable]) -> None:
        for cost, lower, upper, entries in variables:
            name = f"X{len(self._variables):07}"
            variable = self._problem.add_variable(name, lower, _finite(upper), self._category)
            self._variables.append(variable)
            self._objective[variable] = cost
            for row, value in entries.items():
                self._rows[row].expr[variable] = value

    def set_bounds(self, bounds: Mapping[int, tuple[float, float]]) -> None:
        for j, (lower, upper) in bounds.items():
            self._variables[j].lowBound, self._variables[j].upBound = lower, _finite(upper)

    def set_costs(self, costs: Mapping[int, float]) -> None:
        for j, cost in costs.items():
            self._objective[self._variables[j]] = cost

    def solve(self) -> LpSolution | None:
        budget, size = self._backend.budget, len(self._rows) + len(self._variables)
        warm = ["-presolve", "off", "-basisIn", self._basis, "-dualSimplex"]
        cold = ["-initialSolve"]
        for commands in [warm, cold] if (self._backend.folder / self._basis).exists() else [cold]:
            status, solution, log = self.run(*commands, "-basisOut", self._basis)
            budget.work += 0.01 + 3e-5 * size + (_figure(r"(\d+) iterations", log) or 0) * (2e-5 + 2e-8 * size)
            budget.check()
            if status.startswith("Optimal") and solution is not None:
                return solution
        if not status:
            raise SolverError(f"CBC failed; try --backend highs. Its last words: {log[-300:].strip()}")
        return None

    def run(self, *commands: str) -> tuple[str, LpSolution | None, str]:
        """CBC's status line, its solution and its log."""
        self._backend.budget.check()
        text, binary = self._backend.folder / "status", self._backend.folder / "solution"
        text.unlink(missing_ok=True)
        binary.unlink(missing_ok=True)
        self._problem.writeMPS(str(self._backend.folder / "model.mps"))
        # The text has only 8 digits, so the numbers are read from the binary file.
        log = self._backend.run(*commands, "-solution", text.name, "-saveSolution", binary.name)
        status = text.read_text(errors="replace").partition("\n")[0] if text.exists() else ""
        rows, columns = len(self._rows), len(self._variables)
        if not binary.exists() or binary.stat().st_size != 16 * (1 + rows + columns):
            return status, None, log
        numbers = np.fromfile(binary, offset=8)
        duals, values = numbers[1 + rows : 1 + 2 * rows], numbers[1 + 2 * rows : 1 + 2 * rows + columns]
        return status, LpSolution(float(numbers[0]), values, duals), log


def _finite(bound: float) -> float | None:
    return None if bound == math.inf else bound


def _figure(pattern: str, log: str) -> float | None:
    match = re.search(pattern, log)
    return float(match[1]) if match else None


def _kill(process: "subprocess.Popen[bytes]") -> None:
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
