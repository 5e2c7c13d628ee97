"""A stage: one server on a flow's way, with the path that leads there. A flow has one."""

from typing import NamedTuple

from edgerun.model.records.ids import ServerId


class Stage(NamedTuple):
    """The nodes of the path, the server's number at the last (None on a plain node), and the CPU there in ops/ms."""

    path: tuple[str, ...]
    server: int | None
    cpu: float

    @property
    def site(self) -> str:
        return self.path[-1]

    @property
    def place(self) -> ServerId:
        return ServerId(self.path[-1], self.server or 0)

    @property
    def way(self) -> tuple[tuple[str, ...], int | None]:
        """Return all of it but the CPU."""
        return self.path, self.server

    def with_cpu(self, cpu: float) -> "Stage":
        return Stage(self.path, self.server, cpu)
