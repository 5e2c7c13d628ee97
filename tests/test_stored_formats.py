"""Files of format 1, as edgerun wrote them. Every later release must open them whole: never write them anew."""

import json
import shutil
from pathlib import Path

import edgerun
from tests.support import FIXTURES, rows

STORED = FIXTURES / "format-1"


def test_the_instance_and_its_plan(edgerun_cli):
    instance, plan = edgerun.load(STORED / "instance.json"), edgerun.load_plan(STORED / "plan.json")
    assert plan.instance_hash == instance.digest() == edgerun.load(STORED / "config.yaml").digest()
    assert not edgerun.evaluate(instance, plan).violations
    for item, name in ((instance, "instance.json"), (plan, "plan.json")):
        edgerun.save(item, name)
        stored, again = (json.loads(path.read_text(encoding="utf-8")) for path in (STORED / name, Path(name)))
        assert stored.items() <= again.items()


def test_the_results_folder_resumes_and_plots(edgerun_cli):
    shutil.copytree(STORED / "sweep", "sweep")
    edgerun_cli("sweep", "sweep/resolved-config.yaml", "--out", "sweep")
    assert rows("sweep/results.csv") == rows(STORED / "sweep" / "results.csv")
    edgerun_cli("plot", "sweep")


def test_the_two_topology_samples_are_one_network():
    config = {"links": {"delay": "geographic", "bandwidth": {"attribute": "speed"}}}
    a, b = (edgerun.generate(config | {"topology": str(STORED / name)}) for name in ("net.gml", "net.graphml"))
    assert a.digest() == b.digest()
    assert [link.bandwidth for link in a.links] == [1000, 100, 250.5, 100]
