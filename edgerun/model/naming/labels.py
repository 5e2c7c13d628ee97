"""The parts of a network and its units, by the names that their owner knows."""

import math
from collections.abc import Sequence

from edgerun.model.instance import FROM_TABLES, Instance
from edgerun.model.records.ids import (
    FlowKey,
    LinkId,
    Part,
    PoolKey,
    ServerId,
    part_of,
)


def own_name(instance: Instance, site: str, number: int | None) -> str | None:
    return None if number is None or not instance.node[site].servers else instance.node[site].server_names()[number]


def server_label(instance: Instance, site: str, number: int | None, with_kind: bool = False) -> str:
    """A plain compute node is its own server."""
    node, name = instance.node[site], instance.names[site]
    if node.servers:
        name += f" {own_name(instance, site, number or 0) or f'#{number or 0}'}"
    kind = node.server_kinds()[number or 0] if node.servers else node.kind
    return f"{name} ({kind})" if with_kind and kind else name


def link_label(instance: Instance, ends: Sequence[str]) -> str:
    return " – ".join(instance.names[end] for end in ends)


def path_label(instance: Instance, path: Sequence[str]) -> str:
    return " > ".join(instance.names[node] for node in path)


def flow_label(instance: Instance, key: FlowKey | PoolKey, whole: bool = False) -> str:
    """Name a flow by its service and its source, and unless it is meant `whole`, its replica if it can have several."""
    if isinstance(key, PoolKey):
        return f"the pool of {key.name.removesuffix('()')} on {server_label(instance, *key.place)}"
    splits = not whole and any(slice_.id == key.slice and slice_.may_split for slice_ in instance.slices)
    numbers = [f"flow {key.occurrence}"] * bool(key.occurrence) + [f"replica {key.replica}"] * splits
    return f"{key.slice} for {instance.names[key.source or '']}" + (f" ({', '.join(numbers)})" if numbers else "")


def weak_point(instance: Instance, what: FlowKey | LinkId) -> str:
    """Say what happens to a flow or a link that has too much traffic."""
    if isinstance(what, LinkId):
        return f"the link {link_label(instance, what)} is overfull"
    return f"{flow_label(instance, what)} misses its SLA"


def node_part(instance: Instance, site: str, server: int | None = None) -> Part:
    """Return a site or one of its servers. A plain compute node is a server, and no site."""
    node = instance.node[site]
    return part_of((site,), 0 if node.role == "compute" and not node.servers else server)


def part_label(instance: Instance, part: Part, with_kind: bool = False) -> str:
    """Name a site, a link or a server, and say which it is."""
    if isinstance(part, ServerId):
        return f"server {server_label(instance, *part, with_kind)}"
    return f"link {link_label(instance, part)}" if isinstance(part, LinkId) else f"site {instance.names[part.name]}"


def cpu_unit(instance: Instance) -> str:
    return "cores" if instance.origin == FROM_TABLES else "ops/ms"


def bandwidth_unit(instance: Instance) -> str:
    return "Mbit/s" if instance.origin == FROM_TABLES else "bandwidth units"


def resource_label(instance: Instance, name: str) -> str:
    return {"gpu": "GPUs", "memory": "RAM GB" if instance.origin == FROM_TABLES else "memory"}.get(name, name)


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:z.3g}"


def percent(share: float | None) -> str:
    """A share of requests in time, with two digits of the share that is late. Only 1 itself is shown as 100%."""
    if share is None:
        return "-"
    if 1 - 1e-6 < share < 1:
        return ">99.9999%"
    digits = 1 if share == 1 else max(1, -math.floor(math.log10(1 - share) + 1e-6) - 1)
    return f"{100 * share:.{digits}f}".rstrip("0").rstrip(".") + "%"
