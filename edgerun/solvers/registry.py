"""Solvers by name, and what each of edgerun's own supports."""

from collections.abc import Collection
from dataclasses import dataclass

from pydantic import TypeAdapter, ValidationError

from edgerun.errors import InputError, choices
from edgerun.model.records.question import OBJECTIVES, Question
from edgerun.solvers import plugins
from edgerun.solvers.baselines.heuristic import greedy, heuristic
from edgerun.solvers.baselines.milp import milp
from edgerun.solvers.baselines.uepso import uepso
from edgerun.solvers.exact.stages import emo, rmo
from edgerun.solvers.interface import Settings, Solver, Swarm
from edgerun.solvers.online.policies import Policy, as_solver, best_fit, first_fit, least_power, random_fit


@dataclass(frozen=True)
class BuiltIn:
    """One of edgerun's own solvers."""

    solve: Solver
    reads: tuple[str, ...]
    """Of the settings that not every solver reads, those that it does. Their last parts are its options."""
    exact: bool = False
    """Whether it proves what it claims. A sweep carries its proofs over to larger instances."""
    certifies: bool = False
    draws: bool = False
    """Whether its plan can depend on its seed."""
    admits: bool = True
    """Whether it can reject slices."""
    limits_resources: bool = True
    counts_moves: bool = True
    policy: Policy | None = None
    """How it decides on a slice that arrives."""


def _fitting(policy: Policy, draws: bool = False) -> BuiltIn:
    return BuiltIn(
        as_solver(policy), ("time_limit",), draws=draws, limits_resources=False, counts_moves=False, policy=policy
    )


_BY_LP, _SWARM = ("time_limit", "backend"), ("uepso.particles", "uepso.iterations")
BUILT_IN = {
    "emo": BuiltIn(emo, (*_BY_LP, "gap", "formulation", "max_moves"), exact=True, certifies=True, policy=least_power),
    "rmo": BuiltIn(rmo, (*_BY_LP, "gap", "formulation", "tie_break"), exact=True, certifies=True),
    "uepso": BuiltIn(uepso, ("time_limit", *_SWARM), draws=True, admits=False, counts_moves=False),
    "milp": BuiltIn(milp, (*_BY_LP, "gap"), exact=True, admits=False),
    "heuristic": BuiltIn(heuristic, (*_BY_LP, "objective", "patience"), draws=True),
    "greedy": BuiltIn(greedy, (*_BY_LP, "objective")),
    "first-fit": _fitting(first_fit),
    "best-fit": _fitting(best_fit),
    "random": _fitting(random_fit, draws=True),
}
POLICIES = tuple(name for name, solver in BUILT_IN.items() if solver.policy)
EXACT = tuple(name for name, solver in BUILT_IN.items() if solver.exact)
CERTIFYING = tuple(name for name, solver in BUILT_IN.items() if solver.certifies)


def is_built_in(solver: object) -> bool:
    return solver in BUILT_IN


def draws(solver: str) -> bool:
    """Say whether the solver's plan can depend on its seed. Any plug-in's may."""
    return solver not in BUILT_IN or BUILT_IN[solver].draws


def solver_name(solver: str | Solver | Policy) -> str:
    if isinstance(solver, plugins.SolverFile):
        return solver.name
    if not isinstance(solver, str):
        name = str(getattr(getattr(solver, "func", solver), "__name__", type(solver).__name__))
        # A function must not pass for one of edgerun's own solvers.
        return f"{name}()" if is_built_in(name.casefold()) else name
    if is_built_in(solver.casefold()):
        return solver.casefold()
    for known in sorted(plugins.installed(), key=lambda known: known != solver):
        if known.casefold() == solver.casefold():
            return known
    raise InputError(f"unknown solver '{solver}'. {choices(solver, {**BUILT_IN, **plugins.installed()})}")


def named_by_user(name: str) -> str | plugins.SolverFile:
    """The file of `FILE.py:FUNCTION` will be run, so this is not for names from a config."""
    return plugins.SolverFile.read(name) if plugins.names_file(name) else solver_name(name)


def solver_version(solver: str | plugins.SolverFile) -> str:
    if isinstance(solver, plugins.SolverFile):
        return solver.version
    return "" if is_built_in(solver) else plugins.installed_version(solver)


def with_options(solver: str, settings: Settings) -> Settings:
    """The options of edgerun's own solvers are settings by another way. A plug-in's stay as they are."""
    if not settings.options or not is_built_in(solver):
        return settings
    keys = {key.rpartition(".")[2]: key for key in BUILT_IN[solver].reads}
    values, swarm = dict[str, object](options={}), dict[str, object]()
    for option, value in settings.options.items():
        if option not in keys:
            raise InputError(f"the solver '{solver}' has no option '{option}'. {choices(option, keys)}")
        model, found = (Settings, values) if keys[option] == option else (Swarm, swarm)
        try:
            found[option] = TypeAdapter(model.model_fields[option].rebuild_annotation()).validate_python(value)
        except ValidationError as error:
            reason = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise InputError(f"the option '{option}' of '{solver}': {reason}") from error
    return settings.model_copy(update={**values, "uepso": settings.uepso.model_copy(update=swarm)})


def ignores(solver: str, key: str, options: Collection[str]) -> bool:
    """Say whether this config key can make no difference to the solver, with these options."""
    key = "uepso.particles" if key == "uepso" and solver != "uepso" else key
    if not is_built_in(solver):
        return key in _SWARM
    if key in BUILT_IN[solver].reads:
        return key.rpartition(".")[2] in options
    return any(key in other.reads for other in BUILT_IN.values())


def question_for(solver: str, asked: Question) -> Question:
    """Return the question as this solver will answer it. One that it cannot answer is refused."""
    objective, built_in = OBJECTIVES.get(solver, asked.objective), BUILT_IN.get(solver)
    if asked.objective not in (None, objective):
        raise InputError(f"the solver '{solver}' minimises {objective}, not {asked.objective}")
    if built_in and not built_in.admits and (asked.admit or asked.max_resources):
        raise InputError(
            f"the solver '{solver}' serves all slices or none, with no limit on resources; use 'emo' or 'rmo' for this"
        )
    if built_in and not built_in.limits_resources and asked.max_resources:
        raise InputError(f"the solver '{solver}' keeps no limit on resources; use 'emo' or 'rmo' for this")
    if asked.max_moves is not None and asked.earlier is None:
        raise InputError("`max_moves` needs an earlier plan, or slices that arrive and leave")
    if built_in and not built_in.counts_moves and asked.earlier is not None:
        raise InputError(f"the solver '{solver}' knows nothing of moves; use 'emo', 'rmo' or 'milp' to re-plan")
    changes = {"objective": objective} | (
        {"tie_break": "none"} if built_in and "tie_break" not in built_in.reads else {}
    )
    return Question.model_validate({key: getattr(asked, key) for key in Question.model_fields} | changes)


def find_solver(solver: str | Solver) -> Solver:
    if not isinstance(solver, str):
        return solver.load() if isinstance(solver, plugins.SolverFile) else solver
    name = solver_name(solver)
    return BUILT_IN[name].solve if is_built_in(name) else plugins.load_installed(name)
