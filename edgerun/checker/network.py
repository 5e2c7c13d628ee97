"""An instance as parts and flows: what each part costs and holds, and where each flow may go."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from edgerun.checker.fixed_point import ONE, down, up
from edgerun.checker.steps import Flaw, Tree
from edgerun.model.changeover.moves import all_homes
from edgerun.model.instance import Instance
from edgerun.model.records import limits
from edgerun.model.records.ids import ServerId
from edgerun.model.records.network import Server
from edgerun.model.records.question import Question
from edgerun.model.records.slices import Flow, Replica, Slice
from edgerun.model.records.tolerances import LIMIT_FIT, allowance
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.sizing.pool_curve import PoolCurve


class Part(NamedTuple):
    """In a plan it has a value: 1 for a node or link in use, for a host its servers in use, and for a count a sum."""

    cost: float
    least: int
    most: int
    capacity: float = 0.0
    """The capacity of a link, or of each server of a host."""
    nodes: tuple[str, ...] = ()
    """The nodes that a link or host cannot be used without."""


class Pool(NamedTuple):
    """The pools of one shared slice on a host. Their number is a part, and `size` names the range of their CPU."""

    host: str
    size: str
    slice: Slice
    curve: PoolCurve
    most_cpu: float
    members: list[int]


class Stop(NamedTuple):
    cost: float
    moves: int
    pool: str | None = None
    """The name of the pool that a shared flow joins there."""
    most_cpu: float = math.inf


class Demand(NamedTuple):
    source: str
    bandwidth: float
    carried: float
    rate: float
    deadline: float
    cpu: CpuCurve
    stops: dict[str, Stop]
    within: set[str] | None
    pinned: set[tuple[str, str]] | None
    slice: Slice
    first: int | None
    """For a replica, the first of its flow's."""


class Network:
    def __init__(self, instance: Instance, question: Question, tree: Tree) -> None:
        self._instance, self._tree, self._power = instance, tree, tree.objective == "power"
        self._name = name = {node.id: f"n{i}" for i, node in enumerate(instance.nodes)}
        self.size_cost = 0 if self._power else ONE
        self.max_resources = question.max_resources and allowance(question.max_resources, LIMIT_FIT)
        self.max_moves = tree.max_moves
        self.parts: dict[str, Part] = {}
        sources = {flow.source for _, flow in instance.flows}
        for node in instance.nodes:
            on = node.id in instance.always_on or node.id in sources
            self.parts[name[node.id]] = Part(self._power * node.own_w, int(on), int(node.force != "off"))

        self.links_at: dict[str, list[tuple[str, str, float]]] = defaultdict(list)
        """Each entry is the link, the node at its other end, and its delay."""
        self.link_cost: dict[str, float] = {}
        for j, link in enumerate(instance.links):
            a, b = (name[end] for end in link.ends)
            least, most = int(link.force == "on"), int(link.force != "off")
            self.parts[f"l{j}"] = Part(self._power * link.idle_w, least, most, allowance(link.usable_bandwidth), (a, b))
            self.link_cost[f"l{j}"] = self._power * link.w_per_bandwidth
            self.links_at[a].append((f"l{j}", b, link.delay))
            self.links_at[b].append((f"l{j}", a, link.delay))

        self._hosts = self._stacked()
        self.hosts_at: dict[str, list[str]] = defaultdict(list)
        for host, places in self._hosts.items():
            at, server = name[places[0][0]], instance.machines[places[0][0]][places[0][1]]
            least = len(places) if server.always_on else 0
            self.parts[host] = Part(
                self._power * server.idle_w, least, len(places), allowance(server.usable_cpu), (at,)
            )
            self.hosts_at[at].append(host)

        self._pool_names = {pool: f"p{i}" for i, pool in enumerate(instance.sharers)}
        self.pools = {pool: self._pool(pool) for pool in tree.pools}
        self.parts |= {name: Part(0.0, 0, self.parts[pool.host].most) for name, pool in self.pools.items()}

        self.counts = {f"c{i}": members for i, members in enumerate(tree.counts)}
        for count, members in self.counts.items():
            self.parts[count] = Part(0.0, 0, sum(self.part(member).most for member in members))
            if self.parts[count].most > limits.MAGNITUDE:
                raise Flaw(f"{count} can pass the limit of {limits.MAGNITUDE:g}")
        counts_moves = tree.move_cost or tree.max_moves is not None
        homes = all_homes(instance, *((question.earlier or (), question.following) if counts_moves else ((),)))
        self._resources = {resource: f"r{i}" for i, resource in enumerate(instance.resource_names)}
        self.demands = [self._demand(*pair, flow_homes) for pair, flow_homes in zip(instance.flows, homes, strict=True)]
        self.rivals = {
            k: flow.first
            for k, flow in enumerate(self.demands)
            if flow.first is not None and flow.slice.apart != "none"
        }
        """The replicas that never share a server, each with the first of its flow's."""

    def part(self, name: str) -> Part:
        if name not in self.parts:
            raise Flaw(f"there is no part {name}")
        return self.parts[name]

    def capacity(self, name: str) -> float:
        """Return what a link holds, or each server of a host, or a node or server of one flow's replicas."""
        part, _, rule = name.partition("/")
        capacity = self.part(part).capacity
        if not rule:
            return capacity
        # No flow counts in a rule that the instance does not have, so any capacity is true of it.
        if rule[0] == "f" or part not in self._hosts:
            return 1.0
        has = self._server(part).has
        return next(
            (allowance(has.get(key, 0.0)) for key, name_of_rule in self._resources.items() if name_of_rule == rule), 0.0
        )

    def _pool(self, name: str) -> Pool:
        host, _, number = name.partition("/")
        shared = next((pool for pool, own in self._pool_names.items() if own == number), None)
        if shared is None or host not in self._hosts:
            raise Flaw(f"there is no pool {name}")
        curve, members = self._instance.pool_curves[shared], self._instance.sharers[shared]
        slice_ = self._instance.flows[members[0]][0]
        return Pool(host, f"{name} CPU", slice_, curve, curve.most_cpu(self._server(host)), members)

    def needs(self, host: str, slice_: Slice, cpu: float) -> list[tuple[str, float]]:
        """List what a queue with this CPU takes of a host's resources."""
        return [(f"{host}/{self._resources[key]}", amount) for key, amount in slice_.takes(cpu).items()]

    def _server(self, host: str) -> Server:
        node, number = self._hosts[host][0]
        return self._instance.machines[node][number]

    def takes(self, flow: Demand, host: str, cpu: float) -> list[tuple[str, float]]:
        """List the capacities that a flow counts in when it stops at a host, with the amounts."""
        taken = [(host, cpu), *(() if flow.slice.shared else self.needs(host, flow.slice, cpu))]
        node, spread = self.parts[host].nodes[0], flow.slice.apart
        if flow.first is not None and spread != "none":
            taken.append((f"{host}/f{flow.first}", 1.0))
            # With `path`, any other node is paid for on the way in.
            if spread == "site" or (spread == "path" and node == flow.source):
                taken.append((f"{node}/f{flow.first}", 1.0))
        return taken

    def are_twins(self, k: int, other: int) -> bool:
        """Say whether two flows are replicas of one, with the same pins and moves, so that they can swap."""
        if max(k, other) >= len(self.demands):
            return False
        a, b = self.demands[k], self.demands[other]
        return a.first is not None and (a.first, a.stops, a.pinned) == (b.first, b.stops, b.pinned)

    def ways_from(self, node: str | None) -> list[tuple[str, str]]:
        """List a node's links and hosts, or without a node all hosts. Each comes with its node."""
        if node is None:
            return [(at, host) for at, hosts_here in self.hosts_at.items() for host in hosts_here]
        links = [link for link, _, _ in self.links_at.get(node, ())]
        return [(node, way) for way in (*links, *self.hosts_at.get(node, ()))]

    def units(self, resource: str, gate: str) -> int:
        """At most so many of a link's or a host's capacities are in use for each unit of the gate's value."""
        part, _, rule = resource.partition("/")
        if not (self.part(part).nodes or rule) or gate not in (part, *self.parts[part].nodes):
            raise Flaw(f"{resource} is no link or host with the gate {gate}")
        return 1 if gate == part else self.parts[part].most

    def _stacked(self) -> dict[str, list[ServerId]]:
        """Return each host's servers. A stack is named after its first, and any other server is a host of its own."""
        machines = self._instance.machines
        places = {
            f"s{self._name[v][1:]}.{i}": ServerId(v, i) for v, servers in machines.items() for i in range(len(servers))
        }
        hosts = {}
        for stack in self._tree.stacks:
            hosts[stack[0]] = members = [places.pop(server) for server in stack if server in places]
            if len(members) < len(stack) or len({(v, machines[v][i]) for v, i in members}) > 1:
                raise Flaw(f"the stack {stack[0]} is not of like servers at one node, each in no other stack")
        return hosts | {server: [place] for server, place in places.items()}

    def _demand(self, slice_: Slice, flow: Flow, homes: tuple[ServerId, ...]) -> Demand:
        instance, name, stops = self._instance, self._name, {}
        curve, mean_cpu = CpuCurve(slice_, flow, instance.sla, instance.cpu_step), slice_.mean_cpu(flow)
        within = {name[v] for v in slice_.within} if slice_.within else None
        for v in instance.hosts_of(flow):
            allowed = self.parts[name[v]].most and (not within or {name[flow.source], name[v]} <= within)
            for host in self.hosts_at[name[v]] if allowed else ():
                servers = self._hosts[host]
                moves = sum(home not in servers for home in homes)
                pinned_elsewhere = flow.server is not None and (v, flow.server) not in servers
                too_many_moves = self.max_moves is not None and moves > self.max_moves
                server, cpu = self._server(host), curve(0.0)
                suits = cpu <= self.parts[host].capacity and slice_.can_run_on(server, cpu)
                if suits and not pinned_elsewhere and not too_many_moves:
                    stops[host] = Stop(self._power * slice_.load_power(server, mean_cpu), moves)
                    if slice_.pool is not None:
                        most_cpu = instance.pool_curves[slice_.pool].most_cpu(server) * (1 + 1e-12)
                        stops[host] = stops[host]._replace(
                            pool=f"{host}/{self._pool_names[slice_.pool]}", most_cpu=most_cpu
                        )
        pinned = set(pairwise(name[v] for v in flow.path)) if flow.path else None
        return Demand(
            name[flow.source],
            flow.bandwidth,
            flow.carried,
            flow.rate,
            slice_.deadline,
            cpu=curve,
            stops=stops,
            within=within,
            pinned=pinned,
            slice=slice_,
            first=instance.replica_sets[flow.flow][0] if isinstance(flow, Replica) else None,
        )

    def costliest(self) -> int:
        """No plan costs more. The margin is far above the error of these few sums."""
        cpu = max((self.parts[host].capacity for host in self._hosts), default=0.0)
        hops, links = len(self._name) - 1, math.fsum(self.link_cost.values())
        terms = [part.cost * part.most for part in self.parts.values()]
        for flow in self.demands:
            terms.append(max((s.cost + s.moves * self._tree.move_cost for s in flow.stops.values()), default=0.0))
            terms.append(flow.carried * links if self._power else cpu + flow.bandwidth * hops)
        return up(1.001 * math.fsum(terms))

    def cost_step(self) -> int:
        """Every plan that gives each flow its least CPU costs a multiple of this."""
        amounts = [self._instance.cpu_step, *(flow.bandwidth for flow in self.demands)]
        amounts += [slice_.worker_cpu for slice_ in self._instance.slices if slice_.worker_cpu]
        if self._power or self._tree.move_cost or not amounts[0] or not all((8 * a).is_integer() for a in amounts):
            return 1
        return math.gcd(*map(down, amounts))
