"""The bound by regions, and the parts of a problem, against exhaustive search."""

import json
import math
import signal
import subprocess
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import psutil
import pytest

import edgerun
from edgerun.solvers.exact import stages
from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.problem.parts import Part
from edgerun.solvers.exact.regions import crew, search
from edgerun.solvers.exact.regions.shares import Region
from edgerun.solvers.exact.tuning import SolveByRegions, Tuning
from tests import comparison
from tests.families import any_instance, chains, full_pools, pools, services, sites
from tests.solvers.tables import least_cost, master_of, table_problem
from tests.support import EDGERUN, heeding_signals, wait_for

ALWAYS = SolveByRegions(
    0, 0, least_fractional=0, most_coupled=1, largest=1, servers=0, settled=0, least_gain=-99, mending=0.1
)


def any_split(master, incumbent, root, terms):
    """Any regions, with any shares, must give a true bound. Where one has nearly all, the bound is nearly tight."""
    demands, switches = len(master.problem.demands), len(master.switch_costs)
    draw, count = np.random.default_rng(switches + int(master.switch_costs.sum())), min(demands, 2)
    region_of = draw.permutation(demands) >= draw.choice([demands - 1, demands // 2]) if count > 1 else np.zeros(1)
    shares = draw.dirichlet([draw.choice([0.5, 9, 9]), 0.2][:count], switches).T
    return [Region(np.flatnonzero(region_of == i).tolist(), shares[i] * master.switch_costs) for i in range(count)]


@pytest.mark.parametrize("how", ["any", "by the LP", "by a sample"])
@pytest.mark.parametrize(
    "family",
    [
        any_instance,
        sites,
        services,
        pools,
        *(pytest.param(own, marks=pytest.mark.slow) for own in (full_pools, chains)),
    ],
)
def test_no_claim_is_false(family, how, monkeypatch):
    """The cases have link power, admission, limits on resources and on moves, and costs for those."""
    terms = replace(ALWAYS, sample=2, most_guests=0) if how == "by a sample" else ALWAYS
    bounds, bound = [], crew.Crew.bound.fget
    monkeypatch.setattr(comparison, "tree", lambda implicit: Tuning(before_tree=(), by_regions=(terms,)))
    monkeypatch.setattr(crew.Crew, "bound", property(lambda own: bounds.append(bound(own)) or bounds[-1]))
    if how == "any":
        monkeypatch.setattr(search, "split", any_split)
    for number in (*range(8), *range(16, 24)) if how == "any" else range(32, 38):
        (verdict,) = comparison.compare(number, ["highs"], family)
        assert not verdict.false_claims and verdict.proved, verdict
    assert how != "any" or max(bounds) > 0


def engine_for(problem, master):
    engine = Engine(problem, master.backend, master.budget, 0, Random(0), Tuning((), (), None))
    engine.search()
    return engine


@pytest.mark.parametrize("stacked", [False, True])
def test_the_optima_of_parts_add_up_to_no_more_than_the_whole(stacked):
    close = 0
    for seed in range(12):
        problem = table_problem(seed, demands=4, stacked=stacked, rejections=False)
        with master_of(problem) as master:
            parts = (Part(problem, own.demands, costs=own.costs) for own in any_split(master, None, None, None))
            bound = problem.constant + sum(engine_for(part.problem, master).bound for part in parts)
        optimum = least_cost(problem)
        assert bound <= optimum + 1e-9
        close += bound > 0.8 * optimum
    assert close >= 3


def test_a_held_demand_keeps_its_column():
    for seed in range(15):
        problem = table_problem(seed, demands=4, stacked=False, rejections=False)
        held = {k: problem.pricer.columns[k][seed % 4] for k in (0, 2)}
        optimum = least_cost(problem, [*held.values(), *problem.pricer.columns[1], *problem.pricer.columns[3]])
        with master_of(problem) as master:
            engine = engine_for(Part(problem, [3, 2, 1, 0], held).problem, master)
        assert engine.incumbent.cost == pytest.approx(optimum) and (engine.proved or optimum == math.inf)


def islands(count):
    """Copies of one draw that nothing joins, so that their optima add up."""
    data = edgerun.load("paper-agis", slices=9).model_dump(exclude_defaults=True)
    copies = [(f"{i}-", data) for i in range(count)]
    nodes = [node | {"id": i + node["id"], "label": None} for i, own in copies for node in own["nodes"]]
    links = [link | {"ends": [i + end for end in link["ends"]]} for i, own in copies for link in own["links"]]
    slices = [
        slice_ | {"id": i + slice_["id"], "flows": [flow | {"source": i + flow["source"]} for flow in slice_["flows"]]}
        for i, own in copies
        for slice_ in own["slices"]
    ]
    return edgerun.Instance(**data | {"nodes": nodes, "links": links, "slices": slices})


@pytest.mark.parametrize("threads", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_islands_are_proved_by_their_regions_without_the_tree(threads, monkeypatch):
    optimum = edgerun.solve(islands(1), backend="highs").power_w
    monkeypatch.setattr(Engine, "search", lambda engine, enough: None)
    monkeypatch.setattr(stages, "DEFAULT", Tuning(by_regions=(SolveByRegions(least_servers=0, settled=0),)))
    plan = edgerun.solve(islands(6), backend="highs", threads=threads, gap=1e-3)
    assert plan.status == "optimal" and plan.bound <= 6 * optimum * (1 + 1e-9) <= plan.power_w * (1 + 1e-4)


@pytest.mark.parametrize(("most_guests", "has_root"), [(20, True), (1, False)])
def test_a_sample_stands_only_for_the_flows_of_busy_hosts(most_guests, has_root, monkeypatch):
    roots, terms = [], SolveByRegions(0, 0, sample=4, most_guests=most_guests)
    monkeypatch.setattr(search, "split", lambda master, incumbent, root, terms: roots.append(root) or [])
    monkeypatch.setattr(stages, "DEFAULT", Tuning(by_regions=(terms,)))
    edgerun.solve(islands(1), backend="highs")
    assert [root is not None for root in roots] == [has_root]


def test_a_process_that_dies_changes_no_answer(monkeypatch):
    monkeypatch.setattr("edgerun.processes._PROGRAM", "raise SystemExit(1)")
    monkeypatch.setattr(stages, "DEFAULT", Tuning(by_regions=(SolveByRegions(0, 0),)))
    plan = edgerun.solve(islands(2), backend="highs", threads=2)
    assert (plan.status, plan.power_w) == ("optimal", pytest.approx(2 * edgerun.solve(islands(1)).power_w, rel=1e-4))


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
@pytest.mark.slow
def test_no_process_outlives_its_solve(sent, code):
    Path("c.json").write_text(json.dumps(islands(25).model_dump(mode="json", exclude_defaults=True)))
    command = [*EDGERUN, "solve", "c.json", "--backend", "highs", "--threads", "2"]
    with heeding_signals(command, stdout=subprocess.DEVNULL) as process:
        wait_for(psutil.Process(process.pid).children)
        searches = psutil.Process(process.pid).children()
        process.send_signal(sent)
        assert process.wait(120) == code
    wait_for(lambda: not any(own.is_running() and own.status() != psutil.STATUS_ZOMBIE for own in searches))
