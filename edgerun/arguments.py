"""Arguments of the Python API are checked against their annotations, so that a mistake is named where it is made."""

import inspect
import numbers
from collections.abc import Callable, Sequence
from functools import wraps
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

_P = ParamSpec("_P")
_R = TypeVar("_R")
_ADVICE = {"Instance": "edgerun.load", "Plan": "edgerun.load_plan"}


def checked(function: Callable[_P, _R]) -> Callable[_P, _R]:
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            given = signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise TypeError(f"{function.__name__}(): {error}") from None
        for name, value in given.items():
            _check(f"{function.__name__}(): {name}", value, signature.parameters[name].annotation)
        return function(*args, **kwargs)

    return call


def _check(name: str, value: object, annotation: Any) -> None:
    if annotation in (Any, bool):
        return
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    classes = tuple(get_origin(kind) or kind for kind in kinds)
    wide = tuple({int: numbers.Integral, float: numbers.Real}.get(kind, kind) for kind in classes)
    if not isinstance(value, wide) or (classes == (Sequence,) and isinstance(value, str)):
        names = ["None" if kind is NoneType else kind.__name__ for kind in classes]
        reader = next((_ADVICE[kind] for kind in names if kind in _ADVICE and isinstance(value, str)), None)
        advice = f"; {reader} reads one" if reader else ""
        raise TypeError(f"{name} must be {' or '.join(names)}, not {type(value).__name__}{advice}")
    if classes == (Sequence,) and isinstance(value, Sequence):
        for item in value:
            _check(f"each of {name}", item, get_args(annotation)[0])
