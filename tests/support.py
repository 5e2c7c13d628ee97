"""Instances for tests, and a brute-force oracle that shares no search code with the solvers."""

import csv
import math
import sys
import time
from collections import Counter
from itertools import combinations, count, pairwise
from pathlib import Path
from random import Random

import networkx as nx

from edgerun import CpuCurve, Instance

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
EDGERUN = [sys.executable, "-m", "edgerun"]


def line(**flow):
    """A base station, a router and a server in a row. Its plan has 8 CPU, 224.1667 W and 58 resources."""
    return {
        "format": 1,
        "name": "line",
        "cpu_step": 1,
        "nodes": [
            {"id": "bs", "role": "ingress"},
            {"id": "r", "role": "router", "idle_w": 20},
            {"id": "e", "role": "compute", "cpu": 120, "idle_w": 200, "peak_w": 300},
        ],
        "links": [
            {"ends": ["bs", "r"], "delay": 1.5, "bandwidth": 100},
            {"ends": ["r", "e"], "delay": 2.5, "bandwidth": 100},
        ],
        "slices": [
            {
                "id": "video",
                "deadline": 20,
                "reliability": 0.95,
                "ops": 10,
                "flows": [{"source": "bs", "bandwidth": 25, "arrival": {"law": "poisson", "mean": 2}} | flow],
            }
        ],
    }


def copies(data, number):
    return data | {"slices": [data["slices"][0] | {"id": f"s{i}"} for i in range(number)]}


def random_instance(seed, nodes=6, slices=4, extras=True):
    """One with few enough combinations of paths for brute force."""
    for attempt in count():
        instance = any_instance(f"{seed}/{attempt}", nodes, slices, extras)
        if math.prod(max(1, len(list(options_of(instance, *pair)))) for pair in instance.flows) <= 30_000:
            return instance


def any_instance(seed, nodes, slices=4, extras=True):
    """Small and tight, with zero delays, free nodes, servers as sources and, with `extras`, pins and forced nodes."""
    rng = Random(seed)
    names = [f"n{i}" for i in range(nodes)]
    servers = rng.sample(names, rng.randint(2, max(2, nodes // 2 + 1)))
    records = []
    for name in names:
        record = {"id": name, "role": rng.choice(["router", "ingress"]), "idle_w": rng.choice([0, 15, 20, 20, 70])}
        if name in servers:
            cpu, idle = rng.choice([(40, 60), (40, 60), (70, 110), (30, 0)])
            record |= {"role": "compute", "cpu": cpu, "idle_w": idle, "peak_w": idle + rng.choice([0, 50, 120])}
        if extras and rng.random() < 0.1:
            record |= rng.choice([{"force": "on"}, {"force": "off"}, {"max_share": 0.7}])
        records.append(record)
    pairs = {(names[rng.randrange(i)], names[i]) for i in range(1, nodes)}
    pairs |= set(rng.sample(list(combinations(names, 2)), nodes - 1))
    links = [
        {"ends": ends, "delay": rng.choice([0, 0.1, 0.7, 1, 2, 3]), "bandwidth": rng.choice([20, 30, 32.5, 45])}
        for ends in sorted(pairs)
    ]
    laws = [{"law": "poisson"}, {"law": "deterministic"}, {"law": "gamma", "std": 1.5}, {"law": "normal", "std": 2}]
    sources = rng.sample(names, 2)

    def flow():
        arrival = rng.choice(laws) | {"mean": rng.choice([1, 1.5, 2.5])}
        data = {"source": rng.choice(sources), "bandwidth": rng.choice([10, 12.5, 18]), "arrival": arrival}
        if rng.random() < 0.2:
            data["hosts"] = rng.sample(servers, 2)
        elif extras and rng.random() < 0.08:
            data["path"] = nx.shortest_path(nx.Graph(sorted(pairs)), data["source"], rng.choice(servers))
        return data

    return Instance(
        sla=rng.choice(["response", "waiting"]),
        cpu_step=rng.choice([0, 0.5, 1, 4]),
        nodes=records,
        links=links,
        slices=[
            {
                "id": f"s{i}",
                "deadline": rng.choice([8, 12, 20]),
                "reliability": rng.choice([0.9, 0.99]),
                "ops": rng.randint(10, 22),
                "flows": [flow() for _ in range(2 if i == 0 and rng.random() < 0.5 else 1)],
            }
            for i in range(slices)
        ],
    )


def options_of(instance, slice_, flow):
    """Every (path, cpu) that serves the flow on an empty network."""
    graph = nx.Graph()
    graph.add_nodes_from(node.id for node in instance.nodes if node.force != "off")
    for link in instance.links:
        if all(end in graph for end in link.ends) and link.usable_bandwidth >= flow.bandwidth:
            graph.add_edge(*link.ends, delay=link.delay)
    curve = CpuCurve(slice_, flow, instance.sla, instance.cpu_step)
    for host in flow.hosts or instance.servers:
        if host in graph and flow.source in graph:
            for path in nx.all_simple_paths(graph, flow.source, host):
                cpu = curve(sum(graph.edges[ends]["delay"] for ends in pairwise(path)))
                if cpu <= instance.node[host].usable_cpu and flow.path in (None, tuple(path)):
                    yield tuple(path), cpu


def all_plans(instance, slices=None):
    """The (power, resources) of every plan that serves these slices."""
    flows = [(s, f) for s, f in instance.flows if slices is None or s.id in slices]
    choices = [list(options_of(instance, *pair)) for pair in flows]
    room = {frozenset(link.ends): link.usable_bandwidth for link in instance.links}
    room |= {node.id: node.usable_cpu for node in instance.nodes}
    found = set()

    def extend(k, used, on, load):
        if k == len(flows):
            found.add((round(load + sum(instance.node[v].idle_w for v in on), 8), round(sum(used.values()), 8)))
            return
        slice_, flow = flows[k]
        for path, cpu in choices[k]:
            more = Counter({frozenset(ends): flow.bandwidth for ends in pairwise(path)} | {path[-1]: cpu})
            if all(used[key] + amount <= room[key] + 1e-9 for key, amount in more.items()):
                host = instance.node[path[-1]]
                power = (host.peak_w - host.idle_w) * slice_.mean_cpu(flow) / host.cpu
                extend(k + 1, used + more, on | set(path), load + power)

    extend(0, Counter(), {node.id for node in instance.nodes if node.force == "on"}, 0.0)
    return found


def best(plans, solver):
    return min((plan[solver == "rmo"] for plan in plans), default=math.inf)


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited thing did not happen"
        time.sleep(0.02)


def install_plugin(folder, source, *names):
    """Lay out a package with solvers as pip would, for a process with `folder` on its path."""
    info = folder / "plug-1.0.dist-info"
    info.mkdir(parents=True)
    (folder / "plug.py").write_text(source)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plug\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[edgerun.solvers]\n" + "".join(f"{n} = plug:{n}\n" for n in names))
