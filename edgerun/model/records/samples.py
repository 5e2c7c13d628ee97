"""A trace's gaps or its work. There can be millions, so flows share one object, which keeps what is derived from it."""

import contextlib
import hashlib
import math
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from edgerun.model.records import limits
from edgerun.model.records.schema import Fault, non_negative, shown

_FEW = 2000
"""With more different gaps than this, they are summed in bins."""
_BIN, _TERMS = 0.01, 8
"""A bin's relative width, and the terms of the series within it. What they leave out is below 1e-18."""


class Samples(tuple[float, ...]):
    """Measured values of 0 or more, in the order of their requests."""

    @classmethod
    def read(cls, given: Any, *where: str | int) -> "Samples":
        if isinstance(given, Samples):
            return given
        if not isinstance(given, list | tuple | np.ndarray):
            raise Fault(f"must be a list; got {shown(given)}", *where)
        with contextlib.suppress(ValueError, OverflowError):
            if _are_plain(given):
                values = np.asarray(given, float)
                if ((values == 0) | ((values >= 1e-100) & (values <= limits.MAGNITUDE))).all():
                    return cls(values.tolist())
        found = []
        for index, gap in enumerate(given):
            try:
                found.append(non_negative(gap))
            except Fault as fault:
                raise Fault(str(fault), *where, index) from fault
        return cls(found)

    def __reduce__(self) -> tuple[type["Samples"], tuple[tuple[float, ...]]]:
        return Samples, (tuple(self),)

    @cached_property
    def array(self) -> NDArray[np.float64]:
        return np.array(self, float)

    @cached_property
    def mean(self) -> float:
        return math.fsum(self) / len(self)

    @cached_property
    def running_sum(self) -> NDArray[np.float64]:
        """Add up the values from 0. For gaps, this gives the requests' times."""
        return np.append(0.0, np.cumsum(self.array))

    def json(self) -> bytes:
        return to_json(tuple(self))

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.array.astype("<f8").tobytes()).hexdigest()[:16]

    @cached_property
    def _last_divided(self) -> dict[float, "Samples"]:
        return {}

    def divided(self, factor: float) -> "Samples":
        """Keep the last result, so that flows which are changed alike still share their values."""
        if factor == 1 or not self:
            return self
        if factor not in self._last_divided:
            self._last_divided.clear()
            self._last_divided[factor] = Samples((self.array / factor).tolist())
        return self._last_divided[factor]

    @cached_property
    def complement(self) -> Callable[[float], float]:
        """Return the function 1 − A(s), where A(s) is the mean of exp(−s × gap)."""
        gaps, counts = np.unique(self.array, return_counts=True)
        shares = counts / len(self)
        if len(gaps) <= _FEW:
            return lambda s: -float((np.expm1(-s * gaps) * shares).sum())
        gaps, shares = gaps[gaps > 0], shares[gaps > 0]
        _, starts, sizes = np.unique(np.floor(np.log(gaps) / _BIN), return_index=True, return_counts=True)
        centres = (gaps[starts] + gaps[starts + sizes - 1]) / 2
        # exp(−s × gap) = exp(−x) × Σ (x × (1 − gap / centre))ʲ / j!, where x = s × centre.
        offsets, moments = 1 - gaps / np.repeat(centres, sizes), []
        for j in range(1, _TERMS + 1):
            moments.append(np.add.reduceat(shares, starts))
            shares = shares * offsets / j

        def binned(s: float) -> float:
            x, rest = np.minimum(s * centres, 700.0), np.zeros(len(centres))
            for moment in moments[:0:-1]:
                rest = (rest + moment) * x
            return -float((np.expm1(-x) * moments[0] + np.exp(-x) * rest).sum())

        return binned


def _are_plain(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim == 1 and given.dtype.kind in "fiu"
    kinds = set(map(type, given))
    return kinds <= {float, int} or (kinds == {str} and bool(re.fullmatch(r"[-+0-9.eE]*", "".join(given))))
