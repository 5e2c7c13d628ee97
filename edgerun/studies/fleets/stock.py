"""The servers that a fleet is chosen from, and the instance that a choice of them makes."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.model.records.chains import Function, Stage
from edgerun.model.records.ids import ServerId
from edgerun.model.records.network import Node, ServerGroup
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import Flow, Slice

Counts = tuple[int, ...]
"""A number of servers for each lot."""
Numbering = Mapping[ServerId, int]
"""The lot of each server of some instance, in the order of their numbers."""
_Part = TypeVar("_Part", Slice, Flow, Stage, Function)


class Lot(NamedTuple):
    """Like servers of one `group` at a `site`, which each `cost` the same a year. A fleet has `least` to `most`."""

    site: str
    group: int
    cost: float
    least: int
    most: int
    stays_on: bool = False
    is_offer: bool = False


class Stock:
    """A group has a lot for those that stay on, for its other servers, and for those on offer. A plain node is one."""

    def __init__(self, instance: Instance) -> None:
        if any(
            flow.server is not None or any(leg.server is not None for leg in flow.legs) for _, flow in instance.flows
        ):
            raise InputError(f"{instance.name}: has a flow that is pinned to a `server`, whose number a fleet changes")
        self.instance, self.lots = instance, list[Lot]()
        for node in instance.nodes:
            self.lots += [Lot(node.id, 0, 0.0, 1, 1)] if node.server_count and not node.servers else []
            for g, group in enumerate(node.servers):
                own, bought = group.count - group.min_on, group.upkeep + group.price / group.life_years
                lots = (
                    Lot(node.id, g, group.upkeep, group.min_on, group.min_on, stays_on=True),
                    Lot(node.id, g, group.upkeep, 0 if group.upkeep else own, own),
                    Lot(node.id, g, bought, 0, group.can_buy, is_offer=True),
                )
                self.lots += [lot for lot in lots if lot.most]
        self.least, self.most = (tuple(getattr(lot, side) for lot in self.lots) for side in ("least", "most"))
        self.today = tuple(0 if lot.is_offer else lot.most for lot in self.lots)
        self.of_group: dict[tuple[str, int], list[int]] = {}
        for i, lot in enumerate(self.lots):
            self.of_group.setdefault((lot.site, lot.group), []).append(i)

    def cost(self, counts: Counts) -> float:
        """Return what a fleet's servers cost a year, without their energy."""
        return sum(lot.cost * count for lot, count in zip(self.lots, counts, strict=True))

    def in_order(self, counts: Counts) -> Counts:
        """Take as many of each group, with the servers that are owned before those on offer."""
        found = list(counts)
        for lots in self.of_group.values():
            left = sum(counts[i] for i in lots)
            for i in lots:
                found[i] = min(left, self.lots[i].most)
                left -= found[i]
        return tuple(found)

    def numbering(self, counts: Counts) -> Numbering:
        found, before = dict[ServerId, int](), Counter[str]()
        for i, (lot, count) in enumerate(zip(self.lots, counts, strict=True)):
            found |= {ServerId(lot.site, before[lot.site] + n): i for n in range(count)}
            before[lot.site] += count
        return found

    def to_search(self, counts: Counts, free: Counts, surcharges: Sequence[float]) -> Instance:
        """Give each lot so many servers. Those after the first `free` draw the lot's surcharge, in watts, while on."""
        nodes, groups = dict(self.instance.node), defaultdict(list)
        for lot, count, plain, watts in zip(self.lots, counts, free, surcharges, strict=True):
            if not (node := nodes[lot.site]).servers:
                nodes[lot.site] = node if count else node.model_copy(update={"max_share": 0.0})
                continue
            group = node.servers[lot.group]
            for number, more in ((min(plain, count), 0.0), (max(0, count - plain), watts / node.pue)):
                figures: dict[str, object] = {"idle_w": group.idle_w + more, "peak_w": group.peak_w + more, "names": ()}
                figures |= {"count": number, "min_on": number * lot.stays_on, "can_buy": 0}
                groups[lot.site].append(group.model_copy(update=figures))
        for site, own in groups.items():
            force = "on" if nodes[site].stays_on else nodes[site].force
            nodes[site] = nodes[site].model_copy(update={"servers": tuple(own), "force": force})
        return self.instance.with_parts(nodes=tuple(nodes.values()))

    def kept_and_bought(self, counts: Counts, site: str, group: int) -> tuple[int, int]:
        lots = self.of_group.get((site, group), ())
        bought = sum(counts[i] for i in lots if self.lots[i].is_offer)
        return sum(counts[i] for i in lots) - bought, bought

    def with_fleet(self, counts: Counts, name: str) -> Instance:
        """Return the instance that has this fleet, and no offers. A group keeps its first servers."""
        nodes = []
        for node in self.instance.nodes:
            groups = (_resized(node, g, *self.kept_and_bought(counts, node.id, g)) for g in range(len(node.servers)))
            left = tuple(group for group in groups if group.count)
            role = "router" if node.servers and not left else node.role
            nodes.append(node.model_copy(update={"servers": left, "role": role}))
        return _without_what_is_gone(self.instance, nodes, name)

    def with_purchases(self, counts: Counts) -> tuple[Instance, dict[ServerId, int]]:
        """Add a fleet's new servers after today's. Returns also the number there of each server of `with_fleet`."""
        nodes, numbers = [], dict[ServerId, int]()
        for node in self.instance.nodes:
            bought, own, first, end = [], list[int](), 0, node.server_count
            for g, group in enumerate(node.servers):
                keep, buy = self.kept_and_bought(counts, node.id, g)
                own += [*range(first, first + keep), *range(end, end + buy)]
                first, end = first + group.count, end + buy
                bought += [_resized(node, g, 0, buy).model_copy(update={"min_on": 0})] if buy else []
            numbers |= {ServerId(node.id, n): number for n, number in enumerate(own)}
            nodes.append(node.model_copy(update={"servers": (*node.servers, *bought)}))
        return self.instance.with_parts(nodes=tuple(nodes)), numbers


def _resized(node: Node, g: int, keep: int, buy: int) -> ServerGroup:
    """New servers get names where the site's others have any."""
    group = node.servers[g]
    has_names = group.names or (not group.count and any(other.names for other in node.servers))
    new = (f"{group.kind or f'group{g + 1}'}-bought-{n + 1}" for n in range(buy))
    names = (*group.names[:keep], *new) if has_names else ()
    offer = {key: ServerGroup.model_fields[key].default for key in ("can_buy", "price", "life_years")}
    return group.model_copy(update=offer | {"count": keep + buy, "names": names})


def _without_what_is_gone(instance: Instance, nodes: Sequence[Node], name: str) -> Instance:
    """Take the sites and the kinds that have no server left out of the lists that name them."""
    present: dict[str, Container[str | None]] = {
        "hosts": {node.id for node in nodes if node.server_count},
        "server_kinds": {server.kind for node in nodes for server in node.servers_with_kinds()},
    }

    def tidied(part: _Part, **changes: object) -> _Part:
        for key in (key for key in present if getattr(part, key, None)):
            changes[key] = tuple(item for item in getattr(part, key) if item in present[key]) or None
        return part.model_copy(update=changes)

    slices = [
        tidied(slice_, flows=tuple(map(tidied, slice_.flows)), chain=tuple(map(tidied, slice_.chain)))
        for slice_ in instance.slices
    ]
    visited = {stage.function for slice_ in slices for stage in slice_.chain}
    functions = [tidied(function) for function in instance.functions if function.id in visited]
    return instance.with_parts(name=name, nodes=tuple(nodes), slices=slices, functions=functions)


def renumbered(
    flows: Iterable[Placement], old: Mapping[ServerId, object], new: Mapping[ServerId, object]
) -> list[Placement]:
    """Put flows from the servers of one instance onto the first like ones of another, which must have enough."""
    flows, free = list(flows), defaultdict(list)
    for server, kind in reversed(list(new.items())):
        free[kind].append(server.number)
    numbers = {server: free[old[server]].pop() for server in sorted({flow.place for flow in flows})}
    return [flow.model_copy(update={"server": numbers[flow.place]}) for flow in flows]
