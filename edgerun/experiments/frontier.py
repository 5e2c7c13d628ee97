"""The trade-off between power and resources, by the ε-constraint method."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from edgerun.errors import InputError
from edgerun.experiments.run import run
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan
from edgerun.model.tolerances import FEASIBILITY, OPTIMALITY
from edgerun.solvers.interface import Settings


@dataclass(frozen=True)
class Point:
    power_w: float
    resources: float
    plan: Plan
    proved: bool
    """No plan has less power within its resources, and none has its power with a resolution less of them."""

    def with_plan(self, plan: Plan) -> "Point":
        return replace(self, plan=plan)

    @property
    def status(self) -> str:
        return "optimal" if self.proved else "feasible"


def _point(plan: Plan, proved: bool) -> Point:
    return Point(plan.power_w or 0.0, plan.resources or 0.0, plan, proved)


@dataclass
class Frontier:
    instance: Instance
    settings: Settings
    resolution: float
    stop: threading.Event
    on_point: Callable[[Point], None]
    complete: bool = True
    """False once a solve that found no new point has failed to prove that there is none."""
    _solved: dict[float | None, Plan] = field(default_factory=dict)

    def leanest(self) -> Plan:
        """The plan of least resources, and among those of least power."""
        return run(self.instance, "rmo", self.settings.model_copy(update={"tie_break": "power"}), self.stop)

    def points(self, leanest: Plan, most: int | None) -> list[Point]:
        """From least power to least resources. With `most`, the widest stretches are split first."""
        end = _point(leanest, leanest.status == "optimal")
        if self.resolution < 4 * FEASIBILITY * end.resources:
            least = 4 * FEASIBILITY * end.resources
            raise InputError(f"--resolution must be at least {least:.2g} for resources of {end.resources:g}")
        self.on_point(end)
        first = self._best_within(None, end)
        self.on_point(first)
        found = [end, first]
        # A stretch is the lower point, the highest limit known to give only that point, and the limit to try up to.
        stretches = [(end, end.resources, first.resources - self.resolution)]
        while not self.stop.is_set() and len(_undominated(found)) < (most or float("inf")):
            stretches = [stretch for stretch in stretches if stretch[2] > stretch[1]]
            if not stretches:
                break
            stretches.sort(key=lambda stretch: stretch[2] - stretch[1])
            below, low, high = stretches.pop()
            halve = most is not None and high - low > 2 * self.resolution
            limit = (low + high) / 2 if halve else high
            point = self._best_within(limit, below)
            if point is not below:
                found.append(point)
                self.on_point(point)
                stretches.append((below, low, point.resources - self.resolution))
            stretches.append((point, limit, high))
        return _undominated(found)

    def _best_within(self, limit: float | None, below: Point) -> Point:
        """The point of least power within a limit on resources; `below` is one that is known to fit."""
        plan = self._solve(limit, below)
        proved = plan.status == "optimal"
        while plan.found and _less(plan.power_w, below.power_w):
            tighter = (plan.resources or 0.0) - self.resolution
            if tighter <= below.resources:
                return _point(plan, proved)
            # Plans tie in power, so this one is a point only if fewer resources cost more.
            leaner = self._solve(tighter, below)
            if not leaner.found or _less(plan.power_w, leaner.power_w):
                return _point(plan, proved and leaner.status == "optimal")
            plan = leaner
        self.complete &= proved
        return below

    def _solve(self, limit: float | None, below: Point) -> Plan:
        if limit not in self._solved:
            settings = self.settings.model_copy(update={"max_resources": limit, "start": below.plan.flows})
            plan = run(self.instance, "emo", settings, self.stop)
            notes = (f"Its status and bound hold among plans of at most {limit:.10g} resources.",) if limit else ()
            self._solved[limit] = plan.replace(notes=plan.notes + notes)
        return self._solved[limit]


def _less(a: float | None, b: float | None) -> bool:
    return a is not None and b is not None and a < b * (1 - OPTIMALITY)


def _undominated(points: list[Point]) -> list[Point]:
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: (point.resources, point.power_w)):
        if not kept or _less(point.power_w, kept[-1].power_w):
            kept.append(point)
    return kept[::-1]
