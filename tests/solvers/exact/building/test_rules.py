"""Each rule that prunes by resources or replicas, by itself against all columns or all plans."""

import json
import math
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

import edgerun
from edgerun import Budget, Instance, Question
from edgerun.checker.certificate import check
from edgerun.checker.network import Network
from edgerun.checker.steps import Flaw, Tree
from edgerun.model.records.question import KeptFlow
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.master.cuts import Cut
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Prices, Rates
from edgerun.solvers.exact.search.restricted_mip import solve_restricted
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.interface import MipLimits
from tests.families import services, small
from tests.solvers.tables import TablePricer, every_column, least_cost, table_problem
from tests.support import ring


def problem_of(instance, **goal):
    return Translation(edgerun.with_replicas(instance), Goal(power=1, **goal), Budget()).problem


def all_columns(problem, k):
    return problem.pricer.below(k, Prices([0.0] * (len(problem.switches) + 1), problem.capacities), 1e9, Budget(), 9999)


def test_the_pricer_charges_each_rule_as_its_columns_use_it():
    priced = 0
    for seed in range(40):
        problem, rng = problem_of(small(services, seed)), Random(seed)
        resources = range(len(problem.resources))
        rates = Rates({r: rng.uniform(0, 30) for r in resources if rng.random() < 0.6})
        room = [0.0 if rng.random() < 0.05 else capacity for capacity in problem.capacities]
        prices = Prices([*(rng.uniform(0, 9) for _ in problem.switches), 0.0], room, rates)
        for k in range(len(problem.demands)):
            least = min(map(prices.of, all_columns(problem, k)), default=math.inf)
            found = problem.pricer.best(k, prices, math.inf, Budget())
            assert (found[0][0] if found else math.inf) == pytest.approx(least)
            priced += bool(found)
    assert priced > 100


def test_replicas_are_twins_only_while_their_pins_and_moves_are_the_same():
    instance = Instance(**ring(replicas=4))
    earlier = [KeptFlow(slice="video", source="mast", path=("mast", "west"), replica=i) for i in (0, 1)]
    assert problem_of(instance).twins[0] == [0, 1, 2, 3]
    assert problem_of(instance, move=1, earlier=earlier).twins[1:3] == [[0, 1], [2, 3]]
    network = Network(
        edgerun.with_replicas(instance), Question(earlier=earlier), Tree(step="tree", objective="power", move_cost=1)
    )
    assert [network.are_twins(0, k) for k in (1, 2)] == [True, False]


def with_twins(seed):
    """A table's problem in which demands 1 and 2 are twins of demand 0."""
    problem = table_problem(seed, rejections=False)
    columns = problem.pricer.columns
    columns = [[column._replace(demand=k) for column in columns[0]] for k in range(3)] + columns[3:]
    demands = [demand._replace(twins=0 if k < 3 else None) for k, demand in enumerate(problem.demands)]
    return replace(problem, demands=demands, pricer=TablePricer(columns))


def test_a_mip_in_which_twins_share_variables_loses_no_plan():
    solved = 0
    with open_backend("highs", Budget()) as backend:
        for seed in range(30):
            problem, rng = with_twins(seed), Random(seed)
            # A demand is in a resource at most once, so each of these cuts is true and can be tight.
            cuts = [Cut(r, {k: [(0.0, 1)]}, 1) for r in range(6) for k in (0, 1)]
            cuts += [Cut(r, {k: [(0.0, 1)] for k in range(3)}, 3) for r in range(6)]
            some = [column for column in every_column(problem) if rng.random() < 0.6]
            for columns in (some, every_column(problem)):
                found = solve_restricted(problem, Box.root(problem), columns, cuts, backend, MipLimits(problem.ceiling))
                optimum = min(least_cost(problem, columns), problem.ceiling)
                assert found.bound <= optimum
            assert found.bound == pytest.approx(optimum, rel=1e-5)
            solved += optimum < problem.ceiling
    assert solved > 15


def certified_bound(instance, *steps):
    asked = edgerun.with_replicas(instance)
    head = {"proof": "edgerun", "format": 2, "instance_hash": asked.digest(), "gap": 0}
    Path("proof.json").write_text(json.dumps([head, {"step": "tree", "objective": "power"}, *steps]))
    return check(asked, Question(), Path("proof.json")).trees[0][1]


@pytest.mark.parametrize("spread", ["none", "server", "site", "path"])
def test_the_checker_counts_a_replica_in_the_rules_of_its_spread_alone(spread):
    network = Network(
        edgerun.with_replicas(Instance(**ring(replicas=2, spread=spread))),
        Question(),
        Tree(step="tree", objective="power"),
    )
    rules = [name for name, _ in network.takes(network.demands[1], "s1.0", 4.0)]
    assert rules == ["s1.0", "s1.0/f0", "n1/f0"][: {"none": 1, "site": 3}.get(spread, 2)]


@pytest.mark.parametrize(
    ("spread", "on", "holds"), [("server", "s1.0", True), ("none", "s1.0", False), ("server", "l0", False)]
)
def test_a_cut_keeps_replicas_apart_only_where_their_spread_does(spread, on, holds):
    cut = {"step": "cut", "on": on, "most": 1, "weights": [[0, 1, 1], [1, 1, 1]]}
    instance = Instance(**ring(replicas=2, spread=spread))
    if holds:
        assert certified_bound(instance, cut, {"step": "leaf"}) > 0
    else:
        with pytest.raises(Flaw, match="is false"):
            certified_bound(instance, cut, {"step": "leaf"})
