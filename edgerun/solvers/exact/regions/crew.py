"""The searches of the regions, in this process and in others."""

import contextlib
import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from multiprocessing.connection import wait
from random import Random
from typing import NamedTuple

from edgerun.processes import Child, Parent
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.problem.parts import Part
from edgerun.solvers.exact.problem.records import Column, Problem
from edgerun.solvers.exact.regions.shares import Region
from edgerun.solvers.exact.tuning import Tuning
from edgerun.solvers.lp.backends import BackendName, open_backend
from edgerun.solvers.lp.interface import Backend

_TURN = 0.25
"""The work that a region gets at a time."""


class Report(NamedTuple):
    """A region's bound, and its best plan with the cost that its shares give."""

    bound: float = 0.0
    cost: float = math.inf
    columns: Sequence[Column] = ()


class Job(NamedTuple):
    problem: Problem
    plan: Sequence[Column]
    gap: float
    tuning: Tuning


def _searched(
    job: Job, regions: Mapping[int, Region], backend: Backend, budget: Budget
) -> Iterator[tuple[int, Report]]:
    """Give each turn to the region with the widest gap for the work that it has had, and yield its report."""
    searches, spent = {}, dict.fromkeys(regions, 0.0)
    for i, region in regions.items():
        part = Part(job.problem, region.demands, costs=region.costs.tolist())
        with budget.counting_from(0.0):
            searches[i] = part, Engine(part.problem, backend, budget, job.gap, Random(0), job.tuning)
            searches[i][1].begin(part.inwards(job.plan))
    while searches:
        i = max(searches, key=lambda i: (searches[i][1].incumbent.cost - searches[i][1].bound) / (spent[i] + 8 * _TURN))
        part, engine = searches[i]
        with budget.counting_from(spent[i]):
            if not engine.work_for(_TURN):
                del searches[i]
            spent[i] = budget.work
        yield i, Report(max(0.0, engine.bound), engine.incumbent.cost, part.outwards(engine.incumbent.columns or ()))


def _serve(job: Job, regions: Mapping[int, Region], name: BackendName, parent: Parent) -> None:
    budget = Budget(stop=parent.stop)
    with contextlib.suppress(Stopped), open_backend(name, budget) as backend:
        for report in _searched(job, regions, backend, budget):
            parent.send(report)


class Crew:
    """It deals the regions that have no plan yet out to so many processes, of which this is the first."""

    def __init__(
        self, job: Job, known: Sequence[tuple[Region, Report]], master: Master, name: BackendName, processes: int
    ) -> None:
        self.reports, self._constant = [report for _, report in known], job.problem.constant
        new = [(i, region) for i, (region, report) in enumerate(known) if report.cost == math.inf]
        hands: list[dict[int, Region]] = [{} for _ in range(min(processes, len(new)))]
        for i, region in sorted(new, key=lambda pair: -len(pair[1].demands)):
            # This process also puts the plans together, so it takes a little less.
            loads = [sum(len(own.demands) for own in hand.values()) + 1 for hand in hands]
            hands[min(range(len(hands)), key=lambda h: loads[h] * (1 if h else 1.3))][i] = region
        self._children = [Child(partial(_serve, job, hand, name)) for hand in hands[1:]]
        self._own = _searched(job, hands[0], master.backend, master.budget)

    @property
    def bound(self) -> float:
        return math.fsum([self._constant, *(report.bound for report in self.reports)]) * (1 - 1e-14)

    @property
    def cost(self) -> float:
        """Return the sum for the regions' plans, which their bounds cannot pass."""
        return self._constant + sum(report.cost for report in self.reports)

    def work(self) -> bool:
        """Take a turn, and hear the others. Returns False when all have ended."""
        running = [child for child in self._children if not child.has_ended]
        if not (own := next(self._own, None)) and running:
            wait([child.pipe for child in running], 0.1)
        for i, report in filter(None, (own, *(message for child in running for message in child.received()))):
            self.reports[i] = report._replace(bound=max(report.bound, self.reports[i].bound))
        return bool(own or running)

    def close(self) -> None:
        while self._children:
            # On a thread, so that the answer does not have to wait.
            threading.Thread(target=self._children.pop().end, args=(1.0,)).start()
