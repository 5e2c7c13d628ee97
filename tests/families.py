"""Seeded families of small instances, each made to tempt a solver into a false claim."""

import math
from itertools import combinations, count
from random import Random

import networkx as nx

from edgerun import CpuCurve, Instance
from tests.oracle import combinations_of

MOST_COMBINATIONS = 30_000


def small(family, seed, **sizes):
    """The first of the family with few enough combinations of paths for an exhaustive search."""
    for attempt in count():
        instance = family(f"{seed}/{attempt}", **sizes)
        if combinations_of(instance) <= MOST_COMBINATIONS:
            return instance


def random_instance(seed, nodes=6, slices=4, extras=True):
    return small(any_instance, seed, nodes=nodes, slices=slices, extras=extras)


def any_instance(seed, nodes=6, slices=4, extras=True):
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


def _slice(number, source, bandwidth, ops, mean):
    flow = {"source": source, "bandwidth": bandwidth, "arrival": {"law": "poisson", "mean": mean}}
    return {"id": f"s{number}", "deadline": 12, "reliability": 0.9, "ops": ops, "flows": [flow]}


def tight_links(seed):
    """Each server lies behind a narrow link and a router, some of which draw power. Servers differ only in slope."""
    rng, flows = Random(seed), Random(seed).randint(8, 11)
    widths = [round(rng.uniform(8, 45), rng.choice([0, 1])) for _ in range(flows)]
    nodes, links, slices = [], [], []
    for i, share in enumerate(rng.choice([(0.6, 0.3, 0.3), (0.4, 0.4, 0.35), (0.5, 0.5, 0.5)])):
        nodes.append({"id": f"h{i}", "role": "compute", "cpu": 900, "peak_w": rng.randint(1200, 3000)})
        nodes.append({"id": f"r{i}", "role": "router", "idle_w": rng.choice([0, 0, 25, 70])})
        links.append({"ends": [f"r{i}", f"h{i}"], "delay": 0, "bandwidth": round(share * sum(widths))})
    for k, width in enumerate(widths):
        nodes.append({"id": f"b{k}", "role": "ingress"})
        # So far that no path can pass through another base station in time.
        links += [
            {"ends": [f"b{k}", f"r{i}"], "delay": 3, "bandwidth": 999} for i in rng.sample(range(3), rng.randint(2, 3))
        ]
        slices.append(_slice(k, f"b{k}", width, round(rng.uniform(10, 60), 1), 9))
    return Instance(nodes=nodes, links=links, slices=slices)


def packing(seed):
    """One base station and a few servers, with little CPU to spare."""
    rng = Random(seed)
    slices = [
        _slice(k, "b", rng.choice([2, 5, 12.5, 18]), rng.randint(8, 24), round(rng.uniform(0.7, 2.5), 2))
        for k in range(rng.randint(6, 9))
    ]
    need = sum(s["ops"] * (1 / s["flows"][0]["arrival"]["mean"] + 0.22) for s in slices)
    nodes, links = [{"id": "b", "role": "ingress"}], []
    for i in range(3):
        idle, cpu = rng.choice([0, 60, 200, 200]), round(need * rng.choice([0.36, 0.36, 0.45, 0.55]))
        nodes.append(
            {"id": f"h{i}", "role": "compute", "cpu": cpu, "idle_w": idle, "peak_w": idle + rng.uniform(80, 300)}
        )
        links.append({"ends": ["b", f"h{i}"], "delay": rng.choice([0, 0.5, 1]), "bandwidth": rng.choice([40, 60, 500])})
    return Instance(cpu_step=rng.choice([0, 0, 1]), nodes=nodes, links=links, slices=slices)


def _data(rng):
    instance = rng.choice([any_instance, packing, packing, tight_links])(rng.random())
    return instance.model_dump(mode="json", exclude_defaults=True) | {"cpu_step": instance.cpu_step}


def _scale(records, keys, factor):
    for record in records:
        record |= {key: min(1e15, record[key] * factor) for key in keys if key in record}


def magnitudes(seed):
    """Costs and sizes up to twelve orders apart, many of which no good plan pays."""
    rng = Random(seed)
    data = _data(rng)
    nodes, links, slices = data["nodes"], data["links"], data["slices"]
    flows = [flow for slice_ in slices for flow in slice_["flows"]]

    def far():
        return 10.0 ** rng.randint(3, 12)

    def unused_servers():
        for i in range(rng.randint(1, 7)):
            idle = far()
            nodes.append(
                {"id": f"x{i}", "role": "compute", "cpu": rng.choice([100, far()]), "idle_w": idle, "peak_w": 2 * idle}
            )
        if rng.random() < 0.5:
            links.append({"ends": [flows[0]["source"], "x0"], "delay": 3.5, "bandwidth": rng.choice([20, far()])})

    def light_load():
        factor = 1 / far()
        for flow in flows:
            flow["mean_cpu"] = rng.uniform(1, 20) * factor
        _scale(nodes, ["idle_w"], rng.choice([0, 0, 1]))

    def local_flows():
        nodes.append({"id": "own", "role": "compute", "cpu": 1000, "peak_w": 100})
        flow = _slice("local", "own", far(), 1, 10)
        slices.append(flow | {"flows": flow["flows"] * rng.randint(1, 14)})

    def wide_flows():
        _scale(flows + links, ["bandwidth"], rng.choice([far(), 1 / far()]) / 100)

    def one_node_apart():
        _scale(
            [rng.choice([node for node in nodes if node["id"][0] != "x"])],
            ["idle_w", "peak_w"],
            rng.choice([far() / 1e4, 1 / far()]),
        )

    def other_cpu_unit():
        _scale([data, *nodes, *slices, *flows], ["cpu", "cpu_step", "ops", "mean_cpu"], 10.0 ** rng.randint(-6, 2))

    changes = [unused_servers, light_load, local_flows, wide_flows, one_node_apart, other_cpu_unit]
    for change in rng.sample(changes, rng.randint(1, 3)):
        change()
    return Instance(**data)


def near_fits(seed):
    """Capacities that some flows fill exactly, or miss by a hair on either side of the allowance."""
    rng = Random(seed)
    instance = Instance(**(data := _data(rng)))

    def near(sizes, capacity):
        total = 0.0
        for size in rng.sample(sizes, len(sizes)):
            if size < math.inf and total < 0.9 * capacity:
                total += size
        return total * (1 - rng.choice([0, 0, 4e-10, 3e-9, 1e-8, 1e-7, 5e-7, 2e-6, 3e-5])) or capacity

    for link in data["links"]:
        link["bandwidth"] = near([flow.bandwidth for _, flow in instance.flows], link["bandwidth"])
    graph = nx.Graph((*link.ends, {"delay": link.delay}) for link in instance.links)
    for node in (node for node in data["nodes"] if node["role"] == "compute"):
        delays = nx.shortest_path_length(graph, node["id"], weight="delay")
        needs = [CpuCurve(s, f, instance.sla, instance.cpu_step)(delays[f.source]) for s, f in instance.flows]
        node["cpu"] = near(needs, node["cpu"])
        node.pop("max_share", None)
    return Instance(**data)


def sites(seed, nodes=4, slices=4):
    """Sites beside plain servers, with PUE, link power, regions and two periods."""
    rng = Random(seed)
    data = any_instance(rng.random(), nodes, slices).model_dump(mode="json", exclude_defaults=True)
    names = [node["id"] for node in data["nodes"]]
    for node in data["nodes"]:
        node["pue"] = rng.choice([1, 1.2, 1.9])
        if node["role"] == "compute" and rng.random() < 0.8:
            del node["cpu"], node["peak_w"]
            kinds = rng.choices([(25, 40, 90), (25, 40, 90), (40, 70, 130), (22, 0, 80)], k=rng.choice([1, 1, 2]))
            node["servers"] = [
                {"count": rng.randint(1, 4 - len(kinds)), "cpu": cpu, "idle_w": idle, "peak_w": peak}
                for cpu, idle, peak in kinds
            ]
    for link in data["links"]:
        link |= {"idle_w": rng.choice([0, 0, 12, 45]), "w_per_bandwidth": rng.choice([0, 0.1, 1.5])}
        link["bandwidth"] += rng.choice([0, 30])
    for slice_ in data["slices"]:
        if rng.random() < 0.25:
            slice_["within"] = sorted({*rng.sample(names, nodes - 1), *(f["source"] for f in slice_["flows"][:1])})
        for flow in slice_["flows"]:
            flow["load"] = [rng.choice([0, 0.3, 0.6]), rng.choice([0.8, 1, 1.1])]
            flow |= {"bandwidth_load": [0, 1.2]} if rng.random() < 0.2 else {}
    return Instance(**data, periods=[{"id": "night", "hours": 8}, {"id": "day", "hours": 16}])


def sized(seed):
    """Sites whose slices have workers, variable work and replays, so that CPU rises with the delay in steps."""
    rng = Random(seed)
    data = sites(rng.random()).model_dump(mode="json", exclude_defaults=True)
    for slice_ in data["slices"]:
        slice_ |= {"worker_cpu": rng.choice([None, 4, 8, 8]), "ops_cv": rng.choice([0, 0.4, 1]), "reliability": 0.9}
        for flow in slice_["flows"]:
            mean = flow["arrival"]["mean"]
            if flow["arrival"]["law"] == "normal" or rng.random() < 0.3:
                gaps, work = [rng.expovariate(1 / mean) for _ in range(30)], rng.choices([1, 2, 5], k=31)
                flow["arrival"] = {"law": "replay", "gaps": gaps, "work": work}
    return Instance(**data)


def services(seed):
    """Few flows with replicas, on a small mesh whose servers are short of memory and GPUs, and partly stay on."""
    rng, names = Random(seed), [f"v{i}" for i in range(Random(seed).choice([3, 4, 4, 5]))]

    def has():
        return {"memory": rng.choice([8, 12, 20, 64]), "gpu": rng.choice([0, 2, 3, 8])}

    def group(kind):
        idle, count = rng.choice([0, 60, 60, 100]), rng.randint(1, 3)
        figures = {
            "cpu": rng.choice([12, 16, 24]),
            "idle_w": idle,
            "peak_w": idle + rng.choice([50, rng.uniform(40, 90)]),
        }
        extras = {"min_on": rng.choice([0, 0, 0, 1, count]), "max_share": rng.choice([None, None, 0.75])}
        return {"kind": kind, "count": count, "has": has()} | figures | extras

    nodes = [
        {"id": name, "role": "router", "idle_w": rng.choice([0, 15, 40]), "pue": rng.choice([1, 1.5])} for name in names
    ]
    for node in rng.sample(nodes, rng.randint(2, 3)):
        site = {
            "servers": [group(kind) for kind in rng.sample("ab", rng.choice([1, 1, 2]))],
            "max_share": rng.choice([1, 0.9]),
        }
        plain = {"kind": rng.choice("ab"), "cpu": 30, "peak_w": 150, "has": has()}
        node |= {"role": "compute"} | (site if rng.random() < 0.7 else plain)
    pairs = {frozenset(ends) for ends in (*nx.utils.pairwise(names, cyclic=rng.random() < 0.8), rng.sample(names, 2))}
    links = [
        {"ends": ends, "delay": rng.choice([0, 0.5, rng.uniform(0, 2)]), "bandwidth": rng.choice([9, 30, 99])}
        | {
            "idle_w": rng.choice([0, 20]),
            "w_per_bandwidth": rng.choice([0, 0, 0.5]),
            "force": rng.choice([None] * 7 + ["on", "on", "off"]),
        }
        for ends in sorted(map(sorted, pairs))
    ]
    owners = [owner for node in nodes for owner in node.get("servers", [node]) if "has" in owner]
    owners[0]["has"]["gpu"] = 4
    slices = []
    for k in range(rng.randint(2, 4)):
        arrival = {"law": "poisson", "mean": rng.uniform(0.7, 3)}
        slice_ = {"id": f"s{k}", "deadline": rng.choice([10, 20]), "reliability": 0.9, "ops": rng.randint(3, 7)}
        if rng.random() < 0.6:
            slice_ |= {"worker_cpu": rng.choice([3, 4]), "busy_w": rng.choice([0, 70])}
        elif rng.random() < 0.5:
            arrival |= {"law": "gamma", "std": 1}
        slice_["needs"] = rng.choice([{}, {"memory": 3}, {"memory": rng.uniform(2, 7)}, {"memory": 2, "gpu": 1}])
        slice_ |= rng.choice(
            [{}, {"replicas": 2}, {"spare": 1}, {"spare": 1}, {"replicas": 2, "spare": 1}, {"max_replica_cpu": 8}]
        )
        is_large = slice_.get("replicas", 1) + slice_.get("spare", 0) > 2
        slice_["spread"] = rng.choice([None, "none", "server", *([] if is_large else ["site", "path", "path"])])
        slice_["server_kinds"] = rng.choice([None] * 5 + [[rng.choice(owners)["kind"]]])
        flow = {"source": rng.choice(names), "bandwidth": rng.choice([4, 6]), "load": [rng.choice([0, 0.4]), 1.2]}
        slices.append(slice_ | {"flows": [flow | {"arrival": arrival}]})
    periods = [{"id": "night", "hours": 8}, {"id": "day", "hours": 16}]
    return Instance(cpu_step=rng.choice([0, 1]), nodes=nodes, links=links, slices=slices, periods=periods)


def twins(seed):
    """Replicas that barely pack into a few servers, by their CPU, their memory or their spread."""
    rng, nodes, links, slices = Random(seed), [{"id": "b", "role": "ingress"}], [], []
    for i, number in enumerate(rng.choice([(3, 1), (2, 2), (1, 1, 1), (1, 1, 1, 1), (2, 1, 1)])):
        idle, has = rng.choice([0, 60, 60]), {"memory": rng.choice([10, 13, 16])}
        group = {
            "count": number,
            "cpu": rng.choice([14, 18, 22]),
            "idle_w": idle,
            "peak_w": idle + rng.uniform(40, 190),
        }
        nodes.append({"id": f"h{i}", "role": "compute", "servers": [group | {"has": has}]})
        links.append({"ends": ["b", f"h{i}"], "delay": rng.choice([0, 1.5]), "bandwidth": rng.choice([7, 99])})
    for k, replicas in enumerate(rng.choice([(2, 2, 3), (3, 3, 1), (2, 2, 2), (4, 2, 1), (2, 2, 2, 1)])):
        flow = {"source": "b", "bandwidth": rng.choice([4, 5]), "arrival": {"law": "poisson", "mean": 1 / replicas}}
        terms = {"deadline": 20, "reliability": 0.9, "ops": rng.uniform(3, 7.5), "needs": {"memory": rng.randint(2, 7)}}
        slices.append(
            {"id": f"s{k}", "replicas": replicas, "spread": rng.choice(["none", "none", "server"]), "flows": [flow]}
            | terms
        )
    return Instance(cpu_step=rng.choice([0, 1]), nodes=nodes, links=links, slices=slices)


def bins(seed):
    """Like servers, and flows that fit in their CPU together more often than they can be packed into them."""
    rng, step = Random(seed), Random(seed).choice([0, 1])
    slices = [_slice(k, "b", 1, rng.choice([9, 11, 14, rng.uniform(7, 20)]), 1) for k in range(rng.randint(5, 7))]
    nodes, links = [{"id": "b", "role": "ingress"}], []
    for i, number in enumerate(rng.choice([(4,), (3, 1), (2, 2), (3, 2)])):
        idle = rng.choice([0, 60, 60, 100])
        group = {"count": number, "cpu": rng.choice([32, 36, 44]), "idle_w": idle, "peak_w": idle + rng.uniform(40, 90)}
        nodes.append({"id": f"h{i}", "role": "compute", "idle_w": rng.choice([0, 30]), "servers": [group]})
        links.append({"ends": ["b", f"h{i}"], "delay": rng.choice([0, 0.5]), "bandwidth": rng.choice([5, 99])})
    if rng.random() < 0.3:
        # Two or three fill a server exactly, or miss by a hair.
        instance = Instance(nodes=nodes, links=links, slices=slices)
        sizes = [CpuCurve(*pair, "response", step)(links[0]["delay"]) for pair in instance.flows]
        nodes[1]["servers"][0]["cpu"] = sum(rng.sample(sizes, rng.randint(2, 3))) * (1 - rng.choice([0, 3e-9, 2e-6]))
    return Instance(cpu_step=step, nodes=nodes, links=links, slices=slices)


def pools(seed):
    """Shared slices beside others, with replicas, memory and GPUs, and with deadlines for which the path matters."""
    rng, data = Random(seed), services(seed).model_dump(exclude_defaults=True)
    names, slices = [node["id"] for node in data["nodes"]], data["slices"][: Random(seed).choice([1, 2, 2, 3])]
    for slice_ in slices:
        if slice_ is slices[0] or rng.random() < 0.6:
            slice_ |= {"shared": True, "deadline": rng.choice([7, 9, 14]), "ops_cv": rng.choice([1] * 7 + [0.5])}
            slice_ |= {"replicas": 1, "spare": 0} if rng.random() < 0.4 else {}
            more = rng.randint(
                0, 3 if len(slices) < 3 and slice_.get("replicas", 1) + slice_.get("spare", 0) < 2 else 1
            )
            slice_["flows"] = [
                slice_["flows"][0]
                | {"source": rng.choice(names), "arrival": {"law": "poisson", "mean": rng.uniform(0.7, 6)}}
                for _ in range(1 + more)
            ]
            slice_.pop("max_replica_cpu", None)
    about = {
        "slices": slices,
        "cpu_step": rng.choice([0, 0, 1, 1, 0.125]),
        "sla": rng.choice(["response"] * 3 + ["waiting"]),
    }
    return Instance(**data | about)


def full_pools(seed):
    """One base station, and shared slices that barely fit into a few servers at different distances."""
    rng, nodes, links, slices = Random(seed), [{"id": "b", "role": "ingress"}], [], []
    for i, number in enumerate(rng.choice([(3,), (2, 1), (1, 1, 1), (2, 2)])):
        idle = rng.choice([0, 60, 60])
        group = {"count": number, "cpu": rng.choice([8, 12, 16]), "idle_w": idle, "peak_w": idle + rng.uniform(40, 190)}
        nodes.append({"id": f"h{i}", "role": "compute", "servers": [group | {"has": {"gpu": rng.randint(2, 5)}}]})
        links.append({"ends": ["b", f"h{i}"], "delay": rng.uniform(0, 2), "bandwidth": rng.choice([7, 99])})
    for k, count_ in enumerate(rng.choice([(7,), (4, 3), (3, 2, 2)])):
        flows = [_slice(0, "b", 1, 1, rng.uniform(0.8, 5))["flows"][0] for _ in range(count_)]
        terms = {
            "worker_cpu": rng.choice([None, 2, 4]),
            "needs": rng.choice([{}, {"gpu": 1}]),
            "ops": rng.uniform(3, 6),
        }
        slices.append(_slice(k, "b", 1, 1, 1) | terms | {"flows": flows, "shared": k < 2})
    return Instance(cpu_step=rng.choice([0, 1, 2]), nodes=nodes, links=links, slices=slices)


def chains(seed):
    """Chains of own stages and functions, and flows with a destination, on a mesh with narrow links."""
    rng, data = Random(seed), services(seed).model_dump(exclude_defaults=True)
    names, step = [node["id"] for node in data["nodes"]], rng.choice([0, 1, 2, 2])
    hosts = [node["id"] for node in data["nodes"] if node["role"] == "compute"]

    def queue(name):
        found = {"id": name, "ops": rng.uniform(1, 4), "bandwidth_factor": rng.choice([None, None, 0, 0.3, 2])}
        found["needs"] = rng.choice([{}, {}, {"memory": 3}, {"gpu": 1}])
        found["hosts"] = rng.choice([None, rng.sample(hosts, 1), rng.sample(hosts, 2)])
        return found | ({"worker_cpu": rng.choice([2, 4]), "busy_w": 20} if step < 2 or rng.random() < 0.6 else {})

    functions = [queue(name) | {"deadline": 4, "reliability": 0.98, "ops": rng.uniform(0.8, 1.8)} for name in "fg"]
    slices = data["slices"][: rng.choice([1, 2, 2, 3])]
    for slice_ in slices:
        slice_.pop("max_replica_cpu", None)
        slice_ |= {"replicas": 1, "spare": 0} if rng.random() < 0.7 else {"replicas": 1, "spare": 1}
        flow = slice_["flows"][0]
        flow |= {"arrival": {"law": "poisson", "mean": rng.uniform(0.4, 2)}, "destination": rng.choice([None, *names])}
        flow |= {"destination": None} if rng.random() < 0.4 else {}
        if slice_ is not slices[0] and rng.random() < 0.25:
            slice_ |= {"shared": rng.random() < 0.5} | ({"worker_cpu": 4} if "worker_cpu" in slice_ else {})
            continue
        visits = (rng.choice([queue(f"own{i}"), {"function": rng.choice("ffg")}]) for i in range(rng.randint(1, 3)))
        chain = [queue(f"own{i}") for i in range(rng.randint(2, 3))] if rng.random() < 0.3 else list(visits)
        for key in ("ops", "worker_cpu", "busy_w", "needs", "server_kinds"):
            slice_.pop(key, None)
        slice_ |= {
            "chain": chain,
            "deadline": sum(4 if "function" in own else 2.5 for own in chain) + rng.uniform(0, 7),
        }
    return Instance(**data | {"slices": slices, "functions": functions, "cpu_step": step})


def full_chains(seed):
    """Chains whose stages barely fit into a few servers, so that it matters how each deadline is split."""
    rng, nodes, links, slices = Random(seed), [{"id": "b", "role": "ingress"}], [], []
    for i, number in enumerate(rng.choice([(2,), (1, 1), (1, 1), (2, 1), (1, 1, 1)])):
        idle, has = rng.choice([0, 60]), {"gpu": rng.randint(2, 6)}
        group = {"count": number, "cpu": rng.choice([8, 11, 14]), "idle_w": idle, "peak_w": idle + rng.uniform(40, 190)}
        nodes.append({"id": f"h{i}", "role": "compute", "servers": [group | {"has": has}]})
        links.append({"ends": ["b", f"h{i}"], "delay": rng.uniform(0, 0.6), "bandwidth": rng.choice([5, 9, 99])})
    for k in range(rng.choice([2, 2, 3])):
        chain = [
            {"id": f"own{i}", "ops": rng.uniform(1, 2.5), "worker_cpu": rng.choice([None, None, 1, 2])}
            | {"needs": rng.choice([{}, {}, {"gpu": 1}]), "bandwidth_factor": rng.choice([1, 0.5])}
            for i in range(2)
        ]
        chain.insert(rng.randrange(3), {"function": "f"}) if rng.random() < 0.3 else None
        flows = _slice(0, "b", 2, 1, rng.uniform(0.9, 2))["flows"]
        deadline = rng.uniform(4, 9) + 4 * (len(chain) - 2)
        slices.append({"id": f"s{k}", "deadline": deadline, "reliability": 0.9, "chain": chain, "flows": flows})
    functions = [{"id": "f", "ops": 1, "worker_cpu": 1, "deadline": 4, "reliability": 0.96}]
    return Instance(cpu_step=1, nodes=nodes, links=links, functions=functions, slices=slices)


CHAINED = [chains, chains, full_chains]
POOLED = [pools, pools, full_pools]
FAMILIES = [any_instance, tight_links, packing, magnitudes, near_fits, sites, bins, sites]


def days(seed, family=None):
    """Four periods in which each flow goes its own way, so that flows come and go and gain and lose replicas."""
    rng, data = Random(seed), (family or (services if seed % 4 else sites))(seed).model_dump(exclude_defaults=True)
    data["periods"] = [{"id": str(hour), "hours": 6} for hour in (0, 6, 12, 18)]
    for slice_ in data["slices"]:
        loads = ({"load": rng.choices([0, 0.2, 0.6, 1, 1.4], k=4), "bandwidth_load": []} for _ in slice_["flows"])
        slice_["flows"] = [flow | load for flow, load in zip(slice_["flows"], loads, strict=True)]
    return Instance(**data)
