"""The search that records its proof."""

import json
import math
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest

import edgerun
from edgerun.checker.certificate import check
from edgerun.solvers.exact.certificate import FULL
from edgerun.solvers.exact.master.column_generation import StoppingRules
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.master.separation import Separator
from edgerun.solvers.exact.search import branching, record
from edgerun.solvers.exact.stages import solve_exact
from edgerun.solvers.lp.highs import Highs
from edgerun.solvers.lp.interface import MipSolution
from tests.comparison import certified, compare
from tests.families import bins, packing, small
from tests.oracle import all_plans, best
from tests.solvers.tunings import tree
from tests.support import copies, town

PACKING = small(packing, 66)


def solve(instance, **options):
    reports = []
    return certified(instance, "emo", reports.append, backend="highs", **options), reports[-1]


@pytest.mark.parametrize(
    ("number", "owner", "step"),
    [
        (52, Separator, "covers"),
        (54, Master, "dual_of_limit"),
        (193, Master, "dual_of_limit"),
        (96, branching, "on_free_step"),
    ],
)
def test_hairs_that_no_lp_sees_are_certified(number, owner, step, monkeypatch):
    real, results = getattr(owner, step), []
    monkeypatch.setattr(owner, step, lambda *arguments: results.append(real(*arguments)) or results[-1])
    (verdict,) = compare(number, ["proof"])
    assert verdict.proved and not verdict.false_claims
    assert any(results), "this case no longer takes the step that it is here for"


@pytest.mark.parametrize("number", [979, 1899])
def test_magnitudes_far_apart_are_certified(number):
    (verdict,) = compare(number, ["proof"])
    assert verdict.proved and not verdict.false_claims


def test_nothing_rests_on_the_mip_solvers_word(monkeypatch):
    asked = []
    monkeypatch.setattr(Highs, "solve_mip", lambda _, __, limits: asked.append(1) or MipSolution(None, limits.cutoff))
    monkeypatch.setattr("edgerun.solvers.exact.stages.DEFAULT", tree(heuristics=None, implicit=False))
    plan, checked = solve(PACKING, gap=0)
    assert asked and plan.status == "optimal"
    assert checked.bound == pytest.approx(best(all_plans(PACKING), "emo"), rel=1e-7)


@pytest.mark.slow
def test_a_stop_at_any_moment_certifies_the_bound_so_far(monkeypatch):
    optimum, bounds = best(all_plans(PACKING), "emo"), set()
    for allowed in (0, 5, *(int(1.5**power) for power in range(12, 21))):
        calls = count()
        monkeypatch.setattr(edgerun.Budget, "left", property(lambda _, a=allowed, c=calls: 9.0 * (next(c) < a)))
        plan, checked = solve(PACKING, gap=0)
        assert (plan.bound or 0) * (1 - 1e-7) <= checked.bound <= optimum * (1 + 1e-12)
        bounds.add(plan.bound)
    assert len(bounds) > 3


def test_the_search_ends_before_the_certificate_passes_its_limit(monkeypatch):
    monkeypatch.setattr(record, "_MOST_ENTRIES", 200)
    plan, checked = solve(PACKING, gap=0)
    assert (plan.status, plan.notes) == ("feasible", (FULL,)) and 0 < checked.gap < 0.1


@pytest.mark.slow
def test_stacks_that_leave_a_gap_are_taken_apart():
    """Without cuts, a stack's load in all says too little."""
    tuning, apart = tree(stopping=replace(StoppingRules(), cut_rounds=0)), 0
    for instance in (small(bins, seed) for seed in range(4)):
        settings = edgerun.Settings(backend="highs", proof=True, gap=0)
        Path("proof.json").write_bytes(solve_exact(instance, settings, edgerun.Budget(), "power", tuning).proof)
        ((checked, bound),) = check(instance, settings, Path("proof.json")).trees
        assert bound == pytest.approx(best(all_plans(instance), "emo"), rel=1e-7)
        apart += not checked.stacks and bound < math.inf
    assert apart


def test_many_like_servers_and_flows_of_one_source_make_a_small_certificate():
    data = copies(town(bandwidth=1), 30)
    data["nodes"][1]["servers"][0]["count"] = 12
    plan, checked = solve(edgerun.Instance(**data))
    assert plan.status == "optimal" and checked.leaves < 20


def test_a_mean_row_is_written_as_a_group():
    instance = edgerun.load("paper-abilene", slices=20, seed=4)
    plan = edgerun.solve(instance, backend="highs", proof="proof.json", gap=0.05)
    assert json.loads(Path("proof.json").read_text())[1]["groups"]
    assert not edgerun.check_proof(instance, plan, "proof.json").faults


def test_a_last_digit_of_the_dimensioning_does_not_break_a_certificate(monkeypatch):
    instance = PACKING.replace(cpu_step=0)
    plan, exact = edgerun.solve(instance, backend="highs", proof="proof.json"), edgerun.CpuCurve.unrounded
    monkeypatch.setattr(edgerun.CpuCurve, "unrounded", lambda curve, delay: exact(curve, delay) * (1 - 1e-14))
    assert not edgerun.check_proof(instance, plan, "proof.json").faults


def test_a_period_without_traffic_is_certified():
    data = town(load=[0]) | {"periods": [{"id": "night", "hours": 8}]}
    data["nodes"][1]["force"] = "on"
    plan, checked = solve(edgerun.Instance(**data), period="night")
    assert (plan.status, checked.bound) == ("optimal", 75)
