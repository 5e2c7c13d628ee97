"""Measured gaps and times."""

import hashlib
import json
import math
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

import numpy as np
import pytest

import edgerun
from edgerun.inputs.traces import column, csv_file
from edgerun.model.records.samples import Samples
from tests.support import rows


def loaded(text, **keys):
    Path("t.csv").write_text(text, encoding="utf-8")
    keys = {"unit": "ms"} | keys
    return edgerun.generate({"topology": "Abilene", "traffic": {"ops": 1e-4, "arrival": {"file": "t.csv"} | keys}})


def gaps_of(text, **keys):
    return list(loaded(text, **keys).flows[0][1].arrival.gaps)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("1.5\n2\n0\n", {}),
        ("gap,\n1.5,\n2,\n0,\n", {}),
        ("\ufeffgap_ms\r\n1.5\r\n\r\n2\r\n0", {"unit": None}),
        ("Measured on Monday\n\ngap\n1,5\n2\n0\n", {}),
        ('id,Gap\na,"1,5"\nb,2\nc,0\n', {"column": "gap"}),
        ("sep=;\nid;gap;\n7;1,5;\n8;2;\n9;0;\n", {"column": "gap"}),
        ("id,gap\n1,1.5\n2,2\n3,0\nTotal,3.5\nMean,1.17\n", {"column": "gap"}),
        ("Inter-arrival time (µs)\n1500\n2000\n0\n", {"unit": None}),
        ("time\n1.5\n2\n0\n", {"values": "gaps"}),
        ("t\n13.5\n10\n13.5\n11.5\n", {"values": "times"}),
        ("epoch\n1700000000.0035\n1700000000\n1700000000.0015\n1700000000.0035\n", {"values": "times", "unit": "s"}),
        (
            "t\n2026/3/1 9:00:00\n2026/03/01 09:00:00.0015\n2026/03/01 09:00:00.0035\n2026/3/1 9:00:00.0035\n",
            {"values": "times"},
        ),
        (
            "when,url\n2026-03-01T12:00:00.0035Z,/\n2026-03-01 13:00:00+01:00,/\n"
            "2026-03-01T12:00:00.0015Z,/\n2026-03-01T12:00:00.0035Z,/\n",
            {"values": "times", "column": "when"},
        ),
    ],
)
def test_a_trace_as_people_save_it(text, keys):
    assert gaps_of(text, **keys) == pytest.approx([1.5, 2, 0], abs=3e-4)


RISING = [1000 + 20 * i - 20 * (i == 9) for i in range(30)]


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("gap\n1\n-2\n", {}, "line 3: gap: must be 0 or more"),
        ("gap\n1\nabc\n", {}, "line 3: gap: must be a number"),
        ("gap\n#DIV/0!\n2\n", {}, "line 2: gap: must be a number"),
        ("gap\nabout 1\n2\n", {}, "line 2: gap: must be a number"),
        ("time,gap\n1,2\n", {}, "say which to read"),
        ("1,5\n2,5\n", {}, "add a header"),
        ("gap\n1,234\n", {}, "decimal or a thousands mark"),
        ("gap\n", {}, "no numbers"),
        ("\n".join(map(str, RISING)), {}, "mostly rise.*values: times.*timestamps"),
        ("\n".join(map(str, [*RISING[:14:-1], 2000, *RISING[14::-1]])), {}, "mostly fall"),
        ("arrivalTime\n30\n10\n20\n", {}, "heading"),
        ("1700000000300\n1700000000100\n1700000000200\n", {}, "1970"),
        ("2026-03-01T12:00:00\n2026-03-01T12:00:01\n", {"values": "gaps"}, "dates"),
        ("1700000000\n1700000001\n", {"values": "times", "unit": None}, "the unit is not known"),
        ("gap\n1\n3\n2\n", {"unit": None}, "the unit is not known. Give `unit: s`"),
        ("requests per second\n1\n3\n2\n", {"unit": None}, "the unit is not known"),
        ("gap_s\n1\n3\n2\n", {}, "the heading says s, and `unit` says ms"),
        ("t\n01/02/2026 12:00:00\n01/02/2026 12:00:01\n", {"values": "times"}, "line 2: .*the year first"),
        ("46095.41678\n46095.41749\n", {"values": "times", "unit": None}, "a spreadsheet's dates as ISO"),
        ("2026-03-01T12:00:00Z\n2026-03-01T12:00:01\n", {"values": "times"}, "line 2: .*time zone"),
        ("5\n5\n", {"values": "times"}, "a gap above 0"),
    ],
)
def test_a_trace_that_could_be_misread_is_refused(text, keys, expected):
    with pytest.raises(edgerun.InputError, match=expected):
        gaps_of(text, **keys)


def test_a_total_is_left_out_with_a_note_also_without_its_label(caplog):
    gaps = Random(0).choices(range(1, 9), k=40)
    assert gaps_of("\n".join(map(str, [*gaps, sum(gaps)]))) == gaps and "left out as a total" in caplog.text


def test_a_trace_file_is_relative_to_the_config_and_is_a_replay():
    Path("my study").mkdir()
    Path("my study/t.csv").write_text("0.01\n0.03\n")
    Path("my study/c.yaml").write_text("topology: Abilene\ntraffic:\n  arrival: {file: t.csv, unit: s}\n")
    assert edgerun.load("my study/c.yaml").flows[0][1].arrival == edgerun.Arrival(law="replay", gaps=(10, 30))


@pytest.mark.parametrize("form", ["{i},{gap},x", "{i};{comma};x", "{i},{gap},{date}"])
def test_the_quick_way_through_a_long_file_reads_what_the_slow_way_does(form, monkeypatch):
    monkeypatch.setattr(column, "_BLOCK", 200)
    rng, start, mark = Random(0), datetime(2026, 1, 1), form[3]
    gaps = [round(rng.expovariate(0.1), 2) for _ in range(300)]
    lines = [
        form.format(i=i, gap=gap, comma=str(gap).replace(".", ","), date=start + timedelta(seconds=i))
        for i, gap in enumerate(gaps)
    ]
    lines[100:100] = ["", "# a remark", f"Subtotal{mark}999"]
    text = "\n".join([mark.join(["n", "gap", "more"]), *lines])
    assert gaps_of(text, column="gap") == gaps
    assert "date" not in form or gaps_of(text, column="more", values="times") == [1000] * 299
    with pytest.raises(edgerun.InputError, match="line 205: "):
        gaps_of(text.replace(f"\n200{mark}", f"\n200{mark}x"), column="gap")


@pytest.mark.slow
def test_a_cut_or_mutated_trace_is_read_or_refused():
    rng, refused = Random(0), 0
    for attempt in range(200):
        text = "n,gap\n1,2026-03-01T12:00:00\n2,2026-03-01T12:00:02\n" if attempt % 2 else "n,gap\n1,2.5\n2,4\n3,1\n"
        at, junk = rng.randrange(len(text)), rng.choice([*'",;#\n\0-', "", "nan", "1e999", "Total", "sep=\n"])
        try:
            gaps_of(
                text[:at] + junk + text[at + rng.choice([0, 1, 99]) :],
                column="gap",
                values=rng.choice(["gaps", "times"]),
            )
        except edgerun.InputError:
            refused += 1
    assert 50 < refused < 200


def test_a_long_trace_s_transform_is_that_of_its_gaps():
    values = np.append(np.random.default_rng(0).lognormal(0, 4, 20_000), [0, 0])
    complement = Samples.read(values).complement
    for s in (1e-14, 1e-6, 1e-3, 0.7, 40, 1e9):
        assert complement(s) == pytest.approx(-math.fsum(np.expm1(-s * values)) / len(values), rel=1e-13)


def test_a_long_trace_is_read_once_and_stored_once(monkeypatch, edgerun_cli):
    reads, read = [], csv_file.read_column
    monkeypatch.setattr("edgerun.inputs.stored._LISTED_VALUES", 200_000)
    monkeypatch.setattr(csv_file, "read_column", lambda *given: reads.append(1) or read(*given))
    Path("t.csv").write_text("\n".join(f"{x:.4f}" for x in np.random.default_rng(0).exponential(20, 30_000)))
    Path("c.yaml").write_text("topology: Abilene\ntraffic: {ops: 10, arrival: {law: trace, file: t.csv, unit: ms}}\n")
    edgerun_cli("generate", "c.yaml", "--seed", 0, "--out", "i.json")
    stored, instance = json.loads(Path("i.json").read_text()), edgerun.load("i.json")
    assert (len(reads), stored["format"], [len(own) for own in stored["traces"].values()]) == (1, 4, [30_000])
    assert len({id(flow.arrival.gaps) for _, flow in instance.flows}) == 1
    in_full = instance.model_dump_json(exclude={"format", "name", "origin"}, exclude_defaults=True)
    assert instance.digest() == edgerun.load("c.yaml").digest() == hashlib.sha256(in_full.encode()).hexdigest()[:16]
    for config in ("c.yaml", "s/resolved-config.yaml"):
        edgerun_cli("sweep", config, "--slices", 2, "--solvers", "rmo", "--backend", "highs", "--jobs", 1, "--out", "s")
    assert len(rows("s/results.csv")) == 1 and Path("s/resolved-config.yaml").stat().st_size < 5000


def test_no_instance_is_written_that_would_be_refused(monkeypatch):
    instance = loaded("1\n3\n2\n")
    monkeypatch.setattr("edgerun.model.records.limits.VALUES", 50)
    with pytest.raises(edgerun.InputError, match="could not be read back"):
        edgerun.save(instance, "i.json")
    assert not Path("i.json").exists()
