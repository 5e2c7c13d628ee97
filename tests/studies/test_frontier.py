import threading
from pathlib import Path

import pytest

import edgerun
from edgerun.studies.frontier import Frontier
from tests.families import random_instance
from tests.oracle import all_plans
from tests.support import rows


def pareto(plans):
    front = []
    for power, resources in sorted((round(power, 8), resources) for power, resources in plans):
        if not front or resources < front[-1][1]:
            front.append((power, resources))
    return front


@pytest.fixture(scope="module")
def cases():
    instances = (random_instance(seed, slices=3, extras=False).replace(cpu_step=1) for seed in range(60))
    fronts = ((instance, pareto(all_plans(instance))) for instance in instances)
    return sorted((case for case in fronts if case[1]), key=lambda case: -len(case[1]))[::3][:8]


def points(instance, most=None, resolution=0.5):
    search = Frontier(instance, edgerun.Settings(backend="highs", gap=0), resolution, threading.Event(), lambda _: None)
    found = search.points(search.leanest(), most)
    assert all(point.proved for point in found)
    return [(round(point.power_w, 8), point.resources) for point in found]


def test_all_points_are_those_of_brute_force(cases):
    assert len(cases[0][1]) >= 4
    for instance, front in cases:
        assert points(instance) == front


def test_fewer_points_are_on_the_frontier_and_have_both_ends(cases):
    for instance, front in cases[:4]:
        found = points(instance, most=3)
        assert len(found) == min(3, len(front))
        assert {front[0], front[-1]} <= set(found) <= set(front)


def test_the_command_writes_the_table_plans_and_figure(cases, edgerun_cli):
    instance, front = cases[0]
    edgerun.save(instance, "i.json")
    edgerun_cli("frontier", "i.json", "--points", "all", "--resolution", "0.5", "--out", "f")
    table = rows("f/frontier.csv")
    assert [(float(row["resources"]), row["status"]) for row in table] == [(r, "optimal") for _, r in front]
    for row in table:
        edgerun_cli("verify", "i.json", Path("f") / row["plan"])
    assert Path("f/frontier.png").read_bytes().startswith(b"\x89PNG")
