"""Power against resources along the frontier."""

from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgerun.figures.style import BLUE, save, shortened, styled
from edgerun.studies.frontier import Point


def draw_frontier(points: Sequence[Point], name: str, stem: Path, warn: Callable[[str], None]) -> list[Path]:
    with styled(warn):
        figure = Figure(figsize=(6, 4), layout="constrained")
        ax = figure.add_subplot()
        plot_frontier(ax, points)
        ax.set_title(f"{shortened(name)}: the least power for each limit on resources")
        return save(figure, stem)


def plot_frontier(ax: Axes, points: Sequence[Point]) -> None:
    ax.step([p.resources for p in points], [p.power_w for p in points], where="pre", color=BLUE, linewidth=1)
    for proved, face, label in ((True, BLUE, "proved"), (False, "white", "not proved")):
        if chosen := [point for point in points if point.proved == proved]:
            x, y = [p.resources for p in chosen], [p.power_w for p in chosen]
            ax.plot(x, y, "o", color=BLUE, markerfacecolor=face, label=label)
    for number, point in enumerate(points if len(points) <= 20 else (), 1):
        ax.annotate(
            str(number), (point.resources, point.power_w), xytext=(5, 5), textcoords="offset points", fontsize=8
        )
    ax.set(xlabel="Resources (CPU + bandwidth × hops)", ylabel="Power (W)")
    ax.margins(0.08)
    ax.grid(alpha=0.25, linewidth=0.5)
    ax.legend()
