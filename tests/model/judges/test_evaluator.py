import pytest

from edgerun import Instance, Placement
from edgerun.model.judges.evaluator import evaluate
from tests.support import copies, line

PATH = ("bs", "r", "e")


def kinds(data, *flows, rejected=()):
    result = evaluate(Instance(**data), [Placement(path=path, cpu=cpu) for path, cpu in flows], rejected)
    return sorted({violation.kind for violation in result.violations})


def test_sums_by_hand():
    result = evaluate(Instance(**line()), [Placement(path=PATH, cpu=8)])
    assert (result.violations, result.idle_w, result.resources) == ((), 220, 58)
    assert result.power_w == pytest.approx(220 + 100 * 5 / 120)
    assert [(use.on, use.load) for use in result.nodes] == [(True, 0), (True, 0), (True, pytest.approx(5 / 120))]
    assert [use.use for use in result.links] == [0.25, 0.25]


def test_a_measured_mean_cpu_is_not_clamped():
    assert evaluate(Instance(**line(mean_cpu=240)), [Placement(path=PATH, cpu=8)]).power_w == 420


@pytest.mark.parametrize(
    ("path", "cpu", "expected"),
    [
        (PATH, 7, ["sla"]),
        (PATH, 8.5, ["step"]),
        (PATH, 121, ["cpu"]),
        (("bs", "e"), 8, ["path"]),
        (("bs", "r"), 8, ["path"]),
        (("r", "e"), 8, ["path"]),
        (("bs", "r", "bs", "r", "e"), 8, ["path"]),
        (("bs", "nowhere"), 8, ["path"]),
        ((), 8, ["path"]),
    ],
)
def test_each_fault_of_a_flow(path, cpu, expected):
    assert kinds(line(), (path, cpu)) == expected


def test_both_directions_share_a_link():
    data = line(bandwidth=60)
    data["nodes"][0] |= {"role": "compute", "cpu": 50, "peak_w": 0}
    data["slices"][0]["flows"].append(data["slices"][0]["flows"][0] | {"source": "e"})
    assert kinds(data, (PATH, 8), (PATH[::-1], 8)) == ["bandwidth"]


def test_counts_rejections_and_the_planner_s_limits():
    assert kinds(copies(line(), 2), (PATH, 8)) == ["count"]
    assert kinds(copies(line(), 2), (PATH, 8), rejected=["s0"]) == []
    assert kinds(line(), (PATH, 8), rejected=["other"]) == ["rejected"]
    data = line()
    data["nodes"][1]["force"] = "off"
    data["nodes"][2]["max_share"] = "5%"
    data["links"][0]["max_share"] = 0.2
    assert kinds(data, (PATH, 8)) == ["bandwidth", "cpu", "off"]
    data = line(path=PATH)
    data["links"].append({"ends": ["bs", "e"], "delay": 1, "bandwidth": 99})
    assert kinds(data, (("bs", "e"), 8)) == ["pin"]
