"""The baseline: every path listed, and the paper's MILP, (6) to (11) and (18), handed to HiGHS."""

import math
from collections import defaultdict
from collections.abc import Iterator

from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.model.tolerances import FIT
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.interface import Mip, Row
from edgerun.solvers.problem import Column, Goal, Problem, build_problem, placements

MAX_PATHS = 1_000_000


class TooManyPaths(InputError):
    """The baseline cannot take this instance."""


def milp(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """The plan of least power, with HiGHS at its defaults whatever the back end."""
    if settings.admit or settings.max_resources:
        raise InputError("the solver 'milp' serves all slices at least power; use 'emo' or 'rmo' for this")
    try:
        problem = build_problem(instance, Goal(power=1), budget)
        columns = []
        for column in all_columns(problem, budget):
            columns.append(column)
            if len(columns) > MAX_PATHS:
                raise TooManyPaths(f"{instance.name}: too many paths for 'milp' (over {MAX_PATHS:,}); use 'emo'")
        if len({column.flow for column in columns}) < len(problem.demands):
            return Outcome(infeasible=True, backend="highs")
        mip = _formulate(problem, columns, budget)
        mip.relative_gap = 0.99 * settings.gap
        with open_backend("highs", budget) as backend:
            values, bound, _ = backend.solve_mip(mip)
    except Stopped:
        return Outcome(backend="highs")
    chosen = [] if values is None else [column for column, x in zip(columns, values, strict=False) if x > 0.5]
    return Outcome(
        flows=placements(instance, chosen) if problem.cost(chosen) < math.inf else None,
        bound=max(0.0, problem.constant + bound) * problem.unit if math.isfinite(bound) else None,
        infeasible=bound == math.inf,
        backend="highs",
    )


def all_columns(problem: Problem, budget: Budget) -> Iterator[Column]:
    """Every loopless path on which a flow could be served on an empty network."""
    steps = 0
    for k, demand in enumerate(problem.demands):
        stack: list[tuple[tuple[int, ...], tuple[int, ...], float]] = [((demand.source,), (), 0.0)]
        while stack:
            steps += 1
            if not steps & 1023:
                budget.check()
            nodes, links, delay = stack.pop()
            here = nodes[-1]
            if here in demand.hosts and demand.cpu(delay) <= problem.cpu[here] * (1 + FIT):
                yield problem.column(k, nodes, links, delay)
            for there, link, step in demand.arcs[here]:
                wide = problem.bandwidth[link] * (1 + FIT) >= demand.bandwidth
                if wide and delay + step < demand.latest[there] and there not in nodes:
                    stack.append(((*nodes, there), (*links, link), delay + step))


def _formulate(problem: Problem, columns: list[Column], budget: Budget) -> Mip:
    powered = [v for v, idle in enumerate(problem.idle) if idle]
    on = {v: len(columns) + i for i, v in enumerate(powered)}
    choose, carry, host, touch = (defaultdict[int, dict[int, float]](dict) for _ in range(4))
    rows = []
    for i, column in enumerate(columns):
        if not i & 1023:
            budget.check()
        choose[column.flow][i] = 1.0
        host[column.nodes[-1]][i] = column.cpu
        for link in column.links:
            carry[link][i] = problem.demands[column.flow].bandwidth
        for v in column.nodes:
            if v in on:
                touch[v][i] = 1 / len(problem.demands)
                rows.append(Row({i: 1.0, on[v]: -1.0}, 0.0))
    rows += [Row(entries, 1.0, equal=True) for entries in choose.values()]
    rows += [Row.knapsack(entries, problem.bandwidth[link]) for link, entries in carry.items()]
    rows += [Row.knapsack(entries, problem.cpu[v]) for v, entries in host.items()]
    rows += [Row(entries | {on[v]: -1.0}, 0.0) for v, entries in touch.items()]
    return Mip([column.cost for column in columns] + [problem.idle[v] for v in powered], rows)
