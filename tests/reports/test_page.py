"""The page in headless Chromium: wide, on a tablet, on a phone and on paper, nothing overflows or is cut off."""

import json
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import edgerun

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")]

VIEWS = [("screen", 1280), ("screen", 970), ("screen", 710), ("screen", 580), ("screen", 360), ("print", 687)]
"""The last is the width of A4 within its margins."""
FAULTS = """() => {
  const faults = [], width = document.documentElement.clientWidth;
  const say = (what, element) => faults.push(`${what}: <${element.tagName}> ${element.textContent.slice(0, 60)}`);
  if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
  for (const element of document.querySelectorAll("body *:not(svg *)")) {
    if (!element.checkVisibility()) continue;
    const box = element.getBoundingClientRect();
    if (box.right > width + 1 || box.left < -1) say("off the page", element);
    if (element.clientWidth && element.scrollWidth > element.clientWidth + 1) say("too wide for its box", element);
  }
  for (const svg of document.querySelectorAll("svg")) {
    if (!svg.checkVisibility()) continue;
    const view = svg.viewBox.baseVal, matrix = svg.getScreenCTM();
    const low = new DOMPoint(0, 0).matrixTransform(matrix);
    const high = new DOMPoint(view.width, view.height).matrixTransform(matrix);
    for (const text of svg.querySelectorAll("text")) {
      const box = text.getBoundingClientRect();
      if (box.left < low.x - 1 || box.right > high.x + 1 || box.top < low.y - 1 || box.bottom > high.y + 1)
        say("cut off", text);
      if (text.textContent.includes("…")) say("cut short", text);
      if (parseFloat(getComputedStyle(text).fontSize) * matrix.a < 7.5) say("too small", text);
    }
  }
  return faults;
}"""


@pytest.fixture
def tab():
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        yield browser.new_context(offline=True).new_page()
        browser.close()


def faults(tab, media, width):
    tab.emulate_media(media=media)
    tab.set_viewport_size({"width": width, "height": 800})
    return tab.evaluate(FAULTS)


def write_report(names):
    edgerun.write_template("t.xlsx")
    edgerun.save(edgerun.import_tables("t.xlsx", cpu_step=1), "t.json")
    edgerun.save(edgerun.import_deployed("t.xlsx", cpu_step=1), "p.json")
    text, today = (Path(name).read_text(encoding="utf-8") for name in ("t.json", "p.json"))
    for old, new in names.items():
        text, today = (own.replace(f'"{old}"', json.dumps(new)) for own in (text, today))
    instance, quick = edgerun.Instance(**json.loads(text)), {"backend": "highs", "time_limit": 5}
    day = edgerun.day(instance, gap=0.01, **quick)
    studies = [day, edgerun.failures(instance, day.busiest, gap=0.01, **quick), edgerun.growth(instance, **quick)]
    studies += [edgerun.audit(instance, edgerun.Plan(**json.loads(today))), edgerun.fleet(instance, gap=0.1, **quick)]
    edgerun.report(instance, [day.busiest, *studies], "r.html", title=" ".join(names.values()) or None)
    return Path("r.html").absolute().as_uri()


@pytest.mark.parametrize(
    "names",
    [
        {},
        {
            "Capital": "Municipal data centre number one of the western river district",
            "Port": "Llanfairpwllgwyngyllgogerychwyrndrobwllllantysiliogogogoch",
            "video": "<script>document.title='run'</script>",
            "large": "=HYPERLINK(A1) with $x$",
        },
    ],
)
def test_nothing_overflows_or_is_cut_off(tab, names):
    tab.goto(write_report(names))
    assert tab.title() != "run" and not tab.locator("details li").first.is_visible()
    assert faults(tab, *VIEWS[-1]) == [] and tab.evaluate("document.querySelector('details li').checkVisibility()")
    assert len(re.findall(rb"/Type /Page\b", tab.pdf(format="A4"))) > 5
    tab.evaluate("document.querySelectorAll('details').forEach(own => own.open = true)")
    assert {view: found[:5] for view in VIEWS if (found := faults(tab, *view))} == {}


def test_the_check_sees_each_kind_of_fault(tab):
    svg = '<svg viewBox="0 0 100 20" width="100"><text x="70" y="15">far too long…</text>'
    svg += '<text y="9" font-size="3">tiny</text></svg>'
    tab.set_content(f'<p style="width: 900px">wide</p><p style="width: 9px; overflow: hidden">clipped</p>{svg}')
    kinds = {fault.partition(":")[0] for fault in faults(tab, "screen", 360)}
    assert kinds == {
        "the page scrolls sideways",
        "off the page",
        "too wide for its box",
        "cut off",
        "cut short",
        "too small",
    }
