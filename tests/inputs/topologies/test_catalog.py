import http.server
import json
import os
import subprocess
import threading
from functools import partial
from itertools import pairwise
from pathlib import Path
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgerun
from edgerun.inputs.topologies.catalog import cache_folder, find_topology, read_topology
from tests.support import EDGERUN


def graphml(nodes, links, directed=False):
    keys = {(key, "node") for data in nodes.values() for key in data} | {
        (key, "edge") for *_, data in links for key in data
    }

    def data(values, kind):
        return "".join(f'<data key="{kind}{key}">{value}</data>' for key, value in values.items())

    return "\n".join(
        [
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
            *(
                f'<key id="{kind}{key}" for="{kind}" attr.name="{key}" attr.type="string"/>'
                for key, kind in sorted(keys)
            ),
            f'<graph edgedefault="{"directed" if directed else "undirected"}">',
            *(f'<node id="{name}">{data(values, "node")}</node>' for name, values in nodes.items()),
            *(f'<edge source="{a}" target="{b}">{data(values, "edge")}</edge>' for a, b, values in links),
            "</graph></graphml>",
        ]
    )


def gml(nodes, links, directed=False):
    def data(values):
        return " ".join(f'{key} "{value}"' for key, value in values.items())

    lines = [f'node [ id "{name}" {data(values)} ]' for name, values in nodes.items()]
    lines += [f'edge [ source "{a}" target "{b}" {data(values)} ]' for a, b, values in links]
    return "\n".join([f"graph [ directed {int(directed)}", *lines, "]"])


def node_link(nodes, links, directed=False):
    edges = [{"source": a, "target": b} | values for a, b, values in links]
    return json.dumps(
        {"directed": directed, "nodes": [{"id": n} | values for n, values in nodes.items()], "links": edges}
    )


WRITERS = {"graphml": graphml, "gml": gml, "json": node_link}
FROM_FILE = {"delay": {"attribute": "ms"}, "bandwidth": {"attribute": "speed"}}
ENDS = {"ingress": ["a"], "edge": ["b"]}


def make(nodes, links, suffix="graphml", directed=False, seed=0, **config):
    Path(f"net.{suffix}").write_text(WRITERS[suffix](nodes, links, directed), encoding="utf-8")
    return edgerun.generate({"topology": f"net.{suffix}", "traffic": {"deadline": 1e5}} | config, slices=2, seed=seed)


def chain(names, **attributes):
    return {name: attributes.get(name, {}) for name in names}, [(a, b, {}) for a, b in pairwise(names)]


@pytest.mark.parametrize("suffix", WRITERS)
def test_parallel_links_are_one_and_loops_are_dropped(suffix, caplog):
    links = [("a", "b", {"ms": 1, "speed": 40, "key": 0}), ("b", "a", {"ms": 3, "speed": 40, "key": 0}), ("a", "a", {})]
    Path(f"net.{suffix}").write_text(WRITERS[suffix]({"a": {}, "b": {}}, links))
    (link,) = edgerun.generate({"topology": f"net.{suffix}", "links": FROM_FILE}).links
    assert (link.delay, link.bandwidth) == (3, 80)
    assert caplog.text.count("Parallel links") == caplog.text.count("to itself") == 1


def with_links(nodes, links, rules, suffix="graphml", directed=False):
    Path(f"net.{suffix}").write_text(WRITERS[suffix](nodes, links, directed), encoding="utf-8")
    return edgerun.generate({"topology": f"net.{suffix}", "nodes": ENDS, "links": rules}).links


@pytest.mark.parametrize("suffix", WRITERS)
def test_opposite_arcs_are_one_link(suffix):
    arcs = [("a", "b", {"ms": 1, "speed": 40}), ("b", "a", {"ms": 2, "speed": 40})]
    (link,) = with_links({"a": {}, "b": {}}, arcs, FROM_FILE, suffix, directed=True)
    assert (link.delay, link.bandwidth) == (2, 40)


def test_a_link_s_own_value_wins_then_the_attribute_then_the_fallback(caplog):
    nodes, links = (
        {name: {} for name in "abcd"},
        [("a", "b", {"speed": "1e9"}), ("b", "c", {}), ("c", "d", {"speed": 5})],
    )
    rule = {"attribute": "speed", "scale": 1e-6}
    overrides = [{"ends": ["d", "c"], "bandwidth": 7, "delay": 0}]
    made = with_links(nodes, links, {"delay": 2, "bandwidth": rule | {"fallback": 50}, "overrides": overrides})
    assert [(link.delay, link.bandwidth) for link in made] == [(2, 1000), (2, 50), (0, 7)]
    assert "1 link(s) have no 'speed'" in caplog.text
    with pytest.raises(edgerun.InputError, match="give a `fallback`"):
        with_links(nodes, links, {"bandwidth": rule})
    with pytest.raises(edgerun.InputError, match="Did you mean 'speed'"):
        with_links(nodes, links, {"bandwidth": {"attribute": "speeed", "fallback": 50}})


def test_geographic_delays_place_a_node_between_its_neighbours(caplog):
    west, east = {"Latitude": 0, "Longitude": 179}, {"Latitude": 0, "Longitude": -179}
    links = with_links(*chain("axbc", a=west, b=east, c=east), {"delay": "geographic"})
    degree = 111.195 * 0.005
    assert sorted(link.delay for link in links) == pytest.approx([0, degree, degree], rel=1e-4)
    assert "1 node(s) have no coordinates" in caplog.text


@pytest.mark.parametrize(
    "places", [{}, {"a": {"x": 10, "y": 20}}, {"a": {"lat": 248, "lon": 9}, "b": {"lat": 50, "lon": 9}}]
)
def test_pixels_are_not_geography(places):
    assert with_links(*chain("ab", **places), {})
    with pytest.raises(edgerun.InputError, match="need coordinates"):
        with_links(*chain("ab", **places), {"delay": "geographic"})


def test_sndlib_s_pixels_are_told_from_its_degrees():
    placed = {
        name: any(s.position for s in find_topology(f"sndlib/{name}").sites.values())
        for name in ("atlanta", "india35", "polska")
    }
    assert placed == {"atlanta": False, "india35": False, "polska": True}


def test_an_ambiguous_label_lists_the_ids():
    twin = {"label": "Cork"}
    Path("net.gml").write_text(gml(*chain("abc", a=twin, c=twin, b={"label": "東京 Malmo\u0308"})), encoding="utf-8")
    assert edgerun.generate({"topology": "net.gml", "nodes": {"edge": ["東京 malmö"]}}).servers == ("b",)
    with pytest.raises(edgerun.InputError, match="ids: a, c"):
        edgerun.generate({"topology": "net.gml", "nodes": {"edge": ["Cork"]}})


@pytest.mark.parametrize("seed", range(5))
def test_roles_are_drawn_among_real_nodes_of_the_largest_part(seed):
    nodes, links = chain("axyb", x={"hyperedge": 1}, y={"Internal": "false"})
    instance = make(nodes | {"p": {}, "q": {}}, [*links, ("p", "q", {})], seed=seed)
    assert len(instance.nodes) == 6
    assert {node.id for node in instance.nodes if node.role != "router"} == {"a", "b"}


def test_kinds_from_attributes_shares_and_the_rest():
    Path("net.gml").write_text(gml(*chain("abcdefgh", a={"type": "Big"}, b={"tier": "01"})))
    kinds = {"big": {"role": "compute", "cpu": 999, "peak_w": 5}, "switch": {"role": "router", "idle_w": 7}}
    nodes = {"ingress": {"attribute": "tier", "value": 1}, "edge": "25%", "switch": "rest"}
    instance = edgerun.generate({"topology": "net.gml", "kinds": kinds, "kind_attribute": "type", "nodes": nodes})
    assert (instance.node["a"].cpu, instance.node["b"].role) == (999, "ingress")
    assert sorted(node.kind for node in instance.nodes[2:]) == ["edge"] * 2 + ["switch"] * 4


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(list(WRITERS)))
def test_the_instance_depends_on_neither_the_format_nor_the_order_in_the_file(seed, suffix):
    rng, names = Random(seed), [f"n{i}" for i in range(12)]
    nodes, links = chain(names)
    links += [(*rng.choices(names, k=2), {}) for _ in range(8)]
    shuffled = [(b, a, data) for a, b, data in rng.sample(links, len(links))]
    reordered = {name: {} for name in rng.sample(names, len(names))}
    assert make(reordered, shuffled, suffix, seed=seed).digest() == make(nodes, links, seed=seed).digest()


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_link_to_no_node_and_a_cut_off_file_are_refused(suffix):
    with pytest.raises(edgerun.InputError, match=rf"net.{suffix}, line \d+.*'ghost'"):
        make({"a": {}}, [("a", "ghost", {})], suffix)
    Path(f"cut.{suffix}").write_text(WRITERS[suffix](*chain("abc"))[:-9])
    with pytest.raises(edgerun.InputError, match="cut off"):
        read_topology(Path(f"cut.{suffix}"))


def test_entities_are_not_expanded():
    Path("net.graphml").write_text('<!DOCTYPE g [<!ENTITY x "boom">]>' + graphml(*chain("ab", a={"label": "&x;"})))
    with pytest.raises(edgerun.InputError, match="entities"):
        read_topology(Path("net.graphml"))


def test_a_name_is_sought_in_the_folder_first(tmp_path, monkeypatch):
    assert [len(find_topology(name).sites) for name in ("agis", "SNDlib/Abilene", "geant2012")] == [25, 12, 37]
    assert "topohub" in find_topology("geant2012").origin
    (tmp_path / "my nets").mkdir()
    (tmp_path / "my nets" / "AGIS.gml").write_text(gml(*chain("abc")))
    monkeypatch.setenv("EDGERUN_TOPOLOGY_DIR", str(tmp_path / "my nets"))
    assert len(find_topology("Agis").sites) == 3


@pytest.mark.slow
def test_the_instance_does_not_depend_on_the_hash_seed():
    for seed in "12":
        command = [*EDGERUN, "generate", "example-germany", "--out", f"{seed}.json"]
        subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": seed}, check=True)
    assert Path("1.json").read_text() == Path("2.json").read_text()


def test_list_and_show(edgerun_cli):
    assert "sndlib/polska" in edgerun_cli("topologies", "list").stdout
    nodes, links = chain("abc")
    Path("net.gml").write_text(gml(nodes, links * 2))
    shown = edgerun_cli("topologies", "show", "net.gml").stdout
    assert "3 nodes, 2 links" in shown
    assert "Parallel links between 2" in shown


def test_a_download_from_a_local_server(tmp_path, monkeypatch, edgerun_cli):
    (tmp_path / "zoo").mkdir()
    (tmp_path / "zoo" / "Tiny.graphml").write_text(graphml(*chain("abc")))
    (tmp_path / "zoo" / "Portal.graphml").write_text("<html>Please log in</html>")
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "zoo")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("EDGERUN_ZOO_URL", url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        edgerun_cli("topologies", "get", "Tiny")
        for name in ("Missing", "Portal"):
            message = edgerun_cli("topologies", "get", name, code=2).stderr
            assert f"{url}/{name}.graphml" in message
            assert str(cache_folder() / f"{name}.graphml") in message
        edgerun_cli("topologies", "get", "../Tiny", code=2)
        server.shutdown()
    assert [path.name for path in cache_folder().iterdir()] == ["Tiny.graphml"]
    assert len(find_topology("tiny").sites) == 3
