"""Costs, counts and the engine, on problems with no network."""

import math
import pickle
from itertools import product
from random import Random

import numpy as np
import pytest

import edgerun
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.problem.box import Box, Counts
from edgerun.solvers.exact.problem.costs import loads, packed, plan_cost
from edgerun.solvers.exact.problem.partial_plan import PartialPlan
from edgerun.solvers.exact.problem.records import Column, Prices, Role, Stage, summed
from edgerun.solvers.exact.search.closing import CloseByMip
from edgerun.solvers.exact.tuning import PAPER
from edgerun.solvers.lp.backends import open_backend
from tests.solvers.tables import (
    every_plan,
    least_cost,
    table_problem,
    with_services,
    with_stages,
    worked_out,
)
from tests.solvers.tunings import tree


def searched(problem, tuning, backend="highs", gap=0.0, start=()):
    """The engine at its end, and every bound that it had on the way."""
    bounds = []
    with open_backend(backend, budget := edgerun.Budget(60)) as solver:
        engine = Engine(problem, solver, budget, gap, Random(0), tuning, lambda engine: bounds.append(engine.bound))
        engine.begin(start)
        engine.search()
    return engine, bounds


@pytest.mark.parametrize("seed", range(10))
def test_a_plan_costs_what_its_columns_and_switches_do(seed):
    problem, rng = table_problem(seed), Random(seed)
    for _ in range(200):
        columns = [rng.choice(own) for own in problem.pricer.columns if rng.random() < 0.93]
        expected = worked_out(problem, columns)
        assert plan_cost(problem, columns) == pytest.approx(expected[0] if expected else math.inf)
        if expected and len(columns) == len(problem.demands):
            partial = PartialPlan(problem)
            for column in packed(problem, columns):
                partial.place(column)
            partial.place(partial.remove(rng.randrange(len(columns))))
            assert partial.cost == pytest.approx(expected[0])
    assert plan_cost(problem, [own[0] for own in problem.pricer.columns] * 2) == math.inf


@pytest.mark.parametrize("seed", range(40))
def test_propagation_keeps_exactly_the_values_that_the_counts_allow(seed):
    problem, rng = table_problem(seed, stacked=True, rejections=False), Random(seed)
    box, counts = Box.root(problem), problem.with_role[Role.COUNT]
    for s in range(len(problem.switches)):
        if rng.random() < 0.5:
            box = box.narrowed(s, *sorted(rng.randint(0, problem.switches[s].most) for _ in range(2)))
    points = np.array(list(product(*(range(int(a), int(b) + 1) for a, b in zip(box.lower, box.upper, strict=True)))))
    for s in counts:
        points = points[points[:, s] == points[:, list(problem.switches[s].members)].sum(axis=1)]
    found = Counts(problem).propagate(box)
    expected = (points.min(axis=0).tolist(), points.max(axis=0).tolist()) if len(points) else None
    assert (found and (found.lower.tolist(), found.upper.tolist())) == expected


@pytest.mark.parametrize(
    ("backend", "tuning", "seeds"),
    [
        ("highs", tree(), range(30)),
        ("highs", tree(heuristics=None), range(30, 70)),
        ("highs", tree(heuristics=None, lists=False), range(70, 110)),
        ("highs", tree(heuristics=None, enumerated=9, mip_size=0), range(110, 140)),
        ("cbc", tree(heuristics=None), range(140, 158)),
    ],
)
def test_the_engine_finds_the_optimum_also_with_switches_above_one(backend, tuning, seeds):
    highest = 0
    for seed in seeds:
        problem = table_problem(seed)
        plans = sorted(every_plan(problem), key=lambda plan: plan[0])
        # From the second best plan, everything that prunes is at its sharpest.
        start = next((columns for cost, columns, _ in plans if cost > plans[0][0] + 1e-3 and seed % 2), ())
        engine, bounds = searched(problem, tuning, backend, start=start)
        assert engine.infeasible == (not plans), seed
        if plans:
            assert engine.proved and engine.incumbent.cost == pytest.approx(plans[0][0]), seed
            assert max(bounds) <= plans[0][0] + 1e-9, seed
            highest = max(highest, *plans[0][2][:3])
    assert highest > 1


@pytest.mark.parametrize(
    ("tuning", "seeds"),
    [(tree(), range(25)), (tree(heuristics=None), range(25, 70)), (tree(lists=False), range(70, 95))],
)
@pytest.mark.slow
def test_memory_and_spread_are_data_to_the_engine(tuning, seeds):
    binding = proved = 0
    for seed in seeds:
        plain = table_problem(seed, stacked=seed % 3 > 0)
        problem = with_services(plain, seed)
        optimum, (engine, bounds) = least_cost(problem), searched(problem, tuning)
        assert min(max(bounds), problem.ceiling) <= optimum + 1e-9, seed
        assert engine.incumbent.cost >= optimum - 1e-9, seed
        # Without the MIP solver, the search over a stack may end open. The runner then tells its units apart.
        if CloseByMip() in tuning.steps or not problem.stacked:
            assert engine.proved and engine.incumbent.cost == pytest.approx(optimum), seed
        proved += engine.proved
        binding += least_cost(plain) + 1e-6 < optimum < math.inf
    assert binding >= len(seeds) / 4 and proved >= 0.8 * len(seeds)


def test_a_plan_that_the_gap_lets_the_search_skip_still_holds_the_bound_down():
    for seed in range(40):
        problem = table_problem(seed, demands=4, rejections=False)
        plans = sorted(every_plan(problem), key=lambda plan: plan[0])
        for below in (1, 3, 8) if plans else ():
            cost, start, _ = plans[-1]
            gap = (1 - (plans[0][0] - below) / cost) / 0.99
            engine, _ = searched(problem, tree(heuristics=None), gap=gap, start=start)
            assert engine.proved and engine.bound <= plans[0][0] + 1e-9, seed


@pytest.mark.parametrize("tuning", [tree(), PAPER])
def test_a_plan_below_a_proved_bound_is_an_error(monkeypatch, tuning):
    honest = Master.dual
    monkeypatch.setattr(Master, "dual", lambda *given: (dual := honest(*given))._replace(bound=2 * dual.bound))
    problem = table_problem(0, stacked=False)
    with pytest.raises(edgerun.SolverError, match="below the proved bound"):
        searched(problem, tuning, start=min(every_plan(problem), key=lambda plan: plan[0])[1])


def test_a_problem_pickles_and_prices_as_before():
    problem = Translation(edgerun.load("paper-agis", slices=4), Goal(power=1), edgerun.Budget()).problem
    again = pickle.loads(pickle.dumps(problem))
    prices = Prices([1.0] * len(problem.switches) + [0.0], problem.room)
    found = [p.pricer.best(3, prices, math.inf, edgerun.Budget(), 3) for p in (problem, again)]
    assert found[0] == found[1] != []
    assert searched(again, tree())[0].incumbent.columns == searched(problem, tree())[0].incumbent.columns


@pytest.mark.parametrize(
    ("tuning", "seeds"),
    [(tree(), range(14)), (tree(heuristics=None), range(14, 40)), (tree(lists=False), range(40, 54))],
)
def test_columns_of_two_stages(tuning, seeds):
    binding = proved = 0
    for seed in seeds:
        plain = table_problem(seed, demands=4, stacked=seed % 3 > 0)
        problem = with_stages(plain, seed)
        optimum, (engine, bounds) = least_cost(problem), searched(problem, tuning)
        assert min(max(bounds), problem.ceiling) <= optimum + 1e-9, seed
        assert engine.incumbent.cost >= optimum - 1e-9, seed
        if CloseByMip() in tuning.steps or not problem.stacked:
            assert engine.proved and engine.incumbent.cost == pytest.approx(optimum), seed
        proved += engine.proved
        binding += least_cost(plain) + 1e-6 < optimum < math.inf
    assert binding >= len(seeds) / 5 and proved >= 0.8 * len(seeds)


def test_a_resource_that_a_route_comes_by_twice_is_used_for_both():
    column = Column(0, (0,), 0, 0, (Stage(1),), summed([(1, 2.0), (4, 3.0), (4, 0.5)]), ())
    assert (column.amount(4), column.amounts([1, 4]), loads([column])) == (3.5, (2.0, 3.5), {1: 2.0, 4: 3.5})
