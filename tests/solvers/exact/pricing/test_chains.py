"""The searches through a chain's layers, and the engine on chains, against exhaustive search."""

import math
from collections import Counter
from functools import cache
from itertools import pairwise, product
from operator import le
from random import Random

import pytest

import edgerun
from edgerun import Budget
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.problem.records import Prices, Rates
from tests.comparison import compare
from tests.families import CHAINED, chains, small
from tests.oracle import combinations_of, expanded, options_of
from tests.solvers.exact.test_stages import assert_tree_solves
from tests.solvers.tunings import tree
from tests.support import ring


@cache
def routes(seed):
    """The problem of one chain, and a column for each route and split that the oracle finds."""
    instance = CHAINED[seed % 3](f"routes {seed}").first(1)
    if combinations_of(instance.replace(slices=[instance.slices[0].model_copy(update={"spare": 0})])) > 3000:
        return None, []
    built = Translation(edgerun.with_replicas(instance), Goal(1, seed % 2 / 10), Budget(), stacked=False)
    chain, host_of = built.chains[0], {(h.node, h.numbers[0]): i for i, h in enumerate(built.network.hosts)}
    columns = []
    for paths, servers, cpus in options_of(instance, *expanded(instance).flows[0]):
        nodes = [[built.index[name] for name in path] for path in paths]
        steps = []
        for leg, (path, names) in enumerate(zip(nodes, paths, strict=True)):
            links = map(instance.link_between.get, pairwise(names))
            stops = [built.network.stop(host_of[path[-1], server]) for server in servers[leg : leg + 1]]
            steps += [leg * chain.stride + step for step in (*map(built.network.arc, links, path[1:]), *stops)]
        own = tuple(0.0 if stage.pools else cpu for stage, cpu in zip(chain.stages, cpus, strict=True))
        columns.append(chain.column(tuple(steps), own))
    return built, columns


def priced(seeds):
    """Yield a problem, random prices, and the price of each column. The bound may leave room out, so all have it."""
    for seed in seeds:
        (built, columns), rng = routes(seed), Random(seed)
        for _ in range(12 if columns else 0):
            problem, scale = built.problem, rng.choice([3, 30, 300])

            def price(scale=scale, rng=rng):
                return rng.choice([0, rng.uniform(0, scale)])

            prices = Prices(
                switch=[math.inf if rng.random() < 0.04 else price() for _ in problem.switches] + [0.0],
                room=[1e9] * len(problem.resources),
                rates=Rates({r: price() / 5 for r in range(len(problem.resources))}, {p: price() for p in range(99)}),
                banned=frozenset(
                    s for s in range(len(built.chains[0].legs) * built.chains[0].stride) if rng.random() < 0.05
                ),
                delay_duals={p: [(0.0, price())] for p in range(len(problem.pools)) if rng.random() < 0.3},
            )
            yield built, prices, {column: prices.of(column) for column in columns}


@pytest.mark.slow
def test_no_route_is_cheaper_than_the_one_that_the_labels_find():
    kinds = Counter()
    for built, prices, costs in priced(range(70)):
        found = built.problem.pricer.best(0, prices._replace(room=built.problem.capacities), math.inf, Budget())
        least = min(costs.values())
        assert (found[0][0] if found else math.inf) == pytest.approx(least)
        assert not found or prices.of(found[0][1]) == pytest.approx(least)
        kinds[min(3, len(built.chains[0].legs)), bool(found)] += 1
    assert min(kinds.values()) > 3 and kinds[3, True] > 100


def test_a_host_that_is_dearer_for_the_least_cpu_is_kept_for_when_its_stage_needs_more():
    slow = {"id": "first", "ops": 3, "hosts": ["west"]}, {"id": "second", "ops": 3, "hosts": ["east"]}
    data = ring(chain=slow, deadline=9)
    del data["slices"][0]["ops"]
    (group,) = data["nodes"][1]["servers"]
    data["nodes"][1]["servers"] = [group | {"count": 1, "peak_w": watts} for watts in (200, 500)]
    problem = Translation(edgerun.Instance(**data), Goal(1), Budget()).problem
    free = Prices([0.0] * (len(problem.switches) + 1), problem.capacities)
    columns, rng = problem.pricer.below(0, free, 1e9, Budget(), 9999), Random(0)
    for _ in range(150):
        rates = Rates({r: rng.uniform(0, 9) for r in range(len(problem.resources))})
        prices = free._replace(rates=rates)
        assert problem.pricer.best(0, prices, math.inf, Budget())[0][0] == pytest.approx(min(map(prices.of, columns)))


def test_with_levels_banned_each_vector_that_is_left_has_a_way_below_it():
    raised = 0
    for seed in range(2, 40, 3):
        (built, columns), rng = routes(seed), Random(seed)
        if not columns:
            continue
        chain = built.chains[0]
        steps, splits = chain.forks(columns[0].route)[-2:], chain.splits
        banned = {step for own in steps for step in own if rng.random() < 0.4}
        left = [[level for level, step in enumerate(own, 1) if step not in banned] for own in steps]
        vectors = [cpus for cpus in map(splits.cpus, product(*left)) if splits.holds(cpus, 0.2)]
        ways = chain.ways(0.2, banned)
        assert set(ways) <= set(vectors) and all(any(all(map(le, way, cpus)) for way in ways) for cpus in vectors)
        raised += not set(ways) <= set(splits.ways(0.2))
    assert raised > 3


def test_the_listing_has_every_route_below_a_price():
    listed = 0
    for built, prices, costs in priced(range(40)):
        finite = sorted(cost for cost in costs.values() if cost < math.inf)
        ceiling = finite[: Random(listed).randint(1, 30)][-1] + 1e-6 if finite else 1e9
        found = built.problem.pricer.below(0, prices._replace(room=built.problem.capacities), ceiling, Budget(), 9999)
        wanted = [column.route for column, cost in costs.items() if cost <= ceiling and built.chains[0].fits(column)]
        assert sorted(column.route for column in found) == sorted(wanted)
        listed += len(found)
    assert listed > 1000


@pytest.mark.parametrize(
    ("tuning", "seeds"),
    [
        (tree(heuristics=None), range(18)),
        (tree(heuristics=None, enumerated=6), range(18, 30)),
        (tree(lists=False, heuristics=None, stacks=False), range(30, 42)),
    ],
    ids=["lists", "short lists", "branching alone"],
)
@pytest.mark.slow
def test_the_tree_finds_the_optimum_with_no_heuristic_to_hide_a_false_bound(tuning, seeds):
    for seed in seeds:
        assert_tree_solves(small(CHAINED[seed % 3], seed), ("emo", "rmo")[seed % 2], "highs", tuning)


@pytest.mark.parametrize("number", [*range(24), *(pytest.param(n, marks=pytest.mark.slow) for n in range(24, 90))])
def test_every_solver_and_question(number):
    for verdict in compare(number, ("highs", "milp") + ("cbc",) * (number % 4 == 0), CHAINED[number % 3]):
        assert not verdict.false_claims, verdict.label
        assert verdict.proved or "max_resources" in verdict.label, verdict.label


def test_two_searches_side_by_side():
    instance = next(own for seed in range(99) if edgerun.solve(own := small(chains, seed), "greedy").flows[3:])
    one, two = (edgerun.solve(instance, backend="highs", gap=0, threads=threads) for threads in (1, 2))
    assert two.status == "optimal" and two.power_w == pytest.approx(one.power_w)
