"""Solvers by name: edgerun's own, and those that other packages add as entry points."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from edgerun.errors import InputError, choices
from edgerun.model.question import Objective, Question
from edgerun.solvers.exact import emo, rmo
from edgerun.solvers.interface import Solver
from edgerun.solvers.milp import milp
from edgerun.solvers.uepso.swarm import uepso

GROUP = "edgerun.solvers"
BUILT_IN: dict[str, Solver] = {"emo": emo, "rmo": rmo, "uepso": uepso, "milp": milp}
EXACT = ("emo", "rmo", "milp")
"""The solvers whose proofs a sweep carries over to larger instances."""
OBJECTIVES: dict[str, Objective] = {"emo": "power", "milp": "power", "rmo": "resources", "uepso": "resources"}
_ALL_OR_NONE = ("milp", "uepso")


@cache
def plugins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=GROUP) if point.name.casefold() not in BUILT_IN}


def solver_name(name: str) -> str:
    """The name as the solver spells it."""
    if name.casefold() in BUILT_IN:
        return name.casefold()
    for known in sorted(plugins(), key=lambda known: known != name):
        if known.casefold() == name.casefold():
            return known
    raise InputError(f"unknown solver '{name}'. {choices(name, [*BUILT_IN, *plugins()])}")


def question_for(solver: str, asked: Question) -> Question:
    """The question as this solver will answer it. One that it cannot answer is refused."""
    objective = OBJECTIVES.get(solver, asked.objective)
    if asked.objective not in (None, objective):
        raise InputError(f"the solver '{solver}' minimises {objective}, not {asked.objective}")
    if solver in _ALL_OR_NONE and (asked.admit or asked.max_resources):
        raise InputError(
            f"the solver '{solver}' serves all slices or none, with no limit on resources; use 'emo' or 'rmo' for this"
        )
    if solver == "uepso" and asked.earlier is not None:
        raise InputError("the solver 'uepso' knows nothing of moves; use 'emo', 'rmo' or 'milp' to re-plan")
    own = {"objective": objective} | ({"tie_break": "none"} if solver in BUILT_IN and solver != "rmo" else {})
    return Question.model_validate({key: getattr(asked, key) for key in Question.model_fields} | own)


def find_solver(name: str) -> Solver:
    name = solver_name(name)
    if name in BUILT_IN:
        return BUILT_IN[name]
    try:
        solver: Solver = plugins()[name].load()
    except Exception as error:
        raise InputError(f"the solver '{name}' ({plugins()[name].value}) does not load: {error!r}") from error
    return solver
