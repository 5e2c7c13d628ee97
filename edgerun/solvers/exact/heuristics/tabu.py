"""Tabu search among given columns, for packings too tight to be built greedily.

Resources may overflow, at a weight that grows for as long as they do. Several searches run side by side in
numpy, and in each step each takes its best change of one demand's column.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest
from random import Random

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers import effort
from edgerun.solvers.exact.heuristics.workbench import Heuristic, Workbench
from edgerun.solvers.exact.master.lp import Master, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.presolve.reduction import scarce
from edgerun.solvers.exact.presolve.unstacking import Unstacked
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import Column, Problem, Role
from edgerun.solvers.lp.sparse import Ids, Mask, Vector

Table = NDArray[np.float32]

_COLUMNS_PER_DEMAND = 25
_MOST_STEPS = 2000
"""Longer runs find less than fresh ones."""
_ENTRIES, _MOST_SEARCHES = 40_000, 24
_GUIDE = 0.9
"""How far columns are judged by their reduced cost, and not their own."""
_FIRST_WEIGHT, _OVERFLOWING, _WAITING, _ALL_FIT = 0.3, 1.05, 0.995, 0.92
"""A resource's weight, and its factor in a step: if it overflows, if only others do, and if none does."""
_ENTRY_FEE = 1.3
"""What a resource pays for starting to overflow, in mean amounts. Without it only small demands would move."""
_TENURE = 8
_HUGE = 1e9
_FULL = 1 + 2e-5
"""Loads are shares in single precision. Whether a plan really fits is for the incumbent to say."""


@dataclass
class TabuSearch(Heuristic):
    """It runs where a dive's plan falls well short of its LP, and before each MIP.

    The MIP solver is slow to find a tight packing, and quick to prove one.
    """

    steps_after_dive: int = 8
    steps_before_mip: int = 10
    """These are for each demand. Below a node that the MIP solver has failed on, they double."""
    most_in_vain: float = 0.3
    """The share of all work that it may spend before MIPs without finding a better plan."""
    _dives: int = field(default=0, init=False)
    _in_vain: float = field(default=0.0, init=False)

    def after_dive(self, bench: Workbench, node: Node, solution: Solution) -> None:
        self._dives, cutoff = self._dives + 1, bench.incumbent.cutoff
        if self._dives > 1 and cutoff - solution.objective > min(0.1 * (cutoff - node.bound), bench.annealer.step / 2):
            tabu_search(bench.master, node.enumerated, solution, self.steps_after_dive, bench.incumbent, bench.rng)

    def before_mip(self, bench: Workbench, node: Node, solution: Solution) -> None:
        incumbent, cost = bench.incumbent, bench.incumbent.cost
        share = self.most_in_vain * (1 if incumbent.columns else 2)
        steps = self.steps_before_mip * (2 if node.failed_mips else 1)
        for _ in range(2 + 3 * node.failed_mips):
            if incumbent.cost == cost and self._in_vain <= share * bench.work:
                before = bench.work
                tabu_search(bench.master, node.enumerated, solution, steps, incumbent, bench.rng)
                self._in_vain = self._in_vain + bench.work - before if incumbent.cost == cost else 0.0


def tabu_search(
    master: Master, among: Ids | None, solution: Solution, steps_per_demand: int, incumbent: Incumbent, rng: Random
) -> None:
    """Search from roundings of an LP solution with integer switches, among these columns or else the store.

    It takes loads to add up, so it leaves a problem with pools alone.
    """
    if master.problem.pools:
        return
    problem, levels, draw = master.problem, solution.switches.round(), np.random.default_rng(rng.getrandbits(32))
    given, reduced = _likeliest(master, among, solution, levels > 0)
    if not given:
        return
    stacks = [r for r in problem.stacked if levels[problem.resources[r].gates[0]]]
    part, value = Unstacked(problem, Box(levels, levels), given, stacks), dict(solution.columns)
    origin, columns = [i for i, _ in part.origin.values()], part.columns
    choices = _Choices(part.problem, columns, reduced[origin], part.box.lower)
    searches = _Searches(choices, [value.get(given[i], 0.0) for i in origin], draw)
    for step in range(min(_MOST_STEPS, steps_per_demand * len(searches.chosen))):
        master.budget.check()
        master.budget.work += effort.tabu_step(searches.entries)
        if plan := searches.plan_below(incumbent.cost * (1 - 1e-9)):
            incumbent.offer(part.stacked(columns[j] for j in plan))
        searches.move(step)


def _likeliest(master: Master, among: Ids | None, solution: Solution, on: Mask) -> tuple[list[Column], Vector]:
    """Pick each served demand's best columns on the LP's hosts, with their reduced costs, if there is a choice."""
    problem, store = master.problem, master.store
    box, hosts = Box.root(problem), problem.with_role[Role.HOST]
    box.upper[hosts] *= on[hosts]
    served = np.array([demand.rejection is None or not on[demand.rejection] for demand in problem.demands])
    ids = np.arange(len(store.columns)) if among is None else among
    ids = ids[master.allowed(Node(box), ids) & served[store.demand.values[ids]]]
    demand = store.demand.values[ids]
    if not len(ids) > len(np.unique(demand)) == served.sum():
        return [], np.zeros(0)
    reduced = master.prices(ids, solution) - solution.duals[demand]
    wake = np.append(master.switch_costs * ~on, 0.0)[store.feature_switch.values]
    order = np.lexsort((reduced + store.incidence(ids).column_sums(wake), demand))
    order = order[np.arange(len(ids)) - np.searchsorted(demand[order], demand[order]) < _COLUMNS_PER_DEMAND]
    return [store.columns[i] for i in ids[order].tolist()], reduced[order]


class _Choices:
    """Columns, in the order of their demands, as arrays. A switch that is off counts as one more resource."""

    def __init__(self, problem: Problem, columns: Sequence[Column], reduced: Vector, levels: Vector) -> None:
        _, self.first, self.demand = np.unique([c.demand for c in columns], return_index=True, return_inverse=True)
        resources = {r: i for i, r in enumerate(sorted(scarce(problem, columns)))}
        asleep = sorted({s for column in columns for s in column.needs if not levels[s]})
        switches = {s: i for i, s in enumerate(asleep, len(resources))}
        self.resources, self.width = len(resources), len(resources) + len(switches)
        features: dict[tuple[int, int, float], int] = {}
        held = []
        for k, column in zip(self.demand.tolist(), columns, strict=True):
            parts = [
                (k, resources[r], amount / problem.room[r]) for r, amount in column.uses if amount and r in resources
            ]
            parts += [(k, switches[s], 1.0) for s in column.needs if s in switches]
            held.append([features.setdefault(part, len(features)) for part in parts])
        self.has = np.array(list(zip_longest(*held, fillvalue=len(features))), np.int64).reshape(-1, len(columns))
        """Each column's features, downwards, filled up with one more that bears on nothing."""
        self.size = sum(map(len, held)) + len(columns)
        table = np.array(list(features), float).reshape(-1, 3)
        self.user, self.resource = table[:, 0].astype(int), table[:, 1].astype(int)
        self.amount: Table = table[:, 2:].astype(np.float32)
        """For each feature: a demand, a resource, and the share of it that is used."""

        self.base = problem.constant + sum(
            problem.switches[s].cost * levels[s] for s in np.flatnonzero(levels).tolist()
        )
        self.cost, self.wake = np.array([c.cost for c in columns]), np.array([problem.switches[s].cost for s in asleep])
        extra = self.cost - np.minimum.reduceat(self.cost, self.first)[self.demand]
        self.unit = float(np.maximum.reduceat(extra, self.first).mean()) or 1.0
        self.guide = _single(((1 - _GUIDE) * extra + _GUIDE * reduced) / self.unit)


def _single(values: Vector) -> Table:
    return np.clip(values, -_HUGE, _HUGE).astype(np.float32)[:, None]


class _Searches:
    """The last axis of every array is the search."""

    def __init__(self, choices: _Choices, values: Sequence[float], draw: np.random.Generator) -> None:
        self._choices, self._draw, real = choices, draw, choices.resources
        resource, amount, size = choices.resource, choices.amount[:, 0], choices.size
        self._each = each = np.arange(min(_MOST_SEARCHES, 1 + _ENTRIES // size))
        self.entries = size * len(each)
        mean = (np.bincount(resource, amount, choices.width) + 1e-9) / (
            np.bincount(resource, None, choices.width) + 1e-9
        )
        self._sign = _single(np.where(resource < real, 1.0, -1.0))
        self._fee = _single(_ENTRY_FEE * mean[resource] * (resource < real))
        self._weight = np.tile(_single(np.append(_FIRST_WEIGHT / mean[:real], choices.wake / choices.unit)), len(each))
        self._barred_until = np.zeros((len(values), len(each)), np.int32)

        # Gumbel noise makes the largest a draw in proportion to the LP's values.
        noise = np.log(np.add(values, 1e-4))[:, None] + draw.gumbel(size=self._barred_until.shape)
        self.chosen = np.array([a + noise[a:b].argmax(axis=0) for a, b in pairwise([*choices.first, len(values)])])
        slots, self._slot = np.unique(choices.user * choices.width + resource, return_inverse=True)
        self._own = np.zeros((len(slots) + 1, len(each)), np.float32)
        """What each demand now has of each resource that it may use."""
        self._excess = np.zeros((choices.width + 1, len(each)), np.float32)
        self._excess[:real] = -_FULL
        self._paid = np.zeros((len(resource) + 1, len(each)), np.float32)
        padded = choices.has.T
        self._slots_of = np.append(self._slot, len(slots))[padded]
        self._resources_of = np.append(resource, choices.width)[padded]
        self._amounts_of = np.append(amount, np.float32(0))[padded]
        for columns in self.chosen:
            self._book(columns, 1)

    def _book(self, columns: Ids, sign: int) -> None:
        each, amounts = self._each[:, None], sign * self._amounts_of[columns]
        self._own[self._slots_of[columns], each] += amounts
        self._excess[self._resources_of[columns], each] += amounts

    def plan_below(self, cost: float) -> list[int] | None:
        choices, real = self._choices, self._choices.resources
        if (fit := (self._excess[:real] <= 0).all(axis=0)).any():
            costs = choices.cost[self.chosen[:, fit]].sum(axis=0) + choices.wake @ (self._excess[real:-1, fit] > 0.5)
            if choices.base + costs.min() < cost:
                return [int(j) for j in self.chosen[:, fit][:, costs.argmin()]]
        return None

    def move(self, step: int) -> None:
        choices, chosen, each = self._choices, self.chosen, self._each
        weight, fits = self._weight[: choices.resources], self._excess[: choices.resources] <= 0
        weight *= np.where(fits, np.where(fits.all(axis=0), _ALL_FIT, _WAITING), _OVERFLOWING)
        np.clip(weight, 1e-3, _HUGE, out=weight)
        # For a switch the sign is turned, so that only its first user pays.
        without = (self._excess[choices.resource] - self._own[self._slot]) * self._sign
        overflow = np.minimum(np.maximum(without + choices.amount, 0), choices.amount)
        overflow += self._fee * ((without <= 0) & (overflow > 0))
        np.multiply(overflow, self._weight[choices.resource], out=self._paid[:-1])
        price = self._paid.take(choices.has, axis=0).sum(axis=0) + choices.guide
        change = price - price[chosen, each][choices.demand]
        change += (self._barred_until > step) * np.float32(_HUGE**2)
        change[chosen, each] = np.inf
        new = change.argmin(axis=0)
        old = chosen[choices.demand[new], each]
        self._barred_until[old, each] = step + 2 + self._draw.integers(_TENURE + 1, size=len(each))
        chosen[choices.demand[new], each] = new
        self._book(old, -1)
        self._book(new, 1)
