"""Tables for LaTeX that need no package, and that fit a given width."""

import re
from collections.abc import Sequence

from edgerun.inputs.tables import one_line

Rows = Sequence[Sequence[str]]
_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_MARKS = (r"$^\dagger$", r"$^\ddagger$", r"$^\ast$", r"$^\circ$", r"$^\S$")


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in one_line(text))


_POINTS_AN_INCH, _LETTER_PT, _BETWEEN_PT, _NAME_LETTERS = 72.27, 4.6, 6.0, 18
"""A letter is about this wide in small type. A name of more letters is broken into lines."""


def marks(*holds: object) -> str:
    """Return the mark of each note that holds, in the order of the notes."""
    return "".join(mark for mark, on in zip(_MARKS, holds, strict=False) if on)


def latex_table(
    names: str, head: Sequence[str], blocks: Sequence[Rows], notes: Sequence[str], width: float | None
) -> str:
    """Set blocks of rows between rules. `names` aligns the first columns, which name a row; the others are figures.

    With a `width` in inches, the first column becomes a heading, and columns that do not fit go on below.
    """
    cells = "".join(cell for block in blocks for row in block for cell in row)
    feet = [rf"\footnotesize {mark} {note}" for mark, note in zip(_MARKS, notes, strict=False) if mark in cells]
    if width is None:
        rows = _ruled([[_line(row) for row in block] for block in ([head], *blocks)])
        rows += [_line([rf"\multicolumn{{{len(head)}}}{{l}}{{{foot}}}"]) for foot in feet]
        return _tabular(names + "r" * (len(head) - len(names)), rows) + "\n"
    points = width * _POINTS_AN_INCH
    parts = [_part(names, columns, head, blocks, points) for columns in _split(len(names), head, blocks, points)]
    rows = [rf"\footnotesize{part}\par\smallskip" for part in parts] + [rf"{foot}\par" for foot in feet]
    return "\n".join(["% Made by edgerun", rf"\begin{{minipage}}{{{width:g}in}}", *rows, r"\end{minipage}", ""])


def _widths(names: int, head: Sequence[str], blocks: Sequence[Rows]) -> list[float]:
    """Return the points that each column needs. A heading may be broken between its words, and so may a long name."""

    def letters(text: str) -> int:
        return len(re.sub(r"\\[a-z]+|\\.", "x", text).translate(dict.fromkeys(map(ord, "${}^"))))

    widths = []
    for at, title in enumerate(head):
        longest = max((letters(row[at]) for block in blocks for row in block), default=0)
        longest = min(longest, _NAME_LETTERS) if at < names else longest
        widths.append(_LETTER_PT * (max(longest, *map(letters, title.split() or [""])) + 1) + _BETWEEN_PT)
    return widths


def _split(names: int, head: Sequence[str], blocks: Sequence[Rows], points: float) -> list[list[int]]:
    """Share the columns of figures among tables that fit. Each begins with the names but the first."""
    widths, tables = _widths(names, head, blocks), [list(range(1, names + 1))]
    for at in range(names + 1, len(head)):
        if sum(widths[column] for column in (*tables[-1], at)) > points + _BETWEEN_PT:
            tables.append(list(range(1, names)))
        tables[-1].append(at)
    return tables


def _part(names: str, columns: Sequence[int], head: Sequence[str], blocks: Sequence[Rows], points: float) -> str:
    widths = _widths(len(names), head, blocks)
    scale = (points + _BETWEEN_PT) / sum(widths[at] for at in columns)
    between = rf"@{{\hspace{{{_BETWEEN_PT:g}pt}}}}"
    layout = between.join(f"p{{{scale * widths[at] - _BETWEEN_PT - 0.05:.2f}pt}}" for at in columns)

    def line(row: Sequence[str]) -> str:
        sides = (r"\raggedright" if names[at : at + 1] == "l" else r"\raggedleft" for at in columns)
        return " & ".join(f"{side} {row[at]}" for side, at in zip(sides, columns, strict=True)) + r" \tabularnewline"

    bodies = [[line(head)]]
    for block in blocks:
        bodies.append([])
        for at, row in enumerate(block):
            if not at or row[0] != block[at - 1][0]:
                across = rf"\multicolumn{{{len(columns)}}}{{@{{}}p{{{points - 0.5:.2f}pt}}@{{}}}}"
                bodies[-1].append(_line([rf"{across}{{\emph{{{row[0]}}}}}"]))
            bodies[-1].append(line(row))
    return _tabular(f"@{{}}{layout}@{{}}", _ruled(bodies))


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _ruled(blocks: Rows) -> list[str]:
    return [r"\hline", *(line for block in blocks for line in (*block, r"\hline"))]


def _tabular(layout: str, rows: Sequence[str]) -> str:
    return "\n".join([rf"\begin{{tabular}}{{{layout}}}", *rows, r"\end{tabular}"])
