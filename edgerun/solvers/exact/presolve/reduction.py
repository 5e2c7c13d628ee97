"""What the gap to the best plan rules out, and columns that others can replace."""

from collections import defaultdict
from collections.abc import Sequence
from math import fsum

import numpy as np

from edgerun.solvers.exact.master.lp import Dual
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Column, Problem, Role
from edgerun.solvers.lp.sparse import Ids


def slack(dual: Dual, cutoff: float) -> float:
    """Return what a plan below the cutoff can pay above the bound, with a margin for rounding."""
    return cutoff - dual.bound + 1e-12 * (abs(cutoff) + float(abs(dual.pricing.least).max()))


def fix_by_reduced_cost(box: Box, dual: Dual, cutoff: float, switches: int) -> Box:
    """Leave out the values of the first so many switches that would lift the bound past the cutoff."""
    costs = dual.switch_costs * (np.arange(len(box.lower)) < switches)
    with np.errstate(divide="ignore", over="ignore"):
        reach = np.floor(slack(dual, cutoff) / abs(costs))
    return Box(
        np.where(costs < 0, np.maximum(box.lower, box.upper - reach), box.lower),
        np.where(costs > 0, np.minimum(box.upper, box.lower + reach), box.upper),
    )


def pays_for_nothing(problem: Problem, box: Box, needed: Ids) -> bool:
    """Say whether the box keeps a host or a transit on at a cost, though it is not among the switches `needed`.

    Then it does not hold the best plan, since the same columns cost less with that switch off.
    """
    idle = (problem.switches[s] for s in set(np.flatnonzero(box.lower).tolist()).difference(needed.tolist()))
    return any(switch.role in (Role.HOST, Role.TRANSIT) and switch.cost > 0 and not switch.least for switch in idle)


def scarce(problem: Problem, columns: Sequence[Column]) -> set[int]:
    """Return the resources that a choice among these columns could overfill, or need a second unit of."""
    largest: dict[int, dict[int, float]] = defaultdict(dict)
    for column in columns:
        k = column.demand
        for r, amount in column.uses:
            if amount > largest[r].get(k, 0.0):
                largest[r][k] = amount
    capacities = problem.capacities
    return {r for r, most in largest.items() if r in problem.switch_uses or fsum(most.values()) > capacities[r]}


def _by_demand_and_host(columns: Sequence[Column]) -> list[list[Column]]:
    groups = defaultdict(list)
    for column in columns:
        groups[column.demand, column.stops].append(column)
    return list(groups.values())


def undominated(problem: Problem, columns: Sequence[Column], box: Box) -> list[Column]:
    """Drop each column that another can replace in any plan of the box, at no more cost.

    The other uses no more of any scarce resource, needs no other switch that could be 0, and joins its pools no later.
    """
    undecided, resources = (box.lower == 0).tolist(), len(problem.resources)
    while True:
        watched, kept = scarce(problem, columns), []
        for group in _by_demand_and_host(columns):
            front: list[tuple[int, dict[int, float], Column]] = []
            for column in sorted(group, key=lambda c: (c.cost, c.size, c.joins)):
                uses = {r: amount for r, amount in column.uses if r in watched}
                bits = sum([1 << r for r in uses]) + sum([1 << resources + s for s in column.needs if undecided[s]])
                # Columns with the same stops join the same pools, at the same rates.
                uses |= {~join.pool: join.delay for join in column.joins}
                if not any(
                    not its_bits & ~bits and all(amount <= uses[r] for r, amount in its_uses.items())
                    for its_bits, its_uses, _ in front
                ):
                    front.append((bits, uses, column))
            kept += [column for _, _, column in front]
        if len(kept) >= 0.9 * len(columns):
            return kept
        columns = kept
