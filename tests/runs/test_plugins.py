"""A plug-in that overruns, dies or is badly named loses no plan and leaves nothing behind."""

import os
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest

import edgerun
from tests.support import EDGERUN, heeding_signals, line, wait_for

pytestmark = pytest.mark.usefixtures("idea")


def placed(cpu):
    return [edgerun.Placement(path=["bs", "r", "e"], cpu=cpu)]


def test_a_plugin_that_ignores_its_budget_is_stopped_and_its_best_is_kept(edgerun_cli):
    edgerun_cli("solve", "i.json", "--solver", "idea.py:deaf", "--time-limit", 0.2, "--out", "p.json")
    plan = edgerun.load_plan("p.json")
    assert (plan.status, plan.flows[0].cpu) == ("feasible", 9) and "was stopped" in plan.notes[0]


@pytest.mark.parametrize("heeds", [True, False])
def test_a_function_keeps_its_best_plan(heeds):
    def emo(instance, settings, budget):
        for cpu in settings.options["cpu"]:
            budget.offer(placed(cpu) if cpu == 6 else edgerun.Outcome(placed(cpu), "resources"))
        while True:
            time.sleep(0.01)
            if heeds:
                budget.check()

    plan = edgerun.solve(edgerun.Instance(**line()), emo, time_limit=0.1, options={"cpu": [6, 14, 10, 12]})
    assert (plan.solver, plan.status, plan.flows[0].cpu, len(plan.notes)) == ("emo()", "feasible", 10, int(not heeds))


@pytest.mark.parametrize("whom", ["sweep", "worker"])
@pytest.mark.slow
def test_a_hangup_or_a_killed_worker_leaves_nothing_behind(whom, tmp_path):
    (temporary := tmp_path / "tmp").mkdir()
    command = [*EDGERUN, "sweep", "i.json", "--slices", "1", "--solvers", "idea.py:deaf"]
    with heeding_signals(command, env=os.environ | {"TMPDIR": str(temporary)}, stderr=subprocess.PIPE) as process:
        wait_for(lambda: Path("began").exists() and Path("began").read_text())
        worker = int(Path("began").read_text())
        os.kill(*((process.pid, signal.SIGHUP) if whom == "sweep" else (worker, signal.SIGKILL)))
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if whom == "sweep" else 1)
    assert not list(temporary.iterdir()) and not psutil.pid_exists(worker)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--solver uepso --option particle=3", "Did you mean 'particles'"),
        ("--option gap=2", "option 'gap' of 'emo'"),
        ("--option gap", "KEY=VALUE"),
        ("--solver idea.py", "needs its function"),
        ("--solver idea.py:fatt", "Did you mean 'fat'"),
        ("--solver none.py:f", "cannot be read"),
    ],
)
def test_bad_solvers_and_options(edgerun_cli, options, message):
    assert message in edgerun_cli("solve", "i.json", *options.split(), code=2).stderr
