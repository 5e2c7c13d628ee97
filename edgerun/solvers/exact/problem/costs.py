"""What a set of columns costs and uses, and the incumbent: the best plan so far."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

from edgerun.model.records.tolerances import OPTIMALITY
from edgerun.solvers.exact.problem.packing import pack
from edgerun.solvers.exact.problem.records import Column, Join, Problem, Role
from edgerun.solvers.exact.problem.units import Stack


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
        own, hints = [columns[i] for i, _ in guests], [unit for _, unit in guests]
        if host in problem.pools_on:
            units = _packed_with_pools(problem, host, own, hints)
        else:
            units = pack([problem.on_host(column, host) for column in own], problem.unit_capacity(host), hints)
        for (i, _), unit in zip(guests, units, strict=True):
            result[i] = result[i].in_units({host: unit})
    return result


def _packed_with_pools(problem: Problem, host: int, columns: Sequence[Column], hints: Sequence[int]) -> list[int]:
    """Keep the hints that fit. Without any, take the best of a few orders, each of which fills pool after pool."""

    def in_order(key: Callable[[Column], object]) -> tuple[int, float, list[int]]:
        stack, units, numbers = Stack(problem, host), list(hints), dict[int, int]()
        for i in sorted(range(len(columns)), key=lambda i: (hints[i] < 0, key(columns[i]))):
            units[i] = stack.put(i, stack.guest(columns[i].uses, columns[i].joins), hints[i])
        return len(stack.units), stack.pool_cpu, [numbers.setdefault(unit, len(numbers)) for unit in units]

    def weight(column: Column) -> float:
        return problem.demands[column.demand].weight

    def pools(column: Column) -> list[int]:
        return [join.pool for join in column.joins]

    orders: list[Callable[[Column], object]] = [
        lambda column: (pools(column), -weight(column)),
        lambda column: ([-p for p in pools(column)], -weight(column)),
        lambda column: (pools(column), [-join.delay for join in column.joins], -weight(column)),
        lambda column: -weight(column),
    ]
    return min(map(in_order, orders[:1] if min(hints) >= 0 else orders))[2]


def pool_cpus(problem: Problem, columns: Iterable[Column]) -> dict[tuple[int, int], float]:
    """Return the CPU of each pool that these `packed` columns make, by the pool and its unit."""
    members: dict[tuple[int, int], list[Join]] = defaultdict(list)
    for column in columns:
        for join in column.joins:
            members[join.pool, max(0, dict(column.stages)[problem.pools[join.pool].host])].append(join)
    return {
        (p, unit): problem.pools[p].curve(math.fsum(join.rate for join in joins), max(join.delay for join in joins))
        for (p, unit), joins in members.items()
    }


def overfill(problem: Problem, columns: Sequence[Column]) -> bool:
    """Say whether these columns are sure to take too much of some resource, however stacks are packed."""
    amounts = defaultdict(list, {r: [load] for r, load in loads(columns).items()})
    for (p, _), cpu in pool_cpus(problem, columns).items():
        if problem.units[(pool := problem.pools[p]).host] == 1:
            for s, value in ((pool.on, 1), (pool.size, cpu / pool.step)):
                for r, amount in problem.switches[s].uses:
                    amounts[r].append(amount * value)
    return any(math.fsum(parts) > problem.room[r] for r, parts in amounts.items())


def levels(problem: Problem, columns: Sequence[Column]) -> list[float]:
    """Return the least value of each switch that these `packed` columns allow, with all other demands rejected."""
    values: list[float] = [switch.least for switch in problem.switches]
    served = {column.demand for column in columns}
    rejected = {demand.rejection for k, demand in enumerate(problem.demands) if k not in served}
    for s in rejected.union(*(column.needs for column in columns)):
        if s is not None:
            values[s] = max(values[s], 1)
    for host, unit in (stage for column in columns for stage in column.stages) if problem.stacked else ():
        if problem.units[host] > 1:
            s = problem.resources[host].gates[0]
            values[s] = max(values[s], unit + 1)
    cpus = pool_cpus(problem, columns) if problem.pools else {}
    for p, count in Counter(p for p, _ in cpus).items():
        values[problem.pools[p].on] = count
    for (p, _), cpu in cpus.items():
        pool = problem.pools[p]
        values[pool.size] += round(cpu / pool.step) if pool.curve.unit and cpu < math.inf else cpu / pool.step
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
