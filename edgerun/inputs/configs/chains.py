"""The stages and the destinations of a config's `traffic`."""

from collections.abc import Mapping
from random import Random
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter

from edgerun.inputs.configs.draws import NonNegativeDraw, PositiveDraw, VariationDraw
from edgerun.model.records.schema import Fault, Name, Names, Record, shown

_NAMES: TypeAdapter[tuple[str, ...]] = TypeAdapter(Names)
ANY_SOURCE = "any"


def _read_destinations(value: object) -> str | tuple[str, ...]:
    if isinstance(value, list | tuple):
        return _NAMES.validate_python(value)
    if str(value).strip().lower() != ANY_SOURCE:
        raise Fault(f"must be a list of nodes, or '{ANY_SOURCE}' for the other sources; got {shown(value)}")
    return ANY_SOURCE


Destinations = Annotated[str | tuple[str, ...], PlainValidator(_read_destinations)]


class DrawnStage(Record):
    """A `Stage` whose numbers are drawn for each slice."""

    id: Name | None = None
    function: Name | None = None
    ops: PositiveDraw | None = None
    worker_cpu: PositiveDraw | None = None
    ops_cv: VariationDraw | None = None
    busy_w: NonNegativeDraw | None = None
    bandwidth_factor: NonNegativeDraw | None = None
    needs: dict[Name, NonNegativeDraw] | None = None
    server_kinds: Names | None = None
    hosts: Names | None = None

    def sample(self, rng: Random, ids: Mapping[str, str]) -> dict[str, Any]:
        """`ids` has the id of each node that it names."""
        draws = {key: getattr(self, key) for key in ("ops", "worker_cpu", "ops_cv", "busy_w", "bandwidth_factor")}
        stage: dict[str, Any] = {key: draw.sample(rng) for key, draw in draws.items() if draw}
        stage["needs"] = {name: draw.sample(rng) for name, draw in sorted((self.needs or {}).items())}
        stage["hosts"] = self.hosts and [ids[host] for host in self.hosts]
        return stage | {"id": self.id, "function": self.function, "server_kinds": self.server_kinds}
