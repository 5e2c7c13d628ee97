"""Each way in which the engine bounds pools, against exhaustive search."""

import math
from collections import Counter
from itertools import combinations, product
from random import Random

import numpy as np
import pytest

import edgerun
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.master.pool_rows import PoolSeparator
from edgerun.solvers.exact.master.store import Store
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Prices
from edgerun.solvers.exact.search.pool_options import Member, PoolOptions
from tests.comparison import compare
from tests.families import POOLED, small
from tests.solvers.exact.test_stages import assert_tree_solves
from tests.solvers.tunings import tree


def pooled(seed):
    return small(POOLED[seed % 3], seed)


def test_every_row_holds_for_every_pool_of_its_range():
    kinds = Counter()
    for seed in range(45):
        rng, budget = Random(seed), edgerun.Budget()
        problem, store = (
            Translation(edgerun.with_replicas(pooled(seed)), Goal(resources=1), budget, stacked=False).problem,
            Store(),
        )
        free = Prices([0.0] * (len(problem.switches) + 1), problem.capacities)
        store.add(c for k in range(len(problem.demands)) for c in problem.pricer.below(k, free, 1e9, budget, 999))
        box = Box.root(problem)
        for pool in (pool for pool in problem.pools if rng.random() < 0.4):
            box = box.narrowed(pool.size, *sorted(rng.randint(0, int(box.upper[pool.size])) for _ in range(2)))
        separator, rows = PoolSeparator(problem, store, budget), set()
        for _ in range(12):
            features = np.array([rng.choice([0, 0, 1, rng.random()]) for _ in range(store.features)]) * rng.choice(
                [0.4, 1]
            )
            switches = np.array([rng.choice([high, rng.uniform(0.6, 1) * high]) for high in box.upper])
            rows.update(separator.rows(box, features, switches, fine=True))
        for row in (*rows, *map(separator.proportional, range(len(problem.pools)))):
            kinds.update(rounded=bool(row.says.rounding), far=bool(row.says.steps), narrow=row.says.low > 0)
            assert heaviest(problem, store, row) <= 1e-12, seed
    assert min(kinds.values()) > 10


@pytest.mark.parametrize("most_options", [4000, 0], ids=["every delay", "delays in tiers"])
def test_each_set_of_members_has_an_option_that_takes_no_more_than_its_pool(most_options, monkeypatch):
    monkeypatch.setattr("edgerun.solvers.exact.search.pool_options._MOST_OPTIONS", most_options)
    checked = 0
    for seed in range(2, 45, 3):
        rng, problem = Random(seed), Translation(pooled(seed), Goal(1), edgerun.Budget(), stacked=False).problem
        for p, pool in enumerate(problem.pools[:1]):
            members = [Member(k, k, rate, rng.uniform(0, 4)) for k, rate in pool.rates.items()]
            found = PoolOptions(problem, Box.root(problem), {p: members}, first=100)
            rows, cpus = list(found.rows()), found.cpu(p)
            for own in (own for n in range(len(members)) for own in combinations(members, n + 1)):
                if (cpu := pool.curve(math.fsum(m.rate for m in own), max(m.delay for m in own))) <= pool.most_cpu:
                    choices = ([i, *(m.variable for m in own)] for i in found.options)
                    fitting = (c for c in choices if all(sum(r.entries.get(i, 0) for i in c) <= r.rhs for r in rows))
                    assert any(sum(cpus.get(i, 0) for i in choice) <= cpu * (1 + 1e-9) for choice in fitting), seed
                    checked += 1
    assert checked > 100


def heaviest(problem, store, row):
    """The most by which any set of members, in a pool of its least size, breaks the row."""
    pool, choices, most = problem.pools[row.says.pool], {}, -math.inf
    for _, k, join in store.joins_of[row.says.pool]:
        choices.setdefault(problem.rivals[k][0], []).append((k, join))
    for groups in (own for n in range(len(choices)) for own in combinations(choices.values(), n + 1)):
        for members in product(*groups):
            cpu = pool.curve(math.fsum(join.rate for _, join in members), max(join.delay for _, join in members))
            if row.says.low <= cpu <= row.says.high:
                weight = sum(row.weight(*member) for member in members)
                most = max(most, weight + row.switches[pool.on] + row.switches[pool.size] * cpu / pool.step)
    return most


@pytest.mark.parametrize(
    ("tuning", "most_options", "seeds"),
    [
        (tree(heuristics=None), 4000, range(24)),
        (tree(heuristics=None), 0, range(24, 42)),
        (tree(heuristics=None, enumerated=6), 4000, range(42, 54)),
        (tree(lists=False, heuristics=None, stacks=False), 4000, [3, 4, 6, 7, 9, 10, 12, 13]),
    ],
    ids=["every size", "delays in tiers", "stand-ins", "branching alone"],
)
@pytest.mark.slow
def test_the_tree_finds_the_optimum_with_no_heuristic_to_hide_a_false_bound(tuning, most_options, seeds, monkeypatch):
    monkeypatch.setattr("edgerun.solvers.exact.search.pool_options._MOST_OPTIONS", most_options)
    for seed in seeds:
        assert_tree_solves(pooled(seed), ("emo", "rmo")[seed % 2], "highs", tuning)


@pytest.mark.parametrize("number", range(3, 27))
def test_every_solver_and_question(number):
    for verdict in compare(number, ("highs", "milp", "proof") + ("cbc",) * (number % 4 == 0), POOLED[number % 3]):
        assert not verdict.false_claims, verdict.label
        assert verdict.proved or "max_resources" in verdict.label, verdict.label
