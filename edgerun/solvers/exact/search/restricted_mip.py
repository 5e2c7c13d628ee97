"""The integer program over a given set of columns, with which the MIP solver closes a node."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from operator import mul

import numpy as np

from edgerun.solvers.exact.master.cuts import Cut, covers
from edgerun.solvers.exact.presolve.reduction import scarce
from edgerun.solvers.exact.presolve.unstacking import Unstacked
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.costs import packed, plan_cost, pool_cpus
from edgerun.solvers.exact.problem.records import Column, Problem, Role, SubproblemResult
from edgerun.solvers.exact.search.pool_options import Member, PoolOptions
from edgerun.solvers.lp.integer_scaling import GRID, Row, integer_sizes, minimise, program_of
from edgerun.solvers.lp.interface import Backend, MipLimits, Program
from edgerun.solvers.lp.sparse import Ids, Vector

_RANKS = {Role.COUNT: 1, Role.REJECTION: 2, Role.HOST: 2, Role.TRANSIT: 3, Role.POOL: 3, Role.SIZE: 3}
"""The order in which to branch, with the columns last."""
_LEAST_GRID = 2**8
_REPAIRS = 8
"""How often a solution that overfills a resource by less than the rounding is cut off."""


def solve_restricted(
    problem: Problem, box: Box, columns: Sequence[Column], cuts: Sequence[Cut], backend: Backend, limits: MipLimits
) -> SubproblemResult:
    given, columns = columns, _shared_by_twins(problem, columns)
    model, bound = _Model(problem, box, columns), -math.inf
    shifted = replace(limits, cutoff=limits.cutoff - model.constant, ranks=model.ranks)
    if limits.nodes and model.options:
        # The allowance was worked out for the columns alone.
        shifted = replace(shifted, nodes=1 + limits.nodes * len(columns) // (len(columns) + model.options))
    model.add_cuts(cuts)
    for _ in range(_REPAIRS):
        values, least = minimise(backend, model.program(), shifted)
        bound = max(bound, limits.cutoff if least >= shifted.cutoff else model.constant + least)
        if values is None:
            break
        chosen, switches = model.solution(values)
        if bound >= limits.cutoff:
            return SubproblemResult(chosen, bound)
        if overfull := covers(problem, chosen):
            if any(len(twins) > 1 for twins in problem.twins):
                # A cover tells twins apart, so it needs variables for each of them.
                apart = replace(problem, demands=[demand._replace(twins=None) for demand in problem.demands])
                return solve_restricted(apart, box, given, cuts, backend, limits)
            model.add_cuts(overfull)
            continue
        chosen = packed(problem, chosen)
        # The program knows only each stack's load in all. Where that is too little, it gets the units too.
        stages = (stage for column in chosen for stage in column.stages)
        short = {host for host, unit in stages if unit > 0 and unit >= switches[problem.resources[host].gates[0]]}
        short |= model.hosts_with_larger_pools(chosen, values)
        if not short:
            return SubproblemResult(chosen, bound)
        part = Unstacked(problem, box, columns, sorted(short))
        found, least = solve_restricted(part.problem, part.box, part.columns, part.cuts(cuts), backend, limits)
        plans = [chosen] if found is None else [part.stacked(found), chosen]
        return SubproblemResult(min(plans, key=lambda plan: plan_cost(problem, plan)), max(bound, least))
    return SubproblemResult(None, bound)


def _shared_by_twins(problem: Problem, columns: Sequence[Column]) -> Sequence[Column]:
    """Give each demand its twins' columns too. More columns can only lower the bound."""
    if all(len(twins) == 1 for twins in problem.twins):
        return columns
    distinct = dict.fromkeys((problem.twins[column.demand][0], column[1:]) for column in columns)
    return [Column(k, *rest) for first, rest in distinct for k in problem.twins[first]]


class _Model:
    """Variables are the columns, the switches, and the options that stand in for the switches of pools.

    What every plan pays or uses is taken out, so that the solver sees only differences. Twins share the variables of
    the first of them, which count how many take each column. So no solution has a mirror image.
    """

    def __init__(self, problem: Problem, box: Box, columns: Sequence[Column]) -> None:
        self._scarce, self._copies = scarce(problem, columns), [len(twins) for twins in problem.twins]
        columns = [column for column in columns if problem.twins[column.demand][0] == column.demand]
        self._problem, self._box, self.columns, self._first = problem, box, columns, len(columns)
        self._is_kept = np.array([switch.role not in (Role.POOL, Role.SIZE) for switch in problem.switches], bool)
        members = defaultdict(list)
        self._choices: list[list[int]] = [[] for _ in problem.demands]
        self._users: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        needers: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        undecided = ((box.lower == 0) & self._is_kept).tolist()
        for i, column in enumerate(columns):
            self._choices[column.demand].append(i)
            for r, amount in column.uses:
                self._users[r].append((i, column.demand, amount))
            for s in column.needs:
                if undecided[s]:
                    needers[column.demand, s][i] = 1.0
            for p, rate, delay in column.joins:
                members[p].append(Member(i, column.demand, rate, delay))
        self._served = [d.rejection is None or not box.upper[d.rejection] for d in problem.demands]
        floors = [
            min((columns[i].cost for i in choices), default=0.0) * served
            for choices, served in zip(self._choices, self._served, strict=True)
        ]
        self.constant = math.fsum([problem.constant, *map(mul, floors, self._copies)])
        self._pools = pools = PoolOptions(problem, box, members, self._first + len(problem.switches))
        self.options = len(pools.options)
        self._costs = [column.cost - floors[column.demand] for column in columns]
        self._costs += [switch.cost for switch in problem.switches] + [0.0] * len(pools.options)
        most_pools = [box.upper[problem.pools[option.pool].on] for option in pools.options.values()]
        self._upper = np.concatenate([[self._copies[c.demand] for c in columns], box.upper * self._is_kept, most_pools])
        self._rows = [Row(entries | {self._first + s: -self._copies[k]}, 0.0) for (k, s), entries in needers.items()]
        self._pools_take: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        self._add_pools()
        for r in sorted(self._scarce.union(self._pools_take)):
            self._add_capacity(r)

    def _add_pools(self) -> None:
        problem, pools = self._problem, self._pools
        self._rows += pools.rows()
        for p, options in pools.of_pool.items():
            pool = problem.pools[p]
            self._add_gated(dict.fromkeys(options, 1.0), 1, pool.host)
            for i, cpu in pools.cpu(p).items():
                self._costs[i] += problem.switches[pool.size].cost * cpu / pool.step
                for r, amount in problem.switches[pool.size].uses:
                    self._pools_take[r][i] += amount * cpu / pool.step
            for r, amount in problem.switches[pool.on].uses:
                for i in options:
                    self._pools_take[r][i] += amount

    def hosts_with_larger_pools(self, plan: Sequence[Column], values: Vector) -> set[int]:
        """Return the stacks on which a packed plan's pools take more CPU than a solution has paid for."""
        problem, more = self._problem, defaultdict[int, float](float)
        if not any(problem.pool_cpu):
            return set()
        for (p, _), cpu in pool_cpus(problem, plan).items():
            more[problem.pools[p].host] += cpu * (1 - 1e-9)
        for p in self._pools.of_pool:
            more[problem.pools[p].host] -= sum(cpu * values[i] for i, cpu in self._pools.cpu(p).items())
        return {host for host, cpu in more.items() if cpu > 0 and problem.units[host] > 1}

    def program(self) -> Program:
        problem, first = self._problem, self._first
        equalities = []
        for k, (choices, demand) in enumerate(zip(self._choices, problem.demands, strict=True)):
            if problem.twins[k][0] == k:
                rejection = {} if demand.rejection is None else {first + demand.rejection: self._copies[k]}
                equalities.append(Row(dict.fromkeys(choices, 1.0) | rejection, self._copies[k]))
        for count in problem.with_role[Role.COUNT]:
            members = dict.fromkeys((first + s for s in problem.switches[count].members), 1.0)
            equalities.append(Row(members | {first + count: -1.0}, 0.0))
        costs = np.array(self._costs, float)
        lower = np.concatenate([np.zeros(first), self._box.lower * self._is_kept, np.zeros(len(self._pools.options))])
        return program_of(costs, lower, self._upper, equalities, self._rows)

    @property
    def ranks(self) -> Ids:
        of_switches = [_RANKS[switch.role] for switch in self._problem.switches]
        return np.array([4] * self._first + of_switches + [4] * len(self._pools.options))

    def solution(self, values: Vector) -> tuple[list[Column], Vector]:
        """Return the columns that a solution takes, dealt out among twins, and its switches."""
        chosen, waiting = [], [iter(twins) for twins in self._problem.twins]
        for column, copies in zip(self.columns, values.astype(int).tolist(), strict=False):
            chosen += [column._replace(demand=k) for k in islice(waiting[column.demand], copies)]
        return chosen, values[self._first :]

    def _add_capacity(self, r: int) -> None:
        resource, users = self._problem.resources[r], self._users[r]
        if self._problem.units[r] > 1 or r in self._pools_take:
            taken = dict(self._pools_take[r])
            for i, _, amount in users:
                taken[i] = taken.get(i, 0.0) + amount
            grid = max(_LEAST_GRID, GRID // self._problem.units[r])
            sizes, capacity = integer_sizes(list(taken.values()), resource.capacity, grid)
            self._add_gated({i: size for i, size in zip(taken, sizes, strict=True) if size}, capacity, r)
            return
        amounts: dict[int, list[float]] = defaultdict(list)
        for _, k, amount in users:
            amounts[k].append(amount)
        sure = {
            k: min(options)
            for k, options in amounts.items()
            if self._served[k] and len(options) == len(self._choices[k])
        }
        room = resource.capacity * (1 + 1e-15 * bool(sure)) - math.fsum(
            x for k, x in sure.items() for _ in self._problem.twins[k]
        )
        if room < 0:
            self._rows.append(Row({}, -1.0))
            return
        extra = {i: amount - sure.get(k, 0.0) for i, k, amount in users}
        self._upper[[i for i, amount in extra.items() if amount > room]] = 0
        extra = {i: amount for i, amount in extra.items() if amount <= room}
        sizes, capacity = integer_sizes(list(extra.values()), room)
        self._add_gated({i: size for i, size in zip(extra, sizes, strict=True) if size}, capacity, r)

    def add_cuts(self, cuts: Iterable[Cut]) -> None:
        for cut in cuts:
            if cut.resource in self._scarce:
                # The cut holds however twins swap, and so with the mean of their weights.
                weights = (
                    (i, sum(cut.weight(twin, amount) for twin in self._problem.twins[k]) // self._copies[k])
                    for i, k, amount in self._users[cut.resource]
                )
                self._add_gated({i: weight for i, weight in weights if weight}, cut.most, cut.resource)

    def _add_gated(self, entries: dict[int, float], most: float, r: int) -> None:
        box, stacked = self._box, self._problem.units[r] > 1
        gates = [(s, units) for s, units in self._problem.opened(r) if stacked or not box.lower[s]]
        self._rows += [Row(entries | {self._first + s: -most * units}, 0.0) for s, units in gates]
        if not gates:
            self._rows.append(Row(entries, most))
