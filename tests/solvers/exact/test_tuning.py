"""The work that fixed instances take."""

import pytest

import edgerun
from edgerun.solvers.exact.search.tree import Tree
from edgerun.solvers.exact.stages import solve_exact


@pytest.mark.parametrize(
    ("name", "slices", "seed", "objective", "most"),
    [
        ("paper-abilene", 8, 0, "power", 0.03),
        ("paper-agis", 14, 0, "power", 0.45),
        ("paper-agis", 17, 0, "power", 1.2),
        ("paper-agis", 19, 8, "power", 1.6),
        ("paper-agis", 17, 0, "resources", 0.08),
        ("example-germany", 10, 0, "power", 0.12),
    ],
)
def test_a_proof_takes_little_work(name, slices, seed, objective, most):
    """Work counts steps and not seconds. Each cap is about twice today's, since HiGHS's versions differ."""
    instance, budget = edgerun.load(name, slices=slices, seed=seed), edgerun.Budget(60)
    outcome = solve_exact(instance, edgerun.Settings(backend="highs"), budget, objective)
    plan = edgerun.evaluate(instance, edgerun.Plan(flows=outcome.flows))
    assert outcome.bound >= (1 - 1e-4) * plan.value(objective, 0)
    assert budget.work < most


def test_a_problem_with_few_paths_is_solved_without_a_tree(monkeypatch):
    monkeypatch.setattr(Tree, "step", lambda tree: False)
    assert edgerun.solve(edgerun.load("paper-abilene", slices=8), backend="highs").status == "optimal"
    assert edgerun.solve(edgerun.load("paper-agis", slices=12), backend="highs").status == "feasible"
