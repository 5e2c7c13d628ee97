"""Chains, functions and destinations, from tables and from configs."""

from pathlib import Path

import pytest

import edgerun
from edgerun import InputError

TABLES = {
    "sites": "Site\nA\nB\nC\n",
    "servers": "Site,Count,Cores,Idle W,Peak W,GPUs\nA,1,32,100,300,4\nB,1,16,50,150,\n",
    "links": "From,To,Gbit/s,km\nA,B,10,20\nB,C,10,20\n",
    "services": "Service,Deadline ms,Reliability,Core-ms per request,Cores per request\n"
    "camera,60,0.99,,\nweb,50,0.9,2,1\n",
    "stages": "Service,Stage,Core-ms per request,Cores per request,GPUs,Sites,Bandwidth factor\n"
    'camera,Firewall,,,,b,\ncamera,decode,2,1,,"B, A",10%\nCamera,detect,12,2,1,,\n',
    "functions": "Function,Deadline ms,Reliability,Core-ms per request,Cores per request\nfirewall,4,99.9%,0.4,1\n",
    "traffic": "Site,Service,To,Requests/s,Mbit/s\nC,camera,,100,25\nC,camera,a,50,5\nC,web,B,10,1\n",
}


def imported(name="", old="", new=""):
    Path("net").mkdir(exist_ok=True)
    for table, text in TABLES.items():
        Path(f"net/{table}.csv").write_text(text.replace(old, new) if table == name else text, encoding="utf-8")
    return edgerun.import_tables("net", cpu_step=1)


def test_every_column_arrives():
    instance = imported()
    assert instance.functions == (
        edgerun.Function(id="firewall", deadline=4, reliability=0.999, ops=0.4, worker_cpu=1),
    )
    assert instance.slices[0].chain == (
        edgerun.Stage(function="firewall", hosts=["B"]),
        edgerun.Stage(id="decode", ops=2, worker_cpu=1, hosts=["A", "B"], bandwidth_factor=0.1),
        edgerun.Stage(id="detect", ops=12, worker_cpu=2, needs={"gpu": 1}),
    )
    assert [(flow.destination, flow.bandwidth) for _, flow in instance.flows] == [(None, 25), ("A", 5), ("B", 1)]


@pytest.mark.parametrize(
    ("table", "old", "new", "words"),
    [
        ("stages", "Firewall", "Firewal", "stages.csv, row 2, .*no function is named 'Firewal'. Did you mean"),
        ("stages", "Firewall,", "Firewall,1", "row 2, column 'Core-ms per request': must be empty"),
        ("stages", ",b,", ",C,", "row 2, column 'Sites': no site with servers is named 'c'"),
        ("stages", "detect", "decode", "row 4, column 'Stage': 'decode' is also in row 3"),
        ("stages", "Camera", "cam", "row 4, column 'Service'"),
        ("services", "0.99,", "0.99,3", "services.csv, row 2, column 'Core-ms per request': must be empty"),
        ("services", "60", "4", "services.csv, row 2, column 'Deadline ms': its functions take 4 of the 4 ms"),
        ("services", "0.9,2", "0.9,", "row 3, column 'Core-ms per request': is empty"),
        ("traffic", "web,B", "web,D", "row 4, column 'To'"),
    ],
)
def test_a_bad_cell_is_named(table, old, new, words):
    with pytest.raises(InputError, match=words):
        imported(table, old, new)


CONFIG = """topology: Abilene
cpu_step: 1
functions: [{id: nat, ops: 1, worker_cpu: 1, deadline: 20, reliability: 0.99}]
traffic:
  count: 8
  arrival: {law: poisson, mean: 20}
  destinations: any
  classes:
    plain: {weight: 0.5}
    chained: {weight: 0.5, chain: [{function: nat}, {id: app, ops: {min: 50, max: 90}}]}
"""


def drawn(old="", new="", **options):
    Path("c.yaml").write_text(CONFIG.replace(old, new))
    return edgerun.load("c.yaml", **options)


def test_a_config_draws_stages_and_destinations_and_counts_nest():
    instance = drawn()
    works = {slice_.chain[1].ops for slice_ in instance.slices if slice_.chain}
    assert 1 < len(works) < 8 and all(50 <= ops <= 90 for ops in works)
    assert all(flow.destination not in (None, flow.source) for _, flow in instance.flows)
    assert drawn(slices=3).slices == instance.slices[:3] and edgerun.solve(instance.first(3), "greedy").found


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("function: nat", "function: net", r"traffic.classes.chained.chain\[0\].function: no function"),
        ("law: poisson", "law: gamma", "traffic.arrival.law: must be 'poisson'"),
        ("0.5, chain", "0.5, ops: 3, chain", "chained.ops: not allowed beside a `chain`"),
        ("0.5, chain", "0.5, deadline: 20.01, chain", "no route through its stages"),
        ("any", "all", "must be a list of nodes, or 'any'"),
        ("any", "[Atlantis]", r"traffic.destinations\[0\]"),
    ],
)
def test_a_bad_key_is_named(old, new, words):
    with pytest.raises(InputError, match=words):
        drawn(old, new)
