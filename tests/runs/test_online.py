"""Online runs, against sums by hand, Erlang's B and the evaluator at every moment."""

import time

import pytest

import edgerun
from edgerun import InputError, Instance, Plan, SolverError
from edgerun.inputs.configs.online import Online
from edgerun.model.judges.timeline import run_faults
from edgerun.model.pools import with_pools_sized
from edgerun.runs import online
from tests.families import any_instance, chains, full_chains, full_pools, pools, services, sites
from tests.stays import arriving, moments, on_the_line, staying
from tests.support import line, ring


def test_a_small_run_by_hand():
    # The fifth comes as the first leaves, the sixth finds no room, and the last comes to an idle network.
    stays = [(0, 3600), *[(0, 7200)] * 3, (3600, 7200), (3601, 9000), (10800, 14400)]
    run = edgerun.online(on_the_line(*stays), bounds=True, warm_up=3600)
    assert [bool(decision.flows) for decision in run.slices] == [True] * 5 + [False, True]
    assert "No server with room" in run.slices[5].why and run.slices[0].flows[0].delay == 4
    assert (run.arrived, run.admitted, run.admitted_bound, run.slice_hours) == (7, 6, 6, 9)
    assert run.energy_kwh == pytest.approx(0.22 * 3 + 9 * 0.5 / 120) == pytest.approx(run.energy_bound_kwh, rel=1e-3)
    assert run.revenue_over_cost == pytest.approx(33 / 58)
    assert (run.steady.arrived, run.steady.admitted, run.steady.admitted_bound, run.steady.slice_hours) == (3, 2, 3, 4)
    assert run.steady.energy_kwh == pytest.approx(0.22 + 4 * 0.5 / 120)


@pytest.mark.parametrize("lifetime_cv", [1, 0])
def test_like_slices_on_one_server_are_rejected_as_erlang_b_says(lifetime_cv):
    instance, blocking = on_the_line(*[(0, 1)] * 4000), 1.0
    for servers in range(1, 5):
        blocking = 3 * blocking / (servers + 3 * blocking)
    timed = Online(erlangs=3, lifetime_cv=lifetime_cv).timed(instance.slices, seed=0)
    assert 1 - edgerun.online(instance.with_parts(slices=list(timed))).acceptance == pytest.approx(blocking, abs=0.025)


@pytest.mark.parametrize(("policy", "max_moves"), [("random", 0), ("emo", 0), ("emo", 1)])
@pytest.mark.parametrize("family", [any_instance, sites, services, pools, full_pools, chains, full_chains])
def test_the_evaluator_agrees_at_every_moment(family, policy, max_moves, monkeypatch):
    monkeypatch.setattr(online, "_LEAST_WINDOW", 2)
    for seed in range(4 if policy == "random" else 1):
        instance = arriving(family(seed), seed, 10)
        run = edgerun.online(instance, policy, max_moves=max_moves, backend="highs")
        flows, energy, waiting = {}, 0.0, list(run.slices)
        for _, seconds, there in moments(instance):
            while waiting and waiting[0].id in {slice_.id for slice_ in there}:
                placed = (decision := waiting.pop(0)).flows + decision.changed
                flows |= {flow.slice: [own for own in placed if own.slice == flow.slice] for flow in placed}
            running = instance.with_parts(slices=[slice_ for slice_ in there if slice_.id in flows])
            asked, given = edgerun.with_replicas(running), [flow for own in running.slices for flow in flows[own.id]]
            found = edgerun.evaluate(running, Plan(flows=with_pools_sized(asked, asked.entries, given)))
            assert not found.violations
            energy += found.power_w * seconds / 3.6e6
        assert run.energy_kwh == pytest.approx(energy) and not list(run_faults(instance, run))


def test_the_size_of_a_window_changes_no_decision(monkeypatch):
    instances = [arriving(family(1), 1, 14) for family in (services, pools, chains)]
    whole = [edgerun.online(instance, "best-fit").slices for instance in instances]
    monkeypatch.setattr(online, "_LEAST_WINDOW", 1)
    assert [edgerun.online(instance, "best-fit").slices for instance in instances] == whole


def test_a_move_makes_room():
    data = ring()
    data["links"] = data["links"][:2]
    data["links"][0]["bandwidth"] = 25
    data["slices"].append(data["slices"][0] | {"id": "local", "within": ["mast", "west"]})
    instance = staying(Instance(**data), [(0, 9), (1, 9)])
    assert edgerun.online(instance).admitted == 1
    run = edgerun.online(instance, max_moves=1, bounds=True)
    assert (run.admitted, run.moves, run.slices[1].changed[0].site, run.admitted_bound) == (2, 1, "east", 2)
    assert list(run_faults(instance, run.model_copy(update={"max_moves": 0})))


def test_a_policy_sees_no_later_arrival():
    seen = []

    def peeking(state, slice_):
        if slice_.id == "r3":
            return None
        seen.append((list(state.slices), state.network.slices))
        with pytest.raises(SolverError, match="a slice that is there"):
            state.candidates(next(iter(state.flows(slice_)))._replace(slice="r3"))
        return slice_.id != "r1" and state.place_cheapest(slice_)

    run = edgerun.online(on_the_line((0, 5), (1, 5), (2, 5), (3, 5)), peeking)
    assert seen == [(["r0"], ()), (["r0", "r1"], ()), (["r0", "r2"], ())]
    assert run.slices[1].why == "The policy declined it."


def evicting(state, slice_):
    for flow in state.flows(state.slices["r0"]):
        state.release(flow)
    state.place_cheapest(slice_)


def crashing(state, slice_):
    return 1 / 0


def hanging(state, slice_):
    while True:
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (evicting, "leaves out a flow of the running slice 'r0'"),
        (crashing, r"failed on 'r0': ZeroDivisionError.*test_online.py"),
        (lambda state, slice_: state.place("e"), "one of the state's candidates"),
        (hanging, "within the time limit"),
    ],
)
def test_a_bad_policy_is_an_error(policy, message):
    with pytest.raises(SolverError, match=message):
        edgerun.online(on_the_line((0, 5), (1, 5)), policy, time_limit=0.3 if policy is hanging else 60)


@pytest.mark.parametrize(
    ("instance", "policy", "keywords", "message"),
    [
        (Instance(**line()), "emo", {}, "do not arrive and leave"),
        (on_the_line((1, 2)), "rmo", {}, "is no policy"),
        (on_the_line((1, 2)), lambda instance, settings, budget: None, {}, "a state and a slice"),
        (on_the_line((1, 2)), "first-fit", {"max_moves": 1}, "moves no flows"),
        (on_the_line((1, 2)), "emo", {"warm_up": 2}, "leaves no arrival"),
        (on_the_line((1, 2)), "emo", {"warm_up": -1}, "warm_up"),
    ],
)
def test_what_cannot_be_run_is_refused(instance, policy, keywords, message):
    with pytest.raises(InputError, match=message):
        edgerun.online(instance, policy, **keywords)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"leaves": None}, "both"), ({"leaves": 1}, "must be after"), ({"arrives": None, "leaves": None}, "all do")],
)
def test_a_stay_must_be_whole(change, message):
    instance = on_the_line((0, 5), (1, 5))
    with pytest.raises(InputError, match=message):
        instance.replace(slices=[instance.slices[0], instance.slices[1].model_copy(update=change)])


def test_solve_says_that_it_serves_all_at_once():
    assert "all slices at once" in edgerun.solve(on_the_line((0, 5), (6, 7))).notes[0]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"cpu": 5}, "its SLA needs"),
        ({"cpu": 30}, "hands out 37 cpu of 32"),
        ({"path": ("mast", "north")}, "no link joins"),
        ({"server": 0, "path": ("mast", "west")}, None),
    ],
)
def test_a_stored_run_is_checked_again(change, fault):
    instance = staying(Instance(**ring()), [(0, 5), (1, 5)])
    first, second = (run := edgerun.online(instance)).slices
    second = second.model_copy(update={"flows": (second.flows[0].model_copy(update=change),)})
    faults = list(run_faults(instance, run.model_copy(update={"slices": (first, second)})))
    assert fault in faults[0] if fault else not faults
    assert "energy_kwh" in next(run_faults(instance, run.model_copy(update={"energy_kwh": run.energy_kwh * 0.99})))


def test_the_ledger_refuses_too_much_bandwidth_and_memory():
    for data, fault in ((line(bandwidth=60), "120 bandwidth of 100"), (ring(needs={"memory": 20}), "40 memory of 32")):
        instance = staying(Instance(**data), [(0, 5), (1, 5)])
        first, second = (run := edgerun.online(instance)).slices
        again = second.model_copy(update={"flows": (first.flows[0].model_copy(update={"slice": "r1"}),)})
        assert fault in next(run_faults(instance, run.model_copy(update={"slices": (first, again)})))
