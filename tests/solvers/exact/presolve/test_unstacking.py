"""Like servers are counted and then packed. Each step of that, against exhaustive search."""

import math
from collections import Counter
from itertools import product
from random import Random

import numpy as np
import pytest

import edgerun
from edgerun.solvers.exact import runner
from edgerun.solvers.exact.master.column_generation import StoppingRules, relax
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.master.rows import CutRow
from edgerun.solvers.exact.presolve.unstacking import Unstacked
from edgerun.solvers.exact.problem import packing
from edgerun.solvers.exact.problem.costs import Incumbent, plan_cost
from edgerun.solvers.exact.problem.partial_plan import PartialPlan
from edgerun.solvers.exact.search import enumeration, restricted_mip
from edgerun.solvers.exact.search.closing import CloseByStandIns
from edgerun.solvers.exact.search.record import Recorder
from edgerun.solvers.exact.search.strategies import StepByStep
from edgerun.solvers.exact.search.tree import Tree
from edgerun.solvers.fewest_moves import Attempt, fewest_moves
from tests.families import bins, small
from tests.solvers.exact.test_stages import assert_tree_solves
from tests.solvers.tables import every_column, every_plan, fewest_bins, least_cost, master_of, random_box, table_problem
from tests.solvers.tunings import tree
from tests.support import copies, line


def test_a_packing_fits_and_takes_the_fewest_units():
    for seed in range(150):
        rng = Random(seed)
        items = [(rng.choice([2, 3, 3, 4, 4, rng.uniform(1, 7)]),) for _ in range(rng.randint(1, 7))]
        units = packing.pack(items, (10,), [rng.randint(-1, 3) for _ in items])
        assert all(math.fsum(s for (s,), u in zip(items, units, strict=True) if u == unit) <= 10 for unit in units)
        assert sorted(set(units)) == list(range(fewest_bins(tuple(items), (10,))))
    assert max(packing.pack([(4,), (4,), (3,), (3,), (3,), (3,)], (10,), [-1] * 6)) == 1


def test_a_packing_of_vectors_fits_in_every_dimension():
    fewest = 0
    for seed in range(100):
        rng = Random(seed)
        items = [(rng.randint(1, 6), rng.randint(0, 5)) for _ in range(rng.randint(2, 6))]
        units = np.array(packing.pack(items, (10, 7), [rng.randint(-1, 3) for _ in items]))
        assert all((np.array(items)[units == unit].sum(axis=0) <= (10, 7)).all() for unit in units)
        fewest += units.max() + 1 == fewest_bins(tuple(items), (10, 7))
    assert fewest >= 95


def test_unstacking_keeps_exactly_the_plans_of_a_box():
    for seed in range(25):
        problem, rng = table_problem(seed, demands=4, choices=3, stacked=True), Random(seed)
        box = random_box(problem, rng)
        part = Unstacked(problem, box, every_column(problem), problem.stacked)
        found = {}
        for cost, columns, _ in every_plan(part.problem, part.columns, part.box):
            plan = tuple(column.without_units() for column in part.stacked(columns))
            found[plan] = min(cost, found.get(plan, math.inf))
        assert found == pytest.approx({tuple(columns): cost for cost, columns, _ in every_plan(problem, None, box)}), (
            seed
        )


def test_rows_on_a_stack_hold_for_every_plan_whichever_gate_they_have():
    further = 0
    for seed in range(40):
        problem, rng = table_problem(seed, stacked=True, rejections=False), Random(seed)
        with master_of(problem) as master:
            store, plans = master.store, every_plan(problem)
            ids = store.add(every_column(problem))
            features = store.incidence(ids).row_sums(np.array([rng.random() / 2 for _ in ids]))
            switches = np.array([s.most if s.most > 1 else rng.uniform(0.2, 0.6) for s in problem.switches])
            rows = master.separator.cuts(features, switches, 1e-3) + master.separator.plain_rows(
                features, switches, True
            )
        further += sum(isinstance(row, CutRow) and row.gate >= 3 and problem.units[row.resource] > 1 for row in rows)
        for _, columns, values in rng.sample(plans, min(150, len(plans))):
            ids = store.add(columns)
            held = store.incidence(ids).row_sums(np.ones(len(ids)))
            for row in rows:
                among, weights = row.terms(store)
                assert held[among] @ weights <= values[row.gate] + 1e-9, seed
    assert further >= 5


def test_the_bisection_finds_the_fewest_moves_and_says_when_it_cannot_tell():
    data = copies(line(bandwidth=1), 9)
    data["nodes"][1] = data["nodes"][2] | {"id": "r"}
    instance = edgerun.Instance(**data)

    def moving(count):
        paths = [("bs", "r", "e")] * count + [("bs", "r")] * (9 - count)
        return [edgerun.Placement(slice=f"s{i}", source="bs", path=path, cpu=8) for i, path in enumerate(paths)]

    for fewest, sure in product(range(9), (True, False)):

        def attempt(most, fewest=fewest, sure=sure):
            return Attempt(moving(most)) if most >= fewest else Attempt(refuted=sure)

        plan, proved = fewest_moves(instance, moving(0), moving(9), attempt)
        assert (sum(flow.path[-1] == "e" for flow in plan), proved) == (fewest, sure or not fewest)


def test_a_partial_plan_prices_a_column_at_what_it_adds():
    for seed in range(30):
        problem, rng = table_problem(seed, demands=7, stacked=True, rejections=False), Random(seed)
        partial = PartialPlan(problem)
        for k in rng.choices(range(7), k=40):
            column, before = rng.choice(problem.pricer.columns[k]), partial.cost
            price = partial.prices(0.0, math.inf).of(column)
            if k in partial.columns:
                partial.remove(k)
            elif price < math.inf:
                partial.place(column)
                assert partial.cost - before == pytest.approx(price)
            if len(partial.columns) == 7:
                assert plan_cost(problem, partial.served()) <= partial.cost + 1e-9


@pytest.mark.slow
def test_the_choice_of_hosts_alone_gives_a_true_bound():
    raised = 0
    for seed in range(60):
        problem, node = table_problem(seed), Node(random_box(table_problem(seed), Random(seed)))
        optimum, incumbent = least_cost(problem, None, node.box), Incumbent(problem, 0)
        for cost, columns, _ in every_plan(problem):
            if cost > optimum + 0.01:
                incumbent.offer(columns)
        with master_of(problem) as master:
            solution, dual = relax(master, node, incumbent.cutoff, StoppingRules())
            if optimum < math.inf and dual.bound < incumbent.cutoff:
                enumerator = enumeration.Enumerator(master, incumbent, 1000, 10**6)
                search = StepByStep([CloseByStandIns(most_lost=math.inf)], StoppingRules(), enumerator, None)
                search.resolve(Tree(master, incumbent, search, lambda: None, Recorder()), node, (solution, dual))
                assert node.bound <= optimum + 1e-9, seed
                raised += node.bound > dual.bound + 1e-3
    assert raised >= 10


@pytest.mark.parametrize(
    ("tuning", "needed"),
    [
        (tree(heuristics=None), None),
        (tree(heuristics=None, stopping=StoppingRules()), "unstacked"),
        (tree(heuristics=None, stopping=StoppingRules(), lists=False), "apart"),
    ],
)
@pytest.mark.slow
def test_a_site_s_cpu_in_all_is_never_taken_for_a_packing(monkeypatch, tuning, needed):
    """Without cuts, the MIP solver must get the units; without that too, the servers must be told apart."""
    used, translate = Counter(), runner.Translation
    monkeypatch.setattr(restricted_mip, "Unstacked", lambda *given: used.update(["unstacked"]) or Unstacked(*given))
    monkeypatch.setattr(
        runner, "Translation", lambda *given: used.update(["apart"] * (not given[3])) or translate(*given)
    )
    for seed in range(12):
        assert_tree_solves(small(bins, seed), "emo", "highs", tuning)
    assert not needed or used[needed]


def test_more_like_servers_do_not_make_the_tree_larger(monkeypatch):
    nodes, expand = Counter(), Tree._evaluate
    data = small(bins, 1).model_dump(exclude_defaults=True)
    for count in (7, 12, 500):
        monkeypatch.setattr(Tree, "_evaluate", lambda *given, count=count: nodes.update([count]) or expand(*given))
        for node in data["nodes"][1:]:
            node["servers"][0]["count"] = count
        assert edgerun.solve(edgerun.Instance(**data), backend="highs").status == "optimal"
    assert 0 < max(nodes[12], nodes[500]) <= 2 * nodes[7]
