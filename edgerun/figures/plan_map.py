"""One plan on its network: links, paths, nodes and names, each with its entry in the legend."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise, product
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from edgerun.errors import counted
from edgerun.figures.layout import FONT_SIZE, Caption, Places, place_captions
from edgerun.figures.sheet import wrapped
from edgerun.figures.style import BLUE, GREEN, SKY, VERMILION
from edgerun.model.changeover.moves import by_key
from edgerun.model.instance import FROM_TABLES, Instance
from edgerun.model.judges.evaluator import Evaluation, awake_load
from edgerun.model.pools import legs_of
from edgerun.model.records.plan import LinkUse, NodeUse, Placement

LOAD = ListedColormap(colormaps["YlOrRd"](np.linspace(0.1, 0.9, 64)))
_LINK_USE = ListedColormap(colormaps["Greys"](np.linspace(0.2, 0.55, 64)))
_PATHS = (BLUE, GREEN, "#7B3294", SKY, "#000000")
"""Cold colours, since the warm ones stand for load."""
_MARKERS = {"ingress": "^", "router": "o", "compute": "s"}
_ON, _OFF = "#333333", "#B5B5B5"
_LABELLED_NODES = 45
_LEAST_HEIGHT, _MARGIN = 0.4, 0.1
_HALO = [patheffects.withStroke(linewidth=2, foreground="white")]

Handles = dict[str, Artist]
Looks = Mapping[str, tuple[str, Any]]


def frame_of(places: Places) -> NDArray[np.float64]:
    """Return the corners of the map. A network in a line must leave room for its names too."""
    low, high = (extreme(np.array(list(places.values())), axis=0) for extreme in (np.min, np.max))
    half = np.maximum((high - low) / 2 + _MARGIN, _LEAST_HEIGHT / 2)
    return np.array([(low + high) / 2 - half, (low + high) / 2 + half])


def path_looks(hosts: Sequence[str]) -> Looks:
    """Give the paths to each host a colour and dashes of their own, or none if the hosts are too many for a key."""
    looks = [(colour, dashes) for dashes, colour in product(("-", (0, (3, 1.2)), (0, (1, 1))), _PATHS)]
    return dict(zip(hosts, looks, strict=False)) if len(hosts) <= len(looks) else {}


class PlanMap:
    def __init__(
        self, ax: Axes, instance: Instance, result: Evaluation, places: Places, zoom: float, shrink: float
    ) -> None:
        """`zoom` is about how many points a unit of `places` takes, and `shrink` scales the marks for a small page."""
        self._ax, self._instance, self._result, self._places, self._zoom = ax, instance, result, places, zoom
        self._scale, self._is_small = shrink * min(1.0, max(0.3, math.sqrt(30 / len(places)))), shrink < 0.7

    def plot(self, looks: Looks, before: Evaluation | None) -> Handles:
        """Draw the plan, with what has changed since the one `before`. Returns the legend's entries."""
        areas, handles = self._nodes()
        handles |= self._links() | self._paths(looks, before)
        gains = [0] * len(areas)
        if before:
            gains = [_gain(old, new) for old, new in zip(before.nodes, self._result.nodes, strict=True)]
            handles |= self._changes(before, gains, areas)
        self._names([3 * area if gain else area for area, gain in zip(areas, gains, strict=True)], before)
        (left, bottom), (right, top) = frame_of(self._places)
        self._ax.set(aspect="equal", xlim=(left, right), ylim=(bottom, top))
        self._ax.set_axis_off()
        return handles

    def _lines(self, links: Sequence[LinkUse], zorder: float, **look: Any) -> None:
        segments = [[self._places[end] for end in link.ends] for link in links]
        self._ax.add_collection(LineCollection(segments, zorder=zorder, **look))

    def _links(self) -> Handles:
        kinds, crossed = defaultdict(list), _crossed(self._result)
        for use, link in zip(self._result.links, self._instance.links, strict=True):
            idle = "idle" if use.power_w or link.force == "on" else "barred" if link.force == "off" else "unused"
            kinds["used" if frozenset(use.ends) in crossed else idle].append(use)
        shares = [min(1.0, link.use) for link in kinds["used"]]
        widths = [self._scale * (4 + 9 * share) for share in shares]
        self._lines(kinds["used"], 2, colors=_LINK_USE(np.array(shares)), linewidths=widths, alpha=0.6)
        self._lines(kinds["idle"], 1, colors=_ON, linewidths=3)
        self._lines(kinds["idle"], 1.1, colors="white", linewidths=1.8)
        self._lines(kinds["unused"], 1, colors=_OFF, linewidths=0.8, linestyles=":")
        self._lines(kinds["barred"], 1, colors=VERMILION, linewidths=0.8, linestyles="--")
        tube = [patheffects.withStroke(linewidth=3, foreground=_ON)]
        keys = [
            ("used", "link, little used", _key(_LINK_USE(0.1), 4, alpha=0.6)),
            ("used", "link, full", _key(_LINK_USE(1.0), 9, alpha=0.6)),
            ("idle", "link, on but idle", _key("white", 1.8, path_effects=tube)),
            ("unused", "link, unused", _key(_OFF, 0.8, linestyle=":")),
            ("barred", "link, forced off", _key(VERMILION, 0.8, linestyle="--")),
        ]
        return {label: key for kind, label, key in keys if kinds[kind]}

    def _paths(self, looks: Looks, before: Evaluation | None) -> Handles:
        """All paths over one link to one site share a line."""
        lanes, segments, styles = {lane for flow in self._result.flows for lane in _lanes(flow)}, [], []
        old = {key: _lanes(flow) for key, flow in by_key(before.flows).items()} if before else {}
        flows = by_key(self._result.flows).items() if before else ()
        new = {lane for key, flow in flows for lane in _lanes(flow) - old.get(key, set())}
        for ends, group in groupby(sorted(lanes), lambda lane: lane[0]):
            (a, b), members = (self._places[end] for end in ends), list(group)
            across = np.array([a[1] - b[1], b[0] - a[0]]) / (np.linalg.norm(b - a) or 1.0)
            for at, lane in enumerate(members):
                shift = (at - (len(members) - 1) / 2) * across * self._scale * min(2.6, 14 / len(members)) / self._zoom
                segments.append([a + shift, b + shift])
                width = max(0.7, 1.1 * self._scale) * (2.2 if lane in new else 1)
                styles.append((*looks.get(lane[1], (BLUE, "-")), width))
        if not segments:
            return {}
        colours, dashes, widths = map(list, zip(*styles, strict=True))
        self._ax.add_collection(
            LineCollection(segments, colors=colours, linestyles=dashes, linewidths=widths, zorder=3)
        )
        handles: Handles = {"thick: a flow is new here": _key(_ON, 2.4)} if new else {}
        keys = {
            f"path to {self._instance.names[host]}": _key(look[0], 1.3, linestyle=look[1])
            for host, look in looks.items()
        }
        return handles | (keys or {"path": _key(BLUE, 1.1)})

    def _nodes(self) -> tuple[list[float], Handles]:
        instance, uses = self._instance, self._result.nodes
        largest, areas, faces = max(node.total_cpu for node in instance.nodes) or 1.0, [], []
        for node, use in zip(instance.nodes, uses, strict=True):
            size = {"compute": 110 + 170 * node.total_cpu / largest, "ingress": 75, "router": 45}[node.role]
            areas.append(size * self._scale**1.4 * (1 if use.on or len(uses) <= _LABELLED_NODES else 0.55))
            hosts = node.server_count and use.servers_on
            faces.append(LOAD(min(1.0, awake_load(instance, use)[1])) if hosts else _ON if use.on else "white")
        names = {"ingress": "base station", "router": "router", "compute": "server"}
        if instance.origin == FROM_TABLES:
            names |= {"ingress": "site without servers", "router": "site that only forwards"}
        if any(node.servers for node in instance.nodes):
            names["compute"] = "site with servers"
        handles: Handles = {}
        for role, marker in _MARKERS.items():
            if nodes := [i for i, node in enumerate(instance.nodes) if node.role == role]:
                x, y = np.array([self._places[uses[i].id] for i in nodes]).T
                look = {
                    "facecolors": [faces[i] for i in nodes],
                    "edgecolors": ["black" if uses[i].on else _OFF for i in nodes],
                }
                self._scatter(x, y, [areas[i] for i in nodes], marker=marker, **look)
                handles[names[role]] = _mark(marker, LOAD(0.25) if role == "compute" else _ON, "black")
        if any(face == _ON and node.role == "compute" for node, face in zip(instance.nodes, faces, strict=True)):
            handles["on, with all servers asleep"] = _mark("s", _ON, "black")
        return areas, handles | ({} if all(use.on for use in uses) else {"off": _mark("o", "white", _OFF)})

    def _scatter(self, x: Any, y: Any, areas: Sequence[float], **look: Any) -> None:
        self._ax.scatter(x, y, areas, linewidths=0.9, zorder=4, **look)

    def _changes(self, before: Evaluation, gains: Sequence[int], areas: Sequence[float]) -> Handles:
        handles: Handles = {}
        for label, sign, marker in (("ring: more is on", 1, "o"), ("diamond: less is on", -1, "D")):
            if changed := [i for i, gain in enumerate(gains) if gain * sign > 0]:
                x, y = np.array([self._places[self._result.nodes[i].id] for i in changed]).T
                rings = [(3 if sign > 0 else 2.4) * areas[i] for i in changed]
                self._scatter(x, y, rings, marker=marker, facecolors="none", edgecolors="black")
                handles[label] = _mark(marker, "none", "black", 8)
        left = _crossed(before) - _crossed(self._result)
        if ends := [[self._places[end] for end in link] for link in sorted(map(sorted, left))]:
            x, y = np.mean(ends, axis=1).T
            self._scatter(x, y, [30] * len(ends), marker="x", color="black")
            handles["link, no longer used"] = _mark("x", "none", "black")
        return handles

    def _caption(self, use: NodeUse, old: NodeUse) -> str:
        gain = use.servers_on - old.servers_on
        facts = [f"{use.servers_on}/{len(use.servers)} on" + (f" ({gain:+})" if gain else "")] if use.servers else []
        if use.cpu:
            facts.append(f"{awake_load(self._instance, use)[1]:.0%}")
        if pools := sum(pool.site == use.id for pool in self._result.pools):
            facts.append(counted(pools, "pool"))
        if gpus := use.taken.get("gpu"):
            facts.append(f"{gpus:g} GPU")
        name = wrapped(self._instance.names[use.id], 0.9 if self._is_small else 1.3, "legend.fontsize")
        return name if self._is_small or not facts else name + ("\n" if use.servers else ": ") + ", ".join(facts)

    def _names(self, areas: Sequence[float], before: Evaluation | None) -> None:
        uses, captions = self._result.nodes, []
        for i in sorted(range(len(uses)), key=lambda i: (not uses[i].cpu, not uses[i].on)):
            use, few = uses[i], len(uses) <= _LABELLED_NODES
            if few or ((use.cpu or use.servers) and len(uses) <= 1000):
                needed = (use.on or bool(use.servers)) if few else bool(use.cpu) and not self._is_small
                captions.append(
                    Caption(
                        i, self._caption(use, (before or self._result).nodes[i]), needed=needed and len(uses) <= 300
                    )
                )
        centres = np.array([self._places[use.id] for use in uses])
        radii, frame = np.sqrt(areas) / 2, self._zoom * frame_of(self._places)
        ends = np.array([[self._places[end] for end in link] for link in sorted(map(sorted, _crossed(self._result)))])
        lines = self._zoom * ends.reshape(-1, 2, 2)
        for caption, offset, needs_line in place_captions(captions, self._zoom * centres, radii, lines, frame):
            use, line = uses[caption.node], {"arrowstyle": "-", "linewidth": 0.4, "color": _ON, "shrinkA": 0}
            self._ax.annotate(
                caption.text,
                (centres[caption.node][0], centres[caption.node][1]),
                xytext=offset,
                textcoords="offset points",
                arrowprops=line | {"shrinkB": radii[caption.node]} if needs_line else None,
                ha="center",
                va="center",
                fontsize=FONT_SIZE,
                color="black" if use.on else "#767676",
                weight="bold" if use.cpu and not self._is_small else "normal",
                path_effects=_HALO,
                zorder=5,
            )


def _lanes(flow: Placement) -> set[tuple[tuple[str, ...], str]]:
    """Pair each link of a placement's paths with the node that the path leads to."""
    return {(tuple(sorted(ends)), leg[-1]) for leg in legs_of([flow]) for ends in pairwise(leg)}


def _crossed(result: Evaluation) -> set[frozenset[str]]:
    return {frozenset(ends) for flow in result.flows for ends, _ in _lanes(flow)}


def _gain(old: NodeUse, new: NodeUse) -> int:
    """Return how many more servers are on, or else whether the node itself has woken or gone to sleep."""
    return new.servers_on - old.servers_on or new.on - old.on


def _key(colour: Any, width: float, **look: Any) -> Line2D:
    return Line2D([], [], color=colour, linewidth=width, solid_capstyle="butt", **look)


def _mark(marker: str, face: Any, edge: str, size: float = 6) -> Line2D:
    return Line2D([], [], marker=marker, markerfacecolor=face, markeredgecolor=edge, markersize=size, linestyle="")
