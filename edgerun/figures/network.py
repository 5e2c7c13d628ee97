"""Plans drawn on their network, side by side, as in the paper's Figures 1 and 4."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from edgerun.errors import counted
from edgerun.figures.layout import FONT_SIZE, Caption, Places, node_places, place_captions
from edgerun.figures.sheet import add_legend, wrapped
from edgerun.figures.style import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, shortened
from edgerun.model.evaluator import Evaluation, awake_load
from edgerun.model.instance import Instance

_MARKERS = {"ingress": "^", "router": "o", "compute": "s"}
_LOAD = ListedColormap(colormaps["YlOrRd"](np.linspace(0.1, 0.9, 64)))
_LINK_USE = ListedColormap(colormaps["Greys"](np.linspace(0.18, 0.62, 64)))
_PATHS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "#000000")
_OFF = "#B5B5B5"
_LABELLED_NODES = 45
_LEAST_HEIGHT = 0.4
_LEAST_WIDTH = 3.2
"""The inches that a plan needs beside another."""
_HALO = [patheffects.withStroke(linewidth=2, foreground="white")]


def plans_figure(plans: Sequence[tuple[str, Instance, Evaluation]], page_width: float | None = None) -> Figure:
    """With a width in inches, plans stand one below the other where they would be too small side by side."""
    places = node_places(plans[0][1])
    wide, tall = np.ptp(np.array(list(places.values())), axis=0) + 0.12
    side, tall = min(13.0, 5.5 + len(places) / 28), max(tall, _LEAST_HEIGHT)
    width = side * min(1.0, max(0.7, wide / tall))
    columns = min(len(plans), max(1, int(page_width / _LEAST_WIDTH))) if page_width else len(plans)
    rows, shrink = math.ceil(len(plans) / columns), (page_width - 0.65) / columns / width if page_width else 1.0
    side, width = shrink * side, shrink * width
    height = max(3.0 * shrink, min(side, width * tall / wide)) + 0.6
    figure = Figure(figsize=(page_width or width * columns + 1.2, rows * height), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(plans))]
    hosts = sorted({flow.path[-1] for _, _, result in plans for flow in result.flows}, key=lambda v: tuple(places[v]))
    for ax, (name, instance, result) in zip(axes, plans, strict=True):
        plot_plan(ax, instance, result, places, 68 * min(width / wide, side / tall), hosts, min(1.0, shrink))
        servers = sum(use.servers_on for use in result.nodes if instance.node[use.id].role == "compute")
        title = (
            f"{shortened(name)}: {result.power_w:,.0f} W, {result.resources:,.0f} resources",
            f"{sum(use.on for use in result.nodes)} of {len(result.nodes)} nodes on, with {counted(servers, 'server')}",
        )
        ax.set_title("\n".join(wrapped(line, width, "axes.titlesize") for line in title))
    bar = figure.colorbar(ScalarMappable(Normalize(0, 100), _LOAD), ax=axes, shrink=0.6, aspect=30, pad=0.01)
    bar.set_label("Server load (%)")
    legend = _legend(any(node.servers for node in plans[0][1].nodes))
    if any(link.force == "off" for link in plans[0][1].links):
        legend.append(Line2D([], [], color=VERMILION, linewidth=0.8, linestyle="--", label="link forced off"))
    add_legend(figure, {str(line.get_label()): line for line in legend}, "lower")
    return figure


def plot_plan(
    ax: Axes, instance: Instance, result: Evaluation, places: Places, zoom: float, hosts: list[str], shrink: float
) -> None:
    """`zoom` is about how many points a unit of `places` takes on the page. `hosts` take the colours in turn."""
    scale = shrink * min(1.0, max(0.3, math.sqrt(30 / len(places))))
    unused = [[places[end] for end in link.ends] for link in result.links]
    ax.add_collection(LineCollection(unused, colors=_OFF, linewidths=0.6, linestyles=":", zorder=1))
    used = [link for link in result.links if link.bandwidth or link.power_w]
    ax.add_collection(
        LineCollection(
            [[places[end] for end in link.ends] for link in used],
            colors=[_LINK_USE(min(1.0, link.use)) for link in used],
            linewidths=[scale * (4 + 9 * min(1.0, link.use)) for link in used],
            alpha=0.6,
            zorder=2,
        )
    )
    barred = [[places[end] for end in link.ends] for link in instance.links if link.force == "off"]
    ax.add_collection(LineCollection(barred, colors=VERMILION, linewidths=0.8, linestyles="--", zorder=1))
    _plot_paths(ax, result, places, scale, hosts)
    _plot_names(ax, instance, result, places, _plot_nodes(ax, instance, result, places, scale), zoom)
    ax.set_aspect("equal")
    # A network in a line must leave room for its names too.
    low, high = (extreme(np.array(list(places.values())), axis=0) for extreme in (np.min, np.max))
    half = np.maximum((high - low) / 2 + 0.07, _LEAST_HEIGHT / 2)
    ax.set(**{key: (mid - h, mid + h) for key, mid, h in zip(("xlim", "ylim"), (low + high) / 2, half, strict=True)})
    ax.set_axis_off()


def _plot_paths(ax: Axes, result: Evaluation, places: Places, scale: float, hosts: list[str]) -> None:
    routes = sorted({flow.path for flow in result.flows}, key=lambda path: path[::-1])
    lanes = Counter(frozenset(ends) for path in routes for ends in pairwise(path))
    taken: dict[frozenset[str], int] = defaultdict(int)
    segments, colours = [], []
    for path in routes:
        for ends in pairwise(path):
            a, b = (places[end] for end in sorted(ends))
            across = np.array([a[1] - b[1], b[0] - a[0]]) / (np.linalg.norm(b - a) or 1.0)
            count = lanes[frozenset(ends)]
            shift = (taken[frozenset(ends)] - (count - 1) / 2) * across * scale**1.6 * min(0.005, 0.022 / count)
            taken[frozenset(ends)] += 1
            segments.append([a + shift, b + shift])
            colours.append(_PATHS[hosts.index(path[-1]) % len(_PATHS)])
    ax.add_collection(LineCollection(segments, colors=colours, linewidths=max(0.7, 1.1 * scale), zorder=3))


def _plot_nodes(ax: Axes, instance: Instance, result: Evaluation, places: Places, scale: float) -> list[float]:
    largest = max(node.total_cpu for node in instance.nodes) or 1.0
    areas, faces = [], []
    for node, use in zip(instance.nodes, result.nodes, strict=True):
        size = {"compute": 110 + 170 * node.total_cpu / largest, "ingress": 75, "router": 45}[node.role]
        areas.append(size * scale**1.4 * (1 if use.on or len(places) <= _LABELLED_NODES else 0.55))
        hosts = node.role == "compute" and use.servers_on
        faces.append(_LOAD(min(1.0, awake_load(instance, use)[1])) if hosts else "#333333" if use.on else "white")
    for role, marker in _MARKERS.items():
        if own := [i for i, node in enumerate(instance.nodes) if node.role == role]:
            x, y = np.array([places[instance.nodes[i].id] for i in own]).T
            edges = ["black" if result.nodes[i].on else _OFF for i in own]
            sizes, colours = [areas[i] for i in own], [faces[i] for i in own]
            ax.scatter(x, y, sizes, marker=marker, facecolors=colours, edgecolors=edges, linewidths=0.8, zorder=4)
    return areas


def _plot_names(
    ax: Axes, instance: Instance, result: Evaluation, places: Places, areas: list[float], zoom: float
) -> None:
    captions = []
    for i in sorted(range(len(areas)), key=lambda i: (not result.nodes[i].cpu, not result.nodes[i].on)):
        node, use = instance.nodes[i], result.nodes[i]
        if len(places) <= _LABELLED_NODES or ((use.cpu or node.servers) and len(places) <= 1000):
            text = shortened(instance.names[node.id], 16) + (
                f" {use.servers_on}/{len(use.servers)}" if use.servers else ""
            )
            text += f" {awake_load(instance, use)[1]:.0%}" if use.cpu else ""
            if gpus := use.taken.get("gpu"):
                text += f", {gpus:g} GPU"
            needed = (use.on or bool(node.servers)) if len(places) <= _LABELLED_NODES else bool(use.cpu)
            captions.append(Caption(i, text, needed=needed and len(places) <= 300))
    centres = np.array([places[node.id] for node in instance.nodes])
    for caption, offset in place_captions(captions, zoom * centres, np.sqrt(areas) / 2):
        use = result.nodes[caption.node]
        ax.annotate(
            caption.text,
            (centres[caption.node][0], centres[caption.node][1]),
            xytext=offset,
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=FONT_SIZE,
            color="black" if use.on else "#858585",
            weight="bold" if use.cpu else "normal",
            path_effects=_HALO,
            zorder=5,
        )


def _legend(sites: bool) -> list[Line2D]:
    def node(marker: str, face: ColorType, edge: str, label: str) -> Line2D:
        return Line2D(
            [], [], marker=marker, markerfacecolor=face, markeredgecolor=edge, markersize=6, linestyle="", label=label
        )

    return [
        node("^", "#333333", "black", "base station"),
        node("o", "#333333", "black", "router"),
        node("s", _LOAD(0.6), "black", "site (servers on/all)" if sites else "server"),
        node("o", "white", _OFF, "off"),
        Line2D([], [], color=BLUE, linewidth=1.1, label=f"path, coloured by its {'site' if sites else 'server'}"),
        Line2D([], [], color=_LINK_USE(0.1), linewidth=4, alpha=0.6, label="link little used"),
        Line2D([], [], color=_LINK_USE(1.0), linewidth=10, alpha=0.6, solid_capstyle="butt", label="link full"),
        Line2D([], [], color=_OFF, linewidth=0.8, linestyle=":", label="link unused"),
    ]
