"""Values in a config that may be fixed, one of a list, or drawn from a range."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from edgerun.errors import choices
from edgerun.model.records.schema import Fault, integer, non_negative, positive, reliability, shown, variation

Reader = Callable[[object], float]


@dataclass(frozen=True)
class Draw:
    values: tuple[float, ...] = ()
    low: float = 0.0
    high: float = 0.0
    step: float = 0.0

    def sample(self, rng: Random) -> float:
        """Takes one random number even for a fixed value, so that changing one key leaves the others' draws."""
        u = rng.random()
        if self.values:
            return self.values[int(u * len(self.values))]
        if not self.step:
            return self.low + u * (self.high - self.low)
        steps = math.floor((self.high - self.low) / self.step + 1e-9) + 1
        return min(self.high, float(f"{self.low + int(u * steps) * self.step:.15g}"))

    def plain(self) -> Any:
        if self.values:
            return list(self.values) if len(self.values) > 1 else self.values[0]
        return {"min": self.low, "max": self.high} | ({"step": self.step} if self.step else {})

    def __str__(self) -> str:
        return ", ".join(f"{x:g}" for x in self.values) or f"{self.low:g} to {self.high:g}"


def read_at(read: Callable[[Any], Any], value: object, *where: str | int) -> Any:
    try:
        return read(value)
    except Fault as fault:
        raise Fault(str(fault), *where, *fault.path) from fault


def check_keys(value: dict[str, Any], required: tuple[str, ...], optional: tuple[str, ...] = ()) -> None:
    for key in value:
        if key not in required + optional:
            raise Fault(f"unknown key. {choices(str(key), required + optional)}", key)
    for key in required:
        if key not in value:
            raise Fault("missing; it is required", key)


def read_draw(value: object, read: Reader, integer_steps: bool = False) -> Draw:
    """Read a number, a list of numbers, or `{min, max, step}`; `read` checks each number."""
    if isinstance(value, Draw):
        return value
    if isinstance(value, list | tuple):
        if not value:
            raise Fault("must have at least one value")
        return Draw(tuple(read_at(read, item, index) for index, item in enumerate(value)))
    if not isinstance(value, dict):
        return Draw((read(value),))
    check_keys(value, ("min", "max"), ("step",))
    low, high = read_at(read, value["min"], "min"), read_at(read, value["max"], "max")
    if low > high:
        raise Fault(f"must not be above max ({high:g}); got {shown(value['min'])}", "min")
    step = (
        read_at(integer(1) if integer_steps else positive, value["step"], "step")
        if "step" in value
        else int(integer_steps)
    )
    return Draw((), low, high, step)


def between(low: float, high: float, step: float = 0.0) -> Draw:
    return Draw((), low, high, step)


AS_PLAIN = PlainSerializer(lambda value: value.plain())
PositiveDraw = Annotated[Draw, PlainValidator(lambda value: read_draw(value, positive)), AS_PLAIN]
NonNegativeDraw = Annotated[Draw, PlainValidator(lambda value: read_draw(value, non_negative)), AS_PLAIN]
ReliabilityDraw = Annotated[Draw, PlainValidator(lambda value: read_draw(value, reliability)), AS_PLAIN]
VariationDraw = Annotated[Draw, PlainValidator(lambda value: read_draw(value, variation)), AS_PLAIN]
IndexDraw = Annotated[Draw, PlainValidator(lambda value: read_draw(value, integer(0), integer_steps=True)), AS_PLAIN]
CountDraw = Annotated[Draw, PlainValidator(lambda value: read_draw(value, integer(1), integer_steps=True)), AS_PLAIN]
