"""The stages of a chain, and the functions that chains share."""

from typing import Self

from pydantic import model_validator

from edgerun.model.records.schema import (
    ByResource,
    Fault,
    Name,
    Names,
    NonNegative,
    Positive,
    Quantities,
    Record,
    Reliability,
    Variation,
)

QUEUE_KEYS = ("ops", "worker_cpu", "ops_cv", "needs", "busy_w", "server_kinds")
"""The keys that say what a queue is. They mean the same on a slice, a stage and a function."""
BUSY_WITHOUT_WORKERS = "needs `worker_cpu`, which says how many workers a load keeps busy"


class _Queue(Record):
    ops: Positive = 0.0
    worker_cpu: Positive | None = None
    ops_cv: Variation = 1.0
    needs: ByResource = Quantities()
    busy_w: NonNegative = 0.0
    server_kinds: Names | None = None
    hosts: Names | None = None
    bandwidth_factor: NonNegative | None = None

    def check_queue(self) -> None:
        if not self.ops:
            raise Fault("missing; it is required", "ops")
        if self.busy_w and not self.worker_cpu:
            raise Fault(BUSY_WITHOUT_WORKERS, "busy_w")


class Function(_Queue):
    """A service named `id` that chains visit. All visits to it on one server are one pool.

    deadline, reliability: This share of visits must take at most so many ms, with the wait.
    ops, worker_cpu, ops_cv, needs, busy_w, server_kinds: As on a `Slice`.
    hosts: The compute nodes that may run it, by default those of the flow.
    bandwidth_factor: What leaves it is this many times what enters it, by default 1.
    """

    id: Name
    deadline: Positive
    reliability: Reliability

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_queue()
        return self


class Stage(_Queue):
    """One step of a chain, named `id`: a visit to a `function`, or else a queue that each flow has for itself.

    ops, worker_cpu, ops_cv, needs, busy_w, server_kinds: As on a `Slice`. A visit has those of its function.
    hosts, bandwidth_factor: As on a `Function`. On a visit they take the place of the function's.
    """

    id: Name | None = None
    function: Name | None = None

    @property
    def name(self) -> str:
        """Return the name that a plan has for it."""
        return self.id or self.function or ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.function is None:
            if self.id is None:
                raise Fault("missing; a stage needs an `id`, or the `function` that it visits", "id")
            self.check_queue()
        for key in given_queue_keys(self) if self.function else ():
            raise Fault("not allowed on a visit to a function, which has the function's", key)
        return self


def given_queue_keys(record: Record) -> list[str]:
    return [key for key in QUEUE_KEYS if getattr(record, key) != type(record).model_fields[key].default]
