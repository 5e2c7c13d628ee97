"""An operator's tables, as people save them."""

import csv
import datetime as dt
import zipfile
from pathlib import Path
from random import Random

import openpyxl
import pytest

import edgerun
from edgerun.inputs.workbooks.template import example_tables

TABLES = {
    "sites": "Site,Latitude,Longitude,PUE,Router W,Region\nÎle,48,-2,1.5,50,West\nPort,48,-1,,,West\n"
    "Hill,47,-1,1.2,30,East",
    "servers": "Site,Type,Count,Cores,Idle W,Peak W\nÎle,big,2,64,200,1200\nÎle,small,1,16,60.5,200\n"
    "Hill,small,0,16,60,200",
    "links": "From,To,Gbit/s,km,Idle W\nÎle,Port,2.5,100,12\nPort,Hill,10,,",
    "services": "Service,Deadline ms,Reliability,Core-ms per request,Region\nvideo,50,0.95,6,\ncars,5,0.999,0.8,west",
    "traffic": "Site,Service,Hour,Requests/s,Mbit/s\nPort,video,7,500,600\nPort,video,19,2000,1200.5\n"
    "Île,cars,7,100,2\nÎle,cars,19,0,0",
    "tariff": "Hour,Price,gCO2/kWh\n0,0.1,100\n13,0.3,400",
}


def imported(encoding="utf-8", **changes):
    Path("net").mkdir(exist_ok=True)
    for name, text in (TABLES | changes).items():
        Path(f"net/{name}.csv").write_bytes(text.encode(encoding))
    return edgerun.import_tables("net", cpu_step=1, cores_per_request="all")


def edited(name, old, new):
    assert old in TABLES[name]
    return {name: TABLES[name].replace(old, new)}


def test_every_figure_arrives_in_the_right_unit():
    net = imported()
    isle, port, hill = net.nodes
    assert (isle.role, isle.pue, isle.idle_w, port.role, port.pue, hill.role) == (
        "compute",
        1.5,
        50,
        "ingress",
        1,
        "router",
    )
    assert isle.servers[1] == edgerun.ServerGroup(kind="small", count=1, cpu=16, idle_w=60.5, peak_w=200)
    # A degree of latitude is 111.2 km.
    assert [(link.bandwidth, round(link.delay, 3), link.idle_w) for link in net.links] == [
        (2500, 0.5, 12),
        (10000, 0.556, 0),
    ]
    # From 7 to 19, half is before 13. From 19 to 7, five hours of twelve are before midnight.
    assert [(p.id, p.hours, round(p.price, 4), p.co2) for p in net.periods] == [
        ("7", 12, 0.2, 250),
        ("19", 12, 0.1833, 225),
    ]
    (video, flow), (cars, other) = net.flows
    assert (video.ops, video.within, cars.reliability, cars.within) == (6, None, 0.999, ("Île", "Port"))
    assert (flow.arrival, flow.bandwidth, flow.load) == (edgerun.Arrival(law="poisson", mean=0.5), 1200.5, (0.25, 1))
    morning = edgerun.in_period(net, "7").flows[0][1]
    assert (morning.bandwidth, morning.arrival.mean, other.load) == (pytest.approx(600), 2, (1, 0))


def french(text):
    return (
        text.replace(",", ";").replace(".", ",").replace("1200", "1 200").replace("2000", "2.000").replace("\n", "\r\n")
    )


@pytest.mark.parametrize(
    "changes",
    [
        {name: french(text) for name, text in TABLES.items()} | {"encoding": "cp1252"},
        {name: text.replace(",", "\t") for name, text in TABLES.items()} | {"encoding": "utf-16"},
        {name: f"Our {name},2026\n\n{text}\n,,\n" for name, text in TABLES.items()},
        {name: text.split("\n", 1)[0].upper() + "\n" + text.split("\n", 1)[1] for name, text in TABLES.items()},
        edited("servers", "1200", '"1,200"'),
        edited("servers", "Hill,small,0,16,60,200", "Total,,3,80,260.5,1400"),
        edited("servers", "Hill,small,0,16,60,200", ",,3,,,"),
        edited("traffic", "\nÎle,cars,7", "\nPort total,,,2500,1800.5\n I\u0302LE ,Cars,7"),
        edited("sites", "East", "East\nTotal,,,,80,"),
        edited("traffic", ",7,", ",07:00,") | edited("tariff", "13,0.3", "1:00 PM,€0.30"),
        edited("services", "0.999", "99.9%"),
        edited(
            "links",
            "Gbit/s,km,Idle W\nÎle,Port,2.5,100,12\nPort,Hill,10",
            "Mbps,ms,Idle (W)\nÎle,Port,2500,0.5,12\nPort,Hill,1e4",
        ),
    ],
)
def test_files_as_people_save_them_give_the_same_instance(changes):
    assert imported().digest() == imported(**changes).digest()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            edited("links", "Port,Hill", "Port,Hil"),
            r"links.csv, row 3, column 'To': no site is named 'Hil'. Did you mean 'Hill'",
        ),
        (edited("links", "Port,Hill", "Port,Port"), "row 3, column 'To': must be another site"),
        (edited("services", "0.95", "95"), "services.csv, row 2, column 'Reliability': .* such as 0.95 or 95%"),
        (edited("services", "west", "Wets"), "column 'Region': .* Did you mean 'West'"),
        (edited("servers", "Cores", "Cors"), "row 1: the column 'Cores' is missing. Is 'Cors'"),
        (edited("servers", "200,1200", "200,120"), "row 2, column 'Peak W': must be Idle W"),
        (edited("servers", "60.5", "60,5"), "row 3: has more cells than the header"),
        (edited("servers", "Hill,small,0,16", ",,7,16"), "row 4, column 'Site': is empty"),
        (edited("traffic", ",19,", ",07:00,"), "row 3, column 'Hour': .* also in row 2"),
        (edited("traffic", ",19,", ",,"), "row 3, column 'Hour': is empty"),
        (edited("traffic", ",19,", ",25:00,"), "row 3, column 'Hour': must be a time"),
        (edited("tariff", "13,", "0.5,"), "column 'Hour': all hours are below 1"),
        (edited("sites", "47,-1", ","), "links.csv, row 3, column 'km': .*'Hill' has no Latitude"),
        (
            {"links": "From;To;Gbit/s;km\nÎle;Port;1.250;100"},
            "column 'Gbit/s': '1.250' could have a decimal or a thousands",
        ),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_place(changes, message):
    with pytest.raises(edgerun.InputError, match=message):
        imported(**changes)


def test_what_is_left_out_is_said(caplog):
    imported(**edited("sites", "PUE", "Owner"), **edited("servers", "Hill,small,0,16,60,200", "Sum,,3"), contacts="x")
    assert all(words in caplog.text for words in ("ignored: 'Owner'", "totals: row(s) 4", "ignored: 'contacts'"))


def workbook(change=lambda book: None):
    book = openpyxl.Workbook()
    for name, text in TABLES.items():
        sheet = book.create_sheet(name.title())
        for row in csv.reader(text.splitlines()):
            sheet.append([float(cell) if cell.strip("-.0123456789") == "" != cell else cell or None for cell in row])
    change(book)
    book.save("net.xlsx")
    return edgerun.import_tables("net.xlsx", cpu_step=1, cores_per_request="all")


def test_a_workbook_gives_the_same_instance():
    def as_typed(book):
        book["Traffic"]["C2"], book["Traffic"]["C3"], book["Servers"]["E3"] = dt.time(7), dt.timedelta(hours=19), "60,5"
        book["Sites"].insert_rows(1, 2)
        book["Sites"]["B1"] = "Sites in 2026"

    assert imported().digest() == workbook().digest() == workbook(as_typed).digest()


def test_a_formula_that_was_never_computed_is_not_an_empty_cell():
    with pytest.raises(edgerun.InputError, match=r"sheet 'Sites', row 2, column 'PUE': has a formula"):
        workbook(lambda book: book["Sites"].cell(2, 4, "=1+0.5"))


def test_the_limits_hold_for_a_workbook_once_unpacked(monkeypatch):
    workbook()
    with monkeypatch.context() as patch, pytest.raises(edgerun.InputError, match="more than 20 cells"):
        patch.setattr("edgerun.model.records.limits.VALUES", 20)
        edgerun.import_tables("net.xlsx")
    with zipfile.ZipFile("net.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**25)
    with pytest.raises(edgerun.InputError, match="too large once unpacked"):
        edgerun.import_tables("net.xlsx")


@pytest.mark.slow
def test_damaged_files_give_an_instance_or_a_clear_error():
    rng, refused = Random(0), 0
    workbook()
    whole = Path("net.xlsx").read_bytes()
    for attempt in range(200):
        name, at = rng.choice(list(TABLES)), rng.randrange(len(whole))
        cut = rng.randrange(len(TABLES[name]))
        junk = rng.choice(["", ",", "\n", '"', "-", "1e999", "1e-99", "nan", "%", ":", "\0", "Total"])
        Path("net.xlsx").write_bytes(whole[:at] + bytes([rng.randrange(256)]) + whole[at + rng.choice([1, 999]) :])
        try:
            if attempt % 10:
                imported(**{name: TABLES[name][:cut] + junk + TABLES[name][cut + rng.choice([0, 1, 5, 999]) :]})
            else:
                edgerun.import_tables("net.xlsx", cores_per_request="all")
        except edgerun.InputError:
            refused += 1
    assert 50 < refused < 200


def test_cores_per_request_and_work_cv_are_read():
    header = "Service,Deadline ms,Reliability,Core-ms per request,Cores per request,Work CV\n"
    net = imported(services=header + "video,50,0.95,6,2,50%\ncars,5,0.999,0.8,,0")
    assert [(s.worker_cpu, s.ops_cv) for s in net.slices] == [(2, 0.5), (None, 0)]
    with pytest.raises(edgerun.InputError, match=r"row 2, column 'Cores per request': .* multiple of the CPU step"):
        imported(services=header + "video,50,0.95,6,1.5,1\ncars,5,0.999,0.8,1,1")


def test_the_template_imports_without_a_word_and_is_never_overwritten(edgerun_cli):
    edgerun_cli("import", "--template", "my.xlsx")
    assert not edgerun_cli("import", "my.xlsx", "--out", "my.json").stderr
    assert len(edgerun.load("my.json").nodes) == len(example_tables()["sites"]) - 1
    assert "exists" in edgerun_cli("import", "--template", "my.xlsx", code=2).stderr
    assert "edgerun import my.xlsx" in edgerun_cli("solve", "my.xlsx", code=2).stderr
