"""The baselines `heuristic` and `greedy` keep every SLA, and claim nothing."""

import json
import os
import subprocess
from pathlib import Path

import pytest

import edgerun
from tests.support import EDGERUN, copies, install_plugin, line, ring, town

BOTH = pytest.mark.parametrize("solver", ["heuristic", "greedy"])


def solved(instance, solver, **settings):
    return edgerun.solve(instance, solver, **{"backend": "highs", "patience": 3} | settings)


def claims(plan):
    return [plan.bound, plan.gap, *(step.bound for step in plan.trace)]


@pytest.mark.parametrize("seed", range(4))
def test_they_stand_between_the_first_plan_and_the_optimum(seed):
    instance = edgerun.load("paper-agis", slices=8, seed=seed)
    exact, own, first = (solved(instance, solver) for solver in ("emo", "heuristic", "greedy"))
    assert exact.bound <= own.power_w <= first.power_w
    assert first.power_w == pytest.approx(next(step.objective for step in exact.trace if step.objective))
    for plan in (own, first):
        assert (plan.status, set(claims(plan))) == ("feasible", {None})
        assert not edgerun.evaluate(instance, plan).violations


def test_the_heuristic_improves_on_the_first_plan_by_its_seed():
    instance = edgerun.load("paper-agis", slices=14)
    plans = [solved(instance, "heuristic", **how) for how in ({}, {}, {"seed": 1}, {"repeat": 1})]
    paths = [[step.objective for step in plan.trace if step.objective != plan.objective] for plan in plans]
    assert plans[0].flows == plans[1].flows and len({tuple(path) for path in paths}) == 3
    first = [solved(instance, "greedy", seed=seed) for seed in (0, 1)]
    assert first[0].flows == first[1].flows and plans[0].power_w < 0.99 * first[0].power_w


@BOTH
@pytest.mark.parametrize("backend", ["highs", "cbc"])
def test_no_plan_is_never_called_infeasible(solver, backend):
    instance = edgerun.Instance(**copies(line(), 5))
    assert solved(instance, "emo").status == "infeasible"
    plan = solved(instance, solver, backend=backend)
    assert (plan.status, set(claims(plan))) == ("no_plan", {None})
    assert len(solved(instance, solver, backend=backend, admit=True).rejected) == 1


@BOTH
@pytest.mark.parametrize("data", [copies(town(), 4), ring(replicas=2, spread="site", needs={"gpu": 1})])
def test_they_answer_the_questions_that_emo_does(solver, data):
    instance = edgerun.Instance(**data)
    earlier = solved(instance, "rmo")
    for question in ({"earlier": earlier}, {"earlier": earlier, "max_moves": 0}, {"keep": earlier}, {"headroom": 0}):
        plan = solved(instance, solver, **question)
        assert plan.status == "feasible" and not edgerun.evaluate(instance, plan).violations
    lean = solved(instance, solver, options={"objective": "resources"})
    assert lean.objective == lean.resources >= earlier.resources


def test_the_time_limit_ends_a_patient_search_with_its_plan():
    plan = solved(edgerun.load("paper-agis", slices=14), "heuristic", patience=10**9, time_limit=2)
    assert plan.status == "feasible"


@pytest.mark.slow
def test_an_installed_plugin_does_not_take_the_name_greedy(tmp_path):
    source = "import edgerun\ndef greedy(instance, settings, budget):\n"
    source += "    flows = [edgerun.Placement(path=['bs', 'r', 'e'], cpu=33)]\n"
    install_plugin(tmp_path / "site", source + "    return edgerun.Outcome(flows, 'resources')", "greedy")
    Path("i.json").write_text(json.dumps(line()))
    command = [*EDGERUN, "solve", "i.json", "--solver", "greedy", "--out", "p.json"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, check=True)
    assert edgerun.load_plan("p.json").flows[0].cpu == 8
