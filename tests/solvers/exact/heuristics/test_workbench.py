"""Each heuristic by itself."""

from contextlib import contextmanager
from random import Random

import pytest

import edgerun
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.heuristics.annealer import Annealer
from edgerun.solvers.exact.heuristics.annealing import AnnealAfterDive
from edgerun.solvers.exact.heuristics.diving import Dive, dive
from edgerun.solvers.exact.heuristics.repacking import packing
from edgerun.solvers.exact.heuristics.tabu import tabu_search
from edgerun.solvers.exact.heuristics.workbench import Workbench
from edgerun.solvers.exact.master.column_generation import StoppingRules, relax
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import Role
from edgerun.solvers.lp.backends import open_backend
from tests.solvers.tables import every_column, every_plan, master_of, table_problem


@contextmanager
def at_root(problem):
    with master_of(problem) as master:
        node = Node(Box.root(problem))
        yield master, node, relax(master, node, problem.ceiling, StoppingRules()).solution


def agis(slices, seed=0):
    instance = edgerun.load("paper-agis", slices=slices, seed=seed)
    return Translation(instance, Goal(power=1), edgerun.Budget()).problem


def small_problems():
    for seed in range(12):
        problem = table_problem(seed, rejections=False)
        if plans := every_plan(problem):
            yield problem, min(plans, key=lambda plan: plan[0])


def test_annealing_finds_optima_that_the_greedy_plan_misses():
    greedy = annealed = cases = 0
    for problem, (optimum, _, _) in small_problems():
        best = Incumbent(problem, 0)
        annealer = Annealer(problem, best, edgerun.Budget(), Random(0))
        annealer.start(())
        greedy += best.cost == pytest.approx(optimum)
        annealer.run(200, heat=2)
        annealed, cases = annealed + (best.cost == pytest.approx(optimum)), cases + 1
    assert greedy + 3 <= annealed >= cases - 1


def test_tabu_search_finds_the_optimum_on_given_hosts():
    found = cases = 0
    for problem, (optimum, _, switches) in small_problems():
        with master_of(problem) as master:
            node = Node(Box(switches.astype(float), switches.astype(float)))
            node.enumerated = master.store.add(every_column(problem))
            solution = relax(master, node, problem.ceiling, StoppingRules()).solution
            if len(solution.columns) > len(problem.demands):
                tabu_search(master, node.enumerated, solution, 40, best := Incumbent(problem, 0), Random(0))
                found, cases = found + (best.cost == pytest.approx(optimum)), cases + 1
    assert cases >= 3 and found >= cases - 1


def test_a_dive_makes_the_switches_integer_and_leads_to_a_good_plan():
    problem = agis(10)
    powered = problem.with_role[Role.HOST] + problem.with_role[Role.TRANSIT]
    with at_root(problem) as (master, node, solution):
        end = dive(master, node, solution, problem.ceiling, Random(0))
        Dive().take_turn(
            Workbench([AnnealAfterDive()], master, best := Incumbent(problem, 0), Random(0)), node, solution
        )
    before, after = (abs(own.switches - own.switches.round())[powered].max() for own in (solution, end))
    assert before > 0.1 and after < 1e-3
    assert best.cost < 1.05 * edgerun.solve(edgerun.load("paper-agis", slices=10), backend="highs").power_w


def test_triplets_that_fill_their_servers_exactly_are_packed():
    rng, sizes = Random(0), []
    for _ in range(14):
        first, second = rng.randint(380, 490), rng.randint(250, 255)
        sizes += [first, second, 1000 - first - second]
    rng.shuffle(sizes)
    with open_backend("highs", budget := edgerun.Budget()) as backend:
        units = packing(sizes, 1000, 14, backend, budget)
        assert packing([*sizes, 1], 1000, 14, backend, budget) is None
    assert [sum(size for size, own in zip(sizes, units, strict=True) if own == unit) for unit in range(14)] == [
        1000
    ] * 14
