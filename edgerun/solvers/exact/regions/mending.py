"""From the regions' plans to good plans of the whole."""

import math
from collections import defaultdict
from dataclasses import replace
from random import Random

from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.heuristics.portfolio import Effort
from edgerun.solvers.exact.heuristics.workbench import Workbench
from edgerun.solvers.exact.problem.costs import loads
from edgerun.solvers.exact.problem.parts import Part
from edgerun.solvers.exact.regions.crew import Crew
from edgerun.solvers.exact.tuning import SolveByRegions, Tuning

_MOSTLY_HEURISTICS = Effort(least=0.5, most=0.7, head_start=0.0, slow_root=math.inf)


class Mender:
    """Half of its work goes into joining the regions' plans, and the rest into solving neighbourhoods of the best."""

    def __init__(self, bench: Workbench, tuning: Tuning, terms: SolveByRegions) -> None:
        self._bench, self._terms, self._tuning = bench, terms, replace(tuning, effort=_MOSTLY_HEURISTICS)
        self._joined, self._joining, self._solving = math.inf, 0.0, 0.0
        problem, plan = bench.master.problem, bench.incumbent.columns or ()
        # What is left of a stack or a pool is no one capacity, and hosts with many demands make large neighbourhoods.
        self._anneals = bool(problem.stacked or problem.pools) or terms.has_busy_hosts(plan)

    def take_turns(self, crew: Crew) -> None:
        bench, budget = self._bench, self._bench.master.budget
        while (
            min(crew.cost, self._joined) < math.inf and self._joining + self._solving < self._terms.mending * bench.work
        ):
            before = budget.work
            if (
                bench.annealer.step / 2 < abs(crew.cost - self._joined)
                and crew.cost < math.inf
                and self._joining <= self._solving
            ):
                self.join(crew)
                self._joining += budget.work - before
            elif self._anneals:
                bench.annealer.start(bench.incumbent.columns or ())
                bench.annealer.run(min(bench.demands, self._terms.most_moves))
                self._solving += budget.work - before
            else:
                self._solve_a_neighbourhood()
                self._solving += budget.work - before + 1e-3

    def join(self, crew: Crew) -> None:
        """Keep the columns that fit together, place the other demands, and anneal."""
        annealer, self._joined = self._bench.annealer, crew.cost
        annealer.start([column for report in crew.reports for column in report.columns])
        annealer.run(min(self._terms.most_moves, self._terms.moves_per_demand * self._bench.demands), heat=0.5)

    def _solve_a_neighbourhood(self) -> None:
        """Search briefly for the demands of a few hosts near each other, with what the others leave and have on."""
        bench, problem, budget = self._bench, self._bench.master.problem, self._bench.master.budget
        plan, guests = bench.incumbent.columns or [], defaultdict(list)
        for column in plan:
            guests[problem.locality.of_resource[column.stages[0].host][0]].append(column.demand)
        near = [
            guests[v] for v in problem.locality.outwards(bench.rng.choice(problem.locality.of_demand)) if v in guests
        ]
        free = {k for demands in near[: bench.rng.randint(*self._terms.neighbourhood)] for k in demands}
        rest = [column for column in plan if column.demand not in free]
        on, taken = {s for column in rest for s in column.needs}, loads(rest)
        part = Part(
            problem, sorted(free), costs=[switch.cost * (s not in on) for s, switch in enumerate(problem.switches)]
        )
        left = [
            own._replace(capacity=max(0.0, own.capacity - taken.get(r, 0.0))) for r, own in enumerate(problem.resources)
        ]
        with budget.counting_from(0.0):
            rng = Random(bench.rng.random())
            engine = Engine(
                replace(part.problem, resources=left), bench.master.backend, budget, 1e-3, rng, self._tuning
            )
            engine.begin(part.inwards(plan))
            engine.work_for(self._terms.work_per_demand * len(free))
        bench.incumbent.offer(rest + part.outwards(engine.incumbent.columns or ()))
