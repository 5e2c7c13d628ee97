"""How the search goes about it. Any values give an exact search."""

from dataclasses import dataclass

from edgerun.solvers.bounds.master import Master
from edgerun.solvers.bounds.paper import PaperMaster
from edgerun.solvers.bounds.relaxation import Patience

_AT_ROOT = Patience(cut_rounds=20, tail=0.03)
_BELOW = Patience(cut_rounds=4, tail=0.03)
_IN_FULL = Patience(forgets=False)


@dataclass(frozen=True)
class Tuning:
    master: type[Master] = Master
    listed: int = 5000
    """The most columns with which a node goes to the MIP solver."""
    mip_size: int = 300_000
    """The MIP solver's first allowance, as its nodes × the columns."""
    heuristics: float = 0.5
    """The largest share of the work that goes to heuristics."""
    by_structure: bool = True
    """Fix switches, and branch on them and on places. Without it, only rejections and routes are branched on."""
    root: Patience = _AT_ROOT
    below: Patience = _BELOW


FORMULATIONS = {
    "tight": Tuning(),
    "paper": Tuning(PaperMaster, listed=0, heuristics=0.0, by_structure=False, root=_IN_FULL, below=_IN_FULL),
}
