"""The tables of sites, servers and links, as nodes and links."""

import math
from collections import defaultdict
from collections.abc import Collection
from operator import itemgetter
from typing import Any

from edgerun.errors import InputError, first_few
from edgerun.inputs import units
from edgerun.inputs.tables import folded
from edgerun.inputs.topologies.geography import great_circle_km, quicker_than_light
from edgerun.inputs.units import MS_PER_KM
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.rows import Row, Rows, tidy
from edgerun.inputs.workbooks.servers import MAX_LOAD, max_load, server_group
from edgerun.model.records.schema import bounded, non_negative, shown

SITES = (
    Column("Site", required=True),
    Column("Latitude", unit=units.degrees),
    Column("Longitude", unit=units.degrees),
    Column("PUE", unit=units.spelled({"ratio|factor": 1.0})),
    Column("Router W", unit=units.watts, quantities=("Router", "Router power")),
    Column("Region"),
    Column("Always on"),
)
LINKS = (
    Column("From", required=True),
    Column("To", required=True),
    Column(
        "Mbit/s",
        unit=units.megabits_a_second,
        quantities=("Bandwidth", "Capacity", "Speed", "Rate", ""),
        unless=("Gbit/s",),
    ),
    Column("Gbit/s", unit=units.spelled({"gbits|gbps": 1.0}), unless=("Mbit/s",)),
    Column(
        "ms",
        unit=units.milliseconds,
        quantities=("Delay", "Latency", "One-way delay", "One-way latency", ""),
        unless=("RTT ms",),
    ),
    Column(
        "RTT ms", unit=units.milliseconds, quantities=("RTT", "Round trip", "Round trip time", "Ping"), unless=("ms",)
    ),
    Column(
        "km",
        unit=units.kilometres,
        quantities=("Distance", "Length", "Fibre length", "Fiber length", ""),
        unless=("ms", "RTT ms"),
    ),
    Column("Idle W", unit=units.watts, quantities=("Idle", "Idle power")),
    Column("Always on"),
    MAX_LOAD,
)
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
    def __init__(self, sites: Rows, servers: Rows, linked: Collection[str]) -> None:
        """`linked` has the folded names at the ends of links. Such a name is a site's, even if it reads as a total."""
        self._table, self._nodes = sites, dict[str, Data]()
        self.regions: dict[str, list[str]] = {}
        seen, spelling = dict[str, Row](), dict[str, str]()
        for row in sites.data(linked):
            once(seen, folded(name := row.name("Site")), row, "Site", shown(name))
            node: Data = {
                "id": name,
                "idle_w": row.value("Router W", non_negative, 0),
                "pue": row.value("PUE", _PUE, 1),
            }
            if row.flag("Always on"):
                node["force"] = "on"
            if any(map(row.has, _PLACE)):
                node["lat"], node["lon"] = (row.value(column, read) for column, read in _PLACE.items())
            if row.has("Region"):
                region = spelling.setdefault(folded(row.name("Region")), row.name("Region"))
                self.regions.setdefault(region, []).append(name)
            self._nodes[name] = node
        if not self._nodes:
            raise InputError(f"{sites.sheet.place}: has no rows below its header")
        self.names = {folded(name): name for name in self._nodes}
        self._region_names = set(spelling)
        for row in servers.data(self.names, subtotals=self._region_names):
            self._add_servers(row)

    def _add_servers(self, row: Row) -> None:
        node = self._nodes[row.one_of("Site", self.names, "site")]
        if group := server_group(row):
            node.setdefault("servers", []).append(group)

    @property
    def groups(self) -> list[Data]:
        return [group | {"site": name} for name, node in self._nodes.items() for group in node.get("servers", ())]

    @property
    def hosts(self) -> list[str]:
        return [name for name, node in self._nodes.items() if "servers" in node]

    def nodes(self, sources: Collection[str]) -> list[Data]:
        return [
            node | {"role": "compute" if "servers" in node else "ingress" if name in sources else "router"}
            for name, node in self._nodes.items()
        ]

    def links(self, table: Rows) -> list[Data]:
        if table.columns.keys().isdisjoint(("Gbit/s", "Mbit/s")):
            raise InputError(f"{table.sheet.place}: the column 'Gbit/s' is missing; give that or 'Mbit/s'")
        given: dict[frozenset[str], list[Data]] = defaultdict(list)
        for row in table.data(self.names, subtotals=self._region_names):
            a, b = (row.one_of(column, self.names, "site") for column in ("From", "To"))
            if a == b:
                raise row.error("To", "must be another site than From")
            figures = {"delay": self._delay(row, a, b), "bandwidth": _bandwidth(row)}
            figures |= {"max_share": row.value("Max load", max_load, 1), "force": row.flag("Always on")}
            given[frozenset((a, b))].append({"ends": (a, b), **figures, "idle_w": row.value("Idle W", non_negative, 0)})
        linked = set[str]().union(*given)
        if len(self._nodes) > 1 and (alone := [shown(name) for name in self._nodes if name not in linked]):
            table.warn(f"{self._table.sheet.place}: these sites have no link: {first_few(alone, 8)}.")
        links = [_merged(parallel) for parallel in given.values()]
        if twice := ["'{}' - '{}'".format(*parallel[0]["ends"]) for parallel in given.values() if len(parallel) > 1]:
            table.warn(
                f"{table.sheet.place}: parallel links are merged, with their bandwidths summed and the longest delay: "
                f"{first_few(twice, 8)}. Two rows in opposite directions count as one link."
            )
        places = {name: (node["lat"], node["lon"]) for name, node in self._nodes.items() if "lat" in node}
        if fault := quicker_than_light({link["ends"]: link["delay"] for link in links}, places):
            raise InputError(f"{table.sheet.place}: {fault}")
        return links

    def _delay(self, row: Row, *ends: str) -> float:
        if row.has("ms"):
            return row.value("ms", non_negative)
        if row.has("RTT ms"):
            return row.value("RTT ms", non_negative) / 2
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


def _merged(links: list[Data]) -> Data:
    """Return the rows for one pair of sites as one link.

    As in a topology, two opposite rows are the two ways of one.
    """
    ends = links[0]["ends"]
    there = sorted((link for link in links if link["ends"] == ends), key=itemgetter("bandwidth"))
    back = sorted((link for link in links if link["ends"] != ends), key=itemgetter("bandwidth"))
    fibres = [there[i : i + 1] + back[i : i + 1] for i in range(max(len(there), len(back)))]
    return {
        "ends": ends,
        "delay": max(link["delay"] for link in links),
        "bandwidth": math.fsum(min(way["bandwidth"] for way in fibre) for fibre in fibres),
        "idle_w": math.fsum(max(way["idle_w"] for way in fibre) for fibre in fibres),
        "max_share": min(link["max_share"] for link in links),
        "force": "on" if any(link["force"] for link in links) else None,
    }
