"""What every kind of sizing is given, and what it must answer."""

from dataclasses import dataclass
from typing import Protocol

from edgerun.model.arrivals import Arrival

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
        """The share of requests that may be late."""
        return 1 - self.reliability

    @property
    def work_shape(self) -> float | None:
        """The shape of the work's gamma law, or None if the work is constant."""
        return gamma_shape(self.work_cv)

    @property
    def work_is_known(self) -> bool:
        """Whether this is a replay that leaves nothing to chance."""
        return self.arrival.law == "replay" and (bool(self.arrival.work) or self.work_shape is None)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal services. It holds no trace, so a cache that keeps it keeps none alive."""
        return self.arrival.key, self.work_cv, self.reliability, self.counts_service


def gamma_shape(cv: float) -> float | None:
    """The shape of the gamma law with this coefficient of variation, or None for a constant."""
    return cv**-2 if cv >= _CONSTANT_CV else None


class Sizing(Protocol):
    """One model of a flow's queue. `left` is the time, in ms, that the round trip leaves of the deadline."""

    def least_cpu(self, left: float) -> float:
        """The CPU that keeps the SLA, or infinity. It never rises as `left` grows: every proof rests on that."""

    def late_share(self, cpu: float, left: float) -> float:
        """The share of requests that are expected to be late with this CPU."""
