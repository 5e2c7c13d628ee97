"""Delays and bandwidths in a file: which attributes look like them, and what their units make of them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from edgerun.inputs.tables import heading
from edgerun.inputs.units import MEGABITS, MS_PER, MS_PER_KM, counts_bytes
from edgerun.model.records.schema import non_negative

_RATE = r"([kmgt]?)(?:bits?|b)(?:/?s|ps)"
_NAMES = {
    "delay": r"(?:link|propagation|prop|oneway)?(?:delay|latency)(?:in)?(ns|us|ms|s)?|(ms)",
    "length": r"(?:link|route|fibre|fiber)?(?:length|distance|dist)?(?:in)?(km)",
    "bandwidth": rf"(?:link)?(?:bandwidth|bw|capacity|cap)(?:in)?(?:{_RATE})?|(?:link)?(?:speed|rate)?{_RATE}",
}
_MISSING = ("nan", "+nan", "-nan")


class Own(NamedTuple):
    """An attribute, the factor that turns it into ms or into the bandwidth's unit, and its own unit in words."""

    attribute: str
    scale: float
    unit: str

    @property
    def is_assumed(self) -> bool:
        """Say whether the unit is only taken to be so."""
        return self.unit.startswith("taken")

    @property
    def is_the_zoo_s(self) -> bool:
        return _word(self.attribute) == "linkspeedraw"


def _word(name: object) -> str:
    # A plural is no unit of seconds.
    return heading(re.sub(r"(?i)(?<=delay)s$", "", str(name))).replace("μ", "u")


def lookalike(key: str, names: Iterable[str], about: Mapping[str, Any] | None = None) -> Own | None:
    """Return the attribute that is likeliest to be the `delay` or the `bandwidth`. `about` may name its unit."""
    words = {_word(name): name for name in sorted(names, reverse=True)}
    for kind in ("delay", "length") if key == "delay" else (key,):
        for word in sorted(words, key=lambda word: (word == "routekm", word)):
            if match := re.fullmatch(_NAMES[kind], word):
                return _own(
                    kind, words[word], next((unit for unit in match.groups() if unit is not None), None), about or {}
                )
    # The Topology Zoo's.
    return (
        Own(words["linkspeedraw"], 1e-6, "bit/s, taken as Mbit/s")
        if key != "delay" and "linkspeedraw" in words
        else None
    )


def _own(kind: str, name: str, unit: str | None, about: Mapping[str, Any]) -> Own:
    if kind == "length":
        return Own(name, MS_PER_KM, "km, at 5 µs each")
    if kind == "delay":
        unit = unit or (stated if (stated := _word(about.get("delay_unit"))) in MS_PER else None)
        return Own(name, MS_PER[unit or "ms"], unit or "taken as ms")
    if unit is None and (rate := re.fullmatch(_RATE, _word(about.get("capacity_unit")))):
        unit = rate[1]
    if unit is None:
        return Own(name, 1.0, "as it stands")
    if counts_bytes(name):
        return Own(name, 8 * MEGABITS[unit], f"{unit.upper().replace('K', 'k')}B/s, taken as Mbit/s")
    return Own(
        name, MEGABITS[unit], f"{unit.upper().replace('K', 'k')}bit/s" + (", taken as Mbit/s" if unit != "m" else "")
    )


def quantity(key: str, value: object, scale: float) -> float | None:
    """Return a number times `scale`, or with a unit of its own, in ms or Mbit/s.

    None for NaN, which stands for no value.
    """
    text = unicodedata.normalize("NFKC", str(value)).strip()
    if text.casefold() in _MISSING:
        return None
    if match := re.fullmatch(r"([\d.]{1,40}(?:[eE][-+]?\d+)?) ?([^\W\d][\w/]{0,9})", text):
        if key == "delay" and (unit := _word(match[2])) in MS_PER:
            return float(f"{non_negative(match[1]) * MS_PER[unit]:.15g}")
        # A capital B may be a byte or a slip, so it is not read.
        if key == "bandwidth" and "B" not in match[2] and (rate := re.fullmatch(_RATE, match[2].casefold())):
            return float(f"{non_negative(match[1]) * MEGABITS[rate[1]]:.15g}")
    return non_negative(value) * scale
