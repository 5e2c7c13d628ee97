"""The bound and the plans of the search over layouts, against exhaustive search."""

import math
from itertools import pairwise, product
from random import Random

import networkx as nx
import pytest

import edgerun
from edgerun.model.transforms.replicas import with_replicas
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.layouts.search import LayOutFunctions
from tests.families import chains, small
from tests.oracle import all_plans, best
from tests.solvers.tables import bench_of, master_of

ALWAYS = LayOutFunctions(entries=range(10**6), served=0, root_steps=250, node_steps=60, nodes=12)


def laid_out(instance, part=ALWAYS):
    with master_of(Translation(with_replicas(instance), Goal(resources=1), edgerun.Budget()).problem) as master:
        bench = bench_of(master)
        bench.annealer.start(())
        first = bench.incumbent.cost
        return first, part.run(bench), bench.incumbent.cost


def grid(seed):
    """Six servers in a grid. One worker serves all of a function's traffic, and `g` has workers of two cores."""
    rng, graph = Random(seed), nx.relabel_nodes(nx.grid_2d_graph(2, 3), str)
    cores, weight = {name: rng.choice([1, 2, 2, 3]) for name in graph}, rng.choice([0.25, 0.5, 1])
    routes = [(*rng.sample(list(graph), 2), rng.choice(["fg", "fg", "gf", "f"])) for _ in range(8)]
    instance = edgerun.Instance(
        cpu_step=1,
        nodes=[{"id": name, "role": "compute", "cpu": cpu, "peak_w": 1} for name, cpu in cores.items()],
        links=[{"ends": ends, "delay": 1, "bandwidth": 999} for ends in graph.edges],
        functions=[
            {"id": name, "worker_cpu": cpu, "ops": 0.01, "deadline": 9, "reliability": 0.999}
            for name, cpu in (("f", 1), ("g", 2))
        ],
        slices=[
            {"id": f"s{k}", "deadline": 99, "reliability": 0.9, "chain": [{"function": name} for name in chain]}
            | {
                "flows": [
                    {"source": a, "destination": b, "bandwidth": weight, "arrival": {"law": "poisson", "mean": 1}}
                ]
            }
            for k, (a, b, chain) in enumerate(routes)
        ],
    )
    hops, optimum = dict(nx.all_pairs_shortest_path_length(graph)), math.inf
    for layout in product(*(["", "f", "g", "fg"][: cpu + 1] for cpu in cores.values())):
        at = {name: [v for v, here in zip(cores, layout, strict=True) if name in here] for name in "fg"}
        ways = ([(a, *stops, b) for stops in product(*map(at.get, chain))] for a, b, chain in routes)
        travel = (min((sum(hops[u][v] for u, v in pairwise(w)) for w in own), default=math.inf) for own in ways)
        optimum = min(optimum, len(at["f"]) + 2 * len(at["g"]) + weight * sum(travel))
    return instance, optimum


def test_on_grids_the_bound_is_true_and_close_and_the_plans_get_better():
    close = improved = 0
    for seed in range(10):
        instance, optimum = grid(seed)
        first, bound, cost = laid_out(instance)
        assert bound <= optimum <= cost
        close, improved = close + (bound > optimum - 1), improved + (first > cost == optimum)
    assert close >= 5 and improved >= 3


@pytest.mark.slow
def test_the_bound_is_true_with_own_stages_deadlines_sites_and_replicas():
    bounded = 0
    for seed in range(30):
        _, bound, cost = laid_out(instance := small(chains, seed))
        if bound > -math.inf:
            bounded += 1
            assert bound <= (optimum := best(all_plans(instance), "rmo")) <= cost * (1 + 1e-9), (seed, optimum)
    assert bounded >= 4


@pytest.mark.parametrize("part", [LayOutFunctions(), LayOutFunctions(entries=range(10**6), served=500)])
def test_it_leaves_small_problems_and_pools_that_must_grow_to_the_tree(part):
    assert laid_out(grid(0)[0], part)[1] == -math.inf
