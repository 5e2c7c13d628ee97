"""All the columns seen so far, by number, as sets of features.

A feature is something that columns of one demand can have in common: needing a switch, using so much of a
resource, or joining a pool with some delay. Every row of the master is a weighted sum of features.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers.exact.problem.records import Column, Join, Route
from edgerun.solvers.lp.sparse import Ids, Sparse, ranges

Part = int | tuple[int, float] | Join
Number = TypeVar("Number", np.int64, np.float64)


class _Growing(Generic[Number]):
    def __init__(self, kind: type[Number]) -> None:
        self._store: NDArray[Number] = np.empty(64, kind)
        self.values: NDArray[Number] = self._store[:0]

    def extend(self, more: Sequence[float]) -> None:
        old, new = len(self.values), len(self.values) + len(more)
        if new > len(self._store):
            self._store = np.resize(self._store, 2 * new)
        self._store[old:new] = more
        self.values = self._store[:new]


class Store:
    def __init__(self) -> None:
        self.columns: list[Column] = []
        self.uses_of: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        self.needs_of: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self.joins_of: dict[int, list[tuple[int, int, Join]]] = defaultdict(list)
        self.joined: dict[int, tuple[int, Join]] = {}
        self.first_with: dict[tuple[int, Part], Column] = {}
        self._ids: dict[tuple[int, Route], int] = {}
        self._features: dict[tuple[int, Part], int] = {}
        self.demand, self.cost = _Growing(np.int64), _Growing(np.float64)
        self._starts, self._held = _Growing(np.int64), _Growing(np.int64)
        self._starts.extend([0])
        self.feature_demand, self.feature_amount = _Growing(np.int64), _Growing(np.float64)
        self.feature_switch, self.feature_resource = _Growing(np.int64), _Growing(np.int64)

    @property
    def features(self) -> int:
        return len(self._features)

    def add(self, columns: Iterable[Column]) -> Ids:
        """Return the numbers of these columns, each once."""
        ids, known, first, first_feature = [], self._features, len(self.columns), len(self._features)
        held: list[int] = []
        ends, fresh = [], []
        for column in columns:
            k = column.demand
            ids.append(self._ids.setdefault((k, column.route), len(self.columns)))
            if ids[-1] == len(self.columns):
                self.columns.append(column.without_units())
                parts: tuple[Part, ...] = (*column.uses, *column.needs, *column.joins)
                for part in parts:
                    if (k, part) not in known:
                        known[k, part], self.first_with[k, part] = len(known), column
                        fresh.append((k, part))
                    held.append(known[k, part])
                ends.append(len(self._held.values) + len(held))
        self._held.extend(held)
        self._starts.extend(ends)
        self.demand.extend([column.demand for column in self.columns[first:]])
        self.cost.extend([column.cost for column in self.columns[first:]])
        if fresh:
            self._describe(fresh, first_feature)
        return np.array(list(dict.fromkeys(ids)), np.int64)

    def _describe(self, fresh: list[tuple[int, Part]], first: int) -> None:
        uses = [(-1, 0.0) if isinstance(part, int | Join) else part for _, part in fresh]
        self.feature_demand.extend([k for k, _ in fresh])
        self.feature_switch.extend([part if isinstance(part, int) else -1 for _, part in fresh])
        self.feature_resource.extend([r for r, _ in uses])
        self.feature_amount.extend([amount for _, amount in uses])
        for feature, (k, part) in enumerate(fresh, first):
            if isinstance(part, int):
                self.needs_of[part].append((feature, k))
            elif isinstance(part, Join):
                self.joins_of[part.pool].append((feature, k, part))
                self.joined[feature] = k, part
            else:
                self.uses_of[part[0]].append((feature, k, part[1]))

    def incidence(self, ids: Ids) -> Sparse:
        """Return the matrix that has a row for each feature, and a 1 where one of these columns has it."""
        starts = self._starts.values[ids]
        owners, at = ranges(starts, self._starts.values[ids + 1] - starts)
        return Sparse(self._held.values[at], owners, np.ones(len(at)), (self.features, len(ids)))
