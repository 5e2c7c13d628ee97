"""How the search goes about it. Any values give an exact search."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from edgerun.solvers.exact.master.column_generation import StoppingRules
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.master.paper import PaperMaster

_STOPPING = StoppingRules(cut_rounds=20, early_cut_rounds=4, tail=0.03)


class Shares(NamedTuple):
    """The least and the most share of the work that heuristics get."""

    least: float
    most: float
    backs_off: bool = True
    head_start: float = 0.05
    """The work that they count as having had at the start, since the tree ends an easy problem sooner by itself."""


_SHARES = Shares(0.06, 0.5)


@dataclass(frozen=True)
class Tuning:
    master: type[Master] = Master
    enumerated: int = 5000
    """The most columns with which a node goes to the MIP solver."""
    mip_size: int = 200_000
    """The MIP solver's first allowance, as its nodes × the columns."""
    walk_work: float = 0.6
    """The first allowance of implicit enumeration at a node. With 0, nodes go straight to the MIP solver."""
    at_once: bool = False
    """Whether a problem with few columns first goes whole to the MIP solver, for a short try."""
    heuristics: Shares | None = _SHARES
    by_structure: bool = True
    """Whether to fix switches, and branch on them and on hosts.

    Otherwise only rejections and routes are branched on.
    """
    stopping: StoppingRules = _STOPPING
    stacks: bool = True
    """Whether like servers are counted, and not told apart."""
    proves: bool = False
    """Whether the bound rests on recorded multipliers alone, and the MIP solver only finds plans."""


DEFAULT = Tuning(at_once=True)
PAPER = Tuning(
    PaperMaster, enumerated=0, heuristics=None, by_structure=False, stopping=StoppingRules(forgets=False), stacks=False
)
PARALLEL_SEARCH = Tuning(heuristics=Shares(0.8, 0.8, backs_off=False))
BESIDE_PARALLEL_SEARCHES = replace(DEFAULT, heuristics=Shares(0.02, 0.02))
