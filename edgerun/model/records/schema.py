"""The base of every record that is read from a file, and the kinds of value that records hold.

Readers hand over scalars as the text that was typed. Only the field decides whether `010` is a
number or a name, so no value is guessed at.
"""

import contextlib
import math
import re
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from edgerun.errors import choices
from edgerun.model.records import limits, tolerances

FORMAT = 4
"""The format in which every file is written. Those before it are read too."""
_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MESSAGES = {
    "missing": "missing; it is required",
    "tuple_type": "must be a list; got {got}",
    "list_type": "must be a list; got {got}",
    "dict_type": "must be a mapping of keys to values; got {got}",
    "model_type": "must be a mapping of keys to values; got {got}",
    "bool_parsing": "must be true or false; got {got}",
    "bool_type": "must be true or false; got {got}",
    "too_short": "must have at least {min_length} item(s)",
    "too_long": "must have at most {max_length} items, which is the limit",
}


class Fault(ValueError):
    """A bad value, with the keys that lead to it from the record that found it."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path


def shown(value: object) -> str:
    if value is None or isinstance(value, dict | list | tuple):
        return "nothing" if value is None else "a mapping" if isinstance(value, dict) else "a list"
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def number(value: object) -> float:
    spelled = isinstance(value, float) or (isinstance(value, str) and _DECIMAL.fullmatch(value.strip()))
    if not spelled and (isinstance(value, bool) or not isinstance(value, Real)):
        raise Fault(f"must be a number such as 12, 0.5 or 1e3, without a unit; got {shown(value)}")
    result = float(str(value))
    if not abs(result) <= limits.MAGNITUDE:
        raise Fault(f"must be a finite number, at most {limits.MAGNITUDE:g} in size; got {shown(value)}")
    if 0 < abs(result) < 1e-100:
        raise Fault(f"must be 0 or at least 1e-100 in size; got {shown(value)}")
    return result


def bounded(allowed: str, holds: Callable[[float], bool]) -> Callable[[object], float]:
    """A reader of numbers for which `holds` is true; `allowed` says which those are."""

    def read(value: object) -> float:
        result = number(value)
        if not holds(result):
            raise Fault(f"must be {allowed}; got {shown(value)}")
        return result

    return read


def integer(least: int, most: float = math.inf) -> Callable[[object], int]:
    span = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
    read = bounded(f"a whole number {span}", lambda x: x.is_integer() and least <= x <= most)
    return lambda value: int(read(value))


def text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        raise Fault(f"must be a name; got {shown(value)}")
    if not str(value).isascii() and re.search("[\ud800-\udfff]", str(value)):
        raise Fault(f"must be valid Unicode; got {shown(value)}")
    return str(value)


def share(value: object) -> float:
    """Read a share that is written as 0.8 or as 80%."""
    percent = isinstance(value, str) and value.strip().endswith("%")
    result = number(str(value).strip()[:-1]) / 100 if percent else number(value)
    if not 0 <= result <= 1:
        raise Fault(f"must be a share from 0 to 1, or from 0% to 100%; got {shown(value)}")
    return result


def one_of(*names: str) -> BeforeValidator:
    def read(value: object) -> str:
        name = str(value).strip().lower()
        if name not in names:
            raise Fault(f"unknown value {shown(value)}. {choices(name, names)}")
        return name

    return BeforeValidator(read)


def check_weights(weights: Iterable[float], *path: str | int) -> None:
    total = math.fsum(weights)
    if abs(total - 1) > tolerances.WEIGHTS:
        raise Fault(f"the weights must sum to 1; they sum to {total:.9g}", *path)


def check_unique(names: Iterable[object], what: str, *path: str) -> None:
    seen = set()
    for index, name in enumerate(names):
        if name in seen:
            raise Fault(f"{what} {shown(name)} is given twice; each may stand once", *path, index)
        seen.add(name)


positive = bounded("above 0", lambda x: x > 0)
non_negative = bounded("0 or more", lambda x: x >= 0)
variation = bounded("a deviation over a mean, from 0 to 10", lambda x: 0 <= x <= 10)
reliability = bounded("above 0 and below 1 (write 95% as 0.95)", lambda x: 0 < x < 1)

Name = Annotated[str, BeforeValidator(text)]
Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[float, BeforeValidator(positive)]
NonNegative = Annotated[float, BeforeValidator(non_negative)]
Reliability = Annotated[float, BeforeValidator(reliability)]
Variation = Annotated[float, BeforeValidator(variation)]
Share = Annotated[float, BeforeValidator(share)]
Count = Annotated[int, BeforeValidator(integer(1))]
Index = Annotated[int, BeforeValidator(integer(0))]
Seed = Index
Gap = Annotated[float, BeforeValidator(bounded("0 or more and below 1", lambda x: 0 <= x < 1))]


class Quantities(dict[str, float]):
    """Amounts of resources by name. They never change, so the record that holds them can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


ByResource = Annotated[dict[Name, NonNegative], AfterValidator(lambda given: Quantities(sorted(given.items())))]
Names = Annotated[tuple[Name, ...], Field(min_length=1)]


def optional(default: Any) -> Any:
    """Declare a key that a file leaves out while it has its default."""
    return Field(default, exclude_if=lambda value: value == default)


class Record(BaseModel):
    """Frozen data that refuses unknown keys and formats from the future."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    is_derived: ClassVar[bool] = False
    """Whether edgerun makes such records from others, and no file has them."""

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = cls.model_fields
        # First, because a later format is expected to have keys that are unknown here.
        if "format" in fields and "format" in data:
            check_format(data["format"])
            data = data | {"format": FORMAT}
        if cls.model_config.get("extra") != "ignore":
            for key in data:
                if key not in fields:
                    raise Fault(f"unknown key. {choices(str(key), fields)}", key)
        return data


def first_fault(error: ValidationError) -> tuple[tuple[str | int, ...], str]:
    """Return the keys that lead to the first bad value, and what is wrong with it."""
    detail = error.errors(include_url=False)[0]
    where, context = tuple(part for part in detail["loc"] if part != "[key]"), detail.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, Fault):
        return (*where, *cause.path), str(cause)
    if isinstance(cause, ValidationError):
        inner, message = first_fault(cause)
        return (*where, *inner), message
    template = _MESSAGES.get(detail["type"])
    return where, template.format(got=shown(detail["input"]), **context) if template else detail["msg"]


def as_data(value: Any) -> Any:
    """Take records apart into their keys, so that they are checked again. Those that edgerun derives stay whole."""
    if isinstance(value, Record) and not value.is_derived:
        fields = type(value).model_fields
        given = (
            (key, field) for key, field in vars(value).items() if key not in fields or field != fields[key].default
        )
        return {key: as_data(field) for key, field in given}
    is_records = type(value) in (list, tuple) and value and isinstance(value[0], Record | dict)
    if isinstance(value, dict):
        return {key: as_data(item) for key, item in value.items()}
    return [as_data(item) for item in value] if is_records else value


def check_format(version: object) -> None:
    with contextlib.suppress(Fault):
        if number(version) in range(1, FORMAT + 1):
            return
    raise Fault(f"this edgerun reads formats up to {FORMAT}, not {shown(version)}; upgrade edgerun", "format")
