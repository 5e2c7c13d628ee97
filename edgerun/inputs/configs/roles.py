"""A config's `kinds` and `nodes`: which nodes of a topology are base stations, routers and servers."""

from collections.abc import Mapping
from dataclasses import dataclass
from random import Random
from typing import Annotated, Any

from pydantic import PlainValidator

from edgerun.errors import choices
from edgerun.graphs import rings
from edgerun.inputs.configs.draws import AS_PLAIN, check_keys, read_at
from edgerun.inputs.topologies.graph import Topology
from edgerun.inputs.topologies.raw import attribute
from edgerun.model.records.network import Hardware
from edgerun.model.records.schema import Fault, number, share, shown, text

KINDS = {
    "ingress": Hardware(role="ingress"),
    "router": Hardware(role="router", idle_w=20),
    "edge": Hardware(role="compute", cpu=120, idle_w=200, peak_w=300),
    "central": Hardware(role="compute", cpu=400, idle_w=350, peak_w=550),
}
REST = "rest"
_NEAR_HOPS = 3
_ATTEMPTS = 100


@dataclass(frozen=True)
class Selection:
    names: tuple[str, ...] | None = None
    attribute: str | None = None
    count: int | None = None
    share: float | None = None

    def plain(self) -> Any:
        if self.names is not None:
            return {"attribute": self.attribute, "value": list(self.names)} if self.attribute else list(self.names)
        return self.count if self.count is not None else REST if self.share is None else f"{100 * self.share:.12g}%"


def read_selection(value: object) -> Selection:
    if isinstance(value, Selection):
        return value
    if isinstance(value, dict):
        check_keys(value, ("attribute", "value"))
        values = value["value"] if isinstance(value["value"], list) else [value["value"]]
        names = tuple(read_at(text, str(item) if isinstance(item, bool) else item, "value") for item in values)
        return Selection(names, read_at(text, value["attribute"], "attribute"))
    if isinstance(value, list):
        return Selection(tuple(read_at(text, item, index) for index, item in enumerate(value)))
    if str(value).lower() == REST:
        return Selection()
    try:
        if str(value).strip().endswith("%") or 0 < number(value) < 1:
            return Selection(share=share(value))
        if number(value) >= 0 and number(value).is_integer():
            return Selection(count=int(number(value)))
    except Fault:
        pass
    allowed = "a count, a share such as 25%, a list of ids or labels, {attribute, value}, or rest"
    raise Fault(f"must be {allowed}; got {shown(value)}")


NodeSelection = Annotated[Selection, PlainValidator(read_selection), AS_PLAIN]
_DEFAULTS = {"ingress": {"ingress": 0.25}, "compute": {"edge": 0.25, "central": 0.05}}


def assign_kinds(
    topology: Topology, kinds: Mapping[str, Hardware], nodes: Mapping[str, Selection], by: str | None, rng: Random
) -> dict[str, str]:
    """Return each node's kind. Lists go first, then attributes, then draws."""
    fixed, counts = _fixed_and_drawn(topology, kinds, nodes, by)
    free = [node for node in topology.parts[0] if node not in fixed]
    if sum(counts.values()) > len(free):
        asked = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
        raise Fault(f"asks for {asked}, and the largest part of {topology.name} has {len(free)} nodes left", "nodes")

    rest = next((kind for kind, selection in nodes.items() if selection == Selection()), "router")
    slots = [
        kind for kind in sorted(counts, key=lambda kind: kinds[kind].role == "router") for _ in range(counts[kind])
    ]
    for _ in range(_ATTEMPTS):
        order = sorted(free, key=lambda node: (topology.sites[node].passive, rng.random()))
        others = {
            n: "router" if site.passive and kinds[rest].role != "router" else rest for n, site in topology.sites.items()
        }
        assigned = others | fixed | dict(zip(order, slots, strict=False))
        if not slots or _server_is_near(topology, {node: kinds[kind].role for node, kind in assigned.items()}):
            break
    return assigned


def draws_roles(
    topology: Topology, kinds: Mapping[str, Hardware], nodes: Mapping[str, Selection], by: str | None
) -> bool:
    return any(_fixed_and_drawn(topology, kinds, nodes, by)[1].values())


def _fixed_and_drawn(
    topology: Topology, kinds: Mapping[str, Hardware], nodes: Mapping[str, Selection], by: str | None
) -> tuple[dict[str, str], dict[str, int]]:
    fixed = _from_attribute(topology, kinds, by) if by else {}
    for listed in (False, True):
        given: dict[str, str] = {}
        for kind, selection in nodes.items():
            if selection.names is not None and listed == (selection.attribute is None):
                for node in _select(topology, selection, "nodes", kind):
                    if given.setdefault(node, kind) != kind:
                        raise Fault(f"node '{node}' is also under '{given[node]}'; a node has one kind", "nodes", kind)
        fixed |= given

    wanted = dict(nodes)
    roles = {kinds[kind].role for kind in (*nodes, *fixed.values())}
    for role, shares in _DEFAULTS.items():
        if role not in roles:
            wanted |= {kind: Selection(share=part) for kind, part in shares.items() if kinds[kind].role == role}
    size = len(topology.parts[0])
    counts = {kind: _count(kind, wanted[kind], size, kind in nodes) for kind in sorted(wanted)}
    return fixed, counts


def _count(kind: str, selection: Selection, size: int, asked_for: bool) -> int:
    if selection.share is None:
        return selection.count or 0
    at_least_one = selection.share > 0 and (asked_for or kind != "central")
    return max(int(selection.share * size + 1e-9), int(at_least_one))


def _server_is_near(topology: Topology, roles: dict[str, str]) -> bool:
    servers = [node for node, role in roles.items() if role == "compute"]
    near = zip(range(_NEAR_HOPS + 1), rings(topology.graph, servers), strict=False)
    return any(roles[node] == "ingress" for _, ring in near for node in ring)


def _spelling(value: object) -> str:
    word = str(value).strip().casefold()
    try:
        return str(number({"true": "1", "false": "0"}.get(word, word)))
    except Fault:
        return word


def node_values(topology: Topology, name: str, *where: str | int) -> dict[str, Any]:
    values = {node: attribute(site.attributes, name) for node, site in topology.sites.items()}
    if all(value is None for value in values.values()):
        known = sorted({key for site in topology.sites.values() for key in site.attributes})
        raise Fault(f"no node of {topology.name} has the attribute '{name}'. {choices(name, known)}", *where)
    return {node: value for node, value in values.items() if value is not None}


def _select(topology: Topology, selection: Selection, *where: str | int) -> list[str]:
    names = selection.names or ()
    if selection.attribute is None:
        return [topology.find(name, *where, index) for index, name in enumerate(names)]
    values = node_values(topology, selection.attribute, *where, "attribute")
    present = {_spelling(value): str(value) for value in values.values()}
    for name in names:
        if _spelling(name) not in present:
            raise Fault(
                f"no node has {selection.attribute} '{name}'. {choices(name, present.values())}", *where, "value"
            )
    wanted = {_spelling(name) for name in names}
    return [node for node, value in values.items() if _spelling(value) in wanted]


def _from_attribute(topology: Topology, kinds: Mapping[str, Hardware], name: str) -> dict[str, str]:
    known = {kind.casefold(): kind for kind in kinds}
    assigned = {}
    for node, value in node_values(topology, name, "kind_attribute").items():
        if str(value).casefold() not in known:
            message = f"node '{node}' has {name} {shown(value)}, which is not in `kinds`. {choices(str(value), kinds)}"
            raise Fault(message, "kind_attribute")
        assigned[node] = known[str(value).casefold()]
    return assigned
