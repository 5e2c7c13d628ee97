"""YAML and JSON as plain lists, mappings and text, within the limits.

Scalars stay as they were typed. YAML 1.1 would read `NO` as false, `010` as eight and `1:30` as ninety.
"""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from edgerun.errors import InputError
from edgerun.model.records import limits

Where = tuple[str | int, ...]
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_JSON = (".json", ".geojson")
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_MERGE = "<<"
_TOO_DEEP = f"nested more than {limits.NESTING} deep, which is the limit"


class _Twice(Exception):
    pass


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_implicit_resolver(
    "!typed", re.compile(r"(-?\d[\d.]*e[-+]?\d+|-?Infinity|NaN|true|false|yes|no|on|off)$", re.I), None
)


def too_many_values(text: str) -> bool:
    """Counted on the text, so that a huge document is refused before it is built."""
    return max(sum(map(text.count, ",[{")), text.count("- ") + text.count(": ")) > limits.VALUES


def typed_value(text: str) -> Any:
    """Return a value that no schema gives a type, such as a plug-in's option: a switch, JSON, or else text."""
    try:
        return _SWITCHES[text.lower()] if text.lower() in _SWITCHES else json.loads(text)
    except (ValueError, RecursionError):
        return text


def to_yaml(data: object) -> str:
    """Text that `typed_value` would take for a number is put in quotes."""
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None)


def parse(path: Path, text: str, typed: bool = False) -> Any:
    """With `typed`, each scalar that is not in quotes is read by `typed_value`."""
    if too_many_values(text):
        raise InputError(f"{path}: more than {limits.VALUES:,} values, which is the limit")
    if path.suffix.lower() in _JSON or text.lstrip().startswith(('{"', "{\n")):
        try:
            return _parse_json(path, text, typed_value if typed else str)
        except json.JSONDecodeError as error:
            if path.suffix.lower() in _JSON:
                cut = "; the file seems cut off" if error.pos >= len(text.rstrip()) or "Unterm" in error.msg else ""
                raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}{cut}") from error
    return _Builder(path, unquoted=typed_value if typed else str).build(text)


def line_of(path: Path, text: str, where: Where) -> int | None:
    builder = _Builder(path, where)
    try:
        builder.build(text.replace("\t", " ") if path.suffix.lower() in _JSON else text)
    except InputError:
        return None
    return builder.line


def _parse_json(path: Path, text: str, number: Callable[[str], Any]) -> Any:
    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result = dict(pairs)
        if len(result) < len(pairs):
            keys = [key for key, _ in pairs]
            raise _Twice(next(key for key, first in zip(keys, [*result, None], strict=False) if key != first))
        return result

    try:
        data = json.loads(text, object_pairs_hook=mapping, parse_int=number, parse_float=number, parse_constant=number)
    except _Twice as error:
        _Builder(path).build(text.replace("\t", " "))  # It knows the line.
        raise InputError(f"{path}: {error}: the key is given twice; each may stand once") from error
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    level = [data]
    for _ in range(limits.NESTING + 1):
        level = [
            x
            for item in level
            if isinstance(item, dict | list)
            for x in (item.values() if isinstance(item, dict) else item)
        ]
    if level:
        raise InputError(f"{path}: {_TOO_DEEP}")
    return data


@dataclass
class _Builder:
    path: Path
    wanted: Where | None = None
    unquoted: Callable[[str], Any] = str
    line: int | None = None
    _values: int = 0
    _anchors: dict[str, tuple[Any, int]] = field(default_factory=dict)

    def build(self, text: str) -> Any:
        try:
            events: Iterator[Any] = yaml.parse(text, _LOADER)
            next(events)
            if not isinstance(next(events), yaml.DocumentStartEvent):
                raise InputError(f"{self.path}: the file is empty")
            data = self._value(events, next(events), ())
            for event in events:
                if isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
                    raise self._error(event, "a second document starts here; a file holds one")
            return data
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            line = min(mark.line + 1, text.rstrip().count("\n") + 1) if mark else 1
            if "nesting" in str(error.problem):  # The parser's own limit, which it can reach first.
                raise InputError(f"{self.path}, line {line}: {_TOO_DEEP}") from error
            tabs = "; indent with spaces, not tabs" if "\t" in text.split("\n")[line - 1] else ""
            problem = " ".join(filter(None, (error.problem, error.context)))
            raise InputError(f"{self.path}, line {line}: not valid YAML, or cut off: {problem}{tabs}") from error
        except yaml.YAMLError as error:
            raise InputError(f"{self.path}: not valid YAML: {str(error).splitlines()[0]}") from error

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.path}, line {event.start_mark.line + 1}: {message}")

    def _note(self, event: Any, where: Where) -> None:
        if where and self.wanted is not None and where == self.wanted[: len(where)]:
            self.line = event.start_mark.line + 1

    def _value(self, events: Iterator[Any], event: Any, where: Where) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent) and event.anchor not in self._anchors:
            raise self._error(event, f"the alias *{event.anchor} has no finished anchor before it")
        value, size = self._anchors[str(event.anchor)] if isinstance(event, yaml.AliasEvent) else (None, 1)
        self._values += size
        if self._values > limits.VALUES:
            raise self._error(event, f"more than {limits.VALUES:,} values with aliases expanded, which is the limit")
        if len(where) > limits.NESTING:
            raise self._error(event, _TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            return value
        if event.tag and event.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "int", "float", "seq", "map", "!"):
            raise self._error(event, f"the tag {event.tag} is not allowed; write plain values")
        if isinstance(event, yaml.ScalarEvent) and not event.style:
            read = str if str(event.tag).endswith(":str") else self.unquoted
            value = None if event.value in _NULLS else read(event.value)
        elif isinstance(event, yaml.ScalarEvent):
            value = event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(events), yaml.SequenceEndEvent):
                self._note(item, (*where, len(value)))
                value.append(self._value(events, item, (*where, len(value))))
        else:
            value = self._mapping(events, where)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, events: Iterator[Any], where: Where) -> dict[str, Any]:
        stated: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be plain text")
            key = event.value
            if key in stated:
                raise self._error(event, f"{key}: the key is given twice; each may stand once")
            self._note(event, (*where, key))
            value = self._value(events, next(events), (*where, key))
            if key == _MERGE and not event.style:
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self._error(event, "<<: must be an alias of a mapping, or a list of them")
                    merged = source | merged
            else:
                stated[key] = value
        return merged | stated
