"""Each rule that leaves plans out, against a list of all plans."""

import math
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np
import pytest

from edgerun.solvers.exact.master.column_generation import StoppingRules, relax
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.presolve.reduction import fix_by_reduced_cost, pays_for_nothing, undominated
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import Column, Demand
from edgerun.solvers.exact.search import branching, enumeration
from edgerun.solvers.exact.search.enumeration import Enumerator, promising
from edgerun.solvers.exact.search.restricted_mip import solve_restricted
from edgerun.solvers.lp.interface import MipLimits
from tests.solvers.tables import (
    HOSTS,
    LINKS,
    TablePricer,
    every_column,
    every_plan,
    least_cost,
    master_of,
    random_box,
    table_problem,
    worked_out,
)


def relaxed_nodes(seeds, **sizes):
    """A master, a relaxed node, its relaxation, its plans, and a cutoff that some of them beat."""
    for seed in seeds:
        problem, rng = table_problem(seed, **sizes), Random(seed)
        box = random_box(problem, rng)
        if plans := every_plan(problem, None, box):
            cutoff = min(plan[0] for plan in plans) + rng.choice([0.01, 1, 4, 12])
            with master_of(problem) as master:
                node = Node(box, enumerated=master.store.add(every_column(problem)) if seed % 3 == 0 else None)
                # Stopped early, the duals are far from the best, and must do all the same.
                stopping = StoppingRules(cut_rounds=5, early_cut_rounds=5, rounds=rng.choice([1, math.inf]))
                yield master, node, relax(master, node, cutoff, stopping), plans, cutoff


@pytest.mark.parametrize(("crowd", "seeds"), [(None, range(60)), (0, range(60, 90))], ids=["own rows", "many_flows"])
def test_the_duals_bound_every_plan_by_its_columns_and_switches(monkeypatch, crowd, seeds):
    monkeypatch.setattr("tests.solvers.tables.Demand", partial(Demand, crowd=crowd))
    monkeypatch.setattr("edgerun.solvers.exact.master.column_generation._FEW_ENUMERATED", 0)
    tight = 0
    for master, node, (_, dual), plans, _ in relaxed_nodes(seeds):
        pricing, box = dual.pricing, node.box
        if pricing.charges:
            prices = [pricing.charges.prices(k, frozenset()) for k in range(len(pricing.least))]
            price = {column: prices[column.demand].of(column) for column in every_column(master.problem)}
        else:
            price = dict(
                zip((master.store.columns[i] for i in node.enumerated), pricing.enumerated_prices, strict=True)
            )
        cheapest = np.where(dual.switch_costs < 0, box.upper, box.lower)
        for cost, columns, values in plans:
            excess = [price[column] - pricing.least[column.demand] for column in columns]
            assert min(excess) >= -1e-9
            assert dual.bound + sum(excess) + dual.switch_costs @ (values - cheapest) <= cost + 1e-9
        tight += dual.bound > min(plan[0] for plan in plans) - 1e-6
    assert tight >= 3


def test_fixing_and_listing_keep_every_plan_below_the_cutoff():
    fixed = dropped = 0
    for master, node, (_, dual), plans, cutoff in relaxed_nodes(range(90)):
        if node.enumerated is None:
            enumerated = promising(master, node, dual, cutoff, 1000)
        else:
            Enumerator(master, Incumbent(master.problem, 0), 1000, 1000).narrow(node, dual, cutoff)
            enumerated = [master.store.columns[i] for i in node.enumerated]
        assert all(set(columns) <= set(enumerated) for cost, columns, _ in plans if cost < cutoff)
        dropped += len(enumerated) < len({column for plan in plans for column in plan[1]})
        switches = master.problem.first_pool_switch
        for cost, _, values in sorted(plans, key=lambda plan: plan[0])[:50]:
            just_enough = fix_by_reduced_cost(node.box, dual, cost + 1e-6, switches)
            assert (just_enough.lower <= values).all() and (values <= just_enough.upper).all()
        fixed += fix_by_reduced_cost(node.box, dual, cutoff, switches).freedom < node.box.freedom
    assert fixed >= 10 and dropped >= 10


def test_a_box_that_pays_for_an_idle_switch_never_holds_the_best_plan():
    dropped = 0
    for seed in range(60):
        problem, rng = table_problem(seed, demands=3), Random(seed)
        switches = list(problem.switches)
        switches[HOSTS] = switches[HOSTS]._replace(cost=0)
        switches[HOSTS + 1] = switches[HOSTS + 1]._replace(least=1)
        problem = replace(problem, switches=switches)
        plans = every_plan(problem)
        optimum = min((cost for cost, _, _ in plans), default=math.inf)
        for cost, columns, values in plans:
            needed, lower = np.array([s for column in columns for s in column.needs]), values.astype(float)
            assert not pays_for_nothing(problem, Box(lower, lower), needed)
            s = rng.randrange(HOSTS + LINKS)
            cost, lower[s] = cost + switches[s].cost * (not lower[s]), max(1, lower[s])
            if pays_for_nothing(problem, Box(lower, lower), needed):
                dropped += 1
                assert cost > optimum
    assert dropped >= 50


def test_every_split_keeps_each_plan_in_a_child_and_the_lp_s_solution_in_none():
    def has(node, columns, values):
        in_box = (node.box.lower <= values).all() and (values <= node.box.upper).all()
        return in_box and all(node.bans.get(c.demand, frozenset()).isdisjoint(c.route) for c in columns)

    used = set()
    for master, node, (solution, _), plans, _ in relaxed_nodes(range(40)):
        splits = {
            "host": branching.on_host(node, solution, master.problem),
            "divergence": branching.on_divergence(node, solution, master.problem),
        }
        for s in branching.fractional(node, solution, range(len(solution.switches)))[:1]:
            splits["switch"] = branching.on_switch(node, s, solution.switches[s])
        for name, children in splits.items():
            if children:
                used.add(name)
                assert all(any(has(child, *plan[1:]) for child in children) for plan in plans)
                assert not any(has(child, [c for c, _ in solution.columns], solution.switches) for child in children)
        # This rule is for an LP solution that is a plan already, so it must shrink both children and lose no plan.
        child = node
        while children := branching.on_free_step(child, plans[0][1], master.problem):
            used.add("free step")
            own = [plan for plan in plans if has(child, *plan[1:])]
            assert all(any(has(half, *plan[1:]) for half in children) for plan in own)
            assert [has(half, *plans[0][1:]) for half in children] == [False, True]
            child = children[1]
            assert sum(map(len, child.bans.values())) <= 50
        same = [plan[1] for plan in plans if has(child, *plan[1:]) and len(plan[1]) == len(master.problem.demands)]
        assert len(plans[0][1]) < len(master.problem.demands) or same == [plans[0][1]]
    assert len(used) == 4


def test_dominated_columns_are_not_needed():
    dropped = 0
    for seed in range(150):
        problem = table_problem(seed, demands=3, choices=9)
        box, columns = random_box(problem, Random(seed)), every_column(problem)
        optimum, kept = least_cost(problem, None, box), undominated(problem, columns, box)
        assert least_cost(problem, kept, box) == pytest.approx(optimum), seed
        dropped += len(kept) < len(columns)
    assert dropped > 100


@pytest.mark.parametrize(("backend", "seeds"), [("highs", range(60)), ("cbc", range(60, 100))])
def test_closing_gives_the_optimum_of_a_box_or_the_cutoff(backend, seeds):
    for seed in seeds:
        problem, rng = table_problem(seed), Random(seed)
        box, columns = random_box(problem, rng), rng.sample(every_column(problem), 17)
        optimum = least_cost(problem, columns, box)
        cutoff = min(optimum, 500) + rng.choice([-1, 1e-3, 3, 400])
        with master_of(problem, backend) as master:
            found, bound = solve_restricted(
                problem, box, columns, (), master.backend, MipLimits(cutoff, bare=seed % 2 == 0)
            )
        assert min(optimum, cutoff) - 1e-4 <= bound <= min(optimum, cutoff), seed
        if optimum < cutoff:
            assert worked_out(problem, found)[0] <= optimum + 1e-4, seed


def crowd(seed):
    """Each column has a few rivals for its place, none of which stands in for another."""
    problem, rng = table_problem(seed, demands=3, choices=2, stacked=False, rejections=False), Random(seed)
    columns = [
        [
            Column(
                k, (10 * c.route[0] + i, c.stops[0]), c.cost + 0.1 * i, c.size, c.stages, uses, (c.stops[0], 3, 4, 5)
            )
            for c in own
            for i in range(5)
            for uses in [(c.uses[0], (3 + rng.randrange(3), 4.2 - 0.5 * i))]
        ]
        for k, own in enumerate(problem.pricer.columns)
    ]
    resources = [*problem.resources[:3], *(link._replace(capacity=4.5) for link in problem.resources[3:])]
    return replace(problem, resources=resources, pricer=TablePricer(columns))


@pytest.mark.parametrize("most_per_place", [1, 1000])
def test_among_a_crowd_the_mip_solver_is_not_asked_and_the_bound_is_true(monkeypatch, most_per_place):
    monkeypatch.setattr(enumeration, "_CROWD", most_per_place)
    left_open = 0
    for seed in range(25):
        problem = crowd(seed)
        optimum, incumbent, node = least_cost(problem), Incumbent(problem, 0), Node(Box.root(problem))
        if optimum < math.inf:
            with master_of(problem) as master:
                _, dual = relax(master, node, incumbent.cutoff, StoppingRules())
                Enumerator(master, incumbent, 1000, 10**6).close(node, dual)
            assert node.bound <= optimum + 1e-9, seed
            assert node.too_many_paths == (most_per_place == 1)
            left_open += node.bound < incumbent.cutoff
    assert bool(left_open) == (most_per_place == 1)


def test_a_listing_that_is_cut_short_proves_only_as_far_as_it_reaches():
    partial = 0
    for seed in range(40):
        problem = table_problem(seed, rejections=False)
        optimum, incumbent, node = least_cost(problem), Incumbent(problem, 0), Node(Box.root(problem))
        if optimum < math.inf:
            with master_of(problem) as master:
                _, dual = relax(master, node, incumbent.cutoff, StoppingRules())
                Enumerator(master, incumbent, 12, 10**6, _widest=4.0).close(node, dual)
            assert node.bound <= optimum + 1e-9, seed
            partial += dual.bound + 1e-3 < node.bound < optimum - 1e-3
    assert partial >= 5


@pytest.mark.parametrize("backend", ["highs", "cbc"])
def test_strong_branching_estimates_what_a_child_costs(backend):
    dearer = 0
    for seed in range(6):
        problem = table_problem(seed, stacked=False, rejections=False)
        with master_of(problem, backend) as master:
            node = Node(Box.root(problem), enumerated=master.store.add(every_column(problem)))
            solution = relax(master, node, problem.ceiling, StoppingRules()).solution
            box = node.box.narrowed(int(solution.switches[:HOSTS].argmin()), 1, 1)
            child = master.solve(replace(node, box=box), np.zeros(0, int), problem.ceiling)
            if max(solution.unserved, child.unserved) < 1e-9:
                assert master.estimate(solution, box, 1000) == pytest.approx(child.objective)
                dearer += child.objective > solution.objective + 1e-3
    assert dearer
