"""Places the names of nodes so that they cover neither each other nor a node."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

FONT_SIZE = 7
_LETTER = 0.62 * FONT_SIZE
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 1), (-0.8, 1), (0.8, -1), (-0.8, -1))


class Caption(NamedTuple):
    node: int
    text: str
    needed: bool
    """One that is not needed is left out where there is no room."""


def place_captions(
    captions: Sequence[Caption], centres: NDArray[np.float64], radii: NDArray[np.float64]
) -> list[tuple[Caption, tuple[float, float]]]:
    """Each caption, in the order given, with the offset of its centre from its node. All sizes are in points."""
    taken = np.column_stack([centres, radii, radii])
    placed = []
    for caption in captions:
        half = np.array([len(caption.text) * _LETTER / 2, 0.6 * FONT_SIZE])
        offsets = np.array(_SIDES) * (half + radii[caption.node] + 1)
        apart = abs((centres[caption.node] + offsets)[:, None] - taken[:, :2])
        covered = np.maximum(0, half + taken[:, 2:] - apart).prod(axis=2).sum(axis=1)
        side = int(covered.argmin())
        if caption.needed or covered[side] < 10:
            taken = np.vstack([taken, [*(centres[caption.node] + offsets[side]), *half]])
            placed.append((caption, (float(offsets[side][0]), float(offsets[side][1]))))
    return placed
