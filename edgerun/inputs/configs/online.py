"""A config's `online`: when its slices arrive and leave."""

import math
from collections.abc import Iterator, Sequence
from random import Random
from typing import Annotated

from pydantic import BeforeValidator

from edgerun.model.records import limits
from edgerun.model.records.schema import Positive, Record, Variation, integer
from edgerun.model.records.slices import Slice


class Online(Record):
    """So many slices arrive as a Poisson process, of which `erlangs` would run at a time if all were admitted.

    A stay has a gamma law with the mean `lifetime` in seconds, and the deviation `lifetime_cv` over that mean.
    """

    count: Annotated[int, BeforeValidator(integer(1, limits.FLOWS))] = 1000
    erlangs: Positive
    lifetime: Positive = 3600.0
    lifetime_cv: Variation = 1.0

    def timed(self, slices: Sequence[Slice], seed: int) -> Iterator[Slice]:
        """Each slice has a stream of its own, so counts nest, and another load only stretches the gaps."""
        now, spread = 0.0, self.lifetime_cv**2
        for index, slice_ in enumerate(slices):
            rng = Random(repr((seed, "online", index)))
            now += rng.expovariate(self.erlangs / self.lifetime)
            stay = self.lifetime * (rng.gammavariate(1 / spread, spread) if spread else 1.0)
            yield slice_.model_copy(update={"arrives": now, "leaves": max(now + stay, math.nextafter(now, math.inf))})
