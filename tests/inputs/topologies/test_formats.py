"""The field's formats, and files as other tools write them."""

import json
from itertools import product
from pathlib import Path
from random import Random

import networkx as nx
import pytest

import edgerun
from edgerun.inputs.topologies.catalog import find_topology, read_topology
from tests.inputs.topologies import test_catalog as plain
from tests.writers import WRITERS

PLACES = {"X": (3.5, 45.0), "Y": (3.5, 46.0), "Z": (3.5, 48.0)}
LINKS = [("X", "Y", 4, 600), ("Y", "Z", 7.5, 250)]
DEGREE = 111.195 * 0.005
EASY = {"traffic": {"count": 1, "bandwidth": 0.001, "deadline": 1e7}}


def links_of(name, text, **config):
    Path(name).write_text(text, encoding="utf-8")
    links = edgerun.generate({"topology": name} | EASY | config).links
    return [(*link.ends, pytest.approx(link.delay, rel=1e-4), link.bandwidth) for link in links]


def written(format_):
    name, write = WRITERS[format_]
    return name, write(PLACES, LINKS)


@pytest.mark.parametrize("format_", WRITERS)
def test_each_format_gives_its_own_values_or_says_what_stands_in(format_, caplog, edgerun_cli):
    name, text = written(format_)
    found, by_place = links_of(name, text), format_ in ("SNDlib native", "SNDlib XML", "GeoJSON")
    assert [link[:3] for link in found] == [
        ("X", "Y", DEGREE if by_place else 4),
        ("Y", "Z", 2 * DEGREE if by_place else 7.5),
    ]
    assert [link[3] for link in found] == [600, 250] or "no bandwidths, so they are drawn" in caplog.text
    assert ("no bandwidths" in caplog.text) == (format_ == "Rocketfuel latencies")
    assert links_of(name, text, links={"delay": 9})[0][2] == 9
    assert links_of(name, text, file_values=False)[0][2].expected >= 100
    assert format_ in edgerun_cli("topologies", "show", name).stdout
    if format_ != "Rocketfuel latencies":
        Path("anything").write_text(text)
        assert edgerun.load("anything", slices=1).links == edgerun.load(name, slices=1).links


EVERY = {name: written(name) for name in WRITERS} | {
    suffix: (
        f"net.{suffix}",
        write(
            {v: {"lat": y, "lon": x} for v, (x, y) in PLACES.items()}, [(a, b, {"delay": ms}) for a, b, ms, _ in LINKS]
        ),
    )
    for suffix, write in plain.WRITERS.items()
}


@pytest.mark.parametrize("format_", EVERY)
def test_a_cut_or_mutated_file_gives_a_topology_or_a_clear_error(format_):
    (name, text), rng, refused = EVERY[format_], Random(0), 0
    junk = [*'()[]{}<>",;#\n\0 -9é', "", "nan", "1e999", "null", "[]", "{}", "9" * 400, "NODES (", "Edges: ( 1 )"]
    for attempt in range(150):
        at = rng.randrange(len(text))
        changed = text[:at] + (rng.choice(junk) + text[at + rng.choice([0, 1, 3, 20]) :] if attempt % 4 else "")
        try:
            links_of(name, changed, file_values=True)
        except edgerun.InputError:
            refused += 1
    assert 0 < refused < 150


@pytest.mark.parametrize("format_", WRITERS)
def test_the_limits_hold_for_each_format(format_, monkeypatch):
    monkeypatch.setattr("edgerun.model.records.limits.LINKS", 1)
    with pytest.raises(edgerun.InputError, match="more than 1 links"):
        links_of(*written(format_))


@pytest.mark.parametrize("format_", ["SNDlib native", "SNDlib XML", "REPETITA", "BRITE", "GeoJSON"])
def test_a_file_that_lacks_its_last_lines_is_refused(format_):
    name, text = written(format_)
    with pytest.raises(edgerun.InputError, match="cut off"):
        links_of(name, text[: text.rstrip().rfind("\n")] if "\n" in text else text[:-9])


def test_sndlib_s_largest_module_stands_in_and_its_demands_weigh_the_sources(caplog):
    name, text = written("SNDlib native")
    assert links_of(name, text.replace("250 0 0 0 ( 5 1 )", "0 0 0 0 ( 80 1 40 2 )"))[1][3] == 80
    assert "1 link(s) have no capacity installed" in caplog.text
    config = {"topology": name, "nodes": {"ingress": ["X", "Z"], "edge": ["Y"]}}
    for traffic, sources in [({}, {"X", "Z"}), ({"source_weights": "demand"}, {"X"})]:
        assert {flow.source for _, flow in edgerun.generate(config | {"traffic": traffic}).flows} == sources
    assert all(site.attributes["demand"] > 0 for site in find_topology("sndlib/polska").sites.values())


def test_an_edge_list_as_a_spreadsheet_saves_it_with_its_nodes_and_in_a_sweep(edgerun_cli):
    Path("nodes.csv").write_text("ID;Lat;Lon;Role\nX;45;3,5;ingress\nY;46;3,5;router\nZ;48;3,5;Edge\n")
    text = "Our fibres\n\nFrom;To;Latency (µs);Gbit/s\nX;Y;1.500;2,5\nY;X;1.500;2,5\nY;Z;;10\nTotal;;3.000;15\n"
    assert links_of("edges.csv", text) == [("X", "Y", 1.5, 2500), ("Y", "Z", 2 * DEGREE, 10000)]
    assert [node.kind for node in edgerun.load("edges.csv").nodes] == ["ingress", "router", "edge"]
    for config in ("edges.csv", "s/resolved-config.yaml"):
        edgerun_cli("sweep", config, "--slices", 1, "--solvers", "rmo", "--backend", "highs", "--jobs", 1, "--out", "s")
    with pytest.raises(edgerun.InputError, match=r"line 2: .*no node has that id"):
        links_of("edges.csv", "source,target\nX,W\n")
    with pytest.raises(edgerun.InputError, match=r"line 2: delay: .*decimal or a thousands mark"):
        links_of("other.csv", "source;target;delay\nX;Y;1.500\n")


def test_geojson_lines_end_at_near_points_are_cut_where_they_meet_and_count_their_bends(caplog):
    def collection(*shapes):
        features = [
            {"type": "Feature", "geometry": {"type": k, "coordinates": c}, "properties": p} for k, c, p in shapes
        ]
        return json.dumps({"type": "FeatureCollection", "features": features})

    trunk = ("LineString", [[3, 45.001], [3, 46], [3, 48], [3, 47]], {"bandwidth": "1 Gbps"})
    spur = ("MultiLineString", [[[3, 46], [3, 46.2]], [[3, 46.2], [3, 46.5]]], {"bandwidth": 10})
    found = links_of("net.json", collection(("Point", [3, 45], {"name": "A"}), trunk, spur))
    # The spur ends on the trunk, which is cut there.
    assert sorted(link[:2] for link in found) == [("A", "n1"), ("n1", "n2"), ("n2", "n3")]
    assert [link[2:] for link in found] == [(0.999 * DEGREE, 1000), (DEGREE / 2, 1010), (2.5 * DEGREE, 1000)]
    assert "joined to a point" in caplog.text
    with pytest.raises(edgerun.InputError, match="EPSG:4326"):
        links_of("net.json", collection(("LineString", [[652000, 6862000], [653000, 6862000]], {})))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", '{"entity": [], "link": []}'),
        ("a.txt", "1 2 0.5\n2 3 0.5\n"),
        ("a.xml", "<gexf/>"),
        ("a.png", "\x89PNG\x81"),
    ],
)
def test_a_file_of_no_known_format_gets_the_list(name, text, edgerun_cli):
    Path(name).write_bytes(text.encode("latin-1"))
    assert all(words in edgerun_cli("solve", name, code=2).stderr for words in ("no format", "REPETITA", "GraphML"))


def test_a_table_points_to_import_and_rocketfuel_s_weights_are_no_delays(edgerun_cli):
    Path("net").mkdir()
    for name in ("sites", "servers", "links"):
        Path(f"net/{name}.csv").write_text("From,To\nX,Y\n")
    for given in ("net", "net/links.csv"):
        assert "edgerun import net --out" in edgerun_cli("solve", given, code=2).stderr
    with pytest.raises(edgerun.InputError, match="routing weights"):
        links_of("weights.intra", written("Rocketfuel latencies")[1])


def test_a_file_s_own_values_are_used_unless_a_flag_says_otherwise(edgerun_cli):
    nodes = {"a": {"role": "ingress"}, "b": {}, "c": {"role": "central"}}
    Path("n.json").write_text(
        plain.node_link(nodes, [("a", "b", {"delay": 2, "bw": 400}), ("b", "c", {"delay": 3, "bw": 500})])
    )
    assert "at random" in edgerun_cli("generate", "n.json", "--no-file-values", "--out", "i.json").stderr
    assert min(link.delay for link in edgerun.load("i.json").links) >= 100
    assert not edgerun_cli("generate", "n.json", "--out", "i.json").stderr
    instance = edgerun.load("i.json")
    assert ([(link.delay, link.bandwidth) for link in instance.links], instance.servers) == (
        [(2, 400), (3, 500)],
        ("c",),
    )
    assert "Drawn at random" in edgerun_cli("solve", "Abilene", "--slices", 1, "--backend", "highs").stderr


def test_a_clash_of_ids_and_labels_is_refused_and_can_be_settled(edgerun_cli):
    graph = nx.Graph([(1, 2, {"delay": 2}), (2, 3, {"delay": 3}), (3, 4, {"delay": 50})])
    nx.write_gml(graph, "n.gml")
    config = {"topology": "n.gml", "links": {"delay": {"attribute": "delay"}}, "nodes": {"ingress": [1], "edge": [3]}}
    for names, delay in [({"node_names": "label"}, 5), ({"node_names": "id"}, 53)]:
        assert edgerun.solve(edgerun.generate(config | names | EASY), backend="highs").flows[0].delay == delay
    with pytest.raises(edgerun.InputError, match="another's label: '1', '3'"):
        edgerun.generate(config | EASY)
    Path("c.json").write_text(json.dumps(config | EASY | {"node_names": "id"}))
    assert "1 > 2 > 3" in edgerun_cli("solve", "c.json", "--backend", "highs").stdout


def test_what_networkx_writes():
    graph = nx.path_graph("abc")
    nx.set_node_attributes(graph, {v: [8.5, 50.0 + i] for i, v in enumerate("abc")}, "pos")
    nx.set_edge_attributes(graph, {("a", "b"): 400.0, ("b", "c"): float("nan")}, "bw")
    rules = {"delay": "geographic", "bandwidth": {"attribute": "bw", "fallback": 100}}
    assert [link[2:] for link in links_of("n.gml", "\n".join(nx.generate_gml(graph)), links=rules)] == [
        (DEGREE, 400),
        (DEGREE, 100),
    ]
    assert len(links_of("n.json", json.dumps(nx.node_link_data(nx.grid_2d_graph(2, 2), edges="edges")))) == 4
    by_place = [{"source": 0, "target": 1, "delay": 4}, {"source": 1, "target": 2, "delay": 9}]
    for about, ids, ends in [([], (2, 0, 1), "0102"), ({}, (2, 0, 1), "0112"), ({}, "cab", "abac")]:
        text = json.dumps({"graph": about, "nodes": [{"id": v} for v in ids], "links": by_place})
        assert "".join(a + b for a, b, _, _ in links_of("n.json", text)) == ends


def test_each_edge_has_its_own_direction():
    text = plain.graphml({"a": {}, "b": {}}, [("a", "b", {"bw": 500}), ("b", "a", {"bw": 500}), ("a", "b", {"bw": 30})])
    rules = {"bandwidth": {"attribute": "bw"}}
    assert links_of("n.graphml", text.replace("<edge ", '<edge directed="1" ', 2), links=rules)[0][3] == 530
    mixed = text.replace("undirected", "directed").replace("<edge ", '<edge directed="false" ', 1)
    assert links_of("n.graphml", mixed, links=rules)[0][3] == 530


@pytest.mark.parametrize(("value", "ms"), [("7 ms", 7), ("250µs", 0.25), ("0.01 s", 10)])
def test_a_value_may_have_its_unit(value, ms):
    text = plain.gml({"a": {}, "b": {}}, [("a", "b", {"latency": value, "capacity": "2.5 Gbit/s"})])
    assert links_of("n.gml", text, file_values=True) == [("a", "b", ms, 2500)]


def test_coordinates_that_are_no_places_and_those_that_are(caplog):
    def placed(nodes, crs=None):
        nx.write_graphml(
            nx.Graph([*zip(nodes, list(nodes)[1:], strict=False)], **({"crs": crs} if crs else {})), "n.graphml"
        )
        graph = nx.read_graphml("n.graphml")
        nx.set_node_attributes(graph, nodes)
        nx.write_graphml(graph, "n.graphml")
        return sum(site.position is not None for site in read_topology(Path("n.graphml")).sites.values())

    assert placed({f"{i}{j}": {"lat": i, "lng": j} for i, j in product(range(3), repeat=2)}) == 0
    assert placed({f"{i}{j}": {"lat": 45 + i, "lng": 2 * j + 7} for i, j in product(range(4), repeat=2)}) == 16
    streets = {"a": {"x": 8.0, "y": 50.0}, "b": {"x": 8.0, "y": 50.1}}
    assert (placed(streets, "epsg:4326"), placed(streets, "epsg:32632"), placed(streets)) == (2, 0, 0)
    nodes = {"a": {"lat": 50, "lon": 14}, "b": {"lat": 0, "lon": 0}, "c": {"lat": 50, "lon": 15}}
    found = links_of("n.gml", plain.gml(*plain.chain("abc", **nodes)), links={"delay": "geographic"})
    assert found[0][2].expected == pytest.approx(0.1787, rel=1e-3) and "unknown place" in caplog.text


def test_too_few_nodes_are_counted_in_numbers():
    with pytest.raises(edgerun.InputError, match="asks for 1 edge, 1 ingress"):
        links_of("n.gml", "graph [ node [ id 0 ] ]")


def test_the_padding_of_a_fixed_width_export_makes_no_second_node():
    found = links_of("net.csv", "source,target,delay\nX,Y\0,4\nY,Z,5\n")
    assert [link[:2] for link in found] == [("X", "Y"), ("Y", "Z")]


def collection(*features):
    made = [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": given}, "properties": data}
        for kind, given, data in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": made})


@pytest.mark.parametrize("ends", [{}, {"source": "Suva", "target": "Apia"}])
@pytest.mark.parametrize("order", [1, -1])
def test_a_line_that_is_cut_at_the_antimeridian_is_one_link(ends, order):
    parts = [[[178, 0], [180, 0]], [[-180, 0], [-177, 0]]][::order]
    points = ("Point", [178, 0], {"name": "Suva"}), ("Point", [-177, 0], {"name": "Apia"})
    text = collection(*points, ("MultiLineString", parts, ends | {"bandwidth": 40}), ("LineString", [], {}))
    ((a, b, *figures),) = links_of("sea.geojson", text)
    assert ({a, b}, figures) == ({"Suva", "Apia"}, [5 * DEGREE, 40])


def test_an_open_fibre_span_names_its_ends_and_has_its_own_units():
    def node(name):
        return {"id": name, "name": name, "location": {"type": "Point", "coordinates": PLACES[name]}}

    def span(a, b, **figures):
        return "LineString", [[3.6, 45.1], [3.6, 45.9]], {"start": node(a), "end": node(b), **figures}

    text = collection(span("X", "Y", fibreLength=130, capacity=2), span("Y", "Z", fibreLength=300, capacity=40))
    assert links_of("spans.geojson", text) == [("X", "Y", 0.65, 2000), ("Y", "Z", 1.5, 40000)]


def test_delays_that_are_far_too_small_are_refused_and_can_be_given_their_unit(edgerun_cli):
    name, write = WRITERS["REPETITA"]
    links_of(name, write(PLACES, LINKS))
    text = write(PLACES, [("X", "Y", 0.004, 600), ("Y", "Z", 0.007, 250)])
    with pytest.raises(edgerun.InputError, match="scale: 1000"):
        links_of(name, text)
    assert "scale: 1000" in edgerun_cli("topologies", "show", name).output
    scaled = links_of(name, text, links={"delay": {"attribute": "delay", "scale": 1000}})
    assert [link[2] for link in scaled] == [4, 7]
