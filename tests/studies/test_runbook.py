"""A runbook is carried out row by row, from its file, by an operator who knows only the instance and the plans."""

import json
from collections import Counter
from itertools import pairwise, permutations
from pathlib import Path
from random import Random

import pytest

import edgerun
from edgerun.model.asking import as_planned
from edgerun.model.moves import by_key
from edgerun.studies.ordering import in_order
from edgerun.studies.runbook import runbook
from tests.families import services, sites
from tests.support import copies, ring, rows, town


def awake_parts(plan):
    nodes = {(use.id, "", "") for use in plan.nodes if use.on}
    servers = {(use.id, str(i), "") for use in plan.nodes for i, server in enumerate(use.servers) if server.on}
    return nodes | servers | {(min(use.ends), "", max(use.ends)) for use in plan.links if use.power_w}


def placed(plan):
    return {key: (flow.path, flow.server, pytest.approx(flow.cpu)) for key, flow in by_key(plan.flows).items()}


class Operator:
    def __init__(self, instance, before, after):
        self.instance, self.awake = instance, awake_parts(before)
        self.flows = {key: (flow.path, flow.server, flow.cpu) for key, flow in by_key(before.flows).items()}
        self.terms = {}
        for asked in (as_planned(instance, plan) for plan in (before, after)):
            self.terms |= zip(asked.flow_keys, asked.flows, strict=True)

    def do(self, row):
        action, part = row["action"], (row["site"], row["server"], row["to"])
        if action in ("wake", "sleep"):
            assert (part in self.awake) == (action == "sleep")
            assert not (row["server"] or row["to"]) or (row["site"], "", "") in self.awake
            self.awake ^= {part}
            return
        key = row["slice"], row["source"], int(row["occurrence"]), int(row["replica"])
        assert (key in self.flows) == (action != "start")
        if action == "stop":
            del self.flows[key]
            return
        new = tuple(row["path"].split(" > ")), int(row["server"]) if row["server"] else None, float(row["cpu"])
        assert new[0][-1] == row["site"]
        if old := self.flows.get(key):
            assert (action == "move") == ((old[0][-1], old[1]) != (new[0][-1], new[1]))
            assert action != "resize" or old[0] == new[0]
            assert action != "reroute" or old[2] == pytest.approx(new[2])
        self.flows[key] = new

    def check_awake(self):
        for path, server, _ in self.flows.values():
            assert {(node, "", "") for node in path} <= self.awake
            assert server is None or (path[-1], str(server), "") in self.awake
            for ends in pairwise(path):
                if self.instance.links[self.instance.link_between[ends]].idle_w:
                    assert (min(ends), "", max(ends)) in self.awake

    def is_overfull(self):
        used, most = Counter(), {}
        for key, (path, number, cpu) in self.flows.items():
            (slice_, flow), server = self.terms[key], self.instance.machines[path[-1]][number or 0]
            for name, amount in {None: cpu, **slice_.takes(cpu)}.items():
                used[path[-1], number, name] += amount
                most[path[-1], number, name] = server.has[name] if name else server.usable_cpu
            for index in (self.instance.link_between[ends] for ends in pairwise(path)):
                used[index] += flow.bandwidth
                most[index] = self.instance.links[index].usable_bandwidth
        return any(used[part] > most[part] * (1 + 1e-5) for part in used)


def carry_out(instance, folder):
    """Returns how often each action was taken."""
    table, periods = rows(Path(folder, "runbook.csv")), json.loads(Path(folder, "day.json").read_text())["periods"]
    plans = [edgerun.load_plan(Path(folder, period["plan"])) for period in periods]
    for at, period in enumerate(periods):
        operator, own = Operator(instance, plans[at - 1], plans[at]), [r for r in table if r["period"] == period["id"]]
        for row in own:
            was_overfull = operator.is_overfull()
            operator.do(row)
            operator.check_awake()
            if operator.is_overfull() or not was_overfull:
                assert ("Overfull" in row["note"]) == operator.is_overfull()
        assert (operator.flows, operator.awake) == (placed(plans[at]), awake_parts(plans[at]))
        assert sum(row["action"] == "move" for row in own) == period["moves"]
    return Counter(row["action"] for row in table)


def with_periods(instance, rng):
    data = instance.model_dump(exclude_defaults=True)
    data["periods"] = [{"id": str(hour), "hours": 6} for hour in (0, 6, 12, 18)]
    for slice_ in data["slices"]:
        loads = ({"load": rng.choices([0, 0.2, 0.6, 1], k=4), "bandwidth_load": []} for _ in slice_["flows"])
        slice_["flows"] = [flow | load for flow, load in zip(slice_["flows"], loads, strict=True)]
    return edgerun.Instance(**data)


@pytest.mark.slow
def test_random_days_are_carried_out(monkeypatch):
    monkeypatch.setattr("edgerun.reports.files.draw_study", lambda *_: None)
    done = Counter()
    for seed in range(24):
        instance = with_periods((services if seed % 2 else sites)(seed), Random(seed))
        margin = {"headroom": 0.1} if seed % 3 == 0 else {}
        if edgerun.day(instance, f"d{seed}", backend="highs", time_limit=20, **margin).energy_kwh is not None:
            done += carry_out(instance, f"d{seed}")
    assert set(done) == {"wake", "start", "resize", "reroute", "move", "stop", "sleep"}


@pytest.mark.slow
def test_the_template_is_carried_out_with_its_servers_names(edgerun_cli):
    edgerun_cli("import", "--template", "t.xlsx")
    edgerun_cli("import", "t.xlsx", "--cpu-step", 1, "--out", "t.json")
    edgerun_cli("day", "t.json", "--backend", "highs", "--time-limit", 10, "--jobs", 1, "--out", "d")
    assert carry_out(instance := edgerun.load("t.json"), "d")["wake"]
    for row in (row for row in rows("d/runbook.csv") if row["server"]):
        assert row["server_name"] == instance.node[row["site"]].server_names()[int(row["server"])]
        assert row["time"] == f"{int(row['period']):02}:00"


def steps_between(data, before, after):
    """The steps into the second of two periods, whose plans are given as each flow's path, server and CPU."""
    instance = edgerun.Instance(**data | {"periods": [{"id": "a", "hours": 12}, {"id": "b", "hours": 12}]})
    plans = []
    for period, flows in (("a", before), ("b", after)):
        plan = edgerun.Plan(flows=[{"path": path, "server": server, "cpu": cpu} for path, server, cpu in flows])
        result = edgerun.evaluate(instance, plan, period=period)
        assert not result.violations
        plans.append(plan.in_period(period).replace(flows=result.flows, nodes=result.nodes, links=result.links))
    return [step for step in runbook(instance, plans) if step.period == "b"]


TOWN, WEST, EAST = ("mast", "town"), ("mast", "west"), ("mast", "east")


def test_a_flow_waits_until_its_server_has_room():
    steps = steps_between(copies(town(), 2), [(TOWN, 0, 20), (TOWN, 1, 20)], [(TOWN, 1, 20), (TOWN, 2, 20)])
    expected = [("wake", None, 2), ("move", "s1", 2), ("move", "s0", 1), ("sleep", None, 0)]
    assert [(step.action, step.slice, step.server) for step in steps] == expected
    assert not any(step.note for step in steps)


def test_a_swap_of_full_servers_says_that_it_overfills():
    steps = steps_between(copies(ring(needs={"gpu": 2}), 2), [(WEST, 0, 8), (WEST, 1, 8)], [(WEST, 1, 8), (WEST, 0, 8)])
    first, second = (step.note for step in steps)
    assert first.startswith("Overfull until step 2: the GPUs of server west #1. If that cannot be, stop") and not second


def test_a_link_that_the_new_traffic_overfills_is_named():
    data = copies(ring(), 2)
    data["slices"] = [own | {"flows": [own["flows"][0] | {"bandwidth_load": [1, 3]}]} for own in data["slices"]]
    steps = steps_between(data, [(WEST, 0, 8), (WEST, 0, 8)], [(WEST, 0, 8), (EAST, 0, 8)])
    assert [step.note for step in steps] == ["Overfull until step 4: link mast – west."] * 4


def test_a_new_replica_starts_before_the_old_one_shrinks():
    data = ring(max_replica_cpu=8)
    data["slices"][0]["flows"][0]["load"] = [1, 1.5]
    steps = steps_between(data, [(WEST, 0, 30)], [(WEST, 0, 20), (WEST, 1, 20)])
    assert [(step.action, step.note) for step in steps] == [("wake", ""), ("start", ""), ("resize", "")]
    steps = steps_between(data, [(WEST, 0, 30)], [(WEST, 0, 15), (WEST, 0, 15)])
    assert [step.action for step in steps] == ["resize", "start"] and "Until step 2, this flow" in steps[0].note


def overfills(changes, room, order):
    left = Counter(room)
    return any(left.subtract(changes[i]) or min(left.values()) < 0 for i in order)


def test_an_order_is_found_whenever_there_is_one():
    verdicts = Counter()
    for seed in range(2000):
        rng, ends, changes = Random(seed), [Counter(), Counter()], []
        for _ in range(6):
            places, sizes = rng.sample(range(4), 2), [rng.randint(1, 6)] * 2
            sizes[rng.randrange(2)] = rng.choice([0, sizes[0], sizes[0], sizes[0], rng.randint(1, 6)])
            for loads, place, size in zip(ends, places, sizes, strict=True):
                loads[place] += size
            changes.append({p: x for p, x in zip(places, (-sizes[0], sizes[1]), strict=True) if x})
        room = {place: max(0, ends[1][place] - ends[0][place]) + rng.randint(0, 1) for place in range(4)}
        order = in_order(changes, room)
        assert sorted(order) == list(range(6))
        if failed := overfills(changes, room, order):
            assert all(overfills(changes, room, other) for other in permutations(order))
        verdicts[failed] += 1
    assert min(verdicts[True], verdicts[False]) > 100
