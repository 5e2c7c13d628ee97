"""The known optima of `fleet`, and the figures of the deployment that comes with the data folder."""

import logging
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import edgerun

_ROUNDED, _GAP = 1e-4, 1e-4
DEPLOYED_KWH, DEPLOYED_MISSES = 242.15, [0, 2, 6, 7, 3, 0]


def without_each_server(instance: edgerun.Instance) -> Iterator[edgerun.Instance]:
    for node in instance.nodes:
        for g, group in enumerate(node.servers):
            count = group.count - 1
            fewer = {"count": count, "can_buy": 1, "min_on": min(count, group.min_on), "names": group.names[:count]}
            servers = (*node.servers[:g], group.model_copy(update=fewer), *node.servers[g + 1 :])
            changed = node.model_copy(update={"servers": servers})
            yield instance.replace(nodes=[changed if other is node else other for other in instance.nodes])


def check_fleet(data: Path, backend: str, row: dict[str, str]) -> list[str]:
    logging.disable(logging.WARNING)
    name, optimum = row["instance"], float(row["yearly_cost"])
    with tempfile.TemporaryDirectory() as folder:
        found = edgerun.fleet(edgerun.load(data / "instances" / "fleet" / f"{name}.json"), folder, backend=backend)
        safe = edgerun.load(Path(folder, found.safe.instance)) if found.safe else None
    least, faults = found.least, []
    if not least or least.status != "optimal" or not optimum - _ROUNDED <= least.yearly_cost <= optimum / (1 - _GAP):
        faults.append(f"{found.status} at {least and least.yearly_cost}, not {optimum}")
    if least and (least.bound or 0.0) > optimum + _ROUNDED:
        faults.append(f"false bound {least.bound}, above {optimum}")
    for left in without_each_server(safe) if safe else ():
        if not all(edgerun.solve(left, period=own.id, backend="highs", first_plan=True).found for own in left.periods):
            faults.append("the safe fleet cannot lose one of its servers")
    return [f"fleet {name} with {backend}: {fault}" for fault in faults]


def check_audit(data: Path) -> list[str]:
    logging.disable(logging.WARNING)
    tables = data / "instances" / "deployed"
    found = edgerun.audit(edgerun.import_tables(tables), edgerun.import_deployed(tables))
    missed = [period.missed for period in found.periods]
    is_right = math.isclose(found.energy_kwh, DEPLOYED_KWH, abs_tol=0.005) and missed == DEPLOYED_MISSES
    return [] if is_right else [f"audit: {found.energy_kwh} kWh, and {missed} missed"]
