"""A table on a page. Where its columns do not fit the screen, each row becomes a card."""

from collections.abc import Sequence
from html import escape

from edgerun.inputs.workbooks.writer import Value
from edgerun.model.labels import percent
from edgerun.reports.tables import Percent, Table

_LONG_WORD = 14
"""A column with a longer word may break its words."""
_LONG_NAME = 24
"""On paper, a column of names that are no longer keeps each on one line."""
_NEEDS = {36: "screen and (max-width: 36rem)", 60: "screen and (max-width: 60rem)", 999: "all"}
"""When a table that needs up to so many rem becomes cards. What fits 60 rem also fits paper, in its smaller type."""
CARDS = "".join(
    f"@media {media} {{\n"
    f"  .w{rem} thead {{ display: none; }}\n"
    f"  .w{rem}, .w{rem} tbody, .w{rem} tr {{ display: block; }}\n"
    f"  .w{rem} tr {{ border-bottom: 1px solid #999; padding: .4rem 0; }}\n"
    f"  .w{rem} td {{ display: grid; grid-template-columns: 1fr 1fr; gap: .5rem; border: 0; padding: 0;\n"
    f"    text-align: left; overflow-wrap: anywhere; }}\n"
    f"  .w{rem} td::before {{ content: attr(data-label); color: #555; font-weight: normal; }}\n"
    f"  .w{rem} td:first-child {{ font-weight: 600; }}\n"
    f"}}\n"
    for rem, media in _NEEDS.items()
)


def html_table(table: Table) -> str:
    heads, columns, classes, letters = [escape(name) for name in table.head], [], [], 0
    for name, cells in zip(table.head, zip(*table.rows, strict=True), strict=True):
        digits = _digits(cells)
        texts = [_text(cell, digits) for cell in cells]
        longest = max(len(word) for text in (name, *texts) for word in text.split() or [""])
        is_text = any(isinstance(cell, str) for cell in cells)
        is_name = is_text and max(map(len, texts)) <= _LONG_NAME
        kind = "long" if longest > _LONG_WORD else "name" if is_name else "" if is_text else "number"
        classes.append(f' class="{kind}"' if kind else "")
        columns.append([escape(text) for text in texts])
        letters += min(longest, _LONG_WORD) + 2
    # A letter takes about half a rem.
    rem = next(rem for rem in _NEEDS if 0.53 * letters + 2 <= rem or rem == max(_NEEDS))
    head = "".join(f"<th{kind}>{name}</th>" for name, kind in zip(heads, classes, strict=True))
    opening = [f'<td{kind} data-label="{name}">' for name, kind in zip(heads, classes, strict=True)]
    rows = (
        "".join(f"{tag}{text}</td>" for tag, text in zip(opening, row, strict=True))
        for row in zip(*columns, strict=True)
    )
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return f'<table class="w{rem}"><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>'


def _digits(column: Sequence[Value]) -> int:
    numbers = [abs(cell) for cell in column if isinstance(cell, int | float)]
    if all(float(number).is_integer() for number in numbers) or max(numbers) >= 1000:
        return 0
    return 1 if max(numbers) >= 50 else 2 if max(numbers) >= 10 else 3


def _text(cell: Value, digits: int) -> str:
    if cell is None or isinstance(cell, str):
        return "–" if cell is None else cell
    if isinstance(cell, Percent):
        return percent(cell / 100).removesuffix("%")
    return f"{cell:.2g}" if 0 < abs(cell) < 10.0**-digits else f"{cell:z,.{digits}f}"
