import json
from html.parser import HTMLParser
from pathlib import Path

import openpyxl
import pytest

import edgerun
from tests.support import line, town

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
    text = json.dumps(town(load=[0.2, 1]) | {"periods": [{"id": "video", "hours": 8}, {"id": "mast", "hours": 16}]})
    instance = edgerun.Instance(**json.loads(text.replace("town", SCRIPT).replace("mast", FORMULA)))
    plan = edgerun.solve(instance, backend="highs")
    edgerun.day(instance, "d", backend="highs")
    findings = [plan, "d", edgerun.failures(instance, plan, backend="highs"), edgerun.growth(instance, backend="highs")]
    edgerun.report(instance, findings, "r.html")
    page = Page("r.html")
    assert page.tags.count("svg") == 5 and not {"script", "link", "img"} & set(page.tags)
    assert page.tags.index("section") < page.tags.index("svg") < page.tags.index("table")
    assert {SCRIPT, FORMULA, "306.9"} <= set(page.text) and "It is proved optimal" in "".join(page.text)
    ids = [value for key, value in page.attributes if key == "id"]
    links = {value for key, value in page.attributes if key == "href" and not value.startswith("data:")}
    assert len(ids) == len(set(ids)) and links <= {f"#{name}" for name in ids}

    edgerun.report(instance, findings, "r.xlsx")
    book = openpyxl.load_workbook("r.xlsx")
    assert book.sheetnames == [
        "Answer",
        "Sites",
        "Links",
        "Flows",
        "SLAs",
        "Savings",
        "Periods",
        "Schedule",
        "Failures",
        "Growth",
    ]
    assert {sheet.freeze_panes for sheet in book} == {"A2"}
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    head, mast, site = book["Sites"].values
    assert (mast[0], site[head.index("Power (W)")]) == (FORMULA, 271.875)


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
