"""Plans for a cycle of small instances, with a cost for each move between neighbours, from one MILP over all paths."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from edgerun.model.instance import Instance
from edgerun.model.records.ids import FlowKey, ServerId
from edgerun.model.records.plan import Placement
from edgerun.solvers.baselines.milp_model import Model
from edgerun.solvers.baselines.milp_paths import TooManyPaths, all_paths
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.interface import Settings
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.integer_scaling import Row, minimise, program_of
from edgerun.solvers.lp.interface import MipLimits

_MOST_PATHS = 3000
Where = dict[FlowKey, dict[ServerId, list[int]]]
"""For each flow, these are the variables that put it on each server."""


def cycle_below(
    instances: Sequence[Instance], weights: Sequence[float], move_cost: float, ceiling: float, budget: Budget
) -> list[list[Placement]] | None:
    """Minimise Σ weight × power + the cost of moves, below the ceiling. The caller must check the plans."""
    if any(instance.sharers or instance.has_chains for instance in instances):
        # The sizes of pools, and the legs of chains, would make the program too large to be of use.
        return None
    with contextlib.suppress(Stopped, TooManyPaths), open_backend("highs", budget) as backend:
        models: list[Model] = []
        for instance in instances:
            left = _MOST_PATHS - sum(len(model.paths) for model in models)
            models.append(Model(instance, all_paths(instance, budget, left), Settings(), budget))
        firsts = list(accumulate((len(model.costs) for model in models), initial=0))
        costs = [weight * cost for model, weight in zip(models, weights, strict=True) for cost in model.costs]
        choices, rows = list[Row](), list[Row]()
        for model, first in zip(models, firsts, strict=False):
            choices += [Row({first + i: 1.0 for i in choices}, 1.0) for choices in model.choices]
            rows += [Row({first + i: x for i, x in row.entries.items()}, row.rhs) for row in model.rows]
        places = list(map(_places, instances, models, firsts))
        for before, after in zip([places[-1], *places], places, strict=False):
            for flow in (flow for flow in after if flow in before):
                for place, here in after[flow].items():
                    stays = dict.fromkeys(before[flow].get(place, ()), -1.0)
                    rows.append(Row(dict.fromkeys(here, 1.0) | stays | {len(costs): -1.0}, 0.0))
                costs.append(move_cost)
        constant = sum(weight * model.constant for model, weight in zip(models, weights, strict=True))
        program = program_of(np.array(costs, float), np.zeros(len(costs)), np.ones(len(costs)), choices, rows)
        if (values := minimise(backend, program, MipLimits(ceiling - constant)).values) is not None:
            chosen = (values[first : first + len(model.paths)] for model, first in zip(models, firsts, strict=False))
            return [
                model.placements(np.flatnonzero(taken).tolist()) for model, taken in zip(models, chosen, strict=True)
            ]
    return None


def _places(instance: Instance, model: Model, first: int) -> Where:
    where: Where = {}
    for key, choices in zip(instance.flow_keys, model.choices, strict=True):
        places = where[key] = defaultdict(list)
        for i in choices:
            places[model.paths[i].place].append(first + i)
    return where
