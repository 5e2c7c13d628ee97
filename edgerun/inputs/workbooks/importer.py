"""An instance from an operator's tables."""

from pathlib import Path

from edgerun.errors import InputError
from edgerun.inputs.document import Document
from edgerun.inputs.workbooks.deployed import DEPLOYED, deployed_plan
from edgerun.inputs.workbooks.network import LINKS, SITES, Sites
from edgerun.inputs.workbooks.rows import Rows, settle_marks
from edgerun.inputs.workbooks.servers import SERVERS
from edgerun.inputs.workbooks.services import FUNCTIONS, SERVICES, SERVICES_WITH_CHAINS, STAGES, Services, read_cores
from edgerun.inputs.workbooks.sheets import REQUIRED, Warn, read_sheets
from edgerun.inputs.workbooks.tariff import TARIFF
from edgerun.inputs.workbooks.traffic import TRAFFIC, Traffic
from edgerun.model.instance import FROM_TABLES, Instance
from edgerun.model.records.plan import Plan
from edgerun.model.records.schema import Fault
from edgerun.model.transforms.replicas import with_replicas
from edgerun.solvers.budget import Budget
from edgerun.solvers.diagnosis import why_never

LAYOUTS = {
    "sites": SITES,
    "servers": SERVERS,
    "links": LINKS,
    "services": SERVICES,
    "traffic": TRAFFIC,
    "tariff": TARIFF,
    "stages": STAGES,
    "functions": FUNCTIONS,
    "deployed": DEPLOYED,
}
_DIAGNOSIS_S = 5.0


def import_tables(
    path: Path, cpu_step: float, cores_per_request: float | str | None, warn: Warn
) -> tuple[Instance, Plan | None]:
    """Return the instance, and what runs today if the tables say.

    `cores_per_request` is a number or `all`, for the services that do not give their own.
    """
    try:
        cores = None if cores_per_request is None else read_cores(cores_per_request, cpu_step)
    except Fault as fault:
        raise InputError(f"--cores-per-request: {fault}") from fault
    sheets = read_sheets(path, LAYOUTS, warn)
    if missing := [name for name in REQUIRED if name not in sheets]:
        names = ", ".join(f"{name}.csv" if path.is_dir() else f"'{name}'" for name in missing)
        raise InputError(f"{path}: lacks the table(s) {names}. `edgerun import --template FILE.xlsx` writes an example")
    sheets = {name: sheet for name, sheet in sheets.items() if sheet.rows or name in REQUIRED}
    layouts = LAYOUTS | ({"services": SERVICES_WITH_CHAINS} if "stages" in sheets else {})
    tables = {name: Rows(sheet, layouts[name], warn) for name, sheet in sheets.items()}
    settle_marks(tables.values())
    sites = Sites(tables["sites"], tables["servers"], tables["links"].names_in("From", "To"))
    links = sites.links(tables["links"])
    services = Services(tables, sites, tables["traffic"].names_in("Service"), cpu_step, cores)
    traffic = Traffic(tables["traffic"], tables.get("tariff"), sites.names, services.names)
    slices = services.slices(traffic.flows, tables["traffic"])
    data = {
        "name": (path.resolve().name if path.is_dir() else path.stem) or "tables",
        "origin": FROM_TABLES,
        "cpu_step": cpu_step,
        "periods": traffic.periods(),
        "nodes": sites.nodes({flow["source"] for slice_ in slices for flow in slice_["flows"]}),
        "links": links,
        "functions": services.functions,
        "slices": slices,
    }
    instance = Document(path, "", data).parse_as(Instance)
    # Replicas that cannot be made or kept apart are best heard of now.
    if (expanded := with_replicas(instance)).replica_sets or expanded.resource_names or expanded.has_chains:
        for reason in why_never(expanded, Budget(_DIAGNOSIS_S)):
            warn(f"{path}: no plan exists at full load. {reason}")
    has_deployment = "deployed" in tables and sheets["deployed"].rows[1:]
    return instance, deployed_plan(tables["deployed"], instance) if has_deployment else None
