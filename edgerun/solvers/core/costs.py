"""What a set of columns costs and uses."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from edgerun.solvers.core.packing import pack
from edgerun.solvers.core.problem import Column, Problem, Role


def loads(columns: Iterable[Column]) -> dict[int, float]:
    """The load of each resource in use. It does not depend on the order of the columns."""
    amounts: dict[int, list[float]] = defaultdict(list)
    for column in columns:
        for r, amount in column.uses:
            amounts[r].append(amount)
    return {r: math.fsum(parts) for r, parts in amounts.items()}


def packed(problem: Problem, columns: Sequence[Column]) -> list[Column]:
    """Each column on a stack with a unit that has room for it. There may be more units than the stack has."""
    result, users = list(columns), defaultdict(list)
    for i, column in enumerate(columns if problem.stacked else ()):
        if problem.units[column.host] > 1:
            users[column.host].append(i)
    for r, own in users.items():
        sizes, hints = [columns[i].uses[0][1] for i in own], [columns[i].unit for i in own]
        for i, unit in zip(own, pack(sizes, problem.resources[r].capacity, hints), strict=True):
            result[i] = columns[i]._replace(unit=unit)
    return result


def levels(problem: Problem, columns: Sequence[Column]) -> list[int]:
    """The least value of each switch that these `packed` columns allow, with all other demands rejected."""
    values = [switch.least for switch in problem.switches]
    served = {column.demand for column in columns}
    rejected = {demand.rejection for k, demand in enumerate(problem.demands) if k not in served}
    for s in rejected.union(*(column.needs for column in columns)):
        if s is not None:
            values[s] = max(values[s], 1)
    for column in columns:
        if problem.units[column.host] > 1:
            s = problem.resources[column.host].gates[0]
            values[s] = max(values[s], column.unit + 1)
    for s in problem.with_role[Role.COUNT]:
        values[s] = sum(values[member] for member in problem.switches[s].members)
    return values


def plan_cost(problem: Problem, columns: Sequence[Column]) -> float:
    """The cost of a plan, or infinity if these columns are none, or no packing of them is found."""
    if any(load > problem.room[r] for r, load in loads(columns).items()):
        return math.inf
    values = levels(problem, packed(problem, columns))
    expected = [
        k for k, demand in enumerate(problem.demands) if demand.rejection is None or not values[demand.rejection]
    ]
    if sorted(column.demand for column in columns) != expected:
        return math.inf
    if any(value > switch.most for switch, value in zip(problem.switches, values, strict=True)):
        return math.inf
    paid = (switch.cost * value for switch, value in zip(problem.switches, values, strict=True))
    return math.fsum([problem.constant, *paid, *(column.cost for column in columns)])
