"""An exhaustive search that shares no code with the solvers but the dimensioning of one queue."""

import math
from collections import defaultdict
from functools import cache, partial
from itertools import combinations, count, pairwise, product
from operator import le, mul
from typing import NamedTuple

import networkx as nx

from edgerun import Arrival, CpuCurve, Flow, Slice

FIT = 1 + 1e-9
"""The documented allowance on capacities, written out so that a change to the solvers' own is noticed."""


class Copy(Flow):
    of: int
    replica: int


def expanded(instance):
    """With an entry for each replica. Of edgerun's replicas, it shares only the law of the dealt requests."""
    slices, numbers = [], count()
    for slice_ in instance.slices:
        flows = []
        for flow in slice_.flows:
            for r in count(slice_.replicas):
                own = flow.model_copy(update={"arrival": flow.arrival.dealt(r), "bandwidth": flow.bandwidth / r})
                most = slice_.max_replica_cpu
                if not most or CpuCurve(slice_, own, instance.sla, instance.cpu_step)(0) <= most:
                    break
            n, number = r + slice_.spare, next(numbers)
            means = {"mean_cpu": slice_.mean_cpu(flow) / n, "mean_bandwidth": flow.carried / n}
            copies = (Copy.model_construct(**dict(own) | means, of=number, replica=i) for i in range(n))
            flows += copies if n > 1 else [flow]
        spread = slice_.spread or ("server" if slice_.spare else "none")
        done = {"flows": tuple(flows), "replicas": 1, "spare": 0, "max_replica_cpu": None, "spread": spread}
        slices.append(slice_.model_copy(update=done))
    return instance.model_copy(update={"slices": tuple(slices)})


class Machine(NamedTuple):
    usable: float
    idle_w: float
    w_per_cpu: float
    has: dict
    kind: str | None
    stays_on: bool


def servers_of(node):
    if node.role != "compute":
        return []
    if not node.servers:
        slope = (node.peak_w - node.idle_w) * node.pue / node.cpu
        return [Machine(node.cpu * node.max_share, 0, slope, node.has, node.kind, False)]
    return [
        Machine(
            g.cpu * (node.max_share if g.max_share is None else g.max_share),
            g.idle_w * node.pue,
            (g.peak_w - g.idle_w) * node.pue / g.cpu,
            g.has,
            g.kind,
            i < g.min_on,
        )
        for g in node.servers
        for i in range(g.count)
    ]


def needs_of(slice_, cpu):
    return {name: x * (round(cpu / slice_.worker_cpu) if slice_.worker_cpu else 1) for name, x in slice_.needs.items()}


def pool_cpu(instance, slice_, rate, delay):
    """A pool is sized as one flow. Only an estimate differs a little from that of a slice which is not shared."""
    flow = Flow(source="any", bandwidth=0, arrival=Arrival(law="poisson", mean=1 / rate))
    return CpuCurve(slice_.model_copy(update={"shared": slice_.ops_cv != 1}), flow, instance.sla, instance.cpu_step)(
        delay
    )


class Step(NamedTuple):
    """A stage of a flow: its queue as a slice, the name of its pool, and the shares of bandwidth around it."""

    queue: Slice
    pool: str | None
    hosts: tuple | None
    enters: float
    leaves: float


def steps_of(instance, slice_):
    if not slice_.chain:
        return [Step(slice_, slice_.id if slice_.shared else None, None, 1, 1)]
    functions, steps, share = {function.id: function for function in instance.functions}, [], 1
    for stage in slice_.chain:
        given = functions.get(stage.function, stage)
        sla = given if stage.function else slice_
        keys = {key: getattr(given, key) for key in ("ops", "worker_cpu", "ops_cv", "needs", "busy_w", "server_kinds")}
        queue = Slice.model_construct(flows=(), id=given.id, deadline=sla.deadline, reliability=sla.reliability, **keys)
        factor = next(x for x in (stage.bandwidth_factor, given.bandwidth_factor, 1) if x is not None)
        steps.append(Step(queue, stage.function and f"f:{given.id}", stage.hosts or given.hosts, share, share * factor))
        share *= factor
    return steps


@cache
def late_in_tandem(queues, rate, left):
    """The chance that M/M/c queues, each as its workers and their speed, take longer in all. By uniformisation."""
    exits, skips = [], []
    for workers, speed in queues:
        if (load := rate / speed) >= workers * (1 - 1e-9):
            return 1.0
        full = load**workers / math.factorial(workers) / (1 - load / workers)
        skips.append(1 - full / (full + sum(load**n / math.factorial(n) for n in range(workers))))
        exits += [workers * speed - rate, speed]
    fastest, state, late = max(exits), [1 - skips[0], skips[0]] + [0.0] * (len(exits) - 2), 0.0
    for n in range(int(fastest * left + 10 * math.sqrt(fastest * left) + 20)):
        late += sum(state) * math.exp(n * math.log(fastest * left) - fastest * left - math.lgamma(n + 1))
        out = [p * exit_ / fastest for p, exit_ in zip(state, exits, strict=True)]
        state = [p - gone for p, gone in zip(state, out, strict=True)]
        for i, skip in enumerate(skips):
            entering = out[2 * i - 1] if i else 0.0
            state[2 * i] += entering * (1 - skip)
            state[2 * i + 1] += entering * skip + out[2 * i]
    return late


def cpus_for(instance, slice_, flow, steps, travel):
    """Every least way to give the stages CPU, out of all. One in a pool has what it would need there alone."""

    def alone(queue, delay):
        return CpuCurve(queue, flow, instance.sla, instance.cpu_step)(delay)

    if not slice_.chain:
        return [(alone(slice_, travel / 2),)]
    shared, own = [step.queue for step in steps if step.pool], [step.queue for step in steps if not step.pool]
    left = slice_.deadline - travel - sum(queue.deadline for queue in shared)
    miss = 1 - slice_.reliability - sum(1 - queue.reliability for queue in shared)
    if left < (1e-9 if own else -1e-9):
        return []
    if len(own) < 2:
        ways = [[alone(queue.model_copy(update={"deadline": left, "reliability": 1 - miss}), 0) for queue in own]]
    else:
        most = max(server.usable for node in instance.nodes for server in servers_of(node)) * FIT
        units = [queue.worker_cpu or instance.cpu_step for queue in own]

        def holds(levels):
            queues = tuple(
                (n, unit / queue.ops) if queue.worker_cpu else (1, n * unit / queue.ops)
                for queue, unit, n in zip(own, units, levels, strict=True)
            )
            return late_in_tandem(queues, 1 / flow.arrival.mean_gap, left) <= miss

        least = []
        for levels in product(*(range(1, int(most / unit) + 1) for unit in units)):
            least += [levels] if not any(all(map(le, way, levels)) for way in least) and holds(levels) else []
        ways = [list(map(mul, levels, units)) for levels in least]
    return [tuple(alone(step.queue, 0) if step.pool else way.pop(0) for step in steps) for way in ways]


def options_of(instance, slice_, flow):
    """The paths of the legs, the servers and the CPUs of every route on which each stage fits an empty network."""
    steps, graph = steps_of(instance, slice_), nx.Graph()
    graph.add_nodes_from(n.id for n in instance.nodes if n.force != "off" and n.id in (slice_.within or [n.id]))
    for link in (link for link in instance.links if link.force != "off" and all(end in graph for end in link.ends)):
        graph.add_edge(*link.ends, delay=link.delay, room=link.usable_bandwidth * FIT)
    legs = [(step.hosts or flow.hosts or instance.servers, step.enters) for step in steps]
    legs += [([flow.destination], steps[-1].leaves)] * bool(flow.destination)
    pins = [(leg.path, leg.server) for leg in flow.legs] or [(flow.path, flow.server)] + [(None, None)] * len(legs)
    routes = [()] if flow.source in graph else []
    for (ends, share), (pinned, _) in zip(legs, pins, strict=False):
        routes = [
            (*route, tuple(path))
            for route in routes
            for end in ends
            if end in graph
            for path in nx.all_simple_paths(graph, route[-1][-1] if route else flow.source, end)
            if pinned in (None, tuple(path))
            and all(graph.edges[hop]["room"] >= flow.bandwidth * share for hop in pairwise(path))
        ]
    ways = cache(partial(cpus_for, instance, slice_, flow, steps))
    for route in routes:
        delay = sum(graph.edges[hop]["delay"] for path in route for hop in pairwise(path))
        for cpus in ways(delay * (1 if flow.destination else 2)):
            servers = [
                [
                    i
                    for i, own in enumerate(servers_of(instance.node[path[-1]]))
                    if pin in (None, i) and _fits(step.queue, cpu, own)
                ]
                for step, path, cpu, (_, pin) in zip(steps, route, cpus, pins, strict=False)
            ]
            yield from ((route, numbers, cpus) for numbers in product(*servers))


def _fits(queue, cpu, server):
    if cpu > server.usable * FIT or server.kind not in (queue.server_kinds or [server.kind]):
        return False
    return all(x <= server.has.get(name, 0) * FIT for name, x in needs_of(queue, cpu).items())


def combinations_of(instance):
    return math.prod(max(1, len(list(options_of(instance, *pair)))) for pair in expanded(instance).flows)


def every_plan(instance, slices=None):
    """The power, the resources and the places of every plan that serves these slices. A rejected flow has None."""
    instance = expanded(instance)
    links = {frozenset(link.ends): link for link in instance.links}
    servers = {(node.id, i): own for node in instance.nodes for i, own in enumerate(servers_of(node))}
    room = {key: link.usable_bandwidth * FIT for key, link in links.items()}
    room |= {place: own.usable * FIT for place, own in servers.items()}
    room |= {(place, name): x * FIT for place, own in servers.items() for name, x in own.has.items()}
    watts = {node.id: node.idle_w * node.pue for node in instance.nodes}
    watts |= {key: link.idle_w for key, link in links.items()} | {place: own[1] for place, own in servers.items()}
    choices, slice_of = [], {}
    for slice_, flow in instance.flows:
        steps, width = (
            steps_of(instance, slice_),
            flow.bandwidth if flow.mean_bandwidth is None else flow.mean_bandwidth,
        )
        slice_of |= {step.pool: step.queue for step in steps}
        rejected = [], frozenset(), 0.0, 0.0, (None,) * len(steps), ()
        choices.append([] if slices is None or slice_.id in slices else [rejected])
        for route, numbers, cpus in () if choices[-1] else options_of(instance, slice_, flow):
            places = tuple((path[-1], number) for path, number in zip(route, numbers, strict=False))
            shares = [*(step.enters for step in steps), steps[-1].leaves]
            hops = [(frozenset(ends), x) for path, x in zip(route, shares, strict=False) for ends in pairwise(path)]
            delay = sum(links[hop].delay for hop, _ in hops) / (2 if flow.destination else 1)
            uses, joins = [(hop, flow.bandwidth * x) for hop, x in hops], []
            size = sum(amount for _, amount in uses) + sum(x for x, s in zip(cpus, steps, strict=True) if not s.pool)
            load = sum(links[hop].w_per_bandwidth * width * x for hop, x in hops)
            for (queue, pool, *_), place, cpu in zip(steps, places, cpus, strict=True):
                if pool:
                    joins.append((place, (pool, 1 / flow.arrival.mean_gap, 0 if slice_.chain else delay)))
                else:
                    uses += [(place, cpu), *(((place, name), x) for name, x in needs_of(queue, cpu).items() if x)]
                busy = queue.busy_w and instance.node[place[0]].pue * queue.busy_w / queue.worker_cpu
                load += (servers[place].w_per_cpu + busy) * slice_.mean_cpu(flow) * (queue.ops if slice_.chain else 1)
            nodes, sites = {v for path in route for v in path}, {site for site, _ in places}
            between = nodes - {flow.source, flow.destination} | {hop for hop, _ in hops}
            apart = {"none": (), "server": set(places), "site": sites, "path": sites | between}
            for part in apart[slice_.spread] if isinstance(flow, Copy) else ():
                room["apart", flow.of, part] = 1
                uses.append((("apart", flow.of, part), 1))
            totals = {key: math.fsum(x for other, x in uses if other == key) for key, _ in uses}
            parts = frozenset(part for part in (*nodes, *(hop for hop, _ in hops), *places) if watts[part])
            choices[-1].append((totals.items(), parts, load, size, places, joins))
    found, used, idle = set(), defaultdict(list), {}

    members = defaultdict(list)

    @cache
    def pools_take(place, joins):
        taken = defaultdict(float)
        for name in {join[0] for join in joins}:
            _, rates, delays = zip(*(join for join in joins if join[0] == name), strict=True)
            cpu = pool_cpu(instance, slice_of[name], math.fsum(rates), max(delays))
            taken[place] += cpu
            for resource, amount in needs_of(slice_of[name], min(cpu, 1e18)).items():
                taken[place, resource] += amount
        return taken

    def has_room_for_pools(place):
        taken = pools_take(place, tuple(members[place])) if members[place] else {}
        return all(math.fsum([amount, *used[key]]) <= room.get(key, 0) for key, amount in taken.items())

    def extend(k, on, power, resources, places):
        if k == len(choices):
            if on not in idle:
                idle[on] = math.fsum(watts[part] for part in on)
            in_pools = sum(pools_take(place, tuple(joins))[place] for place, joins in members.items() if joins)
            found.add((power + idle[on], resources + in_pools, places))
            return
        for uses, parts, load, size, own, joins in choices[k]:
            if all(math.fsum([amount, *used[key]]) <= room[key] for key, amount in uses):
                for key, amount in uses:
                    used[key].append(amount)
                for place, join in joins:
                    members[place].append(join)
                if all(map(has_room_for_pools, own)):
                    extend(k + 1, on | parts, power + load, resources + size, places + own)
                for place, _ in joins:
                    members[place].pop()
                for key, _ in uses:
                    used[key].pop()

    on = {node.id for node in instance.nodes if node.force == "on"}
    on.update(part for place, own in servers.items() if own.stays_on for part in (place, place[0]))
    on.update(part for key, link in links.items() if link.force == "on" for part in (key, *key))
    extend(0, frozenset(on), 0.0, 0.0, ())
    return found


def all_plans(instance, slices=None):
    """The (power, resources) of every plan that serves these slices."""
    return {plan[:2] for plan in every_plan(instance, slices)}


def moves_between(before, after):
    return sum(None not in (a, b) and a != b for a, b in zip(before, after, strict=False))


def best(plans, solver):
    return min((plan[solver == "rmo"] for plan in plans), default=math.inf)


def answers(instance, admit=False, max_resources=None, homes=(), max_moves=None):
    """How many slices must be rejected, and the (power, resources, moves) of the plans that reject no more."""
    optional = [slice_.id for slice_ in instance.slices if admit and not slice_.required]
    limit, names = (max_resources or math.inf) * (1 + 1e-12), {slice_.id for slice_ in instance.slices}
    for rejected in range(len(optional) + 1):
        every = (plan for left in combinations(optional, rejected) for plan in every_plan(instance, names - set(left)))
        plans = {
            (power, size, sum(moves_between(own, places) for own in homes))
            for power, size, places in every
            if size <= limit
        }
        if plans := {plan for plan in plans if max_moves is None or plan[2] <= max_moves}:
            return rejected, plans
    return 0, set()
