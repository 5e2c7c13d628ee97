"""`failures`: each node, link or server fails in turn, and the flows that it hits are served again."""

import math
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from edgerun.errors import InputError
from edgerun.inputs import outputs
from edgerun.inputs.files import file_name, fitted, locked, write_atomically
from edgerun.inputs.stored import read_plan, write_plan, write_record
from edgerun.inputs.tables import csv_lines
from edgerun.model.changeover.moves import by_flow, difference
from edgerun.model.changeover.state import layout_of
from edgerun.model.instance import Instance
from edgerun.model.judges.flow_rules import ends_of
from edgerun.model.naming.labels import own_name
from edgerun.model.records.ids import LinkId, NodeId, Part, ServerId, nodes_of, number_of, part_of
from edgerun.model.records.plan import Figure, Plan, PlanRecord
from edgerun.model.records.question import Question
from edgerun.model.records.schema import Index, Name
from edgerun.model.records.slices import Flow, PartOfSlice
from edgerun.model.transforms.asking import pinned_to
from edgerun.model.transforms.outages import after_failure, is_pinned_through, without
from edgerun.runs.validation import blank_plan, by_present_sizing, check_plan, restated
from edgerun.runs.workers import RunError, Task
from edgerun.solvers.interface import Outcome, Settings
from edgerun.studies.context import Study, StudyContext, checked_plan, is_settled, read_study, resumed, stored_plan
from edgerun.studies.exposure import Exposure, traffic

FAILURES, BEFORE = "failures.json", "before.json"
COLUMNS = (
    "a", "b", "hit", "lost", "cut_off", "power_w", "status", "plan", "message", "down", "wakes", "server",
    "hit_traffic", "down_traffic", "lost_traffic", "cut_off_traffic", "server_name",
)  # fmt: skip
_CAVEAT = "Its status and bound hold with the flows that the failure does not hit in place"


class Failure(PlanRecord):
    """What one failure does. It counts flows, not replicas. Without a repair, `lost`, `wakes` and the power are None.

    a, b, server, server_name: The node or the link's two ends, and the server if only that fails.
    hit, down, lost, cut_off: The flows that it touches, that stop at once, that no repair serves, and that start in it.
    hit_traffic, down_traffic, lost_traffic, cut_off_traffic: The bandwidth of those flows.
    wakes, woken: How many parts the repair turns on, and their names.
    power_w, status, plan, message: The repair's watts, status and file, and its notes or error.
    """

    a: Name
    b: Name | None
    server: Index | None = None
    server_name: Name | None = None
    hit: Index
    down: Index | None = None
    lost: Index | None
    cut_off: Index
    wakes: Index | None = None
    woken: tuple[Name, ...] = ()
    power_w: Figure | None
    status: Name
    plan: Name | None
    message: Annotated[str, BeforeValidator(str)] = ""
    hit_traffic: Figure = 0.0
    down_traffic: Figure = 0.0
    lost_traffic: Figure | None = None
    cut_off_traffic: Figure = 0.0

    @property
    def outage(self) -> Part:
        return part_of((self.a, self.b) if self.b else (self.a,), self.server)

    @property
    def name(self) -> str:
        return str(self.outage)


class Failures(Study):
    """Every single failure of the plan `before`, which is for this `period` and draws `power_w` watts.

    flows, traffic: Its number of flows, and the bandwidth that they carry.
    wake: Whether a repair may turn on what is asleep.
    failures: The worst come first, after any that have no plan.
    """

    study: Literal["failures"] = "failures"
    period: Name | None
    flows: Index
    traffic: Figure | None = None
    power_w: Figure
    wake: bool = True
    failures: tuple[Failure, ...]
    before: Plan | None = Field(None, exclude=True, repr=False)

    @property
    def by_traffic(self) -> list[Failure]:
        """Rank the failures by the traffic that they lose, after any that have no plan."""

        def harm(row: Failure) -> tuple[float, ...]:
            return math.inf if row.lost_traffic is None else row.lost_traffic, row.down_traffic, row.hit_traffic

        return sorted(self.failures, key=harm, reverse=True)


class _Repairs:
    """A repair gives as many flows as it can the replicas that they need. It does not restore spares."""

    def __init__(self, instance: Instance, plan: Plan, wake: bool, context: StudyContext) -> None:
        asked, result = plan.asked, check_plan(instance, plan)
        if faults := [violation.message for violation in result.violations if violation.kind != "claim"]:
            raise InputError(f"the plan must keep every constraint before anything fails, and {faults[0]}")
        if plan.failed:
            raise InputError("the plan is itself a repair; give one for the whole network")
        self._instance, self._context, self._rejected, self._wake = instance, context, plan.rejected, wake
        self._terms = {"period": asked.period, "growth": asked.growth, "headroom": asked.headroom}
        self._blank = blank_plan(instance, "emo", self._asking(admit=bool(plan.rejected), **self._terms))
        outcome = Outcome(result.flows, rejected=plan.rejected)
        self.before = restated(instance, self._blank.replace(solver=plan.solver), outcome, 0.0) or plan
        self._exposure = Exposure(instance, plan.replace(flows=result.flows))
        self._asked, self._placed = self._exposure.asked, self._exposure.placed

    def _asking(self, **question: Any) -> Settings:
        return self._context.asking(**dict(Question()) | question)

    def servers(self, on: bool) -> list[Part]:
        """List the servers that the plan has on, or those that it has asleep."""
        uses = (use for use in self.before.nodes if self._instance.node[use.id].server_count)
        return [ServerId(use.id, i) for use in uses for i, state in enumerate(use.states) if state == on]

    def _asleep(self) -> list[Part]:
        nodes = [NodeId(use.id) for use in self.before.nodes if not use.on]
        pairs = zip(self.before.links, self._instance.links, strict=True)
        return [
            *nodes,
            *self.servers(on=False),
            *(LinkId(*use.ends) for use, link in pairs if link.idle_w and not use.power_w),
        ]

    def _to_place(self, outage: Part) -> list[tuple[list[int], bool]]:
        """List each replica that stays, and each flow's replicas that are served again together or not at all."""
        hit, found = self._exposure.hit(outage), []
        for replicas, needed, _ in self._exposure.flows:
            stay = [k for k in replicas if k not in hit]
            found += [([k], True) for k in stay]
            again = [k for k in replicas if k in hit][: max(0, needed - len(stay))]
            if again and not is_pinned_through(self._asked, self._asked.flows[again[0]][1], outage):
                found.append((again, False))
        return found

    def task(self, number: int, outage: Part) -> Task:
        """Make each of those a slice of its own, named by its first number, which `admit` serves or rejects."""
        slices = []
        for numbers, stays in self._to_place(outage):
            (slice_, flow), placed = self._asked.flows[numbers[0]], self._placed[numbers[0]]
            flows = (
                (pinned_to(slice_, flow, ends_of(placed)),)
                if stays
                else tuple(self._asked.flows[k][1] for k in numbers)
            )
            part: dict[str, Any] = {"id": str(numbers[0]), "whole": slice_.id, "flows": flows, "required": stays}
            slices.append(PartOfSlice.model_construct(**dict(slice_) | part))
        apart = self._asked.with_parts(slices=slices)
        left = after_failure(apart, outage, ())
        return Task(number, left if self._wake else without(left, self._asleep()), "emo", self._asking(admit=True))

    def repaired(self, outage: Part, found: Plan) -> Plan:
        about = {key: getattr(found, key) for key in ("backend", "runtime_s", "interrupted")}
        about |= {"failed": nodes_of(outage), "failed_server": number_of(outage)}
        about["notes"] = (f"{_CAVEAT}." if self._wake else f"{_CAVEAT}, and with nothing woken.",)
        blank = self._blank.replace(**about)
        if not found.found:
            return blank.replace(status=found.status)
        numbers = (k for group, _ in self._to_place(outage) if str(group[0]) not in found.rejected for k in group)
        served = dict(zip(numbers, by_flow(found.flows), strict=True))
        lost = tuple(k for k, (_, flow) in enumerate(self._asked.flows) if self._is_left_out(k, flow, outage, served))
        left = {slice_.id for slice_ in after_failure(self._asked, outage, lost).slices}
        outcome = Outcome(
            [placed.model_copy(update={"slice": None}) for k in sorted(served) for placed in served[k]],
            bound=found.bound,
            rejected=[name for name in self._rejected if name in left],
            unproved=None if found.status == "optimal" else "The flows lost, or the power, are not proved least.",
        )
        return restated(self._instance, blank.replace(lost=lost), outcome, self._context.settings.gap) or blank

    def _is_left_out(self, k: int, flow: Flow, outage: Part, served: Container[int]) -> bool:
        return k not in served if k in self._placed else is_pinned_through(self._asked, flow, outage)

    def rank(self, plan: Plan) -> tuple[float, ...]:
        is_open = plan.status not in ("optimal", "infeasible")
        return is_open, not plan.found, len(self._exposure.short_without(set(plan.lost))), plan.power_w or 0.0

    def row(self, outage: Part, result: Plan | RunError | None) -> Failure:
        plan = result if isinstance(result, Plan) else None
        woken = difference(self.before, plan).wake.names if plan and plan.found else None
        why_no_plan = result.message if isinstance(result, RunError) else "Not solved yet."
        about = {
            "a": outage[0],
            "b": outage.b if isinstance(outage, LinkId) else None,
            "server": number_of(outage),
            "server_name": own_name(self._instance, outage[0], number_of(outage)),
            "wakes": None if woken is None else len(woken),
            "woken": tuple(woken or ()),
            "power_w": plan.power_w if plan else None,
            "status": plan.status if plan else "error" if result else "no_plan",
            "plan": _plan_name(outage) if plan else None,
            "message": " ".join(plan.notes[:-1]) if plan else why_no_plan,
        }
        return Failure.model_validate(about | self._exposure.harm(outage, plan))

    def study(self, results: dict[Part, Plan | RunError | None]) -> Failures:
        def badness(row: Failure) -> tuple[float, ...]:
            lost = math.inf if row.lost is None else row.lost
            return lost, lost - row.cut_off, row.down or 0, row.hit, round(row.power_w or 0.0, 6)

        rows = sorted((self.row(outage, result) for outage, result in results.items()), key=badness, reverse=True)
        return Failures(
            instance=self._instance.name,
            instance_hash=self._instance.digest(),
            interrupted=self._context.stop.is_set() or None in results.values(),
            period=self.before.asked.period,
            flows=len(self._exposure.flows),
            traffic=traffic(self._exposure.flows),
            power_w=self.before.power_w or 0.0,
            wake=self._wake,
            failures=tuple(rows),
            before=self.before,
        )


def _plan_name(outage: Part) -> str:
    # A dot is in no name, so two links never share a file.
    kind = (
        f"server{outage.number}" if isinstance(outage, ServerId) else "link" if isinstance(outage, LinkId) else "node"
    )
    stem = f"{kind}-{'.'.join(map(file_name, nodes_of(outage)))}"
    return f"plans/{fitted(stem)}.json"


def fail_each(
    instance: Instance, plan: Plan, folder: Path, context: StudyContext, *, servers: bool = True, wake: bool = True
) -> Failures:
    """Repair each failure within the time limit, resuming from the plans that the folder has."""
    repairs = _Repairs(instance, by_present_sizing(instance, plan), wake, context)
    outages: list[Part] = [
        *(NodeId(node.id) for node in instance.nodes),
        *(LinkId(*link.ends) for link in instance.links),
    ]
    outages += repairs.servers(on=True) if servers else []
    files = {FAILURES: outputs.FAILURES, "failures.csv": outputs.table("a,b,hit,lost,"), **outputs.figures("failures")}
    if not outputs.is_output(folder / FAILURES, outputs.FAILURES):
        # In a study's own folder, a plan that is damaged is worked out again.
        files |= dict.fromkeys([BEFORE, *map(_plan_name, outages)], outputs.PLAN)
    context.outputs.check_folder(folder, files)
    with locked(folder, "command"):
        stored = _stored(instance, folder, repairs.before, wake, outages, context)
        results: dict[Part, Plan | RunError | None] = {outage: stored.get(outage) for outage in outages}
        write_plan(repairs.before, folder / BEFORE)
        _write(repairs.study(results), folder)
        waiting = [i for i, outage in enumerate(outages) if not is_settled(stored.get(outage), context.settings.gap)]
        tasks = (repairs.task(i, outages[i]) for i in waiting)
        context.tell("Failures", done := len(outages) - len(waiting), len(outages))
        try:
            for i, result in context.run(lambda: next(tasks, None)):
                old = stored.get(outages[i])
                new = result if isinstance(result, RunError) else repairs.repaired(outages[i], result)
                if isinstance(new, Plan) and not (old and repairs.rank(old) < repairs.rank(new)):
                    write_plan(new, folder / _plan_name(outages[i]))
                    old = None
                results[outages[i]] = old or new
                context.tell("Failures", done := done + 1, len(outages))
        finally:
            _write(study := repairs.study(results), folder)
    return study


def _stored(
    instance: Instance, folder: Path, plan: Plan, wake: bool, outages: Sequence[Part], context: StudyContext
) -> dict[Part, Plan | None]:
    if not (study := resumed(Failures, folder / FAILURES, instance, context.outputs)):
        return {}
    before = read_plan(folder / BEFORE)
    if study.wake != wake or (layout_of(before.flows), before.asked) != (layout_of(plan.flows), plan.asked):
        made = "for another plan" if study.wake == wake else "with --no-wake" if wake else "without --no-wake"
        context.outputs.refuse(folder, f"was made {made}", "Use another --out")
        # So that no later run resumes from them.
        for row in study.failures:
            (folder / _plan_name(row.outage)).unlink(missing_ok=True)
        return {}
    stored = {}
    for outage in outages:
        if context.stop.is_set():
            # Nothing is new yet, and the folder stays as it is.
            raise KeyboardInterrupt
        stored[outage] = stored_plan(folder, _plan_name(outage), instance)
    return stored


def _write(study: Failures, folder: Path) -> None:
    rows = (("" if (cell := getattr(row, key)) is None else cell for key in COLUMNS) for row in study.failures)
    write_atomically(folder / "failures.csv", csv_lines([COLUMNS, *map(list, rows)]))
    write_record(study, folder / FAILURES)


def read_failures(instance: Instance, folder: Path) -> Failures:
    study = read_study(Failures, folder / FAILURES, instance, "Give that one as INPUT")
    study = study.model_copy(update={"before": (before := checked_plan(folder, BEFORE, instance))})
    if study.traffic is not None:
        return study
    exposure, rows = Exposure(instance, before), []
    for row in study.failures:
        repaired = checked_plan(folder, row.plan, instance) if row.plan else None
        rows.append(row.model_copy(update=exposure.harm(row.outage, repaired)))
    return study.model_copy(update={"traffic": traffic(exposure.flows), "failures": tuple(rows)})
