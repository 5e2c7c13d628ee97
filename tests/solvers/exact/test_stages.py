"""The exact solvers against brute force."""

import math
from collections import Counter
from itertools import combinations, count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgerun
from edgerun.model.judges.evaluator import evaluate
from edgerun.solvers.exact.master.column_generation import StoppingRules
from edgerun.solvers.exact.search import branching
from edgerun.solvers.exact.stages import solve_exact
from tests.families import random_instance
from tests.oracle import all_plans, best
from tests.solvers.tunings import tree
from tests.support import copies, line

SEEDS = st.integers(0, 10**6)
SOLVERS = st.sampled_from(["emo", "rmo"])


def assert_solved(plan, optimum):
    if optimum == math.inf:
        assert (plan.status, plan.objective, plan.bound, plan.flows) == ("infeasible", None, None, ())
    else:
        assert (plan.status, plan.gap) == ("optimal", 0)
        assert plan.objective == pytest.approx(optimum, rel=1e-6)


def assert_tree_solves(instance, solver, backend, tuning):
    optimum, budget = best(all_plans(instance), solver), edgerun.Budget(60)
    goal, instance = "power" if solver == "emo" else "resources", edgerun.with_replicas(instance)
    outcome = solve_exact(instance, edgerun.Settings(gap=0, backend=backend), budget, goal, tuning)
    assert outcome.infeasible == (optimum == math.inf)
    assert all(step.bound <= optimum + 1e-6 for step in budget.trace if step.bound is not None)
    if not outcome.infeasible:
        result = evaluate(instance, outcome.flows)
        assert not result.violations
        assert (result.power_w if solver == "emo" else result.resources) == pytest.approx(optimum, rel=1e-6)
        assert outcome.bound == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("backend", ["cbc", "highs"])
@settings(max_examples=40)
@given(seed=SEEDS, solver=SOLVERS)
def test_the_default_search(backend, seed, solver):
    instance, reports = random_instance(seed), []
    optimum = best(all_plans(instance), solver)
    assert_solved(edgerun.solve(instance, solver, backend=backend, gap=0, on_progress=reports.append), optimum)
    assert all(step.bound <= optimum + 1e-6 for step in reports if step.bound is not None)


@pytest.mark.parametrize(("backend", "paths"), [("cbc", 5000), ("highs", 5000), ("highs", 8)])
@settings(max_examples=25)
@given(seed=SEEDS, solver=SOLVERS)
def test_the_tree_without_heuristics_to_hide_a_false_bound(backend, paths, seed, solver):
    assert_tree_solves(random_instance(seed), solver, backend, tree(enumerated=paths, heuristics=None))


@pytest.mark.slow
def test_without_path_listing_every_branching_rule_runs(monkeypatch):
    used = Counter()
    rules = ["on_switch", "on_host", "on_divergence"]
    for name, original in [(name, getattr(branching, name)) for name in rules]:

        def counted(*args, rule=original, name=name):
            children = rule(*args)
            used[name] += bool(children)
            return children

        monkeypatch.setattr(branching, name, counted)

    @settings(max_examples=100)
    @given(SEEDS, SOLVERS)
    def check(seed, solver):
        # With cuts, instances this small never come to Barnhart's rule.
        for tuning in (
            tree(lists=False, heuristics=None),
            tree(lists=False, heuristics=None, stopping=StoppingRules()),
        ):
            assert_tree_solves(random_instance(seed, extras=False), solver, "highs", tuning)

    check()
    assert all(used[name] for name in rules), used


@pytest.mark.parametrize(("backend", "examples"), [("highs", 30), ("cbc", 4)])
def test_the_paper_s_formulation(backend, examples):
    @settings(max_examples=examples)
    @given(SEEDS, SOLVERS)
    def check(seed, solver):
        instance = random_instance(seed, nodes=5, slices=3)
        plan = edgerun.solve(instance, solver, backend=backend, gap=0, formulation="paper")
        assert_solved(plan, best(all_plans(instance), solver))

    check()


@settings(max_examples=25)
@given(SEEDS)
def test_the_baseline(seed):
    instance = random_instance(seed)
    assert_solved(edgerun.solve(instance, "milp", gap=0), best(all_plans(instance), "emo"))


def test_the_baseline_refuses_too_many_paths(monkeypatch):
    monkeypatch.setattr("edgerun.solvers.baselines.milp.MAX_PATHS", 2)
    with pytest.raises(edgerun.InputError, match="too many paths"):
        edgerun.solve(edgerun.Instance(**copies(line(), 3)), "milp")


@pytest.mark.parametrize("backend", ["cbc", "highs"])
@settings(max_examples=15)
@given(seed=SEEDS, solver=SOLVERS)
def test_admission_serves_the_most_slices_and_then_the_best(backend, seed, solver):
    instance = random_instance(seed, nodes=4, slices=5)
    names = [slice_.id for slice_ in instance.slices]
    for served in range(len(names), -1, -1):
        if plans := set().union(*(all_plans(instance, chosen) for chosen in combinations(names, served))):
            break
    plan = edgerun.solve(instance, solver, backend=backend, gap=0, admit=True)
    assert len(plan.rejected) == len(names) - served
    assert_solved(plan, best(plans, solver))


@settings(max_examples=25)
@given(SEEDS)
def test_the_tie_break_gives_the_least_power_among_the_least_resources(seed):
    instance = random_instance(seed).replace(cpu_step=20)
    plan = edgerun.solve(instance, "rmo", backend="highs", gap=0, tie_break="power")
    plans = all_plans(instance)
    assert_solved(plan, best(plans, "rmo"))
    if plans:
        assert plan.power_w == pytest.approx(min(plans, key=lambda pair: pair[::-1])[0])


@pytest.mark.parametrize("backend", ["cbc", "highs"])
@pytest.mark.parametrize("scale", [1e-6, 1e9])
@settings(max_examples=6)
@given(seed=SEEDS, solver=SOLVERS)
def test_the_units_do_not_matter(backend, scale, seed, solver):
    instance = random_instance(seed)
    data = instance.model_dump(exclude_defaults=True)
    data["cpu_step"] = instance.cpu_step
    records = [data, *data["nodes"], *data["links"], *data["slices"], *(f for s in data["slices"] for f in s["flows"])]
    for record in records:
        record |= {
            k: record[k] * scale for k in ("cpu", "cpu_step", "ops", "bandwidth", "idle_w", "peak_w") if k in record
        }
    plan = edgerun.solve(edgerun.Instance(**data), solver, backend=backend, gap=0)
    assert plan.status in ("optimal", "infeasible")
    assert (math.inf if plan.objective is None else plan.objective / scale) == pytest.approx(
        best(all_plans(instance), solver)
    )


@pytest.mark.parametrize("backend", ["cbc", "highs"])
def test_a_link_that_is_exactly_full_fits_and_a_hair_more_does_not(backend):
    data = copies(line(bandwidth=0.1), 3)
    data["links"][0]["bandwidth"] = 0.3
    assert edgerun.solve(edgerun.Instance(**data), backend=backend).status == "optimal"
    data["links"][0]["bandwidth"] = 0.29999
    assert edgerun.solve(edgerun.Instance(**data), backend=backend).status == "infeasible"


def test_rounding_a_bound_to_whole_resources_does_not_lose_a_proof():
    # The cost that no plan reaches, 1.01 × 5 × (150 + 2 × 25), is only just above a whole number.
    for cpu in (130, 150):
        data = copies(line(), 5)
        data["nodes"][2]["cpu"] = cpu + 0.001
        data["links"][0]["bandwidth"], data["links"][1]["bandwidth"] = 74, 74
        data["links"].append({"ends": ["bs", "e"], "delay": 4, "bandwidth": 74})
        settings, tuning = edgerun.Settings(backend="highs", gap=0), tree(heuristics=None)
        assert solve_exact(edgerun.Instance(**data), settings, edgerun.Budget(), "resources", tuning).infeasible


def test_a_plan_does_not_depend_on_the_time_limit_or_the_run(monkeypatch):
    """The clock counts its readings here, so that a limit can be just long enough, or just too short."""
    instance = edgerun.load("paper-agis", slices=8)

    def solve(limit):
        readings = count()
        monkeypatch.setattr(edgerun.Budget, "elapsed", property(lambda _: 10.0 * next(readings)))
        return edgerun.solve(instance, backend="highs", time_limit=limit)

    ample = solve(1e7)
    tight, short = solve(ample.runtime_s * 1.02), solve(ample.runtime_s * 0.5)
    assert (tight.status, tight.flows, tight.bound) == ("optimal", ample.flows, ample.bound)
    assert short.status != "optimal"
