"""The resources beside CPU and bandwidth: what servers have, and the rules that keep a flow's replicas apart."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from edgerun.model.instance import Instance
from edgerun.model.records.tolerances import allowance
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.pricing.network import Commodity, Host, Rule


class RuleBuilder:
    """Numbers the rules from `first`, and tells each flow which of them it counts in."""

    def __init__(self, instance: Instance, hosts: Sequence[Host], first: int) -> None:
        self._instance, self._hosts, self._first = instance, hosts, first
        self.rules: list[Rule] = []

    def _add(self, rule: Rule) -> int:
        self.rules.append(rule)
        return self._first + len(self.rules) - 1

    def apply(self, flows: Sequence[Commodity], budget: Budget) -> list[Commodity]:
        flows, instance = list(flows), self._instance
        resources = self._resources(flows)
        for k, (slice_, _) in enumerate(instance.flows if resources else ()):
            needs = {
                h: [(resources[h, name], amount) for name, amount in slice_.needs.items() if (h, name) in resources]
                for h in flows[k].hosts
            }
            flows[k] = replace(flows[k], needs=needs, worker_cpu=slice_.worker_cpu)
        for members in instance.replica_sets.values():
            budget.check()
            if len(members) > 1 and (spread := instance.flows[members[0]][0].apart) != "none":
                hosts = sorted({h for k in members for h in flows[k].hosts})
                at_host, at_node = self._spread(spread, members[0], hosts)
                for k in members:
                    flows[k] = replace(flows[k], alone_at=at_host, alone_on=at_node)
        return flows

    def _resources(self, flows: Sequence[Commodity]) -> dict[tuple[int, str], int]:
        """Give each host a dimension for each of its resources, unless its CPU always runs out first."""
        per_cpu: dict[tuple[int, str], float] = defaultdict(float)
        for (slice_, _), flow in zip(self._instance.flows, flows, strict=True):
            for name, amount in slice_.needs.items():
                for h in flow.hosts:
                    per_cpu[h, name] = max(per_cpu[h, name], amount / (slice_.worker_cpu or flow.cpu(0.0)))
        found = {}
        for (h, name), most in sorted(per_cpu.items()):
            node, server, _ = self._hosts[h]
            if most * server.usable_cpu * (1 + 1e-6) > (has := server.has.get(name, 0.0)):
                found[h, name] = self._add(Rule(node, h, name, allowance(has)))
        return found

    def _spread(self, spread: str, flow: int, hosts: Sequence[int]) -> tuple[dict[int, list[int]], dict[int, int]]:
        """Make the rules of which a replica takes all: those of its host, and those of the nodes on its path."""
        # Every spread has the rule for a server, which tells the LP that two replicas need two servers on.
        at_host = {h: [self._add(Rule(self._hosts[h].node, h, flow, 1.0))] for h in hosts}
        if spread == "path":
            return at_host, {v: self._add(Rule(v, None, flow, 1.0)) for v in range(len(self._instance.nodes))}
        at_site = defaultdict(list)
        for h in hosts if spread == "site" else ():
            at_site[self._hosts[h].node].append(h)
        for v, hosts_here in at_site.items():
            if sum(len(self._hosts[h].numbers) for h in hosts_here) > 1:
                rule = self._add(Rule(v, None, flow, 1.0))
                for h in hosts_here:
                    at_host[h].append(rule)
        return at_host, {}
