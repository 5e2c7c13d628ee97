"""The servers of an instance as hosts. Like servers at a site are one host, so that no search tells them apart."""

from collections import defaultdict
from collections.abc import Container
from typing import NamedTuple

from edgerun.model.hardware import Server
from edgerun.model.instance import Instance
from edgerun.model.moves import Place


class Host(NamedTuple):
    node: int
    server: Server
    numbers: tuple[int, ...]
    """Of its servers, within their site."""


def hosts_of(instance: Instance, apart: Container[Place] | None) -> list[Host]:
    """The servers in `apart` are hosts of their own. With None, all are."""
    hosts = []
    for v, node in enumerate(instance.nodes):
        groups = defaultdict(list)
        for number, server in enumerate(instance.machines[node.id]):
            groups[server, number if apart is None or (node.id, number) in apart else -1].append(number)
        hosts += [Host(v, server, tuple(numbers)) for (server, _), numbers in groups.items()]
    return hosts
