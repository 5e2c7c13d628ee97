from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest

import edgerun
from edgerun.inputs.configs.config import config_from
from edgerun.inputs.document import Document
from edgerun.inputs.files import bundled_configs
from tests.oracle import options_of
from tests.support import FIXTURES


def test_the_paper_s_settings_give_table_one():
    instance = edgerun.load("Paper-Agis", slices=150)
    assert Counter(node.kind for node in instance.nodes) == {"ingress": 8, "edge": 8, "central": 1, "router": 8}
    assert (len(instance.links), instance.sla, instance.cpu_step) == (30, "waiting", 1)
    assert {x for link in instance.links for x in (link.delay, link.bandwidth)} <= set(range(100, 201))
    assert {s.deadline for s in instance.slices} == {1400, 1500, 1600, 1700, 1800}
    assert {s.reliability for s in instance.slices} == {0.87, 0.9, 0.95}
    assert {flow.bandwidth for _, flow in instance.flows} == set(range(20, 41))
    assert all(150 <= s.ops <= 200 and 2 <= f.arrival.mean <= 8 and 3 <= f.arrival.std <= 12 for s, f in instance.flows)


@pytest.mark.parametrize("name", ["paper-abilene", "example-germany"])
def test_instances_nest_and_each_flow_can_be_served_alone(name):
    large = edgerun.load(name, slices=20, seed=3)
    assert edgerun.load(name, slices=7, seed=3) == large.first(7) != edgerun.load(name, slices=7, seed=4)
    assert all(next(options_of(large, *pair), None) for pair in large.flows[:8])


def test_classes_are_drawn_by_weight_and_inherit_the_other_keys():
    classes = {"a": {"weight": 0.8, "base_stations": 2}, "b": {"weight": "20%", "ops": 7}}
    instance = edgerun.generate({"topology": "Agis", "traffic": {"ops": 99, "classes": classes}}, slices=200)
    counts = Counter((s.id[0], s.ops, len({flow.source for flow in s.flows})) for s in instance.slices)
    assert counts.keys() == {("a", 99, 2), ("b", 7, 1)}
    assert 140 < counts["a", 99, 2] < 180


def test_listed_slices_come_first_and_may_use_labels():
    instance = edgerun.load(FIXTURES / "format-1" / "config.yaml")
    assert (instance.slices[0].id, instance.flows[0][1].source, len(instance.slices)) == ("camera", "3", 3)


@pytest.mark.parametrize(
    "path", [FIXTURES / "format-1" / "config.yaml", *bundled_configs().values()], ids=lambda p: p.name
)
def test_a_resolved_config_reads_back_as_itself(path):
    resolved = config_from(Document.read(path)).resolved()
    assert config_from(Document(path, "", resolved)).resolved() == resolved


def test_import_of_a_folder_laid_out_as_the_authors_do(edgerun_cli):
    Path("x.nodetypes").write_text("anchor\nedge\n")
    Path("x.nodecaps").write_text("nodes,cpu,energy_idle,energy_max\n1,30,0,0\n2,120,200,300\n")
    Path("x.edgecaps").write_text("src,dst,delay,cap\n1,2,105,150\n")
    edgerun_cli("import", ".", "--out", "i.json", code=2)
    arrays = {"dests_": [2], "arr_coeffs_": [0.5, 0.5, 0], "arr_mean_": [2.0, 4, 9], "arr_sigma_": [6.0, 8, 1]}
    numbers = {"source_": 1, "sla_": 0.9, "max_delay_": 900, "cpu_request_": 150, "BW_demanded_": 20}
    with h5py.File("x30.jld", "w") as file:
        kind = np.dtype([(key, h5py.ref_dtype) for key in arrays] + [(key, float) for key in numbers])
        references = [file.create_dataset(key, data=values).ref for key, values in arrays.items()]
        record = file.create_dataset("flow", data=np.array((*references, *numbers.values()), kind))
        file.create_dataset("commodities", data=[record.ref], dtype=h5py.ref_dtype)
    edgerun_cli("import", ".", "--out", "i.json")
    instance = edgerun.load("i.json")
    flow = instance.flows[0][1]
    assert (instance.servers, instance.node["0"].cpu, instance.sla) == (("1",), 0, "waiting")
    assert (flow.source, flow.arrival.mean, flow.arrival.std, flow.mean_cpu) == ("0", 3, 5, 30)
