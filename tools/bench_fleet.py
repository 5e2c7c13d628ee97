"""Run `audit` and `fleet` as a planner would, and print those tables of results/benchmarks.md.

The data folder holds instances/deployed and week. Run nothing else on the machine meanwhile.
"""

import argparse
import json
import logging
import tempfile
from pathlib import Path

import edgerun
from tools.bench_days import command
from tools.bench_runs import shown, table

LIMITS = {"deployed": 120, "week": 600}


def with_prices(instance: edgerun.Instance) -> edgerun.Instance:
    """These are made up. Upkeep goes with a server's idle power, and each site may buy two of a newer kind."""
    nodes = []
    for node in instance.nodes:
        groups = [group.model_copy(update={"upkeep": 200 + 2 * group.idle_w}) for group in node.servers]
        if groups:
            like = min(node.servers, key=lambda group: group.has.get("gpu", 0))
            offer = {"kind": "new", "count": 0, "can_buy": 2, "min_on": 0, "names": (), "upkeep": 200}
            figures = {"cpu": 1.5 * like.cpu, "idle_w": 0.6 * like.idle_w, "peak_w": 0.9 * like.peak_w}
            groups.append(like.model_copy(update=offer | figures | {"price": 1000 + 30 * like.cpu}))
        nodes.append(node.model_copy(update={"servers": tuple(groups)}))
    return instance.replace(nodes=nodes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=LIMITS, default=list(LIMITS))
    args, rows = parser.parse_args(), []
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        folder, tables = Path(name), args.data / "instances"
        command("import", tables / "deployed", "--out", folder / "d.json")
        audit_s = command("audit", folder / "d.json", folder / "d-deployed.json", "--out", folder / "audit")
        for network in args.sets:
            edgerun.save(
                with_prices(edgerun.import_tables(tables / network, cpu_step=1)), file := folder / f"{network}.json"
            )
            options = "--backend", "highs", "--jobs", 2, "--time-limit", LIMITS[network], "--out", folder / network
            seconds = command("fleet", file, *options)
            found = json.loads((folder / network / "fleet.json").read_text(encoding="utf-8"))
            least, safe = found["least"] or {}, found["safe"] or {}
            costs = (
                shown(cost, ",.0f") for cost in (found["today"], least.get("yearly_cost"), safe.get("yearly_cost"))
            )
            rows.append([network, LIMITS[network], f"{seconds:.0f}", *costs, shown(least.get("gap"), ".2%")])
    head = ["Network", "Limit (s)", "Time (s)", "Today", "Cheapest", "Safe", "Gap of the cheapest"]
    table("Fleets", head, rows, f"`audit` of Deployed takes {audit_s:.1f} s, with start-up and its figure.")


if __name__ == "__main__":
    main()
