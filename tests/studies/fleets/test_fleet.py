"""`fleet`, against trying every fleet with the exhaustive search for plans."""

import json
import math
from functools import cache
from itertools import product
from pathlib import Path
from random import Random

import numpy as np
import pytest

import edgerun
from edgerun.studies.fleets import cheapest
from tests.comparison import at_period
from tests.families import CHAINED, POOLED, services, sites, small
from tests.oracle import all_plans, best, combinations_of
from tests.support import ring

FAMILIES = [sites, services, sites, POOLED[0], CHAINED[0]]


def priced(seed):
    """Two periods with prices, upkeep that is worth about a server's idle power, and a few servers on offer."""
    rng, data = Random(seed), small(FAMILIES[seed % 5], seed).model_dump(mode="json", exclude_defaults=True)
    data["periods"] = [own | {"price": rng.choice([0, 0.1, 0.3, 0.3])} for own in data["periods"]]
    # A fixed path must end at a site that has servers today.
    has_paths = any("path" in flow for slice_ in data["slices"] for flow in slice_["flows"])
    for group in (group for node in data["nodes"] for group in node.get("servers", ())):
        group |= {"upkeep": rng.choice([0, 40, 150, 400])}
        if not group.get("min_on") and rng.random() < 0.5 and not has_paths:
            offered = rng.randint(1, count := group.get("count", 1))
            group |= {"count": count - offered, "can_buy": offered, "price": rng.choice([300, 2000]), "life_years": 4}
    return edgerun.Instance(**data)


def with_counts(instance, counts):
    left = iter(counts)
    nodes = [
        node.model_copy(
            update={
                "servers": tuple(
                    g.model_copy(update={"count": (n := next(left)), "min_on": min(n, g.min_on)}) for g in node.servers
                )
            }
        )
        for node in instance.nodes
    ]
    return instance.model_copy(update={"nodes": tuple(nodes)})


def energy_cost(instance, counts):
    cost = 0.0
    for at, period in enumerate(instance.periods):
        then = at_period(instance, at) or instance.model_copy(update={"slices": ()})
        watts = best(all_plans(with_counts(then, counts)), "emo")
        cost += watts * period.price * period.hours * 365 / 1000 if watts < math.inf else math.inf
    return cost


def every_fleet(instance):
    groups = [group for node in instance.nodes for group in node.servers]
    for counts in product(*(range(g.min_on if g.upkeep else g.count, g.count + g.can_buy + 1) for g in groups)):
        pairs = zip(groups, counts, strict=True)
        yield counts, sum(n * g.upkeep + max(0, n - g.count) * g.price / g.life_years for g, n in pairs)


def sizes(choice):
    return [change.keep + change.buy for change in choice.servers]


@pytest.mark.parametrize("seed", [*range(10), *(pytest.param(n, marks=pytest.mark.slow) for n in range(10, 40))])
def test_the_cheapest_fleet_is_the_best_of_all_and_the_safe_one_can_lose_any_server(seed):
    instance = priced(seed)
    fleets = dict(every_fleet(instance))
    if len(fleets) * combinations_of(with_counts(instance, max(fleets))) > 150_000:
        instance = instance.first(1)
    optimum = min(cost + energy_cost(instance, counts) for counts, cost in fleets.items())
    found = edgerun.fleet(instance, backend="highs", gap=1e-6, time_limit=120)
    if optimum == math.inf:
        assert (found.status, found.least, found.safe, found.today) == ("infeasible", None, None, None)
        return
    assert found.status == "optimal" and found.least.bound <= optimum + 1e-6 * abs(optimum) + 1e-9
    assert found.least.yearly_cost == pytest.approx(optimum, rel=2e-6)
    today = tuple(group.count for node in instance.nodes for group in node.servers)
    expected = fleets[today] + energy_cost(instance, today)
    assert found.today == (None if expected == math.inf else pytest.approx(expected, rel=1e-5))
    counts = sizes(found.safe) if found.safe else max(fleets)
    fewer = [[n - (i == gone) for i, n in enumerate(counts)] for gone in range(len(counts)) if counts[gone]]
    holds = all(energy_cost(instance, own) < math.inf for own in fewer)
    has_plain = any(node.role == "compute" and not node.servers for node in instance.nodes)
    assert holds if found.safe else "is gone" in found.reason and (has_plain or not holds)


def within(node):
    return list(product(*(range(least, most + 1) for least, most in zip(node.least, node.most, strict=True))))


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_any_shares_bound_every_fleet_of_a_node(monkeypatch, seed):
    instance, rng, checked = priced(seed).first(1), np.random.default_rng(seed), []
    groups = [(node.id, g) for node in instance.nodes for g in range(len(node.servers))]
    energy = cache(lambda counts: energy_cost(instance, counts))

    def search(self, until):
        stock, (root,) = self._stock, self._open
        for _ in range(4):
            ends = np.sort(rng.integers(root.least, np.array(root.most) + 1, (2, len(root.most))), axis=0).tolist()
            node = root._replace(least=tuple(ends[0]), most=tuple(ends[1])) if checked else root
            bound, _ = self._price(node, rng.uniform(0, 1, root.shares.shape) * self._costs, 1e-6)
            optimum = min(
                stock.cost(counts) + energy(tuple(sum(stock.kept_and_bought(counts, *group)) for group in groups))
                for counts in within(node)
            )
            checked.append(-math.inf < bound <= optimum * (1 + 1e-9))

    monkeypatch.setattr(cheapest.CheapestFleet, "search", search)
    edgerun.fleet(instance, backend="highs", jobs=1)
    assert len(checked) >= 4 and all(checked)


def test_a_split_keeps_each_fleet_in_one_child():
    rng, root = np.random.default_rng(0), cheapest._Node(0.0, (0, 1, 0), (3, 2, 1), np.ones((2, 3)))
    for _ in range(30):
        counts = rng.uniform(root.least, root.most).tolist()
        low, high = cheapest._split(root, cheapest._Mix(0.0, counts, tuple(map(math.ceil, counts)), root.shares))
        assert within(low) and within(high) and sorted(within(low) + within(high)) == within(root)


def for_sale(**offer):
    """One flow of 8 CPU. The west has two old servers, and the east has none but those on offer."""
    data = ring() | {"periods": [{"id": "0", "hours": 24, "price": 0.25, "co2": 200}]}
    data["nodes"][1]["servers"][0] |= {"upkeep": 500, "names": ["w1", "w2"]}
    data["nodes"][2]["servers"][0] |= {"count": 0, "can_buy": 3, "price": 1000, "idle_w": 50, "peak_w": 114} | offer
    data["slices"][0]["flows"][0]["hosts"] = ["west", "east"]
    Path("i.json").write_text(json.dumps(data))
    return edgerun.load("i.json")


def test_the_figures_by_hand_and_a_fleet_s_instance_is_taken_by_other_commands(edgerun_cli):
    for_sale()
    assert (
        "Buy 2 gpu servers at east"
        in edgerun_cli("fleet", "i.json", "--backend", "highs", "--jobs", 1, "--out", "f").output
    )
    found, year = json.loads(Path("f/fleet.json").read_text()), 0.25 * 8.76
    assert found["today"] == pytest.approx(1000 + year * (10 + 50 + 100 + 200 * 5 / 32))
    assert found["least"]["yearly_cost"] == pytest.approx(200 + year * (10 + 1.2 * (50 + 50 + 64 * 5 / 32)))
    assert [(own["keep"], own["buy"], own["retire"]) for own in found["safe"]["servers"]] == [(0, 0, 2), (0, 2, 0)]
    assert found["safe"]["yearly_cost"] == pytest.approx(found["least"]["yearly_cost"] + 200)
    assert [node.server_count for node in edgerun.load(Path("f", found["safe"]["instance"])).nodes] == [0, 0, 2]
    edgerun_cli("verify", "f/safe.json", "f/safe/0.json")


def test_only_fleet_sees_what_is_on_offer(edgerun_cli):
    instance = for_sale()
    assert "Servers on: 1 of 2" in edgerun_cli("solve", "i.json", "--out", "p.json", "--proof", "c.json").output
    edgerun_cli("verify", "i.json", "p.json", "--proof", "c.json")
    plan = edgerun.load_plan("p.json")
    studies = [edgerun.day(instance, backend="highs"), edgerun.failures(instance, plan, backend="highs")]
    assert studies[0].periods[0].servers_on == 1 and {row.name: row.lost for row in studies[1].failures}["west"] == 1
    edgerun.report(instance, [plan, *studies], "r.xlsx")


def test_without_a_second_server_to_be_had_there_is_no_safe_fleet():
    instance = for_sale(can_buy=1)
    found = edgerun.fleet(instance.replace(slices=[instance.slices[0].model_copy(update={"within": ("mast", "east")})]))
    assert (found.status, found.safe, found.today) == ("optimal", None, None) and "at east is gone" in found.reason


def test_it_resumes_and_refuses_another_margin_and_periods_without_a_price():
    first = edgerun.fleet(instance := for_sale(), "f", backend="highs", currency="EUR")
    again = edgerun.fleet(instance, "f", time_limit=0.01)
    assert (again.status, again.currency, again.safe.servers) == ("optimal", "EUR", first.safe.servers)
    with pytest.raises(edgerun.InputError, match="was made with --growth 1"):
        edgerun.fleet(instance, "f", growth=2)
    with pytest.raises(edgerun.InputError, match="'0' has no `price`"):
        edgerun.fleet(instance.replace(periods=[{"id": "0", "hours": 24}]))
