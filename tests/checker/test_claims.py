"""Ties, the question that is certified, and the work that a file may ask for."""

import json
import tracemalloc
from pathlib import Path

import pytest

import edgerun
from edgerun.checker.steps import Flaw
from edgerun.model.transforms.asking import as_planned
from tests.checker.test_by_hand import LEAF, TREE, bound
from tests.support import line, town


def twins(size, means=(2, 3, 7)):
    """Two like servers with no idle power, so that every plan costs the same."""
    servers = [{"id": name, "role": "compute", "cpu": size, "peak_w": 100} for name in "ab"]
    links = [{"ends": ["bs", name], "delay": 4, "bandwidth": 100} for name in "ab"]
    slices = [line(arrival={"law": "poisson", "mean": mean})["slices"][0] | {"id": f"s{mean}"} for mean in means]
    return line() | {"slices": slices, "nodes": [{"id": "bs", "role": "ingress"}, *servers], "links": links}


def verify(edgerun_cli, data, plan, objective, code):
    """By a certificate of one bare leaf. Returns the output and the report's `proof`."""
    Path("net.json").write_text(json.dumps(data))
    Path("plan.json").write_text(json.dumps(plan))
    asked = as_planned(edgerun.Instance(**data), edgerun.Plan(**plan))
    head = {"proof": "edgerun", "format": 1, "instance_hash": asked.digest(), "gap": 0}
    Path("proof.json").write_text(json.dumps([head, TREE | {"objective": objective}, LEAF]))
    result = edgerun_cli("verify", "net.json", "plan.json", "--proof", "proof.json", "--out", "r.json", code=code)
    return result.output, json.loads(Path("r.json").read_text())["proof"]


NEEDED = (13, 8, 6)


@pytest.mark.parametrize(("objective", "shaved"), [("power", 0), ("resources", 0), ("resources", 9e-7)])
def test_a_tie_is_never_certified_as_dearer(objective, shaved, edgerun_cli):
    earlier = [{"slice": f"s{k}", "source": "bs", "path": ["bs", "a"]} for k in (1, 2, 3)]
    for size in range(115, 125):
        for host, code in (("a", 0), ("b", 1)):
            plan = {"status": "optimal", "question": {"objective": objective, "earlier": earlier}}
            plan["flows"] = [{"path": ["bs", host], "cpu": cpu - shaved} for cpu in NEEDED]
            _, proof = verify(edgerun_cli, twins(size, (1, 2, 3)), plan, objective, code)
            assert not proof["fewest_moves"]
            assert objective != "power" or proof["bound"] <= json.loads(Path("r.json").read_text())["power_w"]


def test_shaving_cpu_does_not_narrow_the_gap(edgerun_cli):
    flows = [{"path": ["bs", "a"], "cpu": cpu} for cpu in (8 - 9e-7, 6, 5)]
    _, proof = verify(edgerun_cli, twins(100), {"status": "feasible", "flows": flows}, "resources", 0)
    assert proof["gap"] == pytest.approx(1 / (75 + 19), rel=1e-12)


def test_the_report_states_the_question(edgerun_cli):
    plan = {"status": "infeasible", "question": {"objective": "power", "max_resources": 1}, "flows": []}
    data = line(bandwidth=101)
    output, proof = verify(edgerun_cli, data, plan, "power", 0)
    assert "the least power, with at most 1 resources" in output
    assert (proof["infeasible"], proof["question"]["max_resources"], proof["not_certified"]) == (True, 1, [])


def test_lost_flows_are_not_certified(edgerun_cli):
    plan = {"status": "optimal", "failed": ["bs", "b"], "lost": [0, 1], "flows": [{"path": ["bs", "a"], "cpu": 4}]}
    output, proof = verify(edgerun_cli, twins(100), plan, "power", 0)
    assert "`lost` is not certified" in output and "`lost`" in proof["not_certified"][0] and proof["lost"] == [0, 1]


MANY = 3000


@pytest.mark.parametrize(
    ("what", "steps"),
    [
        ("groups", [TREE | {"groups": [[[0, 0]] * MANY]}, LEAF | {"groups": [[0, "n1", 0]] * MANY}]),
        ("counts", [TREE | {"counts": [["n1"] * MANY]}, LEAF | {"counts": [["c0", 0]] * MANY}]),
        ("cuts", [TREE, {"step": "cut", "on": "l0", "most": 2**20, "weights": [[0, 1, 1]] * MANY}]),
        (
            "cuts",
            [
                TREE,
                {"step": "cut", "on": "l0", "most": 1, "weights": [[0, 1, 0]] * MANY},
                LEAF | {"cuts": [[0, "l0", 0]] * MANY},
            ],
        ),
        ("depth", [TREE, *[{"step": "fork", "flow": 0, "ways": [f"l{j}" for j in range(50)]}] * 999, *[LEAF] * 999]),
    ],
)
def test_a_short_file_cannot_ask_for_a_long_check(what, steps):
    with pytest.raises(edgerun.InputError, match=f"its {what} would take far longer"):
        bound(town(), *steps)


def test_open_forks_hold_nothing_of_the_network():
    data = town()
    data["nodes"][1]["servers"][0]["count"] = 2000
    tracemalloc.start()
    with pytest.raises(Flaw, match="open"):
        bound(data, TREE, *[{"step": "fork", "flow": 0, "ways": []}] * 500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A set of the servers for each fork would take 100 MB.
    assert peak < 20e6
