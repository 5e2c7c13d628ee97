"""The config file. docs/config.md describes every key."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, cast

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_validator,
)

from edgerun.errors import choices
from edgerun.inputs.configs.draws import read_draw
from edgerun.inputs.configs.links import Links
from edgerun.inputs.configs.online import Online
from edgerun.inputs.configs.roles import KINDS, NodeSelection, Selection
from edgerun.inputs.configs.solver_entries import SolverEntry, distinct, read_entry, with_typed_options
from edgerun.inputs.configs.traffic import WEEKLY, Traffic
from edgerun.inputs.document import Document
from edgerun.inputs.traces.csv_file import table_keys, trace_table
from edgerun.inputs.traces.references import read_traces
from edgerun.model.records import limits
from edgerun.model.records.chains import Function
from edgerun.model.records.network import Hardware
from edgerun.model.records.question import spelled_headroom, typed_headroom
from edgerun.model.records.samples import Samples
from edgerun.model.records.schema import (
    FORMAT,
    Count,
    Fault,
    Name,
    NonNegative,
    Record,
    Share,
    integer,
    one_of,
    shown,
)
from edgerun.model.records.slices import Period, Sla, Slice
from edgerun.solvers.interface import Options

RESOLVED = "resolved-config.yaml"
"""The name of a config that a sweep has stored."""
_LISTED_GAPS = 10_000
NETWORK_KEYS = (
    "sla",
    "cpu_step",
    "periods",
    "kinds",
    "nodes",
    "kind_attribute",
    "file_values",
    "node_names",
    "force_on",
    "force_off",
    "max_cpu_share",
    "links",
    "functions",
    "traffic",
    "slices",
    "online",
)
"""The keys that make an instance from a topology."""


def _integers(least: int, most: float) -> BeforeValidator:
    def read(value: object) -> tuple[int, ...]:
        if isinstance(value, str):
            span = re.fullmatch(r"\s*(\d+)\s*-\s*(\d+)\s*", value)
            value = {"min": span[1], "max": span[2]} if span else value.split(",")
        draw = read_draw(value, integer(least, most), integer_steps=True)
        numbers = draw.values or range(int(draw.low), int(draw.high) + 1, int(draw.step))
        if len(numbers) > limits.RUNS:
            raise Fault(f"has {len(numbers):,} values; the limit for a sweep is {limits.RUNS:,} runs")
        return tuple(sorted({int(number) for number in numbers}))

    return BeforeValidator(read)


_Entry = Annotated[SolverEntry, BeforeValidator(read_entry)]
_LIST = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


def _read_file_values(value: object) -> object:
    if (word := "auto" if value is None else str(value).strip().lower()) == "auto":
        return word
    try:
        return TypeAdapter(bool).validate_python(word)
    except ValidationError:
        raise Fault(f"must be true, false or auto; got {shown(value)}") from None


class Sweep(Record):
    slices: Annotated[tuple[int, ...], _integers(1, limits.FLOWS)] | None = None
    seeds: Annotated[tuple[int, ...], _integers(0, limits.MAGNITUDE)] | None = None
    solvers: Annotated[tuple[_Entry, ...], Field(min_length=1), _LIST, AfterValidator(distinct)] = Field(
        default=cast("tuple[SolverEntry, ...]", ("emo", "rmo", "uepso")), validate_default=True
    )
    topologies: Annotated[tuple[Name, ...], _LIST] = ()
    grid: dict[Name, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    proof: bool = False
    repeats: Count = 1
    bounds: bool = False
    warm_up: NonNegative | None = None


class Config(Options):
    format: Count = FORMAT
    name: Name | None = None
    topology: Name | None = None
    instance: Name | None = None
    keep: Name | None = None
    headroom: Annotated[float, BeforeValidator(typed_headroom), PlainSerializer(spelled_headroom)] = 0.0
    sla: Sla = "response"
    cpu_step: NonNegative = 0.0
    periods: Annotated[tuple[Period, ...], Field(max_length=limits.PERIODS)] = ()
    kinds: dict[Name, Hardware] = Field(default_factory=lambda: dict(KINDS))
    nodes: dict[Name, NodeSelection] = Field(default_factory=dict)
    kind_attribute: Name | None = None
    file_values: Annotated[bool | Literal["auto"], PlainValidator(_read_file_values)] = "auto"
    node_names: Annotated[Literal["id", "label"], one_of("id", "label")] | None = None
    force_on: tuple[Name, ...] = ()
    force_off: tuple[Name, ...] = ()
    max_cpu_share: Share = 1.0
    links: Links = Links()
    functions: Annotated[tuple[Function, ...], Field(max_length=limits.FLOWS)] = ()
    traffic: Traffic | None = None
    slices: Annotated[tuple[Slice, ...], Field(max_length=limits.FLOWS)] = ()
    online: Online | None = None
    sweep: Sweep = Sweep()

    @field_validator("periods", mode="before")
    @classmethod
    def _spell_out_a_week(cls, value: Any) -> Any:
        return WEEKLY if isinstance(value, str) and value.strip().lower() == "week" else value

    @field_validator("kinds", mode="before")
    @classmethod
    def _add_stock_kinds(cls, value: Any) -> Any:
        """A kind with a stock name starts from the stock figures, which do not apply to a site."""
        if not isinstance(value, dict):
            return value
        stock = {name: kind.model_dump(exclude_none=True) for name, kind in KINDS.items()}

        def filled(name: str, given: dict[str, Any]) -> dict[str, Any]:
            return ({"role": "compute"} if given.get("servers") else stock.get(name, {})) | given

        return stock | {
            name: filled(name, given) if isinstance(given, dict) else given for name, given in value.items()
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.instance and (self.topology or self.sweep.topologies):
            raise Fault("not allowed beside `topology`; give one of the two", "instance")
        if not (self.instance or self.topology or self.sweep.topologies):
            raise Fault("missing; give a topology's name or file, or else `instance`", "topology")
        for key in NETWORK_KEYS:
            if self.instance and key in self.model_fields_set:
                raise Fault("not allowed beside `instance`, which has all of the network and slices", key)
        if self.online and self.periods:
            raise Fault("not allowed beside `online`, whose slices arrive and leave", "periods")
        for kind in self.nodes:
            if kind not in self.kinds:
                raise Fault(f"not one of `kinds`. {choices(kind, self.kinds)}", "nodes", kind)
        rests = [kind for kind, selection in self.nodes.items() if selection == Selection()]
        if len(rests) > 1:
            raise Fault(f"only one kind can take the rest, and '{rests[0]}' does", "nodes", rests[1])
        return self

    @property
    def drawn(self) -> Traffic | None:
        return self.traffic or (None if self.slices or self.instance else Traffic())

    @property
    def options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in Options.model_fields}

    def resolved(self, files: dict[str, bytes] | None = None) -> dict[str, Any]:
        """Every key with its value, as plain data that reads back as the same config.

        A long trace stands as the name of a file, and is put into `files` under that name.
        """

        def name_trace(series: dict[str, Samples]) -> dict[str, Any] | None:
            if len(series["gaps"]) <= _LISTED_GAPS:
                return None
            name = f"inputs/trace-{'-'.join(samples.fingerprint for samples in series.values())}.csv"
            if files is not None and name not in files:
                files[name] = trace_table(series)
            return {"file": name} | table_keys(series)

        how: dict[str, Any] = {"mode": "json", "context": name_trace}
        data = self.model_dump(**how, exclude_none=True, exclude={"functions", "slices", "traffic"})
        if self.instance:
            return {key: value for key, value in data.items() if key not in NETWORK_KEYS}
        for key in (key for key in ("functions", "slices") if getattr(self, key)):
            data[key] = [record.model_dump(**how, exclude_defaults=True) for record in getattr(self, key)]
        if traffic := self.drawn:
            classes = {name: entry.model_dump(**how, exclude_unset=True) for name, entry in traffic.classes.items()}
            data["traffic"] = traffic.model_dump(**how, exclude_none=True) | {"classes": classes}
        return data


def config_from(document: Document, changes: Mapping[str, Any] | None = None) -> Config:
    data = with_typed_options(document)
    for key, value in (changes or {}).items():
        data = _with(data, key.split("."), value)
    with document.blame():
        return Config.model_validate(read_traces(data, document))


def _with(data: Any, keys: list[str], value: Any) -> Any:
    if not keys:
        return value
    inner = data if isinstance(data, dict) else {}
    return inner | {keys[0]: _with(inner.get(keys[0]), keys[1:], value)}
