"""The steps of a certificate. Here they get their shape and their limits, and nothing in them is believed."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from edgerun.errors import InputError, dotted
from edgerun.model.records import limits
from edgerun.model.records.question import Objective

FORMATS = (1, 2, 3)
_FOREIGN = "not a certificate in UTF-8; `edgerun solve --proof FILE` writes one"
Index = Annotated[int, Field(ge=0, le=limits.MAGNITUDE)]
Amount = Annotated[float, Field(ge=0)]
Name = Annotated[str, Field(pattern=r"^([nlc][0-9]{1,9}|s[0-9]{1,9}\.[0-9]{1,9}(/p[0-9]{1,9})?)$")]
Bounded = Annotated[Amount, Field(le=limits.MAGNITUDE**2)]
Capacity = Annotated[str, Field(pattern=r"^([nlc][0-9]{1,9}|s[0-9]{1,9}\.[0-9]{1,9})(/[rf][0-9]{1,9})?$")]
"""A link or a host, or a further capacity of a host or a node: that of a resource, or of one flow's replicas."""


class Flaw(Exception):
    """A step that does not hold."""


class _Object(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)


class _Version(_Object, extra="ignore"):
    proof: Literal["edgerun"]
    format: int


class Head(_Version, extra="forbid"):
    instance_hash: Annotated[str, Field(pattern=r"^\w{1,64}$")]
    gap: Annotated[float, Field(ge=0, lt=1)]


class Tree(_Object):
    step: Literal["tree"]
    objective: Objective
    move_cost: Annotated[Amount, Field(le=limits.MAGNITUDE)] = 0.0
    max_moves: Index | None = None
    stacks: tuple[Annotated[tuple[Name, ...], Field(min_length=1)], ...] = ()
    counts: tuple[tuple[Name, ...], ...] = ()
    groups: tuple[tuple[tuple[Index, Amount], ...], ...] = ()
    pools: tuple[Name, ...] = ()


class Cut(_Object):
    step: Literal["cut"]
    on: Capacity
    most: Annotated[int, Field(ge=0, le=limits.CUT_WEIGHT)]
    weights: tuple[tuple[Index, Amount, Index], ...]


class PoolRow(_Object):
    step: Literal["pool"]
    on: Name
    low: Bounded
    high: Bounded
    rate: Bounded
    cpu: Bounded
    delays: tuple[tuple[Index, Bounded, Bounded], ...] = ()
    divisor: Annotated[float, Field(gt=0)] | None = None
    fraction: Annotated[float, Field(ge=0, lt=1)] = 0.0


class Size(_Object):
    step: Literal["size"]
    pool: Name
    at: Bounded


class Split(_Object):
    step: Literal["split"]
    part: Name
    at: Index


class Fork(_Object):
    step: Literal["fork"]
    flow: Index
    at: Name | None = None
    ways: frozenset[Name]
    twins: frozenset[Index] = frozenset()


class Multipliers(_Object):
    needs: tuple[tuple[Index, Name, Amount], ...] = ()
    groups: tuple[tuple[Index, Name, Amount], ...] = ()
    loads: tuple[tuple[Capacity, Name, Amount], ...] = ()
    cuts: tuple[tuple[Index, Name, Amount], ...] = ()
    counts: tuple[tuple[Name, float], ...] = ()
    pools: tuple[tuple[Index, Amount], ...] = ()
    max_resources: Amount = 0.0
    max_moves: Amount = 0.0


class Leaf(Multipliers):
    step: Literal["leaf"]


class Fix(Multipliers):
    step: Literal["fix"]
    cutoff: float


Step = Tree | Cut | PoolRow | Size | Split | Fork | Leaf | Fix
_STEP: TypeAdapter[Step] = TypeAdapter(Annotated[Step, Field(discriminator="step")], config={"defer_build": True})


def read_steps(path: Path) -> Iterator[tuple[str, Head | Step]]:
    """Yield the head and then the steps, each with its place in the file."""
    for number, (place, text) in enumerate(_objects(path)):
        try:
            yield place, _STEP.validate_json(text) if number else _head(text, place)
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            what = ": ".join(filter(None, (dotted(first["loc"])[:80], first["msg"][:200])))
            raise InputError(f"the certificate is damaged: {repr(what)[1:-1]}", place) from error


def _head(text: bytes, place: str) -> Head:
    try:
        version = _Version.model_validate_json(text).format
    except ValidationError as error:
        if error.errors()[0]["loc"] == ("format",):
            raise
        raise InputError(_FOREIGN, place) from error
    if version not in FORMATS:
        raise InputError(
            f"this edgerun reads certificates up to format {FORMATS[-1]}, not {version}; upgrade edgerun", place
        )
    return Head.model_validate_json(text)


def _objects(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield the objects of a JSON list. None has another within it, so each ends at the next brace."""
    line, size, rest, begun = 1, 0, b"", False
    try:
        with path.open("rb") as file:
            while chunk := file.read(2**20):
                if max(size := size + len(chunk), path.stat().st_size) > limits.PROOF_BYTES:
                    raise InputError(f"the file is too large; the limit is {limits.PROOF_BYTES >> 20} MiB", str(path))
                *pieces, rest = (rest + chunk).split(b"}")
                first = pieces[0] if pieces else rest
                if len(first) > limits.FILE_BYTES or first.count(b",") > limits.VALUES:
                    most = f"{limits.FILE_BYTES >> 20} MiB and {limits.VALUES:,} values"
                    raise InputError(f"a step is too large; the limit is {most}", f"{path}, line {line}")
                for piece in pieces:
                    text, begun = piece.removeprefix(codecs.BOM_UTF8).lstrip(b"[, \t\r\n"), True
                    line += piece.count(b"\n")
                    yield f"{path}, line {line - text.count(10)}", text + b"}"
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from error
    if not begun or rest.strip(b", \t\r\n") != b"]":
        raise InputError("the certificate is cut off, or has more after its end" if begun else _FOREIGN, str(path))
