"""A solver's every claim against exhaustive search. A case is a number, and it says all that the case is."""

import math
from functools import cache, partial
from random import Random
from typing import NamedTuple

import edgerun
from tests.families import FAMILIES, MOST_COMBINATIONS, small
from tests.oracle import answers, best, combinations_of

WAYS = ("cbc", "highs", "milp")
NOISE = 1.0001e-7
"""The documented gap that counts as zero."""


class Verdict(NamedTuple):
    label: str
    false_claims: list[str]
    proved: bool


def draw(number):
    """An instance, a solver, the keywords of `solve`, and the instance that the oracle is to search."""
    rng, family = Random(number), FAMILIES[number % len(FAMILIES)]
    instance = searched = small(family, number)
    solver, options = rng.choice(["emo", "emo", "rmo"]), {"gap": rng.choice([0, 0, 1e-4, 0.02])}
    if rng.random() < 0.5:
        return instance, solver, options, searched
    if rng.random() < 0.3:
        options["headroom"] = 0.1
        searched = _grown(searched, 1.1)
    if rng.random() < 0.3 and len(instance.slices) > 2:
        earlier = edgerun.solve(searched.first(2), "uepso", seed=number, uepso={"particles": 2, "iterations": 1})
        if earlier.found and rng.random() < 0.3:
            options["start"] = earlier
        elif earlier.found:
            options["keep"], searched = earlier, _pinned(searched, earlier)
    if rng.random() < 0.35 and len(instance.slices) <= 8 and combinations_of(searched) <= MOST_COMBINATIONS / 3:
        options["admit"] = True
    if rng.random() < 0.5 and (sizes := sorted({size for _, size in answers(searched, "admit" in options)[1] if size})):
        # At, or a hair under, the resources of some plan.
        size = sizes[int(len(sizes) * rng.random() ** 3)]
        options["max_resources"] = min(1e15, size * (1 - rng.choice([0, 0, 1e-10, 1e-7, 1e-3])))
    if solver == "rmo" and rng.random() < 0.6:
        options["tie_break"] = "power"
    return instance, solver, options, searched


def _grown(instance, factor):
    data = instance.model_dump(exclude_defaults=True)
    for slice_, record in zip(instance.slices, data["slices"], strict=True):
        for flow, own in zip(slice_.flows, record["flows"], strict=True):
            own |= {"bandwidth": flow.bandwidth * factor, "mean_cpu": slice_.mean_cpu(flow)}
            own["arrival"] |= {key: own["arrival"][key] / factor for key in ("mean", "std") if key in own["arrival"]}
    return edgerun.Instance(**data)


def _pinned(instance, plan):
    data, paths = instance.model_dump(exclude_defaults=True), [flow.path for flow in plan.flows]
    for record in data["slices"][: plan.slices]:
        record["required"] = True
        for flow in record["flows"]:
            flow["path"] = paths.pop(0)
    return edgerun.Instance(**data)


def compare(number, ways=WAYS):
    """A verdict for each way: a back end, or `milp`, which gets those options that it takes."""
    instance, solver, options, searched = draw(number)
    search, verdicts = cache(partial(answers, searched)), []
    for way in ways:
        own = {key: options[key] for key in ("gap", "headroom", "keep") if key in options} if way == "milp" else options
        name, backend = ("milp", "highs") if way == "milp" else (solver, way)
        label = f"case {number} ({FAMILIES[number % len(FAMILIES)].__name__}, {name}, {backend}, {', '.join(own)})"
        reports = []
        try:
            plan = edgerun.solve(instance, name, backend=backend, time_limit=60, on_progress=reports.append, **own)
        except edgerun.SolverError as error:
            verdicts.append(Verdict(label, [str(error)], False))
            continue
        faults = list(false_claims(plan, reports, *search(own.get("admit"), own.get("max_resources")), own))
        faults += edgerun.evaluate(instance, plan).violations * plan.found
        verdicts.append(Verdict(label, faults, plan.status in ("optimal", "infeasible")))
    return verdicts


def false_claims(plan, reports, rejected, plans, options):
    optimum, within = best(plans, plan.solver), (1 + NOISE) / (1 - options["gap"])
    if plan.status == "infeasible" and plans:
        yield f"infeasible, and a plan of {optimum} exists"
    if plan.found and (not plans or len(plan.rejected) < rejected):
        yield "a plan that breaks a limit"
    if plan.status == "optimal" and len(plan.rejected) > rejected:
        yield f"{len(plan.rejected)} rejected, and {rejected} would do"
    if plan.found and len(plan.rejected) != rejected:
        return
    if plan.found and plan.objective < optimum * (1 - 1e-12) < math.inf:
        yield f"{plan.objective} is below the optimum {optimum}, so it overfills something"
    if plan.status == "optimal" and plan.objective > optimum * within:
        yield f"optimal at {plan.objective}, and a plan of {optimum} exists"
    for bound in {plan.bound, *(step.bound for step in reports)} - {None}:
        if bound > optimum * (1 + NOISE):
            yield f"a bound of {bound}, and a plan of {optimum} exists"
    if plan.status == "optimal" and "tie_break" in options:
        least = min(power for power, resources in plans if resources <= plan.resources * (1 + 1e-13))
        if plan.power_w > least * within:
            yield f"the tie has {plan.power_w} W, and one has {least} W"
