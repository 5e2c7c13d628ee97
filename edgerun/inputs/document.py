"""A parsed file that can say where in it a bad value stands."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from edgerun.errors import InputError
from edgerun.inputs.files import read_text
from edgerun.inputs.parsing import Where, line_of, parse
from edgerun.model.records.schema import Fault, first_fault, shown

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    data: dict[str, Any]
    notes: dict[str, None] = field(default_factory=dict)
    """What was left out of the files that it names, or guessed about them."""

    @classmethod
    def read(cls, path: Path) -> "Document":
        return cls.of(path, read_text(path))

    @classmethod
    def of(cls, path: Path, text: str) -> "Document":
        data = parse(path, text)
        if not isinstance(data, dict):
            raise InputError(f"{path}: must be a mapping, with lines such as `key: value`; got {shown(data)}")
        return cls(path, text, data)

    @cached_property
    def typed_data(self) -> dict[str, Any]:
        """`data` with numbers and booleans where the file has no quotes, for values that no schema gives a type."""
        return dict(parse(self.path, self.text, typed=True)) if self.text else self.data

    def error(self, where: Where, message: str) -> InputError:
        line = line_of(self.path, self.text, where) if self.text else None
        return InputError(message, f"{self.path}, line {line}" if line else str(self.path), tuple(where))

    @contextmanager
    def blame(self, *prefix: str | int) -> Iterator[None]:
        """Turn a bad value that is met within the block into an error about its place in this file."""
        try:
            yield
        except Fault as fault:
            raise self.error((*prefix, *fault.path), str(fault)) from fault
        except ValidationError as error:
            where, message = first_fault(error)
            raise self.error((*prefix, *where), message) from error

    def parse_as(self, model: type[Model]) -> Model:
        with self.blame():
            return model.model_validate(self.data)
