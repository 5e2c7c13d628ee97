"""Small certificates, worked out by hand.

In `town` a flow takes 8 CPU and 25 of the link. Its load draws 5 W on the link, and 46.875 W on a small server or
37.5 W on the large one. The site draws 75 W, a small server 150 W and the large one 270 W.
"""

import json
from pathlib import Path

import pytest

import edgerun
from edgerun.checker.certificate import check
from edgerun.checker.steps import Flaw
from edgerun.model.records import limits
from tests.support import copies, line, town

TREE, LEAF = {"step": "tree", "objective": "power"}, {"step": "leaf"}
STACKED, RESOURCES = TREE | {"stacks": [["s1.0", "s1.1", "s1.2"]]}, TREE | {"objective": "resources"}
ON_SMALL, ON_LARGE = 51.875, 42.5


def bound(data, *steps, **question):
    instance = edgerun.Instance(**{"cpu_step": 1} | data)
    head = {"proof": "edgerun", "format": 1, "instance_hash": instance.digest(), "gap": 0}
    Path("proof.json").write_text(json.dumps([head, *steps]))
    return check(instance, edgerun.Question(**question), Path("proof.json")).trees[0][1]


def was_on(server):
    return [{"slice": town()["slices"][0]["id"], "source": "mast", "path": ["mast", "town"], "server": server}]


@pytest.mark.parametrize(
    ("steps", "fault"),
    [
        ([TREE | {"stacks": [["s1.3", "s1.0"]]}, LEAF], "like servers"),
        ([TREE | {"stacks": [["s1.0", "s1.1"], ["s1.2", "s1.1"]]}, LEAF], "like servers"),
        ([TREE | {"counts": [["c0"]]}, LEAF], "no part c0"),
        ([TREE | {"counts": [["n1"] * 2, *([f"c{i}"] * 2 for i in range(60))]}, LEAF], "limit"),
        ([TREE, LEAF | {"loads": [["s1.0", "s1.1", 1]]}], "with the gate s1.1"),
        ([TREE, LEAF | {"loads": [["n1", "n1", 1]]}], "no link or host"),
        ([TREE, LEAF | {"counts": [["n1", 1]]}], "no count n1"),
        ([TREE, LEAF | {"needs": [[1, "n1", 1]]}], "no flow 1"),
        ([TREE, LEAF | {"needs": [[0, "n2", 1]]}], "no part n2"),
        ([TREE, LEAF | {"cuts": [[0, "n1", 1]]}], "no cut 0"),
        ([TREE, LEAF | {"groups": [[0, "n1", 1]]}], "no group 0"),
        ([TREE, {"step": "cut", "on": "l0", "most": 3, "weights": [[k, 25, 1] for k in range(4)]}, LEAF], "is false"),
        ([TREE, LEAF, LEAF], "has ended"),
        ([TREE, TREE, LEAF], "do not cover"),
        ([LEAF], "before any tree"),
        ([TREE, LEAF] * 9, "limit of 8 trees"),
        ([TREE, *[{"step": "split", "part": "n0", "at": 0}] * (limits.PROOF_DEPTH + 1)], "steps deep"),
    ],
)
def test_a_false_step_is_named(steps, fault):
    with pytest.raises(Flaw, match=fault):
        bound(town(), *steps)


def test_a_stack_stands_at_one_node():
    data = town()
    data["nodes"].append(data["nodes"][1] | {"id": "city"})
    with pytest.raises(Flaw, match="at one node"):
        bound(data, TREE | {"stacks": [["s1.0", "s2.0"]]}, LEAF)


GROUPED = STACKED | {"groups": [[[0, 0.5], [2, 0.25]]]}
FOUR_FIT = {"step": "cut", "on": "s1.0", "most": 4, "weights": [[k, 8, 1] for k in range(3)]}


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([TREE, LEAF], 3 * ON_LARGE),
        ([GROUPED, LEAF | {"groups": [[0, "n1", 80]]}], 3 * ON_LARGE + 60),
        ([GROUPED, LEAF | {"groups": [[0, "n1", 400]]}], 3 * ON_LARGE + 75),
        ([STACKED, LEAF | {"loads": [["s1.0", "n1", 1], ["s1.3", "s1.3", 4]]}], 3 * (ON_SMALL + 8) - (96 - 75)),
        ([STACKED, LEAF | {"loads": [["s1.3", "s1.3", 5]]}], 3 * ON_SMALL - (320 - 270)),
        ([STACKED, FOUR_FIT, LEAF | {"cuts": [[0, "n1", 10]]}], 3 * ON_LARGE - (120 - 75)),
        ([TREE, {"step": "fix", "cutoff": 3 * ON_LARGE + 200}, LEAF], 3 * ON_SMALL),
        ([TREE, {"step": "fix", "cutoff": 3 * ON_LARGE + 149}, LEAF], 3 * ON_LARGE + 149),
        ([TREE, {"step": "split", "part": "n1", "at": 0}, {"step": "fix", "cutoff": 0}, LEAF, LEAF], 3 * ON_LARGE + 75),
        ([RESOURCES, LEAF], 3 * 33),
        ([RESOURCES, LEAF | {"loads": [["l0", "l0", 0.03]]}], 3 * 33),
        ([RESOURCES, LEAF | {"loads": [["l0", "l0", 0.05]]}], 3 * 33 - 1),
    ],
)
def test_three_flows(steps, expected):
    assert bound(copies(town(), 3), *steps) == pytest.approx(expected)


def test_power_is_for_the_mean_bandwidth_and_for_sources_alone():
    data = town(mean_bandwidth=10)
    data["nodes"][0]["idle_w"] = 7
    data["nodes"].append({"id": "spare", "role": "ingress", "idle_w": 9})
    assert bound(data, TREE, LEAF) == pytest.approx(7 + 2 + 37.5)


def test_capacities_have_their_allowance():
    data = town(path=["mast", "town"], server=0)
    data["links"][0]["bandwidth"], data["nodes"][1]["max_share"] = 25 * (1 - 1e-10), (1 - 1e-10) / 4
    assert bound(data, TREE, LEAF) == pytest.approx(ON_SMALL)
    assert bound(town(), TREE, LEAF | {"max_resources": 1e15}, max_resources=33 * (1 - 1e-13)) == 0


def test_any_server_of_a_stack_can_be_a_flows_own():
    assert bound(town(path=["mast", "town"], server=1), STACKED, LEAF) == pytest.approx(ON_SMALL)
    assert bound(town(), STACKED | {"move_cost": 1000}, LEAF, earlier=was_on(1)) == pytest.approx(ON_SMALL)


def test_a_dear_plan_is_not_taken_for_none():
    assert bound(town(), TREE | {"move_cost": 1e6}, LEAF, earlier=was_on(9)) == pytest.approx(1e6 + ON_LARGE)
    data = line(bandwidth=1000)
    data["links"] = [link | {"bandwidth": 1000} for link in data["links"]]
    assert bound(data, RESOURCES, LEAF) == 8 + 2 * 1000


def test_resources_are_not_rounded_up_to_a_step_that_plans_can_miss():
    assert bound(town(), RESOURCES | {"move_cost": 0.5}, LEAF, earlier=was_on(9)) == 33.5
    for ops in range(1, 12):
        data = town(bandwidth=0.2) | {"cpu_step": 0.1}
        data["slices"][0]["ops"] = ops
        instance = edgerun.Instance(**data)
        cpu = edgerun.CpuCurve(*instance.flows[0], instance.sla, 0.1)(4)
        assert bound(data, RESOURCES, LEAF) == pytest.approx(cpu + 0.2)
