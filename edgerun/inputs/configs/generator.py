"""An instance from a config, a topology and a seed."""

from collections.abc import Iterator, Sequence
from random import Random
from typing import TypeVar

from edgerun.errors import choices, first_few
from edgerun.inputs.configs.config import Config
from edgerun.inputs.configs.draws import read_at
from edgerun.inputs.configs.file_values import with_file_values
from edgerun.inputs.configs.links import LinkMaker
from edgerun.inputs.configs.roles import assign_kinds, node_values
from edgerun.inputs.configs.traffic import HOURLY, Profile, SliceDrawer
from edgerun.inputs.topologies.graph import Topology
from edgerun.interruption import checkpoint
from edgerun.model.instance import Instance
from edgerun.model.records import limits
from edgerun.model.records.chains import Function, Stage
from edgerun.model.records.network import Node
from edgerun.model.records.schema import Fault, non_negative
from edgerun.model.records.slices import Leg, Period, Slice

_Queue = TypeVar("_Queue", Function, Stage)


def generate(config: Config, topology: Topology, seed: int, count: int | None = None) -> tuple[Instance, list[str]]:
    """Return the instance, and notes on what had to be assumed. Listed slices come first, then drawn ones."""
    config, notes = with_file_values(config, topology)
    _check_names(config, topology)
    nodes = _nodes(config, topology, seed)
    maker = LinkMaker(topology, config.links, seed)
    links = maker.links()
    traffic = config.drawn
    profiled = traffic and any(entry.profile for entry in (traffic, *traffic.classes.values()))
    periods = config.periods or (HOURLY if profiled else ())
    if config.online and profiled:
        raise Fault("not allowed beside a traffic `profile`, which needs periods", "online")
    count = count or (config.online and config.online.count) or len(config.slices) + (traffic.count if traffic else 0)
    slices = [_with_ids(slice_, topology, index) for index, slice_ in enumerate(config.slices)][:count]
    about: dict[str, object] = {
        "name": config.name or topology.name,
        "origin": topology.origin,
        "sla": config.sla,
        "periods": periods,
    }
    about |= {"cpu_step": config.cpu_step, "nodes": nodes, "links": links}
    about["functions"] = [_with_hosts(own, topology, "functions", i) for i, own in enumerate(config.functions)]
    # A kind that the config has is no misspelling, even if no node was drawn for it.
    kinds = {name for name, hardware in config.kinds.items() if hardware.role == "compute"}
    kinds |= {group.kind for hardware in config.kinds.values() for group in hardware.servers if group.kind}

    def with_slices(slices: Sequence[object]) -> Instance:
        return Instance.of_checked_parts(about | {"slices": slices}, kinds)

    if len(slices) < count:
        if traffic is None:
            raise Fault(f"lists {len(slices)} slices, and {count} are asked for; `traffic` would draw more", "slices")
        ids = dict(_traffic_ids(traffic, topology, nodes, "traffic"))
        for name, entry in traffic.classes.items():
            ids |= _traffic_ids(entry, topology, nodes, "traffic", "classes", name)
        _check_loads(count - len(slices), periods if profiled else ())
        drawer = SliceDrawer(nodes, links, periods, ids, config.sla, config.cpu_step, with_slices)
        flows, weights = 0, _weights(topology, traffic.source_weights) if traffic.source_weights else None
        while len(slices) < count:
            checkpoint()
            slices.append(drawer.draw(traffic, seed, len(slices), weights))
            flows += len(slices[-1].flows) * (slices[-1].replicas + slices[-1].spare)
            _check_loads(flows, periods if profiled else ())
            if flows > limits.FLOWS:
                raise Fault(f"gives more than {limits.FLOWS:,} flows, which is the limit", "traffic")
    return with_slices(list(config.online.timed(slices, seed)) if config.online else slices), notes + maker.notes()


def _check_loads(flows: int, periods: Sequence[Period]) -> None:
    if flows * len(periods) > limits.VALUES:
        sizes = f"{flows:,} flows with a profile of {len(periods):,} periods"
        raise Fault(f"gives {sizes}; the limit on flows × periods is {limits.VALUES:,}", "traffic")


def _weights(topology: Topology, name: str) -> dict[str, float]:
    where = "traffic", "source_weights"
    return {node: read_at(non_negative, value, *where) for node, value in node_values(topology, name, *where).items()}


def _check_names(config: Config, topology: Topology) -> None:
    lists = [selection.names for selection in config.nodes.values() if not selection.attribute] + [
        config.force_on,
        config.force_off,
    ]
    lists += [override.ends for override in config.links.overrides]
    for profile in (config.traffic, *config.traffic.classes.values()) if config.traffic else ():
        lists += [names for _, names in _node_lists(profile)]
    lists += [own.hosts for own in (*config.functions, *(stage for slice_ in config.slices for stage in slice_.chain))]
    for slice_ in config.slices:
        lists.append(slice_.within)
        for flow in slice_.flows:
            lists += [
                (flow.source, flow.destination or flow.source),
                flow.hosts,
                flow.path,
                *(leg.path for leg in flow.legs),
            ]
    named = {name for names in lists for name in names or ()}
    clashes = [f"'{name}'" for name in topology.clashes if name in named and not config.node_names]
    if clashes:
        advice = "Say which you mean with `node_names: label` or `node_names: id`"
        raise Fault(f"these names are one node's id and another's label: {first_few(clashes, 8)}. {advice}")


def _nodes(config: Config, topology: Topology, seed: int) -> list[Node]:
    kinds = assign_kinds(topology, config.kinds, config.nodes, config.kind_attribute, Random(repr((seed, "roles"))))
    force: dict[str, str] = {}
    for state, names in (("on", config.force_on), ("off", config.force_off)):
        for index, name in enumerate(names):
            if force.setdefault(topology.find(name, f"force_{state}", index), state) != state:
                raise Fault(f"'{name}' is also in force_on; a node is on or off", "force_off", index)
    figures = {name: kind.model_dump() for name, kind in config.kinds.items()}
    nodes = []
    for site in topology.sites.values():
        kind, (lat, lon) = kinds[site.id], site.position or (None, None)
        share = config.max_cpu_share if config.kinds[kind].role == "compute" else 1.0
        about = {"id": site.id, "label": site.label, "kind": kind, "lat": lat, "lon": lon}
        nodes.append(Node.model_validate(figures[kind] | about | {"force": force.get(site.id), "max_share": share}))
    return nodes


def _with_ids(slice_: Slice, topology: Topology, index: int) -> Slice:
    flows = []
    for number, flow in enumerate(slice_.flows):
        where = "slices", index, "flows", number
        update: dict[str, object] = {"source": topology.find(flow.source, *where, "source")}
        for key, names in (("hosts", flow.hosts), ("path", flow.path)):
            update[key] = names and tuple(topology.find(name, *where, key) for name in names)
        update["destination"] = flow.destination and topology.find(flow.destination, *where, "destination")
        paths = (tuple(topology.find(name, *where, "legs") for name in leg.path) for leg in flow.legs)
        update["legs"] = tuple(Leg(path=path, server=leg.server) for path, leg in zip(paths, flow.legs, strict=True))
        flows.append(flow.model_copy(update=update))
    chain = tuple(_with_hosts(stage, topology, "slices", index, "chain", i) for i, stage in enumerate(slice_.chain))
    within = slice_.within and tuple(topology.find(name, "slices", index, "within") for name in slice_.within)
    return slice_.model_copy(update={"flows": tuple(flows), "within": within, "chain": chain})


def _with_hosts(own: _Queue, topology: Topology, *where: str | int) -> _Queue:
    return own.model_copy(update={"hosts": own.hosts and tuple(topology.find(v, *where, "hosts") for v in own.hosts)})


def _node_lists(profile: Profile) -> Iterator[tuple[tuple[str | int, ...], tuple[str, ...] | None]]:
    """Yield each list of nodes, after the keys that lead to it."""
    yield from (((key,), getattr(profile, key)) for key in ("sources", "hosts", "within"))
    yield from ((("chain", i, "hosts"), stage.hosts) for i, stage in enumerate(profile.chain or ()))
    if isinstance(profile.destinations, tuple):
        yield ("destinations",), profile.destinations


def _traffic_ids(profile: Profile, topology: Topology, nodes: list[Node], *where: str) -> Iterator[tuple[str, str]]:
    servers = {node.id: node.label or node.id for node in nodes if node.role == "compute"}
    for keys, names in _node_lists(profile):
        for index, name in enumerate(names or ()):
            node = topology.find(name, *where, *keys, index)
            if keys[-1] == "hosts" and node not in servers:
                raise Fault(f"'{name}' is not a compute node. {choices(name, servers.values())}", *where, *keys, index)
            yield name, node
