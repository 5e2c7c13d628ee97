"""Every numerical tolerance that decides an answer."""

FEASIBILITY = 1e-6
"""Relative excess over a capacity, or shortfall of CPU, that the evaluator accepts."""

FIT = 1e-9
"""Relative excess over a capacity that solvers allow themselves, so that 0.1 + 0.2 fits in 0.3."""

ROUNDING = 1e-9
"""CPU within this many steps above a multiple of `cpu_step` is not rounded up."""

OPTIMALITY = 1e-7
"""A relative gap below this is floating-point noise, and counts as zero."""

INTEGRALITY = 1e-6
"""An LP value this close to a whole number is whole."""

REDUCED_COST = 1e-9
"""A path enters the master when its reduced cost, relative to its flow's dual, is below minus this."""

WEIGHTS = 1e-6
"""How far weights may sum from 1."""
