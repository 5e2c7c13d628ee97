"""Resources, replicas, parts that stay on and a week, from tables and from configs."""

import json
import logging
from pathlib import Path

import pytest

import edgerun
from edgerun import InputError
from tests.support import rows

TABLES = {
    "sites": "Site,Always on\nA,Yes\nB,\n",
    "servers": "Site,Type,Count,Cores,Idle W,Peak W,Memory (TB),GPUs,Max load,Always on,Name\n"
    "A,big,2,32,100,300,0.5,4,85%,1,a\nB,small,2,16,50,150,0.125,,,TRUE,b1; b2\n",
    "links": "From,To,Gbit/s,km,Always on,Max load (%)\nA,B,10,20,x,50\n",
    "services": "Service,Deadline ms,Reliability,Core-ms per request,Cores per request,RAM GB,GPUs,Busy W,Server type,"
    'Replicas,Max cores per replica,Spare,Spread\nweb,50,0.95,2,1,8,,,"Small, big",2,8,1,Server\n'
    "llm,900,0.9,100,2,48,1,300,,,,,\n",
    "traffic": "Site,Service,Day,Hour,Requests/s,Mbit/s\nA,web,Weekday,0,100,1\nA,web,mon-Friday,17,400,4\n"
    'A,web,Weekend,8,200,2\nB,llm,"Sat, Sun",8,1,1\nB,llm,Weekday,0,0,0\nB,llm,Weekday,17,0,0\n',
    "tariff": "Hour,Price\n0,0.1\n12,0.3\n",
}


def imported(**changes):
    Path("net").mkdir(exist_ok=True)
    for name, text in (TABLES | changes).items():
        Path(f"net/{name}.csv").write_text(text, encoding="utf-8")
    return edgerun.import_tables("net", cpu_step=1)


def test_every_column_arrives():
    instance = imported()
    (a, b), (link,), (web, llm) = instance.nodes, instance.links, instance.slices
    assert (a.force, b.force, link.force, link.max_share) == ("on", None, "on", 0.5)
    assert [(g.has, g.max_share, g.min_on, g.names) for g in a.servers + b.servers] == [
        ({"gpu": 4, "memory": 512}, 0.85, 1, ("a-1", "a-2")),
        ({"memory": 128}, None, 2, ("b1", "b2")),
    ]
    assert (web.server_kinds, web.replicas, web.max_replica_cpu, web.spare, web.spread) == (
        ("big", "small"),
        2,
        8,
        1,
        "server",
    )
    assert (llm.needs, llm.busy_w) == ({"gpu": 1, "memory": 48}, 300)
    edgerun.save(instance, "net.json")
    assert edgerun.load("net.json") == instance


def test_days_make_a_week_from_monday():
    instance = imported()
    assert [(p.id, p.hours) for p in instance.periods[-4:]] == [
        ("Fri-0", 17),
        ("Fri-17", 15),
        ("Sat-8", 24),
        ("Sun-8", 16),
    ]
    assert instance.periods[-3].price == pytest.approx((7 * 0.3 + 8 * 0.1) / 15)
    assert [own.flows[0].load for own in instance.slices] == [(0.25, 1) * 5 + (0.5, 0.5), (0,) * 10 + (1, 1)]


def test_a_table_without_day_holds_for_every_day():
    tariff = "Day,Hour,Price\nWeekday,0,0.3\nSat-Sun,0,0.1\n"
    hourly = imported(tariff=tariff, traffic="Site,Service,Hour,Requests/s,Mbit/s\nA,web,6,100,1\nA,web,18,50,1\n")
    assert len(hourly.periods) == 14 and hourly.slices[0].flows[0].load == (1, 0.5) * 7
    assert [p.price for p in hourly.periods[8:11]] == pytest.approx([0.3, 0.2, 0.1])
    daily = imported(traffic="Site,Service,Day,Requests/s,Mbit/s\nA,web,Sun-Thu,100,1\nA,web,Fri,50,1\nA,web,Sat,0,0\n")
    assert [p.id for p in daily.periods[:2]] == ["Mon-0", "Mon-12"]
    assert daily.slices[0].flows[0].load == (1,) * 8 + (0.5, 0.5, 0, 0, 1, 1)


def test_watts_at_several_loads_give_the_line_that_fits_best(caplog):
    with caplog.at_level(logging.WARNING):
        instance = imported(
            servers="Site,Type,Count,Cores,RAM GB,GPUs,10% W,50% (W),90%W,100% kW\n"
            "A,big,3,32,99,1,110,180,190,\nB,small,1,8,99,,110,,,0.2\n"
        )
    assert [(n.servers[0].idle_w, n.servers[0].peak_w) for n in instance.nodes] == [
        pytest.approx((110, 210)),
        pytest.approx((100, 200)),
    ]
    assert "largest error is 11.1%, at 50% load" in caplog.text


@pytest.mark.parametrize(
    ("table", "old", "new", "words"),
    [
        ("servers", "0.5,4,", "0.5,0,", "row 3, column 'GPUs': no server has any"),
        ("servers", "85%,1", "85,1", "column 'Max load': must be a share"),
        ("servers", "85%,1", "85%,3", "column 'Always on': must be a whole number from 0 to 2"),
        ("servers", "b1; b2", "b1; b2; b3", "a list of 2"),
        ("sites", "Yes", "maybe", "must be yes, no or empty"),
        ("services", "Small, big", "smal", "Did you mean 'small'"),
        ("services", ",Server\n", ",rack\n", "no kind of spread is named 'rack'"),
        ("services", "100,2,48", "100,all,48", "needs a number of 'Cores per request'"),
        ("services", "2,8,1,", "2,0.5,1,", "no number of replicas"),
        ("traffic", "Weekend", "Holiday", "column 'Day': must be a day's name"),
        ("traffic", "Weekend,8", "Fri-Sun,17", "at Fri 17:00 is also in row 3"),
        ("tariff", "Hour,Price\n0,0.1\n12,0.3", "Day,Hour,Price\nWeekday,0,1", "has no row for Sat, Sun"),
    ],
)
def test_bad_cells_are_named(table, old, new, words):
    with pytest.raises(InputError, match=words):
        imported(**{table: TABLES[table].replace(old, new)})


def test_a_spread_that_cannot_be_met_is_told_on_import(caplog):
    imported(services=TABLES["services"].replace(",Server\n", ",site\n"))
    assert "need a site each for `spread: site`, and it has 2 sites within reach" in caplog.text


CONFIG = {
    "topology": "Abilene",
    "periods": "week",
    "kinds": {
        "edge": {"has": {"memory": 64}},
        "site": {"servers": [{"cpu": 99, "peak_w": 9, "has": {"gpu": 2}, "min_on": 1}]},
    },
    "nodes": {"edge": 3, "site": 2},
    "links": {"force": "on", "overrides": [{"ends": ["Denver", "Seattle"], "force": "off"}]},
    "traffic": {
        "count": 6,
        "profile": "office",
        "classes": {
            "big": {"weight": 0.5, "ops": 4000, "max_replica_cpu": [50, 60], "needs": {"memory": {"min": 2, "max": 9}}},
            "ai": {
                "weight": 0.5,
                "worker_cpu": 10,
                "busy_w": 99,
                "needs": {"gpu": 1},
                "spare": 1,
                "server_kinds": None,
            },
        },
    },
}


def test_a_config_has_the_same_keys():
    instance = edgerun.generate(CONFIG)
    assert (len(instance.periods), instance.periods[41].id, instance.format) == (168, "Tue-17", 4)
    assert sorted(link.force for link in instance.links) == ["off"] + ["on"] * 13
    assert {(own.id[:2], bool(own.max_replica_cpu), own.spare, *own.needs) for own in instance.slices} == {
        ("bi", True, 0, "memory"),
        ("ai", False, 1, "gpu"),
    }
    assert instance.slices[0].flows[0].load[:24] * 7 == instance.slices[0].flows[0].load


@pytest.mark.parametrize(
    ("key", "value"), [("needs", {"tpu": 1}), ("server_kinds", ["tpu"]), ("max_replica_cpu", 0.01), ("busy_w", 3)]
)
def test_a_config_whose_slices_no_server_suits_names_the_key(key, value):
    with pytest.raises(InputError, match=f"traffic.{key}"):
        edgerun.generate({"topology": "Abilene", "traffic": {key: value}})


@pytest.mark.slow
def test_a_sweep_of_such_a_config_resumes_and_verifies(edgerun_cli):
    Path("config.json").write_text(json.dumps(CONFIG | {"period": "Tue-3", "sweep": {"slices": [2, 4]}}))
    edgerun_cli("sweep", "config.json", "--out", "s", "--jobs", "1", "--proof")
    done = rows("s/results.csv")
    edgerun_cli("sweep", "s/resolved-config.yaml", "--out", "s", "--jobs", "1")
    assert rows("s/results.csv") == done and done[0]["status"] == "optimal"
    assert "Certificates checked: 4. Faults: none" in edgerun_cli("verify", "s").output
