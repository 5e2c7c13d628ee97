"""The trade-off between power and resources, by the ε-constraint method."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from edgerun.model.instance import Instance
from edgerun.model.records.plan import Plan
from edgerun.model.records.tolerances import LIMIT_FIT, OPTIMALITY
from edgerun.runs.run import run
from edgerun.solvers.interface import Settings


@dataclass(frozen=True)
class Point:
    power_w: float
    resources: float
    plan: Plan
    proved: bool
    """No plan has less power within its resources, and none has its power with a resolution less of them."""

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
        return run(self.instance, "rmo", self.settings.model_copy(update={"tie_break": "power"}), self.stop)

    def points(self, leanest: Plan, most: int | None) -> list[Point]:
        """List the points from least power to least resources. With `most`, the widest stretches are split first."""
        end = _point(leanest, leanest.status == "optimal")
        self.on_point(end)
        first = self._best_within(None, end)
        self.on_point(first)
        found = [end, first]
        # A stretch is the lower point, the highest limit known to give only that point, and the limit to try up to.
        stretches = [(end, end.resources, self._below(first.resources))]
        while not self.stop.is_set() and len(_undominated(found)) < (most or float("inf")):
            stretches = [stretch for stretch in stretches if stretch[2] > stretch[1]]
            if not stretches:
                break
            stretches.sort(key=lambda stretch: stretch[2] - stretch[1])
            below, low, high = stretches.pop()
            halve = most is not None and low < self._below(self._below(high))
            limit = (low + high) / 2 if halve else high
            point = self._best_within(limit, below)
            if point is not below:
                found.append(point)
                self.on_point(point)
                stretches.append((below, low, self._below(point.resources)))
            stretches.append((point, limit, high))
        return _undominated(found)

    def _below(self, resources: float) -> float:
        """Return the next limit down. It must shut out a plan of these resources, whatever the resolution."""
        return resources - max(self.resolution, 8 * LIMIT_FIT * resources)

    def _best_within(self, limit: float | None, below: Point) -> Point:
        """Find the point of least power within a limit on resources. `below` is one that is known to fit."""
        plan = self._solve(limit, below)
        proved = plan.status == "optimal"
        while plan.found and _less(plan.power_w, below.power_w):
            tighter = self._below(plan.resources or 0.0)
            if tighter <= below.resources or self.stop.is_set():
                return _point(plan, proved and tighter <= below.resources)
            # Plans tie in power, so this one is a point only if fewer resources cost more.
            leaner = self._solve(tighter, below)
            if not leaner.found or _less(plan.power_w, leaner.power_w):
                return _point(plan, proved and leaner.status == "optimal")
            plan = leaner
        self.complete &= proved
        return below

    def _solve(self, limit: float | None, below: Point) -> Plan:
        if limit not in self._solved:
            changes = {"max_resources": limit or self.settings.max_resources, "start": below.plan.flows}
            self._solved[limit] = run(self.instance, "emo", self.settings.model_copy(update=changes), self.stop)
        return self._solved[limit]


def _less(a: float | None, b: float | None) -> bool:
    return a is not None and b is not None and a < b * (1 - OPTIMALITY)


def _undominated(points: list[Point]) -> list[Point]:
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: (point.resources, point.power_w)):
        if not kept or _less(point.power_w, kept[-1].power_w):
            kept.append(point)
    return kept[::-1]
