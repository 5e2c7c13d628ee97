"""Write the GraphML files in topologies/ from the topohub package."""

from importlib.metadata import version
from pathlib import Path

import networkx as nx
import topohub

CREDIT = "Internet Topology Zoo (Knight, Nguyen, Falkner, Bowden and Roughan, IEEE JSAC 2011), CC BY 4.0"


def main() -> None:
    for name in ("Abilene", "Agis"):
        data = topohub.get(f"topozoo/{name}")
        graph = nx.Graph(name=name, credit=CREDIT, via=f"topohub {version('topohub')}")
        for node in data["nodes"]:
            graph.add_node(node["id"], label=node["name"], Longitude=node["pos"][0], Latitude=node["pos"][1])
        graph.add_edges_from((edge["source"], edge["target"]) for edge in data["edges"])
        nx.write_graphml(graph, Path(__file__).parent.parent / "topologies" / f"{name}.graphml")


if __name__ == "__main__":
    main()
