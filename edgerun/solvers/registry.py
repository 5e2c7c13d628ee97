"""Solvers by name, and what each of edgerun's own reads."""

from collections.abc import Collection

from pydantic import TypeAdapter, ValidationError

from edgerun.errors import InputError, choices
from edgerun.model.question import OBJECTIVES, Question
from edgerun.solvers import plugins
from edgerun.solvers.baselines.heuristic import greedy, heuristic
from edgerun.solvers.baselines.milp import milp
from edgerun.solvers.baselines.uepso import uepso
from edgerun.solvers.exact.stages import emo, rmo
from edgerun.solvers.interface import Settings, Solver, Swarm

BUILT_IN: dict[str, Solver] = {solver.__name__: solver for solver in (emo, rmo, uepso, milp, heuristic, greedy)}
_NOT_RESERVED = ("heuristic", "greedy")
"""Plug-ins could take these names before edgerun had them, so an installed one keeps its name."""
EXACT = ("emo", "rmo", "milp")
"""The solvers whose proofs a sweep carries over to larger instances."""
_DRAW_NOTHING = (*EXACT, "greedy")
_ALL_OR_NONE = ("milp", "uepso")
_READS = {
    "emo": ("time_limit", "backend", "gap", "formulation"),
    "rmo": ("time_limit", "backend", "gap", "formulation", "tie_break"),
    "milp": ("time_limit", "backend", "gap"),
    "uepso": ("time_limit", "uepso.particles", "uepso.iterations"),
    "heuristic": ("time_limit", "backend", "objective", "patience"),
    "greedy": ("time_limit", "backend", "objective"),
}
"""The settings that not every solver reads. Their last parts are the solver's options."""


def is_built_in(solver: object) -> bool:
    if solver in _NOT_RESERVED:
        return solver not in map(str.casefold, plugins.installed())
    return solver in BUILT_IN


def draws(solver: str) -> bool:
    """Say whether the solver's plan can depend on its seed. Any plug-in's may."""
    return not (solver in _DRAW_NOTHING and is_built_in(solver))


def solver_name(solver: str | Solver) -> str:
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
    keys = {key.rpartition(".")[2]: key for key in _READS[solver]}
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
        return key in _READS["uepso"][1:]
    if key in _READS[solver]:
        return key.rpartition(".")[2] in options
    return any(key in keys for keys in _READS.values())


def question_for(solver: str, asked: Question) -> Question:
    """Return the question as this solver will answer it. One that it cannot answer is refused."""
    objective = OBJECTIVES.get(solver, asked.objective)
    if asked.objective not in (None, objective):
        raise InputError(f"the solver '{solver}' minimises {objective}, not {asked.objective}")
    if solver in _ALL_OR_NONE and (asked.admit or asked.max_resources):
        raise InputError(
            f"the solver '{solver}' serves all slices or none, with no limit on resources; use 'emo' or 'rmo' for this"
        )
    if solver == "uepso" and asked.earlier is not None:
        raise InputError("the solver 'uepso' knows nothing of moves; use 'emo', 'rmo' or 'milp' to re-plan")
    own = {"objective": objective} | ({"tie_break": "none"} if is_built_in(solver) and solver != "rmo" else {})
    return Question.model_validate({key: getattr(asked, key) for key in Question.model_fields} | own)


def find_solver(solver: str | Solver) -> Solver:
    if not isinstance(solver, str):
        return solver.load() if isinstance(solver, plugins.SolverFile) else solver
    return BUILT_IN[name] if is_built_in(name := solver_name(solver)) else plugins.load_installed(name)
