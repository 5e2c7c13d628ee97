"""The pools that shared slices and functions can have, with their switches."""

from collections.abc import Sequence
from dataclasses import replace

from edgerun.model.instance import Instance
from edgerun.model.records.slices import Slice
from edgerun.solvers.exact.pricing.network import Commodity, Network, Place
from edgerun.solvers.exact.problem.records import Pool, Role, Switch

_STEPS_OF_ANY_SIZE = 16
"""Where CPU has no step, a size is measured in this part of the largest pool."""


class PoolBuilder:
    """Gives a shared slice or a function a pool on each host that it may use. Switches are numbered from `first`."""

    def __init__(self, instance: Instance, network: Network, first: int) -> None:
        self._instance, self._network, self._first = instance, network, first
        self.pools: list[Pool] = []
        self.names: list[str] = []
        self.switches: list[Switch] = []

    def joined(self, stages: Sequence[Commodity]) -> list[Commodity]:
        """Give the commodity of each entry its pools, which take what it would need."""
        entries, flows = self._instance.entries, list(stages)
        for name, members in self._instance.sharers.items():
            users = {h: flows[i] for i in members for h in flows[i].hosts}
            rates = {entries[i].number: entries[i].flow.rate for i in members}
            places = {h: self._add(name, self._instance.pool_service(name), h, users[h], rates) for h in sorted(users)}
            for i in members:
                flows[i] = replace(flows[i], pools=places, rate=entries[i].flow.rate)
        return flows

    def _add(self, name: str, slice_: Slice, h: int, flow: Commodity, rates: dict[int, float]) -> Place:
        network, curve, host = self._network, self._instance.pool_curves[name], self._network.hosts[h]
        most_cpu = curve.most_cpu(host.server)
        steps = round(most_cpu / curve.unit) if curve.unit else _STEPS_OF_ANY_SIZE
        step, needs, units = curve.unit or most_cpu / steps, tuple(flow.needs.get(h, ())), len(host.numbers)
        limits = [(r, limit.size * step) for r, limit in network.limited if limit.size]
        each_step = ((network.host(h), step), *limits, *(needs if slice_.worker_cpu else ()))
        on = self._first + len(self.switches)
        self.switches.append(Switch(Role.POOL, 0.0, units, uses=() if slice_.worker_cpu else needs))
        self.switches.append(Switch(Role.SIZE, network.size_cost * step, steps * units, uses=each_step))
        self.pools.append(Pool(network.host(h), on, on + 1, step, steps * step, curve, rates))
        self.names.append(name)
        return Place(len(self.pools) - 1, on, steps * step * (1 + 1e-12))
