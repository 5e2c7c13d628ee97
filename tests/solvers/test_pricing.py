"""The pricer against a full listing, under random prices and branching decisions."""

from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgerun import Budget
from edgerun.solvers.exact.cuts import PLAIN, Shape, most_violated
from edgerun.solvers.exact.listing import paths_below
from edgerun.solvers.exact.paper import best_other_path
from edgerun.solvers.exact.pricing import Pricer, Prices
from edgerun.solvers.exact.rules import Rule
from edgerun.solvers.problem import Goal, build_problem
from tests.support import any_instance, options_of

SEEDS = st.integers(0, 10**6)


def priced_paths(seed):
    """A pricer, a rule for flow 0, and the reduced cost of each path allowed, worked out by hand."""
    rng, instance = Random(seed), any_instance(seed, nodes=8)
    problem = build_problem(instance, Goal(power=1), Budget())

    def price():
        return rng.choice([0, 0, rng.uniform(0, 30)])

    def tariff():
        return [(price(), PLAIN), (price(), Shape(rng.randint(1, 3), rng.uniform(0.1, 0.9)))]

    nodes = range(len(instance.nodes))
    prices = Prices(
        flow=[rng.uniform(50, 200)],
        node=[{v: price() for v in nodes}],
        link={j: tariff() for j in range(len(instance.links))},
        host={v: tariff() for v in nodes},
        resource=price() / 50,
    )
    off = {v for v in nodes if rng.random() < 0.08}
    arcs = frozenset((a, b) for a in nodes for b in nodes if rng.random() < 0.15)
    rule = Rule(frozenset(v for v in nodes if rng.random() < 0.2), arcs)
    slice_, flow = instance.flows[0]
    costs = {}
    for names, cpu in options_of(instance, slice_, flow):
        path, host = tuple(int(name[1:]) for name in names), instance.node[names[-1]]
        if off.isdisjoint(path) and arcs.isdisjoint(pairwise(path)) and path[-1] not in rule.no_hosts:
            cost = host.load_power(slice_.mean_cpu(flow)) + sum(prices.node[0][v] for v in path) - prices.flow[0]
            cost += prices.resource * (cpu + flow.bandwidth * (len(path) - 1))
            cost += sum(p * u(cpu / host.usable_cpu) for p, u in prices.host[path[-1]])
            for j in (instance.link_between[ends] for ends in pairwise(names)):
                cost += sum(p * u(flow.bandwidth / instance.links[j].bandwidth) for p, u in prices.link[j])
            costs[path] = cost
    return Pricer(problem, prices, off, Budget()), rule, costs


def assert_is_best(found, costs):
    assert min([0, *(cost for cost, _ in found[:1])]) == pytest.approx(min([0, *costs.values()]), abs=1e-5)
    for cost, column in found:
        assert cost == pytest.approx(costs[column.nodes], abs=1e-5)


@settings(max_examples=300)
@given(SEEDS, st.integers(1, 3))
def test_it_finds_the_least_reduced_cost(seed, most):
    pricer, rule, costs = priced_paths(seed)
    assert_is_best(pricer.best(0, rule, most), costs)


@settings(max_examples=150)
@given(SEEDS, st.integers(0, 6))
def test_with_the_best_paths_forbidden_it_finds_the_next(seed, count):
    pricer, rule, costs = priced_paths(seed)
    forbidden = sorted(costs, key=costs.get)[:count]
    assert_is_best(best_other_path(pricer, 0, rule, forbidden), {p: c for p, c in costs.items() if p not in forbidden})


@settings(max_examples=150)
@given(SEEDS)
def test_the_listing_has_every_path_below_a_price_or_gives_up(seed):
    pricer, rule, costs = priced_paths(seed)
    expected = sorted(path for path, cost in costs.items() if cost <= 0)
    assert sorted(c.nodes for c in paths_below(pricer, 0, rule, pricer.prices.flow[0], 1000)) == expected
    if expected:
        assert paths_below(pricer, 0, rule, pricer.prices.flow[0], len(expected) - 1) is None


@given(st.integers(1, 12), st.floats(0.01, 0.99), st.lists(st.integers(1, 60), min_size=1, max_size=15))
def test_a_cut_keeps_every_packing_and_never_falls(parts, rest, sizes):
    values = [Shape(parts, rest)(size / sum(sizes)) for size in sorted(sizes)]
    assert sum(values) <= 1 + 1e-9
    assert values == sorted(values)


def test_a_cut_is_found_only_for_a_fractional_packing():
    shape = most_violated([0.6, 0.6], [1.0, 0.6], 1.0)
    assert 1.6 * shape(0.6) > 1.5
    assert most_violated([0.6, 0.4], [1.0, 1.0], 1.0) is None
