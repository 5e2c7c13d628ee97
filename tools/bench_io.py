"""Measure how loading grows with size, what a long trace and a refusal cost, and the simulator's speed."""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import yaml

import edgerun
from edgerun.inputs.topologies.catalog import read_topology
from edgerun.model.judges.plan_simulation import simulate
from tests.writers import WRITERS


def timed(work: Callable[[], object], repeats: int = 2) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def write_files(kdl: Path, copies: int, folder: Path) -> dict[str, Path]:
    """A chain of copies of Kdl in each format, with 300 flows for each copy in the instances."""
    topology, graph = read_topology(kdl), nx.Graph()
    for copy in range(copies):
        for site in topology.sites.values():
            place = dict(zip(("Latitude", "Longitude"), site.position or (), strict=False))
            graph.add_node(f"{copy}-{site.id}", name=site.label or "", **place)
        graph.add_edges_from((f"{copy}-{a}", f"{copy}-{b}") for a, b in (bundle.ends for bundle in topology.bundles))
        graph.add_edges_from([(f"{copy}-0", f"{copy - 1}-0")] if copy else [])
    names = {"GraphML": "t.graphml", "GML": "t.gml", "Instance, JSON": "i.json", "Instance, YAML": "i.yaml"}
    files = {kind: folder / f"{copies}{name}" for kind, name in names.items()}
    nx.write_graphml(graph, files["GraphML"])
    nx.write_gml(graph, files["GML"])
    spots = {v: (own.get("Longitude", -90.5), own.get("Latitude", 40.5)) for v, own in graph.nodes(data=True)}
    for kind, (name, write) in WRITERS.items():
        files[kind] = folder / f"{copies}{name}"
        # A link that is quicker than light would be refused.
        files[kind].write_text(write(spots, [(a, b, 50, 1000) for a, b in graph.edges]), encoding="utf-8")
    edgerun.save(edgerun.load(files["GraphML"], slices=300 * copies), files["Instance, JSON"])
    files["Instance, YAML"].write_text(yaml.safe_dump(json.loads(files["Instance, JSON"].read_text(encoding="utf-8"))))
    return files


def solved(file: Path) -> str:
    """The exit code, the time and the memory of `edgerun solve`."""
    start, command = time.perf_counter(), [sys.executable, "-m", "edgerun", "solve", str(file)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{os.waitstatus_to_exitcode(status)} | {time.perf_counter() - start:.1f} | {megabytes:.0f}"


def main() -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("| Ten flows on one trace | Exit code | Time with start-up (s) | MB |\n| --- | ---: | ---: | ---: |")
        for count, values in ((100, "gaps"), (10**6, "gaps"), (10**6, "times")):
            gaps = np.random.default_rng(0).exponential(20, count)
            np.savetxt(folder / "trace.csv", gaps if values == "gaps" else gaps.cumsum(), "%.6f")
            config = {
                "topology": "Abilene",
                "traffic": {"arrival": {"file": "trace.csv", "values": values, "unit": "ms"}},
            }
            (folder / "trace.yaml").write_text(yaml.safe_dump(config))
            print(f"| {count:,} {values} | {solved(folder / 'trace.yaml')} |", flush=True)

        aliases = "".join(f"k{i + 1}: &k{i + 1} [{', '.join([f'*k{i}'] * 9)}]\n" for i in range(12))
        hostile = {
            "aliases.yaml": ("k0: &k0 x\n" + aliases, "", 0),
            "values.yaml": ("a: [", "1,", 3_000_000),
            "deep.json": ('{"a":', "[", 1_000_000),
            "elements.graphml": ("<graphml><graph>", "<a/>", 3_000_000),
            "large.gml": ("graph [", " " * 1000, 40_000),
        }
        print("\n| Refused file | Exit code | Time with start-up (s) | MB |\n| --- | ---: | ---: | ---: |")
        for file, (head, unit, count) in hostile.items():
            (folder / file).write_text(head + unit * count)
            print(f"| {file} | {solved(folder / file)} |", flush=True)

        small, large = (write_files(Path(sys.argv[1]) / "zoo" / "Kdl.graphml", copies, folder) for copies in (1, 10))
        print("\n| Loading | Kdl (s) | Ten times Kdl (s) | Ratio |\n| --- | ---: | ---: | ---: |")
        for kind in small:
            slices = None if kind.startswith("Instance") else 2
            once, tenfold = (timed(partial(edgerun.load, files[kind], slices=slices)) for files in (small, large))
            print(f"| {kind} | {once:.2f} | {tenfold:.2f} | {tenfold / once:.1f} |", flush=True)

    instance = edgerun.load("example-germany")
    result = edgerun.evaluate(instance, edgerun.solve(instance, backend="highs"))
    each = timed(lambda: simulate(instance, result.flows, 10**6, 0), repeats=1) / len(instance.flows)
    print(f"\nSimulating a million requests takes {each:.2f} s a flow on example-germany.")


if __name__ == "__main__":
    main()
