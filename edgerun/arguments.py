"""Arguments of the Python API are checked against their annotations, so that a mistake is named where it is made."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import ParamSpec, TypeVar

from pydantic import ConfigDict, ValidationError, validate_call

from edgerun.errors import InputError, choices

_P = ParamSpec("_P")
_R = TypeVar("_R")
_READERS = {"Instance": "edgerun.load", "Plan": "edgerun.load_plan"}


class _UnknownKeyword(InputError, TypeError):
    """It is bad input as a config's unknown key is, and what Python raises for any function."""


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
            if first["type"] == "unexpected_keyword_argument":
                reason = f"unknown key. {choices(str(name), names.values(), most=40)}"
                raise _UnknownKeyword(reason, f"{function.__name__}()", (name,)) from None
            reader = _READERS.get(first.get("ctx", {}).get("class_name", ""))
            advice = f"; {reader} reads one" if reader else ""
            raise TypeError(f"{function.__name__}(): {name}: {first['msg']}{advice}") from None

    return call
