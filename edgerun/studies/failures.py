"""`failures`: each node and each link fails in turn, and the flows that it hits are served again."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from edgerun.errors import InputError
from edgerun.inputs.files import file_name, fitted, locked, write_atomically
from edgerun.inputs.stored import read_plan, write_plan, write_record
from edgerun.inputs.tables import csv_lines
from edgerun.model.asking import after_failure, as_asked, is_hit
from edgerun.model.instance import Instance
from edgerun.model.plan import Figure, Placement, Plan, PlanRecord
from edgerun.model.question import Question
from edgerun.model.schema import Index, Name
from edgerun.runs.validation import blank_plan, check_plan, restated
from edgerun.runs.workers import RunError, Task
from edgerun.solvers.interface import Outcome, Settings
from edgerun.studies.context import Study, StudyContext, checked_plan, is_settled, read_study, stored_plan

FAILURES, BEFORE = "failures.json", "before.json"
COLUMNS = ("a", "b", "hit", "lost", "cut_off", "power_w", "status", "plan", "message")
_CAVEAT = "Its status and bound hold with the flows that the failure does not hit in place."

Failed = tuple[str, ...]


class Failure(PlanRecord):
    """Without a repaired plan, `lost` and the power are not known."""

    a: Name
    b: Name | None
    hit: Index
    lost: Index | None
    cut_off: Index
    power_w: Figure | None
    status: Name
    plan: Name | None
    message: Annotated[str, BeforeValidator(str)] = ""

    @property
    def name(self) -> str:
        return f"{self.a} - {self.b}" if self.b else self.a


class Failures(Study):
    study: Literal["failures"] = "failures"
    period: Name | None
    flows: Index
    power_w: Figure
    failures: tuple[Failure, ...]
    """The worst come first, after any that have no plan."""
    before: Plan | None = Field(None, exclude=True, repr=False)


class _Repairs:
    def __init__(self, instance: Instance, plan: Plan, context: StudyContext) -> None:
        asked, result = plan.asked, check_plan(instance, plan)
        if faults := [violation.message for violation in result.violations if violation.kind != "claim"]:
            raise InputError(f"the plan must keep every constraint before anything fails, and {faults[0]}")
        if plan.failed:
            raise InputError("the plan is itself a repair; give one for the whole network")
        self._instance, self._context, self._rejected = instance, context, plan.rejected
        self._terms = {"period": asked.period, "growth": asked.growth, "headroom": asked.headroom}
        self._asked = as_asked(instance, Question.model_validate(self._terms))
        self._blank = blank_plan(instance, "emo", self._asking(admit=bool(plan.rejected), **self._terms))
        outcome = Outcome(result.flows, rejected=plan.rejected)
        self.before = restated(instance, self._blank.replace(solver=plan.solver), outcome, 0.0) or plan
        numbers = (k for k, (slice_, _) in enumerate(self._asked.flows) if slice_.id not in plan.rejected)
        self._placed: dict[int, Placement] = dict(zip(numbers, result.flows, strict=True))

    def _asking(self, **question: Any) -> Settings:
        return self._context.asking(**dict(Question()) | question)

    def _hit(self, failed: Failed) -> list[int]:
        return [k for k, flow in self._placed.items() if is_hit(flow.path, failed)]

    def _hopeless(self, failed: Failed) -> list[int]:
        """List the flows that start at the failed node, or that the instance pins to a path through the failure."""
        return [k for k, (_, flow) in enumerate(self._asked.flows) if is_hit(flow.path or (flow.source,), failed)]

    def task(self, number: int, failed: Failed) -> Task:
        """Each flow is a slice of its own, named by its number, so that it is served or rejected by itself."""
        hit, hopeless, slices = set(self._hit(failed)), set(self._hopeless(failed)), []
        for k, placed in self._placed.items():
            slice_, flow = self._asked.flows[k]
            own = flow if k in hit else flow.model_copy(update={"path": placed.path, "server": placed.server})
            slices.append(slice_.model_copy(update={"id": str(k), "flows": (own,), "required": k not in hit}))
        apart = self._asked.replace(slices=slices) if slices else self._asked
        lost = [i for i, k in enumerate(self._placed) if k in hopeless] if slices else range(len(apart.flows))
        return Task(number, after_failure(apart, failed, lost), "emo", self._asking(admit=True))

    def repaired(self, failed: Failed, found: Plan) -> Plan:
        lost = tuple(sorted({*self._hopeless(failed), *map(int, found.rejected)}))
        about = {key: getattr(found, key) for key in ("backend", "runtime_s", "interrupted")}
        blank = self._blank.replace(
            format=max(2, self._blank.format), failed=failed, lost=lost, notes=(_CAVEAT,), **about
        )
        if not found.found:
            return blank.replace(status=found.status, lost=())
        left = {slice_.id for slice_ in after_failure(self._asked, failed, lost).slices}
        outcome = Outcome(
            [flow.model_copy(update={"slice": None}) for flow in found.flows],
            bound=found.bound,
            rejected=[name for name in self._rejected if name in left],
            unproved=None if found.status == "optimal" else "The flows lost, or the power, are not proved least.",
        )
        return restated(self._instance, blank, outcome, self._context.settings.gap) or blank

    def row(self, failed: Failed, result: Plan | RunError | None) -> Failure:
        plan, hit = result if isinstance(result, Plan) else None, self._hit(failed)
        found = plan is not None and plan.found
        why_no_plan = result.message if isinstance(result, RunError) else "Not solved yet."
        return Failure(
            a=failed[0],
            b=failed[1] if failed[1:] else None,
            hit=len(hit),
            lost=len(self._placed) - len(plan.flows) if plan and found else None,
            cut_off=sum((self._placed[k].path[0],) == failed for k in hit),
            power_w=plan.power_w if plan else None,
            status=plan.status if plan else "error" if result else "no_plan",
            plan=_plan_name(failed) if plan else None,
            message=" ".join(plan.notes[:-1]) if plan else why_no_plan,
        )

    def study(self, results: dict[Failed, Plan | RunError | None]) -> Failures:
        def badness(row: Failure) -> tuple[float, ...]:
            lost = math.inf if row.lost is None else row.lost
            return lost, lost - row.cut_off, row.hit, round(row.power_w or 0.0, 6)

        rows = sorted((self.row(failed, result) for failed, result in results.items()), key=badness, reverse=True)
        return Failures(
            instance=self._instance.name,
            instance_hash=self._instance.digest(),
            interrupted=self._context.stop.is_set() or None in results.values(),
            period=self.before.asked.period,
            flows=len(self._placed),
            power_w=self.before.power_w or 0.0,
            failures=tuple(rows),
            before=self.before,
        )


def _plan_name(failed: Failed) -> str:
    # A dot is in no name, so two links never share a file.
    stem = f"{'link' if failed[1:] else 'node'}-{'.'.join(map(file_name, failed))}"
    return f"plans/{fitted(stem)}.json"


def fail_each(instance: Instance, plan: Plan, folder: Path, context: StudyContext) -> Failures:
    """Repair each failure within the time limit, resuming from the plans that the folder has."""
    repairs = _Repairs(instance, plan, context)
    parts: Sequence[Failed] = [*((node.id,) for node in instance.nodes), *(link.ends for link in instance.links)]
    with locked(folder, "command"):
        if resumes := (folder / FAILURES).exists():
            read_study(Failures, folder / FAILURES, instance, "Use another --out")
            before = read_plan(folder / BEFORE)
            if (before.flows, before.asked) != (repairs.before.flows, repairs.before.asked):
                raise InputError(f"{folder}: was made for another plan. Use another --out")
        stored: dict[Failed, Plan | None] = dict.fromkeys(parts)
        for failed in parts if resumes else ():
            if context.stop.is_set():
                # Nothing is new yet, and the folder stays as it is.
                raise KeyboardInterrupt
            stored[failed] = stored_plan(folder, _plan_name(failed), instance)
        results: dict[Failed, Plan | RunError | None] = dict(stored)
        write_plan(repairs.before, folder / BEFORE)
        _write(repairs.study(results), folder)
        waiting = [i for i, failed in enumerate(parts) if not is_settled(stored[failed], context.settings.gap)]
        tasks = (repairs.task(i, parts[i]) for i in waiting)
        context.tell("Failures", done := len(parts) - len(waiting), len(parts))
        try:
            for i, result in context.run(lambda: next(tasks, None)):
                old = stored[parts[i]]
                new = result if isinstance(result, RunError) else repairs.repaired(parts[i], result)
                if isinstance(new, Plan) and not (old and _rank(old) < _rank(new)):
                    write_plan(new, folder / _plan_name(parts[i]))
                    old = None
                results[parts[i]] = old or new
                context.tell("Failures", done := done + 1, len(parts))
        finally:
            _write(study := repairs.study(results), folder)
    return study


def _rank(plan: Plan) -> tuple[float, ...]:
    return (plan.status not in ("optimal", "infeasible"), not plan.found, len(plan.lost), plan.power_w or 0.0)


def _write(study: Failures, folder: Path) -> None:
    rows = (("" if (cell := getattr(row, key)) is None else cell for key in COLUMNS) for row in study.failures)
    write_atomically(folder / "failures.csv", csv_lines([COLUMNS, *map(list, rows)]))
    write_record(study, folder / FAILURES)


def read_failures(instance: Instance, folder: Path) -> Failures:
    study = read_study(Failures, folder / FAILURES, instance, "Give that one as INPUT")
    return study.model_copy(update={"before": checked_plan(folder, BEFORE, instance)})
