"""Configs and instances as people type them."""

import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import edgerun
from edgerun.inputs.files import file_name, write_atomically
from edgerun.inputs.parsing import parse
from tests.families import random_instance
from tests.support import FIXTURES, line

CLEAN = "topology: Abilene\nseed: 10\nnodes: {ingress: [3], edge: [4]}\ntraffic:\n  count: 2\n  deadline: 1000\n"


def load(text, name="c.yaml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return edgerun.load(name)


def refusal(text, name="c.yaml"):
    with pytest.raises(edgerun.InputError) as caught:
        load(text, name)
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1000", "1e3"),
        ("1000", '"1000"'),
        ("1000", "+1000.0  # ms"),
        ("1000", "{min: 1E3, max: 1000}"),
        ("seed: 10", "seed: 010"),
        ("seed: 10", "seed: 1e1"),
        ("[3]", '["3"]'),
        ("[3]", "[seattle]"),
        ("Abilene", "aBILENE"),
        ("\n", "\r\n"),
        ("topology", "---\ntopology"),
        ("  count: 2", "  <<: {count: 2, deadline: 5}"),
    ],
)
def test_other_spellings_give_the_clean_file_s_instance(old, new):
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_other_encodings(encoding):
    assert load(CLEAN, encoding=encoding) == load(CLEAN)
    assert load(json.dumps(line()), "i.json", encoding) == edgerun.Instance(**line())


def test_names_stay_as_typed():
    text = yaml.safe_dump(line()).replace("bs", "NO").replace("video", "1:30").replace("id: r\n", "id: 3\n")
    instance = load(text.replace("- r\n", '- "3"\n'))
    assert ([node.id for node in instance.nodes], instance.slices[0].id) == (["NO", "3", "e"], "1:30")


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("time_limit: 1:30", "line 2: time_limit: must be a number"),
        ("seed: 1\nseed: 2", "line 3: seed: the key is given twice"),
        ("time_limt: 5", "line 2: time_limt: unknown key. Did you mean 'time_limit'?"),
        ("backend: higs", "Did you mean 'highs'?"),
        ("sweep: {solvers: [emo, rmoo]}", "line 2: sweep.solvers[1]: unknown solver 'rmoo'. Did you mean 'rmo'?"),
        ("traffic:\n  reliability: 95", "line 3: traffic.reliability: must be above 0 and below 1"),
        ("traffic:\n  reliability:\n  - 0.9\n  - 1", "line 5: traffic.reliability[1]: must be above 0 and below 1"),
        ("traffic:\n  ops: {min: 9, max: 3}", "line 3: traffic.ops.min: must not be above max"),
        ("traffic:\n  arrival: {law: gamma, mean: -1}", "line 3: traffic.arrival.mean: must be above 0"),
        ("gap: .nan", "line 2: gap: must be a number"),
        ("links: {delay: -1}", "line 2: links.delay: must be 0 or more"),
        ("links: {delay: geografic}", "Did you mean 'geographic'?"),
        ("kinds:\n  edge: {peak_w: 100}", "line 3: kinds.edge.peak_w: must be idle_w (200) or more"),
        (
            "traffic:\n  classes: {a: {weight: 0.5}, b: {weight: 0.4}}",
            "line 3: traffic.classes: the weights must sum to 1",
        ),
        ("nodes: {egde: 2}", "Did you mean 'edge'?"),
        ("nodes: {edge: 20}", "line 2: nodes: asks for"),
        ("nodes: {edge: [Denvr]}", "Did you mean 'Denver'?"),
        ("format: 5\nnew_key: 1", "line 2: format: this edgerun reads formats up to 4"),
        ("seed: [1", "cut off"),
        ("seed: !!python/name:os.getcwd", "tag"),
        ("seed: 1.5", "seed: must be a whole number"),
        ("traffic: {deadline: 10}", "traffic.deadline: no path could serve"),
        ("traffic: {bandwidth: 999}", "traffic.bandwidth: no path could serve"),
        ("traffic: {ops: 1e6}", "traffic.ops: no path could serve"),
    ],
)
def test_a_bad_config_names_the_file_line_key_and_what_is_allowed(extra, expected):
    message = refusal(f"topology: Abilene\n{extra}\n")
    assert message.startswith("c.yaml")
    assert expected in message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"cpu": 120', '"cpu": NaN', "nodes[2].cpu: must be a number"),
        ('"cpu": 120', '"cpu": true', "nodes[2].cpu: must be a number"),
        ('"cpu": 120', '"cpu": 120, "cpu": 12', "cpu: the key is given twice"),
        ('"id": "r"', '"id": "q"', "links[0].ends: no node has the id 'r'"),
        ('"id": "r"', '"id": "e"', "nodes[2]: the id 'e' is given twice"),
        ('"mean": 2', '"mean": 2, "std": 1', "std: not allowed; the law 'poisson' takes mean"),
        ('"source": "bs"', '"source": "bs", "hosts": ["r"]', "hosts: 'r' is not a compute node"),
        ('"source": "bs"', '"source": "bs", "path": ["bs", "e"]', "path: no link joins"),
    ],
)
def test_a_bad_instance_does_too(old, new, expected):
    text = json.dumps(line(), indent="\t")
    message = refusal(text.replace(old, new), "i.json")
    assert message.startswith("i.json, line ")
    assert expected in message


def test_empty_files_and_those_past_a_limit():
    assert "empty" in refusal("")
    assert "empty" in refusal("# nothing\n")
    assert "nested" in refusal("a: " + "[" * 1000)
    assert "nested" in refusal('{"a":' + "[" * 100_000, "i.json")
    aliases = "".join(f"k{i + 1}: &k{i + 1} [{', '.join([f'*k{i}'] * 9)}]\n" for i in range(12))
    assert "aliases expanded" in refusal("k0: &k0 x\n" + aliases)
    assert "limit is 20,000" in refusal(json.dumps(line() | {"nodes": [{}] * 20_001}), "i.json")
    with Path("big.yaml").open("wb") as file:
        file.truncate(2**26)
    with pytest.raises(edgerun.InputError, match="too large"):
        edgerun.load("big.yaml")


TEXTS = st.text(st.characters(exclude_categories=["Cs", "Cc"]), min_size=1)


@given(st.dictionaries(TEXTS, st.recursive(TEXTS, lambda x: st.lists(x) | st.dictionaries(TEXTS, x), max_leaves=6)))
def test_any_text_comes_back_as_it_was_written(data):
    assert parse(Path("x.yaml"), yaml.safe_dump(data)) == data
    assert parse(Path("x.json"), json.dumps(data)) == data


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_an_instance_comes_back_from_its_file(seed):
    instance = random_instance(seed)
    edgerun.save(instance, "i.json")
    assert edgerun.load("i.json").digest() == instance.digest()


@pytest.mark.parametrize("name", ["config.yaml", "instance.json", "net.graphml", "net.gml"])
@settings(max_examples=60)
@given(
    at=st.floats(0, 1),
    length=st.sampled_from([0, 1, 3, 10**6]),
    insert=st.sampled_from(["", "[", "-", '"', "0", "x", "\n", ": "]),
)
def test_a_damaged_file_loads_or_is_refused_and_never_crashes(name, at, length, insert):
    text = (FIXTURES / "format-1" / name).read_text(encoding="utf-8")
    start = int(at * len(text))
    try:
        assert load(text[:start] + insert + text[start + length :], name).slices
    except edgerun.InputError as error:
        assert name in str(error)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "a", "old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(edgerun.InputError, match="No space"):
        write_atomically(tmp_path / "a", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_file_names_are_safe_and_distinct():
    names = [file_name(name) for name in ("../a", "a/", "a", "$a", "..", "東京", "x" * 300)]
    assert len(set(names)) == len(names)
    assert all(Path(name).name == name and name[0] not in ".-" and len(name) < 60 for name in names)
