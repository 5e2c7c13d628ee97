"""Cuts and packings in several dimensions, against exhaustive search."""

from itertools import product
from random import Random

import numpy as np
import pytest

import edgerun
from edgerun.solvers.exact.master.fillings import filling_cut
from edgerun.solvers.exact.stages import emo
from tests.solvers.tables import fewest_bins
from tools.fresh_cases import vector_packing


def test_every_filling_keeps_the_cut():
    found = 0
    for seed in range(40):
        rng, takes = Random(seed), {}
        for k in range(6):
            cpu, memory = rng.randint(2, 6) / 10, rng.randint(1, 7) / 10
            takes |= {(k, cpu): (cpu, memory), (k, cpu + 0.1): (cpu + 0.1, memory + rng.choice([0, 0.1]))}
        point = {use: rng.uniform(0.1, 0.35) for use in takes if rng.random() < 0.8}
        if cut := filling_cut(0, (1.0, 1.0), point, [takes[use] for use in point], 1.01, edgerun.Budget()):
            found += 1
            for choice in product(*([None, *(use for use in takes if use[0] == k)] for k in range(6))):
                uses = list(filter(None, choice))
                if (np.sum([takes[use] for use in uses], axis=0) <= 1 + 1e-15).all():
                    assert sum(cut.weight(*use) for use in uses) <= cut.most
    assert found >= 10


def test_small_packings_have_the_fewest_servers():
    for seed in range(6):
        instance = vector_packing(Random(seed)).first(7)
        items = tuple((1000 * own.ops + 0.5, *own.needs.values()) for own in instance.slices)
        plan = edgerun.solve(instance, backend="highs")
        assert (plan.status, plan.power_w) == ("optimal", fewest_bins(items, (150.001,) * len(items[0])))


@pytest.mark.parametrize("seed", [1, 2])
def test_forty_flows_are_proved_with_little_work(seed):
    budget = edgerun.Budget(60)
    outcome = emo(vector_packing(Random(seed)), edgerun.Settings(backend="highs"), budget)
    assert outcome.bound > 0.999 * len({flow.place for flow in outcome.flows}) and budget.work < 3


def test_a_certificate_has_no_such_cut():
    instance = vector_packing(Random(3)).first(9)
    plan = edgerun.solve(instance, backend="highs", proof="proof.json", time_limit=5)
    assert not edgerun.check_proof(instance, plan, "proof.json").faults
