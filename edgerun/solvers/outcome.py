"""What a solver returns, or hands in on its way."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgerun.model.plan import Placement
from edgerun.model.question import Objective


@dataclass(frozen=True)
class Outcome:
    """A solver's claims. The evaluator checks the flows and works out everything else."""

    flows: Sequence[Placement] | None = None
    """In the instance's order, without those of rejected slices. None when there is no plan."""
    objective: Objective = "power"
    bound: float | None = None
    """A proved lower bound on the objective."""
    infeasible: bool = False
    """True only with a proof that no plan exists."""
    rejected: Sequence[str] = ()
    unproved: str | None = None
    """What keeps the plan from being optimal even if it meets the bound."""
    backend: str | None = None
    proof: bytes | None = None
