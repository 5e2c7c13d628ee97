"""The part of a day's bound that moves add, against a search over all sequences of plans."""

from random import Random

import pytest

import edgerun
from edgerun.studies.days.move_bound import _cpu_without_credit, _credited, peaks
from tests.comparison import at_period
from tests.oracle import every_plan, moves_between
from tests.support import town


def swelling(seed):
    """Four flows that fit on one server at night, and need two or three by day. One may end for a period."""
    rng, data = Random(seed), town(bandwidth=1)
    group = {"count": 2, "cpu": rng.choice([16, 20]), "idle_w": 100, "peak_w": 120, "min_on": int(seed % 5 == 4)}
    plain = {"id": "hut", "role": "compute", "cpu": 12, "idle_w": rng.choice([0, 90, 90]), "peak_w": 400}
    data["nodes"] = [data["nodes"][0], data["nodes"][1] | {"servers": [group]}, plain]
    data["links"].append({"ends": ["mast", "hut"], "delay": 1, "bandwidth": 100})
    data["periods"] = [{"id": f"p{i}", "hours": hours} for i, hours in enumerate((1, 2, 1, 0.5))]
    given, data["slices"] = data["slices"][0] | {"deadline": 100}, []
    for i in range(4):
        load = [rng.uniform(1, 1.6), 0.2, rng.choice([0.3, 1.3]), 0.3 * bool(i or seed % 3)]
        data["slices"].append(given | {"id": f"s{i}", "flows": [given["flows"][0] | {"load": load}]})
    return edgerun.Instance(**data)


def least_cost(instance, move_wh):
    periods = []
    for at, period in enumerate(instance.periods):
        then = at_period(instance, at)
        ids = [slice_.id for slice_ in then.slices]
        plans = ((power, dict(zip(ids, places, strict=True))) for power, _, places in sorted(every_plan(then))[::-1])
        periods.append({tuple(own.get(s.id) for s in instance.slices): period.hours * w for w, own in plans})
    totals = []
    for start, energy in periods[0].items():
        costs = {start: energy}
        for plans in (*periods[1:], {start: 0}):
            costs = {
                b: wh + min(x + move_wh * moves_between(a, b) for a, x in costs.items()) for b, wh in plans.items()
            }
        totals.append(costs[start])
    return min(totals) / 1000


@pytest.mark.slow
def test_the_bound_with_moves_is_true_and_often_higher():
    higher = 0
    for seed in range(10):
        instance, move_wh = swelling(seed), (15, 40)[seed % 2]
        day = edgerun.day(instance, backend="highs", instant=True, move_wh=move_wh)
        assert day.bound_kwh <= least_cost(instance, move_wh) * (1 + 1e-9)
        higher += day.move_bound_kwh > move_wh / 1000
    assert higher >= 3


@pytest.mark.parametrize(
    ("cpus", "expected"), [([5, 5, 5], []), ([1, 9, 8.5, 9, 2, 1], [1]), ([9, 1, 6, 2, 7], [0, 2]), ([3, 9], [1])]
)
def test_peaks(cpus, expected):
    assert peaks(cpus) == expected


def test_a_plan_is_credited_for_all_cpu_that_it_has_on():
    for seed in range(8):
        instance, watts = edgerun.in_period(swelling(seed), "p0"), 2.0
        plan = edgerun.solve(instance, "random", seed=seed)
        cpu = sum(instance.machines[site][number].cpu for site, number in {flow.place for flow in plan.flows})
        credited = edgerun.evaluate(_credited(instance, watts), edgerun.Plan(flows=plan.flows)).power_w
        assert credited - watts * _cpu_without_credit(instance, watts) <= plan.power_w - watts * cpu + 1e-9
