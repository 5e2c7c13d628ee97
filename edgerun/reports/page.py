"""A report as one HTML file that needs no network and runs no script. `templates/` has its text and its style."""

from collections.abc import Iterator

import jinja2
from markupsafe import Markup, escape

from edgerun.errors import counted
from edgerun.figures.sheet import WIDE, Sheet
from edgerun.figures.style import Drawing, inline_svg
from edgerun.model.naming.clock import Clock
from edgerun.reports.content import Report
from edgerun.reports.html_tables import CARD_WIDTHS, laid_out
from edgerun.reports.runbook import instruction, routines, summary
from edgerun.reports.words import TYPED

_SHEETS = {"wide": (WIDE, Sheet()), "narrow": (3.3, Sheet(3.3))}
"""Each figure is drawn twice, since one for a desk is unreadable on a phone."""


def page(report: Report) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("edgerun.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.globals |= {helper.__name__: helper for helper in (instruction, routines, summary)}
    templates.filters |= {"words": _words, "drawn": _drawn, "laid_out": laid_out, "counted": counted}
    cycle = Clock(report.instance.periods).cycle or "cycle"
    return templates.get_template("page.html").render(report=report, cycle=cycle, card_widths=CARD_WIDTHS)


def _words(sentence: str) -> Markup:
    return Markup(TYPED.sub(r"<code>\1</code>", str(escape(sentence))))


def _drawn(draw: Drawing, name: str, description: str) -> Iterator[tuple[str, Markup]]:
    for size, (width, sheet) in _SHEETS.items():
        # The browser has the fonts, so a letter that matplotlib lacks is no loss.
        with sheet.styled(lambda _: None):
            svg = inline_svg(draw(width), f"{name}-{size}", description)
        yield size, Markup(svg)
