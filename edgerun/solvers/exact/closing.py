"""The whole-number program over a given set of paths, with which the MIP solver closes a node."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from edgerun.model.tolerances import FIT
from edgerun.solvers.exact.listing import paths_below
from edgerun.solvers.exact.master import Capacity, coefficient
from edgerun.solvers.exact.relaxation import Node, Relaxation
from edgerun.solvers.exact.rules import FREE
from edgerun.solvers.exact.switches import Box, Switches
from edgerun.solvers.lp.interface import Backend, Mip, Row
from edgerun.solvers.problem import Column, Problem


class Closing(NamedTuple):
    columns: list[Column] | None
    bound: float
    """It holds for the node only if the paths given were all that can beat the cutoff."""
    finished: bool


def promising_paths(node: Node, relaxation: Relaxation, cutoff: float, most: int) -> list[Column] | None:
    """Every path that can be in a plan of this node below the cutoff, or None if there are too many."""
    slack = cutoff - relaxation.bound + 1e-9 * abs(cutoff)
    columns: list[Column] = []
    flows = len(relaxation.least)
    for k, (dual, least) in enumerate(zip(relaxation.point.prices.flow, relaxation.least, strict=True)):
        relaxation.pricer.budget.check()
        # Give up early when the first flows take far more than their part.
        room = min(most, most * (k + 3) * 2 // flows) - len(columns)
        paths = paths_below(relaxation.pricer, k, node.rules.get(k, FREE), dual + least + slack, room)
        if paths is None:
            return None
        columns += paths
    return columns


class PathProgram:
    """Variables are the columns, and then the switches that the box leaves open."""

    def __init__(
        self,
        problem: Problem,
        switches: Switches,
        box: Box,
        columns: Sequence[Column],
        cuts: Iterable[Capacity],
    ) -> None:
        self._problem, self._switches, self._box, self._columns = problem, switches, box, columns
        singles = [*switches.of_node.values(), *switches.of_slice.values()]
        self._variable = {j: len(columns) + i for i, j in enumerate(j for j in singles if not box.is_fixed(j))}
        self._costs = [column.cost for column in columns] + [float(switches.costs[j]) for j in self._variable]
        self._constant = problem.constant + float((switches.costs * box.lower).sum())
        self._rows: list[Row] = []
        self._impossible = False
        self._add_flow_rows()
        self._add_capacity_rows(cuts)
        for count, members in switches.counts.items():
            for sign, limit in ((1.0, box.upper[count]), (-1.0, box.lower[count])):
                self._add({}, sign * limit, dict.fromkeys(members.tolist(), sign))

    def solve(
        self,
        backend: Backend,
        cutoff: float,
        tolerance: float,
        node_limit: int,
        aim: Literal["proof", "plan"] = "proof",
    ) -> Closing:
        if self._impossible or self._constant >= cutoff:
            return Closing(None, cutoff, finished=True)
        if not self._rows:
            return Closing([], self._constant, finished=True)
        mip = Mip(
            self._costs,
            self._rows,
            cutoff - self._constant,
            absolute_gap=tolerance,
            node_limit=node_limit,
            aim=aim,
        )
        values, bound, finished = backend.solve_mip(mip)
        chosen = None if values is None else [c for c, x in zip(self._columns, values, strict=False) if x > 0.5]
        return Closing(chosen, cutoff if bound >= mip.cutoff else self._constant + bound, finished)

    def _add(self, entries: dict[int, float], rhs: float, switches: dict[int, float], equal: bool = False) -> None:
        for j, value in switches.items():
            if j in self._variable:
                entries[self._variable[j]] = value
            else:
                rhs -= value * float(self._box.lower[j])
        if not entries:
            self._impossible |= rhs < 0 or (equal and rhs != 0)
        elif equal or sum(value for value in entries.values() if value > 0) > rhs:
            self._rows.append(Row(entries, float(rhs), equal))

    def _add_flow_rows(self) -> None:
        problem, switches = self._problem, self._switches
        choices: list[dict[int, float]] = [{} for _ in problem.demands]
        touches: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        for i, column in enumerate(self._columns):
            choices[column.flow][i] = 1.0
            for v in column.nodes:
                if v in switches.of_node and not self._box.lower[switches.of_node[v]]:
                    touches[column.flow, switches.of_node[v]][i] = 1.0
        for demand, entries in zip(problem.demands, choices, strict=True):
            rejection = switches.of_slice.get(demand.slice)
            self._add(entries, 1.0, {} if rejection is None else {rejection: 1.0}, equal=True)
        for (_, switch), entries in touches.items():
            self._add(entries, 0.0, {switch: -1.0})

    def _add_capacity_rows(self, cuts: Iterable[Capacity]) -> None:
        problem, of_node = self._problem, self._switches.of_node
        loads: dict[tuple[str, int], dict[int, float]] = defaultdict(dict)
        for i, column in enumerate(self._columns):
            loads["host", column.nodes[-1]][i] = column.cpu
            for link in column.links:
                loads["link", link][i] = problem.demands[column.flow].bandwidth
        for (of, at), load in loads.items():
            capacity, nodes = (problem.cpu[at], (at,)) if of == "host" else (problem.bandwidth[at], problem.ends[at])
            most: dict[int, float] = {}
            for i, amount in load.items():
                most[self._columns[i].flow] = max(amount, most.get(self._columns[i].flow, 0.0))
            if sum(most.values()) > capacity * (1 + FIT):
                open_ends: list[int | None] = [of_node[v] for v in nodes if of_node.get(v) in self._variable]
                for switch in open_ends or [None]:
                    self._add_knapsack(load, capacity, switch)
        if problem.goal.max_resources < float("inf"):
            resources = {i: column.resources for i, column in enumerate(self._columns)}
            self._add_knapsack(resources, problem.goal.max_resources, None)
        for cut in cuts:
            if cut.shape.parts:
                values = ((i, coefficient(problem, cut, self._columns[i])) for i in loads.get((cut.of, cut.at), ()))
                entries = {i: round(value, 6) for i, value in values if value > 1e-6}
                # The margin covers the rounding of the entries.
                self._add(entries, 1e-4 + (cut.switch is None), {} if cut.switch is None else {cut.switch: -1.0})

    def _add_knapsack(self, load: dict[int, float], capacity: float, switch: int | None) -> None:
        row = Row.knapsack(load, capacity)
        if switch is None:
            self._add(dict(row.entries), row.rhs, {})
        else:
            self._add(dict(row.entries), 0.0, {switch: -row.rhs})
