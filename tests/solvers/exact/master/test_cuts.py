"""Each kind of cut, and each rounding of sizes, against every packing of small knapsacks."""

import math
from dataclasses import replace
from itertools import combinations, product
from random import Random

import numpy as np
import pytest
from scipy.optimize import linprog

from edgerun import Budget
from edgerun.solvers.exact.master import cuts, knapsack
from edgerun.solvers.exact.master.cuts import covers, hull_cut, pattern_cut
from edgerun.solvers.exact.problem.records import Column, Resource
from edgerun.solvers.lp.integer_scaling import integer_sizes
from tests.solvers.tables import table_problem


def packings(amounts, capacity):
    """Every way to take at most one amount of each demand."""
    for choice in product(*([None, *((k, amount) for amount in own)] for k, own in enumerate(amounts))):
        if math.fsum(use[1] for use in choice if use) <= capacity:
            yield [use for use in choice if use]


def knapsack_and_point(rng, whole):
    draw = (lambda: rng.randint(3, 30)) if whole else (lambda: rng.uniform(3, 30))
    amounts = [sorted({draw() for _ in range(rng.randint(1, 2))}) for _ in range(rng.randint(3, 6))]
    # Some of them fill it exactly.
    capacity = max(30, math.fsum(rng.choice(own) for own in rng.sample(amounts, rng.randint(2, 3))))
    point, room = {}, capacity
    for k in rng.sample(range(len(amounts)), len(amounts)):
        used = rng.sample(amounts[k], rng.randint(1, len(amounts[k])))
        for amount in used:
            if (share := min(rng.choice([1, 1, rng.random()]) / len(used), room / amount)) > 1e-3:
                point[k, amount], room = share, room - share * amount
    return amounts, capacity, point


def cut_for(amounts, capacity, point):
    return hull_cut(0, capacity, [(k, a) for k, own in enumerate(amounts) for a in own], point, 1.001, Budget())


@pytest.mark.parametrize(("many_users", "most_listed"), [(12, 6000), (2, 6000), (12, 0)])
def test_a_hull_cut_keeps_every_packing_also_of_amounts_that_it_never_saw(monkeypatch, many_users, most_listed):
    monkeypatch.setattr(cuts, "_MANY_USERS", many_users)
    monkeypatch.setattr(knapsack, "_MOST_LISTED", most_listed)
    found = 0
    for seed in range(150):
        rng = Random(seed)
        amounts, capacity, point = knapsack_and_point(rng, whole=seed % 2)
        if cut := cut_for(amounts, capacity, point):
            found += 1
            assert sum(cut.weight(*use) * share for use, share in point.items()) > cut.most
            more = [[*own, rng.uniform(1, 35)] for own in amounts]
            assert max(sum(cut.weight(*use) for use in packing) for packing in packings(more, capacity)) <= cut.most
            # The pricer's dominance needs prices that never fall as an amount grows.
            assert all(weight > 0 for steps in cut.steps.values() for _, weight in steps)
    assert found > 60


@pytest.mark.parametrize("most_listed", [6000, 0])
def test_a_hull_cut_is_found_whenever_the_point_is_no_mix_of_packings(monkeypatch, most_listed):
    monkeypatch.setattr(knapsack, "_MOST_LISTED", most_listed)
    for seed in range(80):
        amounts, capacity, point = knapsack_and_point(Random(seed), whole=True)
        holds = np.array([[use in packing for packing in packings(amounts, capacity)] for use in point], float)
        needed = linprog(np.ones(holds.shape[1]), -holds, -np.array(list(point.values()))).fun
        if not 1 + 1e-9 < needed < 1.005:
            assert bool(cut_for(amounts, capacity, point)) == (needed > 1.001), seed


@pytest.mark.parametrize("seed", range(40))
def test_a_cover_cuts_off_an_overfull_choice_and_keeps_every_packing(seed):
    rng = Random(seed)
    amounts = [[rng.uniform(1, 9), rng.choice([2, 5.5])] for _ in range(5)]
    taken = [(k, rng.choice(amounts[k])) for k in rng.sample(range(5), rng.randint(2, 5))]
    capacity = math.fsum(amount for _, amount in taken) * rng.choice([0.7, 1 - 1e-14])
    problem = replace(table_problem(0), resources=[Resource(capacity)])
    (cut,) = covers(problem, [Column(k, (0,), 0, 0, (), ((0, amount),), ()) for k, amount in taken])
    assert sum(cut.weight(*use) for use in taken) > cut.most
    assert max(sum(cut.weight(*use) for use in packing) for packing in packings(amounts, capacity)) <= cut.most


@pytest.mark.parametrize("grid", [16, 2**15])
def test_what_fits_still_fits_in_whole_numbers(grid):
    for seed in range(200):
        rng = Random(seed)
        sizes = [rng.choice([0.1, 0.25, 3, rng.random()]) * 10.0 ** (seed % 25 - 12) for _ in range(6)]
        capacity = max(*sizes, math.fsum(rng.sample(sizes, 3)))
        whole, room = integer_sizes(sizes, capacity, grid)
        assert room <= grid
        for chosen in (chosen for n in range(7) for chosen in combinations(range(6), n)):
            load, fits = math.fsum(sizes[i] for i in chosen), sum(whole[i] for i in chosen) <= room
            assert fits or load > capacity
            assert not fits or load <= capacity * (1 + 14 / grid)


def test_a_pattern_cut_holds_for_every_packing_and_cuts_the_point_off():
    found = 0
    for rng in map(Random, range(150)):
        sizes = [rng.choice([rng.randint(5, 16), rng.uniform(5, 16)]) for _ in range(3)]
        amounts = [sorted({rng.choice(sizes) for _ in range(rng.randint(1, 2))}) for _ in range(7)]
        capacity, known = rng.choice([20, 31, sum(sizes)]), [(k, x) for k, own in enumerate(amounts) for x in own]
        point = {(k, own[0]): capacity / sum(own[0] for own in amounts) for k, own in enumerate(amounts)}
        if cut := pattern_cut(0, capacity, known, point, 1.001, Budget()):
            found += 1
            assert sum(cut.weight(*use) * share for use, share in point.items()) > cut.most
            for packing in product(*([0, *own] for own in amounts)):
                assert math.fsum(packing) > capacity or sum(map(cut.weight, range(7), packing)) <= cut.most
    assert found > 100
