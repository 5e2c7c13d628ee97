"""An instance with a limit lifted or with more equipment, to find out what holds growth back."""

from collections.abc import Collection, Iterator, Sequence
from typing import TypeVar

from edgerun.model.instance import Instance
from edgerun.model.records import limits
from edgerun.model.records.network import Node, ServerGroup
from edgerun.model.records.plan import Plan
from edgerun.model.records.schema import Quantities
from edgerun.model.records.slices import Replica
from edgerun.model.transforms.asking import as_asked
from edgerun.solvers.budget import Budget
from edgerun.solvers.diagnosis import unservable_flows

_Owner = TypeVar("_Owner", Node, ServerGroup)


def with_wide_links(instance: Instance) -> Instance:
    wide = {"bandwidth": limits.MAGNITUDE, "max_share": 1.0}
    return instance.with_parts(links=[link.model_copy(update=wide) for link in instance.links])


def each_limit_lifted(instance: Instance) -> Iterator[tuple[str, Instance]]:
    """Give plenty of each resource in turn to the servers that have some, and then let replicas share everything."""
    for name in instance.resource_names:
        nodes = (_with_plenty(node, name) for node in instance.nodes)
        yield (
            name,
            instance.with_parts(
                nodes=[
                    node.model_copy(update={"servers": tuple(_with_plenty(group, name) for group in node.servers)})
                    for node in nodes
                ]
            ),
        )
    if any(slice_.may_split and slice_.apart != "none" for slice_ in instance.slices):
        yield (
            "spread",
            instance.with_parts(slices=[slice_.model_copy(update={"spread": "none"}) for slice_ in instance.slices]),
        )


def _with_plenty(owner: _Owner, name: str) -> _Owner:
    return (
        owner.model_copy(update={"has": Quantities(owner.has, **{name: limits.MAGNITUDE})})
        if owner.has.get(name)
        else owner
    )


def with_more_replicas(instance: Instance, infeasible: Plan) -> Instance | None:
    """Double the replicas of the slices that have a flow which no server can take, or else of all slices."""
    asked = as_asked(instance, infeasible.asked)
    too_large = [asked.flows[k] for k in unservable_flows(asked, Budget(1.0))] or asked.flows
    doubled: dict[str, int] = {}
    for slice_, flow in too_large:
        doubled[slice_.id] = max(doubled.get(slice_.id, 2), 2 * flow.needed if isinstance(flow, Replica) else 2)
    slices = [
        slice_.model_copy(update={"replicas": doubled.get(slice_.id, slice_.replicas)}) for slice_ in instance.slices
    ]
    entries = len(asked.flows) + sum(len(slice_.flows) * (slice_.replicas + slice_.spare) for slice_ in slices)
    return instance.with_parts(slices=slices) if entries <= limits.FLOWS else None


def groups_of(node: Node) -> tuple[ServerGroup, ...]:
    """Power bears on no factor, so a plain server can be taken as a site of one."""
    if node.servers or node.role != "compute":
        return node.servers
    return (ServerGroup(kind=node.kind, cpu=node.cpu, peak_w=0, has=node.has),)


def with_more(instance: Instance, links: Collection[int], servers: Sequence[tuple[str, int]]) -> Instance:
    """Double these links, and add a server like those of each of these groups."""
    nodes = dict(instance.node)
    for name, number in servers:
        groups = groups_of(nodes[name])
        more = (*groups, groups[number].model_copy(update={"count": 1, "min_on": 0, "names": (), "can_buy": 0}))
        nodes[name] = nodes[name].model_copy(update={"servers": more, "cpu": 0.0, "peak_w": None, "has": Quantities()})
    wider = [
        link.model_copy(update={"bandwidth": 2 * link.bandwidth}) if j in links else link
        for j, link in enumerate(instance.links)
    ]
    return instance.with_parts(nodes=tuple(nodes.values()), links=wider)
