"""Problems for the engine that have no network behind them, and an exhaustive search over their columns."""

import math
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import count, product
from operator import le
from random import Random

import numpy as np

from edgerun import Budget
from edgerun.solvers.exact.heuristics.workbench import Workbench
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import (
    Column,
    Demand,
    Locality,
    Problem,
    Resource,
    Role,
    Stage,
    Switch,
    summed,
)
from edgerun.solvers.lp.backends import open_backend

HOSTS, LINKS = 3, 3


def stand_ins(columns):
    """One for each host, which takes only what all of a demand's columns to it take."""
    found = []
    for stop in sorted({column.stops[0] for column in columns}):
        first, *_ = group = [column for column in columns if column.stops[0] == stop]
        uses = tuple((r, least) for r, _ in first.uses if (least := min(column.amount(r) for column in group)))
        needs = tuple(s for s in first.needs if all(s in column.needs for column in group))
        cost, size = min(column.cost for column in group), min(column.size for column in group)
        stages = tuple(stage for stage in first.stages if stage.host in dict(uses))
        found.append(Column(first.demand, (stop,), cost, size, stages, uses, needs))
    return found


@dataclass(frozen=True)
class TablePricer:
    columns: list

    def _priced(self, k, prices):
        return sorted((prices.of(column), column) for column in self.columns[k])

    def best(self, k, prices, ceiling, budget, most=1):
        return [pair for pair in self._priced(k, prices) if pair[0] < ceiling][:most]

    def below(self, k, prices, ceiling, budget, most):
        found = [column for price, column in self._priced(k, prices) if price <= ceiling]
        return found if len(found) <= most else None

    def outline(self, k, prices, ceiling, budget):
        return stand_ins([column for price, column in self._priced(k, prices) if price < ceiling])

    def stops(self, k, stage=0):
        return range(HOSTS)

    def forks(self, k, route):
        return [[column.route[0] for column in self.columns[k]], range(HOSTS)]


def table_problem(seed, demands=5, choices=4, stacked=None, rejections=None):
    """Three hosts and three links. With `stacked`, a host can have up to three units, and need a way too."""
    rng = Random(seed)
    stacked = rng.random() < 0.4 if stacked is None else stacked
    rejections = rng.random() < 0.3 if rejections is None else rejections
    switches = [
        Switch(Role.HOST, rng.choice([10, 10, 25]), rng.randint(1, 3) if stacked else 1, supplies=r)
        for r in range(HOSTS)
    ]
    gates = [(r, HOSTS + r) if stacked and rng.random() < 0.3 else (r,) for r in range(HOSTS)]
    room = (
        (lambda: max(8.25, demands * rng.choice([1.7, 2.1]))) if stacked else (lambda: demands * rng.choice([2.6, 3.5]))
    )
    resources = [Resource(room(), own) for own in gates]
    switches += [Switch(Role.TRANSIT, rng.choice([1, 4, 9])) for _ in range(LINKS)]
    resources += [Resource(demands * rng.choice([1.4, 2, 9]), (HOSTS + j,)) for j in range(LINKS)]
    optional = [len(switches) + i for i in range(2 * rejections)]
    switches += [Switch(Role.REJECTION, rng.choice([0, 12])) for _ in optional]
    if rejections:
        switches.append(Switch(Role.COUNT, 0, 1, members=tuple(optional)))
    switches += [Switch(Role.COUNT, 0, sum(s.most for s in switches[:n]), members=tuple(range(n))) for n in (2, HOSTS)]
    columns = []
    for k in range(demands):
        size, width = rng.randint(3, 7), rng.randint(2, 5)
        columns.append([])
        for i in range(choices):
            host, links = rng.randrange(HOSTS), rng.sample(range(HOSTS, HOSTS + LINKS), rng.randint(0, 2))
            uses = ((host, size + rng.choice([0, 0, 0.5, 1.25])), *((j, float(width)) for j in links))
            cost = rng.choice([1, 2, rng.uniform(0, 6)])
            needs = tuple(dict.fromkeys((*gates[host], *links)))
            columns[k].append(Column(k, (HOSTS + i, host), cost, sum(a for _, a in uses), (Stage(host),), uses, needs))
    locations = range(HOSTS + LINKS)
    rejection = dict(zip(range(3), [*optional, *optional], strict=False))
    return Problem(
        demands=[Demand(3, 0, rejection.get(k)) for k in range(demands)],
        resources=resources,
        switches=switches,
        pricer=TablePricer(columns),
        locality=Locality(
            adjacent=[[b for b in locations if a != b] for a in locations],
            resources=[[v] for v in locations],
            switches=[[v] for v in locations],
            of_resource=[[v] for v in locations],
            of_switch={v: v for v in locations},
            of_demand=[k % 2 for k in range(demands)],
        ),
        constant=7.0,
        ceiling=1000.0,
    )


def with_services(problem, seed):
    """Add memory to each host, keep demands 0 and 1 in different units, and demands 2 and 3 on different hosts."""
    rng, resources, added = Random(seed), list(problem.resources), {}
    for host in range(HOSTS):
        gates, added[host] = resources[host].gates, len(resources)
        resources += [Resource(room, gates, dimension_of=host) for room in (rng.choice([9.0, 13.0]), 1.0)]
        resources.append(Resource(1.0, gates[-1:] if problem.units[host] == 1 else ()))

    def more(column, memory):
        first, k = added[column.stops[0]], column.demand
        return column._replace(uses=(*column.uses, (first, memory), *([(first + 1 + k // 2, 1.0)] if k < 4 else [])))

    needed = [float(rng.randint(1, 8)) for _ in problem.demands]
    columns = [[more(column, needed[column.demand]) for column in own] for own in problem.pricer.columns]
    of_resource = [*problem.locality.of_resource, *([host] for host in range(HOSTS) for _ in range(3))]
    locality = problem.locality._replace(of_resource=of_resource)
    return replace(problem, resources=resources, pricer=TablePricer(columns), locality=locality)


def with_stages(problem, seed):
    """Give most columns a first stage on another host, which they reach by a link that they may use already."""
    rng = Random(seed)

    def longer(column):
        host, link = (column.stops[0] + rng.randint(1, 2)) % HOSTS, HOSTS + rng.randrange(LINKS)
        uses = summed([*column.uses, (host, float(rng.randint(1, 4))), (link, 0.5)])
        needs = tuple(dict.fromkeys((*column.needs, *problem.resources[host].gates, link)))
        return column._replace(stages=(Stage(host), *column.stages), uses=uses, needs=needs)

    columns = [[longer(column) if rng.random() < 0.7 else column for column in own] for own in problem.pricer.columns]
    return replace(problem, pricer=TablePricer(columns))


def every_column(problem):
    return [column for own in problem.pricer.columns for column in own]


@cache
def fewest_bins(items, capacity):
    def fit(own):
        return all(map(le, map(math.fsum, zip(*own, strict=True)), capacity))

    for bins in count(1) if all(fit([item]) for item in items) else ():
        for choice in product(range(bins), repeat=len(items) - 1):
            if all(fit([item for item, at in zip(items, (0, *choice), strict=True) if at == b]) for b in range(bins)):
                return bins
    return math.inf


def worked_out(problem, columns, lower=None):
    """The cost and the least switch values of these columns, or None if they are no plan."""
    values, load, served = list(lower or [0] * len(problem.switches)), defaultdict(list), {c.demand for c in columns}
    for column in columns:
        for s in column.needs:
            values[s] = max(1, values[s])
        uses = dict(column.uses)
        for r in uses:
            if problem.resources[r].dimension_of is None:
                load[r].append(tuple(uses.get(own, 0.0) for own in problem.dimensions[r]))
    for r, items in load.items():
        bins = fewest_bins(
            tuple(sorted(items)), tuple(problem.resources[own].capacity for own in problem.dimensions[r])
        )
        if gates := problem.resources[r].gates:
            values[gates[0]] = max(values[gates[0]], bins)
        elif bins > 1:
            return None
    for k, demand in enumerate(problem.demands):
        if k not in served:
            if demand.rejection is None or any(problem.demands[j].rejection == demand.rejection for j in served):
                return None
            values[demand.rejection] = 1
    cost = problem.constant + sum(column.cost for column in columns)
    for s, switch in enumerate(problem.switches):
        if switch.members:
            values[s] = sum(values[member] for member in switch.members)
        if values[s] > switch.most:
            return None
        cost += switch.cost * values[s]
    return cost, values


def every_plan(problem, among=None, box=None):
    """Each plan as (cost, columns, switch values). In a box, a host or a way may have to be on for nothing."""
    choices, box = [[None] * (demand.rejection is not None) for demand in problem.demands], box or Box.root(problem)
    for column in every_column(problem) if among is None else among:
        if all(box.upper[s] for s in column.needs):
            choices[column.demand].append(column)
    plans, lower, upper = [], box.lower.tolist(), box.upper.tolist()
    for choice in product(*choices):
        columns = [column for column in choice if column]
        if (found := worked_out(problem, columns, lower)) and all(map(le, found[1], upper)):
            plans.append((found[0], columns, np.array(found[1])))
    return plans


def least_cost(*arguments):
    return min((plan[0] for plan in every_plan(*arguments)), default=math.inf)


def random_box(problem, rng):
    """With some hosts and ways decided."""
    box = Box.root(problem)
    for s in range(HOSTS + LINKS):
        if rng.random() < 0.4:
            box = box.narrowed(s, *rng.choice([(0, 0), (1, 1), (1, box.upper[s]), (1, box.upper[s])]))
    return box


@contextmanager
def master_of(problem, backend="highs"):
    with open_backend(backend, budget := Budget(60)) as solver:
        yield Master(problem, solver, budget)


def bench_of(master):
    return Workbench((), master, Incumbent(master.problem, 0), Random(0))
