"""The layout of a table on a page. Where its columns do not fit the screen, each row becomes a card."""

from collections.abc import Sequence

from edgerun.inputs.workbooks.writer import Value
from edgerun.model.naming.labels import percent
from edgerun.reports.tables import Percent, Table

_LONG_WORD = 14
"""A column with a longer word may break its words."""
_LONG_NAME = 24
"""On paper, a column of names that are no longer keeps each on one line."""
CARD_WIDTHS = {36: "screen and (max-width: 36rem)", 60: "screen and (max-width: 60rem)", 999: "all"}
"""When a table that needs up to so many rem becomes cards. What fits 60 rem also fits paper, in its smaller type."""


def laid_out(table: Table) -> tuple[int, list[tuple[str, str | None]], list[tuple[str, ...]]]:
    """Return the width in rem below which it becomes cards, each column's heading and style, and the rows as text."""
    columns, styles, letters = [], list[tuple[str, str | None]](), 0
    for name, cells in zip(table.head, zip(*table.rows, strict=True), strict=True):
        digits = _digits(cells)
        texts = [_text(cell, digits) for cell in cells]
        longest = max(len(word) for text in (name, *texts) for word in text.split() or [""])
        if longest > _LONG_WORD:
            style: str | None = "long"
        elif any(isinstance(cell, str) for cell in cells):
            style = "name" if max(map(len, texts)) <= _LONG_NAME else None
        else:
            style = "number"
        columns.append(texts)
        styles.append((name, style))
        letters += min(longest, _LONG_WORD) + 2
    # A letter takes about half a rem.
    rem = min((rem for rem in CARD_WIDTHS if 0.53 * letters + 2 <= rem), default=max(CARD_WIDTHS))
    return rem, styles, list(zip(*columns, strict=True))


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
