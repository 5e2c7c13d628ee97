"""EMO and RMO as lexicographic stages. Each stage minimises one goal, and keeps the optima of those before it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import Objective
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.building.translation import Goal
from edgerun.solvers.exact.certificate import FULL, certificate
from edgerun.solvers.exact.pricing.network import Limit
from edgerun.solvers.exact.runner import Result, Runner
from edgerun.solvers.exact.tuning import DEFAULT, PAPER, Tuning
from edgerun.solvers.fewest_moves import UNPROVED, Attempt, Tie, fewest_moves, left_out, renumbered
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.lp.backends import open_backend

_SHARE_FOR_ADMISSION, _SHARE_BEFORE_MOVES = 0.7, 0.8
"""A stage gets only this share of the time that is left, so that later stages have some."""
_MOST_TRIED_ALONE = 100


def emo(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    return solve_exact(instance, settings, budget, "power")


def rmo(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    return solve_exact(instance, settings, budget, "resources")


def solve_exact(
    instance: Instance, settings: Settings, budget: Budget, objective: Objective, tuning: Tuning | None = None
) -> Outcome:
    if instance.has_chains and (settings.proof or settings.formulation == "paper"):
        option = "--proof" if settings.proof else "--formulation paper"
        raise InputError(
            f"{option} does not cover chains or flows with a `destination`; leave it out for this instance"
        )
    if settings.formulation == "paper" and instance.sharers:
        raise InputError("--formulation paper has no pools; leave it out for an instance with shared slices")
    if tuning is None:
        tuning = PAPER if settings.formulation == "paper" else DEFAULT
    with open_backend(settings.backend, budget) as backend:
        runner = Runner(instance, settings, budget, backend, replace(tuning, proves=settings.proof))
        return Stages(runner, objective).run()


class Stages:
    def __init__(self, runner: Runner, objective: Objective) -> None:
        self._runner, self._objective = runner, objective
        self._instance, self._settings = runner.instance, runner.settings
        self._goal = Goal(
            max_resources=self._settings.max_resources or math.inf,
            limits=() if self._settings.max_moves is None else (Limit.of_moves(self._settings.max_moves),),
            earlier=self._settings.earlier or (),
            following=self._settings.following,
        )
        self._plan: Sequence[Placement] | None = None
        self._last = Result()
        self._claimed = Result()
        """The result whose bound, or proof that there is no plan, is reported."""
        self._doubts: list[str] = []
        self._moves_tree = b""

    def run(self) -> Outcome:
        for stage, share in self._in_order():
            with self._runner.budget.part(share):
                self._last = stage()
            if self._last.plan is None:
                break
            self._plan = self._last.plan
        return self._outcome()

    def _in_order(self) -> list[tuple[Callable[[], Result], float]]:
        settings = self._settings
        moves_break_ties = bool(settings.earlier) and not settings.moves_count
        share = _SHARE_BEFORE_MOVES if moves_break_ties else 1.0
        stages = [
            (settings.admit, self._fewest_rejections, _SHARE_FOR_ADMISSION),
            (True, self._least_objective, share),
            (self._objective == "resources" and settings.tie_break == "power", self._least_power, share),
            (moves_break_ties, self._fewest_moves, 1.0),
        ]
        return [(stage, share) for needed, stage, share in stages if needed]

    def _minimise(self, goal: Goal, gap: float, report: bool = False, enough: float = 0.0) -> Result:
        start = (self._settings.start or goal.earlier) if self._plan is None else self._plan
        return self._runner.minimise(goal, start, gap, report, enough)

    def _fewest_rejections(self) -> Result:
        goal = replace(self._goal, rejection=1, max_rejected=len(self._instance.slices))
        result = self._minimise(goal, gap=0.0, enough=math.inf)
        if result.plan is not None and result.cost:
            self._plan, first = result.plan, result.cost - self._drop_hopeless(result.plan)
            result = self._minimise(goal, gap=0.0)
            result = result if result.plan is not None else Result(self._plan, first)
        if result.plan is None:
            self._claimed = Result(proved=result.infeasible)
            return result
        self._goal = replace(self._goal, max_rejected=round(result.cost))
        if not result.proved:
            self._doubts.append("It is not proved that no more slices fit.")
        return result

    def _drop_hopeless(self, plan: Sequence[Placement]) -> int:
        """Go on without the slices that are proved not to fit even by themselves, and return their number."""
        runner, hopeless = self._runner, set()
        for name in left_out(self._instance, plan)[:_MOST_TRIED_ALONE] if plan else ():
            alone = self._instance.with_parts(slices=(self._instance.entries_of[name][0].slice,))
            with runner.budget.part(0.1):
                if replace(runner, instance=alone).minimise(Goal(resources=1), (), 0.0, enough=math.inf).infeasible:
                    hopeless.add(name)
        if hopeless:
            rest = tuple(slice_ for slice_ in self._instance.slices if slice_.id not in hopeless)
            self._runner = replace(runner, instance=self._instance.with_parts(slices=rest))
        return len(hopeless)

    def _least_objective(self) -> Result:
        settings, by_power = self._settings, float(self._objective == "power")
        self._goal = replace(self._goal, power=by_power, resources=1 - by_power, move=settings.move_cost)
        enough = math.inf if settings.first_plan else 0.0
        self._claimed = self._minimise(self._goal, settings.gap, report=True, enough=enough)
        if self._claimed.full and not self._claimed.proved:
            self._doubts.append(FULL)
        return self._claimed

    def _least_power(self) -> Result:
        goal, cost = self._goal, self._last.cost
        if goal.move:
            goal = replace(goal, move=0, limits=(*goal.limits, Limit(size=1, move=goal.move, most=cost)))
        else:
            goal = replace(goal, max_resources=min(cost, goal.max_resources))
        self._goal = replace(goal, power=1, resources=0)
        result = self._minimise(self._goal, self._settings.gap)
        if result.plan is None or not result.proved:
            self._doubts.append("It is not proved that no tie has less power.")
        return result

    def _fewest_moves(self) -> Result:
        goal, settings = self._goal, self._settings
        # A checker sees only the last plan, so a certificate must show that fewer moves cost more than that one.
        tie = Tie.of(self._last.cost, None if settings.proof else self._last.bound, settings.gap)

        def attempt(most: int) -> Attempt:
            few = replace(goal, limits=(*goal.limits, Limit.of_moves(most)), ceiling=tie.sought)
            found = self._runner.minimise(few, goal.earlier, gap=0.0, enough=tie.accepted)
            if found.infeasible:
                self._moves_tree = found.tree
            return Attempt(found.plan) if found.cost < tie.accepted else Attempt(refuted=found.infeasible)

        plan, proved = fewest_moves(self._instance, goal.earlier, self._plan or (), attempt)
        if not proved:
            self._doubts.append(UNPROVED)
        return Result(plan)

    def _outcome(self) -> Outcome:
        instance, settings, plan, claimed = self._instance, self._settings, self._plan, self._claimed
        if plan and settings.earlier and not settings.following:
            plan = renumbered(instance, settings.earlier, plan)
        return Outcome(
            flows=plan,
            objective=self._objective,
            bound=claimed.bound,
            infeasible=claimed.infeasible,
            rejected=[] if plan is None else left_out(instance, plan),
            unproved=next(iter(self._doubts), None),
            backend=settings.backend,
            proof=certificate(instance, settings.gap, claimed.tree, self._moves_tree) if settings.proof else None,
        )
