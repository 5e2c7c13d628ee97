"""How a flow runs: a stop for each of its stages, and the path to its destination."""

from collections.abc import Iterable
from typing import NamedTuple

from edgerun.model.records.ids import ServerId
from edgerun.model.sizing.splits import Cpus

Path = tuple[str, ...]


class Stop(NamedTuple):
    """A path, and the number of the server at its last node, which is None on a plain node."""

    path: Path
    server: int | None

    @property
    def site(self) -> str:
        return self.path[-1]

    @property
    def place(self) -> ServerId:
        return ServerId(self.path[-1], self.server or 0)


class Way(NamedTuple):
    """All of a route but its CPU. `onward` is empty without a destination."""

    stops: tuple[Stop, ...]
    onward: Path = ()

    @property
    def legs(self) -> list[Path]:
        return [stop.path for stop in self.stops] + [self.onward] * bool(self.onward)

    @property
    def places(self) -> list[ServerId]:
        return [stop.place for stop in self.stops]

    def moves_to(self, other: "Way") -> int:
        """Count the stages that change their server."""
        return sum(a.place != b.place for a, b in zip(self.stops, other.stops, strict=True))


class Route(NamedTuple):
    way: Way
    cpus: Cpus

    @classmethod
    def to(cls, path: Path, server: int | None, cpu: float) -> "Route":
        """Make a route of one leg."""
        return cls(Way((Stop(path, server),)), (cpu,))

    def of_stage(self, position: int) -> "Route":
        onward = self.way.onward if position + 1 == len(self.cpus) else ()
        return Route(Way((self.way.stops[position],), onward), (self.cpus[position],))

    def at_least(self, cpus: Iterable[float]) -> "Route":
        return Route(self.way, tuple(map(max, self.cpus, cpus)))

    def has_more_than(self, other: "Route") -> bool:
        """Say whether some stage has more CPU than it has in the other."""
        return any(a > b for a, b in zip(self.cpus, other.cpus, strict=True))
