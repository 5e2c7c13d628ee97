"""Sites, periods and re-planning, as a user meets them."""

import json
from pathlib import Path

import pytest

import edgerun
from tests.support import copies, line, rows, town


def saved(data, name="i.json"):
    Path(name).write_text(json.dumps(data))
    return name


def read(name="p.json"):
    return json.loads(Path(name).read_text(encoding="utf-8"))


@pytest.mark.parametrize("solver", ["emo", "milp"])
def test_a_site_draws_for_itself_one_server_and_the_link(solver, edgerun_cli):
    shown = edgerun_cli("solve", saved(town()), "--solver", solver, "--out", "p.json").output
    assert read()["power_w"] == pytest.approx(1.5 * (50 + 100 + 200 * 5 / 32) + 30 + 0.2 * 25)
    assert (read()["format"], read()["idle_w"], read()["flows"][0]["server"]) == (4, 255, 0)
    assert "town  1 small  2 small, 1 large" in shown and "mast - town  25 of 100  25%" in shown
    assert "assuming this load all year" in shown
    edgerun_cli("verify", "i.json", "p.json", "--simulate", "--requests", 20000)
    edgerun_cli("plot", "p.json", "--instance", "i.json")


@pytest.mark.parametrize(("server", "kind"), [(3, "claim"), (4, "path")])
def test_verify_scores_the_server_that_a_plan_names(server, kind):
    instance = edgerun.Instance(**town())
    plan = edgerun.solve(instance, backend="highs")
    result = edgerun.evaluate(instance, plan.replace(flows=(plan.flows[0].model_copy(update={"server": server}),)))
    assert {violation.kind for violation in result.violations} == {kind}
    assert server == 4 or result.power_w == pytest.approx(1.5 * (50 + 180 + 320 * 5 / 64) + 35)


def test_a_site_s_cpu_is_not_one_pool(edgerun_cli):
    data = copies(town(bandwidth=1, arrival={"law": "poisson", "mean": 0.6}), 3)
    data["nodes"][1]["servers"] = [{"count": 2, "cpu": 32, "peak_w": 300}]
    edgerun_cli("solve", saved(data), code=3)
    flows = [edgerun.Placement(path=("mast", "town"), server=server, cpu=20) for server in (0, 0, 1)]
    (violation,) = edgerun.evaluate(edgerun.load("i.json"), edgerun.Plan(flows=flows)).violations
    assert violation.message == "server 0 of 'town' hands out 40 CPU of 32"
    data["slices"] = town(arrival={"law": "poisson", "mean": 0.25})["slices"]
    assert "too large for any one server" in edgerun_cli("solve", saved(data), code=3).output


def test_headroom_does_not_add_to_a_link_s_power():
    plan = edgerun.solve(edgerun.Instance(**town()), backend="highs", headroom=0.5)
    assert (plan.links[0].bandwidth, plan.power_w) == (37.5, pytest.approx(306.875))


def test_within_is_checked():
    data = line()
    plan = edgerun.solve(edgerun.Instance(**data), backend="highs")
    data["slices"][0]["within"] = ["bs", "e"]
    assert [violation.kind for violation in edgerun.evaluate(edgerun.Instance(**data), plan).violations] == ["within"]


def test_a_period_scales_the_traffic_and_a_plan_remembers_it(edgerun_cli):
    periods = [{"id": "night", "hours": 8}, {"id": "day", "hours": 12}, {"id": "shut", "hours": 4}]
    saved(town(load=[0.2, 1, 0], bandwidth_load=[0.4, 1, 1], mean_cpu=6) | {"periods": periods})
    assert "in the 8 h of period night" in edgerun_cli("solve", "i.json", "--period", "night", "--out", "p.json").output
    assert read()["power_w"] == pytest.approx(1.5 * (150 + 200 * 1.2 / 32) + 30 + 0.2 * 10)
    edgerun_cli("verify", "i.json", "p.json", "--simulate", "--requests", 20000)
    assert "(sla)" in edgerun_cli("verify", "i.json", "p.json", "--period", "day", code=1).output
    edgerun_cli("verify", "i.json", saved({"flows": read()["flows"]}, "bare.json"), "--period", "night")
    edgerun_cli("solve", "i.json", "--period", "shut", "--from", "p.json", "--out", "none.json")
    assert [read("none.json")[key] for key in ("status", "power_w", "flows", "moves")] == ["optimal", 0, [], 0]
    edgerun_cli("verify", "i.json", "none.json")
    assert "Did you mean 'night'" in edgerun_cli("solve", "i.json", "--period", "nite", code=2).stderr


def test_re_planning_moves_only_for_a_gain_that_is_worth_it(edgerun_cli):
    earlier = saved({"flows": [{"slice": "video", "path": ["mast", "town"], "server": 3}]}, "old.json")
    large, small = 1.5 * (50 + 180 + 320 * 5 / 64) + 35, 306.875
    for options, moves, objective in [
        ((), 1, small),
        (("--max-moves", 0), 0, large),
        (("--move-cost", 50), 1, small + 50),
        (("--move-cost", 500), 0, large),
    ]:
        edgerun_cli("solve", saved(town()), "--from", earlier, *options, "--out", "p.json")
        assert (read()["status"], read()["moves"], read()["objective"]) == ("optimal", moves, pytest.approx(objective))
        edgerun_cli("verify", "i.json", "p.json")
    edgerun_cli("verify", "i.json", saved(read() | {"moves": 1}, "false.json"), code=1)
    assert "need --from" in edgerun_cli("solve", "i.json", "--max-moves", 1, code=2).stderr
    edgerun_cli("solve", "i.json", "--from", earlier, "--solver", "uepso", code=2)


def test_diff_lists_each_kind_of_change(edgerun_cli):
    def plan(name, *flows):
        keys = "slice", "path", "server", "cpu"
        return saved({"flows": [dict(zip(keys, flow, strict=True)) for flow in flows]}, name)

    a = plan(
        "a.json", ("m", ["b", "x"], 0, 5), ("r", ["b", "x"], 2, 5), ("s", ["b", "x"], 2, 5), ("e", ["c", "x"], 2, 1)
    )
    b = plan(
        "b.json",
        ("n", ["b", "x"], 2, 1),
        ("s", ["b", "x"], 2, 6),
        ("r", ["b", "y", "x"], 2, 5),
        ("m", ["b", "x"], 1, 5),
    )
    shown = [" ".join(text.split()) for text in edgerun_cli("diff", a, b).output.splitlines()]
    assert {"Moves 1", "Wakes y, x #1", "Sleeps c, x #0", "moves m b b > x #0 b > x #1", "resized s b 5 CPU 6 CPU"} < {
        *shown
    }
    change = edgerun.diff(edgerun.load_plan(a), edgerun.load_plan(b))
    assert [part[0].slice for part in (change.rerouted[0], change.new, change.ended)] == ["r", "n", "e"]


def test_keep_drops_what_has_ended_and_names_what_is_in_the_way(edgerun_cli):
    edgerun_cli("solve", saved(copies(line(), 2)), "--out", "day.json")
    shown = edgerun_cli("solve", "i.json", "--slices", 1, "--keep", "day.json").output
    assert "1 kept flow(s) have ended, and are dropped: slice 's1' from 'bs'" in shown
    data = copies(line(), 2)
    data["links"].append({"ends": ["bs", "e"], "delay": 4, "bandwidth": 100})
    for width, words in [(0, "path bs > r > e, and the link 'r' - 'e' has room for 0"), (30, "link 'r' - 'e' need 50")]:
        data["links"][1]["bandwidth"] = width
        shown = edgerun_cli("solve", saved(data), "--keep", "day.json", code=3).output
        assert words in shown and "--from" in shown and "--admit" not in shown
    assert "0 of 2 flows move" in edgerun_cli("solve", "i.json", "--from", "day.json").output


def test_a_rejection_names_the_flow_to_blame_and_a_short_list_says_how_many_more(edgerun_cli):
    data = copies(line(bandwidth=101), 13)
    shown = edgerun_cli("solve", saved(data), "--admit").output
    assert "The flow of slice 's0' from 'bs' reaches none" in shown and "There are 3 more" in shown


def test_a_config_has_sites_link_power_profiles_and_sweeps_over_periods(edgerun_cli):
    Path("c.yaml").write_text(
        """topology: Abilene
periods: [{id: night, hours: 6}, {id: day, hours: 18}]
kinds: {edge: {pue: 1.4, servers: [{count: 3, cpu: 40, idle_w: 60, peak_w: 120}]}}
links: {idle_w: {min: 5, max: 9}, w_per_bandwidth: 0.1}
traffic: {profile: office}
sweep: {slices: [3], solvers: [emo, uepso], grid: {period: [night, day], kinds.edge.pue: [1, 1.4]}}
"""
    )
    instance, plain = edgerun.load("c.yaml"), edgerun.load("Abilene")
    assert {(n.idle_w, n.pue, n.server_count) for n in instance.nodes if n.kind == "edge"} == {(0, 1.4, 3)}
    assert all(5 <= a.idle_w <= 9 and a.delay == b.delay for a, b in zip(instance.links, plain.links, strict=True))
    assert {flow.load for _, flow in instance.flows} == {(0.08, 1)}
    for config in ("c.yaml", "out/resolved-config.yaml"):
        edgerun_cli("sweep", config, "--out", "out", "--backend", "highs", "--jobs", 1)
    power = {
        (r["period"], r["kinds.edge.pue"]): float(r["power_w"]) for r in rows("out/results.csv") if r["solver"] == "emo"
    }
    assert power["night", "1"] < power["day", "1"] < power["day", "1.4"] and len(power) == 4
    assert read("out/versions.json")["format"] == 4


def test_drawn_slices_stay_within_their_nodes():
    nodes = {"ingress": ["Seattle", "New York"], "edge": ["Denver", "Chicago"]}
    instance = edgerun.generate({"topology": "Abilene", "nodes": nodes, "traffic": {"within": ["Seattle", "Denver"]}})
    assert {instance.node[flow.source].label for _, flow in instance.flows} == {"Seattle"}
    assert {tuple(instance.node[v].label for v in s.within) for s in instance.slices} == {("Seattle", "Denver")}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d["nodes"][1].update(cpu=5), r"nodes\[1\].cpu: not allowed beside `servers`"),
        (lambda d: d["nodes"][1].update(role="router"), "servers: not allowed with the role"),
        (lambda d: d["nodes"][1].update(pue=0.5), "pue: must be 1 or more"),
        (lambda d: d["nodes"][1]["servers"][0].update(count=100_000), "at most 100000 servers"),
        (lambda d: d["slices"][0].update(within=["twon"]), "within: .* Did you mean 'town'"),
        (lambda d: d["slices"][0]["flows"][0].update(load=[1]), "load: must have a factor for each of the 0"),
    ],
)
def test_bad_keys_are_named(change, message):
    change(data := town())
    with pytest.raises(edgerun.InputError, match=message):
        edgerun.load(saved(data))
