"""The exact solvers' heuristics without their tree: baselines that keep every SLA and prove nothing."""

from edgerun.model.instance import Instance
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.runner import Runner
from edgerun.solvers.exact.stages import Stages
from edgerun.solvers.exact.tuning import Tuning
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.lp.backends import open_backend


def heuristic(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """Improve the first plan until the time is up, or `settings.patience` turns in a row have failed."""
    settings = settings.model_copy(update={"threads": 1, "tie_break": "none"})
    with open_backend(settings.backend, budget) as backend:
        runner = Runner(instance, settings, budget, backend, Tuning(before_tree=()), settings.seed, settings.patience)
        found = Stages(runner, settings.objective or "power").run()
    return Outcome(found.flows, found.objective, rejected=found.rejected, backend=found.backend)


def greedy(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """Return the first plan: each flow at its cheapest place, the largest first, and repaired if some do not fit."""
    return heuristic(instance, settings.model_copy(update={"first_plan": True, "seed": 0}), budget)
