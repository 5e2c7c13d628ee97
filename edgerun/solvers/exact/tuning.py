"""The parts of the search, in order. Each has its parameters beside it, and any values give an exact search.

`python -m tools.bench_ablation` leaves out one part at a time. A part stays only if that shows its worth.
"""

from collections.abc import Sequence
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
from edgerun.solvers.exact.problem.records import Column
from edgerun.solvers.exact.search.at_once import SolveAtOnce
from edgerun.solvers.exact.search.closing import CloseByMip, CloseByStandIns, CloseImplicitly
from edgerun.solvers.exact.search.steps import (
    BranchAsThePaper,
    BranchOnColumns,
    BranchOnSwitches,
    DropIdleSwitches,
    FixSwitches,
    KeepSwitches,
    ListColumns,
    StrongBranching,
)
from edgerun.solvers.exact.search.strategies import Step

_IN_A_REGION = Effort(most=0.2)


@dataclass(frozen=True)
class SolveByRegions:
    """The terms of `regions/search.py`. It stands here, since each region is a search with a tuning of its own."""

    least_nodes: int = 100
    least_servers: int = 20
    """It is for a network of so many nodes, whose first plan has so many servers on."""
    least_fractional: float = 0.05
    """The LP must be this far from integers, as a share of what its switches cost."""
    most_coupled: float = 0.2
    largest: float = 0.5
    """The share of that cost which regions may have in common, and the share of the demands that one may have."""
    sample: int = 400
    """With more demands on busy hosts, the regions and their shares are worked out from about so many."""
    servers: float = 6.5
    growth: float = 1.35
    """The servers that the LP has on in a region at first, and how the largest grows from one round to the next."""
    settled: float = 0.1
    """A round ends when the regions can gain only this share of the gap."""
    least_gain: float = 0.2
    """It is the last if they cannot close this share of the LP's gap."""
    effort: Effort = _IN_A_REGION
    mending: float = 0.35
    """The share of the work for plans of the whole."""
    moves_per_demand: int = 5
    most_moves: int = 4000
    """The annealer's moves when the regions' plans are joined."""
    neighbourhood: tuple[int, int] = 3, 6
    work_per_demand: float = 0.007
    """The fewest and the most hosts whose demands are solved again together, and the work for that."""
    most_guests: int = 20
    """Hosts with more demands on average are busy, and then the best plan is annealed in place of that."""

    def has_busy_hosts(self, plan: Sequence[Column]) -> bool:
        return len(plan) > self.most_guests * len({column.stages[0].host for column in plan})


BY_REGIONS = (SolveByRegions(),)
BEFORE_TREE = (SolveAtOnce(), LayOutFunctions())
HEURISTICS = (AnnealFirstPlan(), Dive(), AnnealAfterDive(), AnnealBestPlan(), Polish(), TabuSearch(), Repack())
STEPS = (
    FixSwitches(),
    ListColumns(),
    DropIdleSwitches(),
    StrongBranching(),
    BranchOnSwitches(),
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
    by_regions: tuple[SolveByRegions, ...] = BY_REGIONS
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
            by_regions=tuple(part for part in self.by_regions if type(part) not in kinds),
            heuristics=self.heuristics and tuple(part for part in self.heuristics if type(part) not in kinds),
            steps=tuple(part for part in self.steps if type(part) not in kinds),
        )


DEFAULT = Tuning()
PAPER = Tuning(
    (), (), None, (BranchAsThePaper(),), master=PaperMaster, stopping=StoppingRules(forgets=False), stacks=False
)
