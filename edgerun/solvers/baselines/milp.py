"""The baseline, which enumerates every path and hands the paper's MILP to HiGHS.

It is a second opinion, so it works from the instance itself and shares nothing with the engine.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgerun.model.instance import Instance
from edgerun.model.records.plan import Placement
from edgerun.model.records.tolerances import OPTIMALITY
from edgerun.solvers.baselines.milp_model import Model
from edgerun.solvers.baselines.milp_paths import all_paths
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.fewest_moves import UNPROVED, Attempt, Tie, fewest_moves
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.integer_scaling import minimise
from edgerun.solvers.lp.interface import Backend, MipLimits

MAX_PATHS = 1_000_000


class _Found(NamedTuple):
    flows: list[Placement] | None
    cost: float
    bound: float


def milp(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """Find the plan of least power, with HiGHS at its defaults whatever the back end."""
    best, earlier, proved = _Found(None, math.inf, -math.inf), settings.earlier or (), True
    flows: Sequence[Placement] | None = None
    with contextlib.suppress(Stopped), open_backend("highs", budget) as backend:
        paths = all_paths(instance, budget, MAX_PATHS)
        best = _solve(Model(instance, paths, settings, budget), backend, settings.gap)
        flows, tie = best.flows, Tie.of(best.cost, best.bound, settings.gap)

        def attempt(most: int) -> Attempt:
            with contextlib.suppress(Stopped):
                model = Model(instance, paths, settings.model_copy(update={"max_moves": most}), budget)
                found = _solve(model, backend, 0.0, tie.sought)
                return Attempt(found.flows if found.cost < tie.accepted else None, found.bound >= tie.sought)
            return Attempt()

        if flows and earlier and not settings.moves_count:
            flows, proved = fewest_moves(instance, earlier, flows, attempt)
    return Outcome(
        flows=flows,
        bound=best.bound if math.isfinite(best.bound) else None,
        infeasible=best.bound == math.inf,
        unproved=None if proved else UNPROVED,
        backend="highs",
    )


def _solve(model: Model, backend: Backend, gap: float, ceiling: float = math.inf) -> _Found:
    gap, best, cost, bound = max(0.99 * gap, OPTIMALITY / 2), None, math.inf, -math.inf
    top = ceiling - model.constant
    with contextlib.suppress(Stopped):
        # It takes more than one solve only if a solution overfills by a hair, or if costs that no good plan
        # pays have set the scale.
        while bound < top and model.constant + max(0.0, bound) < (model.constant + cost) * (1 - gap):
            limits = MipLimits(min(top, cost * (1 - gap)), absolute_gap=gap / 2 * model.constant, relative_gap=gap)
            values, least = minimise(backend, model.program(), limits)
            bound = max(bound, least)
            if values is None:
                break
            chosen = np.flatnonzero(values[: len(model.paths)]).tolist()
            if not model.cut_off_if_overfull(chosen):
                if not model.cost(chosen) < cost:
                    break
                best, cost = model.placements(chosen), model.cost(chosen)
    if bound > -math.inf:
        bound = ceiling if bound >= top else model.constant + max(0.0, bound)
    return _Found(best, model.constant + cost, bound)
