"""Instance and plan files."""

import json
from pathlib import Path
from typing import Any

from edgerun.errors import InputError
from edgerun.inputs.document import Document
from edgerun.inputs.files import write_atomically
from edgerun.inputs.traces import read_traces
from edgerun.model import limits
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan
from edgerun.model.schema import Record

_GROUP = ("count", 1), ("idle_w", 0)


def instance_from(document: Document) -> Instance:
    data = {"name": document.path.stem} | document.data
    for key, most in (("nodes", limits.NODES), ("links", limits.LINKS), ("slices", limits.FLOWS)):
        if isinstance(data.get(key), list) and len(data[key]) > most:
            raise document.error((key,), f"has {len(data[key]):,} items; the limit is {most:,}")
    with document.blame():
        return Instance.model_validate(read_traces(data, document.path.parent))


def read_plan(path: Path) -> Plan:
    return Document.read(path).parse_as(Plan)


def read_flows(path: Path, purpose: str) -> Plan:
    """An earlier plan, which needs only `flows`, and those only a `path`."""
    document = Document.read(path)
    if isinstance(flows := document.data.get("flows"), list):
        document.data["flows"] = [{"cpu": 0} | flow if isinstance(flow, dict) else flow for flow in flows]
    plan = document.parse_as(Plan)
    # In a period without traffic, a plan has no flows.
    if not plan.flows and plan.power_w is None:
        raise InputError(f"there are none to {purpose}; its status is {plan.status}", str(path), ("flows",))
    return plan


def write_instance(instance: Instance, path: Path) -> None:
    data = instance.model_dump(mode="json", exclude_defaults=True)
    head = {"format": instance.format, "name": instance.name, "sla": instance.sla, "cpu_step": instance.cpu_step}
    # Written even at their defaults, since outside scripts expect them.
    data["nodes"] = [{"id": node["id"], "role": node["role"], "idle_w": 0} | node for node in data["nodes"]]
    for node in (node for node in data["nodes"] if "servers" in node):
        node["servers"] = [group | {key: group.get(key, value) for key, value in _GROUP} for group in node["servers"]]
    data["slices"] = data.pop("slices")
    write_atomically(path, to_json(head | data | {"links": data.get("links", [])}))


def write_plan(plan: Plan, path: Path) -> None:
    write_record(plan, path)


def write_record(record: Record, path: Path) -> None:
    write_atomically(path, to_json(record.model_dump(mode="json")))


def to_json(data: dict[str, Any]) -> str:
    """One line for each key, and for each record in a list. Numbers keep their full precision."""

    def dump(value: Any) -> str:
        return json.dumps(_tidy(value), ensure_ascii=False, allow_nan=False)

    def block(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(dump, value)) + "\n ]"
        return dump(value)

    return "{\n" + ",\n".join(f" {dump(key)}: {block(value)}" for key, value in data.items()) + "\n}\n"


def _tidy(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
