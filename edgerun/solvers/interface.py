"""What a solver is given."""

from collections.abc import Callable
from random import Random
from typing import Annotated, Any, Literal

from pydantic import Field

from edgerun.model.instance import Instance
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import Question, Terms
from edgerun.model.records.schema import Count, Gap, Index, Positive, Record, Seed, one_of
from edgerun.solvers.budget import Budget
from edgerun.solvers.outcome import Outcome as Outcome

BackendName = Annotated[Literal["cbc", "highs"], one_of("cbc", "highs")]
Formulation = Annotated[Literal["tight", "paper"], one_of("tight", "paper")]


class Swarm(Record):
    particles: Count = 20
    iterations: Count = 50


class Options(Terms):
    """The settings that a config can hold."""

    seed: Seed = 0
    time_limit: Positive = 3600.0
    gap: Gap = 1e-4
    backend: BackendName = "cbc"
    formulation: Formulation = "tight"
    uepso: Swarm = Swarm()


class Settings(Options, Question):
    """A `Question`, and how to go about it. A solver's instance has `period`, `growth`, `keep` and `headroom` applied.

    time_limit, gap: The seconds allowed, and the relative gap within which a plan is called optimal.
    backend, formulation: The LP solver, `cbc` or `highs`, and the master, `tight` or the `paper`'s.
    seed, repeat: The seed of the solver's draws, and which run on one instance this is. Each has other draws.
    threads: The cores for the regions of a large network. With more than one, a plan can differ from run to run.
    proof: Whether a certificate is wanted.
    first_plan: Whether `emo` and `rmo` stop as soon as they have a plan.
    patience: `heuristic` stops when so many turns in a row have found no better plan.
    uepso: The swarm's `particles` and `iterations`.
    start: Placements to begin from, matched by slice and source. Those that do not fit are ignored.
    options: A plug-in's own options, by name.
    """

    threads: Annotated[Count, Field(le=256)] = 1
    proof: bool = False
    first_plan: bool = False
    patience: Count = 30
    repeat: Index = 0
    start: tuple[Placement, ...] = ()
    options: dict[str, Any] = Field(default_factory=dict)

    def for_solver(self) -> "Settings":
        """Give a repeat a seed of its own, and one small enough for any library's generator."""
        seed = Random(f"{self.seed}/{self.repeat}").getrandbits(31) if self.repeat else self.seed
        return self.model_copy(update={"seed": seed})


Solver = Callable[[Instance, Settings, Budget], Outcome]
