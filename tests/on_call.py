"""Carries out a runbook row by row, from its file. It shares the sizing with edgerun's judge, and nothing else."""

import json
import math
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import edgerun
from edgerun.model.changeover.moves import by_key
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.transforms.asking import as_planned
from tests.oracle import pool_cpu
from tests.support import rows


def _awake_parts(plan):
    nodes = {(use.id, "", "") for use in plan.nodes if use.on}
    servers = {(use.id, str(i), "") for use in plan.nodes for i, server in enumerate(use.servers) if server.on}
    return nodes | servers | {(min(use.ends), "", max(use.ends)) for use in plan.links if use.power_w}


def _placed(plan):
    """A pool has a key of three, and its members have no CPU."""
    shared = {pool.slice for pool in plan.pools}
    placed = {key: (f.path, f.server, f.cpu * (f.slice not in shared)) for key, f in by_key(plan.flows).items()}
    for pool in plan.pools:
        number = plan.flows[pool.members[0]].server
        placed[pool.slice, pool.site, number] = (pool.site,), number, pool.cpu
    return placed


def traffic_of(instance, plan):
    asked = as_planned(instance, plan)
    pairs = zip(asked.flow_keys, asked.flows, strict=True)
    return {key: (CpuCurve(own, flow, asked.sla, asked.cpu_step), flow) for key, (own, flow) in pairs}


class OnCall:
    def __init__(self, instance, plan):
        self.instance, self.awake, self.flows = instance, _awake_parts(plan), _placed(plan)
        self.slices = {own.id: own for own in instance.slices}

    def do(self, row):
        action = row["action"]
        if action in ("wake", "sleep"):
            site, to = sorted((row["site"], row["to"])) if row["to"] else (row["site"], "")
            if ((part := (site, row["server"], to)) in self.awake) != (action == "sleep"):
                yield f"{part} cannot {action}"
            if (row["server"] or to) and (site, "", "") not in self.awake:
                yield f"the site of {part} is asleep"
            self.awake ^= {part}
            return
        server = int(row["server"]) if row["server"] else None
        key = row["slice"], row["site"], server
        if row["source"]:
            key = row["slice"], row["source"], int(row["occurrence"]), int(row["replica"])
        old, new = self.flows.pop(key, None), None
        if action != "stop":
            new = self.flows[key] = tuple((row["path"] or row["site"]).split(" > ")), server, float(row["cpu"] or 0)
        if old and new:
            stays, keeps_cpu = (old[0][-1], old[1]) == (new[0][-1], new[1]), math.isclose(old[2], new[2])
            is_right = {"move": not stays, "resize": stays and old[0] == new[0] and not keeps_cpu}
            is_right["reroute"] = stays and old[0] != new[0] and keeps_cpu
        else:
            is_right = {"start": not old, "stop": bool(old)}
        if not is_right.get(action):
            yield f"{key} does not {action}"

    def faults(self, *traffics):
        """Each flow may have any of these traffics."""
        instance, used, most, members = self.instance, Counter(), {}, defaultdict(list)
        yield from (f"{key} does not run" for traffic in traffics for key in traffic.keys() - self.flows.keys())
        for key, (path, number, cpu) in self.flows.items():
            slice_, server = self.slices[key[0]], instance.machines[path[-1]][number or 0]
            links = [instance.links[instance.link_between[ends]] for ends in pairwise(path)]
            needs = [traffic[key] for traffic in traffics if key in traffic]
            delay = sum(link.delay for link in links)
            if slice_.shared and needs:
                members[key[0], path[-1], number].append((max(flow.rate for _, flow in needs), delay))
            elif any(cpu < curve(delay) * (1 - 1e-6) for curve, _ in needs):
                yield f"{key} misses its SLA"
            for name, amount in {None: cpu, **slice_.takes(cpu)}.items() if cpu else ():
                used[path[-1], number, name] += amount
                most[path[-1], number, name] = server.has.get(name, 0) if name else server.usable_cpu
            for link in links:
                used[link.ends] += max((flow.bandwidth for _, flow in needs), default=0)
                most[link.ends] = link.usable_bandwidth
            apart = {"server": [(path[-1], number)], "site": path[-1:], "path": {*path[1:], path[-1]}}
            for part in apart.get(slice_.apart, ()) if len(key) == 4 else ():
                used["spread", key[:3], part] += 1
                most["spread", key[:3], part] = 1
            parts = {(node, "", "") for node in path} | {(path[-1], "" if number is None else str(number), "")}
            parts |= {(min(link.ends), "", max(link.ends)) for link in links if link.idle_w}
            yield from (f"{part} is used asleep" for part in parts - self.awake)
        for pool, joins in members.items():
            rates, delays = zip(*joins, strict=True)
            needed = pool_cpu(instance, self.slices[pool[0]], math.fsum(rates), max(delays))
            if self.flows.get(pool, (0, 0, 0))[2] < needed * (1 - 1e-6):
                yield f"{pool} misses its SLA"
        yield from (f"{part} is overfull" for part in used if used[part] > most[part] * (1 + 1e-5))

    def carry_out(self, table, old, new):
        found = []
        for phase, now in (("before", old), ("after", new)):
            found += self.faults(old, new) if phase == "after" else []
            for row in (row for row in table if row["phase"] == phase):
                found += [*self.do(row), *self.faults(now)]
        return found

    def has_reached(self, plan):
        wanted = _placed(plan)
        if self.flows.keys() != wanted.keys() or self._with_power(self.awake) != self._with_power(_awake_parts(plan)):
            return False
        return all(a[:2] == (b := wanted[key])[:2] and math.isclose(a[2], b[2]) for key, a in self.flows.items())

    def _with_power(self, parts):
        """A plan does not show whether a link without idle power is awake."""
        links, between = self.instance.links, self.instance.link_between
        return {(site, server, to) for site, server, to in parts if not to or links[between[site, to]].idle_w}


def runbook_faults(instance, folder):
    table, periods = rows(Path(folder, "runbook.csv")), json.loads(Path(folder, "day.json").read_text())["periods"]
    plans = [edgerun.load_plan(Path(folder, period["plan"])) for period in periods]
    traffic, faults = [traffic_of(instance, plan) for plan in plans], []
    for at, period in enumerate(periods):
        own = [row for row in table if row["period"] == period["id"]]
        on_call = OnCall(instance, plans[at - 1])
        found = on_call.carry_out(own, traffic[at - 1], traffic[at])
        if not on_call.has_reached(plans[at]):
            found.append("the rows do not lead to the plan")
        if sum(row["action"] == "move" for row in own) != period["moves"]:
            found.append("day.json counts other moves")
        faults += [f"{period['id']}: {fault}" for fault in dict.fromkeys(found)]
    return faults
