"""One online run: a policy decides on each slice as it arrives, and the timeline checks each decision."""

import inspect
import threading
import time
from collections.abc import Callable
from typing import Any, cast

from edgerun.errors import InputError, SolverError, choices, first_few
from edgerun.interruption import interrupted_by
from edgerun.model.instance import Instance
from edgerun.model.judges.cautions import order_warnings
from edgerun.model.judges.timeline import Timeline, arrivals, spans
from edgerun.model.records.online import Decision, OnlineRun, OnlineTerms
from edgerun.model.records.schema import Fault, integer
from edgerun.model.records.slices import Slice, flow_name
from edgerun.model.transforms.asking import as_sized, load_libraries
from edgerun.model.transforms.periods import with_headroom
from edgerun.model.transforms.sizing_version import sizing_version
from edgerun.runs.collector import seldom_collecting
from edgerun.runs.plugins import Overdue, grace, guarded
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.interface import Settings
from edgerun.solvers.online.admission_bound import most_admitted
from edgerun.solvers.online.energy_bound import least_energy
from edgerun.solvers.online.policies import Policy
from edgerun.solvers.online.state import RollingState
from edgerun.solvers.plugins import SolverFile, described
from edgerun.solvers.registry import BUILT_IN, POLICIES, find_solver, is_built_in, solver_name, with_options

_LEAST_WINDOW = 100
_TRACES_REPLAYED = 20


class Simulation:
    """Whoever decides places the `newcomer` on the `state`, or does not, and then calls `decided`."""

    def __init__(
        self, instance: Instance, name: str, settings: Settings, warm_up: float | None, budget: Budget
    ) -> None:
        self._instance, self._name, self._settings, self._budget = instance, name, settings, budget
        self._order = arrivals(instance)
        self._timeline = Timeline(instance, warm_up, settings.max_moves or 0)
        self.state = RollingState(instance, settings.for_solver(), budget)
        self._given: list[Slice] = []
        self._window = self.state.network
        """The running slices and some that are to come, as they are given and with their replicas."""
        self._asked_at = self._deciding_s = 0.0
        load_libraries(instance)
        self.newcomer = self._next()

    def _next(self) -> Slice | None:
        number = len(self._timeline.decisions)
        if number == len(self._order):
            return None
        slice_ = self._order[number]
        left = self._timeline.advance(slice_.stay[0])
        self._asked_at = time.perf_counter()
        for name in left:
            self.state.leave(name)
        if slice_.id not in self._window.entries_of:
            running = [own for own in self._given if own.id in self.state.slices]
            self._given = running + self._order[number : number + max(_LEAST_WINDOW, len(running))]
            self._window = as_sized(self._instance.with_parts(slices=tuple(self._given)), self._settings)
            self.state.move_on(self._window)
        return self.state.arrive(slice_.id)

    def decided(self, why: object = None) -> bool:
        """Check and book the decision, and go on to the next arrival. Returns whether the slice was admitted."""
        state, slice_, changed = self.state, self._order[len(self._timeline.decisions)], self.state.changed()
        is_admitted = state.is_served(slice_)
        self._deciding_s += time.perf_counter() - self._asked_at
        decision = Decision(
            id=slice_.id,
            flows=tuple(state.placements(slice_)) if is_admitted else (),
            why=None if is_admitted else why if isinstance(why, str) else self._why_not(slice_),
            changed=tuple(state.placements(*changed)),
        )
        faults = [
            f"it leaves out a flow of the running slice '{own.id}'" for own in changed if not state.is_served(own)
        ]
        if faults := faults or self._timeline.record(self._window, slice_, decision):
            refused = f"the decision of '{self._name}' on '{slice_.id}' is refused"
            raise SolverError(f"{refused}: {first_few(faults, 5, '; ')}")
        if not is_admitted:
            state.leave(slice_.id)
        self.newcomer = self._next()
        return is_admitted

    def _why_not(self, slice_: Slice) -> str:
        for key, flow in self.state.flows(slice_).items():
            if not self.state.placed(key) and not self.state.candidates(key):
                return f"No server with room is in reach of {flow_name(slice_, flow)}."
        return "The policy declined it."

    def result(self) -> OnlineRun:
        instance, settings = self._instance, self._settings
        about: dict[str, Any] = {key: getattr(settings, key) for key in ("seed", "repeat", "headroom")}
        return OnlineRun(
            instance=instance.name,
            instance_hash=instance.digest(),
            policy=self._name,
            sizing=sizing_version(instance),
            max_moves=settings.max_moves or 0,
            decision_ms=1000 * self._deciding_s / len(self._order),
            notes=self._order_warnings(),
            runtime_s=self._budget.elapsed,
            **about | self._timeline.figures(),
        )

    def _order_warnings(self) -> tuple[str, ...]:
        pairs = zip(self._order, self._timeline.decisions, strict=True)
        traced = [(s, own) for s, own in pairs if own.flows and any(f.arrival.law == "trace" for f in s.flows)]
        sample = as_sized(self._instance.with_parts(slices=[s for s, _ in traced[:_TRACES_REPLAYED]]), self._settings)
        return order_warnings(sample, [flow for _, own in traced[:_TRACES_REPLAYED] for flow in own.flows], ())


def find_policy(policy: str | SolverFile | Policy) -> Policy:
    name = solver_name(policy)
    if is_built_in(name):
        if not (found := BUILT_IN[name].policy):
            raise InputError(f"the solver '{name}' is no policy for slices that arrive. {choices(name, POLICIES)}")
        return found
    function = find_solver(policy) if isinstance(policy, str | SolverFile) else policy
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        raise InputError(f"'{name}' is no policy: it must take a state and a slice, and nothing else") from None
    return cast("Policy", function)


def online_settings(instance: Instance, name: str, settings: Settings) -> Settings:
    """Apply a policy's options, and refuse what an online run cannot keep."""
    arrivals(instance)
    for key in ("keep", "max_resources", "period", "proof"):
        if getattr(settings, key):
            raise InputError(f"`{key}` does not apply to slices that arrive and leave; remove it")
    if required := [slice_.id for slice_ in instance.slices if slice_.required]:
        raise InputError(f"the slice '{required[0]}' is `required`, and a policy may reject any; remove that key")
    settings = with_options(name, settings)
    try:
        moves = integer(0)(settings.options.get("max_moves", settings.max_moves or 0))
    except Fault as fault:
        raise InputError(f"the option 'max_moves' of '{name}': {fault}") from None
    if moves and is_built_in(name) and "max_moves" not in BUILT_IN[name].reads:
        raise InputError(f"the policy '{name}' moves no flows; use 'emo' with --max-moves")
    return settings.model_copy(update={"max_moves": moves or None, "admit": False})


def run_online(
    instance: Instance,
    policy: str | SolverFile | Policy,
    settings: Settings,
    terms: OnlineTerms,
    stop: threading.Event | None = None,
    *,
    on_progress: Callable[[str], None] = lambda text: None,
    guard: bool = True,
) -> OnlineRun:
    """The time limit is for the whole run. Without `guard`, the caller must stop a policy that hangs."""
    name, decide = solver_name(policy), find_policy(policy)
    settings = online_settings(instance, name, settings)
    budget = Budget(settings.time_limit, stop)

    def work() -> OnlineRun:
        with interrupted_by(budget.check):
            simulation = Simulation(instance, name, settings, terms.warm_up, budget)
            while slice_ := simulation.newcomer:
                budget.check()
                simulation.decided(_asking(decide, name, simulation.state, slice_))
                on_progress(f"{slice_.id} has arrived, after {slice_.stay[0]:.0f} s")
            return simulation.result()

    try:
        run = guarded(work, budget, grace(settings.time_limit)) if guard and not is_built_in(name) else work()
    except (Stopped, Overdue):
        raise SolverError(too_late(name, settings)) from None
    if terms.bounds:
        on_progress("working out the bounds")
        try:
            with interrupted_by(budget.check), seldom_collecting():
                run = _with_bounds(with_headroom(instance, settings.headroom), run, budget)
        except Stopped:
            run = run.model_copy(update={"notes": (*run.notes, "It has no bounds, since the time ran out.")})
    return run.model_copy(update={"runtime_s": budget.elapsed})


def too_late(name: str, settings: Settings) -> str:
    return f"the policy '{name}' did not get through its arrivals within the time limit of {settings.time_limit:g} s"


def _asking(decide: Policy, name: str, state: RollingState, slice_: Slice) -> object:
    try:
        return decide(state, slice_)
    except Stopped:
        raise
    except (Exception, SystemExit) as error:
        if is_built_in(name):
            raise
        raise SolverError(f"the policy '{name}' failed on '{slice_.id}': {described(error)}") from error


_admitted_bounds: dict[tuple[str, float], int] = {}
"""They are the same for all policies, which a sweep's worker gets one after another."""


def _with_bounds(instance: Instance, run: OnlineRun, budget: Budget) -> OnlineRun:
    order, tallies = arrivals(instance), []
    admitted = [slice_ for slice_, decision in zip(order, run.slices, strict=True) if decision.flows]
    whole_and_steady = spans(instance, run.warm_up_s)
    energies = least_energy(instance, admitted, whole_and_steady, budget)
    for tally, (start, _), energy in zip((run, run.steady), whole_and_steady, energies, strict=True):
        if (key := (instance.digest(), start)) not in _admitted_bounds:
            _admitted_bounds[key] = most_admitted(instance, [own for own in order if own.stay[0] >= start], budget)
        if energy > tally.energy_kwh * (1 + 1e-6) or (not run.max_moves and _admitted_bounds[key] < tally.admitted):
            raise SolverError("a run is better than its own bound. This is a fault in edgerun: please report it")
        tallies.append({"admitted_bound": _admitted_bounds[key], "energy_bound_kwh": min(energy, tally.energy_kwh)})
    return run.model_copy(update=tallies[0] | {"steady": run.steady.model_copy(update=tallies[1])})
