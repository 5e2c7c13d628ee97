"""Which regions to solve together next: those whose plans gain most from being apart."""

from collections.abc import Sequence

import numpy as np

from edgerun.solvers.exact.problem.costs import levels, loads
from edgerun.solvers.exact.problem.records import Problem, Role
from edgerun.solvers.exact.regions.crew import Report
from edgerun.solvers.exact.regions.shares import Region
from edgerun.solvers.lp.sparse import Vector


def _leaks(problem: Problem, regions: Sequence[Region], reports: Sequence[Report]) -> Vector:
    """For each two regions, add up the shares that nobody pays, and the hosts that they overfill together."""
    on = np.array([levels(problem, report.columns) for report in reports])
    shares = np.array([region.costs for region in regions])
    leaks: Vector = np.array([(np.maximum(own - on, 0.0) * shares).sum(axis=1) for own in on])
    taken = [loads(report.columns) for report in reports]
    for s in problem.with_role[Role.HOST]:
        if (host := problem.switches[s].supplies) is not None and np.count_nonzero(on[:, s]) > 1:
            used = np.array([own.get(host, 0.0) for own in taken]) / problem.capacities[host]
            leaks += problem.switches[s].cost * np.maximum(used[:, None] + used - on[:, s].max(), 0.0) / 2
    return np.triu(leaks + leaks.T, 1)


def merged(
    problem: Problem, regions: Sequence[Region], reports: Sequence[Report], most: float
) -> list[tuple[Region, Report]]:
    """Merge them into regions of up to `most` demands. Shares add up, and so do bounds. A new one has no plan yet."""
    leaks, groups = _leaks(problem, regions, reports), [[i] for i in range(len(regions))]
    sizes = np.array([len(region.demands) for region in regions])
    for pair in np.argsort(-leaks / (sizes[:, None] + sizes), axis=None, kind="stable").tolist():
        a, b = (next(group for group in groups if i in group) for i in divmod(pair, len(regions)))
        if leaks.flat[pair] > 0 and a is not b and sizes[a + b].sum() <= most:
            groups.remove(b)
            a += b
    found = []
    for group in groups:
        demands, costs = sorted(k for i in group for k in regions[i].demands), sum(regions[i].costs for i in group)
        columns = [column for i in group for column in reports[i].columns]
        report = Report(sum(reports[i].bound for i in group), columns=columns) if group[1:] else reports[group[0]]
        found.append((Region(demands, np.asarray(costs)), report))
    return found
