"""The master and the pricer as the paper prints them, for comparison: `--formulation paper`."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from edgerun.solvers.exact.master import DualPoint, Master
from edgerun.solvers.exact.pricing import Pricer
from edgerun.solvers.exact.relaxation import Patience
from edgerun.solvers.exact.rules import FREE, Rule
from edgerun.solvers.exact.switches import Switches
from edgerun.solvers.exact.tree import Tuning
from edgerun.solvers.lp.interface import LinearProgram, Row, Vector
from edgerun.solvers.problem import Column, Problem

_PLAIN = Patience(smoothing=0.0)
PAPER_TUNING = Tuning(listed_paths=0, heuristics=False, root=_PLAIN, below=_PLAIN)

Path = tuple[int, ...]


class PaperMaster(Master):
    """Rows (10) and (18) tie paths to nodes. It starts empty, and takes one column a round."""

    tight = False

    def __init__(self, problem: Problem, switches: Switches, lp: LinearProgram) -> None:
        super().__init__(problem, switches, lp)
        self._shared_row = {v: self._add_row(Row({j: -1.0}, 0.0)) for v, j in switches.of_node.items()}
        self._own_rows: dict[Column, list[int]] = {}
        self._flush()

    def _node_entries(self, column: Column) -> dict[int, float]:
        powered = [v for v in column.nodes if v in self.switches.of_node]
        own = self._own_rows[column] = [self._add_row(Row({self.switches.of_node[v]: -1.0}, 0.0)) for v in powered]
        return dict.fromkeys(own, 1.0) | {self._shared_row[v]: 1 / len(self.problem.demands) for v in powered}

    def dual_point(self, duals: Vector) -> DualPoint:
        point, flows = super().dual_point(duals), len(self.problem.demands)
        shared = {v: -float(point.duals[row]) / flows for v, row in self._shared_row.items()}
        return replace(point, prices=replace(point.prices, node=[shared] * flows))

    def price(self, pricer: Pricer, point: DualPoint) -> tuple[list[float], list[tuple[float, Column]]]:
        """The pricer does not see rows (18), so the master's own paths are forbidden to it and priced here."""
        least, candidates = [], []
        for k in range(len(self.problem.demands)):
            pricer.budget.check()
            rule = self._rules.get(k, FREE)
            known = [self.columns[i] for i in self._of_flow[k] if rule.allows(self.columns[i])]
            found = best_other_path(pricer, k, rule, [column.nodes for column in known])
            costs = [pricer.reduced_cost(c) - float(point.duals[self._own_rows[c]].sum()) for c in known]
            least.append(min([0.0, *costs, *(cost for cost, _ in found)]))
            candidates += found
        return least, sorted(candidates)[:1]


def best_other_path(pricer: Pricer, k: int, rule: Rule, forbidden: list[Path]) -> list[tuple[float, Column]]:
    """The path of least reduced cost, if negative, that is not forbidden.

    Any other path follows the forbidden ones for a while and then leaves them. One search for each
    place to leave covers them all, and Pareto dominance holds within each.
    """
    demand = pricer.problem.demands[k]
    following: dict[Path, set[int]] = defaultdict(set, {(demand.source,): set()})
    for path in forbidden:
        following[path] |= set()
        for length in range(1, len(path)):
            following[path[:length]].add(path[length])
    found = []
    for prefix, taken in following.items():
        strays = [(here, arc[0]) for here, there in pairwise(prefix) for arc in demand.arcs[here] if arc[0] != there]
        no_stop = prefix if prefix in forbidden else prefix[:-1]
        found += pricer.best(k, rule.without(no_stop, [*strays, *((prefix[-1], there) for there in taken)]))
    return sorted(found)[:1]
