"""Numbers as integer multiples of 2⁻⁴⁰⁰. Sums are exact, and all else is rounded down."""

import math

_BITS = 400
ONE = 1 << _BITS


def down(value: float) -> int:
    numerator, denominator = value.as_integer_ratio()
    return (numerator << _BITS) // denominator


def up(value: float) -> int:
    return -down(-value)


def times(a: int, b: int) -> int:
    return a * b >> _BITS


def as_float(value: int) -> float:
    nearest = value / ONE
    return nearest if up(nearest) <= value else math.nextafter(nearest, -math.inf)
