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

    def apply(self, stages: Sequence[Commodity], budget: Budget) -> list[Commodity]:
        """Take the commodity of each entry, and return it with its rules."""
        flows, instance, of_flow = list(stages), self._instance, defaultdict(list)
        resources = self._resources(flows)
        for i, entry in enumerate(instance.entries if resources else ()):
            service = entry.visit.service
            needs = {
                h: [(resources[h, name], amount) for name, amount in service.needs.items() if (h, name) in resources]
                for h in flows[i].hosts
            }
            flows[i] = replace(flows[i], needs=needs, worker_cpu=service.worker_cpu)
        for i, entry in enumerate(instance.entries if instance.replica_sets else ()):
            of_flow[entry.number].append(i)
        for replicas in instance.replica_sets.values():
            budget.check()
            (slice_, flow), members = instance.flows[replicas[0]], [i for k in replicas for i in of_flow[k]]
            if len(replicas) > 1 and slice_.apart != "none":
                hosts = sorted({h for i in members for h in flows[i].hosts})
                at_host, at_node = self._spread(slice_.apart, replicas[0], hosts)
                direct = instance.link_between.get((flow.source, flow.destination or flow.source)) if at_node else None
                over = (
                    {}
                    if direct is None
                    else {direct: self._add(Rule(flows[members[0]].source, None, replicas[0], 1.0))}
                )
                for i in members:
                    flows[i] = replace(flows[i], alone_at=at_host, alone_on=at_node, alone_over=over)
        return flows

    def _resources(self, flows: Sequence[Commodity]) -> dict[tuple[int, str], int]:
        """Give each host a dimension for each of its resources, unless its CPU always runs out first."""
        per_cpu: dict[tuple[int, str], float] = defaultdict(float)
        for (_, _, visit, k, position), flow in zip(self._instance.entries, flows, strict=True):
            for name, amount in visit.service.needs.items():
                worker = visit.service.worker_cpu or self._instance.splits[k].least(position)
                for h in flow.hosts:
                    per_cpu[h, name] = max(per_cpu[h, name], amount / worker)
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
