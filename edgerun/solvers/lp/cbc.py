"""The CBC that comes with PuLP, run on files and under a watchdog."""

import contextlib
import math
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pulp

from edgerun.errors import InputError, SolverError
from edgerun.solvers import effort
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.lp import mps
from edgerun.solvers.lp.interface import Basis, LpSolution, MipLimits, MipSolution, Program
from edgerun.solvers.lp.sparse import Vector

_GRACE_S = 0.3
_SAFE_OPTIONS = ["-preprocess", "off", "-integerTolerance", "1e-7"]
"""CBC's preprocessing cuts off optima."""
_WARM = ["-presolve", "off", "-basisIn", "start", "-dualSimplex"]
_RANKS = "priorityIn"
"""Some builds lack this option. It only makes the search quicker, so they run without it."""
_UNKNOWN = re.compile(r"(?:Unrecognized parameter -|No match for) (\w+)")
_BARE_OPTIONS = ["-heuristics", "off", "-cuts", "off", "-strong", "2", "-trust", "1"]


@cache
def find_cbc() -> tuple[str, str]:
    """Return the path and version of the first CBC that runs: `EDGERUN_CBC`, or else PuLP's, or else PATH's."""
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
    prefers_mips = True

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._program, self._takes_ranks = find_cbc()[0], True
        self._temporary = tempfile.TemporaryDirectory(prefix="edgerun-")
        self._folder = Path(self._temporary.name)

    def close(self) -> None:
        self._temporary.cleanup()

    def _run(self, *commands: str) -> str:
        """Run CBC on the written model and return its log. It is killed soon after the budget ends."""
        self.budget.check()
        limit = ["-timeMode", "elapsed", "-sec", f"{min(self.budget.left, 1e7):.3f}"]
        # In a session of its own, Ctrl-C cannot reach it and make it write a misleading status.
        with subprocess.Popen(
            [self._program, "model.mps", *limit, *commands],
            cwd=self._folder,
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

    def _solve(self, program: Program, *commands: str) -> tuple[str, tuple[float, Vector, Vector] | None, str]:
        """Return CBC's status line; its objective, values and duals; and its log."""
        text, binary = self._folder / "status", self._folder / "solution"
        text.unlink(missing_ok=True)
        binary.unlink(missing_ok=True)
        # The text has only 8 digits, so the numbers are read from the binary file.
        log = self._run(*commands, "-solution", text.name, "-saveSolution", binary.name)
        if unknown := [option for option in _UNKNOWN.findall(log) if option != _RANKS]:
            raise _failure(f"It does not know the option -{unknown[0]}")
        status = text.read_text(errors="replace").partition("\n")[0] if text.exists() else ""
        rows, columns = program.matrix.shape
        if not binary.exists() or binary.stat().st_size != 16 * (1 + rows + columns):
            return status, None, log
        numbers = np.fromfile(binary, offset=8)
        duals, values = numbers[1 + rows : 1 + 2 * rows], numbers[1 + 2 * rows : 1 + 2 * rows + columns]
        return status, (float(numbers[0]), values, duals), log

    def solve_lp(self, program: Program, basis: Basis | None) -> LpSolution | None:
        written = self._folder / "basis"
        (self._folder / "model.mps").write_bytes(mps.model_text(program, integer=False))
        attempts = [["-initialSolve"]]
        if basis is not None:
            (self._folder / "start").write_text(mps.basis_text(basis))
            attempts.insert(0, _WARM)
        for commands in attempts:
            # Some builds of CBC write a basis only to a file that is already there.
            written.write_bytes(b"")
            status, found, log = self._solve(program, *commands, "-basisOut", written.name)
            self.budget.work += effort.cbc_lp(sum(program.matrix.shape), int(_figure(r"(\d+) iterations", log) or 0))
            self.budget.check()
            if status.startswith("Optimal") and found is not None and written.stat().st_size:
                return LpSolution(*found, mps.read_basis(written.read_text(), *program.matrix.shape))
        if not status or status.startswith("Optimal"):
            raise _failure(f"Its last words: {log[-300:].strip()}")
        return None

    def estimate_lp(self, program: Program, basis: Basis, iterations: int) -> float | None:
        (self._folder / "model.mps").write_bytes(mps.model_text(program, integer=False))
        (self._folder / "start").write_text(mps.basis_text(basis))
        _, found, log = self._solve(program, "-maxIterations", str(iterations), *_WARM)
        self.budget.work += effort.cbc_lp(sum(program.matrix.shape), int(_figure(r"(\d+) iterations", log) or 0))
        return found[0] if found else None

    def solve_mip(self, program: Program, limits: MipLimits) -> MipSolution:
        (self._folder / "model.mps").write_bytes(mps.model_text(program, integer=True))
        increment = max(1e-9, limits.absolute_gap)
        options = [*_SAFE_OPTIONS, "-ratioGap", str(limits.relative_gap), "-allowableGap", str(limits.absolute_gap)]
        options += ["-increment", str(increment), *(_BARE_OPTIONS if limits.bare else [])]
        options += ["-cutoff", repr(limits.cutoff)] if limits.cutoff < math.inf else []
        options += ["-maxNodes", str(limits.nodes)] if limits.nodes is not None else []
        if limits.ranks is not None and self._takes_ranks:
            (self._folder / "ranks.csv").write_text(mps.ranks_text(limits.ranks))
            options += [f"-{_RANKS}", "ranks.csv"]
        status, solution, log = self._solve(program, *options, "-solve")
        if self._takes_ranks and _RANKS in _UNKNOWN.findall(log):
            self._takes_ranks = False
            return self.solve_mip(program, limits)
        steps = int(_figure(r"Total iterations:\s+(\d+)", log) or 0)
        self.budget.work += effort.cbc_mip(sum(program.matrix.shape), steps)

        found = status.startswith(("Optimal", "Stopped")) and "no integer" not in status
        values = solution[1] if solution is not None and found else None
        # Out of time, CBC may call a program infeasible that it has not finished reading.
        if self.budget.left < 0.05:
            return MipSolution(values, -math.inf)
        if not status or (found and values is None):
            self.budget.backend_failures += 1
        if status.startswith(("Infeasible", "Integer infeasible")):
            return MipSolution(None, limits.cutoff)
        if status.startswith("Optimal") and values is not None:
            value = min(float(program.costs @ values), float(program.costs @ values.round()))
            return MipSolution(values, min(limits.cutoff, value - max(increment, limits.relative_gap * abs(value))))
        bound = _figure(r"Stopped on node limit[\s\S]*Lower bound:\s+(\S+)", log)
        # The log rounds the bound to three decimals.
        return MipSolution(values, -math.inf if bound is None else min(limits.cutoff, bound - 1e-3 - increment))


def _failure(cause: str) -> SolverError:
    return SolverError(
        "CBC failed: {} (version {}). Try another CBC, or --backend highs. {}".format(*find_cbc(), cause)
    )


def _figure(pattern: str, log: str) -> float | None:
    match = re.search(pattern, log)
    return float(match[1]) if match else None


def _kill(process: "subprocess.Popen[bytes]") -> None:
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
