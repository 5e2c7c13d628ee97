from random import Random

import pytest

import edgerun
from edgerun.solvers.baselines.uepso import next_velocity
from tests.families import random_instance
from tests.oracle import all_plans, best
from tests.support import line


def test_cpu_is_that_of_no_delay_and_the_miss_is_counted():
    plan = edgerun.solve(edgerun.Instance(**line()), "uepso")
    assert (plan.status, plan.sla_violations, plan.flows[0].cpu, plan.objective, plan.bound) == (
        "sla_missed",
        1,
        7,
        57,
        None,
    )


def test_it_never_claims_infeasibility():
    assert edgerun.solve(edgerun.Instance(**line(bandwidth=101)), "uepso").status == "no_plan"


def test_it_is_seeded():
    instance = edgerun.load("paper-agis", slices=5)
    a, b, c = (
        edgerun.solve(instance, "uepso", seed=seed, uepso={"particles": 3, "iterations": 1}).flows for seed in (1, 1, 2)
    )
    assert a == b != c


def test_without_delays_it_mostly_reaches_the_optimum_and_never_beats_it():
    hits = []
    for seed in range(20):
        instance = random_instance(seed, slices=3)
        instance = instance.replace(links=[link.model_copy(update={"delay": 0}) for link in instance.links])
        plan, optimum = edgerun.solve(instance, "uepso"), best(all_plans(instance), "rmo")
        if plan.found:
            assert plan.status == "feasible"
            assert plan.resources >= optimum - 1e-6
            hits.append(plan.resources == pytest.approx(optimum))
    assert sum(hits) >= 0.8 * len(hits) >= 8


@pytest.mark.parametrize(("old", "own", "leader", "share"), [(True, 1, 1, 0.1), (False, 0, 1, 0.2), (False, 1, 0, 0.7)])
def test_each_bit_of_the_velocity_has_its_three_sources(old, own, leader, share):
    size = 20_000
    velocity = next_velocity([old] * size, [0] * size, [own] * size, [leader] * size, Random(0))
    assert sum(velocity) / size == pytest.approx(share, abs=0.01)
