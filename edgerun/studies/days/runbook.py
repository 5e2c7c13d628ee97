"""runbook.csv: the steps of each changeover as rows, and those rows read back as steps."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

from edgerun.errors import InputError, choices
from edgerun.inputs.tables import Table, csv_lines, from_text, heading, one_line
from edgerun.model.changeover.route import Route, Stop, Way
from edgerun.model.changeover.state import Key, Layout, Network, visits_at
from edgerun.model.changeover.steps import PHASES, Action, Change, Phase, Step, Switch
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import flow_label, node_part, own_name
from edgerun.model.records.ids import (
    FlowKey,
    LinkId,
    Part,
    PoolKey,
    nodes_of,
    number_of,
    part_of,
)
from edgerun.model.records.schema import Fault, integer, shown
from edgerun.model.records.slices import Slice

_HOP = " > "


class Row(NamedTuple):
    """A row of runbook.csv. A flow's row has its place, CPU and path as they are afterwards.

    A pool's row has a slice and no source, and its members' rows have no CPU. A chain's step has a row for each stage
    that it changes.
    """

    period: str
    phase: Phase
    action: Action
    site: str | None = None
    server: int | None = None
    to: str | None = None
    slice: str | None = None
    source: str | None = None
    replica: int | None = None
    cpu: float | None = None
    path: tuple[str, ...] = ()
    workers: int | None = None
    note: str = ""
    time: str = ""
    step: int = 0
    server_name: str | None = None
    from_site: str | None = None
    from_server: int | None = None
    from_server_name: str | None = None
    from_cpu: float | None = None
    occurrence: int | None = None
    stage: str | None = None
    position: int | None = None
    onward: tuple[str, ...] = ()

    @property
    def key(self) -> Key:
        """Return the flow or the pool that the row changes."""
        if self.source is None:
            return PoolKey(self.slice or "", self.site or "", self.server or 0)
        return FlowKey(self.slice, self.source, self.occurrence or 0, self.replica or 0)

    def service(self, instance: Instance) -> Slice:
        """Return what the queue is that the row changes."""
        return visits_at(instance, self.key)[self.position or 0].service

    def part(self, instance: Instance) -> Part:
        """Return what the row wakes or puts to sleep."""
        site = self.site or ""
        return LinkId(site, self.to) if self.to else node_part(instance, site, self.server)


def woken_by(instance: Instance, runbook: Sequence[Row]) -> set[Part]:
    """Return the servers, sites and links that some row wakes."""
    return {row.part(instance) for row in runbook if row.action == "wake"}


def rows_of(instance: Instance, changeovers: Sequence[Sequence[Step]]) -> list[Row]:
    """`changeovers` has the steps into each period."""
    clock, rows = Clock(instance.periods), []
    for period, steps in zip(instance.periods, changeovers, strict=True):
        time = clock.start(period.id) if clock.tells_time else ""
        for at, step in enumerate(steps):
            row = Row(period.id, step.phase, step.action, time=time, step=at + 1)
            if isinstance(step, Switch):
                rows.append(_switch_row(instance, row, step))
                continue
            for position in range(len(visits_at(instance, step.key))):
                if (change := step.of_stage(position)).old != change.new:
                    rows.append(_flow_row(instance, row, change, position)._replace(note=_note(steps, at, position)))
    return rows


def _switch_row(instance: Instance, row: Row, switch: Switch) -> Row:
    (site, *other), number = nodes_of(switch.part), number_of(switch.part)
    return row._replace(
        site=site, server=number, to=next(iter(other), None), server_name=own_name(instance, site, number)
    )


def _flow_row(instance: Instance, row: Row, change: Change, position: int) -> Row:
    """`change` is that of the stage at this position."""
    _, key, old, new = change
    is_flow, visit = isinstance(key, FlowKey), visits_at(instance, key)[position]
    if isinstance(key, FlowKey):
        row = row._replace(**key._asdict())
        row = row._replace(action=change.action, stage=visit.name, position=position if visit.name else None)
    else:
        row = row._replace(slice=key.name)
    if there := new if is_flow else new or old:
        site, server = there.way.stops[0].site, there.way.stops[0].server
        row = row._replace(site=site, server=server, server_name=own_name(instance, site, server))
    if new:
        path, cpu = new.way.stops[0].path if is_flow else (), new.cpus[0]
        row = row._replace(
            cpu=cpu or None, path=path, onward=new.way.onward, workers=visit.service.workers(cpu) or None
        )
    if old:
        site, server = old.way.stops[0].site, old.way.stops[0].server
        name = own_name(instance, site, server)
        row = row._replace(from_site=site, from_server=server, from_server_name=name, from_cpu=old.cpus[0] or None)
    return row


def _note(steps: Sequence[Step], at: int, position: int) -> str:
    """Tell of a step that is taken back or carried on later, so that it is not taken for a mistake."""
    first = steps[at]
    if not isinstance(first, Change) or not (step := first.of_stage(position)).old or not step.new:
        return ""
    for number, other in enumerate(steps[at + 1 :], at + 2):
        if (
            isinstance(other, Change)
            and other.key == step.key
            and (later := other.of_stage(position)).old
            and later.new
        ):
            if step.action == later.action == "move":
                return f"It is parked there to make room, and moves on in step {number}."
            if step.action == "resize" and step.new.cpus < step.old.cpus and later.new.cpus > later.old.cpus:
                return f"This makes room, and it gets more again in step {number}."
    return ""


def resource_columns(instance: Instance) -> dict[str, str]:
    """Return the heading of each resource's column. One with the name of another column gets a prefix."""
    return {
        name: f"needs_{name}" if heading(name) in map(heading, Row._fields) else name
        for name in instance.resource_names
    }


def takes(instance: Instance, row: Row) -> list[float | None]:
    """Return what a row's flow takes afterwards of each resource."""
    amounts = {} if row.cpu is None else row.service(instance).takes(row.cpu)
    return [amounts.get(name) for name in instance.resource_names]


def runbook_csv(instance: Instance, rows: Sequence[Row]) -> str:
    def line(cells: Sequence[Any], resources: Sequence[Any]) -> list[str | float]:
        at, end = Row._fields.index("note"), None if instance.has_chains else Row._fields.index("stage")
        in_order = (*cells[:at], *resources, *cells[at:end])
        return ["" if cell is None else _HOP.join(cell) if isinstance(cell, tuple) else cell for cell in in_order]

    head = line(Row._fields, list(resource_columns(instance).values()))
    return csv_lines([head, *(line(row, takes(instance, row)) for row in rows)])


def read_runbook(network: Network, path: Path, layouts: Sequence[Layout]) -> list[list[Step]]:
    """Return the steps into each period, which begin from the layout before it. A row that is no step is an error."""
    table, instance = Table.read(path), network.instance
    header = [heading(cell) for cell in table.lines[0][1]]
    for column in Row._fields[: Row._fields.index("workers")]:
        if column not in header:
            raise InputError(f"{path}: has no column '{column}'")
    rows = [(line, dict(zip(header, map(from_text, cells), strict=False))) for line, cells in table.lines[1:]]
    reader = _Reader(network, table, table.decimal_mark([cells.get("cpu", "") for _, cells in rows]))
    periods = _by_cell([period.id for period in instance.periods])
    running = {period.id: dict(layouts[at - 1]) for at, period in enumerate(instance.periods)}
    steps: dict[str, list[Step]] = {name: [] for name in running}
    for line, cells in rows:
        try:
            period = _one_of(cells, "period", periods)
            reader.add_step(line, cells, running[period], steps[period])
        except Fault as fault:
            raise InputError(f"{path}, line {line}: {': '.join(map(str, (*fault.path, fault)))}") from fault
    return list(steps.values())


def _by_cell(names: Sequence[str]) -> dict[str, str]:
    return {one_line(name).strip(): name for name in names}


def _one_of(cells: Mapping[str, str], column: str, known: Mapping[str, Any]) -> Any:
    if (cell := cells.get(column, "")) not in known:
        raise Fault(f"{shown(cell)} is not known. {choices(cell, known)}", column)
    return known[cell]


class _Reader:
    def __init__(self, network: Network, table: Table, mark: str | None) -> None:
        self._network, self._instance, self._table, self._mark = network, network.instance, table, mark
        self._nodes = _by_cell(list(self._instance.node))
        self._slices = _by_cell([*self._instance.visits, *self._instance.sharers])
        self._last: tuple[str | None, ...] = ()

    def add_step(self, line: int, cells: Mapping[str, str], running: Layout, steps: list[Step]) -> None:
        """Read a row, and carry it out on what is `running`. A chain's rows with one `step` number make one step."""
        phase = _one_of(cells, "phase", {name: name for name in PHASES})
        action = _one_of(cells, "action", {name: name for name in get_args(Action)})
        last, self._last = self._last, (cells.get("period"), phase, cells.get("step"))
        if action in ("wake", "sleep"):
            steps.append(Switch(phase, action, self._part(cells)))
            return
        key = self._key(cells)
        count, old = len(visits_at(self._instance, key)), running.get(key)
        position = integer(0, count - 1)(cells.get("position") or 0)
        new = running.pop(key, None)
        if count > 1 and last == self._last and isinstance(begun := steps[-1], Change) and begun.key == key:
            old = begun.old
            steps.pop()
        new = (
            None if action == "stop" else self._with_row(new, count, position, self._route(line, cells, key, position))
        )
        change = Change(phase, key, old, new)
        if (found := change.of_stage(position).action) != action or not (old or new):
            what = f"that is a {found}" if new else "it does not run"
            raise Fault(f"says {action} for {flow_label(self._instance, key)}, and {what}", "action")
        running.update({key: new} if new else {})
        steps.append(change)

    @staticmethod
    def _with_row(route: Route | None, count: int, position: int, row: Route) -> Route:
        """A chain that starts has, until their own rows come, its other stages at this one's site and without CPU."""
        (stops, onward), cpus = route or Route(Way((Stop((row.way.stops[0].site,), None),) * count), (0.0,) * count)
        stops = (*stops[:position], *row.way.stops, *stops[position + 1 :])
        way = Way(stops, row.way.onward if position + 1 == count else onward)
        return Route(way, (*cpus[:position], *row.cpus, *cpus[position + 1 :]))

    def _key(self, cells: Mapping[str, str]) -> Key:
        name = _one_of(cells, "slice", self._slices)
        if name in self._instance.sharers and not cells.get("source"):
            site = _one_of(cells, "site", self._nodes)
            if not self._instance.node[site].server_count:
                raise Fault(f"{shown(site)} has no server", "site")
            return PoolKey(name, site, self._server(cells, site) or 0)
        numbers = (integer(0)(cells.get(column) or 0) for column in ("occurrence", "replica"))
        if not self._network.knows(key := FlowKey(name, _one_of(cells, "source", self._nodes), *numbers)):
            raise Fault("the instance has no such flow")
        return key

    def _server(self, cells: Mapping[str, str], site: str) -> int | None:
        node = self._instance.node[site]
        return integer(0, node.server_count - 1)(cells["server"]) if cells.get("server") and node.servers else None

    def _part(self, cells: Mapping[str, str]) -> Part:
        site = _one_of(cells, "site", self._nodes)
        if not cells.get("to"):
            return part_of((site,), self._server(cells, site))
        if (ends := (site, _one_of(cells, "to", self._nodes))) not in self._instance.link_between:
            raise Fault(f"no link joins {shown(ends[0])} and {shown(ends[1])}", "to")
        return LinkId(*self._instance.links[self._instance.link_between[ends]].ends)

    def _route(self, line: int, cells: Mapping[str, str], key: Key, position: int) -> Route:
        site, slice_ = _one_of(cells, "site", self._nodes), visits_at(self._instance, key)[position].service
        path = (site,) if isinstance(key, PoolKey) else next(self._paths(cells.get("path", "").split(_HOP)), None)
        if not path or path[-1] != site:
            raise Fault(f"must be nodes with '{_HOP}' between them, up to {shown(site)}", "path")
        is_member = slice_.shared and isinstance(key, FlowKey)
        if is_member and cells.get("cpu"):
            raise Fault("must be empty for a flow in a pool; the pool has rows of its own, without a source", "cpu")
        cpu = 0.0 if is_member else self._table.number(cells.get("cpu", ""), self._mark, line, "cpu")
        columns = resource_columns(self._instance)
        stated = {
            "workers": slice_.workers(cpu),
            **{columns[name]: amount for name, amount in slice_.takes(cpu).items()},
        }
        for column, amount in stated.items():
            given = cells.get(heading(column))
            if given and amount and abs(self._table.number(given, self._mark, line, column) / amount - 1) > 1e-6:
                raise Fault(f"is {given}, and {cpu:.8g} CPU takes {amount:.8g}", column)
        if (onward := next(self._paths(cells["onward"].split(_HOP)), None) if cells.get("onward") else ()) is None:
            raise Fault(f"must be nodes with '{_HOP}' between them", "onward")
        return Route(Way((self._network.stop(path, self._server(cells, site)),), onward), (cpu,))

    def _paths(self, words: Sequence[str]) -> Iterator[tuple[str, ...]]:
        """Yield each way to read these words as nodes, since a node's id may have the mark in it."""
        for count in range(1, len(words) + 1):
            if node := self._nodes.get(_HOP.join(words[:count]).strip()):
                yield from ((node, *rest) for rest in self._paths(words[count:])) if words[count:] else [(node,)]
