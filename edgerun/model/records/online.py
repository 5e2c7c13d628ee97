"""A run in which slices arrive and leave, as it is asked for, reported and stored."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from edgerun.model.records.plan import Figure, Placement, Plan, PlanRecord
from edgerun.model.records.schema import FORMAT, Count, Index, Name, NonNegative, Record, Seed, optional

ONLINE_FILE = "online.json"


class OnlineTerms(Record):
    """Whether a run gets its `bounds`, and the seconds of its `warm_up`, which by default follow from the lifetimes."""

    bounds: bool = False
    warm_up: NonNegative | None = None


class Decision(PlanRecord):
    """What became of the slice `id` when it arrived.

    flows, why: Its placements, or none and the reason.
    changed: All placements of the running slices that were changed at that moment.
    """

    id: Name
    flows: Annotated[tuple[Placement, ...], BeforeValidator(lambda value: value or ())] = ()
    why: str | None = optional(None)
    changed: tuple[Placement, ...] = optional(())


class Tally(PlanRecord):
    """The figures of a span of time.

    arrived, admitted, acceptance: The slices that arrived in it, those that were admitted, and their share.
    admitted_bound: No policy that leaves running flows alone admits more of them, even one that knows the future.
    energy_kwh, slice_hours: The energy in it, and the hours for which admitted slices ran in it.
    energy_bound_kwh: No way to serve the same slices takes less, even with free moves.
    """

    arrived: Index
    admitted: Index
    acceptance: Figure
    admitted_bound: Index | None = None
    energy_kwh: Figure
    energy_bound_kwh: Figure | None = None
    slice_hours: Figure


class _About(PlanRecord):
    format: Count = FORMAT
    study: Literal["online"] = "online"
    instance: Name
    instance_hash: Name
    policy: Name
    seed: Seed
    repeat: Index = 0
    sizing: Count
    headroom: NonNegative = 0.0
    max_moves: Index = 0


class OnlineRun(Tally, _About):
    """A policy's decisions, checked by the evaluator. The fields of `Tally` are from 0 to the last departure.

    format, instance, instance_hash, seed, repeat, sizing, headroom: As in a `Plan`. `study` says what file it is.
    policy, max_moves, moves: Who decided, the moves that it was allowed for each arrival, and all that it made.
    power_w, resources: The means over time of a plan's watts and resources.
    revenue_over_cost: The CPU and bandwidth of the running slices over their resources, each summed over time.
    decision_ms, runtime_s: The policy's mean time for a decision, and the seconds of the run with its bounds.
    warm_up_s, steady: The end of the warm-up, and the figures from then to the last arrival.
    notes, slices: Sentences on the run, and the decisions in the order of the arrivals.
    """

    moves: Index
    power_w: Figure
    resources: Figure
    revenue_over_cost: Figure | None = None
    decision_ms: Figure
    runtime_s: Figure
    warm_up_s: Figure
    steady: Tally
    notes: tuple[str, ...] = ()
    slices: tuple[Decision, ...]

    def as_answer(self) -> "OnlineAnswer":
        """Wrap it for the way from a worker to a sweep's row."""
        keys = ("instance", "instance_hash", "seed", "repeat", "power_w", "resources", "runtime_s", "notes")
        return OnlineAnswer(run=self, solver=self.policy, flows=(), **{key: getattr(self, key) for key in keys})


class OnlineAnswer(Plan):
    """The means of an online run in the place of a plan's figures, with the run that goes into the file."""

    run: OnlineRun = Field(exclude=True, repr=False)
