"""Lagrangian bounds on what the demands that are still to come will need, by a table for each knapsack.

Give each column any profit in each knapsack that it uses, and each unit of cost a price. A demand brings at least
the least that one of its columns does. A knapsack takes in at most what the best packing of its free room does. A
partial plan whose later demands bring more than the knapsacks and the rest of the cost limit can take in is a dead end.
Profits are integers, so this is exact however they were found.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers.exact.implicit.knapsacks import Knapsacks
from edgerun.solvers.exact.master.cuts import Cut
from edgerun.solvers.lp.interface import Backend, Program
from edgerun.solvers.lp.sparse import Ids, Sparse, Vector, sums

Integers = NDArray[np.int32]

_SCALE = 2.0**28
"""No sum of profits passes this, so 32 bits hold the few that are added up."""


class Surrogate(NamedTuple):
    price: float
    profits: Integers
    """For each knapsack and column."""
    least: Integers
    """What each demand brings at least."""
    tightness: Vector
    """The part that each knapsack has in it."""


class SurrogateFinder:
    """Takes profits from the duals of an LP that overfills the knapsacks and the cost limit as little as it can."""

    def __init__(self, model: Knapsacks, cuts: Sequence[Cut], cost_limit: float, backend: Backend) -> None:
        self._model, self._cost_limit, self._backend = model, cost_limit, backend
        self._owners, rows = model.rows(cuts)
        self._rows = np.vstack([rows, np.minimum(model.costs / cost_limit, 2.0)])

    def find(self, give: Vector, give_of_cost: float) -> Surrogate | None:
        """`give` is how far each knapsack may be overfilled for a unit of the LP's objective."""
        model, count = self._model, len(self._model.columns)
        demands, dense = len(model.first), np.column_stack([self._rows, -np.append(give[self._owners], give_of_cost)])
        rows, variables = dense.nonzero()
        matrix = Sparse.of(
            np.append(model.demand, demands + rows),
            np.append(np.arange(count), variables),
            np.append(np.ones(count), dense[rows, variables]),
            (demands + len(dense), count + 1),
        )
        costs, upper = np.append(np.zeros(count), 1.0), np.full(count + 1, np.inf)
        found = self._backend.solve_lp(Program(costs, -costs, upper, matrix, np.ones(matrix.shape[0]), demands), None)
        duals = np.zeros(1) if found is None else np.maximum(-found.duals[demands:], 0.0)
        if not duals.sum() > 0:
            return None
        duals /= duals.sum()
        profits = np.zeros(model.shares.shape)
        np.add.at(profits, self._owners, duals[:-1, None] * self._rows[:-1])
        return surrogate(model, self._cost_limit, duals[-1], profits, sums(self._owners, duals[:-1], len(profits)))


def surrogate(model: Knapsacks, cost_limit: float, price: float, profits: Vector, tightness: Vector) -> Surrogate:
    """Make one from a price for the whole cost limit, and profits that are not negative and are 0 where not used."""
    paid = price * np.minimum(model.costs / cost_limit, 2.0)
    scale = _SCALE / (1 + np.maximum.reduceat(np.vstack([paid, profits]), model.first, axis=1).sum())
    integers = (profits * scale).astype(np.int32)
    brought = (paid * scale).astype(np.int32) + integers.sum(axis=0, dtype=np.int32)
    least = np.minimum.reduceat(brought, model.first)
    # What a column brings above the least is taken off at its host, whose table then knows that it is a poor choice.
    integers[model.host, np.arange(len(brought))] -= brought - least[model.demand]
    return Surrogate(price * scale / cost_limit, integers, least, tightness)


class Tables(NamedTuple):
    """The bounds for one order of the demands. The first axis is how many are placed, and the last the surrogate."""

    order: Ids
    taken_in: Integers
    """The most profit that the later demands can pack into each free room of each knapsack."""
    brought: Integers
    prices: Vector


class TableMaker:
    def __init__(self, model: Knapsacks, surrogates: Sequence[Surrogate]) -> None:
        self._model, self._prices = model, np.array([one.price for one in surrogates])
        self._least = np.stack([one.least for one in surrogates], axis=-1)
        profits = np.stack([one.profits for one in surrogates], axis=-1)
        # Of a demand's columns with one size in a knapsack, only the most profit counts.
        columns, knapsacks = np.nonzero(profits.max(axis=-1).T > 0)
        sizes = model.sizes[knapsacks, columns] >> model.shifts[knapsacks]
        keys, which = np.unique([model.demand[columns], knapsacks, sizes], axis=1, return_inverse=True)
        most = np.zeros((keys.shape[1], len(surrogates)), np.int32)
        np.maximum.at(most, which.ravel(), profits[knapsacks, columns])
        self._items: list[list[tuple[int, int, int, Integers]]] = [[] for _ in model.first]
        starts = model.starts.tolist()
        for (k, knapsack, size), profit in zip(keys.T.tolist(), most, strict=True):
            self._items[k].append((starts[knapsack], starts[knapsack + 1], size, profit))
        self.items = len(most)

    def tables(self, order: Ids) -> Tables:
        taken_in = np.zeros((len(order) + 1, self._model.starts[-1], len(self._prices)), np.int32)
        brought = np.zeros((len(order) + 1, len(self._prices)), np.int32)
        for placed in range(len(order) - 1, -1, -1):
            table, later = taken_in[placed], taken_in[placed + 1]
            table[:], brought[placed] = later, brought[placed + 1] + self._least[order[placed]]
            for start, end, size, profit in self._items[order[placed]]:
                fitting = table[start + size : end]
                np.maximum(fitting, later[start : end - size] + profit, out=fitting)
        return Tables(order, taken_in, brought, self._prices)
