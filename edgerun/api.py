"""The Python interface. Import these names from `edgerun`."""

import logging
import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import SkipValidation

from edgerun.arguments import checked
from edgerun.checker import claims
from edgerun.checker.claims import ProofCheck
from edgerun.errors import InputError, SolverError
from edgerun.inputs.configs.draws import check_keys, read_at
from edgerun.inputs.document import Document
from edgerun.inputs.outputs import CERTIFICATE, INSTANCE, ONLINE, PLAN, Outputs
from edgerun.inputs.source import open_source, source_of
from edgerun.inputs.stored import read_plan, write_instance, write_plan, write_record
from edgerun.inputs.workbooks import importer, template
from edgerun.model.changeover.moves import Difference, difference
from edgerun.model.instance import Instance
from edgerun.model.judges.evaluator import Evaluation
from edgerun.model.records.arrivals import Arrival
from edgerun.model.records.chains import Function, Stage
from edgerun.model.records.network import Link, Node, ServerGroup
from edgerun.model.records.online import ONLINE_FILE, OnlineRun, OnlineTerms
from edgerun.model.records.plan import Placement, Plan, Progress
from edgerun.model.records.question import KeptFlow, Question
from edgerun.model.records.schema import Name, integer, non_negative
from edgerun.model.records.slices import Flow, Period, Slice
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.transforms import periods, replicas
from edgerun.model.transforms.asking import kept_flows, named_placements
from edgerun.runs.online import run_online
from edgerun.runs.run import run, write_proof
from edgerun.runs.validation import check_plan
from edgerun.runs.workers import InlineWorker, LocalWorkers
from edgerun.solvers.budget import Budget
from edgerun.solvers.interface import Outcome, Settings, Solver
from edgerun.solvers.online.policies import Policy
from edgerun.solvers.online.state import Candidate, State
from edgerun.studies.audit import Audit, audit_plan
from edgerun.studies.context import StudyContext
from edgerun.studies.days.day import Day
from edgerun.studies.days.run import plan_day
from edgerun.studies.failures import Failures, fail_each
from edgerun.studies.fleets.fleet import TIME_LIMIT_S, Fleet, choose_fleet
from edgerun.studies.growth import Growth, study_growth

__all__ = [
    "Arrival", "Audit", "Budget", "Candidate", "CpuCurve", "Day", "Difference", "Evaluation", "Failures", "Fleet",
    "Flow", "Function", "Growth", "InputError", "Instance", "Link", "Node", "OnlineRun", "Outcome", "Period",
    "Placement", "Plan", "ProofCheck", "Question", "ServerGroup", "Settings", "Slice", "SolverError", "Stage", "State",
    "audit", "check_proof", "day", "diff", "evaluate", "failures", "fleet", "generate", "growth", "import_deployed",
    "import_tables", "in_period", "load", "load_plan", "online", "report", "save", "solve", "with_replicas",
    "write_template",
]  # fmt: skip

PathLike = str | os.PathLike[str]
_Study = TypeVar("_Study", Day, Failures, Growth, Audit, Fleet)
_Value = TypeVar("_Value")
_Read = Annotated[_Value, SkipValidation]
"""An argument that is read as a file's value is, so that a bad one is an `InputError`."""
_warn = logging.getLogger("edgerun").warning


@checked
def load(
    source: PathLike, *, slices: int | None = None, seed: int | None = None, topology_dir: PathLike | None = None
) -> Instance:
    """Return the instance of any INPUT: an instance, config or topology file, or a bundled name."""
    return open_source(source, Path(topology_dir) if topology_dir else None, _warn).instance(slices, seed)


@checked
def generate(
    config: Mapping[str, Any] | PathLike,
    *,
    slices: int | None = None,
    seed: int | None = None,
    topology_dir: PathLike | None = None,
) -> Instance:
    """Work as `load`, but also take a config as a dictionary. Files in one are relative to the working folder."""
    return source_of(config, Path(topology_dir) if topology_dir else None, _warn).instance(slices, seed)


@checked
def import_tables(path: PathLike, *, cpu_step: float = 0.0, cores_per_request: float | str | None = None) -> Instance:
    """Return the instance in a folder of CSV files or in a workbook.

    `cores_per_request` is a number or "all", for the services whose rows do not say.
    """
    return importer.import_tables(Path(path), cpu_step, cores_per_request, _warn)[0]


@checked
def import_deployed(path: PathLike, *, cpu_step: float = 0.0, cores_per_request: float | str | None = None) -> Plan:
    """Return the table `deployed` as a plan for the instance that `import_tables` gives with the same arguments."""
    if not (plan := importer.import_tables(Path(path), cpu_step, cores_per_request, _warn)[1]):
        raise InputError(f"{path}: has no table 'deployed' with rows")
    return plan


@checked
def write_template(path: PathLike, *, force: bool = False) -> None:
    """Write a small workbook that `import_tables` reads. Without `force` it replaces no file."""
    template.write_template(Path(path), Outputs(force))


@checked
def solve(
    instance: Instance,
    solver: str | Solver = "emo",
    *,
    time_limit: _Read[float] = 3600,
    gap: _Read[float] = 1e-4,
    backend: _Read[str] = "cbc",
    period: _Read[str | None] = None,
    growth: _Read[float] = 1.0,
    headroom: _Read[float] = 0.0,
    admit: _Read[bool] = False,
    objective: _Read[str | None] = None,
    tie_break: _Read[str] = "none",
    max_resources: _Read[float | None] = None,
    start: Plan | None = None,
    keep: Plan | None = None,
    earlier: Plan | None = None,
    following: _Read[Sequence[KeptFlow]] = (),
    max_moves: _Read[int | None] = None,
    move_cost: _Read[float] = 0.0,
    formulation: _Read[str] = "tight",
    threads: _Read[int] = 1,
    first_plan: _Read[bool] = False,
    patience: _Read[int] = 30,
    seed: _Read[int] = 0,
    repeat: _Read[int] = 0,
    uepso: _Read[Mapping[str, int] | None] = None,
    options: _Read[Mapping[str, Any] | None] = None,
    proof: PathLike | None = None,
    force: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
) -> Plan:
    """Solve an instance with a solver's name or a function, and return the checked plan.

    `time_limit` is in seconds, and `Settings` and `Question` say what the other keywords mean. The search begins from
    the plan `start`, holds the flows of `keep` in place, and counts moves from `earlier`. A certificate is written to
    `proof`, which `force` lets replace any file. `on_progress` is called with each better objective or bound.
    """
    given = {key: value for key, value in locals().items() if key in Settings.model_fields and value is not None}
    if proof is not None:
        Outputs(force).check(Path(proof), CERTIFICATE)
    if earlier and not earlier.found:
        raise InputError(f"solve(): the earlier plan has no flows to re-plan from; its status is {earlier.status}")
    given |= {
        "proof": proof is not None,
        "start": named_placements(instance, start) if start else (),
        "keep": kept_flows(instance, keep) if keep else (),
        "earlier": kept_flows(instance, earlier) if earlier else None,
    }
    plan = run(instance, solver, Document(Path("solve()"), "", given).parse_as(Settings), on_progress=on_progress)
    return plan if proof is None else write_proof(plan, Path(proof))


@checked
def online(
    instance: Instance,
    policy: str | Policy = "emo",
    out: PathLike | None = None,
    *,
    bounds: bool = False,
    max_moves: _Read[int] = 0,
    warm_up: _Read[float | None] = None,
    force: bool = False,
    **settings: Any,
) -> OnlineRun:
    """Have a policy, by its name or as a function, place or reject each slice as it arrives.

    Each arrival may move `max_moves` running flows. The steady figures leave out the first `warm_up` seconds. With
    `out`, the run is written to that folder. It also takes `seed`, `repeat`, `options`, `headroom`, `time_limit`, `gap`
    and `backend`.
    """
    if out:
        Outputs(force).check(Path(out, ONLINE_FILE), ONLINE)
    with (given := Document(Path("online()"), "", settings)).blame():
        check_keys(settings, (), ("seed", "repeat", "options", "headroom", "time_limit", "gap", "backend"))
        terms, moves = OnlineTerms(bounds=bounds, warm_up=warm_up), read_at(integer(0), max_moves, "max_moves")
    run = run_online(instance, policy, given.parse_as(Settings).model_copy(update={"max_moves": moves}), terms)
    if out:
        write_record(run, Path(out, ONLINE_FILE))
    return run


@checked
def evaluate(instance: Instance, plan: Plan, *, period: str | None = None) -> Evaluation:
    """Return a plan's power, resources and violations, worked out from the instance alone.

    The period is the plan's own.
    """
    return check_plan(instance, plan.in_period(period))


@checked
def check_proof(instance: Instance, plan: Plan, proof: PathLike, *, gap: float | None = None) -> ProofCheck:
    """Return what a certificate proves, and where the plan claims more. `evaluate` checks the plan's flows."""
    if gap is not None and not 0 <= gap < 1:
        raise InputError(f"check_proof(): gap: must be 0 or more and below 1; got {gap}")
    return claims.check_proof(instance, plan, Path(proof), gap)


@checked
def diff(before: Plan, after: Plan) -> Difference:
    """Return what moves, is re-routed, is resized, wakes and sleeps."""
    return difference(before, after)


@checked
def in_period(instance: Instance, period: Name | None) -> Instance:
    """Return the instance with the traffic of this period. The flows that are absent then are left out."""
    return periods.in_period(instance, period)


@checked
def with_replicas(instance: Instance) -> Instance:
    """Return the instance with each flow's replicas in its place, so that its `flows` match a plan's."""
    return replicas.with_replicas(instance)


@checked
def day(
    instance: Instance,
    out: PathLike | None = None,
    *,
    move_wh: float | None = None,
    instant: bool = False,
    currency: Name | None = None,
    jobs: int = 1,
    force: bool = False,
    **settings: Any,
) -> Day:
    """Plan each period and the changeovers between them. With `out`, the command's folder is written or resumed.

    A move must save `move_wh` watt-hours, by default 50. With `instant`, plans follow each other in no time.
    """
    with (
        _context("day()", jobs, force, settings, "gap", "headroom", "growth") as context,
        tempfile.TemporaryDirectory() as spare,
    ):
        with Document(Path("day()"), "", {}).blame():
            move_wh = move_wh and read_at(non_negative, move_wh, "move_wh")
        found = plan_day(
            instance,
            Path(out or spare),
            context,
            move_wh=move_wh,
            instant=instant,
            currency=currency,
            has_time_limit="time_limit" in settings,
        )
        return _drawn(instance, found, out)


@checked
def failures(
    instance: Instance,
    plan: Plan,
    out: PathLike | None = None,
    *,
    servers: bool = True,
    no_wake: bool = False,
    jobs: int = 1,
    force: bool = False,
    **settings: Any,
) -> Failures:
    """Find what each single failure loses. The repaired plans are kept only with `out`."""
    with _context("failures()", jobs, force, settings, "gap") as context, tempfile.TemporaryDirectory() as spare:
        found = fail_each(instance, plan, Path(out or spare), context, servers=servers, wake=not no_wake)
        return _drawn(instance, found, out)


@checked
def growth(
    instance: Instance,
    out: PathLike | None = None,
    *,
    upgrades: bool = False,
    jobs: int = 1,
    force: bool = False,
    **settings: Any,
) -> Growth:
    """Return the largest factor on all traffic that has a plan."""
    with _context("growth()", jobs, force, settings, "period", "headroom") as context:
        return _drawn(instance, study_growth(instance, Path(out) if out else None, upgrades, context), out)


@checked
def audit(
    instance: Instance,
    plan: Plan,
    out: PathLike | None = None,
    *,
    growth: _Read[float] = 1.0,
    currency: Name | None = None,
    force: bool = False,
) -> Audit:
    """Hold a plan still through all periods, and return its energy, the SLAs that it misses and its margin."""
    with _context("audit()", 1, force, {"growth": growth}, "growth") as context, tempfile.TemporaryDirectory() as spare:
        return _drawn(instance, audit_plan(instance, plan, Path(out or spare), context, currency), out)


@checked
def fleet(
    instance: Instance,
    out: PathLike | None = None,
    *,
    currency: Name | None = None,
    jobs: int = 1,
    force: bool = False,
    **settings: Any,
) -> Fleet:
    """Return the cheapest fleet, and a cheap one that can lose any one server. `time_limit` is 300 s unless given."""
    with (
        _context(
            "fleet()", jobs, force, {"time_limit": TIME_LIMIT_S} | settings, "gap", "headroom", "growth"
        ) as context,
        tempfile.TemporaryDirectory() as spare,
    ):
        return _drawn(instance, choose_fleet(instance, Path(out or spare), context, currency), out)


@checked
def report(
    instance: Instance,
    findings: Sequence[Plan | Day | Failures | Growth | Audit | Fleet | PathLike],
    out: PathLike,
    *,
    title: Name | None = None,
    currency: Name | None = None,
    force: bool = False,
) -> None:
    """Write a page or a workbook, by the ending of `out`."""
    from edgerun.reports.files import write_report
    from edgerun.reports.given import read_findings

    read = read_findings(instance, [Path(own) if isinstance(own, str | os.PathLike) else own for own in findings])
    write_report(instance, read, Path(out), title, currency, Outputs(force))


@contextmanager
def _context(name: str, jobs: int, force: bool, settings: dict[str, Any], *more: str) -> Iterator[StudyContext]:
    given, stop = Document(Path(name), "", settings), threading.Event()
    with given.blame():
        check_keys(settings, (), ("time_limit", "backend", *more))
        jobs = read_at(integer(1, 1024), jobs, "jobs")
    with closing(InlineWorker(stop) if jobs == 1 else LocalWorkers(jobs)) as workers:
        yield StudyContext(workers, given.parse_as(Settings), stop, outputs=Outputs(force))


def _drawn(instance: Instance, study: _Study, out: PathLike | None) -> _Study:
    if out:
        # Here, since matplotlib is slow to load.
        from edgerun.reports.content import study_section
        from edgerun.reports.files import draw_study

        draw_study(study_section(instance, study), Path(out), _warn)
    return study


@checked
def load_plan(path: PathLike) -> Plan:
    """Read a plan of any format. `evaluate` checks it."""
    return read_plan(Path(path))


@checked
def save(item: Instance | Plan, path: PathLike, *, force: bool = False) -> None:
    """Write an instance or a plan as JSON, whole or not at all. Without `force`, it replaces only an earlier one."""
    Outputs(force).check(Path(path), PLAN if isinstance(item, Plan) else INSTANCE)
    if isinstance(item, Plan):
        write_plan(item, Path(path))
    else:
        write_instance(item, Path(path))
