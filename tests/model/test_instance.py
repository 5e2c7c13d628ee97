"""An instance that is made or changed in Python is checked as a file is."""

import pytest

import edgerun
from edgerun import InputError, Instance
from tests.support import line, ring, town


@pytest.mark.parametrize(
    ("change", "words"),
    [({"max_share": -3}, r"nodes\[2\].max_share: must be a share"), ({"colour": "red"}, "unknown key")],
)
def test_replace_checks_a_part_that_was_copied_with_a_bad_value(change, words):
    instance = Instance(**line())
    nodes = [*instance.nodes[:2], instance.nodes[2].model_copy(update=change)]
    with pytest.raises(InputError, match=words):
        instance.replace(nodes=nodes)
    with pytest.raises(ValueError, match=words.rpartition(": ")[2]):
        Instance(**line() | {"nodes": nodes})


def test_replace_takes_a_copied_part_with_plain_values_and_keeps_replicas():
    instance = Instance(**line())
    nodes = [*instance.nodes[:2], instance.nodes[2].model_copy(update={"has": {"gpu": 1}})]
    assert edgerun.solve(instance.replace(nodes=nodes), backend="highs").status == "optimal"
    split = edgerun.with_replicas(Instance(**ring(replicas=2)))
    assert split.replace(slices=list(split.slices)).replica_sets == split.replica_sets


def test_an_instance_needs_a_slice_and_a_function_an_instance():
    for make in (lambda: Instance(**line() | {"slices": []}), lambda: Instance(**line()).replace(slices=[])):
        with pytest.raises(InputError, match="slices: must have at least 1"):
            make()
    for call in (lambda: edgerun.with_replicas("x"), lambda: edgerun.in_period("x", "0")):
        with pytest.raises(TypeError, match=r"edgerun\.load"):
            call()


def test_a_misspelt_kind_is_refused_and_one_that_a_config_drew_no_node_for_is_not():
    instance = Instance(**town())
    with pytest.raises(InputError, match=r"no server is of the kind 'larg'. Did you mean 'large'"):
        instance.replace(slices=[instance.slices[0].model_copy(update={"server_kinds": ("small", "larg")})])
    config = {"topology": "Abilene", "traffic": {"server_kinds": ["edge", "central"]}}
    edgerun.save(drawn := edgerun.generate(config), "i.json")
    assert "central" not in {node.kind for node in drawn.nodes} and edgerun.load("i.json") == drawn
    with pytest.raises(InputError, match="Did you mean 'central'"):
        edgerun.generate(config | {"traffic": {"server_kinds": ["edge", "centrl"]}})
