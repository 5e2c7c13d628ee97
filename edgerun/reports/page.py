"""A report as one HTML file that needs no network."""

from collections.abc import Iterator, Sequence
from html import escape

from edgerun.figures.style import inline_svg, styled
from edgerun.inputs.workbooks.writer import Value
from edgerun.model.instance import Instance
from edgerun.reports.content import Section
from edgerun.reports.tables import Table
from edgerun.version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 58rem; margin: 0 auto;
  padding: 1rem; overflow-wrap: anywhere; }
h1 { margin-bottom: 0; line-height: 1.2; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem; }
h2, h3 { break-after: avoid; }
.about { color: #555; margin-top: .3rem; }
.answer { border-left: 4px solid #0072B2; background: #f3f8fb; padding: .1rem 1rem; margin: 1rem 0;
  break-inside: avoid; }
.answer h3, .answer p { margin: .5rem 0; }
.answer h3 + p { font-weight: 600; }
.wide { overflow-x: auto; margin: 1rem 0; }
svg { display: block; width: 100%; height: auto; max-height: 60rem; }
table { border-collapse: collapse; width: 100%; font-size: .875rem; overflow-wrap: normal; }
th, td { padding: .25rem .5rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e3e3e3; }
th { vertical-align: bottom; border-bottom: 2px solid #999; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
.long { min-width: 18rem; }
@media print {
  body { font-size: 10pt; max-width: none; padding: 0; }
  .wide { overflow: visible; }
  svg { max-height: 21cm; break-inside: avoid; }
  table { font-size: 8pt; }
  th, td { padding: .1rem .4rem; }
  tr { break-inside: avoid; }
}
"""
_LONG = 45


def page(instance: Instance, sections: Sequence[Section]) -> str:
    servers = sum(node.server_count for node in instance.nodes)
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(instance.name)}: report</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(instance.name)}</h1>",
        f'<p class="about">{len(instance.nodes)} nodes, {servers} servers, {len(instance.links)} links and '
        f"{len(instance.flows)} flows. Instance {instance.digest()}, edgerun {__version__}.</p>",
    ]
    for section in (section for section in sections if section.answer):
        sentences = "".join(f"<p>{escape(sentence)}</p>" for sentence in section.answer)
        parts.append(f'<section class="answer"><h3>{escape(section.title)}</h3>{sentences}</section>')
    # The browser has the fonts, so a letter that matplotlib lacks is no loss.
    with styled(lambda _: None):
        for i, section in enumerate(section for section in sections if section.figures):
            parts.append(f"<h2>{escape(section.title)}</h2>")
            parts += [
                f'<div class="wide">{inline_svg(make(), f"{name}{i}", name)}</div>'
                for name, make in section.figures.items()
            ]
    if any(section.tables for section in sections):
        parts.append("<h2>Tables</h2>")
    for section in sections:
        for table in (table for table in section.tables if table.rows and not table.is_drawn):
            title = table.title if table.title == section.title else f"{section.title}: {table.title}"
            parts += [f"<h3>{escape(title)}</h3>", *_table(table)]
    return "\n".join([*parts, "</body>\n</html>\n"])


def _table(table: Table) -> Iterator[str]:
    columns = list(zip(*table.rows, strict=True))
    kinds, digits = list(map(_kind, columns)), [_digits(column, table.digits) for column in columns]
    head = "".join(f"<th{kind}>{escape(name)}</th>" for name, kind in zip(table.head, kinds, strict=True))
    yield f'<div class="wide"><table><thead><tr>{head}</tr></thead>'
    for row in table.rows:
        cells = (f"<td{kind}>{text}</td>" for kind, text in zip(kinds, map(_text, row, digits), strict=True))
        yield f"<tr>{''.join(cells)}</tr>"
    yield "</table></div>"


def _kind(column: Sequence[Value]) -> str:
    if texts := [cell for cell in column if isinstance(cell, str)]:
        return ' class="long"' if max(map(len, texts)) > _LONG else ""
    return ' class="number"'


def _digits(column: Sequence[Value], given: int | None) -> int:
    numbers = [abs(cell) for cell in column if isinstance(cell, int | float)]
    if all(float(number).is_integer() for number in numbers):
        return 0
    return given or (1 if max(numbers) >= 50 else 2 if max(numbers) >= 10 else 3)


def _text(cell: Value, digits: int) -> str:
    if cell is None or isinstance(cell, str):
        return "–" if cell is None else escape(cell)
    return f"{cell:.2g}" if 0 < abs(cell) < 10.0**-digits else f"{cell:,.{digits}f}"
