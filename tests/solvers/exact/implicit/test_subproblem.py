"""Implicit enumeration and the other short cuts of the search, against a list of all plans."""

import math
from random import Random

import numpy as np
import pytest

import edgerun
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.implicit import knapsacks
from edgerun.solvers.exact.implicit import search as implicit_search
from edgerun.solvers.exact.implicit.bounds import TableMaker, surrogate
from edgerun.solvers.exact.implicit.knapsacks import Knapsacks
from edgerun.solvers.exact.implicit.search import Enumeration
from edgerun.solvers.exact.implicit.subproblem import enumerate_implicitly
from edgerun.solvers.exact.pricing import network
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Prices, Role
from edgerun.solvers.exact.search.at_once import Allowance, SolveAtOnce
from edgerun.solvers.lp.interface import MipLimits
from tests.solvers.tables import (
    HOSTS,
    LINKS,
    bench_of,
    every_column,
    least_cost,
    master_of,
    random_box,
    table_problem,
    with_services,
)


def all_on(problem):
    box = Box.root(problem)
    box.lower[: HOSTS + LINKS] = 1
    return box


def close(problem, box, cutoff, allowance=1.0):
    columns = [column for column in every_column(problem) if all(box.upper[s] for s in column.needs)]
    with master_of(problem) as master:
        limits = MipLimits(cutoff, absolute_gap=1e-6)
        return enumerate_implicitly(master, box, columns, (), limits, allowance, np.random.default_rng(0))


@pytest.mark.parametrize("services", [False, True])
def test_with_all_switches_decided_it_finds_the_optimum_or_shows_that_there_is_none(monkeypatch, services):
    monkeypatch.setattr(implicit_search, "_BATCH", 2)
    feasible = 0
    for seed in range(30):
        problem = table_problem(seed, stacked=False, rejections=False)
        problem = with_services(problem, seed) if services else problem
        optimum = least_cost(problem, None, box := all_on(problem))
        plan, bound = close(problem, box, problem.ceiling)
        assert (plan is not None) == (optimum < math.inf)
        assert bound <= optimum and bound == pytest.approx(min(optimum, problem.ceiling))
        if plan:
            feasible += 1
            assert least_cost(problem, plan, box) == pytest.approx(optimum)
            assert close(problem, box, optimum + 1e-9).columns
            assert close(problem, box, optimum - 1e-3) == (None, optimum - 1e-3)
    assert 8 <= feasible <= (29 if services else 30)


def test_its_bound_holds_in_any_box_and_when_it_is_cut_short(monkeypatch):
    monkeypatch.setattr(implicit_search, "_BATCH", 1)
    claims = silent = 0
    for seed in range(80):
        problem, rng = table_problem(seed), Random(seed)
        box = random_box(problem, rng)
        for s in problem.with_role[Role.REJECTION] if rng.random() < 0.7 else ():
            box = box.narrowed(s, *rng.choice([(0, 0), (1, 1)]))
        optimum = least_cost(problem, None, box)
        for allowance in (0.0, 1.0):
            bound = close(problem, box, problem.ceiling, allowance).bound
            assert bound <= optimum, seed
            claims, silent = claims + (0 < bound < problem.ceiling), silent + (bound == -math.inf)
    assert claims >= 15 and silent >= 15


def test_a_beam_that_misses_the_best_plan_claims_nothing(monkeypatch):
    monkeypatch.setattr(implicit_search, "_BATCH", 1)
    monkeypatch.setattr(implicit_search, "_SAMPLE", 1)
    empty_handed = worse = 0
    for seed in range(60):
        problem = with_services(table_problem(seed, demands=6, stacked=False, rejections=False), seed)
        plan, bound = close(problem, box := all_on(problem), problem.ceiling, allowance=0.0)
        if (best := close(problem, box, problem.ceiling).columns) is not None:
            cost = least_cost(problem, best, box)
            assert bound <= cost, seed
            empty_handed += plan is None
            worse += plan is not None and least_cost(problem, plan, box) > cost + 1e-3
    assert empty_handed and worse


def test_a_hopeless_search_claims_nothing(monkeypatch):
    problem = table_problem(1, stacked=False, rejections=False)
    assert close(problem, all_on(problem), problem.ceiling).columns
    monkeypatch.setattr("edgerun.solvers.exact.implicit.subproblem._HOPELESS", 0)
    assert close(problem, all_on(problem), problem.ceiling) == (None, -math.inf)


@pytest.mark.parametrize("bits", [2, 9])
def test_no_profits_and_no_order_lose_the_best_plan(monkeypatch, bits):
    monkeypatch.setattr(knapsacks, "_TABLE_BITS", bits)
    with_bounds = without = 0.0
    for seed in range(40):
        problem, draw = table_problem(seed, stacked=False, rejections=False), np.random.default_rng(seed)
        if (optimum := least_cost(problem, None, box := all_on(problem))) == math.inf:
            continue
        model = Knapsacks(problem, box, every_column(problem))
        cost_limit, shape = optimum - model.constant + 1e-9, model.shares.shape
        profits = [model.shares * draw.random((shape[0], 1)), model.shares * draw.random(shape), 0 * model.shares]
        surrogates = [
            surrogate(model, cost_limit, price, own, np.ones(1)) for own in profits for price in (0.0, 0.3, 1.0)
        ]
        search, order = Enumeration(model, cost_limit, 0.0, edgerun.Budget()), draw.permutation(len(model.first))
        with_bounds += search.estimate(tables := TableMaker(model, surrogates).tables(order), draw).sum()
        idle = TableMaker(model, [surrogate(model, cost_limit, 0.0, profits[-1], np.ones(1))]).tables(order)
        without += Enumeration(model, cost_limit, 0.0, edgerun.Budget()).estimate(idle, draw).sum()
        search = Enumeration(model, cost_limit, 0.0, edgerun.Budget())
        assert search.exhaust(tables, math.inf) and search.best, seed
    assert with_bounds < 0.9 * without


def test_the_program_over_all_columns_bounds_the_optimum_or_says_nothing():
    proved = silent = 0
    for seed in range(16):
        problem = table_problem(seed, demands=3, choices=(4, 14)[seed % 2], stacked=False, rejections=False)
        with master_of(problem) as master:
            bound, optimum = SolveAtOnce(Allowance(4, 300, 20)).run(bench_of(master)), least_cost(problem)
        assert bound <= optimum
        proved, silent = proved + (bound > optimum - 1e-3), silent + (bound == -math.inf)
    assert proved >= 5 and silent >= 5


def test_pricing_within_reach_or_link_by_link_loses_no_path(monkeypatch):
    def paths():
        instance = edgerun.load("paper-agis", slices=8)
        problem = Translation(instance, Goal(power=1, resources=0.1), edgerun.Budget()).problem
        cuts = {r: [(1.0, 0.5), (30.0, 2.0)] for r in range(0, 20, 3)}
        rates = network.Rates({r: 0.01 * r for r in range(len(problem.resources))})
        prices = Prices([*(switch.cost for switch in problem.switches), 0.0], problem.capacities, rates, cuts)
        best = [problem.pricer.best(k, prices, math.inf, edgerun.Budget())[0] for k in range(8)]
        assert all(price == pytest.approx(prices.of(column)) for price, column in best)
        found = [sorted(problem.pricer.below(k, prices, 1e9, edgerun.Budget(), 10**5)) for k in range(8)]
        for k, own in enumerate(found):
            ceiling = sorted(map(prices.of, own))[len(own) // 2] + 1e-6
            cheap = problem.pricer.below(k, prices, ceiling, edgerun.Budget(), 10**5)
            assert sorted(cheap) == [column for column in own if prices.of(column) <= ceiling]
        return found

    within_reach = paths()
    monkeypatch.setattr(network, "_MOST_REACHED", 0)
    monkeypatch.setattr(network, "_MANY_LINKS", 0)
    assert within_reach == paths() and sum(map(len, within_reach)) > 100
