"""What several test files need."""

import csv
import signal
import subprocess
import sys
import time
from pathlib import Path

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


def town(**flow):
    """A mast and a site. Its plan takes a small server, and 306.875 W."""
    small = {"kind": "small", "count": 3, "cpu": 32, "idle_w": 100, "peak_w": 300}
    large = {"kind": "large", "count": 1, "cpu": 64, "idle_w": 180, "peak_w": 500}
    site = {"id": "town", "role": "compute", "idle_w": 50, "pue": 1.5, "servers": [small, large]}
    link = {"ends": ["mast", "town"], "delay": 4, "bandwidth": 100, "idle_w": 30, "w_per_bandwidth": 0.2}
    nodes = [{"id": "mast", "role": "ingress"}, site]
    return {"name": "town", "nodes": nodes, "links": [link], "slices": line(source="mast", **flow)["slices"]}


def ring(**terms):
    """A mast, and two sites of two servers that are joined to it and to each other. The west is the cheaper."""
    group = {"kind": "gpu", "count": 2, "cpu": 32, "idle_w": 100, "peak_w": 300, "has": {"memory": 32, "gpu": 2}}
    nodes = [{"id": "mast", "role": "ingress"}]
    for name, pue in (("west", 1), ("east", 1.2)):
        nodes.append({"id": name, "role": "compute", "idle_w": 50, "pue": pue, "servers": [dict(group)]})
    pairs = (("mast", "west"), ("mast", "east"), ("west", "east"))
    links = [{"ends": ends, "delay": 1, "bandwidth": 100, "idle_w": 10} for ends in pairs]
    slices = [line(source="mast")["slices"][0] | terms]
    return {"name": "ring", "cpu_step": 1, "nodes": nodes, "links": links, "slices": slices}


def copies(data, number):
    return data | {"slices": [data["slices"][0] | {"id": f"s{i}"} for i in range(number)]}


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def heeding_signals(command, **how):
    """A child that heeds Ctrl-C and a hangup, also if the tests run in the background or under nohup."""

    def heed():
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    return subprocess.Popen(command, preexec_fn=heed, **how)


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
