"""The room that a figure has on the page, and how its panels, words and legends are fitted into it."""

import math
import textwrap
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend_handler import HandlerTuple
from matplotlib.text import Text

from edgerun.figures.style import LOOKS, line_looks, shortened, styled

if TYPE_CHECKING:
    from edgerun.sweeps.comparison import Comparison

Handles = Mapping[str, Artist | tuple[Artist, ...]]
"""A legend's words, each with the mark or the marks that it explains."""

WIDE = 8.0
"""The inches of a study's figures."""
_PER_ROW = 3
_PANEL, _LEAST_PANEL, _LEAST_FIGURE = 3.7, 2.2, 6.4
"""Widths in inches: of a panel that has room, of the narrowest one, and of a figure for which none is asked."""
_MARGIN = 0.5
"""The inches of a panel's width that its y axis takes."""
_LONGEST = 300
"""The letters after which a text can no longer be a name, and is cut."""
_IN_PRINT = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "lines.linewidth": 1,
    "lines.markersize": 3.2,
    "savefig.dpi": 300,
}
"""A figure of a given width is printed as it is, so its type can be that of a caption."""
_SMALL_TYPE = dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 7)


class Panel(NamedTuple):
    ax: Axes
    strip: Axes | None
    width: float
    height: float
    """The inches of the main axes."""
    first_in_row: bool

    def label(self, title: str, x: str, y: str, strip: str = "") -> None:
        self.ax.set_title("\n".join(wrapped(line, self.width, "axes.titlesize") for line in title.splitlines()))
        (self.strip or self.ax).set_xlabel(wrapped(x, self.width, "axes.labelsize"))
        if self.first_in_row:
            self.ax.set_ylabel(wrapped(y, self.height, "axes.labelsize"))
            if self.strip:
                self.strip.set_ylabel(strip, fontsize=mpl.rcParams["ytick.labelsize"])


@dataclass(frozen=True)
class Sheet:
    width: float | None = None
    """In inches. Without it, each figure is as wide as suits a screen."""
    strips: bool = True
    style: Mapping[str, Any] = field(default_factory=dict)

    def styled(self, warn: Callable[[str], None]) -> AbstractContextManager[None]:
        # A style's own size of type scales all type, as it does without a width.
        for_print = _IN_PRINT | ({} if "font.size" in self.style else _SMALL_TYPE)
        return styled(warn, {**(for_print if self.width else {}), **self.style})

    def looks(self, comparison: "Comparison") -> dict[str, Any]:
        """Return each line's colour, marker and dashes. A style's cycle of colours takes the place of ours."""
        every, cycle = line_looks(comparison.lines), self.style.get("axes.prop_cycle")
        looks = {series: every[line] for series, line in comparison.line_of.items()}
        if not (theirs := cycle and cycle.by_key().get("color")):
            return looks
        colours = {look[0]: theirs[i % len(theirs)] for i, look in enumerate(LOOKS)}
        return {name: (colours[colour], *rest) for name, (colour, *rest) in looks.items()}

    def panels(self, count: int, with_strips: bool) -> tuple[Figure, list[Panel]]:
        """Make a figure with as many panels in a row as stay readable."""
        columns = min(_PER_ROW, count, max(1, int(self.width / _LEAST_PANEL)) if self.width else count)
        rows, width = math.ceil(count / columns), self.width or max(_LEAST_FIGURE, _PANEL * columns)
        type_size = type_inches("axes.labelsize")
        height = min(2.6, max(13 * type_size, 0.46 * width / columns)) if self.width else 2.6
        heights = [height, max(3.4 * type_size, height / 4.2)] if with_strips and self.strips else [height]
        figure = Figure(figsize=(width, rows * (sum(heights) + 7 * type_size)), layout="constrained")
        grid, panels = figure.add_gridspec(len(heights) * rows, columns, height_ratios=heights * rows), []
        for row, column in (divmod(index, columns) for index in range(count)):
            ax, strip = figure.add_subplot(grid[len(heights) * row, column]), None
            if len(heights) > 1:
                strip = figure.add_subplot(grid[2 * row + 1, column], sharex=ax)
                ax.tick_params(labelbottom=False)
            ax.grid(True)
            panels.append(Panel(ax, strip, width / columns - _MARGIN, height, column == 0))
        return figure, panels


def add_legend(figure: Figure, handles: Handles, side: Literal["upper", "lower"]) -> None:
    """Add a legend in as many columns as fit, and make the figure taller by it."""
    width, height = figure.get_size_inches()
    names = [wrapped(name, width - 5 * type_inches("legend.fontsize"), "legend.fontsize") for name in handles]
    marks: list[Any] = list(handles.values())
    how: dict[Any, Any] = {"loc": f"outside {side} center", "handler_map": {tuple: HandlerTuple(ndivide=None, pad=0)}}
    for columns in range(min(len(names), 8), 0, -1):
        legend = figure.legend(marks, names, ncols=columns, borderpad=0, borderaxespad=0.5, **how)
        box = legend.get_window_extent()
        # Text comes out a little wider in some formats than in others.
        if columns == 1 or box.width / figure.dpi <= 0.94 * width:
            figure.set_figheight(height + box.height / figure.dpi)
            return
        legend.remove()


def add_title(figure: Figure, text: str) -> None:
    _add_text(figure, figure.suptitle, text, "axes.titlesize", margin=0.2)


def add_heading(ax: Axes, text: str, inches: float) -> None:
    """Head a panel in bold type, which is a sixth wider than the plain."""
    ax.set_title(wrapped(text, inches * 6 / 7, "axes.labelsize"), fontsize="medium", weight="bold", loc="left")


def add_note(figure: Figure, text: str) -> None:
    _add_text(figure, figure.supxlabel, text, "legend.fontsize", margin=0.1)


def _add_text(figure: Figure, put: Callable[..., Text], text: str, size: Any, margin: float) -> None:
    """Put a text across the figure, and make the figure taller by it."""
    drawn = put(wrapped(text, figure.get_figwidth() - margin, size), fontsize=mpl.rcParams[size])
    figure.set_figheight(figure.get_figheight() + drawn.get_window_extent().height / figure.dpi)


def wrapped(text: str, inches: float, size: str) -> str:
    """Break a text into lines that fit, in the type that this setting of matplotlib gives the size of."""
    return textwrap.fill(
        shortened(text, _LONGEST), max(8, int(inches / (0.55 * type_inches(size)))), break_on_hyphens=False
    )


def type_inches(size: Any) -> float:
    return FontProperties(size=mpl.rcParams[size]).get_size_in_points() / 72
