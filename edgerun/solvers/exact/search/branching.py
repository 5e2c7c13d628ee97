"""How a node is split. Each rule returns the children, or none where it does not apply."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from math import floor

import numpy as np

from edgerun.solvers.exact.master.lp import INTEGRALITY, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.costs import pool_cpus
from edgerun.solvers.exact.problem.records import Column, Problem

_FEW_SIZES = 128
_SHORT = 2e-8
"""A pool that lacks less than this share of its CPU is taken to have it."""


def on_switch(node: Node, switch: int, value: float) -> list[Node]:
    lower, upper = node.box.lower[switch], node.box.upper[switch]
    at = min(max(floor(value + INTEGRALITY), lower), upper - 1)
    return [replace(node, box=node.box.narrowed(switch, *span)) for span in ((lower, at), (at + 1, upper))]


def fractional(node: Node, solution: Solution, among: Iterable[int]) -> list[int]:
    doubtful = (abs(solution.switches - solution.switches.round()) > INTEGRALITY) & (node.box.lower < node.box.upper)
    return [s for s in among if doubtful[s]]


def _split_demands(node: Node, solution: Solution) -> list[list[tuple[Column, float]]]:
    by_demand: dict[int, list[tuple[Column, float]]] = defaultdict(list)
    for column, value in sorted(solution.columns, key=lambda pair: -pair[1]):
        # The LP's tolerance can leave a trace of a banned column, and a split on that would change nothing.
        if node.bans.get(column.demand, frozenset()).isdisjoint(column.route):
            by_demand[column.demand].append((column, value))
    return [columns for columns in by_demand.values() if len(columns) > 1]


def _banning(node: Node, k: int, *halves: Iterable[int]) -> list[Node]:
    return [replace(node, bans={**node.bans, k: node.bans.get(k, frozenset()).union(half)}) for half in halves]


def on_host(node: Node, solution: Solution, problem: Problem) -> list[Node]:
    """Branch on whether a heavy demand that is split between hosts is at its main one."""
    best, chosen = 0.0, None
    for columns in _split_demands(node, solution):
        main = columns[0][0]
        for stage, stop in enumerate(main.stops):
            elsewhere = sum(value for column, value in columns if column.stops[stage] != stop)
            doubt = problem.demands[main.demand].weight * min(elsewhere, 1 - elsewhere)
            if elsewhere > INTEGRALITY and doubt > best:
                best, chosen = doubt, (main.demand, stop, stage)
    return [] if chosen is None else at_host(node, chosen[0], chosen[1], problem, chosen[2])


def at_host(node: Node, k: int, stop: int, problem: Problem, stage: int = 0) -> list[Node]:
    """Branch on whether the demand's stage is at this host. The second child has it there.

    The first also keeps its twins away, where nothing yet tells them apart: had one been there, the two could swap.
    """
    stops, bans = set(problem.pricer.stops(k, stage)), node.bans.get(k, frozenset())
    away, there = _banning(node, k, [stop], stops - {stop})
    if bans <= stops:
        twins = (twin for twin in problem.twins[k] if node.bans.get(twin, frozenset()) == bans)
        away.bans = {**away.bans, **dict.fromkeys(twins, away.bans[k])}
    return [away, there]


def on_divergence(node: Node, solution: Solution, problem: Problem) -> list[Node]:
    """Apply Barnhart's rule: where a demand's two main columns part, each child keeps half of the next steps.

    A column takes at most one of those steps, so no plan is lost.
    """
    demands = _split_demands(node, solution)
    if not demands:
        return []
    (first, _), (second, _), *_ = max(demands, key=lambda columns: columns[1][1] * columns[1][0].size)
    at = next(i for i in count() if first.route[i] != second.route[i])
    taken = {first.route[at], second.route[at], *node.bans.get(first.demand, ())}
    others = [way for way in problem.pricer.forks(first.demand, first.route)[at] if way not in taken]
    return _banning(node, first.demand, [first.route[at], *others[::2]], [second.route[at], *others[1::2]])


def on_pool(node: Node, solution: Solution, problem: Problem) -> list[Node]:
    """Branch on the number or the size of the pools whose fraction is worth most.

    A step of size is worth its cost and the prices of what it takes. One pool more or less is taken to change one step.
    """
    if not problem.pools:
        return []
    worth = defaultdict[int, float](float)
    duals = solution.duals[len(solution.duals) - len(solution.lp.rows) :]
    for i in np.flatnonzero(duals).tolist():
        for s, weight in solution.lp.rows[i].switches.items():
            worth[s] -= duals[i] * max(0.0, weight)
    best, chosen = (0.0, -1.0), None
    for pool in problem.pools:
        has_few_sizes = pool.curve.unit * _FEW_SIZES >= pool.most_cpu
        for s in fractional(node, solution, (pool.on, pool.size) if has_few_sizes else (pool.on,)):
            doubt = abs(solution.switches[s] - round(solution.switches[s])) * (2 if s == pool.on else 1)
            score = doubt * (problem.switches[pool.size].cost + worth[pool.size]), doubt
            if score > best:
                best, chosen = score, s
    return [] if chosen is None else on_switch(node, chosen, solution.switches[chosen])


def on_small_pool(node: Node, solution: Solution, problem: Problem) -> list[Node]:
    """Where whole columns need more CPU in a pool than the LP gives it, one child has less than that, and one enough.

    In the first, the pool's rows then cut those columns off. A size that can be any number is split a little lower.
    """
    chosen, best, children = [column for column, value in solution.columns if value > 0.5], 0.0, []
    for (p, _), cpu in pool_cpus(problem, chosen).items():
        pool = problem.pools[p]
        lower, upper, size = node.box.lower[pool.size], node.box.upper[pool.size], float(solution.switches[pool.size])
        needed = min(cpu / pool.step, upper + 1)
        less, enough = (round(needed) - 1, round(needed)) if pool.curve.unit else (needed - (needed - size) / 16,) * 2
        short = (enough - size) * pool.step
        if short > max(best, _SHORT * cpu) and lower <= less < upper and node.box.upper[pool.on] <= 1:
            spans = (lower, less), (enough, upper)
            best, children = short, [replace(node, box=node.box.narrowed(pool.size, *span)) for span in spans]
    return children


def on_free_step(node: Node, columns: Iterable[Column], problem: Problem) -> list[Node]:
    """At the first step of these columns that is not forced, one child goes another way and the other follows."""
    for column in columns:
        k = column.demand
        for step, fork in zip(column.route, problem.pricer.forks(k, column.route), strict=True):
            if others := set(fork) - {step, *node.bans.get(k, ())}:
                return _banning(node, k, [step], others)
    return []


def on_rejection(node: Node, columns: Iterable[Column], problem: Problem) -> list[Node]:
    """Branch on the first of these columns' demands that may yet be rejected."""
    switches = (problem.demands[column.demand].rejection for column in columns)
    return next((on_switch(node, s, 0) for s in switches if s is not None and not node.box.is_fixed(s)), [])
