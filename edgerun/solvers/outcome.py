"""What a solver returns, or hands in on its way."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgerun.model.records.plan import Placement
from edgerun.model.records.question import Objective


@dataclass(frozen=True)
class Outcome:
    """A solver's claims. The evaluator checks the flows and works out everything else.

    flows: A placement for each flow in the instance's order, without those of the `rejected` slices. None is no plan.
    objective, bound: What was minimised, `power` in W or `resources`, and a proved lower bound on it.
    infeasible: True only with a proof that no plan exists.
    unproved: A sentence on what keeps the plan from being optimal even if it meets the bound.
    backend, proof: The name of the LP solver that was used, and a certificate.
    """

    flows: Sequence[Placement] | None = None
    objective: Objective = "power"
    bound: float | None = None
    infeasible: bool = False
    rejected: Sequence[str] = ()
    unproved: str | None = None
    backend: str | None = None
    proof: bytes | None = None
