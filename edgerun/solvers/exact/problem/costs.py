"""What a set of columns costs and uses, and the incumbent: the best plan so far."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from edgerun.model.records.tolerances import OPTIMALITY
from edgerun.solvers.exact.problem.packing import pack
from edgerun.solvers.exact.problem.records import Column, Problem, Role


def loads(columns: Iterable[Column]) -> dict[int, float]:
    amounts: dict[int, list[float]] = defaultdict(list)
    for column in columns:
        for r, amount in column.uses:
            amounts[r].append(amount)
    return {r: math.fsum(parts) for r, parts in amounts.items()}


def packed(problem: Problem, columns: Sequence[Column]) -> list[Column]:
    """Give each column on a stack a unit that has room for it. That may take more units than the stack has."""
    result, users = list(columns), defaultdict(list)
    for i, column in enumerate(columns if problem.stacked else ()):
        for host, unit in column.stages:
            if problem.units[host] > 1:
                users[host].append((i, unit))
    for host, guests in users.items():
        sizes, hints = [problem.on_host(columns[i], host) for i, _ in guests], [unit for _, unit in guests]
        for (i, _), unit in zip(guests, pack(sizes, problem.unit_capacity(host), hints), strict=True):
            result[i] = result[i].in_units({host: unit})
    return result


def levels(problem: Problem, columns: Sequence[Column]) -> list[int]:
    """Return the least value of each switch that these `packed` columns allow, with all other demands rejected."""
    values = [switch.least for switch in problem.switches]
    served = {column.demand for column in columns}
    rejected = {demand.rejection for k, demand in enumerate(problem.demands) if k not in served}
    for s in rejected.union(*(column.needs for column in columns)):
        if s is not None:
            values[s] = max(values[s], 1)
    for host, unit in (stage for column in columns for stage in column.stages) if problem.stacked else ():
        if problem.units[host] > 1:
            s = problem.resources[host].gates[0]
            values[s] = max(values[s], unit + 1)
    for s in problem.with_role[Role.COUNT]:
        values[s] = sum(values[member] for member in problem.switches[s].members)
    return values


def plan_cost(problem: Problem, columns: Sequence[Column]) -> float:
    """Return the cost of a plan, or infinity if these columns are none, or no packing of them is found."""
    taken = loads(columns)
    if any(load > problem.room[r] for r, load in taken.items()):
        return math.inf
    values = levels(problem, packed(problem, columns))
    for r, users in problem.switch_uses.items():
        if math.fsum([taken.get(r, 0.0), *(amount * values[s] for s, amount in users.items())]) > problem.room[r]:
            return math.inf
    expected = [
        k for k, demand in enumerate(problem.demands) if demand.rejection is None or not values[demand.rejection]
    ]
    if sorted(column.demand for column in columns) != expected:
        return math.inf
    if any(value > switch.most for switch, value in zip(problem.switches, values, strict=True)):
        return math.inf
    paid = (switch.cost * value for switch, value in zip(problem.switches, values, strict=True))
    return math.fsum([problem.constant, *paid, *(column.cost for column in columns)])


class Incumbent:
    def __init__(self, problem: Problem, gap: float, on_change: Callable[[], None] = lambda: None) -> None:
        self._problem, self._on_change = problem, on_change
        # A little inside the gap, so that rounding cannot put the reported gap outside it.
        self.gap = max(0.99 * gap, OPTIMALITY / 2)
        self.columns: list[Column] | None = None
        self.cost = math.inf

    def offer(self, columns: Sequence[Column]) -> bool:
        cost = plan_cost(self._problem, columns)
        if not cost < self.cost * (1 - 1e-12):
            return False
        self.columns, self.cost = sorted(packed(self._problem, columns)), cost
        self._on_change()
        return True

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this can be left."""
        if self.columns is None:
            return self._problem.ceiling
        return min(self.cost * (1 - self.gap), self.cost - 0.98 * self._problem.cost_step, self._problem.ceiling)
