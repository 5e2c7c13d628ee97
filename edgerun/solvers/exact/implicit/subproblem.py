"""Closing a node by implicit enumeration: the choice of bounds and of an order, and whether it is worth the work."""

import math
from collections.abc import Sequence

import numpy as np

from edgerun.solvers import effort
from edgerun.solvers.exact.implicit.bounds import Surrogate, SurrogateFinder, TableMaker, Tables
from edgerun.solvers.exact.implicit.knapsacks import Knapsacks
from edgerun.solvers.exact.implicit.search import Enumeration
from edgerun.solvers.exact.master.cuts import Cut
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Column, Role, SubproblemResult
from edgerun.solvers.lp.interface import MipLimits
from edgerun.solvers.lp.sparse import Vector

_SURROGATES = 8
_MOST_ENTRIES, _MOST_COLUMNS = 2**20, 3000
"""Limits on the tables of one surrogate, and on the columns, which bound the memory."""
_PLAN_S = 8e-7
"""The work for each partial plan that is no dead end."""
_TRIES, _HOPE = 12, 3.0
"""So many orders are tried at most, and each is thought to divide the number of partial plans by this at most."""
_HOPELESS = 1e21
"""Among so many partial plans a beam seldom finds a plan, and the MIP solver is quicker."""
_BALANCE = 2
"""Better orders are looked for until the search is thought to take at most this many times what they have taken."""
_ROUNDOFF = 1e-13


def enumerate_implicitly(
    master: Master,
    box: Box,
    columns: Sequence[Column],
    cuts: Sequence[Cut],
    limits: MipLimits,
    allowance: float,
    draw: np.random.Generator,
) -> SubproblemResult:
    """Try all choices among the columns, if that seems to take no more work than the allowance.

    Otherwise at most a beam of them is tried, which may find a plan and proves nothing.
    """
    problem, budget = master.problem, master.budget
    is_undecided = not all(map(box.is_fixed, problem.with_role[Role.REJECTION]))
    on_stacks = any(problem.units[stage.host] > 1 for column in columns for stage in column.stages)
    if is_undecided or len(columns) > _MOST_COLUMNS or on_stacks:
        return SubproblemResult()
    served = {
        k for k, demand in enumerate(problem.demands) if demand.rejection is None or not box.upper[demand.rejection]
    }
    columns = [c for c in columns if c.demand in served and all(x <= problem.room[r] for r, x in c.uses)]
    if len({column.demand for column in columns}) < len(served):
        return SubproblemResult(bound=limits.cutoff)
    if not served:
        return SubproblemResult()
    model = Knapsacks(problem, box, columns)
    if (cost_limit := limits.cutoff * (1 + _ROUNDOFF) - model.constant) <= 0:
        return SubproblemResult(bound=limits.cutoff)
    if model.starts[-1] * len(served) > _MOST_ENTRIES:
        return SubproblemResult()
    finder, ones = SurrogateFinder(model, cuts, cost_limit, master.backend), np.ones(len(model.capacities))
    if not (surrogates := [one for one in (finder.find(1e-3 * ones, 1.0), finder.find(ones, 0.0)) if one]):
        return SubproblemResult()

    enumeration = Enumeration(model, cost_limit, max(limits.absolute_gap, 0.97 * problem.cost_step), budget)
    maker, began = TableMaker(model, surrogates), budget.work

    def tried(order: Vector) -> tuple[Tables, Vector]:
        budget.work += effort.tables(maker.items, len(surrogates))
        tables = maker.tables(order.argsort())
        return tables, enumeration.estimate(tables, draw)

    tables, counts = tried(_heaviest_first(model, surrogates[-1:], draw))
    if counts.sum() > _HOPELESS:
        return SubproblemResult()
    for turn in range(_TRIES):
        expected = counts.sum() * _PLAN_S
        if expected < _BALANCE * (budget.work - began) or expected > allowance * _HOPE ** (_TRIES - turn):
            break
        if not turn:
            more = (finder.find(draw.exponential(size=len(ones)) ** 2, 0.0) for _ in range(_SURROGATES - 2))
            surrogates += filter(None, more)
            maker, counts = TableMaker(model, surrogates), counts + math.inf
        order = _branching_last(tables, counts, draw) if turn % 2 else _heaviest_first(model, surrogates, draw)
        tables, counts = min((tables, counts), tried(order), key=lambda pair: pair[1].sum())
    is_done = enumeration.exhaust(tables, 2 * allowance if counts.sum() * _PLAN_S < allowance else 0.0)
    if enumeration.best is None:
        return SubproblemResult(bound=limits.cutoff if is_done else -math.inf)
    bound = min(limits.cutoff, (model.constant + enumeration.cost_limit) * (1 - _ROUNDOFF)) if is_done else -math.inf
    return SubproblemResult([model.columns[j] for j in enumeration.best], bound)


def _heaviest_first(model: Knapsacks, surrogates: Sequence[Surrogate], draw: np.random.Generator) -> Vector:
    """Rank the demands by what they take of the tight knapsacks, for each choice that they have."""
    tightness = draw.exponential(size=len(surrogates)) @ [one.tightness for one in surrogates] + 1e-9
    weights = (tightness / tightness.sum() + 0.2 / len(tightness)) @ model.shares
    power = draw.choice([0.0, 0.5, 1.0, 2.0]) if len(surrogates) > 1 else 1.0
    ranks: Vector = -np.add.reduceat(weights, model.first) / model.choices / np.log(model.choices + 0.01) ** power
    return ranks


def _branching_last(tables: Tables, counts: Vector, draw: np.random.Generator) -> Vector:
    """Move the demands that multiply the partial plans back, and those that thin them out forward."""
    before = np.append(1.0, counts[:-1])
    growth = np.log(np.where(before > 0, (counts + 0.5) / np.maximum(before, 1), 1.0))
    ranks = np.zeros(len(counts))
    ranks[tables.order] = np.arange(len(counts)) + growth * draw.uniform(2, 10)
    return ranks
