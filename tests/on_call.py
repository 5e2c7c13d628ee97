"""Carries out a runbook row by row, from its file. It shares the sizing of one queue with edgerun's judge."""

import json
import math
from collections import Counter, defaultdict
from itertools import groupby, pairwise
from pathlib import Path

import edgerun
from edgerun.model.changeover.moves import by_key
from edgerun.model.transforms.asking import as_planned
from tests.oracle import cpus_for, pool_cpu, steps_of
from tests.support import rows


def _awake_parts(plan):
    nodes = {(use.id, "", "") for use in plan.nodes if use.on}
    servers = {(use.id, str(i), "") for use in plan.nodes for i, server in enumerate(use.servers) if server.on}
    return nodes | servers | {(min(use.ends), "", max(use.ends)) for use in plan.links if use.power_w}


def _pool(instance, name):
    """The name and the queue of a pool, as the oracle has them."""
    name = f"f:{name.removesuffix('()')}" if name.endswith("()") else name
    return next(step for own in instance.slices for step in steps_of(instance, own) if step.pool == name)


def _placed(instance, plan):
    """A stage has a key of five and a pool one of three. Each has a path, a server, its own CPU and the path onward."""
    members = {i for pool in plan.pools for i in pool.members}
    flows = enumerate(by_key(plan.flows).items())
    placed = {key: (f.path, f.server, f.cpu * (i not in members), f.onward or ()) for i, (key, f) in flows}
    for pool in plan.pools:
        number = plan.flows[pool.members[0]].server
        placed[_pool(instance, pool.name).pool, pool.site, number] = (pool.site,), number, pool.cpu, ()
    return placed


def traffic_of(instance, plan):
    asked = as_planned(instance, plan)
    return {key[:4]: flow for key, (_, flow) in zip(asked.flow_keys, asked.flows, strict=True)}


class OnCall:
    def __init__(self, instance, plan):
        self.instance, self.awake, self.flows = instance, _awake_parts(plan), _placed(instance, plan)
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
        if row["source"]:
            key = row["slice"], row["source"], *(int(row.get(c) or 0) for c in ("occurrence", "replica", "position"))
        else:
            key = _pool(self.instance, row["slice"]).pool, row["site"], server
        old, new = self.flows.pop(key, None), None
        if action != "stop":
            onward = tuple(row["onward"].split(" > ")) if row.get("onward") else ()
            new = tuple((row["path"] or row["site"]).split(" > ")), server, float(row["cpu"] or 0), onward
            self.flows[key] = new
        if old and new:
            stays, keeps_cpu = (old[0][-1], old[1]) == (new[0][-1], new[1]), math.isclose(old[2], new[2])
            is_right = {"move": not stays, "resize": stays and old[::3] == new[::3] and not keeps_cpu}
            # Where another stage moves in the same step, a new path and another CPU come at once.
            is_right["reroute"] = stays and old[::3] != new[::3] and (keeps_cpu or bool(row.get("stage")))
        else:
            is_right = {"start": not old, "stop": bool(old)}
        if not is_right.get(action):
            yield f"{key} does not {action}"

    def faults(self, *traffics, held=()):
        """Each flow may have any of these traffics. `held` has the stages that are not released yet."""
        instance, used, most, members = self.instance, Counter(), {}, defaultdict(list)
        running = dict.fromkeys(key[:4] for key in self.flows if len(key) == 5)
        yield from (f"{key} does not run" for traffic in traffics for key in traffic.keys() - running.keys())
        for key, (path, number, cpu, _) in [*self.flows.items(), *held]:
            name = key[0].removeprefix("f:") + "()" * key[0].startswith("f:")
            step = _pool(instance, name) if len(key) == 3 else steps_of(instance, self.slices[key[0]])[key[4]]
            server = instance.machines[path[-1]][number or 0]
            for name, amount in {None: cpu, **step.queue.takes(cpu)}.items() if cpu else ():
                used[path[-1], number, name] += amount
                most[path[-1], number, name] = server.has.get(name, 0) if name else server.usable_cpu
            if (part := (path[-1], "" if number is None else str(number), "")) not in self.awake:
                yield f"{part} is used asleep"
        for key in running:
            needs = [traffic[key] for traffic in traffics if key in traffic]
            yield from self._faults_of_flow(key, needs, used, most, members)
        for pool, joins in members.items():
            rates, delays, (queue, *_) = zip(*joins, strict=True)
            if self.flows.get(pool, (0, 0, 0))[2] < pool_cpu(instance, queue, math.fsum(rates), max(delays)) * (
                1 - 1e-6
            ):
                yield f"{pool} misses its SLA"
        yield from (f"{part} is overfull" for part in used if used[part] > most[part] * (1 + 1e-5))

    def _faults_of_flow(self, key, needs, used, most, members):
        instance, slice_ = self.instance, self.slices[key[0]]
        steps = steps_of(instance, slice_)
        paths, numbers, cpus, onwards = zip(*(self.flows[*key, i] for i in range(len(steps))), strict=True)
        legs, delay, parts = [*paths, *filter(None, onwards)], 0, set()
        if [leg[0] for leg in legs] != [key[1], *(leg[-1] for leg in legs[:-1])]:
            yield f"the legs of {key} do not meet"
        for leg, share in zip(legs, [*(step.enters for step in steps), steps[-1].leaves], strict=False):
            parts |= {(node, "", "") for node in leg}
            for link in (instance.links[instance.link_between[ends]] for ends in pairwise(leg)):
                delay += link.delay / (2 if onwards[-1] else 1)
                used[link.ends] += share * max((flow.bandwidth for flow in needs), default=0)
                most[link.ends] = link.usable_bandwidth
                parts |= {(min(link.ends), "", max(link.ends))} if link.idle_w else set()
        yield from (f"{part} is used asleep" for part in parts - self.awake)
        for step, path, number in zip(steps, paths, numbers, strict=True):
            if step.pool and needs:
                join = max(flow.rate for flow in needs), 0 if slice_.chain else delay
                members[step.pool, path[-1], number].append((*join, step.queue))
        for flow in needs:
            ways = (zip(steps, cpus, way, strict=True) for way in cpus_for(instance, slice_, flow, steps, 2 * delay))
            if not any(all(step.pool or cpu >= least * (1 - 1e-6) for step, cpu, least in way) for way in ways):
                yield f"{key} misses its SLA"
        sites, between = {path[-1] for path in paths}, {v for leg in legs for v in leg} - {key[1], *onwards[-1][-1:]}
        servers = {(path[-1], number) for path, number in zip(paths, numbers, strict=True)}
        for part in {"server": servers, "site": sites, "path": sites | between}.get(slice_.apart, ()):
            used["spread", key[:3], part] += 1
            most["spread", key[:3], part] = 1

    def _held(self, before):
        """What the stages of a step had, beyond what they have now on the same server."""
        for key, old in before.items():
            if len(key) == 5 and (new := self.flows.get(key)):
                stays = (old[0][-1], old[1]) == (new[0][-1], new[1])
                if not stays or (
                    old[2] > new[2] and steps_of(self.instance, self.slices[key[0]])[key[4]].queue.worker_cpu
                ):
                    yield key, (*old[:2], old[2] - new[2] * stays, ())

    def carry_out(self, table, old, new):
        found = []
        for phase, now in (("before", old), ("after", new)):
            found += self.faults(old, new) if phase == "after" else []
            for _, step in groupby((row for row in table if row["phase"] == phase), lambda row: row["step"]):
                before = dict(self.flows)
                found += [fault for row in step for fault in self.do(row)]
                found += self.faults(now, held=list(self._held(before)))
        return found

    def has_reached(self, plan):
        wanted = _placed(self.instance, plan)
        if self.flows.keys() != wanted.keys() or self._with_power(self.awake) != self._with_power(_awake_parts(plan)):
            return False
        pairs = ((a, wanted[key]) for key, a in self.flows.items())
        return all((a[:2], a[3]) == (b[:2], b[3]) and math.isclose(a[2], b[2]) for a, b in pairs)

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
