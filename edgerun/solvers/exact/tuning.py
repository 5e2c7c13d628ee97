"""The parts of the search, in order. Each has its parameters beside it, and any values give an exact search.

`python -m tools.bench_ablation` leaves out one part at a time. A part stays only if that shows its worth.
"""

from dataclasses import dataclass, replace

from edgerun.solvers.exact.heuristics.annealing import AnnealAfterDive, AnnealBestPlan, AnnealFirstPlan, Polish
from edgerun.solvers.exact.heuristics.diving import Dive
from edgerun.solvers.exact.heuristics.portfolio import Effort
from edgerun.solvers.exact.heuristics.repacking import Repack
from edgerun.solvers.exact.heuristics.tabu import TabuSearch
from edgerun.solvers.exact.heuristics.workbench import Heuristic
from edgerun.solvers.exact.layouts.search import LayOutFunctions
from edgerun.solvers.exact.master.column_generation import StoppingRules
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.master.paper import PaperMaster
from edgerun.solvers.exact.search.at_once import SolveAtOnce
from edgerun.solvers.exact.search.closing import CloseByMip, CloseByStandIns, CloseImplicitly
from edgerun.solvers.exact.search.steps import (
    BranchAsThePaper,
    BranchOnColumns,
    BranchOnScarcePools,
    BranchOnSwitches,
    DropIdleSwitches,
    FixSwitches,
    KeepSwitches,
    ListColumns,
    StrongBranching,
)
from edgerun.solvers.exact.search.strategies import Step

BEFORE_TREE = (SolveAtOnce(), LayOutFunctions())
HEURISTICS = (AnnealFirstPlan(), Dive(), AnnealAfterDive(), AnnealBestPlan(), Polish(), TabuSearch(), Repack())
STEPS = (
    FixSwitches(),
    ListColumns(),
    DropIdleSwitches(),
    StrongBranching(),
    BranchOnSwitches(),
    BranchOnScarcePools(),
    CloseByStandIns(),
    KeepSwitches(),
    CloseImplicitly(),
    CloseByMip(),
    BranchOnColumns(),
)
_STOPPING, _EFFORT = StoppingRules(cut_rounds=20, early_cut_rounds=4, tail=0.03), Effort()


@dataclass(frozen=True)
class Tuning:
    before_tree: tuple[SolveAtOnce | LayOutFunctions, ...] = BEFORE_TREE
    heuristics: tuple[Heuristic, ...] | None = HEURISTICS
    """With None, there is not even a greedy plan."""
    steps: tuple[Step, ...] = STEPS
    effort: Effort = _EFFORT
    master: type[Master] = Master
    stopping: StoppingRules = _STOPPING
    enumerated: int = 5000
    """The most columns that are listed for a node."""
    mip_size: int = 200_000
    """The MIP solver's first allowance, as its nodes × the columns."""
    stacks: bool = True
    """Whether like servers are counted, and not told apart."""
    proves: bool = False
    """Whether the bound rests on recorded multipliers alone, and the MIP solver only finds plans."""

    def without(self, *kinds: type) -> "Tuning":
        """Leave out the parts of these classes."""
        return replace(
            self,
            before_tree=tuple(part for part in self.before_tree if type(part) not in kinds),
            heuristics=self.heuristics and tuple(part for part in self.heuristics if type(part) not in kinds),
            steps=tuple(part for part in self.steps if type(part) not in kinds),
        )


DEFAULT = Tuning()
PAPER = Tuning((), None, (BranchAsThePaper(),), master=PaperMaster, stopping=StoppingRules(forgets=False), stacks=False)
PARALLEL_SEARCH = Tuning(before_tree=(), effort=Effort(least=0.8, most=0.8, most_back_off=1))
BESIDE_PARALLEL_SEARCHES = Tuning(effort=Effort(least=0.02, most=0.02))
