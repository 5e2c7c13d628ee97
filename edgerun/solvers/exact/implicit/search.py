"""Placing the demands one after the other, in many partial plans at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.implicit.bounds import Integers, Tables
from edgerun.solvers.exact.implicit.knapsacks import Knapsacks
from edgerun.solvers.lp.sparse import Ids, Vector

_SAMPLE = 200
_BATCH = 2000


class _Batch(NamedTuple):
    """Partial plans with the same demands. The last axis is the plan."""

    placed: int
    room: NDArray[np.int16]
    costs: Vector
    before: "_Batch | None"
    parents: Ids
    columns: Ids

    def chosen(self, plan: int) -> list[int]:
        return [] if self.before is None else [*self.before.chosen(self.parents[plan]), int(self.columns[plan])]


class _Children(NamedTuple):
    parents: Ids
    columns: Ids
    margins: Integers


class Enumeration:
    """It looks for choices that cost less than `cost_limit`, and lowers that to `step` below each one that it finds."""

    def __init__(self, model: Knapsacks, cost_limit: float, step: float, budget: Budget) -> None:
        self._model, self.cost_limit, self._step, self._budget = model, cost_limit, step, budget
        self.best: list[int] | None = None
        self._sizes_used = np.take_along_axis(model.sizes, model.used, axis=0)
        none = np.zeros(0, np.int64)
        self._root = _Batch(0, model.capacities[:, None], np.zeros(1), None, none, none)

    def estimate(self, tables: Tables, draw: np.random.Generator) -> Vector:
        """Estimate the number of partial plans after each demand, from a random sample of those before."""
        batch, counts, weight = self._root, np.zeros(len(tables.order)), 1.0
        while len(batch.costs) and batch.placed < len(counts):
            children = self._children(tables, batch)
            counts[batch.placed] = weight * (count := len(children.parents))
            weight *= max(1.0, count / _SAMPLE)
            batch = self._batch(batch, children, draw.permutation(count)[:_SAMPLE])
        self._note(tables, batch)
        return counts

    def exhaust(self, tables: Tables, allowance: float) -> bool:
        """Search depth first, from the batches with the most margin. Returns False if the allowance of work ends first.

        The first descent is a beam search, and is always finished.
        """
        waiting, batch, until = list[tuple[_Batch, _Children, Ids]](), self._root, self._budget.work + allowance
        while True:
            if batch.placed < len(tables.order) and len((children := self._children(tables, batch)).parents):
                ranked = (-children.margins).argsort()
                waiting += [(batch, children, ranked[at : at + _BATCH]) for at in range(0, len(ranked), _BATCH)[::-1]]
            else:
                self._note(tables, batch)
                if not waiting or self._budget.work > until:
                    return not waiting
            batch = self._batch(*waiting.pop())

    def _note(self, tables: Tables, batch: _Batch) -> None:
        if batch.placed == len(tables.order) and batch.costs.min(initial=np.inf) < self.cost_limit:
            self.best, self.cost_limit = batch.chosen(int(batch.costs.argmin())), float(batch.costs.min()) - self._step

    def _batch(self, before: _Batch, children: _Children, kept: Ids) -> _Batch:
        parents, columns = children.parents[kept], children.columns[kept]
        room = before.room.take(parents, axis=1) - self._model.sizes.take(columns, axis=1)
        return _Batch(
            before.placed + 1, room, before.costs[parents] + self._model.costs[columns], before, parents, columns
        )

    def _children(self, tables: Tables, batch: _Batch) -> _Children:
        """Add each of the next demand's columns to each plan, and keep what fits and is no dead end."""
        self._budget.check()
        model, room, choices = self._model, batch.room, self._model.of_demand(tables.order[batch.placed])
        fits = (room >= model.sizes[:, choices].T[:, :, None]).all(axis=1)
        columns, parents = (fits & (batch.costs + model.costs[choices, None] < self.cost_limit)).nonzero()
        columns += choices.start

        table = tables.taken_in[batch.placed + 1]
        places = (room >> model.shifts[:, None]) + model.starts[:-1, None]
        margins = table.take(places, axis=0).sum(axis=0, dtype=np.int32) - tables.brought[batch.placed + 1]
        # A child differs from its parent only in the knapsacks that its column uses.
        used = model.used.take(columns, axis=1)
        at = used * room.shape[1] + parents
        left = ((room.take(at) - self._sizes_used.take(columns, axis=1)) >> model.shifts[used]) + model.starts[used]
        lost = table.take(places.take(at), axis=0) - table.take(left, axis=0)
        margins = np.ascontiguousarray((margins.take(parents, axis=0) - lost.sum(axis=0, dtype=np.int32)).T)
        unspent = self.cost_limit - batch.costs[parents] - model.costs[columns]
        # The 1 makes up for all rounding in floating point.
        margins += (tables.prices[:, None] * unspent).astype(np.int32) + 1
        least = margins.min(axis=0)
        self._budget.work += effort.partial_plans(room.size + 2 * used.size, len(tables.prices))
        alive = np.flatnonzero(least >= 0)
        return _Children(parents[alive], columns[alive], least[alive])
