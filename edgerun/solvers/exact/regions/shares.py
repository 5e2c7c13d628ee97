"""Which demands make a region, and what share of each switch's cost it pays.

Any shares that add up to the cost give a true bound, so all of this only steers. Good ones are the duals of the LP in
which each region has capacities of its own.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from random import Random
from typing import NamedTuple

import numpy as np

from edgerun.solvers.exact.master.column_generation import Relaxation, StoppingRules, relax
from edgerun.solvers.exact.master.lp import Master, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.master.rows import CapacityRow, MeanNeedRow, NeedRow
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.copies import Copies
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.parts import Part
from edgerun.solvers.exact.problem.records import Problem, Role
from edgerun.solvers.exact.tuning import SolveByRegions
from edgerun.solvers.lp.sparse import Vector

_STOPPING = StoppingRules(tail=0.1)


class Region(NamedTuple):
    demands: list[int]
    costs: Vector
    """Its share of the cost of each switch."""


def split(master: Master, incumbent: Incumbent, root: Relaxation | None, terms: SolveByRegions) -> list[Region]:
    """Return no regions where they promise nothing. Without the root's LP, a sample of the demands stands for all."""
    whole, sample = master.problem, _Sample(master, incumbent, len(master.problem.demands) if root else terms.sample)
    together = root or sample.relaxed([0] * len(sample.part.demands))
    if not together:
        return []
    paid, values = master.switch_costs * together.solution.switches, together.solution.switches
    if master.switch_costs @ abs(values - values.round()) < terms.least_fractional * paid.sum():
        return []
    sample.columns += [column for column, _ in root.solution.columns] if root else []
    own = _communities(sample.part.problem, together.solution, terms.servers)
    use = _use(together.solution, own, max(own) + 1)
    coupled = paid @ (1 - use.max(axis=0) / np.maximum(use.sum(axis=0), 1e-9))
    if max(Counter(own).values()) > terms.largest * len(own) or coupled > terms.most_coupled * paid.sum():
        return []
    # By their sources, so that those outside the sample have a region too.
    votes: dict[int, Counter[int]] = defaultdict(Counter)
    for k, region in zip(sample.part.demands, own, strict=True):
        votes[whole.locality.of_demand[k]][region] += 1
    seeds = {v: int(use[:, s].argmax()) for s, v in whole.locality.of_switch.items() if use[:, s].any()}
    owner = _nearest(whole, seeds | {v: count.most_common(1)[0][0] for v, count in votes.items()})
    region_of = [owner[v] for v in whole.locality.of_demand]
    own = [region_of[k] for k in sample.part.demands]
    if not (apart := sample.relaxed(own)):
        return []
    use = _use(apart.solution, own, len(use))
    duals = _duals(apart, sample.copies, own, use)
    # What the duals leave of a switch's cost goes by use, or else to the region that is nearest.
    for s in np.flatnonzero(~use.any(axis=0)).tolist():
        use[owner.get(whole.locality.of_switch.get(s, -1), 0), s] = 1.0
    duals *= np.minimum(1.0, master.switch_costs / np.maximum(duals.sum(axis=0), 1e-300))
    shares = duals + np.maximum(master.switch_costs - duals.sum(axis=0), 0.0) * use / use.sum(axis=0)
    members = ([k for k, i in enumerate(region_of) if i == region] for region in range(len(use)))
    return [Region(demands, row * (1 - 1e-12)) for demands, row in zip(members, shares, strict=True) if demands]


class _Sample:
    """About so many of the demands, with capacities that are smaller in proportion."""

    def __init__(self, master: Master, incumbent: Incumbent, most: int) -> None:
        self._master, self._cutoff = master, incumbent.cutoff
        self.part = Part(master.problem, _sample(master.problem, most))
        self.columns = self.part.inwards(incumbent.columns or ())

    def relaxed(self, region_of: Sequence[int]) -> Relaxation | None:
        """Solve the LP in which each region has its own `copies` of the capacities, from the `columns` of the last."""
        share = len(self.part.demands) / len(self._master.problem.demands)
        self.copies = copies = Copies(self.part.problem, [range(i, i + 1) for i in region_of], share)
        master, node = Master(copies.problem, self._master.backend, self._master.budget), Node(Box.root(copies.problem))
        node.extend(master.store.add(map(copies.copied, self.columns)))
        if relaxation := relax(master, node, self._cutoff, _STOPPING):
            self.columns = [copies.originals[column.demand, column.route] for column, _ in relaxation.solution.columns]
        return relaxation


def _use(solution: Solution, region_of: Sequence[int], regions: int) -> Vector:
    """Count the demands of each region that need each switch."""
    use = np.zeros((regions, len(solution.switches)))
    for column, value in solution.columns:
        use[region_of[column.demand], list(column.needs)] += value
    return use


def _duals(relaxation: Relaxation, copies: Copies, region_of: Sequence[int], use: Vector) -> Vector:
    """Add up, for each region and switch, the duals of the region's rows that the switch is the gate of."""
    duals = np.zeros(use.shape)
    user_of = {r: region_of[column.demand] for column, _ in relaxation.solution.columns for r, _ in column.uses}
    for row, price in relaxation.dual.multipliers.priced_rows():
        if isinstance(row, NeedRow | MeanNeedRow):
            for k, share in {row.demand: 1.0}.items() if isinstance(row, NeedRow) else row.shares.items():
                duals[region_of[k], row.gate] += price * share
        elif isinstance(row, CapacityRow) and row.gate >= 0:
            # One that is no copy keeps one flow's replicas apart.
            region = copies.copy_of(row.resource)
            duals[user_of.get(row.resource, 0) if region is None else region, row.gate] += price
    return duals


def _sample(problem: Problem, most: int) -> list[int]:
    """Take the same part of each source's flows, with all their replicas, and at least one."""
    share, at_source, rng = most / len(problem.demands), defaultdict(list), Random(0)
    for k, source in enumerate(problem.locality.of_demand):
        if problem.rivals[k][0] == k:
            at_source[source].append(problem.rivals[k])
    picked = (rng.sample(flows, min(len(flows), max(1, round(share * len(flows))))) for flows in at_source.values())
    return sorted(k for flows in picked for replicas in flows for k in replicas)


def _communities(problem: Problem, solution: Solution, servers: float) -> list[int]:
    """Group the demands that need the same switches in the LP, by modularity, and merge the groups that are small."""
    import networkx as nx

    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(range(len(problem.demands)))
    for column, value in solution.columns:
        for s in column.needs:
            weight = graph.get_edge_data(column.demand, ~s, {"weight": 1e-9})["weight"]
            graph.add_edge(column.demand, ~s, weight=weight + value * problem.switches[s].cost)
    groups, hosts = nx.community.louvain_communities(graph, seed=0), {~s for s in problem.with_role[Role.HOST]}
    while True:
        sizes = [sum(solution.switches[~v] for v in group & hosts) + 0.1 for group in groups]
        group_of, between = (
            {v: i for i, group in enumerate(groups) for v in group},
            defaultdict[tuple[int, int], float](float),
        )
        for a, b, weight in graph.edges(data="weight"):
            i, j = sorted((group_of[a], group_of[b]))
            if i != j and sizes[i] + sizes[j] <= servers:
                between[i, j] += weight / min(sizes[i], sizes[j])
        if not between:
            numbers: dict[int, int] = {}
            return [numbers.setdefault(group_of[k], len(numbers)) for k in range(len(problem.demands))]
        i, j = max(between, key=between.__getitem__)
        groups[i] |= groups.pop(j)


def _nearest(problem: Problem, seeds: Mapping[int, int]) -> dict[int, int]:
    """Give each location the region of the nearest one that has one."""
    owner, ring = dict(seeds), list(seeds)
    for here in ring:
        for there in problem.locality.adjacent[here]:
            if there not in owner:
                owner[there] = owner[here]
                ring.append(there)
    return owner
