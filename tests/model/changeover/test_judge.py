"""The judge of a changeover: each of its rules by itself, and all of them against another checker."""

from collections import Counter
from random import Random

import pytest

import edgerun
from edgerun.model.changeover.judge import faults
from edgerun.model.changeover.route import Route, Stop, Way
from edgerun.model.changeover.state import Network, Traffic, layout_of
from edgerun.model.changeover.steps import Change, with_switches
from edgerun.model.records.ids import FlowKey
from edgerun.model.transforms.asking import as_planned
from edgerun.studies.days.runbook import rows_of, runbook_csv
from tests.families import days
from tests.on_call import OnCall, traffic_of
from tests.support import copies, ring, rows

WEST, EAST = ("mast", "west"), ("mast", "east")
A, B, TWIN = FlowKey("s0", "mast", 0, 0), FlowKey("s1", "mast", 0, 0), FlowKey("s0", "mast", 0, 1)


def judged(data, before, changes, loads=None, edit=list):
    """The faults of these changes, each a phase, a key and a setting, with the switches that they need."""
    data = data | {"periods": [{"id": "a", "hours": 12}, {"id": "b", "hours": 12}]}
    data["slices"] = [own | {"flows": [own["flows"][0] | (loads or {"load": [1, 1]})]} for own in data["slices"]]
    network = Network(instance := edgerun.Instance(**data))
    plans = (edgerun.Plan(flows=[]).in_period(period) for period in "ab")
    old, new = (Traffic.of(network, as_planned(instance, plan)) for plan in plans)
    before = {key: Route.to(*own) for key, own in before.items()}
    after, made = dict(before), []
    for phase, key, own in changes:
        made.append(Change(phase, key, after.pop(key, None), own and Route.to(*own)))
        after |= {key: made[-1].new} if own else {}
    return "; ".join(faults(old, new, before, after, edit(with_switches(network, before, after, made))))


def test_a_flow_may_move_only_once_its_server_has_room():
    data, before = copies(ring(), 2), {A: (WEST, 0, 20), B: (WEST, 1, 20)}
    moves = [("after", B, (EAST, 0, 20)), ("after", A, (WEST, 1, 20))]
    assert not judged(data, before, moves)
    assert "west #1 lacks 8" in judged(data, before, moves[::-1])


def test_resources_count_as_cpu_does():
    before, moves = {A: (WEST, 0, 10), B: (WEST, 1, 10)}, [("after", A, (WEST, 1, 10))]
    assert not judged(copies(ring(needs={"gpu": 1}), 2), before, moves)
    assert "lacks 2 GPUs" in judged(copies(ring(needs={"gpu": 2}), 2), before, moves)


def test_replicas_stay_apart_at_every_step():
    before = {A: (WEST, 0, 10), TWIN: (EAST, 0, 10)}
    moves = [("after", A, (EAST, 1, 10)), ("after", TWIN, (WEST, 1, 10))]
    assert not judged(copies(ring(spare=1, spread="server"), 1), before, moves)
    assert "east has two replicas of s0" in judged(copies(ring(spare=1, spread="site"), 1), before, moves)


@pytest.mark.parametrize(
    ("loads", "cpu", "right", "wrong"), [([1, 3], (10, 30), "before", "after"), ([3, 1], (30, 10), "after", "before")]
)
def test_cpu_rises_before_the_traffic_and_falls_after_it(loads, cpu, right, wrong):
    def resized(phase):
        return judged(copies(ring(), 1), {A: (WEST, 0, cpu[0])}, [(phase, A, (WEST, 0, cpu[1]))], {"load": loads})

    assert not resized(right) and "misses its SLA" in resized(wrong)


def test_an_sla_holds_after_each_step_and_not_only_at_the_end():
    def dipped(cpu):
        changes = [("after", A, (WEST, 0, cpu)), ("after", A, (WEST, 0, 20))]
        return judged(copies(ring(), 1), {A: (WEST, 0, 20)}, changes)

    assert not dipped(10) and dipped(1).startswith("step 1: s0 for mast misses its SLA")


def test_a_link_must_carry_the_larger_traffic_of_each_flow_while_it_changes():
    data, before, loads = copies(ring(), 2), {A: (WEST, 0, 10), B: (WEST, 0, 10)}, {"bandwidth_load": [1, 3]}
    assert not judged(data, before, [("before", B, (EAST, 0, 10))], loads)
    assert "while the traffic changes, link mast – west lacks" in judged(
        data, before, [("after", B, (EAST, 0, 10))], loads
    )


def test_a_flow_runs_whenever_it_may_have_traffic():
    data, start = copies(ring(), 1), (WEST, 0, 10)
    assert not judged(data, {}, [("before", A, start)], {"load": [0, 1]})
    assert "does not run" in judged(data, {}, [("after", A, start)], {"load": [0, 1]})
    assert "does not run" in judged(data, {A: start}, [("before", A, None)], {"load": [1, 0]})


def test_a_flow_is_parked_only_where_it_may_run():
    moves = [("after", A, (EAST, 0, 10)), ("after", A, (WEST, 1, 10))]
    assert not judged(copies(ring(), 1), {A: (WEST, 0, 10)}, moves)
    assert "may not touch 'east'" in judged(copies(ring(within=["mast", "west"]), 1), {A: (WEST, 0, 10)}, moves)
    assert "not a multiple of 1" in judged(copies(ring(), 1), {A: (WEST, 0, 10)}, [("after", A, (WEST, 0, 10.5))])


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (lambda steps: steps[3:], "is used asleep"),
        (lambda steps: [*steps[1:3], steps[0], *steps[3:]], "wakes before its site"),
        (
            lambda steps: [*steps[:3], steps[4]._replace(phase="before"), steps[3], *steps[5:]],
            "goes to sleep while it is used",
        ),
        (lambda steps: steps[:-1], "awake, unlike the plan"),
        (lambda steps: [steps[0], *steps], "awake already"),
        (lambda steps: [*steps[:3], *steps[4:]], "do not leave s0"),
        (lambda steps: steps[::-1], "follows one of 'after'"),
    ],
)
def test_waking_and_sleeping(edit, fault):
    given = copies(ring(), 1), {A: (WEST, 0, 10)}, [("before", A, (EAST, 0, 10))]
    assert not judged(*given) and fault in judged(*given, edit=edit)


@pytest.mark.slow
def test_the_judge_agrees_with_another_checker_on_steps_in_any_order(tmp_path):
    verdicts = Counter()
    for seed in range(80):
        rng, instance = Random(seed), days(seed)
        plans = [edgerun.solve(instance, rng.choice(["emo", "rmo"]), period=own, backend="highs") for own in ("0", "6")]
        if not all(plan.found for plan in plans):
            continue
        network, (before, after) = Network(instance), (layout_of(plan.flows) for plan in plans)
        old, new = (Traffic.of(network, as_planned(instance, plan)) for plan in plans)
        for _ in range(20):
            keys = [key for key in before | after if before.get(key) != after.get(key)]
            changes = [Change(rng.choice(["before", "after"]), key, before.get(key), after.get(key)) for key in keys]
            steps = with_switches(network, before, after, rng.sample(changes, len(changes)))
            (file := tmp_path / "runbook.csv").write_text(runbook_csv(instance, rows_of(instance, [[], steps, [], []])))
            found = OnCall(instance, plans[0]).carry_out(rows(file), *(traffic_of(instance, plan) for plan in plans))
            # It alone asks that a new path and another CPU be a step each.
            is_sound = not [fault for fault in found if "does not reroute" not in fault]
            assert is_sound == (not list(faults(old, new, before, after, steps)))
            verdicts[is_sound] += 1
    assert min(verdicts.values()) > 50 and len(verdicts) == 2


def test_stages_of_one_chain_cannot_swap_servers_that_they_fill():
    data = copies(ring(chain=[{"id": name, "ops": 2} for name in "ab"]), 1)
    del data["slices"][0]["ops"]
    network = Network(instance := edgerun.Instance(**data))
    traffic = Traffic.of(network, instance)

    def swapped(cpu):
        old, new = (Route(Way((Stop(WEST, a), Stop(("west",), b))), (cpu, cpu)) for a, b in ((0, 1), (1, 0)))
        return "; ".join(faults(traffic, traffic, {A: old}, {A: new}, [Change("after", A, old, new)]))

    assert not swapped(16) and "west #0 lacks 2" in swapped(17)
