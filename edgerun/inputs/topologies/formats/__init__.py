"""The formats of topology files, each known by its content. A new one is a file here, and an entry in `FORMATS`."""

from pathlib import Path

from edgerun.errors import InputError
from edgerun.inputs.files import read_text
from edgerun.inputs.topologies.formats import (
    brite,
    edge_list,
    geojson,
    gml,
    graphml,
    node_link,
    repetita,
    rocketfuel,
    sndlib,
)
from edgerun.inputs.topologies.raw import Format, Text

FORMATS = (
    Format("SNDlib XML", sndlib.recognises_xml, sndlib.read_xml),
    Format("GraphML", graphml.recognises, graphml.read, own_values=False),
    Format("GeoJSON", geojson.recognises, geojson.read),
    Format("node-link JSON", node_link.recognises, node_link.read, own_values=False),
    Format("SNDlib native", sndlib.recognises_native, sndlib.read_native),
    Format("REPETITA", repetita.recognises, repetita.read),
    Format("BRITE", brite.recognises, brite.read),
    Format("GML", gml.recognises, gml.read, own_values=False),
    Format("Rocketfuel latencies", rocketfuel.recognises, rocketfuel.read),
    Format("CSV edge list", edge_list.recognises, edge_list.read),
)
SUFFIXES = (".graphml", ".gml", ".json", ".xml", ".geojson", ".graph", ".brite", ".intra")


def open_text(path: Path) -> Text:
    return Text(path, read_text(path))


def format_of(text: Text) -> Format | None:
    return next((known for known in FORMATS if known.recognises(text)), None)


def unknown_format(path: Path, also: str = "") -> InputError:
    return InputError(
        f"{path}: is in no format that edgerun knows. It reads {also}topologies as "
        f"{', '.join(sorted((known.name for known in FORMATS), key=str.casefold))}. "
        "An edge list needs a header such as source,target. Tables of sites and traffic are for `edgerun import`"
    )
