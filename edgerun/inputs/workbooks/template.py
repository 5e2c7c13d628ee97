"""A small workbook to fill in. Its places and figures are made up."""

from collections.abc import Sequence
from pathlib import Path

from edgerun.errors import InputError
from edgerun.inputs.configs.traffic import PROFILES
from edgerun.inputs.outputs import Outputs
from edgerun.inputs.workbooks.sheets import NOTES
from edgerun.inputs.workbooks.writer import Value, write_workbook

_HOURS = (0, 3, 6, 9, 12, 15, 18, 21)
_SIZES = {"Capital": 1.0, "Port": 0.7, "Mill": 0.45, "Bridge": 0.35, "Lake": 0.3, "Summit": 0.2}
_SERVICES = {"video": ("residential", 2400, 1.2), "work": ("office", 3000, 0.2), "vehicles": ("commute", 2500, 0.02)}
"""Each one's profile, its requests a second at the largest site, and the megabits in a request."""
_SERVICE_COLUMNS = (
    "Service",
    "Deadline ms",
    "Reliability",
    "Core-ms per request",
    "Cores per request",
    "Work CV",
    "Region",
)
_SERVER_COLUMNS = ("Site", "Type", "Count", "Cores", "Idle W", "Peak W", "RAM GB", "GPUs")
_NO_OFFER = (None, None, None)
_DEPLOYED = {
    "video": (("r1-1", 22), ("r3-1", 16), ("e1", 10), ("r3-2", 8), ("e2-1", 8), ("r2-1", 4)),
    "work": (("r1-2", 16), ("r3-3", 9), ("r3-2", 8), ("r2-2", 7), ("e2-2", 6), ("r2-1", 5)),
    "vehicles": (("r1-1", 5), ("r3-1", 4), ("r3-3", 3), ("r2-2", 3), ("e2-1", 3), ("r2-1", 3)),
}
"""The server and the cores of each site's flow."""
_HELP = (
    ("sites", "A row for each place. Only Site is required. Router W is drawn whenever traffic touches the site."),
    ("servers", "A row for each group of like servers at a site. Type and the columns after Peak W are optional."),
    ("servers", "Max load is the share of the cores that may be handed out. Always on is yes, or a number of servers."),
    ("servers", "Upkeep is what one costs a year. Can buy puts so many more on offer, at that Price, for those Years."),
    ("links", "A row for each link, both ways. Give Gbit/s or Mbit/s, and km or ms, or leave those to the map."),
    ("services", "That share of requests (Reliability) must be answered in time. With a Region, traffic stays in it."),
    ("services", "Core-ms per request is a request's mean CPU time, and Work CV its deviation over that mean."),
    ("services", "Cores per request is how many cores one request can use at once: 1, unless it runs in parallel."),
    (
        "services",
        "RAM GB and GPUs are for each request that is in service, and Busy W is what its GPU draws meanwhile.",
    ),
    (
        "services",
        "Max cores per replica splits a large flow. Spare adds replicas, apart by Spread: server, site or path.",
    ),
    ("services", "With Shared, a service's flows on one server use the same workers. Otherwise each has its own."),
    ("stages", "Optional: the stages that a service's requests pass, in order. Its Deadline is for all of them."),
    (
        "stages",
        "Such a service leaves its own CPU columns empty. Bandwidth factor is what leaves a stage over what enters.",
    ),
    ("functions", "Optional: stages that services share, each with a deadline for one visit. Name one as a Stage."),
    ("traffic", "With a column To, requests go on to that site. Without it, answers go back the way they came."),
    ("traffic", "A row for each site, service and hour. An hour lasts until the next one given. Hour is optional."),
    ("traffic", "For a week, add a column Day: Mon, Mon-Fri, Weekday or Weekend. The tariff can have one too."),
    ("tariff", "Optional: the price of a kWh, and its grams of CO2, from each hour on."),
    ("deployed", "Optional: what runs today, with a row for each replica and stage. Site is where its traffic starts."),
    ("deployed", "Server is a Name, or a number from 1 at a Host site. Without a column Path, it takes the quickest."),
    ("", "All figures here are made up. Replace them, and run: edgerun import FILE.xlsx --out network.json"),
)


def example_tables() -> dict[str, Sequence[Sequence[Value]]]:
    traffic: list[Sequence[Value]] = [("Site", "Service", "Hour", "Requests/s", "Mbit/s")]
    for site, size in _SIZES.items():
        for service, (profile, peak, megabits) in _SERVICES.items():
            for hour in _HOURS:
                requests = round(size * peak * max(PROFILES[profile][hour : hour + 3]) / 100)
                traffic.append((site, service, hour, requests, round(requests * megabits, 1)))
    for hour in _HOURS:
        traffic.append(("Capital", "assistant", hour, max(PROFILES["office"][hour : hour + 3]) / 50, 0.1))
    traffic += [(site, "alarms", hour, 50, 0.5) for site in ("Port", "Lake") for hour in _HOURS]
    traffic += [("Mill", "cameras", hour, 2 * max(PROFILES["commute"][hour : hour + 3]), 80) for hour in _HOURS]
    return {
        "sites": [
            ("Site", "Latitude", "Longitude", "PUE", "Router W", "Region", "Always on"),
            ("Capital", 46.0, 3.0, 1.3, 200, "East", "yes"),
            ("Port", 45.7, 1.4, 1.4, 200, "West", None),
            ("Mill", 46.6, 2.2, 1.7, 90, "West", None),
            ("Bridge", 45.4, 2.4, 1.7, 90, "West", None),
            ("Lake", 46.7, 3.7, 1.8, 90, "East", None),
            ("Summit", 45.5, 3.8, 1.8, 90, "East", None),
            ("Crossing", 46.1, 2.2, 1.5, 120, "West", None),
        ],
        "servers": [
            (*_SERVER_COLUMNS, "Max load", "Always on", "Name", "Upkeep", "Can buy", "Price", "Years"),
            ("Capital", "large", 2, 48, 190, 600, 384, None, None, None, "r1", 700, *_NO_OFFER),
            ("Capital", "small", 2, 24, 110, 320, 128, None, None, None, "r2", 600, *_NO_OFFER),
            ("Capital", "gpu", 1, 24, 240, 450, 256, 4, 0.9, 1, "g1", 900, *_NO_OFFER),
            ("Capital", "new", 0, 64, 120, 430, 512, None, None, None, None, 250, 2, 4500, 6),
            ("Port", "small", 3, 24, 110, 320, 128, None, None, None, "r3", 600, *_NO_OFFER),
            ("Port", "gpu", 1, 24, 240, 450, 256, 4, 0.9, None, "g2", 900, *_NO_OFFER),
            ("Mill", "edge", 1, 12, 60, 170, 64, None, None, None, "e1", 300, *_NO_OFFER),
            ("Lake", "edge", 2, 12, 60, 170, 64, None, None, None, "e2", 300, *_NO_OFFER),
        ],
        "links": [
            ("From", "To", "Gbit/s", "km", "Idle W", "Always on"),
            ("Capital", "Crossing", 10, 70, 25, "yes"),
            ("Crossing", "Port", 10, 85, 25, None),
            ("Crossing", "Mill", 10, 60, 25, None),
            ("Port", "Mill", 10, 130, 25, None),
            ("Port", "Bridge", 10, 95, 25, None),
            ("Bridge", "Capital", 10, 90, 25, None),
            ("Capital", "Lake", 10, 105, 25, None),
            ("Capital", "Summit", 10, 95, 25, None),
            ("Lake", "Summit", 10, 150, 25, None),
        ],
        "services": [
            (*_SERVICE_COLUMNS, "RAM GB", "GPUs", "Busy W", "Max cores per replica", "Spare", "Spread", "Shared"),
            ("video", 40, 0.95, 7, 2, 0.5, None, 4, None, None, None, None, None, "yes"),
            ("work", 25, 0.99, 4, 1, 1, None, 2, None, None, None, None, None, "yes"),
            ("vehicles", 5, 0.999, 0.9, 1, 0.3, None, 1, None, None, None, None, None, None),
            ("assistant", 3000, 0.95, 2400, 4, 1, None, 48, 1, 300, 8, None, None, "yes"),
            ("alarms", 20, 0.999, 1, 1, 1, None, 1, None, None, None, 1, "site", "yes"),
            ("cameras", 80, 0.99, *[None] * 11),
        ],
        "stages": [
            ("Service", "Stage", "Core-ms per request", "Cores per request", "Server type", "Bandwidth factor"),
            ("cameras", "firewall", None, None, None, None),
            ("cameras", "decode", 3, 1, "edge or gpu", 0.1),
            ("cameras", "detect", 16, 2, "gpu", None),
        ],
        "functions": [
            ("Function", "Deadline ms", "Reliability", "Core-ms per request", "Cores per request", "Server type"),
            ("firewall", 4, 0.999, 0.4, 1, "edge or gpu"),
        ],
        "traffic": traffic,
        "tariff": [("Hour", "Price", "gCO2/kWh"), (0, 0.14, 210), (6, 0.22, 260), (18, 0.29, 340), (21, 0.2, 280)],
        "deployed": [
            ("Service", "Site", "Server", "Cores", "Stage"),
            *(
                (name, site, *own, None)
                for name, rows in _DEPLOYED.items()
                for site, own in zip(_SIZES, rows, strict=True)
            ),
            ("assistant", "Capital", "g1", 8, None),
            ("assistant", "Capital", "g2", 8, None),
            *(("alarms", "Port", server, 1, None) for server in ("r3-1", "r1-1")),
            *(("alarms", "Lake", server, 1, None) for server in ("e2-2", "r2-2")),
            *(("cameras", "Mill", *own) for own in (("e1", 1, "firewall"), ("e1", 1, "decode"), ("g2", 6, "detect"))),
        ],
    }


def write_template(path: Path, outputs: Outputs) -> None:
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: the template is a workbook; give a name that ends in .xlsx")
    # A template is there to be filled in, so an earlier one is no mere output.
    outputs.check(path, None)
    write_workbook(path, {NOTES: [("Sheet", "What it holds"), *_HELP]} | example_tables())
