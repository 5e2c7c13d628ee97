"""The studies with replicas, resources and parts that stay on."""

import math
from itertools import combinations
from pathlib import Path

import pytest

import edgerun
from edgerun import Instance
from edgerun.reports.findings.failures import FailureFindings
from edgerun.reports.findings.growth import growth_answer
from tests.families import services, small
from tests.oracle import every_plan, expanded
from tests.support import ring, rows


def study(data, **options):
    instance = Instance(**data)
    found = edgerun.failures(instance, edgerun.solve(instance, backend="highs"), backend="highs", **options)
    return found, {row.name: (row.hit, row.down, row.lost, row.wakes) for row in found.failures}


def test_what_is_down_at_once_is_told_apart_from_what_is_lost():
    found, table = study(ring(), servers=True)
    assert table["west #0"] == (1, 1, 0, 1) and table["west"] == (1, 1, 0, 3) and table["mast"] == (1, 1, 1, 0)
    assert "3 of the 7 single failures interrupt" in (answer := str(FailureFindings(Instance(**ring()), found).answer))
    assert "3 repairs must first wake something" in answer
    assert study(ring(), servers=True, no_wake=True)[1]["west #0"] == (1, 1, 1, 0)


def test_with_1_plus_1_protection_no_flow_is_down_but_those_cut_off():
    checked = 0
    for seed in range(12):
        instance = small(services, seed)
        protected = {"replicas": 1, "max_replica_cpu": None, "spare": 1, "spread": "path"}
        instance = instance.replace(slices=[own.model_copy(update=protected) for own in instance.slices[:2]])
        if (plan := edgerun.solve(instance, backend="highs")).found:
            found = edgerun.failures(instance, plan, servers=True, backend="highs")
            assert all(row.down == row.lost == row.cut_off and not row.wakes for row in found.failures)
            checked += any(row.server is not None and row.hit for row in found.failures)
    assert checked >= 4


def least_loss(instance, plan, server):
    """The fewest flows lost when a server fails, from all plans that keep the other replicas in place."""
    entries, hit = expanded(instance).flows, [(f.path[-1], f.server or 0) == server for f in plan.flows]
    slices, needed = [], {own.id: own.replicas for own in instance.slices}
    for k, ((slice_, flow), placed) in enumerate(zip(entries, plan.flows, strict=True)):
        own = flow if hit[k] else flow.model_copy(update={"path": placed.path, "server": placed.server})
        slices.append(slice_.model_copy(update={"id": k, "flows": (own,)}))
    apart, least = instance.model_copy(update={"slices": tuple(slices)}), math.inf
    again = [k for k in range(len(entries)) if hit[k]]
    for chosen in (own for size in range(len(again) + 1) for own in combinations(again, size)):
        served = [k for k in range(len(entries)) if k in chosen or not hit[k]]
        if any(server not in places for _, _, places in every_plan(apart, served)):
            have = [entries[k][0].id for k in served]
            least = min(least, sum(have.count(name) < r for name, r in needed.items()))
    return least


@pytest.mark.slow
def test_the_loss_after_a_server_fails_is_the_least_and_the_repair_verifies():
    losses = set()
    for seed in range(14):
        instance = small(services, seed)
        instance = instance.replace(
            slices=[own.model_copy(update={"max_replica_cpu": None}) for own in instance.slices]
        )
        if (plan := edgerun.solve(instance, backend="highs")).found:
            for row in edgerun.failures(instance, plan, f"f{seed}", servers=True, backend="highs").failures:
                repair = edgerun.load_plan(Path(f"f{seed}") / row.plan)
                assert row.status == "optimal" and not edgerun.evaluate(instance, repair).violations
                if row.server is not None:
                    assert row.lost == least_loss(instance, plan, (row.a, row.server))
                    losses.add((row.down > row.lost, row.lost > 0))
    assert len(losses) >= 3


def test_a_failure_leaves_on_what_must_stay_on_and_the_survivor_takes_the_load():
    data = ring(spare=1, spread="site")
    data["links"][2]["force"] = "on"
    data["nodes"][2]["servers"][0]["min_on"] = 2
    found, _ = study(data)
    power = {row.name: row.power_w for row in found.failures}
    assert power["mast"] == pytest.approx(50 + 1.2 * 250 + 10)
    assert power["east"] == pytest.approx(50 + 100 + 200 * 5 / 32 + 10)


@pytest.mark.slow
def test_the_command_has_the_columns_and_keeps_its_two_kinds_of_folder_apart(edgerun_cli):
    edgerun.save(Instance(**ring(spare=1)), "ring.json")
    edgerun_cli("solve", "ring.json", "--out", "plan.json")
    command = ["failures", "ring.json", "plan.json", "--out", "f", "--jobs", "1"]
    edgerun_cli(*command, "--servers")
    (row,) = [row for row in rows("f/failures.csv") if (row["a"], row["server"]) == ("west", "1")]
    assert (row["hit"], row["down"], row["wakes"]) == ("1", "0", "0")
    assert "Checked without west #1" in edgerun_cli("verify", "ring.json", f"f/{row['plan']}").output
    assert "was made without --no-wake" in edgerun_cli(*command, "--no-wake", code=2).output


@pytest.mark.parametrize(
    ("terms", "runs_out", "words", "tried"),
    [
        ({"worker_cpu": 4, "needs": {"gpu": 1}, "max_replica_cpu": 8}, "gpu", "GPUs run out", 2),
        ({"worker_cpu": 4, "needs": {"memory": 16}, "max_replica_cpu": 8}, "memory", "Memory runs out", 2),
        ({"max_replica_cpu": 8, "spread": "site"}, "spread", "kept apart", 0),
        ({}, "cpu", "wants replicas", 0),
        ({"max_replica_cpu": 16}, "cpu", "CPU within reach runs out", 2),
    ],
)
def test_growth_names_what_runs_out_and_tries_only_what_can_help(terms, runs_out, words, tried):
    data = ring(**terms)
    data["slices"][0]["flows"][0]["bandwidth"] = 1
    data["links"] = [link | {"delay": 0} for link in data["links"]]
    found = edgerun.growth(Instance(**data), upgrades=True, backend="highs")
    assert found.runs_out == runs_out and words in str(growth_answer(Instance(**data), found))
    assert len(found.upgrades) == 5 and sum(own.tried for own in found.upgrades) == len(found.gains) == tried


def test_a_day_in_which_the_number_of_replicas_changes():
    data = ring(max_replica_cpu=6, spare=1) | {"periods": [{"id": str(i), "hours": 8} for i in range(3)]}
    data["slices"][0]["flows"] = [data["slices"][0]["flows"][0] | {"load": load} for load in ([0.3, 2, 1], [0, 1, 2])]
    instance = Instance(**data)
    day = edgerun.day(instance, move_wh=1e5, backend="highs", time_limit=60)
    assert [len(plan.flows) for plan in day.plans] == [2, 7, 7] and day.moves == 0
    assert not any(edgerun.evaluate(instance, plan).violations for plan in day.plans)
