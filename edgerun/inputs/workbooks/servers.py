"""A row of the table of servers, as a group of servers."""

import re
from statistics import linear_regression
from typing import Any

from edgerun.inputs import units
from edgerun.inputs.workbooks.headings import Column
from edgerun.inputs.workbooks.rows import Row, tidy
from edgerun.model.records import limits
from edgerun.model.records.schema import bounded, integer, non_negative, positive

CORES = units.spelled({"cores?|v?cpus?|threads?|server|each": 1.0})
COUNT = units.spelled({"servers?|units?|pcs|count|each": 1.0})
RESOURCES = {
    "memory": Column("RAM GB", unit=units.gigabytes, quantities=("RAM", "Memory")),
    "gpu": Column("GPUs", unit=COUNT, quantities=("GPU",)),
}
MAX_LOAD = Column("Max load", unit=units.share)
_AT_LOAD = {
    percent / 100: Column(
        f"{percent}% W", unit=lambda unit: units.watts(unit.lstrip(" %")), quantities=(f"{percent}%",)
    )
    for percent in range(10, 101, 5)
}
SERVERS = (
    Column("Site", required=True),
    Column("Count", True, COUNT),
    Column("Cores", True, CORES),
    Column("Idle W", True, units.watts, ("Idle", "Idle power"), unless=("100% W",)),
    Column("Peak W", True, units.watts, ("Peak", "Peak power"), unless=("100% W",)),
    Column("Type"),
    *RESOURCES.values(),
    MAX_LOAD,
    Column("Always on"),
    Column("Name"),
    Column("Upkeep", unit=units.money_a_year),
    Column("Can buy", unit=COUNT),
    Column("Price", unit=units.money),
    Column("Years", unit=units.spelled({"y|yrs?|years?": 1.0}), quantities=("Life", "Lifetime")),
    *_AT_LOAD.values(),
)
_MANY_LOADS = 5
max_load = bounded("a share above 0 and at most 1, such as 0.85 or 85%", lambda x: 0 < x <= 1)


def resources(row: Row) -> dict[str, float]:
    return {name: x for name, column in RESOURCES.items() if (x := row.value(column.name, non_negative, 0))}


def server_group(row: Row) -> dict[str, Any] | None:
    """A row with a Count of 0 has no group, unless some are on offer."""
    count, offered = row.value("Count", integer(0, limits.SERVERS)), row.value("Can buy", integer(0, limits.SERVERS), 0)
    if not (count or offered):
        return None
    if offered and not row.has("Price"):
        raise row.error("Price", "is empty, and Can buy puts servers on offer. Write 0 if they cost nothing")
    idle, peak = _power(row)
    return {
        "kind": row.name("Type") if row.has("Type") else None,
        "count": count,
        "cpu": row.value("Cores", positive),
        "idle_w": idle,
        "peak_w": peak,
        "has": resources(row),
        "max_share": row.value("Max load", max_load) if row.has("Max load") else None,
        "min_on": _always_on(row, int(count)),
        "names": _names(row, int(count)) if count else [],
        "upkeep": row.value("Upkeep", non_negative, 0),
        "can_buy": offered,
        "price": row.value("Price", non_negative) if offered else 0,
        "life_years": row.value("Years", positive, 5) if offered else 5,
    }


def _power(row: Row) -> tuple[float, float]:
    """Take Idle W and Peak W, or the ends of the least-squares line through the watts at several loads."""
    measured = {load: row.value(column.name, positive) for load, column in _AT_LOAD.items() if row.has(column.name)}
    if measured and row.has("Peak W"):
        measured.setdefault(1.0, row.value("Peak W", positive))
    if len(measured) < 2:
        idle, peak = row.value("Idle W", non_negative), measured.get(1.0) or row.value("Peak W", non_negative)
        if peak < idle:
            raise row.error("Peak W", f"must be Idle W ({idle:g}) or more; got {peak:g}")
        return idle, peak
    known = ({0.0: row.value("Idle W", non_negative)} if row.has("Idle W") else {}) | measured
    # With many loads the line is for a server that works, which draws more than a line from idle would say.
    points = known if len(measured) < _MANY_LOADS else measured
    slope, idle = linear_regression(list(points), list(points.values()))
    if slope < -1e-9 * idle:
        raise row.error(
            _AT_LOAD[max(measured)].name, "the watts fall as the load rises; check the order of the columns"
        )
    if idle < 0:
        slope, idle = linear_regression(list(points), list(points.values()), proportional=True)
    error, load = max((abs(idle + slope * load - watts) / watts, load) for load, watts in known.items() if watts)
    row.table.warn(
        f"{row.table.sheet.place}, row {row.number}: the line that fits its watts best runs from {idle:.1f} W idle to "
        f"{idle + slope:.1f} W at peak. Its largest error is {error:.1%}, at {load:.0%} load."
    )
    return tidy(idle), tidy(idle + max(0.0, slope))


def _always_on(row: Row, count: int) -> float:
    if (everything := row.yes_or_no("Always on")) is not None:
        return count if everything else 0
    if not re.fullmatch(r"[\d.,]+", row.name("Always on")):
        raise row.error("Always on", f"must be yes, no, or a number of servers; got '{row.name('Always on')}'")
    return row.value("Always on", integer(0, count))


def _names(row: Row, count: int) -> list[str]:
    """Take a list with a name for each server, or else number one name from 1."""
    if not row.has("Name"):
        return []
    name = row.name("Name")
    names = [name] if count == 1 else [part.strip() for part in re.split("[,;]", name)]
    if len(names) == 1 < count:
        return [f"{name}-{number}" for number in range(1, count + 1)]
    if len(names) != count or not all(names):
        raise row.error("Name", f"must be one name, or a list of {count} for the row's servers; got {len(names)}")
    return names
