"""A traffic class's load through the day."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Annotated

from pydantic import PlainValidator

from edgerun.errors import choices
from edgerun.inputs.draws import read_at
from edgerun.model.instance import Period
from edgerun.model.schema import Fault, non_negative, shown

PROFILES = {
    "residential": (55, 35, 22, 15, 12, 14, 22, 35, 42, 45, 48, 52, 58, 58, 56, 58, 64, 72, 82, 92, 100, 100, 90, 72),
    "office": (8, 6, 6, 6, 6, 8, 15, 40, 75, 95, 100, 98, 80, 88, 98, 95, 85, 60, 35, 22, 15, 12, 10, 8),
    "commute": (10, 6, 5, 5, 8, 20, 55, 95, 100, 65, 50, 52, 58, 56, 55, 65, 88, 100, 85, 55, 38, 28, 22, 15),
}
"""Made-up percentages of the peak, for each hour from midnight."""
HOURLY = tuple(Period(id=str(hour), hours=1) for hour in range(24))


def _read(value: object) -> str | tuple[float, ...]:
    if isinstance(value, list | tuple) and value:
        return tuple(read_at(non_negative, item, index) for index, item in enumerate(value))
    if (name := str(value).strip().lower()) not in PROFILES:
        raise Fault(f"unknown profile {shown(value)}. {choices(name, PROFILES)}, or a factor for each period")
    return name


LoadProfile = Annotated[str | tuple[float, ...], PlainValidator(_read)]


def loads(profile: str | tuple[float, ...], periods: Sequence[Period]) -> tuple[float, ...]:
    """A factor for each period. A named profile gives that of the period's busiest hour, so that the SLA holds."""
    if not isinstance(profile, str):
        if len(profile) != len(periods):
            raise Fault(f"must have a factor for each of the {len(periods)} periods; got {len(profile)}")
        return profile
    ends = [round(end, 9) for end in accumulate((period.hours for period in periods), initial=0.0)]
    if not math.isclose(ends[-1], 24, rel_tol=1e-6):
        raise Fault(f"a named profile needs `periods` that last 24 hours in all; they last {ends[-1]:g}")
    day = PROFILES[profile] * 2
    return tuple(max(day[int(start) : max(int(start) + 1, math.ceil(end))]) / 100 for start, end in pairwise(ends))
