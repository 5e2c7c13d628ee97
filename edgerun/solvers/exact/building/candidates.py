"""The hosts that each flow may use, and what each costs it.

Most flows have the same choice, and a network has few kinds of server. So the work in Python is done for each choice
and each kind, and not for each flow and host.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from edgerun.model.instance import Instance
from edgerun.model.records.network import Server
from edgerun.model.records.tolerances import allowance
from edgerun.model.visits import Entry
from edgerun.solvers.exact.pricing.network import Host


class Choice(NamedTuple):
    number: int
    hosts: Mapping[int, int]
    """The hosts, each with the number of its server among the distinct ones."""
    at_node: Mapping[int, Sequence[int]]
    samples: Mapping[int, int]
    """One of the hosts for each distinct server."""


class Candidates:
    def __init__(self, instance: Instance, hosts: Sequence[Host], hosts_at: Mapping[str, Sequence[int]]) -> None:
        self._instance, self._hosts, self._hosts_at = instance, hosts, hosts_at
        numbers: dict[Server, int] = {}
        self._server_of = [numbers.setdefault(host.server, len(numbers)) for host in hosts]
        self._servers = list(numbers)
        self._allowed: dict[object, Choice] = {}
        self._fitting: dict[object, Choice] = {}

    def choice(self, entry: Entry, cpu: float) -> Choice:
        """Return the hosts that a stage is allowed on, and on which an empty server could give it this CPU."""
        slice_, flow, visit, _, position = entry
        if slice_.within and flow.source not in slice_.within:
            return self._choice(-1, ())
        pin = flow.pin(position)
        key = pin.path[-1:] if pin else visit.hosts or flow.hosts, pin and pin.server, slice_.within
        if key not in self._allowed:
            self._allowed[key] = self._choice(len(self._allowed), self._permitted(entry, pin.server if pin else None))
        allowed = self._allowed[key]
        servers = ((number, self._servers[number]) for number in allowed.samples)
        fit = frozenset(
            n for n, server in servers if cpu <= allowance(server.usable_cpu) and visit.service.can_run_on(server, cpu)
        )
        if (allowed.number, fit) not in self._fitting:
            hosts = [h for h, server in allowed.hosts.items() if server in fit]
            self._fitting[allowed.number, fit] = self._choice(len(self._fitting), hosts)
        return self._fitting[allowed.number, fit]

    def near(self, choice: Choice, soonest: Sequence[float], too_far: float) -> Choice:
        """Leave out the hosts whose nodes cannot be reached with less delay than this."""
        nodes = frozenset(v for v in choice.at_node if soonest[v] < too_far)
        if (choice.number, "near", nodes) not in self._fitting:
            hosts = [h for h in choice.hosts if self._hosts[h].node in nodes]
            self._fitting[choice.number, "near", nodes] = self._choice(len(self._fitting), hosts)
        return self._fitting[choice.number, "near", nodes]

    def load_costs(self, choice: Choice, entry: Entry, power: float) -> dict[int, float]:
        """Return, for each distinct server, `power` times the watts of a stage's load there."""
        service, mean_cpu = entry.visit.service, entry.mean_cpu
        return {n: power * service.load_power(self._servers[n], mean_cpu) for n in choice.samples}

    def _permitted(self, entry: Entry, server: int | None) -> list[int]:
        instance, inside = self._instance, set(entry.slice.within or ())
        names = (
            name for name in instance.hosts_of(entry.flow, entry.visit, entry.position) if not inside or name in inside
        )
        hosts = (h for name in names if instance.node[name].force != "off" for h in self._hosts_at[name])
        return list(dict.fromkeys(h for h in hosts if server is None or server in self._hosts[h].numbers))

    def _choice(self, number: int, hosts: Sequence[int]) -> Choice:
        at_node: dict[int, list[int]] = {}
        for h in hosts:
            at_node.setdefault(self._hosts[h].node, []).append(h)
        return Choice(number, {h: self._server_of[h] for h in hosts}, at_node, {self._server_of[h]: h for h in hosts})
