"""Where each node of a network is drawn, and where its name goes so that it covers no other."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from edgerun.inputs.topologies.geography import fill_positions
from edgerun.model.instance import Instance

Places = dict[str, NDArray[np.float64]]
_KAMADA_KAWAI_NODES = 400
_FLAT = 0.03


def node_places(instance: Instance) -> Places:
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(instance.node)
    graph.add_edges_from(link.ends for link in instance.links)
    known = {node.id: (node.lat, node.lon) for node in instance.nodes if node.lat is not None and node.lon is not None}
    if 2 * len(known) >= len(graph) and len(set(known.values())) > 1:
        points = _projected(graph, fill_positions(dict(graph.adj), known))
    else:
        points = _laid_out(graph)
    points = (points - points.min(axis=0)) / (float(np.ptp(points, axis=0).max()) or 1.0)
    return dict(zip(graph, _spread(points, 0.45 / (len(points) + 5) ** 0.6), strict=True))


def _projected(graph: "nx.Graph[str]", positions: dict[str, tuple[float, float]]) -> NDArray[np.float64]:
    lat, lon = np.array(list(positions.values())).T
    # The map is cut where the nodes leave the widest gap, which for the Pacific is not at 180°.
    around = np.sort(lon % 360)
    west = around[(int(np.diff(around, append=around[0] + 360).argmax()) + 1) % len(around)]
    x = (lon % 360 - west) % 360 * max(0.2, math.cos(math.radians(lat.mean())))
    placed = dict(zip(positions, zip(x, lat, strict=True), strict=True))
    corner = (x.min(), lat.min() - 0.1 * np.ptp(lat))
    return np.array([placed.get(node, corner) for node in graph], float)


def _laid_out(graph: "nx.Graph[str]") -> NDArray[np.float64]:
    joined = graph.copy()
    # Loose parts hang from the largest, since layouts fling them far away.
    parts = sorted(
        (min(part, key=lambda n: (graph.degree[n], n)), len(part)) for part in nx.connected_components(graph)
    )
    anchor = max(parts, key=lambda part: part[1])[0]
    joined.add_edges_from((anchor, node) for node, _ in parts if node != anchor)
    places = nx.kamada_kawai_layout(joined) if len(graph) <= _KAMADA_KAWAI_NODES else nx.spring_layout(joined, seed=0)
    points = np.array([places[node] for node in graph], float)
    points -= points.mean(axis=0)
    # Turned so that the long side lies flat.
    turned: NDArray[np.float64] = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    wide, tall = np.ptp(turned, axis=0)
    return _folded(turned) if tall < _FLAT * wide and len(turned) > 3 else turned


def _folded(points: NDArray[np.float64]) -> NDArray[np.float64]:
    per_row = math.ceil(math.sqrt(1.5 * len(points)))
    row, along = np.divmod(points[:, 0].argsort().argsort(), per_row)
    return np.column_stack([np.where(row % 2, per_row - 1 - along, along), -0.8 * row])


def _spread(points: NDArray[np.float64], room: float) -> NDArray[np.float64]:
    turns = np.arange(len(points)) * 2.4
    points = points + room / 50 * np.column_stack([np.cos(turns), np.sin(turns)])
    for _ in range(60):
        pairs = KDTree(points).query_pairs(0.97 * room, output_type="ndarray")
        if not len(pairs) or len(pairs) > 2_000_000:
            break
        apart = points[pairs[:, 0]] - points[pairs[:, 1]]
        distance = np.linalg.norm(apart, axis=1, keepdims=True) + 1e-12
        push = 0.3 * apart / distance * (room - distance)
        np.add.at(points, pairs[:, 0], push)
        np.add.at(points, pairs[:, 1], -push)
    return np.asarray(points, float)


FONT_SIZE = 7
_LETTER = 0.64 * FONT_SIZE
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 1), (-0.8, 1), (0.8, -1), (-0.8, -1))
_POINTS_ON_LINK = 24
_DISTANCES = (1, 12, 24, 36)


class Caption(NamedTuple):
    node: int
    text: str
    needed: bool


def place_captions(
    captions: Sequence[Caption],
    centres: NDArray[np.float64],
    radii: NDArray[np.float64],
    lines: NDArray[np.float64],
    frame: NDArray[np.float64],
) -> list[tuple[Caption, tuple[float, float], bool]]:
    """Return each caption with the offset of its centre from its node, and whether it needs a line to that node.

    `lines` has the ends of the links that are better left clear, and `frame` the lower and the upper corner of the
    map. All sizes are in points.
    """
    taken = np.column_stack([centres, radii, radii])
    along = np.linspace(lines[:, 0], lines[:, 1], _POINTS_ON_LINK).reshape(-1, 2)
    weight = np.tile(np.linalg.norm(lines[:, 0] - lines[:, 1], axis=1) / _POINTS_ON_LINK, _POINTS_ON_LINK)
    placed = []
    for caption in captions:
        rows = caption.text.split("\n")
        half = np.array([max(map(len, rows)) * _LETTER / 2, 0.6 * FONT_SIZE * len(rows)])
        reach = np.repeat(_DISTANCES, len(_SIDES))[:, None]
        offsets = np.tile(_SIDES, (len(_DISTANCES), 1)) * (half + radii[caption.node] + reach)
        spots = centres[caption.node] + offsets
        covered = np.maximum(0, half + taken[:, 2:] - abs(spots[:, None] - taken[:, :2])).prod(axis=2).sum(axis=1)
        outside = np.maximum(0, np.maximum(frame[0] + half - spots, spots + half - frame[1])).sum(axis=1)
        crossed = (abs(spots[:, None] - along) < half + 2).all(axis=2) @ weight
        gaps = np.linalg.norm(np.maximum(0, abs(spots[:, None] - centres) - half), axis=2) - radii
        unclear = (gaps < gaps[:, [caption.node]] + FONT_SIZE).sum(axis=1) > 1
        # A line to the node is worth drawing only to get clear of something.
        side = int((3 * covered + crossed + 60 * unclear + 10 * FONT_SIZE * outside + 1.5 * reach[:, 0]).argmin())
        if caption.needed or covered[side] < 10:
            taken = np.vstack([taken, [*spots[side], *half]])
            placed.append(
                (caption, (float(offsets[side][0]), float(offsets[side][1])), side >= len(_SIDES) or unclear[side])
            )
    return placed
