"""Instance and plan files."""

import json
from pathlib import Path
from typing import Any

from edgerun.errors import InputError
from edgerun.inputs.document import Document
from edgerun.inputs.files import write_atomically
from edgerun.inputs.outputs import INSTANCE, is_output
from edgerun.inputs.parsing import too_many_values
from edgerun.inputs.traces.references import NAMED, SHARED, read_traces
from edgerun.model.instance import NO_SLICES, Instance
from edgerun.model.records import limits
from edgerun.model.records.online import OnlineRun
from edgerun.model.records.plan import Plan
from edgerun.model.records.samples import Samples
from edgerun.model.records.schema import Record

_LISTED_VALUES = 1_000_000
"""Up to so many values of traces stand in their flows, where other tools find them most easily."""


def instance_from(document: Document) -> Instance:
    data = {"name": document.path.stem} | document.data
    for key, most in (("nodes", limits.NODES), ("links", limits.LINKS), ("slices", limits.FLOWS)):
        if isinstance(data.get(key), list) and len(data[key]) > most:
            raise document.error((key,), f"has {len(data[key]):,} items; the limit is {most:,}")
    if data.get("slices") == [] and not is_output(document.path, INSTANCE):
        raise document.error(("slices",), NO_SLICES)
    with document.blame():
        return Instance.of_checked_parts(read_traces(data, document), _stored_kinds(document))


def _stored_kinds(document: Document) -> set[str]:
    """An instance that edgerun wrote may name a kind of server for which its config drew no node."""
    if not is_output(document.path, INSTANCE):
        return set()
    slices = (entry for entry in document.data.get("slices") or () if isinstance(entry, dict))
    return {str(kind) for entry in slices for kind in entry.get("server_kinds") or ()}


def read_plan(path: Path) -> Plan:
    return Document.read(path).parse_as(Plan)


def read_online(path: Path) -> OnlineRun:
    return Document.read(path).parse_as(OnlineRun)


def read_flows(path: Path, purpose: str) -> Plan:
    """Read an earlier plan, which needs only `flows`, each with a `path`."""
    document = Document.read(path)
    if isinstance(flows := document.data.get("flows"), list):
        document.data["flows"] = [{"cpu": 0} | flow if isinstance(flow, dict) else flow for flow in flows]
    plan = document.parse_as(Plan)
    # In a period without traffic, a plan has no flows.
    if not plan.flows and plan.power_w is None:
        raise InputError(f"there are none to {purpose}; its status is {plan.status}", str(path), ("flows",))
    return plan


def write_instance(instance: Instance, path: Path) -> None:
    write_atomically(path, instance_json(instance, path))


def instance_json(instance: Instance, path: Path) -> bytes:
    """Where flows share long traces, each stands once, under `traces`."""
    series = [samples for _, flow in instance.flows for samples in flow.arrival.series.values()]
    traces = {samples.fingerprint: samples for samples in series}
    if sum(map(len, series)) <= max(_LISTED_VALUES, sum(map(len, traces.values()))):
        traces.clear()

    def by_name(arrival_series: dict[str, Samples]) -> dict[str, str] | None:
        return {NAMED[key]: samples.fingerprint for key, samples in arrival_series.items()} if traces else None

    data = instance.model_dump(mode="json", exclude_defaults=True, context=by_name)
    head = {key: getattr(instance, key) for key in ("format", "name", "sla", "cpu_step")}
    # A reader by the manual may count on these keys, so they are written at their defaults too.
    data["nodes"] = [{"id": node["id"], "role": node["role"], "idle_w": 0} | node for node in data["nodes"]]
    for node in (node for node in data["nodes"] if "servers" in node):
        node["servers"] = [{"count": 1, "idle_w": 0} | group for group in node["servers"]]
    parts = {key: data.pop(key, []) for key in ("nodes", "links", "slices")}
    content = to_json(head | data | parts).encode()
    if traces:
        # Put in as they are, since there can be millions.
        shared = b",\n".join(b'  "%s": %s' % (name.encode(), gaps.json()) for name, gaps in traces.items())
        content = b'%s,\n "%s": {\n%s\n }\n}\n' % (content.removesuffix(b"\n}\n"), SHARED.encode(), shared)
    if len(content) > limits.FILE_BYTES or too_many_values(content.decode()):
        most = f"{limits.FILE_BYTES >> 20} MiB and {limits.VALUES:,} values"
        raise InputError(f"{path}: not written, since it could not be read back: the limit is {most}")
    return content


def write_plan(plan: Plan, path: Path) -> None:
    write_record(plan, path)


def write_record(record: Record, path: Path) -> None:
    write_atomically(path, to_json(record.model_dump(mode="json")))


def to_json(data: dict[str, Any]) -> str:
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
