"""Rounding cuts for a host's or a link's capacity, from dual feasible functions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MIN_VIOLATION = 0.01
_MOST_PARTS = 12


class Shape(NamedTuple):
    """A function u with Σ u(x) ≤ 1 whenever Σ x ≤ 1, which never falls as x grows.

    It is the mixed-integer rounding of the capacity row times `parts` + `rest`. As `rest` nears 1 it
    becomes the function of Fekete and Schepers. With no parts it is the plain row, u(x) = x.
    """

    parts: int = 0
    rest: float = 0.0

    def __call__(self, share: float) -> float:
        parts, rest = self
        if not parts:
            return share
        scaled = (parts + rest) * share
        whole = math.floor(scaled)
        return (whole + max(0.0, scaled - whole - rest) / (1 - rest)) / parts


PLAIN = Shape()
_SHAPES = [
    Shape(parts, rest) for parts in range(1, _MOST_PARTS + 1) for rest in (0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.99)
]
_PARTS, _RESTS = (np.array(column, float)[:, None] for column in zip(*_SHAPES, strict=True))


def most_violated(shares: Sequence[float], amounts: Sequence[float], available: float) -> Shape | None:
    """The shape, if any, for which Σ amount × u(share) most exceeds `available`."""
    scaled = (_PARTS + _RESTS) * np.array(shares)
    whole = np.floor(scaled)
    shaped = (whole + np.maximum(0.0, scaled - whole - _RESTS) / (1 - _RESTS)) / _PARTS
    used = (shaped * np.array(amounts)).sum(axis=1)
    best = int(used.argmax())
    return _SHAPES[best] if used[best] > available * (1 + _MIN_VIOLATION) + 1e-3 else None
