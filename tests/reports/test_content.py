import datetime
import json
import math
import re
from collections import defaultdict
from html.parser import HTMLParser
from pathlib import Path

import openpyxl
import pytest

import edgerun
from tests.support import copies, line, rows, town

SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.slow
def test_a_page_and_a_workbook_hold_every_finding_and_names_stay_text():
    text = json.dumps(town(load=[0, 1]) | {"periods": [{"id": "video", "hours": 8}, {"id": "mast", "hours": 16}]})
    instance = edgerun.Instance(**json.loads(text.replace("town", SCRIPT).replace("mast", FORMULA)))
    plan = edgerun.solve(instance, backend="highs")
    edgerun.day(instance, "d", backend="highs")
    findings = [plan, "d", edgerun.failures(instance, plan, backend="highs"), edgerun.growth(instance, backend="highs")]
    edgerun.report(instance, findings, "r.html")
    page = Page("r.html")
    assert page.tags.count("figure") == 6 and not {"script", "link", "img"} & set(page.tags)
    firsts = [page.tags.index(tag) for tag in ("h1", "time", "dl", "svg", "h2", "table", "details")]
    assert firsts == sorted(firsts) and f"Start video for {FORMULA} on {SCRIPT} #0" in "".join(page.text)
    assert {SCRIPT, FORMULA, "271.9"} <= set(page.text) and "It is proved optimal" in "".join(page.text)
    ids = [value for key, value in page.attributes if key == "id"]
    links = {value for key, value in page.attributes if key == "href" and not value.startswith("data:")}
    assert len(ids) == len(set(ids)) and links <= {f"#{name}" for name in ids}

    edgerun.report(instance, findings, "r.xlsx")
    book = openpyxl.load_workbook("r.xlsx")
    assert book.sheetnames == [
        "Answer",
        "Services",
        "Sites",
        "Links",
        "Flows",
        "SLAs",
        "Deployed",
        "Services 2",
        "Runbook",
        "Savings",
        "Never used",
        "Starting point",
        "Periods",
        "Schedule",
        "Failures",
        "Growth",
    ]
    assert {sheet.freeze_panes for sheet in book} == {"A2"}
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    head, mast, site = book["Sites"].values
    assert (mast[0], site[head.index("Power (W)")]) == (FORMULA, 271.875)
    assert {row["source"] for row in rows("d/runbook.csv") if row["slice"]} == {f"'{FORMULA}"}
    assert FORMULA in [cell.value for cell in book["Runbook"][2]]


def sheet(name, file="r.xlsx"):
    return list(openpyxl.load_workbook(file)[name].values)[1:]


def test_the_table_of_services_by_hand():
    data = copies(line(), 2)
    data["slices"][1] |= {"reliability": 0.5}
    instance = edgerun.Instance(**data)
    edgerun.report(instance, [edgerun.Plan(flows=[{"path": ["bs", "r", "e"], "cpu": 6}] * 2)], "r.xlsx")
    # An M/M/1 queue that serves 0.6 a ms and gets 0.5, with 12 ms left after the round trip.
    given = pytest.approx(100 * (1 - math.exp(-0.1 * 12)))
    assert sheet("Services") == [("s0", 20, 95, given, "no", "bs", 8), ("s1", 20, 50, given, "yes", "bs", 8)]
    assert "Do not put this plan into operation" in str(sheet("Answer"))


@pytest.mark.slow
def test_findings_are_labelled_and_name_their_files(edgerun_cli):
    data = town(load=[0.2, 1]) | {
        "periods": [{"id": "0", "hours": 8, "price": 1}, {"id": "8", "hours": 16, "price": 1}]
    }
    edgerun.save(instance := edgerun.Instance(**data), "i.json")
    tight = edgerun.day(instance, "tight", backend="highs")
    edgerun.day(instance, "roomy", backend="highs", headroom=0.2, currency="EUR")
    edgerun.failures(instance, tight.busiest, "own", servers=True, backend="highs")
    edgerun.failures(instance, edgerun.solve(instance, growth=2, backend="highs"), "other", backend="highs")
    edgerun_cli("report", "i.json", "tight", "roomy", "own", "other", "--title", "=Q3 plan", "--out", "r.xlsx")
    said = defaultdict(str)
    for finding, sentence in sheet("Answer"):
        said[finding] += sentence
    assert said["Title"] == "=Q3 plan" and str(datetime.date.today().year) in said["Date"]
    assert " EUR " in said["Energy and the schedule (roomy)"] and " EUR " not in said["Energy and the schedule (tight)"]
    assert "Keep server town #1 ready to wake" in said["Energy and the schedule (tight)"]
    assert [row[-1] for row in sheet("Never used")].count("yes: keep it") == 1
    assert {row[-1] for row in sheet("Never used 2")} == {"not studied"}
    assert "the one in tight" in said["Failures (own)"] and "in other/before.json" in said["Failures (other)"]
    edgerun_cli("report", "i.json", "roomy", "--currency", "SEK", "--out", "r.xlsx")
    assert sheet("Savings")[1][0] == "Cost (SEK)"

    edgerun.save(edgerun.solve(edgerun.Instance(**line()), backend="highs"), "foreign.json")
    edgerun.save(tight.busiest.replace(power_w=1.0), "false.json")
    for name, reason in (("foreign.json", "was made for another instance"), ("false.json", "is not sound")):
        assert f"{name}: {reason}" in edgerun_cli("report", "i.json", "tight", name, "--out", "r.html", code=2).stderr


def test_a_report_is_refused_for_a_plan_that_is_not_what_it_says():
    instance = edgerun.Instance(**line())
    plan = edgerun.solve(instance, backend="highs")
    for other, wrong in [(instance, plan.replace(power_w=1.0)), (instance.replace(cpu_step=2), plan)]:
        with pytest.raises(edgerun.InputError, match=r"not sound|another instance"):
            edgerun.report(other, [wrong], "r.html")


@pytest.mark.parametrize(
    "command",
    [
        "solve i.json --out plan.csv",
        "generate i.json --out i.XLSX",
        "verify i.json p.json --out v.html",
        "plot p.json --instance i.json --out d.html",
        "plot results.csv --out d.png",
        "sweep i.json --out s.csv",
        "frontier i.json --out f.pdf",
        "day i.json --out d.json",
        "growth i.json --out g.png",
        "report i.json p.json --out r.pdf",
    ],
)
def test_an_ending_that_asks_for_another_format_is_refused(command, edgerun_cli):
    edgerun.save(instance := edgerun.Instance(**line()), "i.json")
    edgerun.save(edgerun.solve(instance, backend="highs"), "p.json")
    assert "give a name" in edgerun_cli(*command.split(), code=2).stderr
    assert not Path(command.split()[-1]).exists()


def test_a_manager_s_report_sets_today_beside_the_proposal_and_agrees_with_itself():
    data = town(load=[0.2, 1]) | {"periods": [{"id": own, "hours": 12, "price": 0.25} for own in ("0", "12")]}
    data["nodes"][1]["servers"][0] |= {"upkeep": 500, "names": ["a", "b", "c"]}
    data["nodes"][1]["servers"][1] |= {"upkeep": 900}
    instance = edgerun.Instance(**data)
    today = edgerun.audit(instance, edgerun.Plan(flows=[{"path": ["mast", "town"], "server": 3, "cpu": 7}]))
    edgerun.fleet(instance, "f", backend="highs", headroom=0.2, currency="EUR")
    day = edgerun.day(edgerun.load("f/safe.json"), "d", backend="highs", headroom=0.2)
    findings = ["d", edgerun.growth(instance, backend="highs"), "f", today]
    edgerun.report(instance, findings, "r.xlsx")
    said = defaultdict(str)
    for finding, sentence in sheet("Answer"):
        said[finding] += sentence
    before, after = 365 * today.cost + 2400, 365 * day.cost + 1000
    assert (
        said["Cost a year (EUR)"] == f"{before:,.0f} → {after:,.0f}"
        and f"saves {before - after:,.0f} EUR" in said["Summary"]
    )
    assert (said["SLAs missed"], said["Servers"]) == ("1 of 1 flow → 0", "4 → 2: buy 0, retire 2")
    assert "Retire 1 small server at town (c) and 1 large server at town." in said["Decision"]
    # The link of 100 is full at 4 times the traffic, whatever the servers.
    assert re.match(
        r"Traffic can grow by 20% as the plan stands, by 300% with new plans on the 2 servers "
        "that are kept and by 300% ",
        said["Room for growth"],
    )
    assert [row[3] for row in sheet("From today")] == ["wake", "move", "sleep"]
    assert not re.search("slice|`", "".join(said.values()))
    with pytest.raises(edgerun.InputError, match="if `fleet` wrote it, give that folder too"):
        edgerun.report(instance, ["d"], "r.html")


def test_a_solver_s_note_is_put_into_a_planner_s_words_and_names_stay():
    data = line(source="bs")
    data["slices"][0] |= {"id": "slice `x`", "worker_cpu": 1}
    edgerun.report(instance := edgerun.Instance(**data), [edgerun.solve(instance)], "r.xlsx")
    words = str(sheet("Answer"))
    assert "of service 'slice `x`'" in words and "Cores per request" in words and "worker_cpu" not in words
