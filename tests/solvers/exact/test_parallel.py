"""Other processes that look for plans."""

import json
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

import edgerun
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.parallel import ParallelSearches
from edgerun.solvers.exact.problem.costs import Incumbent
from tests.families import packing, small
from tests.oracle import all_plans, best
from tests.support import EDGERUN, heeding_signals, wait_for


def gone(processes):
    return not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes)


def test_a_parallel_search_finds_the_best_plan_and_ends_when_it_is_let_go():
    instance, budget, before = small(packing, 0), edgerun.Budget(), set(psutil.Process().children())
    problem, optimum = Translation(instance, Goal(power=1), budget).problem, best(all_plans(instance), "emo")
    searches, incumbent = ParallelSearches(1, problem, "highs", 0.0, budget), Incumbent(problem, 0.0)
    budget.work += 1

    def has_found_it():
        for plan in searches.exchange(incumbent.columns):
            incumbent.offer(plan)
        return incumbent.cost == pytest.approx(optimum)

    with searches.serving(incumbent):
        wait_for(has_found_it)
        started = set(psutil.Process().children()) - before
    assert len(started) == 1
    wait_for(lambda: gone(started))


def test_a_parallel_search_that_dies_or_sends_what_is_no_plan_changes_no_answer(monkeypatch):
    instance = small(packing, 0)
    monkeypatch.setattr("edgerun.solvers.exact.parallel._WORK_ALONE", -1)
    monkeypatch.setattr("edgerun.processes._PROGRAM", "raise SystemExit(1)")
    monkeypatch.setattr(ParallelSearches, "_found", lambda self: [[]])
    plan = edgerun.solve(instance, backend="highs", gap=0, threads=3)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(best(all_plans(instance), "emo")))


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
@pytest.mark.slow
def test_no_parallel_search_outlives_its_solve(sent, code):
    Path("c.json").write_text(json.dumps({"topology": "TataNld"}))
    command = [*EDGERUN, "solve", "c.json", "--slices", "100", "--backend", "highs", "--threads", "2"]
    with heeding_signals(command, stdout=subprocess.DEVNULL) as process:
        wait_for(psutil.Process(process.pid).children)
        searches = psutil.Process(process.pid).children()
        process.send_signal(sent)
        assert process.wait(120) == code
    wait_for(lambda: gone(searches))
