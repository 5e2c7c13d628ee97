"""The whole-number program over a given set of columns, with which the MIP solver closes a node."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgerun.solvers.bounds.cuts import Cut, covers
from edgerun.solvers.core.box import Box
from edgerun.solvers.core.problem import Column, Problem, Role
from edgerun.solvers.lp.interface import Backend, MipLimits, Program
from edgerun.solvers.lp.whole import GRID, Row, minimise, program_of, whole_sizes
from edgerun.solvers.search.reduction import scarce

_REPAIRS = 8
"""How often a solution that overfills a resource by less than the rounding is cut off."""


class Closing(NamedTuple):
    columns: list[Column] | None
    """The best choice found. It is for the caller to check."""
    bound: float
    """No plan of the box that has only the columns given costs less. It is at most the cutoff."""


def close(
    problem: Problem, box: Box, columns: Sequence[Column], cuts: Iterable[Cut], backend: Backend, limits: MipLimits
) -> Closing:
    model, bound = _Model(problem, box, columns), -math.inf
    shifted = replace(limits, cutoff=limits.cutoff - model.constant)
    for _ in range(_REPAIRS):
        model.add_cuts(cuts)
        values, least = minimise(backend, model.program(), shifted)
        bound = max(bound, limits.cutoff if least >= shifted.cutoff else model.constant + least)
        if values is None:
            break
        chosen = [column for column, x in zip(columns, values, strict=False) if x]
        cuts = covers(problem, chosen)
        if not cuts or bound >= limits.cutoff:
            return Closing(chosen, bound)
    return Closing(None, bound)


class _Model:
    """Variables are the columns and then the switches. What every plan pays or uses is taken out, so that the
    solver sees only differences.
    """

    def __init__(self, problem: Problem, box: Box, columns: Sequence[Column]) -> None:
        self._problem, self._box, self._columns, self._first = problem, box, columns, len(columns)
        self._choices: list[list[int]] = [[] for _ in problem.demands]
        self._users: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        needers: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        undecided = (box.lower == 0).tolist()
        for i, column in enumerate(columns):
            self._choices[column.demand].append(i)
            for r, amount in column.uses:
                self._users[r].append((i, column.demand, amount))
            for s in column.needs:
                if undecided[s]:
                    needers[column.demand, s][i] = 1.0
        self._served = [d.rejection is None or not box.upper[d.rejection] for d in problem.demands]
        floors = [
            min((columns[i].cost for i in own), default=0.0) * served
            for own, served in zip(self._choices, self._served, strict=True)
        ]
        self.constant = math.fsum([problem.constant, *floors])
        self._costs = [column.cost - floors[column.demand] for column in columns]
        self._upper = np.concatenate([np.ones(len(columns)), box.upper])
        self._rows = [Row(entries | {self._first + s: -1.0}, 0.0) for (_, s), entries in needers.items()]
        self._scarce = scarce(problem, columns)
        for r in sorted(self._scarce):
            self._add_capacity(r)

    def program(self) -> Program:
        problem, first = self._problem, self._first
        equalities = [
            Row(dict.fromkeys(own if demand.rejection is None else [*own, first + demand.rejection], 1.0), 1.0)
            for own, demand in zip(self._choices, problem.demands, strict=True)
        ]
        for count in problem.with_role[Role.COUNT]:
            members = dict.fromkeys((first + s for s in problem.switches[count].members), 1.0)
            equalities.append(Row(members | {first + count: -1.0}, 0.0))
        costs = np.array([*self._costs, *(switch.cost for switch in problem.switches)], float)
        lower = np.concatenate([np.zeros(first), self._box.lower])
        return program_of(costs, lower, self._upper, equalities, self._rows)

    def _add_capacity(self, r: int) -> None:
        resource, users = self._problem.resources[r], self._users[r]
        if self._problem.units[r] > 1:
            # Each unit's capacity is rounded up, since its rest can be used when there are several.
            scale = 2.0 ** math.floor(math.log2(GRID / self._problem.room[r]))
            entries = {i: float(int(amount * scale)) for i, _, amount in users}
            self._add_gated(entries, math.floor(resource.capacity * scale) + 1, resource.gates)
            return
        amounts: dict[int, list[float]] = defaultdict(list)
        for _, k, amount in users:
            amounts[k].append(amount)
        sure = {k: min(own) for k, own in amounts.items() if self._served[k] and len(own) == len(self._choices[k])}
        room = resource.capacity * (1 + 1e-15 * bool(sure)) - math.fsum(sure.values())
        if room < 0:
            self._rows.append(Row({}, -1.0))
            return
        extra = {i: amount - sure.get(k, 0.0) for i, k, amount in users}
        self._upper[[i for i, amount in extra.items() if amount > room]] = 0
        extra = {i: amount for i, amount in extra.items() if amount <= room}
        sizes, capacity = whole_sizes(list(extra.values()), room)
        self._add_gated({i: size for i, size in zip(extra, sizes, strict=True) if size}, capacity, resource.gates)

    def add_cuts(self, cuts: Iterable[Cut]) -> None:
        for cut in cuts:
            if cut.resource in self._scarce:
                weights = ((i, cut.weight(k, amount)) for i, k, amount in self._users[cut.resource])
                gates = self._problem.resources[cut.resource].gates
                self._add_gated({i: weight for i, weight in weights if weight}, cut.most, gates)

    def _add_gated(self, entries: dict[int, float], most: float, gates: Sequence[int]) -> None:
        box = self._box
        closed = [s for s in gates if not box.lower[s] == box.upper[s] == 1]
        self._rows += [Row(entries | {self._first + s: -most}, 0.0) for s in closed]
        if not closed or (len(closed) < len(gates) and max(box.upper[closed]) > 1):
            self._rows.append(Row(entries, most))
