"""`audit`, the margin of a plan, and the way from an audited plan to a schedule."""

import json
import math
from pathlib import Path
from random import Random

import pytest

import edgerun
from edgerun.model.changeover.moves import by_key
from edgerun.studies.days.runbook import runbook_csv
from edgerun.studies.transition import find_transition
from tests.families import CHAINED, POOLED, days, services, sites, small
from tests.on_call import OnCall, traffic_of
from tests.support import copies, line, ring, rows

HALVES = [{"id": "0", "hours": 8, "price": 0.1, "co2": 100}, {"id": "8", "hours": 16, "price": 0.2, "co2": 300}]


def test_the_figures_by_hand(edgerun_cli):
    Path("i.json").write_text(json.dumps(line(load=[0, 1.2]) | {"periods": HALVES}))
    edgerun.save(edgerun.Plan(flows=[{"path": ["bs", "r", "e"], "cpu": 8}]), "p.json")
    assert "misses the latency SLA of 1" in edgerun_cli("audit", "i.json", "p.json", "--out", "a").output
    found = json.loads(Path("a/audit.json").read_text())
    # All stays on while there is no traffic. An M/M/1 queue that serves 0.8 a ms has 12 ms after the round trip.
    assert [(own["power_w"], own["missed"]) for own in found["periods"]] == [(220, 0), (pytest.approx(225), 1)]
    assert [found[key] for key in ("energy_kwh", "cost", "co2_kg")] == pytest.approx([5.36, 0.896, 1.256])
    assert found["breaks_at"] == found["flows"][0]["breaks_at"] == pytest.approx((0.8 - math.log(20) / 12) / 0.6, 2e-4)
    assert (found["breaks_period"], found["flows"][0]["in_time"]) == ("8", pytest.approx(1 - math.exp(-0.2 * 12)))
    assert (
        "was made with --growth 1"
        in edgerun_cli("audit", "i.json", "p.json", "--out", "a", "--growth", 2, code=2).output
    )


def test_a_link_can_break_first_and_solve_and_day_say_so(edgerun_cli):
    Path("i.json").write_text(json.dumps(line(bandwidth=96) | {"periods": HALVES}))
    words = "1.0417 times the traffic"
    assert (
        f"Breaks at   {words}: the link bs – r".split()
        == next(
            own for own in edgerun_cli("solve", "i.json", "--out", "p.json").output.splitlines() if "Breaks" in own
        ).split()[:11]
    )
    assert f"breaks at {words}" in edgerun_cli("day", "i.json", "--jobs", 1, "--out", "d").output
    found = edgerun.audit(edgerun.load("i.json"), edgerun.load_plan("p.json"))
    assert (found.breaks_at, found.breaks_link) == (pytest.approx(100 / 96), ("bs", "r"))


def test_a_flow_that_the_plan_lacks_misses_where_it_has_traffic():
    data = copies(line(), 2) | {"periods": HALVES}
    data["slices"][1]["flows"] = line(load=[0, 1])["slices"][0]["flows"]
    found = edgerun.audit(instance := edgerun.Instance(**data), edgerun.solve(instance, period="0"))
    assert [own.missed for own in found.periods] == [0, 1] and found.breaks_at == 0


@pytest.mark.parametrize("seed", range(16))
def test_the_evaluator_agrees_with_breaks_at_and_takes_the_entries_in_any_order(seed):
    family = [sites, services, POOLED[0], CHAINED[0]][seed % 4]
    for instance in (small(family, 100 * attempt + seed) for attempt in range(99)):
        plain = [own.model_copy(update={"max_replica_cpu": None}) for own in instance.slices]
        if (plan := edgerun.solve(instance := instance.replace(slices=plain), "greedy", headroom=0.1)).found:
            break
    order = Random(seed).sample(range(len(plan.flows)), len(plan.flows))
    pools = [own.model_copy(update={"members": tuple(map(order.index, own.members))}) for own in plan.pools]
    shuffled = plan.replace(flows=tuple(plan.flows[i] for i in order), pools=tuple(pools))
    assert edgerun.evaluate(instance, shuffled) == edgerun.evaluate(instance, plan)
    assert not edgerun.diff(plan, shuffled).new and not edgerun.diff(plan, shuffled).moved
    assert edgerun.solve(instance, "greedy", keep=shuffled, earlier=shuffled).moves == 0
    factor = edgerun.audit(instance, shuffled).breaks_at

    def fails(growth):
        asked = (edgerun.Question(period=period.id, growth=growth) for period in instance.periods)
        for question in asked:
            present = {key[:3] for key in edgerun.in_period(instance, question.period).flow_keys}
            flows = [flow for key, flow in by_key(plan.flows).items() if key[:3] in present]
            if len(flows) == len(plan.flows) or not plan.pools:
                kinds = {
                    own.kind
                    for own in edgerun.evaluate(instance, edgerun.Plan(flows=flows, question=question)).violations
                }
                yield bool(kinds & {"sla", "bandwidth"})

    assert any(fails(1.001 * factor)) and not any(fails(0.999 * factor))


def test_a_deployment_that_misses_slas_and_overfills_a_server_is_never_made_worse():
    instance = edgerun.Instance(**copies(ring(), 3) | {"periods": HALVES})
    places = ((("mast", "east"), 0, 4), (("mast", "east"), 0, 30), (("mast", "west", "east"), 1, 6))
    today = edgerun.Plan(flows=[{"path": path, "server": server, "cpu": cpu} for path, server, cpu in places])
    audit, day = edgerun.audit(instance, today), edgerun.day(instance, backend="highs")
    assert audit.periods[0].missed == 2 and "hands out 34 CPU of 32" in audit.faults[0]
    assert carried_out(instance, audit, day).moves == 3


def test_replicas_that_differ_from_the_schedule_s_only_in_their_numbers_stay():
    data = ring() | {"periods": HALVES}
    data["slices"][0] |= {"replicas": 2, "spread": "site"}
    data["slices"][0]["flows"][0].pop("hosts", None)
    instance = edgerun.Instance(**data)
    day = edgerun.day(instance, backend="highs")
    swapped = [flow.model_copy(update={"replica": 1 - flow.replica}) for flow in day.plans[0].flows]
    assert carried_out(instance, edgerun.audit(instance, edgerun.Plan(flows=swapped)), day).moves == 0


def carried_out(instance, audit, day):
    """Follow the rows with another checker. A fault may last, and none may come."""
    way = find_transition(instance, audit, day, {})
    plan = day.plans[[period.id for period in instance.periods].index(way.period)]
    start = edgerun.evaluate(instance, audit.plan)
    on_call = OnCall(instance, audit.plan.replace(flows=way.start, nodes=start.nodes, links=start.links))
    Path("way.csv").write_text(runbook_csv(instance, way.rows), encoding="utf-8")
    traffic, table = traffic_of(instance, plan), rows("way.csv")
    faults = set(on_call.faults(traffic))
    for step in dict.fromkeys(row["step"] for row in table):
        assert not [fault for row in table if row["step"] == step for fault in on_call.do(row)]
        faults, before = set(on_call.faults(traffic)), faults
        assert faults <= before
    assert not faults and on_call.has_reached(plan)
    return way


@pytest.mark.slow
def test_the_way_from_random_deployments():
    ways = 0
    for seed in range(36):
        rng, instance = Random(seed), days(seed, [sites, services, POOLED[0], CHAINED[2]][seed % 4])
        instance = instance.replace(
            slices=[own.model_copy(update={"max_replica_cpu": None}) for own in instance.slices]
        )
        today = edgerun.solve(instance, "rmo", growth=rng.choice([0.3, 0.6, 1]), backend="highs")
        if today.found and (day := edgerun.day(instance, backend="highs", time_limit=5)).has_runbook:
            ways += bool(carried_out(instance, edgerun.audit(instance, today), day).rows)
    assert ways > 10
