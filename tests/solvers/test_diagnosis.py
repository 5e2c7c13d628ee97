import re

from hypothesis import given, settings
from hypothesis import strategies as st

import edgerun
from edgerun.model.transforms.asking import kept_flows
from edgerun.solvers.diagnosis import why_infeasible
from tests.comparison import draw
from tests.families import FAMILIES, bins, random_instance, sites
from tests.oracle import all_plans, answers
from tests.support import copies, line


def reasons(data):
    plan = edgerun.solve(edgerun.Instance(**data), backend="highs")
    return " ".join(plan.notes) if plan.status == "infeasible" else None


def test_the_deadline_that_is_named_does_and_a_shorter_one_does_not():
    data = line()
    data["slices"][0]["deadline"] = 7
    named = float(re.search(r"reaches no server in time.* a deadline of (\S+) ms would do", reasons(data))[1])
    data["slices"][0]["deadline"] = named
    assert reasons(data) is None
    data["slices"][0]["deadline"] = 0.998 * named
    assert reasons(data)


def test_shortages_are_named_with_their_figures():
    assert "Too little CPU: 16 flows need at least 128" in reasons(copies(line(bandwidth=1), 16))
    assert "out of 'bs': its 5 flows need 125, and its links carry 100" in reasons(copies(line(), 5))
    assert "room for its bandwidth of 101" in reasons(line(bandwidth=101))
    assert "mean load alone is 200" in reasons(line(arrival={"law": "poisson", "mean": 0.05}))


def test_a_bottleneck_further_on_gets_no_made_up_reason():
    data = copies(line(), 3)
    data["links"][1]["bandwidth"] = 70
    assert reasons(data) == ""


def test_with_admit_only_slices_that_must_be_served_are_blamed():
    data = copies(line(), 3)
    data["slices"][0]["deadline"] = 1
    data["slices"][1] |= {"deadline": 2, "required": True}
    notes = " ".join(edgerun.solve(edgerun.Instance(**data), backend="highs", admit=True).notes)
    assert "'s1'" in notes and "'s0'" not in notes
    assert "'s0'" in reasons(data)


@settings(max_examples=120)
@given(st.integers(0, 10**6))
def test_a_reason_is_given_only_when_there_is_no_plan(seed):
    instance = random_instance(seed, nodes=4, slices=5)
    assert not (why_infeasible(instance, edgerun.Question(), edgerun.Budget()) and all_plans(instance))


def test_the_same_with_sites_kept_flows_and_moves():
    said = []
    for number in (number for number in range(500) if FAMILIES[number % len(FAMILIES)] in (sites, bins)):
        _, _, options, searched, homes = draw(number)
        most = number % 3 if homes else None
        question = edgerun.Question(earlier=kept_flows(searched, options["earlier"]) if homes else None, max_moves=most)
        if found := why_infeasible(searched, question, edgerun.Budget()):
            assert not answers(searched, homes=homes[:1], max_moves=most)[1], found
            said += found
    assert all(any(words in reason for reason in said) for words in ("must move", "within", "Too little CPU"))
