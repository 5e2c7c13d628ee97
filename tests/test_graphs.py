"""The walks on graphs, against networkx."""

from random import Random

import networkx as nx
import pytest

from edgerun.graphs import components, nearest_first, rings


@pytest.mark.parametrize("seed", range(8))
def test_the_walks_agree_with_networkx(seed):
    rng, graph = Random(seed), nx.relabel_nodes(nx.gnm_random_graph(30, 32, seed), str)
    nx.set_edge_attributes(graph, {edge: rng.choice([0.0, rng.random()]) for edge in graph.edges}, "weight")
    starts = rng.sample(list(graph), 2)
    assert list(map(set, components(graph.adj))) == list(nx.connected_components(graph))
    assert list(map(set, rings(graph.adj, starts))) == list(map(set, nx.bfs_layers(graph, starts)))
    found = list(nearest_first(lambda v: [(w, link["weight"]) for w, link in graph[v].items()], starts))
    assert dict(found) == nx.multi_source_dijkstra_path_length(graph, starts)
    assert [distance for _, distance in found] == sorted(dict(found).values())
