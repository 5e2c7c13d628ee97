import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgerun import CpuCurve, Slice
from edgerun.model.sizing.paper import decay_rate

MIXTURE = {
    "law": "mixture",
    "parts": [{"weight": 0.75, "law": "poisson", "mean": 1}, {"weight": 0.25, "law": "gamma", "mean": 5, "std": 2}],
}
TABLE = [
    ({"law": "poisson", "mean": 2}, 7.496444, 7.193345),
    ({"law": "deterministic", "mean": 2}, 6.351663, 6.145985),
    ({"law": "trace", "gaps": [2, 2, 2]}, 6.351663, 6.145985),
    ({"law": "gamma", "mean": 2, "std": 4}, 10.402539, 9.974382),
    (MIXTURE, 7.808300, 7.476572),
]
LAWS = [law for law, _, _ in TABLE] + [{"law": "normal", "mean": 2, "std": 3}, {"law": "trace", "gaps": [0, 0, 1, 7]}]


def curve(arrival, sla="response", step=0, deadline=20, reliability=0.95):
    flows = [{"source": "a", "bandwidth": 1, "arrival": arrival}]
    slice_ = Slice(id="s", deadline=deadline, reliability=reliability, ops=10, flows=flows)
    return CpuCurve(slice_, slice_.flows[0], sla, step)


@pytest.mark.parametrize(("arrival", "response", "waiting"), TABLE)
def test_the_table_of_known_values(arrival, response, waiting):
    assert curve(arrival)(4) == pytest.approx(response, abs=1e-6)
    assert curve(arrival, "waiting")(4) == pytest.approx(waiting, abs=1e-6)


@given(st.floats(0.01, 100), st.floats(0.1, 1000), st.floats(0.5, 0.99999))
def test_poisson_arrivals_meet_the_formulas_of_mm1_exactly(mean, left, reliability):
    arrival = {"law": "poisson", "mean": mean}
    rate = curve(arrival, "response", 0, left, reliability)(0) / 10
    assert math.exp(-(rate - 1 / mean) * left) == pytest.approx(1 - reliability, rel=1e-6)
    rate = curve(arrival, "waiting", 0, left, reliability)(0) / 10
    assert math.exp(-(rate - 1 / mean) * left) / (rate * mean) == pytest.approx(1 - reliability, rel=1e-6)


@given(st.sampled_from(LAWS), st.sampled_from(["response", "waiting"]), st.lists(st.floats(0, 11), min_size=2))
def test_cpu_never_falls_and_is_rounded_up_whatever_was_asked_before(arrival, sla, delays):
    stepped, exact = curve(arrival, sla, 0.5), curve(arrival, sla)
    for delay in delays:
        needed = exact(delay)
        assert stepped(delay) == (needed if needed == math.inf else math.ceil(needed / 0.5 - 1e-9) * 0.5)
    values = [exact(delay) * (1 + 1e-12 * i) for i, delay in enumerate(sorted(delays))]
    assert values == sorted(values)


@pytest.mark.parametrize("sla", ["response", "waiting"])
def test_no_cpu_will_do_without_time_left_or_for_a_normal_law_that_is_too_wide(sla):
    assert curve({"law": "poisson", "mean": 2}, sla)(10) == math.inf
    assert curve({"law": "normal", "mean": 2, "std": 500}, sla)(4) == math.inf


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("load", [1e-6, 0.01, 0.5, 0.9, 0.9999])
def test_it_is_the_spare_rate_with_poisson_arrivals_and_a_fixed_point_with_regular_ones(scale, load):
    arrivals = load * scale
    assert decay_rate(lambda theta: theta / (arrivals + theta), scale) == pytest.approx(scale - arrivals, rel=1e-9)
    theta = decay_rate(lambda theta: -math.expm1(-theta / arrivals), scale)
    assert theta > scale - arrivals and theta == pytest.approx(-scale * math.expm1(-theta / arrivals), rel=1e-9)


def test_an_unstable_queue_has_none():
    assert decay_rate(lambda theta: theta / (2 + theta), 1.5) == 0
