"""The tolerances that define an answer. Those that only guard a solver's arithmetic stand beside it."""

FEASIBILITY = 1e-6
"""Relative excess over a capacity, or shortfall of CPU, that the evaluator accepts."""

FIT = 1e-9
"""Relative excess over a capacity that solvers allow themselves, so that 0.1 + 0.2 fits in 0.3."""

LIMIT_FIT = 1e-12
"""The same excess for `max_resources`. It is smaller, since that limit must tell close plans apart."""

ROUNDING = 1e-9
"""CPU within this many steps above a multiple of `cpu_step` is not rounded up."""

OPTIMALITY = 1e-7
"""A relative gap below this is floating-point noise, and counts as zero."""

WEIGHTS = 1e-6


def allowance(capacity: float, margin: float = FIT) -> float:
    return capacity * (1 + margin)
