"""An instance from an operator's tables."""

from pathlib import Path

from edgerun.errors import InputError
from edgerun.inputs.document import Document
from edgerun.inputs.workbooks.demand import SERVICES, TRAFFIC, Demand
from edgerun.inputs.workbooks.network import LINKS, SERVERS, SITES, Sites
from edgerun.inputs.workbooks.rows import Rows, settle_marks
from edgerun.inputs.workbooks.sheets import Warn, read_sheets
from edgerun.inputs.workbooks.tariff import TARIFF
from edgerun.model.instance import FROM_TABLES, Instance

LAYOUTS = {
    "sites": SITES,
    "servers": SERVERS,
    "links": LINKS,
    "services": SERVICES,
    "traffic": TRAFFIC,
    "tariff": TARIFF,
}


def import_tables(path: Path, cpu_step: float, warn: Warn) -> Instance:
    sheets = read_sheets(path, LAYOUTS, warn)
    if missing := [name for name in LAYOUTS if name not in sheets and name != "tariff"]:
        names = ", ".join(f"{name}.csv" if path.is_dir() else f"'{name}'" for name in missing)
        raise InputError(f"{path}: lacks the table(s) {names}. `edgerun import --template FILE.xlsx` writes an example")
    tables = {
        name: Rows(sheet, LAYOUTS[name], warn) for name, sheet in sheets.items() if sheet.rows or name != "tariff"
    }
    settle_marks(tables.values())
    sites = Sites(tables["sites"], tables["servers"], tables["links"].names_in("From", "To"))
    links, demand = (
        sites.links(tables["links"]),
        Demand(sites, tables["services"], tables["traffic"], tables.get("tariff"), cpu_step),
    )
    slices = demand.slices()
    data = {
        "name": (path.resolve().name if path.is_dir() else path.stem) or "tables",
        "origin": FROM_TABLES,
        "cpu_step": cpu_step,
        "periods": demand.periods(),
        "nodes": sites.nodes({flow["source"] for slice_ in slices for flow in slice_["flows"]}),
        "links": links,
        "slices": slices,
    }
    return Document(path, "", data).parse_as(Instance)
