"""What is left of an instance when a node, a link or a server has failed."""

from collections.abc import Callable, Collection
from itertools import count

from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.model.records.ids import LinkId, NodeId, Part, ServerId, is_used_by
from edgerun.model.records.network import Node, ServerGroup
from edgerun.model.records.slices import Flow, Replica, Slice
from edgerun.model.transforms.periods import with_flows


def after_failure(instance: Instance, outage: Part | None, lost: Collection[int]) -> Instance:
    """Remove what has failed, and the flows that have these numbers. The replicas that are left share the load."""
    if not outage:
        return instance
    if not _exists(instance, outage):
        raise InputError(f"the plan is for a failure of {outage}, which the instance does not have")
    numbers, gone = count(), set(lost)

    def left(_: Slice, flow: Flow) -> Flow | None:
        if next(numbers) in gone:
            return None
        if flow.pin(0) and is_pinned_through(instance, flow, outage):
            raise InputError(f"a flow from '{flow.source}' is pinned to a path through {outage}")
        if not isinstance(flow, Replica):
            return flow
        sharing = max(flow.needed, len(set(instance.replica_sets[flow.flow]) - gone))
        means = {key: getattr(flow, key) * flow.sharing / sharing for key in ("mean_cpu", "mean_bandwidth")}
        return flow.model_copy(update=means | {"sharing": sharing})

    return without(instance, [outage], left)


def is_pinned_through(instance: Instance, flow: Flow, outage: Part) -> bool:
    """Say whether the flow's source, its destination or its pins leave it no way around the failure."""
    if is_cut_off(flow, outage):
        return True
    for i, pin in enumerate(flow.legs or filter(None, [flow.pin(0)])):
        is_onward = flow.destination and flow.legs and i + 1 == len(flow.legs)
        server = None if is_onward else 0 if instance.node[pin.path[-1]].server_count == 1 else pin.server
        if is_used_by(outage, pin.path, server):
            return True
    return False


def is_cut_off(flow: Flow, outage: Part) -> bool:
    return isinstance(outage, NodeId) and outage.name in (flow.source, flow.destination)


def _exists(instance: Instance, outage: Part) -> bool:
    if isinstance(outage, LinkId):
        return outage in instance.link_between
    node = instance.node.get(outage[0])
    return node is not None and (isinstance(outage, NodeId) or outage.number < node.server_count)


def without(
    instance: Instance, outages: Collection[Part], change: Callable[[Slice, Flow], Flow | None] = lambda _, flow: flow
) -> Instance:
    """Make these parts unusable, and change the flows. Servers keep their numbers, and other parts stay held on."""
    down = {part.name for part in outages if isinstance(part, NodeId)}
    cut = {frozenset(part) for part in outages if isinstance(part, LinkId)}
    servers = {part for part in outages if isinstance(part, ServerId)}
    links = [link for link in instance.links if frozenset(link.ends) not in cut]
    links = [
        link.model_copy(update={"force": None}) if link.force == "on" and down & {*link.ends} else link
        for link in links
    ]
    nodes = []
    for node in instance.nodes:
        if node.id in down:
            groups = tuple(group.model_copy(update={"min_on": 0}) for group in node.servers)
            nodes.append(node.model_copy(update={"force": "off", "servers": groups}))
        else:
            node = _without_servers(node, {i for i in range(node.server_count) if (node.id, i) in servers})
            nodes.append(node.model_copy(update={"force": "on"}) if node.id in instance.always_on else node)
    return with_flows(instance, change, nodes=tuple(nodes), links=tuple(links))


def _without_servers(node: Node, numbers: set[int]) -> Node:
    if not numbers:
        return node
    if not node.servers:
        return node.model_copy(update={"max_share": 0.0})
    singles: list[ServerGroup] = []
    for group in node.servers:
        for i in range(group.count):
            single = {"count": 1, "can_buy": 0, "min_on": int(i < group.min_on), "names": group.names[i : i + 1]}
            singles.append(
                group.model_copy(update=single | ({"max_share": 0.0, "min_on": 0} if len(singles) in numbers else {}))
            )
    return node.model_copy(update={"servers": (*singles, *(group for group in node.servers if not group.count))})
