"""The two bounds of an online run, against exhaustive search."""

from collections import Counter
from itertools import pairwise

import pytest

import edgerun
from edgerun.model.judges.timeline import arrivals
from edgerun.solvers.online import admission_bound, energy_bound
from edgerun.solvers.online.admission_bound import most_admitted
from edgerun.solvers.online.energy_bound import least_energy
from tests.families import any_instance, chains, full_chains, full_pools, packing, pools, services, sites, small
from tests.oracle import all_plans, answers, best, options_of
from tests.stays import arriving, moments, on_the_line, staying


def bound_on(instance):
    return most_admitted(instance, arrivals(instance), edgerun.Budget())


def clairvoyant(instance):
    """Try every path for every flow. It knows only CPU and bandwidth."""
    room = {frozenset(link.ends): link.usable_bandwidth for link in instance.links}
    room |= {(name, i): own.usable_cpu for name, servers in instance.machines.items() for i, own in enumerate(servers)}
    ways = [list(options_of(instance, *pair)) for pair in instance.flows]

    def most(k, used, to_beat):
        left = len({slice_.id for slice_, _ in instance.flows[k:]})
        if left <= to_beat or not left:
            return 0
        slice_, flow = instance.flows[k]
        is_first, is_last = (flow is slice_.flows[i] for i in (0, -1))
        found = -99
        for (path,), (number,), (cpu,) in ways[k]:
            takes = {(path[-1], number): cpu} | dict.fromkeys(map(frozenset, pairwise(path)), flow.bandwidth)
            more = used + Counter({(key, t): x for key, x in takes.items() for t in range(*map(int, slice_.stay))})
            if all(amount <= room[key] * (1 + 1e-9) for (key, _), amount in more.items()):
                found = max(found, is_last + most(k + 1, more, max(to_beat, found) - is_last))
        return max(found, most(k + len(slice_.flows), used, max(to_beat, found))) if is_first else found

    return most(0, Counter(), -1)


@pytest.mark.parametrize("family", [pytest.param(any_instance, marks=pytest.mark.slow), packing])
def test_no_schedule_admits_more_and_one_admits_nearly_as_many(family):
    pairs = [(bound_on(own), clairvoyant(own)) for own in (arriving(small(family, seed), seed, 6) for seed in range(8))]
    assert all(optimum <= bound <= optimum + 1 for bound, optimum in pairs), pairs
    assert sum(bound == optimum for bound, optimum in pairs) >= 6


@pytest.mark.parametrize("family", [sites, services, pools, full_pools, chains, full_chains])
def test_two_waves_admit_twice_what_fits_at_once(family):
    for seed in range(4):
        count = len((instance := small(family, seed)).slices)
        waves = staying(instance, [(0, 5)] * count + [(5, 6)] * count)
        assert bound_on(waves) >= 2 * (count - answers(waves.first(count), admit=True)[0])


def test_cuts_and_blocks_on_like_slices(monkeypatch):
    # Four fit by their bandwidth, and with this much 3.3 would.
    data = on_the_line(*[(t, t + 6) for t in range(24)]).model_dump(exclude_defaults=True)
    data["links"][0]["bandwidth"] = 99
    assert bound_on(instance := edgerun.Instance(**data)) == 12
    monkeypatch.setattr(admission_bound, "_LEAST_BLOCK", 8)
    monkeypatch.setattr(admission_bound, "_LIFETIMES_A_BLOCK", 0)
    assert bound_on(instance) == 3 * 5


def test_a_pool_counts_with_its_least_cpu():
    data = on_the_line(*[(0, 1)] * 30).model_dump(exclude_defaults=True)
    for slice_ in data["slices"]:
        slice_["shared"], slice_["flows"][0]["bandwidth"] = True, 1
    instance = edgerun.Instance(**data)
    assert edgerun.online(instance).admitted == 15 <= bound_on(instance) <= 24


@pytest.mark.parametrize("few_more", [1, 3])
@pytest.mark.parametrize("family", [any_instance, sites, services, pools, chains])
def test_no_schedule_takes_less_energy(family, few_more, monkeypatch):
    monkeypatch.setattr(energy_bound, "_FEW_MORE", few_more)
    monkeypatch.setattr(energy_bound, "_INTERVALS_A_WINDOW", 4)
    for seed in range(3):
        instance = small(family, seed)
        instance = arriving(instance, seed, len(instance.slices))
        admitted = {decision.id for decision in edgerun.online(instance, "first-fit").slices if decision.flows}
        least = [
            (now, seconds * best(all_plans(instance, admitted & {slice_.id for slice_ in there}), "emo") / 3.6e6)
            for now, seconds, there in moments(instance)
        ]
        spans = [(0, max(slice_.stay[1] for slice_ in instance.slices)), (least[-1][0], 99)]
        bounds = least_energy(instance, [own for own in instance.slices if own.id in admitted], spans, edgerun.Budget())
        for bound, optimum in zip(bounds, (sum(kwh for _, kwh in least), least[-1][1]), strict=True):
            assert 0.8 * optimum * (few_more == 1) <= bound <= optimum * (1 + 1e-9)
