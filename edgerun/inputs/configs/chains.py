"""The stages and the destinations of a config's `traffic`."""

from collections.abc import Mapping
from random import Random
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter

from edgerun.inputs.configs.draws import NonNegativeDraw, PositiveDraw, VariationDraw
from edgerun.model.records.schema import Name, Names, Record

_NAMES: TypeAdapter[tuple[str, ...]] = TypeAdapter(Names)
Destinations = Annotated[
    bool | tuple[str, ...],
    PlainValidator(lambda value: value if isinstance(value, bool) else _NAMES.validate_python(value)),
]
"""Some nodes, or with true the sources."""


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
