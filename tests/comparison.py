"""A solver's every claim against exhaustive search. A case is a number, and it says all that the case is."""

import math
from functools import cache, partial
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

import edgerun
from edgerun.model.records.slices import Leg
from edgerun.model.transforms.asking import kept_flows
from edgerun.solvers.exact import stages
from tests.families import FAMILIES, MOST_COMBINATIONS, small
from tests.oracle import answers, combinations_of, expanded, options_of
from tests.solvers.tunings import tree

WAYS = ("cbc", "highs", "milp", "proof")
NOT_FOR = {"milp": ("start", "admit", "max_resources", "tie_break"), "proof": ("admit", "tie_break")}
NOISE = 1.0001e-7
"""The documented gap that counts as zero."""


class Verdict(NamedTuple):
    label: str
    false_claims: list[str]
    proved: bool


def draw(number, family=None):
    """An instance, a solver, the keywords of `solve`, the instance that the oracle is to search, and flows' homes."""
    rng, family = Random(number), family or FAMILIES[number % len(FAMILIES)]
    instance = searched = small(family, number)
    solver, options, homes = rng.choice(["emo", "emo", "rmo"]), {"gap": rng.choice([0, 0, 1e-4, 0.02])}, ()
    if rng.random() < (0.3 if instance.format > 1 else 0.5):
        return instance, solver, options, searched, homes
    if instance.periods and rng.random() < 0.5 and (then := at_period(instance, at := rng.randrange(2))):
        options["period"], searched = instance.periods[at].id, then
    if rng.random() < 0.3:
        options["headroom"] = 0.1
        searched = _grown(searched, 1.1)
    whole, searched = searched, expanded(searched)
    if rng.random() < 0.3 and len(searched.slices) > 2:
        first = "greedy" if whole.sharers or whole.has_chains else "uepso"
        earlier = edgerun.solve(whole.first(2), first, seed=number, uepso={"particles": 2, "iterations": 1})
        if earlier.found and rng.random() < 0.3:
            options["start"] = earlier
        elif earlier.found:
            options["keep"], searched = earlier, _pinned(searched, earlier)
    if rng.random() < 0.5:
        options["earlier"], *homes = _earlier(searched, rng)
        options |= {"max_moves": rng.randint(0, 4)} if rng.random() < 0.35 else {}
        options |= {"move_cost": rng.choice([0.01, 3, 40, 1e6])} if rng.random() < 0.35 else {}
        if options.keys() & {"max_moves", "move_cost"} and rng.random() < 0.3:
            following, places = _earlier(searched, rng)
            options["following"], homes = kept_flows(searched, following), [*homes, places]
    if rng.random() < 0.35 and len(instance.slices) <= 8 and combinations_of(searched) <= MOST_COMBINATIONS / 3:
        options["admit"] = True
    if rng.random() < 0.4 and (sizes := sorted({p[1] for p in answers(searched, "admit" in options)[1] if p[1]})):
        # At, or a hair under, the resources of some plan.
        size = sizes[int(len(sizes) * rng.random() ** 3)]
        options["max_resources"] = min(1e15, size * (1 - rng.choice([0, 0, 1e-10, 1e-7, 1e-3])))
    if solver == "rmo" and rng.random() < 0.6:
        options["tie_break"] = "power"
    return instance, solver, options, searched, tuple(homes)


def _faster(record, factor):
    record["arrival"] |= {key: record["arrival"][key] / factor for key in ("mean", "std") if key in record["arrival"]}
    if "gaps" in record["arrival"]:
        record["arrival"]["gaps"] = [gap / factor for gap in record["arrival"]["gaps"]]


def at_period(instance, at):
    data = instance.model_dump(exclude_defaults=True, exclude={"periods"})
    for record in data["slices"]:
        record["flows"] = [flow for flow in record["flows"] if flow["load"][at]]
        for flow in record["flows"]:
            load = flow.pop("load")
            flow["bandwidth"] *= flow.pop("bandwidth_load", load)[at]
            _faster(flow, load[at])
    data["slices"] = [record for record in data["slices"] if record["flows"]]
    return edgerun.Instance(**data) if data["slices"] else None


def _grown(instance, factor):
    data = instance.model_dump(exclude_defaults=True)
    for slice_, record in zip(instance.slices, data["slices"], strict=True):
        for flow, own in zip(slice_.flows, record["flows"], strict=True):
            own |= {"bandwidth": flow.bandwidth * factor, "mean_bandwidth": flow.bandwidth}
            own["mean_cpu"] = slice_.mean_cpu(flow)
            _faster(own, factor)
    # No user may give a chain a `mean_cpu`.
    return edgerun.Instance.of_checked_parts(data, ())


def _pinned(instance, plan):
    slices, placed = list(instance.slices), list(plan.flows)
    for i, slice_ in enumerate(slices[: plan.slices]):
        flows = []
        for flow in slice_.flows:
            route = [placed.pop(0) for _ in slice_.chain or [None]]
            legs = [Leg(path=stage.path, server=stage.server) for stage in route]
            legs += [Leg(path=route[-1].onward)] if flow.destination else []
            flows.append(flow.model_copy(update={"legs": tuple(legs)} if slice_.chain or legs[1:] else dict(legs[0])))
        slices[i] = slice_.model_copy(update={"flows": tuple(flows), "required": True})
    return instance.model_copy(update={"slices": tuple(slices)})


def _earlier(instance, rng):
    """A plan that need not fit: some of its servers are gone, the last flows may be new, and one has ended."""
    flows, homes = [{"slice": "ended", "path": [instance.nodes[0].id], "cpu": 1}], []
    for slice_, flow in instance.flows[: rng.choice([None, None, -1])]:
        options, count = list(options_of(instance, slice_, flow)), len(slice_.chain) or 1
        gone = [(flow.source, "gone"), *[("gone",)] * (count - 1)], [7] * count, ()
        paths, servers, _ = rng.choice(options) if options and rng.random() < 0.9 else gone
        for i, (path, server) in enumerate(zip(paths, servers, strict=False)):
            about = {"slice": slice_.id, "replica": getattr(flow, "replica", None), "path": path, "cpu": 1}
            about |= {"stage": slice_.chain[i].name, "position": i} if slice_.chain else {}
            flows.append(
                about | {"server": server or None, "onward": paths[-1] if paths[count:] and i + 1 == count else None}
            )
            homes.append((path[-1], server))
    return edgerun.Plan(flows=flows), tuple(homes)


def compare(number, ways=WAYS, family=None):
    """A verdict for each way: a back end, `milp`, or `proof`. The last two get those options that they take."""
    family = family or FAMILIES[number % len(FAMILIES)]
    instance, solver, options, searched, homes = draw(number, family)
    search, verdicts = cache(partial(answers, searched)), []
    for way in ways:
        own = {key: value for key, value in options.items() if key not in NOT_FOR.get(way, ())}
        either = ("highs", "highs", "cbc")[number % 3]
        name, backend = {"milp": ("milp", "highs"), "proof": (solver, either)}.get(way, (solver, way))
        label = f"case {number} ({family.__name__}, {name}, {backend}, {', '.join(own)})"
        reports = []
        try:
            solve = certified if way == "proof" else edgerun.solve
            # Most cases are small enough to be solved at once, so one of the back ends must take the tree.
            # There, implicit enumeration leaves few nodes to the MIP solver, so it is off in a third of the cases.
            tuning = tree(implicit=number // 16 % 3 > 0)
            with patch.object(stages, "DEFAULT", stages.DEFAULT if way == WAYS[number // 8 % 2] else tuning):
                plan = solve(instance, name, backend=backend, time_limit=60, on_progress=reports.append, **own)
        except edgerun.SolverError as error:
            verdicts.append(Verdict(label, [str(error)], False))
            continue
        truth = search(own.get("admit"), own.get("max_resources"), homes, own.get("max_moves"))
        faults = list(false_claims(plan, reports, *truth, own))
        faults += edgerun.evaluate(instance, plan).violations * plan.found
        verdicts.append(Verdict(label, faults, plan.status in ("optimal", "infeasible")))
    return verdicts


def certified(instance, solver, on_progress, **options):
    """A plan that claims no more than the checker certifies. That bound is reported as the solver's own."""
    with TemporaryDirectory() as folder:
        plan = edgerun.solve(instance, solver, proof=f"{folder}/proof.json", on_progress=on_progress, **options)
        checked = edgerun.check_proof(instance, plan, f"{folder}/proof.json")
    if checked.faults:
        raise edgerun.SolverError(checked.faults[0])
    on_progress(checked)
    return plan


def false_claims(plan, reports, rejected, plans, options):
    def objective(found):
        return found[plan.solver == "rmo"] + options.get("move_cost", 0) * found[2]

    optimum, within = min(map(objective, plans), default=math.inf), (1 + NOISE) / (1 - options["gap"])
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
    if plan.status != "optimal":
        return
    ties = [found for found in plans if objective(found) <= optimum * (1 + 1e-13)]
    if "tie_break" in options:
        least = min(found[0] for found in plans if objective(found) <= plan.objective * (1 + 1e-13))
        if plan.power_w > least * within:
            yield f"the tie has {plan.power_w} W, and one has {least} W"
        ties = [found for found in ties if found[0] <= least * (1 + 1e-13)]
    if "earlier" in options and not options.keys() & {"max_moves", "move_cost"}:
        fewest = min((found[2] for found in ties), default=plan.moves)
        if plan.moves > fewest:
            yield f"{plan.moves} moves, and an optimal plan has {fewest}"
