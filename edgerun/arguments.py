"""Arguments of the Python API are checked against their annotations, so that a mistake is named where it is made."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import ParamSpec, TypeVar

from pydantic import ConfigDict, ValidationError, validate_call

_P = ParamSpec("_P")
_R = TypeVar("_R")
_READERS = {"Instance": "edgerun.load", "Plan": "edgerun.load_plan"}


def checked(function: Callable[_P, _R]) -> Callable[_P, _R]:
    validated = validate_call(config=ConfigDict(arbitrary_types_allowed=True, defer_build=True))(function)

    @wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            return validated(*args, **kwargs)
        except ValidationError as error:
            if error.title != function.__name__:
                raise
            first, names = error.errors()[0], dict(enumerate(signature(function).parameters))
            name = names.get(where, where) if isinstance(where := first["loc"][0], int) else where
            reader = _READERS.get(first.get("ctx", {}).get("class_name", ""))
            advice = f"; {reader} reads one" if reader else ""
            raise TypeError(f"{function.__name__}(): {name}: {first['msg']}{advice}") from None

    return call
