"""What can be on or off in a network, as the engine's switches."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

from edgerun.model.instance import Instance
from edgerun.solvers.exact.pricing.network import Host
from edgerun.solvers.exact.problem.records import Role, Switch

Size = tuple[float, *tuple[tuple[str, float], ...]]
"""A server's CPU and its other resources."""


class SwitchBuilder:
    """Numbers the switches: the nodes, hosts and links that draw power, then the optional slices, then the counts."""

    def __init__(self, instance: Instance, hosts: Sequence[Host], power: float, optional: Collection[str]) -> None:
        self._hosts, self._links = hosts, len(instance.links)
        self._switches: list[Switch] = []
        self.locations: dict[int, int] = {}
        """The node at which each switch is."""
        index = {node.id: v for v, node in enumerate(instance.nodes)}
        ends = {end for s, flow in instance.flows if s.id not in optional for end in (flow.source, flow.destination)}
        on = [node.id in instance.always_on or node.id in ends for node in instance.nodes]
        idle = [node.own_w for v, node in enumerate(instance.nodes) if on[v]]
        idle += [link.idle_w for link in instance.links if link.force == "on"]
        idle += [host.server.idle_w * len(host.numbers) for host in hosts if host.server.always_on]
        self.constant = power * math.fsum(idle)
        self.of_node = [self._add(0.0 if on[v] else power * node.own_w, v) for v, node in enumerate(instance.nodes)]
        self.of_host = [self._add(power * host.server.wake_w, host.node, len(host.numbers)) for host in hosts]
        links = (self._add(0.0 if link.force else power * link.idle_w, index[link.ends[0]]) for link in instance.links)
        self.of_link = {j: s for j, s in enumerate(links) if s >= 0}
        self.of_slice = {name: s for s, name in enumerate(optional, len(self._switches))}

    def _add(self, cost: float, location: int, units: int = 1) -> int:
        """Add a switch and return its number, or -1 for a single unit that costs nothing and so needs none."""
        if not cost and units == 1:
            return -1
        self.locations[len(self._switches)] = location
        self._switches.append(Switch(Role.TRANSIT, cost, most=units, least=0 if cost else units))
        return len(self._switches) - 1

    def switches(self, usable: Collection[int], rejection: float, max_rejected: int) -> list[Switch]:
        """List all switches, given the hosts that some flow may use. Counts come in the order to branch on them."""
        switches, at_node = list(self._switches), defaultdict(list)
        kinds: dict[tuple[Size, float], list[int]] = defaultdict(list)
        for h in sorted(usable):
            at_node[self._hosts[h].node].append(h)
        for v, hosts_here in at_node.items():
            for h in hosts_here:
                # A node's switch is that of its only host, if that has none.
                s = self.of_node[v] if self.of_host[h] < 0 and len(hosts_here) == 1 else self.of_host[h]
                if s >= 0 and switches[s].cost:
                    switches[s] = switches[s]._replace(role=Role.HOST, supplies=self._links + h)
                    server = self._hosts[h].server
                    kinds[(server.usable_cpu, *server.has.items()), switches[s].cost].append(s)
        if rejections := tuple(self.of_slice.values()):
            switches += [Switch(Role.REJECTION, rejection)] * len(rejections)
            switches.append(Switch(Role.COUNT, 0.0, min(len(rejections), max_rejected), members=rejections))
        for members in _groups(kinds):
            switches.append(Switch(Role.COUNT, 0.0, sum(switches[s].most for s in members), members=members))
        return switches


def _groups(kinds: dict[tuple[Size, float], list[int]]) -> list[tuple[int, ...]]:
    """Group the hosts that are counted together: those of one size and cost, those of one size, and all."""
    by_size: dict[Size, list[int]] = defaultdict(list)
    for size, cost in (order := sorted(kinds, reverse=True)):
        by_size[size] += kinds[size, cost]
    groups = [*(kinds[kind] for kind in order), *by_size.values(), [s for members in kinds.values() for s in members]]
    return list(dict.fromkeys(tuple(sorted(members)) for members in groups if len(members) > 1))
