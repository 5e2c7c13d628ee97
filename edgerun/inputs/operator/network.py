"""The tables of sites, servers and links, as nodes and links."""

from collections.abc import Collection
from typing import Any

from edgerun.errors import InputError, first_few
from edgerun.inputs.operator.rows import Layout, Row, Rows, tidy
from edgerun.inputs.tables import folded
from edgerun.inputs.topology.geography import great_circle_km
from edgerun.inputs.topology.values import MS_PER_KM
from edgerun.model import limits
from edgerun.model.schema import bounded, non_negative, positive, shown, whole

SITES = Layout(("Site",), ("Latitude", "Longitude", "PUE", "Router W", "Region"), ("Site", "Region"))
SERVERS = Layout(("Site", "Count", "Cores", "Idle W", "Peak W"), ("Type",), ("Site", "Type"))
LINKS = Layout(("From", "To"), ("Gbit/s", "Mbit/s", "km", "ms", "Idle W"), ("From", "To"))
_PLACE = {
    "Latitude": bounded("from -90 to 90", lambda x: abs(x) <= 90),
    "Longitude": bounded("from -180 to 360", lambda x: -180 <= x <= 360),
}
_PUE = bounded("1 or more", lambda x: x >= 1)

Data = dict[str, Any]


def once(seen: dict[Any, Row], key: object, row: Row, column: str, what: str) -> None:
    if (first := seen.setdefault(key, row)) is not row:
        raise row.error(column, f"{what} is also in row {first.number}; each may stand once")


class Sites:
    def __init__(self, sites: Rows, servers: Rows) -> None:
        self._table, self._nodes = sites, dict[str, Data]()
        self.regions: dict[str, list[str]] = {}
        """The sites of each region, by its name as it is first spelled."""
        seen, spelling = dict[str, Row](), dict[str, str]()
        for row in sites.data():
            once(seen, folded(name := row.name("Site")), row, "Site", shown(name))
            node: Data = {
                "id": name,
                "idle_w": row.value("Router W", non_negative, 0),
                "pue": row.value("PUE", _PUE, 1),
            }
            if any(map(row.has, _PLACE)):
                node["lat"], node["lon"] = (row.value(column, read) for column, read in _PLACE.items())
            if row.has("Region"):
                region = spelling.setdefault(folded(row.name("Region")), row.name("Region"))
                self.regions.setdefault(region, []).append(name)
            self._nodes[name] = node
        if not self._nodes:
            raise InputError(f"{sites.sheet.place}: has no rows below its header")
        self.names = {folded(name): name for name in self._nodes}
        for row in servers.data(self.names):
            self._add_servers(row)

    def _add_servers(self, row: Row) -> None:
        node = self._nodes[row.one_of("Site", self.names, "site")]
        if count := row.value("Count", whole(0, limits.SERVERS)):
            idle, peak = row.value("Idle W", non_negative), row.value("Peak W", non_negative)
            if peak < idle:
                raise row.error("Peak W", f"must be Idle W ({idle:g}) or more; got {peak:g}")
            group = {"count": count, "cpu": row.value("Cores", positive), "idle_w": idle, "peak_w": peak}
            node.setdefault("servers", []).append(group | {"kind": row.name("Type") if row.has("Type") else None})

    def nodes(self, sources: Collection[str]) -> list[Data]:
        return [
            node | {"role": "compute" if "servers" in node else "ingress" if name in sources else "router"}
            for name, node in self._nodes.items()
        ]

    def links(self, table: Rows) -> list[Data]:
        if table.columns.keys().isdisjoint(("Gbit/s", "Mbit/s")):
            raise InputError(f"{table.sheet.place}: the column 'Gbit/s' is missing; give that or 'Mbit/s'")
        links, seen = [], dict[frozenset[str], Row]()
        for row in table.data(self.names):
            a, b = (row.one_of(column, self.names, "site") for column in ("From", "To"))
            if a == b:
                raise row.error("To", "must be another site than From")
            once(seen, frozenset((a, b)), row, "To", f"the link {shown(a)} - {shown(b)}, which carries both ways,")
            idle = row.value("Idle W", non_negative, 0)
            links.append(
                {"ends": (a, b), "delay": self._delay(row, a, b), "bandwidth": _bandwidth(row), "idle_w": idle}
            )
        linked = set[str]().union(*seen)
        if len(self._nodes) > 1 and (alone := [shown(name) for name in self._nodes if name not in linked]):
            table.warn(f"{self._table.sheet.place}: these sites have no link: {first_few(alone, 8)}.")
        return links

    def _delay(self, row: Row, *ends: str) -> float:
        if row.has("ms"):
            return row.value("ms", non_negative)
        if row.has("km"):
            return tidy(MS_PER_KM * row.value("km", non_negative))
        for name in ends:
            if "lat" not in self._nodes[name]:
                message = f"is empty, and {shown(name)} has no Latitude and Longitude; give those, km or ms"
                raise row.error("ms" if "ms" in row.table.columns else "km", message)
        return MS_PER_KM * great_circle_km(*((self._nodes[name]["lat"], self._nodes[name]["lon"]) for name in ends))


def _bandwidth(row: Row) -> float:
    if not row.has("Gbit/s") and "Mbit/s" in row.table.columns:
        return row.value("Mbit/s", non_negative)
    megabits = tidy(1000 * row.value("Gbit/s", non_negative))
    if row.value("Mbit/s", non_negative, megabits) != megabits:
        raise row.error("Mbit/s", f"differs from Gbit/s, which gives {megabits:g}; keep one of the two")
    return megabits
