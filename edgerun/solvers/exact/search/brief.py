"""A short tree search, for heuristics that have narrowed the problem. Its bound is thrown away."""

from random import Random

from edgerun.solvers.exact.heuristics.portfolio import Portfolio
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.search.record import Recorder
from edgerun.solvers.exact.search.strategies import EnumerateAndSolve
from edgerun.solvers.exact.search.tree import Tree
from edgerun.solvers.exact.tuning import Shares, Tuning

_SHARES = Shares(0.06, 0.5, head_start=0.0)
_TUNING = Tuning(mip_size=5000, walk_work=0.0)


def search_briefly(master: Master, incumbent: Incumbent, root: Node, work: float, rng: Random) -> None:
    """Offer the incumbent what a tree from this node finds with about so much work."""
    strategy = EnumerateAndSolve(master, incumbent, _TUNING, Portfolio(master, incumbent, rng, _SHARES))
    tree, until = Tree(master, incumbent, strategy, lambda: None, Recorder()), master.budget.work + work
    tree.push(root)
    while master.budget.work < until and tree.step():
        pass
