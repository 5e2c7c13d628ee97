"""Laws of the time X between two requests of a flow."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from edgerun.interruption import checkpoint
from edgerun.model.records.samples import Samples
from edgerun.model.records.schema import Fault, NonNegative, Positive, Record, check_weights, one_of

KEYS = {
    "poisson": ("mean",),
    "deterministic": ("mean",),
    "gamma": ("mean", "std"),
    "mixture": ("parts",),
    "trace": ("gaps",),
    "normal": ("mean", "std"),
    "replay": ("gaps",),
}
"""The keys that each law requires. A replay may also have `work`."""
Law = Annotated[Literal["poisson", "deterministic", "gamma", "mixture", "trace", "normal", "replay"], one_of(*KEYS)]
_Samples = Annotated[
    Samples, PlainValidator(lambda given: Samples.read(given)), PlainSerializer(lambda samples: tuple(samples))
]


class Arrival(Record):
    """The law of the gaps between a flow's requests. Fields that the law does not take keep their defaults.

    law: `poisson`, `deterministic`, `gamma`, `normal`, `mixture`, `trace` or `replay`.
    mean, std: The mean gap and its deviation, in ms.
    parts, weight: The laws of a mixture, and the chance of each.
    gaps: Measured gaps in ms. A `trace` draws from them, and a `replay` keeps their order.
    work: In a replay, each request's work in any unit. It is scaled to the slice's mean.
    """

    law: Law
    mean: Positive = 0.0
    std: Positive = 0.0
    parts: tuple["Arrival", ...] = ()
    gaps: _Samples = Samples()
    work: _Samples = Samples()
    weight: NonNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        takes = KEYS[self.law]
        for key in ("mean", "std", "parts", "gaps"):
            if bool(getattr(self, key)) != (key in takes):
                problem = "missing" if key in takes else "not allowed"
                raise Fault(f"{problem}; the law '{self.law}' takes {' and '.join(takes)}", key)
        if self.gaps and not any(self.gaps):
            raise Fault("must have a gap above 0", "gaps")
        if self.work:
            self._check_work()
        for index, part in enumerate(self.parts):
            if part.law not in ("poisson", "deterministic", "gamma"):
                raise Fault("a part's law must be poisson, deterministic or gamma", "parts", index, "law")
            if part.weight is None:
                raise Fault("missing; each part needs a weight from 0 to 1", "parts", index, "weight")
        if self.parts:
            check_weights(self._weights(), "parts")
        return self

    def _check_work(self) -> None:
        if self.law != "replay":
            raise Fault(f"not allowed with the law '{self.law}'; only `law: replay` takes each request's work", "work")
        if len(self.work) != len(self.gaps) + 1:
            wanted = f"{len(self.gaps) + 1} requests, which is one more than the gaps"
            raise Fault(f"must have a value for each of the {wanted}; got {len(self.work)}", "work")
        if not any(self.work):
            raise Fault("must have a value above 0", "work")

    @property
    def series(self) -> dict[str, Samples]:
        """Return its lists of measured values, by their keys."""
        return {key: samples for key, samples in (("gaps", self.gaps), ("work", self.work)) if samples}

    @property
    def key(self) -> tuple[object, ...]:
        """Return something to hash, which like laws share."""
        hashes = (samples.fingerprint for samples in self.series.values())
        return self.law, self.mean, self.std, self.weight, *(part.key for part in self.parts), *hashes

    @model_serializer(mode="wrap")
    def _own_keys_only(self, handler: SerializerFunctionWrapHandler, info: SerializationInfo) -> dict[str, Any]:
        """A dump's `context` may be a function that gives keys to stand in for an arrival's `series`."""
        if self.gaps and callable(info.context) and (keys := info.context(self.series)):
            return {"law": self.law, **keys}
        wanted = ("law", "weight", *KEYS[self.law], *self.series)
        return {key: value for key, value in handler(self).items() if key in wanted}

    def _weights(self) -> list[float]:
        return [part.weight or 0.0 for part in self.parts]

    @property
    def mean_gap(self) -> float:
        """Return the mean time between two requests, in ms."""
        if self.law == "mixture":
            return math.fsum(w * part.mean for w, part in zip(self._weights(), self.parts, strict=True))
        return self.gaps.mean if self.gaps else self.mean

    def complement(self) -> Callable[[float], float]:
        """Return the function 1 − A(s), where A(s) = E[exp(−sX)], in a form that stays accurate for small s."""
        mean, std = self.mean, self.std
        match self.law:
            case "poisson":
                return lambda s: mean * s / (1 + mean * s)
            case "deterministic":
                return lambda s: -math.expm1(-mean * s)
            case "gamma":
                shape = (mean / std) ** 2
                return lambda s: -math.expm1(-shape * math.log1p(mean * s / shape))
            case "normal":
                # Capped at A = 1, from where on no CPU is enough, so that exp cannot overflow.
                return lambda s: -math.expm1(min(0.0, s * (std * std * s / 2 - mean)))
            case "trace" | "replay":
                return self.gaps.complement
            case "mixture":
                parts = [(w, part.complement()) for w, part in zip(self._weights(), self.parts, strict=True)]
                return lambda s: sum(weight * part(s) for weight, part in parts)

    def sample(self, rng: np.random.Generator | np.random.RandomState, size: int) -> NDArray[np.float64]:
        """Draw independent gaps. The law `normal` cannot be drawn from."""
        match self.law:
            case "poisson":
                return rng.exponential(self.mean, size)
            case "deterministic":
                return np.full(size, self.mean)
            case "gamma":
                return rng.gamma((self.mean / self.std) ** 2, self.std**2 / self.mean, size)
            case "trace" | "replay":
                return rng.choice(self.gaps.array, size)
            case "mixture":
                weights = np.array(self._weights())
                drawn = rng.choice(len(weights), size, p=weights / weights.sum())
                gaps = np.empty(size)
                for index, part in enumerate(self.parts):
                    chosen = drawn == index
                    gaps[chosen] = part.sample(rng, int(chosen.sum()))
                return gaps
            case "normal":
                raise ValueError("the law 'normal' gives negative gaps and cannot be sampled")

    def faster(self, factor: float) -> "Arrival":
        """Return the same law with `factor` times as many requests."""
        return self.model_copy(
            update={
                "mean": self.mean / factor,
                "std": self.std / factor,
                "parts": tuple(part.faster(factor) for part in self.parts),
                "gaps": self.gaps.divided(factor),
            }
        )

    def dealt(self, hands: int) -> "Arrival":
        """Return the law that one replica sees when the requests are dealt at random to so many."""
        if hands == 1:
            return self
        if self.law == "poisson":
            return self.faster(1 / hands)
        return Dealt.model_construct(**dict(self), hands=hands)


class Dealt(Arrival):
    """Requests of which one in `hands` is taken at random. The other keys describe them all."""

    is_derived = True

    hands: int

    @property
    def undealt(self) -> Arrival:
        return Arrival.model_construct(**{key: getattr(self, key) for key in Arrival.model_fields})

    @property
    def key(self) -> tuple[object, ...]:
        return *super().key, self.hands

    @property
    def mean_gap(self) -> float:
        return self.hands * super().mean_gap

    def complement(self) -> Callable[[float], float]:
        """With p = 1 / `hands`, the transform A becomes pA / (1 − (1 − p)A)."""
        every, p = super().complement(), 1 / self.hands
        return lambda s: (whole := every(s)) / (p + (1 - p) * whole)

    def sample(self, rng: np.random.Generator | np.random.RandomState, size: int) -> NDArray[np.float64]:
        gaps = []
        for counts in np.array_split(rng.geometric(1 / self.hands, size), min(size, self.hands)):
            checkpoint()
            gaps.append(np.add.reduceat(super().sample(rng, int(counts.sum())), np.cumsum(counts) - counts))
        return np.concatenate(gaps)
