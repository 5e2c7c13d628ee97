"""One network in each of the formats that use a file's own values.

`places` has each node's (longitude, latitude), and `links` has (a, b, delay in ms, bandwidth).
"""

import json


def sndlib_native(places, links):
    lines = ["?SNDlib native format; type: network; version: 1.0", "# made for a test", "NODES ("]
    lines += [f"  {name} ( {x} {y} )" for name, (x, y) in places.items()]
    lines += [")", "LINKS ("]
    lines += [f"  L{i} ( {a} {b} ) {width} 0 0 0 ( 5 1 )" for i, (a, b, _, width) in enumerate(links)]
    return "\n".join([*lines, ")", "DEMANDS (", f"  D ( {links[0][0]} {links[0][1]} ) 1 25 UNLIMITED", ")", ""])


def sndlib_xml(places, links):
    lines = ['<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes coordinatesType="geographical">']
    lines += [f'<node id="{v}"><coordinates><x>{x}</x><y>{y}</y></coordinates></node>' for v, (x, y) in places.items()]
    lines.append("</nodes><links>")
    for a, b, _, width in links:
        module = f"<preInstalledModule><capacity>{width}</capacity></preInstalledModule>"
        lines.append(f"<link><source>{a}</source><target>{b}</target>{module}</link>")
    return "\n".join([*lines, "</links></networkStructure></network>"])


def repetita(places, links):
    index = {name: i for i, name in enumerate(places)}
    lines = [f"NODES {len(places)}", "label x y", *(f"{name} {x} {y}" for name, (x, y) in places.items()), ""]
    lines += [f"EDGES {2 * len(links)}", "label src dest weight bw delay"]
    for a, b, ms, width in links:
        lines += [f"e {index[p]} {index[q]} 1 {width} {1000 * ms}" for p, q in ((a, b), (b, a))]
    return "\n".join(lines)


def rocketfuel(places, links):
    return "".join(f"{a} {b} {ms}\n{b} {a} {ms}\n" for a, b, ms, _ in links)


def brite(places, links):
    lines = [f"Topology: ( {len(places)} Nodes, {len(links)} Edges )", "Model (1 - RTWaxman): 3 9\0", ""]
    lines += [f"Nodes: ( {len(places)} )", *(f"{name}\t1\t2\t1\t1\t-1\tRT_NODE" for name in places), ""]
    lines.append(f"Edges: ( {len(links)} )")
    lines += [f"{i}\t{a}\t{b}\t600\t{ms}\t{width}\t-1\t-1\tE_RT\tU" for i, (a, b, ms, width) in enumerate(links)]
    return "\n".join(lines)


def edge_list(places, links):
    return "".join(",".join(map(str, row)) + "\n" for row in [("source", "target", "delay", "bandwidth"), *links])


def geojson(places, links):
    def feature(kind, coordinates, **properties):
        return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}

    features = [feature("Point", place, name=name) for name, place in places.items()]
    features += [feature("LineString", [places[a], places[b]], source=a, target=b, capacity=x) for a, b, _, x in links]
    return json.dumps({"type": "FeatureCollection", "features": features})


WRITERS = {
    "SNDlib native": ("net.txt", sndlib_native),
    "SNDlib XML": ("net.xml", sndlib_xml),
    "REPETITA": ("net.graph", repetita),
    "Rocketfuel latencies": ("net.intra", rocketfuel),
    "BRITE": ("net.brite", brite),
    "CSV edge list": ("net.csv", edge_list),
    "GeoJSON": ("net.geojson", geojson),
}
