"""`edgerun topologies`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgerun.cli import options as shared
from edgerun.cli.console import table
from edgerun.errors import InputError, first_few

if TYPE_CHECKING:
    from edgerun.inputs.topologies.graph import Topology


@click.group()
def topologies() -> None:
    """List, inspect and fetch topologies."""


@topologies.command("list")
@shared.topology_dir
def list_(topology_dir: Path | None) -> None:
    """List the topologies that work by name."""
    from edgerun.inputs.topologies.catalog import catalog, read_entry

    rows = [("Name", "Nodes", "Links", "Source")]
    for _, entry in sorted(catalog(topology_dir).items(), key=lambda pair: ("/" in pair[0], pair[0])):
        try:
            topology = read_entry(entry)
            rows.append((entry.name, str(len(topology.sites)), str(len(topology.bundles)), entry.source))
        except InputError:
            rows.append((entry.name, "-", "-", f"{entry.source}; cannot be read"))
    click.echo(table(rows, right=(1, 2)))


@topologies.command()
@click.argument("name")
@shared.topology_dir
def show(name: str, topology_dir: Path | None) -> None:
    """Show a topology's size, values, attributes and nodes, and what was guessed. NAME may be a file."""
    from edgerun.inputs.topologies.catalog import find_topology

    topology = find_topology(name, folder=topology_dir)
    sites = topology.sites.values()
    shared_labels = sum(count > 1 for count in Counter(site.label for site in sites if site.label).values())
    facts = [
        ("Name", topology.name),
        ("Source", topology.origin),
        ("Format", topology.format.name),
        ("Size", f"{len(sites)} nodes, {len(topology.bundles)} links, {len(topology.parts)} component(s)"),
        ("Coordinates", f"{sum(site.position is not None for site in sites)} of {len(sites)} nodes"),
        ("Shared labels", str(shared_labels)),
        *([("Ids as labels", f"{first_few(topology.clashes, 8)}; see `node_names`")] if topology.clashes else []),
        ("Delays", _values(topology, "delay")),
        *(("Refused", fault) for fault in _faults(topology)),
        ("Bandwidths", _values(topology, "bandwidth")),
        ("Node attributes", ", ".join(sorted({key for site in sites for key in site.attributes})) or "none"),
        ("Link attributes", ", ".join(sorted(topology.link_attributes)) or "none"),
        *(("Cleaned up", sentence) for sentence in topology.cleaned or ["nothing"]),
    ]
    rows = [
        (
            site.id,
            site.label or "",
            *((f"{degrees:.2f}" for degrees in site.position) if site.position else ("", "")),
            str(len(topology.graph[site.id])),
            "junction or other network" if site.passive else "",
        )
        for site in sites
    ]
    click.echo(f"{table(facts)}\n\n{table([('Id', 'Label', 'Lat', 'Lon', 'Links', ''), *rows], right=(2, 3, 4))}")


def _faults(topology: "Topology") -> list[str]:
    """Say why the file's own values cannot be used as they are."""
    from edgerun.inputs.configs.config import Config
    from edgerun.inputs.configs.file_values import with_file_values
    from edgerun.inputs.configs.links import LinkMaker
    from edgerun.model.records.schema import Fault

    try:
        LinkMaker(topology, with_file_values(Config(topology=topology.name), topology)[0].links, 0).links()
    except Fault as fault:
        return [str(fault)]
    return []


def _values(topology: "Topology", key: str) -> str:
    from edgerun.inputs.configs.config import Config
    from edgerun.inputs.configs.file_values import uses_file_values
    from edgerun.inputs.topologies.raw import attribute
    from edgerun.inputs.topologies.values import quantity
    from edgerun.model.records.schema import Fault

    otherwise = "from the nodes' places, at 5 µs a km" if key == "delay" and topology.is_placed else "drawn at random"
    used = uses_file_values(Config(topology=topology.name), topology)
    when = "" if used else "; drawn at random without --file-values"
    if not (in_file := topology.own(key)):
        return f"none in the file, so {otherwise}" + (when if otherwise.startswith("from") else "")
    given = [attribute(link.attributes, in_file.attribute) for link in topology.raw.links]
    try:
        values = [x for value in given if value is not None and (x := quantity(key, value, in_file.scale)) is not None]
    except Fault as fault:
        return f"'{in_file.attribute}' cannot be used: a value {fault}"
    unit = " ms" if key == "delay" else ""
    span = f", {min(values):g} to {max(values):g}{unit}" if values else ""
    lacking = f"; {len(given) - len(values)} link(s) lack it" if len(values) < len(given) else ""
    return f"'{in_file.attribute}' ({in_file.unit}){span}{lacking}{when}"


@topologies.command()
@click.argument("name")
def get(name: str) -> None:
    """Download a file of the Internet Topology Zoo into the user's cache."""
    from edgerun.inputs.topologies.download import download

    click.echo(download(name))
