"""Workers, variable work and replays, through files, solvers and commands."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import edgerun
from edgerun.cli import options
from edgerun.inputs import stored
from tests.comparison import compare
from tests.families import sized
from tests.queues import bursty_gaps
from tests.support import line, rows


def service(arrival=None, **terms):
    data = line(**{"arrival": arrival} if arrival else {})
    data["slices"][0] |= terms
    return data


def saved(data, name="net.json"):
    Path(name).write_text(json.dumps(data))
    return name


@pytest.mark.parametrize("number", range(8))
def test_every_claim_holds_against_exhaustive_search(number):
    verdicts = compare(number, ("highs", "milp", "proof") if number % 4 else ("cbc",), sized)
    assert [(verdict.false_claims, verdict.proved) for verdict in verdicts] == [([], True)] * len(verdicts)


def test_the_plan_shows_the_workers_and_both_shares(edgerun_cli):
    # The load is 1.25 workers, so Erlang's C is 25/52 for two. Services end at 0.4 a ms, and waits at 0.3.
    late = math.exp(-4.8) + 25 / 52 * 4 * (math.exp(-3.6) - math.exp(-4.8))
    output = edgerun_cli("solve", saved(service(worker_cpu=4)), "--out", "plan.json").stdout
    plan = json.loads(Path("plan.json").read_text())
    (flow,) = plan["flows"]
    assert (plan["format"], flow["cpu"], flow["workers"], flow["promised"]) == (4, 8, 2, 0.95)
    assert flow["expected"] == pytest.approx(1 - late)
    assert re.search(r"Workers +Promised +Expected.*\nvideo +4 +8 +2 +95% +95.5%", output)
    assert "1 pass" in edgerun_cli("verify", "net.json", "plan.json", "--simulate", "--requests", 50_000).stdout
    assert re.search(r"Promised +Expected.*\nvideo +4 +8 +95% +97.3%", edgerun_cli("solve", saved(line())).stdout)


@pytest.mark.parametrize(
    ("changes", "kinds"), [({"cpu": 13}, ["step"]), ({"cpu": 4, "workers": 1}, ["sla"]), ({"workers": 4}, ["claim"])]
)
def test_a_plan_must_have_whole_workers_and_enough_of_them(changes, kinds):
    plan = edgerun.Plan(flows=[{"path": ["bs", "r", "e"], "cpu": 12} | changes])
    result = edgerun.evaluate(edgerun.Instance(**service(worker_cpu=4)), plan)
    assert [violation.kind for violation in result.violations] == kinds


@pytest.mark.parametrize("solver", ["emo", "milp"])
def test_a_service_that_no_workers_can_serve_is_infeasible_with_advice_that_works(solver):
    plan = edgerun.solve(edgerun.Instance(**service(worker_cpu=1)), solver)
    assert plan.status == "infeasible"
    assert "'video'" in plan.notes[0] and f"{100 * math.exp(-1.2):.3g}% of its requests" in plan.notes[0]
    deadline, worker_cpu = re.search(r"deadline of ([\d.]+) ms or a `worker_cpu` of (\d+)", plan.notes[0]).groups()
    assert (float(deadline), worker_cpu) == (pytest.approx(8 - 10 * math.log(0.05), rel=0.011), "3")
    for terms in ({"worker_cpu": 1, "deadline": deadline}, {"worker_cpu": worker_cpu}):
        assert edgerun.solve(edgerun.Instance(**service(**terms)), solver).status == "optimal"


def test_a_trace_whose_order_breaks_the_sla_is_named_and_a_replay_mends_it(edgerun_cli):
    gaps = bursty_gaps(3000, 2, 0)
    output = edgerun_cli("solve", saved(service({"law": "trace", "gaps": gaps})), "--out", "plan.json").stdout
    late = float(re.search(r"late for ([\d.]+)% of them, with 5% allowed.*`law: replay`", output)[1])
    simulate = ["plan.json", "--simulate", "--requests", 100_000, "--out", "report.json"]
    assert "miss: in the trace's own order" in edgerun_cli("verify", "net.json", *simulate, code=1).stdout
    edgerun_cli("verify", saved(service({"law": "replay", "gaps": gaps})), *simulate, code=1)
    measured = json.loads(Path("report.json").read_text())["flows"][0]["measured"]
    assert late > 20 and late == pytest.approx(100 * (1 - measured), rel=0.05)
    assert "`law" not in edgerun_cli("solve", "net.json", "--out", "plan.json").output
    assert "1 pass" in edgerun_cli("verify", "net.json", *simulate).stdout
    shuffled = np.random.default_rng(0).permutation(gaps).tolist()
    assert not edgerun.solve(edgerun.Instance(**service({"law": "trace", "gaps": shuffled})), backend="highs").notes


REPLAY = {"law": "replay", "gaps": [1, 0, 8]}


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (service(worker_cpu=1.5), r"slices\[0\].worker_cpu: must be a multiple of the CPU step"),
        (service(worker_cpu=0), "worker_cpu: must be above 0"),
        (service(ops_cv=-1), "ops_cv: must be a deviation over a mean"),
        (service(workers_cpu=1), "Did you mean 'worker_cpu'"),
        (service({"law": "normal", "mean": 2, "std": 1}, ops_cv=0), "arrival.law: 'normal' .* use 'gamma'"),
        (service(REPLAY | {"work": [1, 2, 3]}), "work: must have a value for each of the 4 requests"),
        (service(REPLAY | {"work": [0, 0, 0, 0]}), "work: must have a value above 0"),
        (service(REPLAY | {"work": [1, -2, 3, 4]}), r"work\[1\]: must be 0 or more"),
        (service(REPLAY | {"law": "trace", "work": [1, 2, 3, 4]}), "only `law: replay`"),
        (service({"law": "replay"}), "gaps: missing"),
        (
            service({"law": "trace", "file": "t.csv", "column": "t", "work_column": "w"}),
            "work_column: needs `law: replay`",
        ),
        (
            service({"file": "t.csv", "unit": "ms", "column": "t", "values": "times", "work_column": "x"}),
            "no column",
        ),
        (
            service({"file": "t.csv", "unit": "ms", "column": "t", "values": "times", "work_column": "w"}),
            "line 3: w",
        ),
        ({"topology": "Abilene", "traffic": {"worker_cpu": 0.1}}, "traffic.worker_cpu: .* even if none waits"),
        ({"topology": "Abilene", "cpu_step": 2, "traffic": {"worker_cpu": 3}}, "traffic.worker_cpu: must be a mult"),
    ],
)
def test_a_bad_key_or_trace_is_refused(data, expected):
    Path("t.csv").write_text("t,w\n0,1\n4,-2\n5,1\n")
    with pytest.raises(edgerun.InputError, match=expected):
        edgerun.load(saved(data))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("at,tokens\n11,1\n10,4\n19,2\n11,1.5\n", {"column": "at", "values": "times"}),
        ("gap;tokens\n;4\n1;1\n0;1,5\n8;2\nTotal;8,5\n", {"column": "gap"}),
        ("gap,tokens\n77,4\n1,1\n0,1.5\n8,2\n", {"column": "gap"}),
    ],
)
def test_each_request_of_a_file_keeps_its_own_work(text, keys):
    Path("t.csv").write_text(text)
    instance = edgerun.load(saved(service({"file": "t.csv", "unit": "ms", "work_column": "tokens"} | keys)))
    assert instance.flows[0][1].arrival == edgerun.Arrival(**REPLAY, work=[4, 1, 1.5, 2])


def test_the_new_keys_leave_a_config_s_other_draws_alone():
    plain = edgerun.generate({"topology": "Abilene"})
    own = edgerun.generate({"topology": "Abilene", "traffic": {"worker_cpu": [4, 8], "ops_cv": {"min": 0, "max": 1}}})
    assert {slice_.worker_cpu for slice_ in own.slices} == {4, 8}
    assert [slice_.model_copy(update={"worker_cpu": None, "ops_cv": 1}) for slice_ in own.slices] == [*plain.slices]


def long_replay(**traffic):
    rng = np.random.default_rng(len(traffic))
    table = np.column_stack([np.cumsum(bursty_gaps(12_000, 20, 1)), rng.integers(1, 500, 12_000)])
    np.savetxt("t.csv", table, "%.3f", ",", header="at,tokens", comments="")
    arrival = {"file": "t.csv", "unit": "ms", "column": "at", "values": "times", "work_column": "tokens"}
    Path("c.yaml").write_text(yaml.safe_dump({"topology": "Abilene", "traffic": {"arrival": arrival} | traffic}))


def test_a_long_replay_is_stored_once_and_its_sweep_stands_alone(monkeypatch, edgerun_cli):
    long_replay(count=3)
    monkeypatch.setattr(stored, "_LISTED_VALUES", 1000)
    edgerun_cli("generate", "c.yaml", "--out", "i.json")
    data = json.loads(Path("i.json").read_text())
    assert (data["format"], sorted(map(len, data["traces"].values()))) == (4, [11_999, 12_000])
    assert edgerun.load("i.json").digest() == edgerun.load("c.yaml").digest()
    sweep = ["--slices", 2, "--solvers", "rmo", "--backend", "highs", "--jobs", 1, "--out", "s"]
    edgerun_cli("sweep", "c.yaml", *sweep)
    Path("t.csv").unlink()
    edgerun_cli("sweep", "s/resolved-config.yaml", *sweep)
    assert len(rows("s/results.csv")) == 1 and "Faults: none" in edgerun_cli("verify", "s").output


def test_sizing_ends_with_the_time_limit_while_drawing_and_while_solving(monkeypatch, edgerun_cli):
    long_replay(count=2, worker_cpu=3.21)
    monkeypatch.setattr(options, "_LEAST_PREPARATION_S", 0)
    assert "while the slices" in edgerun_cli("solve", "c.yaml", "--time-limit", 1e-9, "--out", "p.json", code=4).stderr
    assert edgerun.load_plan("p.json").status == "no_plan"

    def impatient(instance, settings, budget):
        budget.stop.set()
        raise AssertionError(edgerun.CpuCurve(*instance.flows[0], "waiting", 0)(0))

    assert edgerun.solve(edgerun.load("c.yaml"), impatient).status == "no_plan"


def test_a_day_and_growth_divide_a_replay_s_gaps():
    data = service({"law": "replay", "gaps": [2] * 999}, ops_cv=0, worker_cpu=1)
    data["slices"][0]["flows"][0] |= {"load": [0.4, 2], "bandwidth": 0}
    instance = edgerun.Instance(**data, periods=[{"id": "night", "hours": 8}, {"id": "day", "hours": 16}])
    assert [plan.flows[0].workers for plan in edgerun.day(instance, instant=True).plans] == [3, 11]
    assert 24 / 1.01 < edgerun.growth(instance, backend="highs").fits < 24
