"""The public state and edgerun's policies, against the evaluator and exhaustive search."""

import math

import pytest

import edgerun
from edgerun import Instance, Plan, Settings, SolverError, State
from tests.comparison import _pinned
from tests.families import any_instance, chains, full_chains, full_pools, pools, services, sites, small
from tests.oracle import all_plans, best, expanded, options_of
from tests.support import copies, line, ring, town

FAMILIES = [any_instance, sites, services, pools, full_pools, chains, full_chains]


def test_a_candidate_has_the_cpu_and_the_power_of_its_plan():
    state = State(Instance(**town()))
    (flow,) = state.flows(slice_ := state.slices["video"])
    small_one, *_, large_one = candidates = state.candidates(flow)
    assert [candidate.servers for candidate in candidates] == [(("town", i),) for i in range(4)]
    assert (small_one.added_w, small_one.delay, small_one.paths) == (pytest.approx(306.875), 4, (("mast", "town"),))
    assert state.along(flow, [["mast", "town"]], [3]).added_w == large_one.added_w
    assert state.along(flow, [["town"]]) is state.along(flow, [["mast", "town"]], [4]) is state.placed(flow) is None
    state.place(small_one)
    assert state.is_served(slice_) and state.power_w == pytest.approx(306.875)
    assert state.free_cpu(("town", 0)) == pytest.approx(32 - small_one.cpu)
    assert state.free_bandwidth("town", "mast") == pytest.approx(75)
    with pytest.raises(SolverError, match="placed already"):
        state.place(large_one)
    state.release(flow)
    assert state.power_w == pytest.approx(0) and state.outcome().flows is None


def test_the_fits_differ_as_their_names_say():
    data = ring()
    data["nodes"][2]["servers"][0]["cpu"] = 10
    instance = Instance(**copies(data, 3))
    places = {name: [flow.place for flow in edgerun.solve(instance, name).flows] for name in ("first-fit", "best-fit")}
    assert places == {"first-fit": [("west", 0)] * 3, "best-fit": [("east", 0), ("east", 1), ("west", 0)]}
    drawn = [edgerun.solve(instance, "random", seed=seed).flows for seed in (0, 0, 1, 2)]
    assert drawn[0] == drawn[1] and len(set(drawn)) > 1


def test_a_fit_rejects_only_with_admit_and_never_a_required_slice():
    data = copies(line(), 6)
    data["slices"][5]["required"] = True
    assert edgerun.solve(Instance(**data), "first-fit").status == "no_plan"
    assert edgerun.solve(Instance(**data), "first-fit", admit=True).rejected == ("s3", "s4")
    with pytest.raises(edgerun.InputError, match="no limit on resources"):
        edgerun.solve(Instance(**data), "best-fit", max_resources=9)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_candidate_keeps_all_rules_and_adds_the_power_that_it_says(family):
    served = 0
    for seed in range(5):
        instance = family(seed)
        state = State(instance, Settings(seed=seed, admit=True))
        for flow in (flow for slice_ in state.slices.values() for flow in state.flows(slice_)):
            if candidates := state.candidates(flow):
                before, chosen = state.power_w, state.rng.choice(candidates)
                state.place(chosen)
                assert state.power_w == pytest.approx(before + chosen.added_w)
        if flows := (outcome := state.outcome()).flows:
            found = edgerun.evaluate(instance, Plan(flows=flows, rejected=outcome.rejected))
            assert not found.violations and (outcome.rejected or found.power_w == pytest.approx(state.power_w))
            served += 1
    assert served


def test_the_candidates_are_all_servers_in_reach_each_by_its_quickest_path():
    for seed in range(12):
        instance = small(sites, seed)
        state, (slice_, flow), quickest = State(instance), instance.flows[0], {}
        for (path,), (number,), _ in options_of(instance, slice_, flow):
            quickest[path[-1], number] = min(quickest.get((path[-1], number), math.inf), instance.delay(flow, [path]))
        found = state.candidates(next(iter(state.flows(slice_))))
        assert {candidate.servers[0]: candidate.delay for candidate in found} == pytest.approx(quickest)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_cheapest_placement_is_that_of_exhaustive_search(family):
    compared = 0
    for seed in range(7):
        instance = small(family, seed)
        # The oracle would size a running chain anew, so those begin on an empty network.
        running = 0 if instance.has_chains else min(2, len(instance.slices) - 1)
        instance = instance.first(running + 1)
        state = State(instance, Settings(backend="highs"))
        *earlier, newcomer = state.slices.values()
        for flow in (flow for slice_ in earlier for flow in state.flows(slice_)):
            for candidate in state.candidates(flow)[-1:]:
                state.place(candidate)
        if all(map(state.is_served, earlier)):
            kept = Plan(flows=state.placements(*earlier), slices=running or None)
            optimum = best(all_plans(_pinned(expanded(instance), kept) if running else instance), "emo")
            assert state.is_hopeless(newcomer) == (optimum == math.inf)
            assert (state.power_w if state.place_cheapest(newcomer) else math.inf) == pytest.approx(optimum)
            compared += 1
    assert compared >= 2
