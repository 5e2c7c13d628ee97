"""edgerun's own policies. A policy places a slice's flows on a state, and rejects the slice by leaving any out."""

from collections.abc import Callable

from edgerun.model.instance import Instance
from edgerun.model.records.plan import Plan
from edgerun.model.records.slices import Slice
from edgerun.model.transforms.asking import kept_flows
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.stages import solve_exact
from edgerun.solvers.interface import Outcome, Settings, Solver
from edgerun.solvers.online.state import Candidate, State

Policy = Callable[[State, Slice], object]
"""It may return a text, which says why it rejects the slice."""


def _stage_by_stage(state: State, slice_: Slice, choose: Callable[[list[Candidate], int], Candidate]) -> None:
    for flow in state.flows(slice_):
        chosen = None
        for stage in range(len(slice_.chain) or 1):
            if candidates := state.candidates(flow, chosen.servers[:stage] if chosen else ()):
                chosen = choose(candidates, stage)
            if not chosen:
                return
        state.place(chosen)  # type: ignore[arg-type]


def first_fit(state: State, slice_: Slice) -> None:
    """Take the first server that has room, in the instance's order."""
    _stage_by_stage(state, slice_, lambda candidates, _: candidates[0])


def best_fit(state: State, slice_: Slice) -> None:
    """Take the server that is left with the least free CPU."""

    def tightest(candidates: list[Candidate], stage: int) -> Candidate:
        return min(candidates, key=lambda candidate: state.free_cpu(candidate.servers[stage]) - candidate.cpu)

    _stage_by_stage(state, slice_, tightest)


def random_fit(state: State, slice_: Slice) -> None:
    """Take any server that has room, each with the same chance."""
    _stage_by_stage(state, slice_, lambda candidates, _: state.rng.choice(candidates))


def least_power(state: State, slice_: Slice) -> str | None:
    """Add the least power, exactly. With `max_moves`, solve all that runs again, as `solve --from` does."""
    running = state.placements(*state.slices.values()) if state.settings.max_moves else []
    state.place_cheapest(slice_)
    if running:
        instance, start = state.network.with_parts(slices=tuple(state.slices.values())), state.placements(slice_)
        asked = {"earlier": kept_flows(instance, Plan(flows=tuple(running))), "start": (*running, *start)}
        outcome = solve_exact(instance, state.settings.model_copy(update=asked), state.budget, "power")
        state.budget.check()
        if outcome.flows:
            state.restore(outcome.flows)
    return None if len(state.flows(slice_)) == 1 else "Its flows do not all fit."


def as_solver(policy: Policy) -> Solver:
    """Make a solver that gives a policy the slices in order, with the required ones first."""

    def solve(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
        state = State(instance, settings, budget)
        for slice_ in sorted(state.slices.values(), key=lambda slice_: not slice_.required):
            budget.check()
            policy(state, slice_)
            for flow in () if state.is_served(slice_) else state.flows(slice_):
                state.release(flow)
        return state.outcome()

    return solve
