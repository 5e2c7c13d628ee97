"""The pricer against a full listing, under random prices and branching decisions."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgerun import Budget
from edgerun.model.records.question import KeptFlow
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.master.paper import best_other
from edgerun.solvers.exact.pricing.network import Limit
from edgerun.solvers.exact.problem.records import Prices, Rates
from tests.families import any_instance, sites
from tests.oracle import options_of, servers_of

SEEDS = st.integers(0, 10**6)


def priced_paths(seed):
    """A translation, prices for flow 0, and the price of each path that they allow, worked out from the instance.

    A path ends with the number of its host.
    """
    rng, instance = Random(seed), any_instance(seed, nodes=8) if seed % 3 else sites(seed, nodes=7)
    slice_, flow = instance.flows[0]
    options = [(path, server, cpu) for (path,), (server,), (cpu,) in options_of(instance, slice_, flow)]
    homes = [KeptFlow(slice=slice_.id, source=flow.source, path=path, server=server) for path, server, _ in options]
    earlier = [rng.choice(homes)] if homes and seed % 2 else []
    following = [rng.choice(homes)] if earlier and rng.random() < 0.5 else []
    limits = (Limit(rng.choice([0, 1]), 2, 1e6),)
    goal = Goal(1, rng.choice([0, 0.1]), move=rng.choice([0, 9]), max_resources=1e6, limits=limits, earlier=earlier)
    translation = Translation(instance, replace(goal, following=following), Budget())
    network, problem = translation.network, translation.problem
    host_of = {(host.node, number): h for h, host in enumerate(network.hosts) for number in host.numbers}

    def price():
        return rng.choice([0, 0, rng.uniform(0, 30)])

    *resources, on_size, on_both = range(len(problem.resources))
    prices = Prices(
        switch=[math.inf if rng.random() < 0.08 else price() for _ in problem.switches] + [0.0],
        room=[problem.capacities[r] * rng.choice([1, 1, 1, 0.5]) for r in resources] + [1e6, rng.choice([1, 3, 1e6])],
        rates=Rates({r: price() / 20 for r in (*resources, on_size, on_both) if seed % 4}),
        cut_duals={r: [(rng.uniform(5, 25), price()) for _ in range(2)] for r in resources},
        banned=frozenset(step for step in range(network.stop(len(network.hosts))) if rng.random() < 0.12),
        size_price=price() / 100,
    )
    if limits[0].size:
        prices.room[on_both] = 1e6
    costs, rate = {}, defaultdict(float, prices.rates.of)
    for names, server, cpu in options:
        path, links = tuple(int(name[1:]) for name in names), [instance.link_between[e] for e in pairwise(names)]
        h, size = host_of[path[-1], server], cpu + flow.bandwidth * len(links)
        steps = [network.stop(h), *map(network.arc, links, path[1:])]
        uses = [(network.host(h), cpu), *((j, flow.bandwidth) for j in links)]
        moves = sum((old.path[-1], old.server) != (names[-1], server) for old in earlier + following)
        cost = servers_of(instance.node[names[-1]])[server][2] * slice_.mean_cpu(flow)
        cost += sum(instance.links[j].w_per_bandwidth * flow.bandwidth for j in links)
        switches = [network.host_switch[h], *(network.switch_of[v] for v in path)]
        cost += sum(prices.switch[s] for s in [*switches, *(network.link_switch.get(j, -1) for j in links)])
        cost += size * (goal.resources + prices.size_price + rate[on_size] + rate[on_both] * limits[0].size)
        cost += moves * (goal.move + 2 * rate[on_both])
        for r, amount in uses:
            cost += rate[r] * amount + sum(dual for least, dual in prices.cut_duals[r] if amount >= least)
        fits = all(amount <= prices.room[r] for r, amount in [*uses, (on_both, 2 * moves)])
        if cost < math.inf and prices.banned.isdisjoint(steps) and fits:
            costs[*path, h] = cost
    return translation, prices, costs


def path_of(translation, column):
    return *translation.network.nodes(0, column.route), column.stops[0] - translation.network.stop(0)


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
    routes = [translation.network.column_along(0, path[-1], path[:-1]).route for path in forbidden]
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


@settings(max_examples=200)
@given(SEEDS)
def test_an_outline_stands_in_for_every_path_below_a_price(seed):
    translation, prices, costs = priced_paths(seed)
    ceiling = Random(seed).choice([1000, *costs.values()]) + 1e-9
    outline = {column.stops[0]: column for column in translation.problem.pricer.outline(0, prices, ceiling, Budget())}
    columns = [translation.network.column_along(0, path[-1], path[:-1]) for path in costs if costs[path] < ceiling]
    assert outline.keys() == {column.stops[0] for column in columns}
    for column in columns:
        stand_in, uses = outline[column.stops[0]], dict(column.uses)
        assert stand_in.cost <= column.cost and set(stand_in.needs) <= set(column.needs)
        assert all(amount <= uses[r] for r, amount in stand_in.uses)
