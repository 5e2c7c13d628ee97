"""What every kind of sizing is given, what it must answer, and the search for a level of CPU that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from edgerun.model.records.arrivals import Arrival

_CONSTANT_CV = 1e-5
"""Below this, a gamma law's shape is too large for its special functions, and the law counts as a constant."""


@dataclass(frozen=True, eq=False)
class Service:
    """A flow's requests and their SLA. The mean work is left out, so that flows which differ in it share results."""

    arrival: Arrival
    work_cv: float
    reliability: float
    counts_service: bool
    """Whether a request's own service counts towards the deadline, or only its wait."""

    @property
    def miss(self) -> float:
        return 1 - self.reliability

    @property
    def work_shape(self) -> float | None:
        return gamma_shape(self.work_cv)

    @property
    def work_is_known(self) -> bool:
        return self.arrival.law == "replay" and (bool(self.arrival.work) or self.work_shape is None)

    @property
    def key(self) -> tuple[object, ...]:
        """Return a key that is equal for equal services. It holds no trace, so a cache keeps none alive."""
        return self.arrival.key, self.work_cv, self.reliability, self.counts_service


def gamma_shape(cv: float) -> float | None:
    return cv**-2 if cv >= _CONSTANT_CV else None


class Sizing(Protocol):
    """One model of a flow's queue. `left` is the time, in ms, that the round trip leaves of the deadline."""

    def least_cpu(self, left: float) -> float:
        """Return the CPU that keeps the SLA, or infinity. It never rises as `left` grows: every proof rests on that."""

    def late_share(self, cpu: float, left: float) -> float:
        """Return the share of requests that are expected to be late with this CPU."""


TIE = 1 + 1e-9
"""A request that ends within this factor of its deadline is in time, so that rounding does not break a tie."""
OCTAVES = 128
"""A processor's speed is sought within so many factors of two of the mean load."""


def least_level(time_needed: Callable[[int], float], left: float, reach: int) -> int | None:
    """Return the least integer from −`reach` to `reach` whose `time_needed` is at most `left`, or None if there is
    none.

    It gallops from 0 and then bisects. The answer never rises as `left` grows, even if `time_needed` is an estimate
    that does not fall steadily: two searches try the same levels until they first disagree, and there the one with more
    time goes down while the other goes up.
    """
    if time_needed(0) <= left:
        too_few, enough = -1, 0
        while time_needed(too_few) <= left:
            if too_few <= -reach:
                return too_few
            too_few, enough = 2 * too_few, too_few
    else:
        too_few, enough = 0, 1
        while not time_needed(enough) <= left:
            if enough >= reach:
                return None
            too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if time_needed(middle) <= left:
            enough = middle
        else:
            too_few = middle
    return enough
