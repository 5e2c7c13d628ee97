"""The search by regions.

Each region has all capacities to itself, and pays a share of each switch. Any plan of the whole is a plan of each
region, and their costs add up to no more than its own. So the regions' bounds add up to a bound. Their plans together
are nearly a plan of the whole, which is then mended.
"""

import math
from contextlib import closing
from dataclasses import replace

from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.heuristics.workbench import Workbench
from edgerun.solvers.exact.problem.costs import levels
from edgerun.solvers.exact.problem.records import Role
from edgerun.solvers.exact.regions.crew import Crew, Job, Report
from edgerun.solvers.exact.regions.mending import Mender
from edgerun.solvers.exact.regions.merging import merged
from edgerun.solvers.exact.regions.shares import split
from edgerun.solvers.exact.search.steps import StrongBranching
from edgerun.solvers.exact.tuning import SolveByRegions, Tuning
from edgerun.solvers.lp.backends import BackendName


def search_by_regions(engine: Engine, tuning: Tuning, backend: BackendName, threads: int, enough: float) -> None:
    """Raise the engine's bound and offer it plans, where that applies. May raise `Stopped`."""
    for terms in tuning.by_regions:
        if engine.bench and not tuning.proves and _is_open(engine, enough) and _applies(engine, terms):
            inner = replace(tuning, before_tree=(), effort=terms.effort)
            _with_ever_larger_regions(engine, engine.bench, terms, inner, backend, threads, enough)


def _is_open(engine: Engine, enough: float) -> bool:
    return not (engine.proved or engine.incumbent.cost < enough)


def _applies(engine: Engine, terms: SolveByRegions) -> bool:
    """Which slices are left out is a choice of the whole, so there may be none to make."""
    problem, plan = engine.problem, engine.incumbent.columns
    if not plan or problem.with_role[Role.REJECTION] or len(problem.locality.adjacent) < terms.least_nodes:
        return False
    on = levels(problem, plan)
    return sum(on[s] for s in problem.with_role[Role.HOST]) >= terms.least_servers


def _with_ever_larger_regions(
    engine: Engine,
    bench: Workbench,
    terms: SolveByRegions,
    inner: Tuning,
    backend: BackendName,
    threads: int,
    enough: float,
) -> None:
    engine.improve_first_plan()
    problem, incumbent = engine.problem, engine.incumbent
    # Where each server has few demands, a sample misses most of those that keep it on, and the shares are poor.
    by_sample = len(problem.demands) > terms.sample and terms.has_busy_hosts(incumbent.columns or ())
    root = None if by_sample else engine.relax_root()
    engine.raise_bound(root.dual.bound if root else 0.0)
    # In the regions of a sample, pseudocosts alone raise the bound sooner.
    inner = inner.without(StrongBranching) if by_sample else inner
    lp_bound, mender = engine.bound, Mender(bench, inner, terms)
    known = [(region, Report()) for region in split(bench.master, incumbent, root, terms)]
    most = max((len(region.demands) for region, _ in known), default=0.0)
    while _is_open(engine, enough) and any(report.cost == math.inf for _, report in known):
        job = Job(problem, incumbent.columns or (), incumbent.gap, inner)
        with closing(Crew(job, known, bench.master, backend, threads)) as crew:
            while crew.work() and _is_open(engine, enough):
                bench.master.budget.check()
                engine.raise_bound(crew.bound)
                mender.take_turns(crew)
                if crew.cost - engine.bound <= terms.settled * (incumbent.cost - engine.bound):
                    break
        engine.raise_bound(crew.bound)
        mender.join(crew)
        if not terms.least_gain * (incumbent.cost - lp_bound) <= crew.cost - lp_bound < math.inf:
            return
        regions = [region for region, _ in known]
        known = []
        while most < terms.largest * len(problem.demands) and len(known) in (0, len(regions)):
            most *= terms.growth
            known = merged(problem, regions, crew.reports, most)
