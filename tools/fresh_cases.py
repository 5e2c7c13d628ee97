"""Instances of each family of the benchmark, drawn anew from a seed, so that nothing was tuned on them."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import edgerun
from tools.bench_operator import operator_network, shared_week
from tools.data_tools import data_tool
from tools.public_files import public_files

_MEDIUM = {"Geant2012": 30, "Dfn": 40, "Uninett2011": 50, "Surfnet": 45}
_LARGE = {"Kdl": 300, "GtsCe": 100, "TataNld": 100, "Colt": 100}
"""Zoo networks, with their numbers of slices."""


class Case(NamedTuple):
    family: str
    instance: edgerun.Instance
    limit_s: float
    settings: dict[str, Any]


def cases(data: Path, seed: int) -> Iterator[Case]:
    rng, highs = Random(seed), {"backend": "highs"}

    def drawn(name: str, slices: int) -> edgerun.Instance:
        return edgerun.load(name, slices=slices, seed=rng.randrange(1000, 10**6), topology_dir=data / "zoo")

    for slices in range(6, 18):
        instance = drawn(("paper-abilene", "paper-agis")[slices % 2], slices)
        yield from (Case("small", instance, 5, {"backend": backend}) for backend in ("highs", "cbc"))
    for config in ("paper-agis", "paper-ins-ixc") * 7:
        yield Case("full", _fullest(drawn(config, 30)), 10, highs)
    for name, slices in _MEDIUM.items():
        yield Case("medium", drawn(name, slices), 10, highs)
        yield Case("medium", _loosened(drawn(name, slices)), 10, highs)
    yield from (Case("large", drawn(name, slices), 20, highs) for name, slices in _LARGE.items())
    # Most draws are soon proved, so these keep some wide gaps in the family.
    for name in ("gtsce-100", "cogentco-100-loose") * 2:
        given = edgerun.load(data / "instances" / "large" / f"{name}.json")
        yield Case("large", _with_other_sources(given, rng), 20, highs)
    # The engine was tuned on every second file.
    for file in rng.sample(public_files(data, "location")[1::2], 8):
        yield Case("location", file.instance(data), 6, highs)
    for items, triplets in product((60, 90, 120), (False, True)):
        yield Case("packing", _bins(data, rng, items, triplets), 6, highs)
    yield from (Case("packing", vector_packing(rng), 6, highs) for _ in range(3))
    week, chained = shared_week(data), edgerun.load(data / "instances" / "chains" / "geant2012-chains-30.json")
    for period in rng.sample(week.periods, 4):
        yield Case("pools", week, 6, highs | {"period": period.id, "growth": round(rng.uniform(0.3, 1), 2)})
    yield from (Case("pools", _with_other_sources(chained, rng), 6, highs) for _ in range(2))
    yield from (Case("pools", _on_a_grid(data, rng), 10, highs | {"solver": "rmo"}) for _ in range(2))
    for network in operator_network(data), edgerun.import_tables(data / "instances" / "week", cpu_step=1):
        for period in rng.sample(network.periods, 4):
            yield Case("sites", network, 6, highs | {"period": period.id, "growth": round(rng.uniform(1, 2), 2)})


def _fullest(instance: edgerun.Instance) -> edgerun.Instance:
    """Keep the most slices for which a first plan is found in a second."""
    while not edgerun.solve(instance, "rmo", backend="highs", first_plan=True, time_limit=1).found:
        instance = instance.first(len(instance.slices) - 1)
    return instance


def _with_other_sources(instance: edgerun.Instance, rng: Random) -> edgerun.Instance:
    sources, slices = [flow.source for _, flow in instance.flows], []
    for slice_ in instance.slices:
        flows = tuple(flow.model_copy(update={"source": rng.choice(sources)}) for flow in slice_.flows)
        slices.append(slice_.model_copy(update={"flows": flows}))
    return instance.replace(slices=slices)


def _on_a_grid(data: Path, rng: Random) -> edgerun.Instance:
    """Take 60 of the chains of Grigorjew et al., with other sources and another weight of hops."""
    folder = data / "instances" / "public" / "grigorjew" / "msgp"
    texts = ((folder / name).read_text(encoding="utf-8") for name in ("topology", "vnfLib", "requests"))
    made = data_tool(data, "public").chains(*texts, rng.choice([0.125, 0.25, 0.5]))
    return _with_other_sources(edgerun.Instance(**made | {"slices": rng.sample(made["slices"], 60)}), rng)


def _loosened(instance: edgerun.Instance) -> edgerun.Instance:
    """Give deadlines so long that the paths cannot be listed."""
    return instance.replace(slices=[own.model_copy(update={"deadline": 4 * own.deadline}) for own in instance.slices])


def _bins(data: Path, rng: Random, items: int, triplets: bool) -> edgerun.Instance:
    """Draw one of Falkenauer's two kinds: sizes from 20 to 100 in bins of 150, or triplets that fill bins of 1,000."""
    capacity, sizes = 150, [rng.randint(20, 100) for _ in range(items)]
    if triplets:
        capacity, sizes = 1000, []
        for _ in range(items // 3):
            first = rng.randint(380, 490)
            second = rng.randint(250, (capacity - first) // 2)
            sizes += [first, second, capacity - first - second]
    return edgerun.Instance(**data_tool(data, "public").packing([float(x) for x in (len(sizes), capacity, *sizes)]))


def vector_packing(rng: Random) -> edgerun.Instance:
    """Draw 40 to 60 flows that each take 20 to 100 of a server's 150, of its CPU and of one or two more resources."""
    count, names = rng.randint(40, 60), [f"r{i}" for i in range(rng.randint(1, 2))]
    servers = {"count": count, "cpu": 150, "has": dict.fromkeys(names, 150), "idle_w": 1, "peak_w": 1}
    flow = {"source": "in", "bandwidth": 1, "arrival": {"law": "poisson", "mean": 0.001}}
    slices = [
        {
            "id": f"s{i}",
            "deadline": 1e5,
            "reliability": 0.95,
            "ops": (rng.randint(20, 100) - 0.5) / 1000,
            "flows": [flow],
        }
        | {"needs": {name: rng.randint(20, 100) for name in names}}
        for i in range(count)
    ]
    nodes = [{"id": "in", "role": "ingress"}, {"id": "dc", "role": "compute", "servers": [servers]}]
    data = {"cpu_step": 1, "nodes": nodes, "links": [{"ends": ["in", "dc"], "delay": 1, "bandwidth": count}]}
    return edgerun.Instance.model_validate(data | {"slices": slices})
