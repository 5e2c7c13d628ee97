"""Why an instance has no plan. Each reason is a proof of its own, in the user's terms."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import accumulate, pairwise

from edgerun.errors import counted, first_few
from edgerun.interruption import interrupted_by
from edgerun.model.instance import Instance
from edgerun.model.judges.flow_rules import link_name, server_name
from edgerun.model.pools import routes
from edgerun.model.records.question import Question
from edgerun.model.records.slices import Flow, Replica, Slice, flow_name
from edgerun.model.records.tolerances import FEASIBILITY, allowance
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.sizing.service import TIE
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.chain_diagnosis import deadline_that_would_do, has_no_route, least_travel
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.pricing.labels import distances
from edgerun.solvers.exact.pricing.network import Network

_MOST_REASONS = 10
_SPLIT = "More `replicas`, or a `max_replica_cpu`, would split it."
_ROOM = 1.01
"""The factor by which advice goes past the least that would do."""
Needs = dict[int, dict[int, float]]
"""The least CPU that each entry takes on each host that can serve it. In a pool, that is only its mean load."""


def why_infeasible(instance: Instance, question: Question, budget: Budget) -> list[str]:
    """List the simple reasons that hold. There are none when only the packing as a whole fails."""
    # A slice that may be rejected is never to blame.
    slices = tuple(slice_ for slice_ in instance.slices if slice_.required or not question.admit)
    return _some(_reasons(instance.with_parts(slices=slices), question, budget), budget) if slices else []


def why_rejected(instance: Instance, rejected: Collection[str], budget: Budget) -> list[str]:
    slices = tuple(slice_ for slice_ in instance.slices if slice_.id in rejected)
    return why_never(instance.with_parts(slices=slices), budget) if slices else []


def why_never(instance: Instance, budget: Budget) -> list[str]:
    """List the reasons for which some flow has no plan even when it is alone on the network."""

    def reasons() -> Iterator[str]:
        built, needs = Translation(instance, Goal(), budget), Needs()
        yield from _unservable(built, needs, budget)
        yield from _too_few_apart(instance, built.network, needs)

    return _some(reasons(), budget)


def unservable_flows(instance: Instance, budget: Budget) -> list[int]:
    """List the flows that even an empty network cannot serve, or none if the time runs out."""
    needs = Needs()
    with contextlib.suppress(Stopped), interrupted_by(budget.check):
        list(_unservable(Translation(instance, Goal(), budget), needs, budget))
        return [k for k, span in enumerate(routes(instance.entries)) if span.start not in needs]
    return []


def _some(reasons: Iterable[str], budget: Budget) -> list[str]:
    found: dict[str, None] = {}
    with contextlib.suppress(Stopped), interrupted_by(budget.check):
        for reason in reasons:
            # A flow's replicas give the same reason.
            found[reason] = None
    more = len(found) - _MOST_REASONS
    return [*list(found)[:_MOST_REASONS], f"There are {more} more such reason(s)."] if more > 0 else list(found)


def _reasons(instance: Instance, question: Question, budget: Budget) -> Iterator[str]:
    goal = Goal() if question.max_moves is None else Goal(move=1, earlier=question.earlier or ())
    built, needs = Translation(instance, goal, budget), Needs()
    network = built.network
    yield from _unservable(built, needs, budget)
    yield from _pinned_overload(instance, network, needs)
    yield from _too_few_apart(instance, network, needs)
    for resource in (None, *instance.resource_names):
        yield from _shortage(instance, network, needs, resource, budget)
    yield from _bandwidth_shortage(instance, network)
    if question.max_moves is not None:
        yield from _forced_moves(built, needs, question.max_moves)


def _unservable(built: Translation, needs: Needs, budget: Budget) -> Iterator[str]:
    """Give a reason for each flow that even an empty network cannot serve. The others go into `needs`."""
    instance, network = built.instance, built.network
    for k, span in enumerate(routes(instance.entries)):
        budget.check()
        (slice_, flow), traffic = instance.flows[k], network.flows[k]
        if k in built.chains:
            if has_no_route(built.problem, k, budget):
                reason = _blocked(instance, slice_, flow) or _why_no_route(instance, k, budget)
                yield f"{_subject(slice_, flow)} {reason}"
                continue
            for i in span:
                service, position = instance.entries[i].visit.service, i - span.start
                cpu = service.ops * flow.rate if service.shared else built.chains[k].least_cpus[position]
                needs[i] = dict.fromkeys(built.stages[i].hosts, cpu)
            continue
        delays = [delay if network.room[j] >= flow.bandwidth else math.inf for j, delay in enumerate(network.delay)]
        soonest = distances(traffic.arcs, {traffic.source: 0.0}, delays)
        names = {name for name in instance.hosts_of(flow) if instance.node[name].force != "off"}
        reached = {
            h: soonest[v]
            for h, (v, _, numbers) in enumerate(network.hosts)
            if instance.nodes[v].id in names and soonest[v] < math.inf and flow.server in (None, *numbers)
        }
        one_worker = slice_.worker_cpu or 0.0
        suited = {h: delay for h, delay in reached.items() if slice_.can_run_on(network.hosts[h].server, one_worker)}
        fitting = {
            h: slice_.ops * flow.rate if slice_.shared else traffic.cpu(delay)
            for h, delay in suited.items()
            if h in traffic.hosts and network.fits(k, h, delay)
        }
        name, where = _subject(slice_, flow), " within its slice's nodes" if slice_.within else ""
        if blocked := _blocked(instance, slice_, flow):
            yield f"{name} {blocked}"
        elif not reached:
            room = f"room for its bandwidth of {flow.bandwidth:g}"
            yield f"{name} reaches none of its servers{where} over links with {room}."
        elif not suited:
            yield f"{name} reaches no server{where} {_wanted(slice_)}."
        elif not fitting:
            why = _too_slow_alone(slice_, traffic.cpu, min(suited.values())) or _too_much_else(
                slice_, network, k, suited
            )
            yield f"{name} {why or _too_much_cpu(instance, network, k, suited)}"
        else:
            needs[span.start] = fitting


def _why_no_route(instance: Instance, k: int, budget: Budget) -> str:
    (slice_, flow), splits = instance.flows[k], instance.splits[k]
    where, visits = " within its slice's nodes" if slice_.within else "", instance.visits[slice_.id]
    for position, (visit, curve) in enumerate(zip(visits, splits.alone, strict=True)):
        service, names = visit.service, instance.hosts_of(flow, visit, position)
        allowed = (v for v in names if instance.node[v].force != "off" and v in (slice_.within or (v,)))
        most = max((service.most_cpu(server) for v in allowed for server in instance.machines[v]), default=0.0)
        stage, load = f"its stage '{visit.name}'" if visit.name else "it", service.ops * flow.rate
        if not most:
            wanted = f" {_wanted(service)}" if service.server_kinds or service.needs else ""
            return f"has no server{where} for {stage}{wanted}."
        if visit.is_function and (why := _too_slow_alone(service, curve, 0.0)):
            return f"visits the function '{service.id}', which {why}"
        if (least := curve(0.0) if visit.is_function else max(load, service.worker_cpu or 0.0)) > allowance(most):
            sizes = f"{stage} needs {least:.6g} CPU or more, and can have {most:g}"
            return f"is too large for any one server: {sizes}. {_SPLIT}"
    if (deadline := deadline_that_would_do(instance, slice_, flow, budget)) is None:
        to = f" to '{flow.destination}'" if flow.destination else ""
        return f"has no route{to}{where} on which the links have room for its legs, and the servers for its stages."
    parts = [f"its travel takes at least {least_travel(instance, slice_, flow, budget):g} ms"]
    if functions := sum(visit.service.deadline for visit in visits if visit.is_function):
        parts.append(f"its functions take {functions:g} ms")
    if not all(visit.is_function for visit in visits):
        parts.append("no CPU that the servers have is quick enough for the rest")
    return (
        f"cannot keep its deadline of {slice_.deadline:g} ms on any route: {', and '.join(parts)}. "
        f"On an empty network, a deadline of {deadline:g} ms would do."
    )


def _subject(slice_: Slice, flow: Flow) -> str:
    return f"{'A replica' if isinstance(flow, Replica) else 'The flow'} of slice '{slice_.id}' from '{flow.source}'"


def _wanted(slice_: Slice) -> str:
    terms = [f"is of the kind {' or '.join(map(repr, slice_.server_kinds))}"] if slice_.server_kinds else []
    if needs := " and ".join(f"{amount:g} of '{name}'" for name, amount in slice_.needs.items() if amount):
        terms.append(f"has the {needs} that one worker needs")
    return "that " + " and ".join(terms)


def _too_much_else(slice_: Slice, network: Network, k: int, reached: dict[int, float]) -> str | None:
    """Say which resource the workers overfill on the nearest server that has their CPU."""
    for h in sorted(reached, key=reached.__getitem__):
        server = network.hosts[h].server
        if (cpu := network.flows[k].cpu(reached[h])) <= allowance(server.usable_cpu):
            name, amount = next(pair for pair in slice_.takes(cpu).items() if pair[1] > allowance(server.has[pair[0]]))
            return (
                f"is too large for any one server: on the nearest with the CPU, its {slice_.workers(cpu)} workers "
                f"need {amount:g} of '{name}', and it has {server.has[name]:g}. {_SPLIT}"
            )
    return None


def _too_few_apart(instance: Instance, network: Network, needs: Needs) -> Iterator[str]:
    """A chain is judged by the stage that has the fewest hosts."""
    spans = list(routes(instance.entries))
    for members in instance.replica_sets.values():
        slice_, flow = instance.flows[members[0]]
        if slice_.apart == "none" or not all(spans[k].start in needs for k in members):
            continue
        stages = zip(*(spans[k] for k in members), strict=True)
        hosts = [
            network.hosts[h] for h in min((sorted({h for i in stage for h in needs[i]}) for stage in stages), key=len)
        ]
        sites = list(dict.fromkeys(host.node for host in hosts))
        found, what = (
            (sum(len(host.numbers) for host in hosts), "server") if slice_.apart == "server" else (len(sites), "site")
        )
        if slice_.apart == "path" and found >= len(members) and not (slice_.chain or flow.destination):
            found, what = _disjoint_paths(network, members, sites), "disjoint path"
        if found < len(members):
            names = first_few([f"'{instance.nodes[v].id}'" for v in sites], 8)
            yield (
                f"The {len(members)} replicas of {flow_name(slice_, flow)} need a {what} each for `spread: "
                f"{slice_.apart}`, and it has {counted(found, what)} within reach (at {names})."
            )


def _disjoint_paths(network: Network, members: list[int], sites: list[int]) -> int:
    """Count the paths to different sites that share no node but the source, whatever their delays."""
    # It is slow to load, and few diagnoses come this far.
    import networkx as nx

    graph: nx.DiGraph[int] = nx.DiGraph()
    for flow in (network.flows[k] for k in members):
        arcs = ((v, arc) for v, arcs in enumerate(flow.arcs) for arc in arcs)
        graph.add_edges_from((v, arc[0]) for v, arc in arcs if network.room[arc[1]] >= flow.bandwidth)
    graph.add_edges_from((site, -1) for site in sites)
    return int(nx.node_connectivity(graph, flow.source, -1))


def _blocked(instance: Instance, slice_: Slice, flow: Flow) -> str | None:
    held = f"is held to the path {' > '.join(flow.path or ())}"
    for i, name in enumerate(flow.path or (flow.source,)):
        if instance.node[name].force == "off":
            return f"{held}, and '{name}' is forced off." if i else "starts at a node that is forced off."
        if slice_.within and name not in slice_.within:
            return (
                f"{held}, and '{name}' is not in its slice's `within`." if i else "starts outside its slice's `within`."
            )
    if flow.destination and instance.node[flow.destination].force == "off":
        return "has a destination that is forced off."
    if flow.destination and flow.destination not in (slice_.within or (flow.destination,)):
        return "has a destination outside its slice's `within`."
    for ends in pairwise(flow.path or ()):
        link = instance.links[instance.link_between[ends]]
        if link.force == "off":
            return f"{held}, and the {link_name(link.ends)} is forced off."
        if allowance(link.usable_bandwidth) < flow.bandwidth:
            room = f"room for {link.usable_bandwidth:g} of its bandwidth of {flow.bandwidth:g}"
            return f"{held}, and the {link_name(link.ends)} has {room}."
    return None


def _too_slow_alone(slice_: Slice, curve: CpuCurve, delay: float) -> str | None:
    """Say why no number of workers would do, even over the shortest delay."""
    alone, left = curve.unqueued, slice_.deadline - 2 * delay
    if not alone or not slice_.worker_cpu or left <= 0 or alone.quantile <= left * TIE:
        return None
    trip = f"the {left:g} ms that the round trip leaves of " if delay else ""
    # At the very limit no request may wait, which can take very many workers.
    deadline = _rounded_up(2 * delay + _ROOM * alone.quantile)
    worker_cpu = _ROOM * slice_.worker_cpu * alone.quantile / left
    worker_cpu = math.ceil(worker_cpu / curve.step) * curve.step if curve.step else _rounded_up(worker_cpu)
    return (
        f"cannot be served by any number of workers: even with no wait, {100 * alone.late_share(left):.3g}% of its "
        f"requests take longer on one worker of {slice_.worker_cpu:g} CPU than {trip}its deadline of "
        f"{slice_.deadline:g} ms, and {100 * (1 - slice_.reliability):.3g}% may be late. With enough workers, "
        f"a deadline of {deadline:.6g} ms or a `worker_cpu` of {worker_cpu:.6g} would do."
    )


def _rounded_up(value: float) -> float:
    digit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return math.ceil(value / digit) * digit


def _too_much_cpu(instance: Instance, network: Network, k: int, reached: dict[int, float]) -> str:
    slice_, flow = instance.flows[k]
    cpu = {h: network.hosts[h].server.usable_cpu for h in reached}

    def served(deadline: float) -> bool:
        curve = CpuCurve(slice_.model_copy(update={"deadline": deadline}), flow, instance.sla, instance.cpu_step)
        return any(curve(delay) <= cpu[h] for h, delay in reached.items())

    held = f"is held to the path {' > '.join(flow.path)}, and " if flow.path else ""
    large = f"{held}is too large for any one server"
    low, high, most = slice_.deadline, 1e9 * (slice_.deadline + max(reached.values())), max(cpu.values())
    if not served(high):
        if slice_.worker_cpu and slice_.worker_cpu > most:
            return f"{held}needs workers of {slice_.worker_cpu:g} CPU, and the largest server it reaches has {most:g}."
        load = slice_.ops / flow.arrival.mean_gap
        return (
            f"{large}: its mean load alone is {load:.6g} CPU, and the largest server it reaches has {most:g}. {_SPLIT}"
        )
    while high > low * (1 + 1e-7):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if served(middle) else (middle, high)
    advice = f"On an empty network, a deadline of {_rounded_up(high):.6g} ms would do."
    if (least := network.flows[k].cpu(0.0)) > most and least < math.inf:
        sizes = f"it needs {least:.6g} CPU with no delay, and the largest it reaches has {most:g}"
        return f"{large}: {sizes}. {advice} {_SPLIT}"
    nearest = min(reached, key=reached.__getitem__)
    return (
        f"{held}reaches no server in time: the round trip to the nearest, "
        f"'{instance.nodes[network.hosts[nearest].node].id}', takes {2 * reached[nearest]:g} ms of its deadline of "
        f"{slice_.deadline:g} ms, and no one server has the CPU for what is left. {advice}"
    )


def _pinned_overload(instance: Instance, network: Network, needs: Needs) -> Iterator[str]:
    on_link, on_host = (defaultdict[int, list[float]](list) for _ in range(2))
    for i, hosts in needs.items():
        flow = instance.entries[i].flow
        for ends in pairwise(flow.path or ()):
            on_link[instance.link_between[ends]].append(flow.bandwidth)
        if flow.path and len(hosts) == 1:
            on_host[min(hosts)].extend(hosts.values())
    loads = [
        (link_name(instance.links[j].ends), users, instance.links[j].usable_bandwidth) for j, users in on_link.items()
    ]
    for h, users in on_host.items():
        v, server, (number, *others) = network.hosts[h]
        if not others:
            loads.append((server_name(instance.nodes[v], number), users, server.usable_cpu))
    for name, users, capacity in loads:
        if sum(users) > capacity * (1 + FEASIBILITY):
            yield f"The {len(users)} flows that are held to the {name} need {sum(users):.6g}, and it has {capacity:g}."


def _shortage(
    instance: Instance, network: Network, needs: Needs, resource: str | None, budget: Budget
) -> Iterator[str]:
    """Find a group of servers with less of a resource, or else of CPU, than the flows that are confined to it need."""
    least = {k: min(needed.values()) for k, needed in needs.items()}
    if resource:
        least = {
            k: x for k, cpu in least.items() if (x := _least_taken(instance.entries[k].visit.service, cpu, resource))
        }
    groups = {frozenset(needs[k]) for k in least}
    for hosts in sorted(groups | {frozenset[int]().union(*groups)}, key=lambda hosts: (len(hosts), sorted(hosts))):
        budget.check()
        confined, chosen = [k for k in least if needs[k].keys() <= hosts], [network.hosts[h] for h in sorted(hosts)]
        capacity = sum(
            (server.has[resource] if resource else server.usable_cpu) * len(numbers) for _, server, numbers in chosen
        )
        need = sum(least[k] for k in confined)
        # `_pinned_overload` has named those that are held to one server.
        held = sum(len(host.numbers) for host in chosen) == 1 and all(instance.entries[k].flow.path for k in confined)
        if need > capacity * (1 + FEASIBILITY) and (resource or not held):
            names = first_few(list(dict.fromkeys(f"'{instance.nodes[host.node].id}'" for host in chosen)), 8)
            what = f"of '{resource}'" if resource else "CPU"
            entries = "replicas" if any(isinstance(instance.entries[k].flow, Replica) for k in confined) else "flows"
            entries += " or stages" * any(instance.entries[k].slice.chain for k in confined)
            yield (
                f"Too little {what}: {len(confined)} {entries} need at least "
                f"{need:.6g}, and the servers that they can use ({names}) have {capacity:g}."
            )
            return


def _least_taken(slice_: Slice, cpu: float, resource: str) -> float:
    if not slice_.shared:
        return slice_.takes(cpu).get(resource, 0.0)
    return slice_.needs.get(resource, 0.0) * cpu / slice_.worker_cpu if slice_.worker_cpu else 0.0


def _bandwidth_shortage(instance: Instance, network: Network) -> Iterator[str]:
    leaving: dict[int, list[float]] = defaultdict(list)
    for flow in network.flows:
        if flow.source not in flow.hosts_at:
            leaving[flow.source].append(flow.bandwidth)
    for source, flows in leaving.items():
        capacity = sum(instance.links[arc[1]].usable_bandwidth for arc in network.arcs[source])
        if len(flows) > 1 and sum(flows) > capacity * (1 + FEASIBILITY):
            yield (
                f"Too little bandwidth out of '{instance.nodes[source].id}': its {len(flows)} flows need "
                f"{sum(flows):g}, and its links carry {capacity:g}."
            )


def _forced_moves(built: Translation, needs: Needs, allowed: int) -> Iterator[str]:
    instance, network = built.instance, built.network
    homeless, staying = 0, defaultdict[int, list[float]](list)
    for k, hosts in needs.items():
        for home in built.stages[k].homes:
            staying[home] += [hosts[home]] if home in hosts else []
            homeless += home not in hosts
    leave = {
        h: sum(load > network.hosts[h].server.usable_cpu * (1 + FEASIBILITY) for load in accumulate(sorted(users)))
        for h, users in staying.items()
        if users
    }
    if (least := homeless + sum(leave.values())) > allowed:
        left = (network.hosts[h] for h, count in leave.items() if count)
        full = [server_name(instance.nodes[host.node], host.numbers[0]) for host in left]
        causes = [f"{homeless} can no longer be served where they were"] if homeless else []
        if full:
            verb = "is" if len(full) == 1 else "are"
            causes.append(f"{counted(len(full), 'server')} {verb} now overfull ({first_few(full, 6)})")
        yield f"At least {least} flows must move: {', and '.join(causes)}."
