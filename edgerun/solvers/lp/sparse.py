"""A sparse matrix as its entries.

A search makes thousands of small matrices, and for those scipy's checks take longer than the LP does.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Ids = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Sparse:
    """The entries are in the order of their columns, and no two are in one place."""

    rows: Ids
    columns: Ids
    values: Vector
    shape: tuple[int, int]

    @classmethod
    def of(cls, rows: Ids, columns: Ids, values: Vector, shape: tuple[int, int]) -> "Sparse":
        """Make one from entries in any order."""
        order = columns.argsort(kind="stable")
        return cls(rows[order], columns[order], values[order], shape)

    @property
    def starts(self) -> Ids:
        """Where the entries of each column start, and at last their number."""
        return self.columns.searchsorted(np.arange(self.shape[1] + 1))

    def row_sums(self, levels: Vector) -> Vector:
        """Return matrix · levels."""
        return sums(self.rows, self.values * levels[self.columns], self.shape[0])

    def column_sums(self, weights: Vector | Mask) -> Vector:
        """Return weights · matrix."""
        return sums(self.columns, self.values * weights[self.rows], self.shape[1])

    def part(self, rows: Mask, columns: Mask) -> "Sparse":
        kept, shape = rows[self.rows] & columns[self.columns], (int(rows.sum()), int(columns.sum()))
        return Sparse(
            rows.cumsum()[self.rows[kept]] - 1, columns.cumsum()[self.columns[kept]] - 1, self.values[kept], shape
        )


def sums(groups: Ids, values: Vector, count: int) -> Vector:
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def ranges(starts: Ids, lengths: Ids) -> tuple[Ids, Ids]:
    """Lay ranges end to end. Returns for each element the number of its range, and the element."""
    owners = np.arange(len(starts)).repeat(lengths)
    return owners, np.arange(len(owners)) + (starts + lengths - lengths.cumsum())[owners]


def among(ids: Ids, others: Ids) -> Mask:
    """It is `np.isin` for numbers from 0, at a tenth of the overhead."""
    table = np.zeros(1 + max(ids.max(initial=0), others.max(initial=0)), bool)
    table[others] = True
    return table[ids]
