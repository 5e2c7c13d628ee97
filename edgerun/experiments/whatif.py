"""A solve that starts from today's network: `--start`, `--keep` and `--headroom`."""

from dataclasses import dataclass

from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan
from edgerun.model.whatif import keeping, named_placements, with_headroom
from edgerun.solvers.interface import Settings


@dataclass(frozen=True)
class WhatIf:
    start: Plan | None = None
    keep: Plan | None = None
    headroom: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.headroom <= 1000:
            raise InputError(f"headroom must be from 0 to 1000, where 0.2 is 20%; got {self.headroom}")

    def instance(self, instance: Instance) -> Instance:
        return with_headroom(keeping(instance, self.keep) if self.keep else instance, self.headroom)

    def settings(self, instance: Instance, settings: Settings) -> Settings:
        return settings.model_copy(update={"start": named_placements(instance, self.start)}) if self.start else settings

    def stamped(self, instance: Instance, plan: Plan) -> Plan:
        """The plan as one for the user's own instance, with what it takes to check it against that."""
        kept = ("Its status and bound hold with the flows of the kept plan in place.",) if self.keep else ()
        return plan.replace(headroom=self.headroom, instance_hash=instance.digest(), notes=plan.notes + kept)
