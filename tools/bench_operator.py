"""The instances of the benchmark that come from an operator's tables."""

import logging
from pathlib import Path
from random import Random

import edgerun
from edgerun.model.traffic import scaled

BUSIEST = "19"
_JOINS = 3


def operator_network(data: Path) -> edgerun.Instance:
    logging.disable(logging.WARNING)
    return edgerun.import_tables(data / "instances" / "tables", cpu_step=1)


def joined_copies(instance: edgerun.Instance, copies: int) -> edgerun.Instance:
    """In a ring, each joined to the next by three links of 100 km. Each flow has 80% to 120% of its traffic."""
    rng, nodes, links, slices = Random(0), [], [], []
    for i in range(copies):
        nodes += [node.model_copy(update={"id": f"{node.id} {i}"}) for node in instance.nodes]
        links += [link.model_copy(update={"ends": tuple(f"{v} {i}" for v in link.ends)}) for link in instance.links]
        for a, b in zip(rng.sample(instance.nodes, _JOINS), rng.sample(instance.nodes, _JOINS), strict=True):
            ends = f"{a.id} {i}", f"{b.id} {(i + 1) % copies}"
            links.append(instance.links[0].model_copy(update={"ends": ends, "delay": 0.5}))
        for slice_ in instance.slices:
            flows = [scaled(flow, factor := rng.uniform(0.8, 1.2), factor) for flow in slice_.flows]
            flows = [flow.model_copy(update={"source": f"{flow.source} {i}"}) for flow in flows]
            slices.append(slice_.model_copy(update={"id": f"{slice_.id} {i}", "flows": tuple(flows)}))
    return instance.replace(nodes=nodes, links=links, slices=slices)
