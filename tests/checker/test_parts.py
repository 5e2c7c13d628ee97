"""Each part of the checker against exhaustive search."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import pairwise, product
from random import Random

import pytest

import edgerun
from edgerun.checker import cuts, fixed_point
from edgerun.checker.fixed_point import ONE, down
from edgerun.checker.network import Network
from edgerun.checker.paths import Prices, cheapest
from edgerun.checker.regions import Region
from edgerun.checker.steps import Cut, Fork, Split, Tree
from edgerun.checker.tree import _affordable
from tests.families import any_instance, bins, sites, small
from tests.oracle import all_plans, options_of, servers_of
from tests.support import town

ROOT = Region(None, 0, {})


def network_of(instance, objective="power", **tree):
    return Network(instance, edgerun.Question(), Tree(step="tree", objective=objective, **tree))


def named_options(instance, k):
    """Each as its ways, its nodes, and the oracle's own figures."""
    name = {node.id: f"n{i}" for i, node in enumerate(instance.nodes)}
    for (path,), (server,), (cpu,) in options_of(instance, *instance.flows[k]):
        ways = [(name[a], f"l{instance.link_between[a, b]}") for a, b in pairwise(path)]
        yield [*ways, (name[path[-1]], f"s{name[path[-1]][1:]}.{server}")], [name[v] for v in path], path, server, cpu


@pytest.mark.parametrize("seed", range(30))
def test_the_path_search_finds_the_cheapest_of_all(seed):
    rng, instance = Random(seed), (sites if seed % 2 else any_instance)(seed, nodes=6)
    power = rng.random() < 0.7
    network = network_of(instance, "power" if power else "resources")
    for k, (slice_, flow) in [*enumerate(instance.flows)] * 8:
        options, parts = list(named_options(instance, k)), list(network.parts)
        amounts = [0.0, flow.bandwidth, *(option[-1] for option in options)]
        size, rates = rng.choice([0, 1, 3]), {part: rng.choice([0, 1, 9]) for part in parts}
        duals = {part: {rng.choice(amounts): rng.choice([0, 5, 200])} for part in parts}
        off = {*rng.sample(parts, rng.randint(0, 2)), *(part for part in parts if not network.parts[part].most)}
        if network.demands[k].source in off:
            continue
        barred = {rng.choice(option[0]) for option in options if rng.random() < 0.1}
        truth = math.inf
        for ways, nodes, path, server, cpu in options:
            uses = [(part, cpu if part[0] == "s" else flow.bandwidth) for _, part in ways]
            touched = [*uses, *((node, 0.0) for node in nodes)]
            if off.isdisjoint(dict(touched)) and barred.isdisjoint(ways):
                watts = servers_of(instance.node[path[-1]])[server][2] * slice_.mean_cpu(flow)
                watts += flow.carried * sum(instance.links[int(link[1:])].w_per_bandwidth for _, link in ways[:-1])
                price = sum((size + rates[part]) * amount for part, amount in uses) + power * watts
                due = (dual_on for part, amount in touched for least, dual_on in duals[part].items() if amount >= least)
                truth = min(truth, price + sum(due))
        exact = {part: {least: dual_on * ONE for least, dual_on in own.items()} for part, own in duals.items()}
        prices = Prices(size * ONE, 0, {part: rate * ONE for part, rate in rates.items()}, exact)
        found = cheapest(network, network.demands[k], prices, off, barred)
        assert (math.inf if found is None else found / ONE) == pytest.approx(truth, rel=1e-12)


def test_a_cut_holds_exactly_when_no_packing_weighs_more():
    rng = Random(0)
    for _ in range(400):
        sizes = [rng.choice([0.0, 0.1, 0.2, 0.3, 0.7, rng.random()]) for _ in range(rng.randint(1, 7))]
        weights = [(rng.randrange(5), size, rng.randint(0, 9)) for size in sizes]
        capacity = sum(rng.sample(sizes, rng.randint(0, len(sizes))))
        capacity = rng.choice([capacity, math.nextafter(capacity, 0), 0.9])
        levels = defaultdict(lambda: [(0, 0)])
        for k, size, _ in weights:
            levels[k].append((Fraction(size), sum(w for j, least, w in weights if j == k and size >= least)))
        packings = (zip(*choice, strict=True) for choice in product(*levels.values()))
        heaviest = max(sum(weight) for size, weight in packings if sum(size) <= capacity)
        for most in range(max(0, heaviest - 2), heaviest + 2):
            cut = Cut(step="cut", on="l0", most=most, weights=tuple(weights))
            assert cuts.holds(cut, capacity, {}) == (most >= heaviest)


def test_ranges_lose_no_value_that_the_splits_and_counts_allow():
    rng, instance = Random(0), edgerun.Instance(**town())
    counts = (("s1.0", "s1.3"), ("c0", "l0"))
    network = network_of(instance, stacks=(("s1.0", "s1.1", "s1.2"),), counts=counts)
    names = ("s1.0", "s1.3", "l0", "c0", "c1")
    every = [dict(zip(names, (a, b, c, a + b, a + b + c), strict=True)) for a, b, c in product(range(4), *[(0, 1)] * 2)]
    for _ in range(300):
        region, left = ROOT, every
        for _ in range(rng.randint(1, 4)):
            split, side = Split(step="split", part=rng.choice(names), at=rng.randrange(4)), rng.randrange(2)
            region = region.halves(network, split)[side]
            left = [values for values in left if (values[split.part] > split.at) == side]
        ranges = region.all_ranges(network)
        spans = left and {name: (min(v[name] for v in left), max(v[name] for v in left)) for name in names}
        assert (ranges and {name: ranges[name] for name in names}) == (spans or None)


@pytest.mark.parametrize("seed", range(6))
def test_any_fork_keeps_each_path_in_a_half(seed):
    rng, instance = Random(seed), sites(seed, nodes=5)
    network = network_of(instance)
    paths = [option[0] for k in range(len(instance.flows)) for option in named_options(instance, k)]
    for at in [None, *network.parts] * 3:
        fork = Fork(
            step="fork", flow=0, at=at, ways=frozenset(rng.sample(list(network.parts), len(network.parts) // 2))
        )
        halves = [half.all_barred(network) for half in ROOT.halves(network, fork)]
        assert all(set(half) <= {0} for half in halves)
        for ways in paths:
            forks = at is None or at in dict(ways)
            assert sum(half[0].isdisjoint(ways) for half in halves) == (1 if forks else 2)


@pytest.mark.parametrize("seed", range(6))
def test_forks_within_forks_bar_what_each_bars_alone(seed):
    rng, network = Random(seed), network_of(sites(seed, nodes=5))
    region, barred = ROOT, set()
    for _ in range(8):
        ways = frozenset(rng.sample(list(network.parts), len(network.parts) - 2))
        fork, side = Fork(step="fork", flow=0, at=rng.choice([None, "n1"]), ways=ways), int(rng.random() < 0.8)
        region = region.halves(network, fork)[side]
        barred |= ROOT.halves(network, fork)[side].all_barred(network)[0]
        assert region.all_barred(network)[0] == barred


def test_fixing_drops_exactly_the_values_that_cost_more_than_the_slack():
    for cost, low, high, slack in product(range(-3, 4), range(3), range(2, 6), range(9)):
        kept = [a for a in range(low, high + 1) if cost * a - min(cost * low, cost * high) <= slack]
        assert _affordable({"n0": (low, high)}, {"n0": cost}, slack).get("n0", (low, high)) == (kept[0], kept[-1])


@pytest.mark.parametrize("seed", range(12))
def test_no_plan_is_dearer_than_the_dearest_or_off_the_granule(seed):
    instance = small([any_instance, sites, bins][seed % 3], seed).first(3)
    for objective, costs in zip(("power", "resources"), zip(*all_plans(instance), strict=True), strict=False):
        network = network_of(instance, objective)
        assert all(down(cost) <= network.costliest() and not down(cost) % network.cost_step() for cost in costs)


def test_arithmetic_rounds_down():
    for value in (0.1, -0.1, 1e-200, -1e-200, 1e15 / 3):
        assert down(value) <= Fraction(value) * ONE <= fixed_point.up(value) <= down(value) + 1
    assert (fixed_point.times(1, 1), fixed_point.times(-1, 1)) == (0, -1)
    assert fixed_point.as_float(ONE - 1) == math.nextafter(1, 0) and fixed_point.as_float(ONE + 1) == 1


def test_a_cut_may_count_on_rivals_never_being_together():
    cut = Cut(step="cut", on="s1.0", most=3, weights=((0, 4.0, 2), (1, 4.0, 1), (1, 5.0, 1), (2, 5.0, 1)))
    assert not cuts.holds(cut, 10, {}) and not cuts.holds(cut, 10, {0: 0, 2: 0})
    assert cuts.holds(cut, 10, {0: 0, 1: 0})
