"""`edgerun topologies`."""

from collections import Counter
from pathlib import Path

import click

from edgerun.cli import options as shared
from edgerun.cli.console import table
from edgerun.errors import InputError


@click.group()
def topologies() -> None:
    """List, inspect and fetch topologies."""


@topologies.command("list")
@shared.topology_dir
def list_(topology_dir: Path | None) -> None:
    """List the topologies that work by name."""
    from edgerun.inputs.topology.catalog import catalog, read_entry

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
    """Show a topology's size, attributes and nodes, and what was cleaned up. NAME may be a file."""
    from edgerun.inputs.topology.catalog import find_topology

    topology = find_topology(name, folder=topology_dir)
    sites = topology.sites.values()
    shared_labels = sum(count > 1 for count in Counter(site.label for site in sites if site.label).values())
    on_links = {key for bundle in topology.bundles for strand in bundle.strands for arc in strand for key in arc}
    facts = [
        ("Name", topology.name),
        ("Source", topology.origin),
        ("Size", f"{len(sites)} nodes, {len(topology.bundles)} links, {len(topology.parts)} component(s)"),
        ("Coordinates", f"{sum(site.position is not None for site in sites)} of {len(sites)} nodes"),
        ("Shared labels", str(shared_labels)),
        ("Node attributes", ", ".join(sorted({key for site in sites for key in site.attributes})) or "none"),
        ("Link attributes", ", ".join(sorted(on_links)) or "none"),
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


@topologies.command()
@click.argument("name")
def get(name: str) -> None:
    """Download a file of the Internet Topology Zoo into the user's cache."""
    from edgerun.inputs.topology.download import download

    click.echo(download(name))
