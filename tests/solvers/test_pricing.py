"""The pricer against a full listing, under random prices and branching decisions."""

import math
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgerun import Budget
from edgerun.solvers.bounds.paper import best_other
from edgerun.solvers.core.problem import Prices, Rates
from edgerun.solvers.pricing.translation import Goal, Translation
from tests.families import any_instance
from tests.oracle import options_of

SEEDS = st.integers(0, 10**6)


def priced_paths(seed):
    """A translation, prices for flow 0, and the price of each path that they allow, worked out from the instance."""
    rng, instance = Random(seed), any_instance(seed, nodes=8)
    goal = Goal(power=1, resources=rng.choice([0, 0.1]), max_resources=1e6)
    translation = Translation(instance, goal, Budget())
    network, problem = translation.network, translation.problem

    def price():
        return rng.choice([0, 0, rng.uniform(0, 30)])

    resources = range(len(problem.resources))
    prices = Prices(
        switch=[math.inf if rng.random() < 0.08 else price() for _ in problem.switches] + [0.0],
        room=[room * (1 if r == network.limit else rng.choice([1, 1, 1, 0.5])) for r, room in enumerate(problem.room)],
        rates=Rates({r: price() / 20 for r in resources if seed % 4}),
        tolls={r: [(rng.uniform(5, 25), price()) for _ in range(2)] for r in resources[:-1]},
        banned=frozenset(step for step in range(network.stop(len(instance.nodes))) if rng.random() < 0.12),
        thrift=price() / 100,
    )
    slice_, flow = instance.flows[0]
    costs = {}
    for names, cpu in options_of(instance, slice_, flow):
        path, links = tuple(int(name[1:]) for name in names), [instance.link_between[e] for e in pairwise(names)]
        steps = [network.stop(path[-1]), *map(network.arc, links, path[1:])]
        uses, size = (
            [(network.host(path[-1]), cpu), *((j, flow.bandwidth) for j in links)],
            cpu + flow.bandwidth * len(links),
        )
        cost = instance.node[names[-1]].load_power(slice_.mean_cpu(flow))
        cost += sum(prices.switch[network.switch_of[v]] for v in path)
        cost += size * (goal.resources + prices.thrift + prices.rates.of.get(network.limit, 0))
        for r, amount in uses:
            cost += prices.rates.of.get(r, 0) * amount + sum(toll for least, toll in prices.tolls[r] if amount >= least)
        if cost < math.inf and prices.banned.isdisjoint(steps) and all(amount <= prices.room[r] for r, amount in uses):
            costs[path] = cost
    return translation, prices, costs


def path_of(translation, column):
    return tuple(translation.network.nodes(0, column.route))


def assert_is_best(translation, prices, found, costs, ceiling):
    assert min([ceiling, *(price for price, _ in found[:1])]) == pytest.approx(min([ceiling, *costs.values()]))
    for price, column in found:
        assert price == pytest.approx(costs[path_of(translation, column)]) == prices.of(column)


@settings(max_examples=400)
@given(SEEDS, st.integers(1, 3), st.sampled_from([1e-6, 5, 1000]))
def test_it_finds_the_least_price(seed, most, above):
    translation, prices, costs = priced_paths(seed)
    ceiling = min(costs.values(), default=0) + above
    found = translation.problem.pricer.best(0, prices, ceiling, Budget(), most)
    assert_is_best(translation, prices, found, costs, ceiling)


@settings(max_examples=150)
@given(SEEDS, st.integers(0, 6))
def test_with_the_best_paths_forbidden_it_finds_the_next(seed, count):
    translation, prices, costs = priced_paths(seed)
    forbidden = sorted(costs, key=costs.get)[:count]
    routes = [translation.network.column_along(0, path).route for path in forbidden]
    found = best_other(translation.problem.pricer, 0, prices, routes, 1000, Budget())
    assert_is_best(translation, prices, found, {p: c for p, c in costs.items() if p not in forbidden}, 1000)


@settings(max_examples=200)
@given(SEEDS)
def test_the_listing_has_every_path_below_a_price_or_gives_up(seed):
    translation, prices, costs = priced_paths(seed)
    pricer, ceiling = translation.problem.pricer, Random(seed).choice([100, *costs.values()]) + 1e-9
    expected = sorted(path for path, cost in costs.items() if cost <= ceiling)
    assert sorted(path_of(translation, c) for c in pricer.below(0, prices, ceiling, Budget(), 1000)) == expected
    if expected:
        assert pricer.below(0, prices, ceiling, Budget(), len(expected) - 1) is None
