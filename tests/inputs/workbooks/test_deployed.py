"""What runs today and what is on offer, from tables, and a plan's way back into them."""

from pathlib import Path

import openpyxl
import pytest

import edgerun
from edgerun import InputError
from edgerun.inputs.tables import csv_lines

TABLES = {
    "sites": "Site\nA\nB\nC\n",
    "servers": "Site,Type,Count,Cores,Idle W,Peak W,Name,Upkeep (EUR/month),Can buy,Price,Years\n"
    "A,old,2,8,100,300,a,10,,,\nB,old,2,8,100,300,,,,,\nC,new,0,16,50,150,,5,2,€4000,4\n",
    "links": "From,To,Gbit/s,km\nA,B,10,20\nB,C,10,20\nA,C,10,90\n",
    "services": "Service,Deadline ms,Reliability,Core-ms per request,Cores per request,Spare\nweb,20,0.9,2,1,1\n"
    "cam,60,0.9,,,\n",
    "stages": "Service,Stage,Core-ms per request,Cores per request\ncam,decode,2,1\ncam,detect,4,1\n",
    "traffic": "Site,Service,To,Requests/s,Mbit/s\nC,web,,900,1\nC,cam,C,100,5\n",
    "deployed": "Service,Site,Server,Cores,Host site,Stage,Path\ncam,C,A-2,2,,Detect,\nWeb,c,a-1,1,,,\n"
    "cam,C,2,1,B,decode,\nweb,C,2,9,,,C > A > B\n",
}


def written(old="", new="", name="deployed"):
    Path("net").mkdir(exist_ok=True)
    for table, text in TABLES.items():
        Path(f"net/{table}.csv").write_text(text.replace(old, new) if table == name else text, encoding="utf-8")
    return "net"


def test_rows_in_any_order_become_a_plan_that_is_read_as_it_is(edgerun_cli):
    assert "n-deployed.json" in edgerun_cli("import", written(), "--out", "n.json").output
    plan, instance = edgerun.load_plan("n-deployed.json"), edgerun.load("n.json")
    assert [(f.slice, f.replica, f.path, f.server, f.cpu, f.onward) for f in plan.flows] == [
        ("web", 0, ("C", "B", "A"), 0, 1, None),
        ("web", 1, ("C", "A", "B"), 1, 9, None),
        ("cam", 0, ("C", "B"), 1, 1, None),
        ("cam", 0, ("B", "A"), 1, 2, ("A", "B", "C")),
    ]
    assert (plan.status, plan.sla_violations, plan.instance_hash) == ("sla_missed", 1, instance.digest())
    assert plan.notes == ("server 1 of 'B' hands out 10 CPU of 8",)
    (offer,) = instance.node["C"].servers
    assert (offer.count, offer.can_buy, offer.price, offer.life_years, offer.upkeep) == (0, 2, 4000, 4, 60)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Web,c", "mail,c", "row 3, column 'Service': no service with traffic is named 'mail'"),
        ("Web,c", "web,B", "row 3, column 'Site': the traffic has no requests for 'web' at 'B'"),
        ("a-1", "a-7", "row 3, column 'Server': no server is named 'a-7'. Did you mean"),
        ("a-1,1,", "a-1,1,B", "row 3, column 'Server': 'a-1' is at 'A', and not at 'B'"),
        ("2,1,B", "3,1,B", "row 4, column 'Server': must be"),
        ("2,1,B", "1,1,", "row 4, column 'Host site': is empty"),
        ("2,1,B", "1,1,C", "row 4, column 'Host site': 'C' has no servers"),
        ("a-1,1", "a-1,-1", "row 3, column 'Cores'"),
        ("C > A > B", "A > B", "row 5, column 'Path': the path must start at 'C'"),
        ("Detect", "find", "row 2, column 'Stage': no stage of 'cam' is named 'find'"),
        ("cam,C,2,1,B,decode,\n", "", "has 0 rows for the stage 'decode', and needs 1"),
        ("Web,c,a-1,1,,,\n", "", "'web' at 'C' has rows for 1 replica, and its service's Replicas and Spare ask for 2"),
        (
            "cam,C,A-2,2,,Detect,\nWeb,c,a-1,1,,,\ncam,C,2,1,B,decode,\n",
            "",
            "has no row for the traffic of 'cam' at 'C'",
        ),
    ],
)
def test_a_bad_row_is_named(old, new, words):
    with pytest.raises(InputError, match=f"deployed.csv.*{words}"):
        edgerun.import_deployed(written(old, new))


def test_an_offer_needs_its_price():
    with pytest.raises(InputError, match=r"servers.csv, row 4, column 'Price': is empty"):
        edgerun.import_tables(written("€4000", "", "servers"))


def test_a_report_s_table_goes_back_into_the_tables():
    plan = edgerun.solve(instance := edgerun.import_tables(written()), backend="highs")
    edgerun.report(instance, [plan], "r.xlsx")
    table = openpyxl.load_workbook("r.xlsx")["Deployed"].values
    text = csv_lines([["" if cell is None else cell for cell in row] for row in table])
    Path("net/deployed.csv").write_text(text, encoding="utf-8")
    assert edgerun.import_deployed("net").flows == plan.flows
