"""A topology file's own values are used as they are, or the file is refused."""

import json
from pathlib import Path

import networkx as nx
import pytest

import edgerun
from edgerun.inputs.topologies.catalog import read_topology


def generated(name, text=None, **config):
    if text:
        Path(name).write_text(text)
    return edgerun.generate({"topology": name} | config, slices=1)


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml])
def test_a_graph_s_delays_bandwidths_and_roles_are_used(write):
    graph = nx.Graph([("mast", "dc", {"delay": 3.0, "bandwidth": 70.0})])
    nx.set_node_attributes(graph, {"mast": "ingress", "dc": "central"}, "role")
    write(graph, "net.graph")
    instance = generated("net.graph")
    assert (instance.links[0].delay, instance.links[0].bandwidth) == (3, 70)
    assert sorted(node.kind for node in instance.nodes) == ["central", "ingress"]
    graph.nodes["dc"]["role"] = "centrl"
    write(graph, "net.graph")
    with pytest.raises(edgerun.InputError, match="Did you mean 'central'"):
        generated("net.graph")


def test_a_graph_that_has_only_what_the_zoo_has_is_drawn():
    graph = nx.path_graph(4)
    nx.set_edge_attributes(graph, 1e10, "LinkSpeedRaw")
    nx.set_node_attributes(graph, "Router", "type")
    nx.write_graphml(graph, "net.graphml")
    assert generated("net.graphml").digest() == generated("net.graphml", file_values=False).digest()


def test_an_empty_cell_among_filled_ones_needs_a_fallback():
    with pytest.raises(edgerun.InputError, match=r"'q' - 'r' has no 'bandwidth'.*fallback"):
        generated("net.csv", "source,target,delay,bandwidth\np,q,2,90\nq,r,3,\n")
    rule = {"bandwidth": {"attribute": "bandwidth", "fallback": 80}}
    assert [link.bandwidth for link in generated("net.csv", links=rule).links] == [90, 80]


def test_a_delay_is_not_guessed_from_a_doubtful_unit_or_a_missing_place():
    with pytest.raises(edgerun.InputError, match="the unit of 'delay' is not known"):
        generated("net.csv", "source,target,delay\np,q,0.004\nq,r,0.002\n")
    assert generated("net.csv", "source,target,delay_ms\np,q,0.004\nq,r,0.002\n").links[0].delay == 0.004
    Path("net-nodes.csv").write_text("id,lat,lon\np,60.2,24.9\nq,38.7,-9.1\nr,,\n")
    with pytest.raises(edgerun.InputError, match="quicker than light"):
        generated("net.csv")
    with pytest.raises(edgerun.InputError, match=r"have no place.*: r\."):
        generated("net.csv", "source,target\np,q\nq,r\n")
    assert generated("net.csv", links={"delay": "geographic"}).links[0].delay > 16


def on_a_map(points, *lines):
    features = [({"type": "Point", "coordinates": at}, {"name": name}) for name, at in points.items()]
    features += [({"type": "LineString", "coordinates": route}, about) for route, about in lines]
    listed = [{"type": "Feature", "geometry": shape, "properties": about} for shape, about in features]
    Path("net.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    topology = read_topology(Path("net.geojson"))
    return {bundle.ends: bundle.strands[0][0]["route_km"] for bundle in topology.bundles}


ENDS = {"a": [20, 0.5], "c": [22, 0.5]}


@pytest.mark.parametrize("about", [{"status": "decommissioned"}, {"status": "underConstruction", "fibreLength": 230}])
def test_a_line_that_is_not_in_service_is_left_out(about):
    assert not on_a_map(ENDS, ([*ENDS.values()], about))
    assert list(on_a_map(ENDS, ([*ENDS.values()], about | {"status": "operational"}))) == [("a", "c")]


@pytest.mark.parametrize("bend", [[], [[20.5, 0.5]]])
def test_a_line_is_cut_at_a_node_that_it_passes(bend):
    trunk = [ENDS["a"], *bend, ENDS["c"]], {}
    cut = {("a", "b"): pytest.approx(55.6, abs=0.1), ("b", "c"): pytest.approx(166.8, abs=0.1)}
    assert on_a_map(ENDS | {"b": [20.5, 0.5003]}, trunk) == cut
    # At 550 m it joins the line only if it would have no link otherwise, and at 2 km it does not.
    assert on_a_map(ENDS | {"b": [20.5, 0.505]}, trunk) == cut
    spur = [[20.5, 0.505], [20.5, 1]], {}
    assert list(on_a_map(ENDS | {"b": [20.5, 0.505], "d": [20.5, 1]}, trunk, spur)) == [("a", "c"), ("b", "d")]
    assert list(on_a_map(ENDS | {"b": [20.5, 0.52]}, trunk)) == [("a", "c")]
