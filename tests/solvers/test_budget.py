"""What is returned when the search is cut short, or a solver hangs or fails."""

import json
import math
import os
import signal
import subprocess
import threading

import highspy
import psutil
import pytest

import edgerun
from edgerun.solvers.exact.stages import solve_exact
from edgerun.solvers.lp.highs import Highs
from tests.families import packing, random_instance, small
from tests.oracle import all_plans, best
from tests.solvers.tunings import tree
from tests.support import EDGERUN, heeding_signals, line, wait_for


class Countdown(edgerun.Budget):
    """Runs out after so many looks at the clock, so that a test can stop the search anywhere."""

    def __init__(self, looks):
        super().__init__()
        self.looks = looks

    @property
    def left(self):
        self.looks -= 1
        return 100.0 if self.looks > 0 else 0.0


@pytest.mark.parametrize("tuning", [tree(), tree(heuristics=None)])
def test_wherever_the_search_stops_its_claims_are_true(tuning):
    partial = 0
    for instance in [*map(random_instance, range(5)), *(small(packing, seed) for seed in range(3))]:
        optimum, looks = best(all_plans(instance), "emo"), 1
        while True:
            budget = Countdown(looks := looks + 1 + looks // 4)
            outcome = solve_exact(instance, edgerun.Settings(backend="highs"), budget, "power", tuning)
            bounds = {outcome.bound, *(step.bound for step in budget.trace)} - {None}
            assert all(bound <= optimum + 1e-6 for bound in bounds)
            assert not outcome.infeasible or optimum == math.inf
            if budget.looks > 0:
                break
            partial += bool(outcome.bound and 0.6 * optimum < outcome.bound < 0.999 * optimum)
    assert partial >= 10


def test_a_failed_lp_proves_nothing(monkeypatch):
    monkeypatch.setattr(Highs, "solve_lp", lambda *_: None)
    monkeypatch.setattr("edgerun.solvers.exact.stages.DEFAULT", tree())
    plan = edgerun.solve(edgerun.Instance(**line()), backend="highs")
    assert (plan.status, plan.bound) == ("feasible", None) and "The back end highs failed" in plan.notes[0]
    assert edgerun.solve(edgerun.Instance(**line(bandwidth=101)), backend="highs").status == "no_plan"


def test_a_hung_highs_is_left_behind(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(highspy.Highs, "run", lambda self: release.wait())
    plan = edgerun.solve(edgerun.Instance(**line()), backend="highs", time_limit=1)
    release.set()
    assert (plan.status, plan.bound, plan.resources) == ("feasible", None, 58)


@pytest.fixture
def hung_cbc(tmp_path):
    """The command and environment of a solve whose CBC never ends, and the file with that process's id."""
    program, pid, temporary = tmp_path / "cbc", tmp_path / "pid", tmp_path / "temp with spaces"
    program.write_text(f'#!/bin/sh\n[ "$1" = -quit ] && exit 0\nsleep 600 &\necho $! > "{pid}"\nwait\n')
    program.chmod(0o755)
    temporary.mkdir()
    (tmp_path / "line.json").write_text(json.dumps(line()))
    yield (
        [*EDGERUN, "solve", "line.json", "--out", "plan.json"],
        os.environ | {"EDGERUN_CBC": str(program), "TMPDIR": str(temporary)},
        pid,
    )
    sleeper = int(pid.read_text())
    wait_for(lambda: not psutil.pid_exists(sleeper) or psutil.Process(sleeper).status() == psutil.STATUS_ZOMBIE)
    assert not list(temporary.iterdir())
    plan = edgerun.load_plan("plan.json")
    assert (plan.status, plan.bound, plan.resources) == ("feasible", None, 58)


@pytest.mark.slow
def test_a_hung_cbc_is_killed_at_the_limit(hung_cbc):
    command, environment, _ = hung_cbc
    assert subprocess.run([*command, "--time-limit", "1.5"], env=environment, timeout=120).returncode == 0


def test_ctrl_c_writes_the_best_plan_and_leaves_nothing_behind(hung_cbc):
    command, environment, pid = hung_cbc
    with heeding_signals(command, env=environment) as process:
        wait_for(lambda: pid.exists() and pid.read_text())
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 130


def test_without_a_cbc_the_message_names_the_other_back_end():
    ran = subprocess.run(
        [*EDGERUN, "solve", "quick"], env=os.environ | {"EDGERUN_CBC": "missing"}, capture_output=True, text=True
    )
    assert ran.returncode == 2
    assert "--backend highs" in ran.stderr


def test_cbc_works_in_a_temporary_folder_with_spaces(tmp_path, monkeypatch):
    (tmp_path / "a b").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "a b"))
    assert edgerun.solve(edgerun.Instance(**line())).status == "optimal"
