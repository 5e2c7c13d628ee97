"""Claims at the edge of what a solver's tolerances can carry."""

import threading

import pytest

import edgerun
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.search.closing import CloseImplicitly
from edgerun.solvers.exact.search.restricted_mip import solve_restricted
from edgerun.solvers.exact.tuning import DEFAULT
from edgerun.solvers.lp.cbc import Cbc
from edgerun.solvers.lp.highs import Highs
from edgerun.solvers.lp.interface import MipLimits, MipSolution
from edgerun.studies.frontier import Frontier
from tests.comparison import compare, draw
from tests.families import FAMILIES, bins, packing, small
from tests.oracle import all_plans, best
from tests.solvers.tables import every_column, master_of, table_problem
from tests.support import copies, line

BACKENDS = pytest.mark.parametrize("backend", ["cbc", "highs"])


@pytest.mark.parametrize("first", range(0, 50, 10))
@pytest.mark.slow
def test_no_claim_is_false(first):
    """The short form of `make acceptance`'s comparison."""
    verdicts = [verdict for number in range(first, first + 10) for verdict in compare(number)]
    assert [verdict for verdict in verdicts if verdict.false_claims or not verdict.proved] == []


def changed(instance, change):
    change(data := instance.model_dump(mode="json", exclude_defaults=True))
    return edgerun.Instance(**data)


def dear_and_unused(data):
    data["nodes"] += [{"id": f"x{i}", "role": "compute", "cpu": 99, "idle_w": 1e11, "peak_w": 1e11} for i in range(9)]
    data["links"].append({"ends": ["b", "x0"], "delay": 0, "bandwidth": 99})


def light_load(data):
    for node in data["nodes"]:
        node.pop("idle_w", None)
    for slice_ in data["slices"]:
        slice_["flows"][0]["mean_cpu"] = slice_["ops"] * 1e-9


def wide_and_local(data):
    data["nodes"].append({"id": "own", "role": "compute", "cpu": 1000, "peak_w": 100})
    flow = {"source": "own", "bandwidth": 1e10, "arrival": {"law": "poisson", "mean": 10}}
    data["slices"].append(data["slices"][0] | {"id": "local", "flows": [flow] * 12})


@pytest.mark.parametrize("change", [dear_and_unused, light_load, wide_and_local])
@pytest.mark.slow
def test_costs_that_no_good_plan_pays_do_not_set_the_scale(change):
    for seed in range(3):
        instance = changed(small(packing, seed), change)
        plans = all_plans(instance)
        for solver, backend in [("emo", "cbc"), ("emo", "highs"), ("rmo", "cbc"), ("rmo", "highs"), ("milp", "highs")]:
            plan = edgerun.solve(instance, solver, backend=backend, gap=0)
            assert plan.status == ("optimal" if plans else "infeasible")
            assert not plans or plan.objective == pytest.approx(best(plans, solver), rel=2e-7, abs=0)


@BACKENDS
@pytest.mark.parametrize(("excess", "status"), [(5e-10, "optimal"), (3e-9, "infeasible"), (5e-7, "infeasible")])
def test_all_solvers_share_one_allowance(backend, excess, status):
    data = copies(line(bandwidth=10 * (1 + excess)), 4)
    data["links"][0]["bandwidth"] = data["links"][1]["bandwidth"] = 20
    data["links"].append({"ends": ["bs", "e"], "delay": 4, "bandwidth": 20})
    for solver in ("emo", "rmo", "milp"):
        assert edgerun.solve(edgerun.Instance(**data), solver, backend=backend).status == status


def two_close_plans():
    """One has 1 CPU less than the other in 3e10 resources, and 100 W more."""
    data = line(bandwidth=3e10)
    data["nodes"][1] = {"id": "r", "role": "compute", "cpu": 120, "idle_w": 300, "peak_w": 400}
    data["links"] = [
        {"ends": ["bs", "r"], "delay": 0, "bandwidth": 1e11},
        {"ends": ["bs", "e"], "delay": 4, "bandwidth": 1e11},
    ]
    return edgerun.Instance(**data)


@BACKENDS
def test_a_limit_on_resources_shuts_out_a_plan_that_is_just_above_it(backend):
    plan = edgerun.solve(two_close_plans(), backend=backend, max_resources=3e10 + 7)
    assert (plan.status, plan.resources, round(plan.power_w)) == ("optimal", 3e10 + 7, 304)
    assert edgerun.solve(two_close_plans(), backend=backend, max_resources=3e10 + 6).status == "infeasible"


@BACKENDS
def test_the_tie_break_is_not_dominated_and_the_frontier_ends(backend):
    search = Frontier(two_close_plans(), edgerun.Settings(backend=backend, gap=0), 1, threading.Event(), lambda _: None)
    leanest = search.leanest()
    assert (leanest.resources - 3e10, round(leanest.power_w)) in [(7, 304), (8, 204)]
    points = [(point.resources - 3e10, round(point.power_w)) for point in search.points(leanest, None)]
    assert points == [(8, 204), (7, 304)]


def test_a_mip_solver_that_proves_nothing_leaves_the_proof_to_branching(monkeypatch):
    monkeypatch.setattr(Highs, "solve_mip", lambda *_: MipSolution(None, -float("inf")))
    monkeypatch.setattr("edgerun.solvers.exact.stages.DEFAULT", DEFAULT.without(CloseImplicitly))
    for seed in range(4):
        instance = small(packing, seed)
        assert (edgerun.solve(instance, backend="highs", gap=0).objective or float("inf")) == pytest.approx(
            best(all_plans(instance), "emo")
        )
    assert edgerun.solve(small(packing, 0), "milp").status == "no_plan"


@pytest.mark.parametrize("bare", [False, True])
def test_cbc_runs_without_its_preprocessing_which_cuts_off_optima(monkeypatch, bare):
    logs, run, problem = [], Cbc._run, table_problem(0, stacked=False)
    monkeypatch.setattr(Cbc, "_run", lambda *given: logs.append(run(*given)) or logs[-1])
    with master_of(problem, "cbc") as master:
        solve_restricted(
            problem, Box.root(problem), every_column(problem), (), master.backend, MipLimits(1000, bare=bare)
        )
    assert logs and not any("processed model" in log for log in logs)


def test_no_claim_about_moves_among_like_servers_is_false():
    numbers = (number for number in range(100, 300) if FAMILIES[number % len(FAMILIES)] is bins)
    verdicts = [verdict for number in numbers if draw(number)[4] for verdict in compare(number, ["highs"])]
    assert len(verdicts) >= 6 and [v for v in verdicts if v.false_claims or not v.proved] == []
