"""Figures with a named row for each part. A long name takes several lines, and its row grows with it."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from matplotlib.axes import Axes

from edgerun.figures.sheet import type_inches, wrapped

_NAMES_SHARE = 0.4
"""The most of a figure's width that the names take."""
_GAP = 0.45
"""The lines of space between two rows."""


class Rows:
    def __init__(self, names: Sequence[str], figure_width: float) -> None:
        self._names = [wrapped(name, _NAMES_SHARE * figure_width, "ytick.labelsize") for name in names]
        self._edges = list(accumulate((name.count("\n") + 1 + _GAP for name in self._names), initial=0.0))
        self.places = [(top + bottom) / 2 for top, bottom in pairwise(self._edges)]
        """The middle of each row. A bar of height 1 is as tall as a line of text."""
        self.inches = 1.2 * type_inches("ytick.labelsize") * max(3.0, self._edges[-1])

    def label(self, ax: Axes) -> None:
        ax.set_yticks(self.places, self._names)
        ax.set_ylim(max(3.0, self._edges[-1]), 0)
        ax.tick_params(axis="y", length=0)
        ax.set_axisbelow(True)
