"""Joins the commodities of a flow's stages into a chain."""

from collections.abc import Sequence
from dataclasses import replace

from edgerun.model.instance import Instance
from edgerun.model.visits import Entry
from edgerun.solvers.exact.pricing.chain import ByLeg, Chain, to_the_end
from edgerun.solvers.exact.pricing.network import Arcs, Commodity, Network


class ChainBuilder:
    def __init__(self, instance: Instance, network: Network) -> None:
        self._instance, self._network = instance, network
        self._index = {node.id: v for v, node in enumerate(instance.nodes)}
        self._left: dict[object, tuple[ByLeg, ByLeg]] = {}

    def chain(self, entries: Sequence[Entry], stages: Sequence[Commodity], region: Arcs, onward: Arcs) -> Chain:
        """`onward` has the arcs that may lead to the destination."""
        (slice_, flow, visit, k, _), network = entries[-1], self._network
        legs, shares = list(stages), [entry.visit.enters for entry in entries]
        ends = [dict.fromkeys(stage.hosts_at, 0.0) for stage in stages]
        destination = self._index[flow.destination] if flow.destination else None
        if destination is not None:
            amounts = {"bandwidth": flow.bandwidth * visit.leaves, "carried": flow.carried * visit.leaves}
            nowhere: dict[str, object] = {"hosts": {}, "hosts_at": {}, "loads": {}, "pools": {}, "homes": ()}
            legs.append(replace(stages[-1], arcs=onward, **amounts, **nowhere))  # type: ignore[arg-type]
            shares.append(visit.leaves)
            ends.append({destination: 0.0})
        key = slice_.within, destination, *shares, *(id(stage.hosts_at) for stage in stages)
        if key not in self._left:
            delays, hops = [network.delay] * len(legs), [[share] * len(network.ends) for share in shares]
            delay_left, hops_left = (to_the_end(region, ends, links, [None] * len(legs)) for links in (delays, hops))
            self._left[key] = delay_left, hops_left
        splits = self._instance.splits[k]
        return Chain(network, k, legs, destination, splits, region, *self._left[key], flow.bandwidth, slice_.shared)
