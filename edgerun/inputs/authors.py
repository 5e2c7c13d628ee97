"""The instances that the paper's authors published, as edgerun instances."""

import math
from pathlib import Path
from typing import Any

from edgerun.errors import InputError, choices
from edgerun.inputs.document import Document
from edgerun.inputs.files import read_text
from edgerun.inputs.tables import Table
from edgerun.model.instance import Instance

_ROLES = {"anchor": "ingress", "switch": "router", "edge": "compute", "central": "compute"}
_DIGITS = 6


def has_instances(folder: Path) -> bool:
    return folder.is_dir() and any(any(folder.glob(pattern)) for pattern in ("*.nodetypes", "*/*.nodetypes", "*.jld"))


def import_instance(folder: Path) -> Instance:
    """Read X.nodetypes, X.nodecaps, X.edgecaps and the flows in X*.jld."""
    types = _only(folder, "*.nodetypes")
    kinds = read_text(types).split()
    nodes = []
    for row in _rows(types.with_suffix(".nodecaps"), "nodes", "cpu", "energy_idle", "energy_max"):
        if not 1 <= row["nodes"] <= len(kinds):
            raise InputError(f"{types}: has {len(kinds)} lines, and no type for node {row['nodes']:g}")
        kind = kinds[int(row["nodes"]) - 1]
        if kind not in _ROLES:
            raise InputError(f"{types}, line {row['nodes']:g}: unknown type '{kind}'. {choices(kind, _ROLES)}")
        # An anchor has CPU in the file, which the authors' code never uses.
        server = {"cpu": row["cpu"], "peak_w": row["energy_max"]} if _ROLES[kind] == "compute" else {}
        nodes.append({"id": _id(row["nodes"]), "role": _ROLES[kind], "idle_w": row["energy_idle"]} | server)
    links: dict[frozenset[str], dict[str, Any]] = {}
    for row in _rows(types.with_suffix(".edgecaps"), "src", "dst", "delay", "cap"):
        ends = [_id(row["src"]), _id(row["dst"])]
        links.setdefault(frozenset(ends), {"ends": ends, "delay": row["delay"], "bandwidth": row["cap"]})
    servers = {str(node["id"]) for node in nodes if node["role"] == "compute"}
    slices = _slices(_only(folder, "*30.jld" if any(folder.glob("*30.jld")) else "*.jld"), servers)
    data = {"name": types.stem, "sla": "waiting", "cpu_step": 1, "nodes": nodes, "links": list(links.values())}
    return Document(folder, "", data | {"slices": slices}).parse_as(Instance)


def _id(number: float) -> str:
    return str(int(number) - 1)


def _only(folder: Path, pattern: str) -> Path:
    found = sorted(folder.glob(pattern))
    if len(found) != 1:
        inner = sorted({path.parent.name for path in folder.glob(f"*/{pattern}")})
        hint = f"; give one of its folders: {', '.join(inner)}" if inner else ""
        raise InputError(f"{folder}: must be a folder with one file {pattern}, and has {len(found)}{hint}")
    return found[0]


def _rows(path: Path, *columns: str) -> list[dict[str, float]]:
    table = Table.read(path)
    if not table.lines or tuple(table.lines[0][1]) != columns:
        raise InputError(f"{path}, line 1: the header must be {','.join(columns)}")
    rows = []
    for line, cells in table.lines[1:]:
        if len(cells) != len(columns):
            raise InputError(f"{path}, line {line}: must have {len(columns)} fields; it has {len(cells)}")
        rows.append({key: table.number(cell, ".", line, key) for key, cell in zip(columns, cells, strict=True)})
    return rows


def _slices(path: Path, servers: set[str]) -> list[dict[str, Any]]:
    try:
        import h5py
    except ImportError as error:
        raise InputError("importing needs h5py: pip install h5py") from error
    try:
        with h5py.File(path, "r") as file:
            return [_slice(file, file[ref][()], f"s{i}", servers) for i, ref in enumerate(file["commodities"], 1)]
    except (OSError, KeyError, ValueError, TypeError, IndexError, ZeroDivisionError) as error:
        raise InputError(f"{path}: not an HDF5 file with the authors' `commodities`: {error}") from error


def _slice(file: Any, record: Any, name: str, servers: set[str]) -> dict[str, Any]:
    weights, means, sigmas, dests = (
        file[record[f"{key}_"]][()] for key in ("arr_coeffs", "arr_mean", "arr_sigma", "dests")
    )
    ops, hosts = float(record["cpu_request_"]), [_id(node) for node in dests]
    # Their code sizes CPU for one normal law, but charges power by the unweighted mean of the three means.
    mean, std = float((weights * means).sum()), math.sqrt(((weights * sigmas) ** 2).sum())
    flow = {
        "source": _id(record["source_"]),
        "bandwidth": float(record["BW_demanded_"]),
        "arrival": {"law": "normal", "mean": round(mean, _DIGITS), "std": round(std, _DIGITS)},
        "hosts": None if set(hosts) == servers else hosts,
        "mean_cpu": round(ops / float(means.mean()), _DIGITS),
    }
    terms = {"deadline": float(record["max_delay_"]), "reliability": float(record["sla_"]), "ops": ops}
    return {"id": name, **terms, "flows": [flow]}
