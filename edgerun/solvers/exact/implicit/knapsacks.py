"""A choice among given columns, relaxed to a multiple-choice knapsack problem with several dimensions."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from edgerun.solvers.exact.master.cuts import Cut
from edgerun.solvers.exact.presolve.reduction import scarce
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Column, Problem
from edgerun.solvers.lp.integer_scaling import integer_sizes
from edgerun.solvers.lp.sparse import Ids, Vector

_GRID = 2**14
_TABLE_BITS = 9
"""A knapsack's table has at most two to this power entries. Sizes are rounded down once more to look it up."""


class Knapsacks:
    """Each host and each scarce resource is a knapsack, and each demand that has columns takes one of them.

    Sizes are rounded down, and switches cost only their lower bounds. So every plan of the box is a choice here, at no
    more cost. The last knapsack has no room and no user: it fills up the lists of those that a column uses.
    """

    def __init__(self, problem: Problem, box: Box, columns: Sequence[Column]) -> None:
        self.columns = columns = sorted(columns)
        resources = sorted(scarce(problem, columns) | {column.stages[-1].host for column in columns})
        self._number = number = {r: i for i, r in enumerate(resources)}
        _, self.first, self.demand, self.choices = np.unique(
            [column.demand for column in columns], return_index=True, return_inverse=True, return_counts=True
        )
        """Each demand's first column, each column's demand, and the number of each demand's columns."""
        costs = np.array([column.cost for column in columns])
        floors = np.minimum.reduceat(costs, self.first)
        self.costs: Vector = costs - floors[self.demand]
        paid = (switch.cost * level for switch, level in zip(problem.switches, box.lower.tolist(), strict=True))
        self.constant = math.fsum([problem.constant, *paid, *floors.tolist()])

        self._users: list[list[tuple[int, float]]] = [[] for _ in resources]
        for j, column in enumerate(columns):
            for r, amount in column.uses:
                if r in number:
                    self._users[number[r]].append((j, amount))
        self.sizes = np.zeros((len(resources) + 1, len(columns)), np.int16)
        self.capacities = np.zeros(len(resources) + 1, np.int16)
        for i, (r, users) in enumerate(zip(resources, self._users, strict=True)):
            holders, amounts = zip(*users, strict=True)
            self.sizes[i, holders], self.capacities[i] = integer_sizes(amounts, problem.capacities[r], _GRID)
        self.shares: Vector = self.sizes / np.maximum(self.capacities, 1)[:, None]
        self.host: Ids = np.array([number[column.stages[-1].host] for column in columns])
        used = ([number[r] for r, _ in column.uses if r in number] for column in columns)
        self.used: Ids = np.array(list(zip_longest(*used, fillvalue=len(resources))))
        """The knapsacks that each column uses, downwards."""

        self.shifts = np.array([max(0, room.bit_length() - _TABLE_BITS) for room in self.capacities.tolist()], np.int16)
        self.starts: Ids = np.append(0, ((self.capacities >> self.shifts) + 1).cumsum())
        """The knapsacks' tables lie end to end, and this is where each starts."""

    def of_demand(self, k: int) -> slice:
        return slice(self.first[k], self.first[k] + self.choices[k])

    def rows(self, cuts: Sequence[Cut]) -> tuple[Ids, Vector]:
        """Return the capacities and the cuts as rows with a right-hand side of 1, after the knapsack of each."""
        cuts = [cut for cut in cuts if cut.resource in self._number]
        weights = np.zeros((len(cuts), len(self.columns)))
        for row, cut in zip(weights, cuts, strict=True):
            for j, amount in self._users[self._number[cut.resource]]:
                row[j] = cut.weight(self.columns[j].demand, amount) / (cut.most or 1)
        owners = [*range(len(self.shares)), *(self._number[cut.resource] for cut in cuts)]
        return np.array(owners), np.vstack([self.shares, weights])
