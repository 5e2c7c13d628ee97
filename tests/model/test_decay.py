"""The rate at which a G/M/1 queue's waits decay."""

import math

import pytest

from edgerun.model.sizing.paper import decay_rate


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("load", [1e-6, 0.01, 0.5, 0.9, 0.9999])
def test_it_is_the_spare_rate_with_poisson_arrivals_and_a_fixed_point_with_regular_ones(scale, load):
    arrivals = load * scale
    assert decay_rate(lambda theta: theta / (arrivals + theta), scale) == pytest.approx(scale - arrivals, rel=1e-9)
    theta = decay_rate(lambda theta: -math.expm1(-theta / arrivals), scale)
    assert theta > scale - arrivals and theta == pytest.approx(-scale * math.expm1(-theta / arrivals), rel=1e-9)


def test_an_unstable_queue_has_none():
    assert decay_rate(lambda theta: theta / (2 + theta), 1.5) == 0
