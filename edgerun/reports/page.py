"""A report as one HTML file that needs no network and runs no script."""

import re
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from edgerun.errors import counted
from edgerun.figures.sheet import WIDE, Sheet
from edgerun.figures.style import Drawing, inline_svg
from edgerun.model.clock import Clock
from edgerun.model.instance import Instance
from edgerun.reports.content import Report, Section
from edgerun.reports.html_tables import CARDS, html_table
from edgerun.reports.runbook import instruction, routines, summary
from edgerun.reports.tables import Table
from edgerun.studies.days.runbook import Row

_STYLE = Path(__file__).with_name("page.css")
_SHEETS = {"wide": (WIDE, Sheet()), "narrow": (3.3, Sheet(3.3))}
"""Each figure is drawn twice, since one for a desk is unreadable on a phone."""
_LONG_TABLE = 20
_TYPED = re.compile(r"`(edgerun [\w -]+|--[\w %-]+|emo|\w+_cpu|law: \w+)`")
"""What the findings tell their reader to type. Any other backtick belongs to a name."""


def page(report: Report) -> str:
    chapters = {
        "Findings": _findings(report),
        "Assumptions": ["<ul>", *(f"<li>{_words(sentence)}</li>" for sentence in report.assumptions), "</ul>"],
        "Services and their latency SLAs": _services(report),
        "Figures": _figures(report),
        "Runbook": _runbooks(report),
        "Tables": _tables(report),
    }
    filled = {name: own for name, parts in chapters.items() if (own := list(parts))}
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(report.title)}</title>\n<style>\n{_STYLE.read_text(encoding='utf-8')}{CARDS}</style>",
        f"</head>\n<body>\n<h1>{escape(report.title)}</h1>",
        f'<p class="about"><time datetime="{report.date}">{report.written}</time>. {report.network}</p>',
        "<nav>",
        *(f'<a href="#{name.split()[0].lower()}">{name.split()[0]}</a>' for name in filled),
        "</nav>",
    ]
    for name, own in filled.items():
        parts += [f'<h2 id="{name.split()[0].lower()}">{name}</h2>', *own]
    return "\n".join([*parts, f"<footer>{escape(report.origin)}</footer>", "</body>\n</html>\n"])


def _words(sentence: str) -> str:
    return _TYPED.sub(r"<code>\1</code>", escape(sentence))


def _heading(section: Section, among: Sequence[Section]) -> list[str]:
    return [f"<h3>{escape(section.title)}</h3>"] if len(among) > 1 else []


def _findings(report: Report) -> Iterator[str]:
    for section in (section for section in report.sections if section.answer.sentences):
        yield f'<section class="answer"><h3>{escape(section.title)}</h3>'
        yield from (f"<p>{_words(sentence)}</p>" for sentence in section.answer.sentences)
        if section.answer.advice:
            yield f"<h4>What to do</h4><ul>{''.join(f'<li>{_words(line)}</li>' for line in section.answer.advice)}</ul>"
        yield "</section>"


def _services(report: Report) -> Iterator[str]:
    sections = [section for section in report.sections if any(plan.found for plan in section.plans)]
    if sections:
        yield (
            "<p>Each service is promised that a share of its requests is answered within the deadline. Beside it "
            "stands the least that any of its flows gets. Where a plan has a margin, that is with all of it used.</p>"
        )
    for section in sections:
        yield from _heading(section, sections)
        for table in report.services(section):
            yield _folded_table(table) if len(table.rows) > _LONG_TABLE else html_table(table)


def _figures(report: Report) -> Iterator[str]:
    for number, section in enumerate(section for section in report.sections if section.figures):
        yield f"<h3>{escape(section.title)}</h3>"
        yield from (html_table(t) for t in section.tables if t.rows and t.on_page == "with the figures")
        for name, draw in section.figures.items():
            yield f"<figure>{''.join(_drawn(draw, f'{name}{number}', f'{section.title}: {name}'))}</figure>"


def _drawn(draw: Drawing, name: str, description: str) -> Iterator[str]:
    for size, (width, sheet) in _SHEETS.items():
        # The browser has the fonts, so a letter that matplotlib lacks is no loss.
        with sheet.styled(lambda _: None):
            svg = inline_svg(draw(width), f"{name}-{size}", description)
        yield f'<div class="{size}">{svg}</div>'


def _folded(title: str, summary: str, content: str) -> str:
    return f"<details><summary><b>{escape(title)}</b>: {escape(summary)}</summary>\n{content}</details>"


def _folded_table(table: Table) -> str:
    folded = _folded(table.title, counted(len(table.rows), "row"), html_table(table))
    return folded if table.printed else f'<div class="screen">{folded}</div>'


def _runbooks(report: Report) -> Iterator[str]:
    sections, instance = [section for section in report.sections if section.runbook], report.instance
    if sections:
        cycle = Clock(instance.periods).cycle or "cycle"
        yield (
            f"<p>Carry out the steps in order, and finish each before the next. After every step, all SLAs hold and "
            f"nothing is overfull, so it is safe to pause. The {cycle} repeats. Before its first step, the flows must "
            "be as in the table “Starting point”.</p>"
            "<ul><li>To move or re-route a flow, set up the new, switch its requests over, then release the old.</li>"
            "<li>A flow’s requests are shared evenly among its replicas that run. Take one out before you stop it.</li>"
            "<li>If the steps before a time cannot be finished, SLAs are at risk from then on. If those after it are "
            "late, only energy is lost, but they must be done before the next ones.</li>"
            "<li>Replicas, and servers without a name, are numbered from 0.</li></ul>"
        )
    for section in sections:
        yield from _heading(section, sections)
        for routine in routines(instance, section.runbook):
            lists = "".join(_phase(instance, when, rows) for when, rows in routine.phases())
            yield _folded(routine.when, f"{summary(instance, routine.rows)}.", lists)


def _phase(instance: Instance, when: str, rows: Sequence[Row]) -> str:
    items = "".join(_item(instance, row) for row in rows)
    return f'<p class="phase">{escape(when)}</p><ol start="{rows[0].step}">{items}</ol>'


def _item(instance: Instance, row: Row) -> str:
    note = f' <span class="note">{escape(row.note)}</span>' if row.note else ""
    return f"<li>{escape(instruction(instance, row))}{note}</li>\n"


def _tables(report: Report) -> Iterator[str]:
    for section in report.sections:
        if tables := [table for table in section.tables if table.rows and table.on_page == "last"]:
            yield f"<h3>{escape(section.title)}</h3>"
            yield from map(_folded_table, tables)
