"""Growth: how much more traffic fits, what runs out, and what to buy."""

import math

from edgerun.errors import counted, first_few
from edgerun.figures.growth import UPGRADES_SHOWN
from edgerun.model.clock import Clock
from edgerun.model.instance import Instance
from edgerun.reports.words import Answer, verb
from edgerun.studies.growth import CLOSE, Growth


def _more(factor: float) -> str:
    """Round it down, since it is a promise."""
    percent = math.floor(1000 * (factor - 1) + 1e-6) / 10
    return f"{math.floor(percent):,}%" if percent >= 10 else f"{percent:g}%"


def _runs_out(what: str, wants_replicas: bool) -> str:
    if wants_replicas and what == "cpu":
        return "The CPU of single servers runs out."
    return {
        "cpu": "CPU within reach runs out: more bandwidth would not help.",
        "bandwidth": "Bandwidth runs out: the servers could take more.",
        "spread": "Replicas can no longer be kept apart: they need another server, site or path within reach.",
        "gpu": "GPUs run out: the CPU and the links could take more.",
        "memory": "Memory runs out: the CPU and the links could take more.",
    }.get(what, f"'{what}' runs out: the CPU and the links could take more.")


def growth_answer(instance: Instance, growth: Growth) -> Answer:
    fits, beyond, when = growth.fits, growth.does_not_fit, Clock(instance.periods).during(growth.period)
    if fits is None:
        sentences = [f"No plan was found for any share of the traffic {when}."]
    elif fits >= 1:
        sentences = [f"Traffic can grow by {_more(fits)}, to {fits:g} times today's, with every latency SLA kept."]
        sentences.append(f"This holds {when}, and with every server free to be used.")
    else:
        sentences = [f"A plan was found for only {fits:g} times the traffic {when}."]
    if growth.largest and (headroom := growth.largest.asked.headroom):
        sentences.append(f"There is still a margin of {100 * headroom:g}% at that size.")
    unsettled = beyond is None or bool(fits and beyond > CLOSE * fits)
    if beyond is None:
        sentences.append("It is not proved that more does not fit.")
    else:
        between = " What lies between is not settled." if unsettled else ""
        sentences.append(f"It is proved that {beyond:g} times does not fit.{between}")
    if growth.runs_out:
        sentences.append(_runs_out(growth.runs_out, growth.wants_replicas))
    return Answer([*sentences, *growth.notes, *_upgrades(growth)], _advice(growth, unsettled))


def _upgrades(growth: Growth) -> list[str]:
    sentences, tried = [], counted(len(growth.upgrades), "single upgrade")
    if gains := [f"{own.upgrade}, to {own.fits:g} times" for own in growth.gains]:
        sentences.append(f"Each of these upgrades raises that by itself: {first_few(gains, UPGRADES_SHOWN, '; ')}.")
    if count := sum(not own.does_not_fit or own.does_not_fit > CLOSE * (own.fits or 0.0) for own in growth.upgrades):
        sentences.append(f"{count} of the {tried} {verb(count, 'is', 'are')} not settled, and may buy more.")
    elif growth.upgrades and not gains:
        sentences.append(f"It is proved that none of the {tried} adds more than 1%.")
    return sentences


def _advice(growth: Growth, unsettled: bool) -> list[str]:
    advice, fits = [], growth.fits or 0.0
    when = f"Before traffic has grown by {_more(fits)}" if fits > 1 else "To make room"
    if growth.wants_replicas:
        advice.append("A large flow wants replicas, and it fits with more: raise `replicas`, or set `max_replica_cpu`.")
    if growth.gains:
        advice.append(f"{when}, plan for {growth.gains[0].upgrade}. Of the single upgrades, it buys the most.")
    elif growth.upgrades and not unsettled:
        advice.append(f"{when}, plan for more than one upgrade, or for servers at another site.")
    elif not growth.upgrades and growth.does_not_fit:
        advice.append("`edgerun growth --upgrades` shows which server or link buys the most.")
    if unsettled and (growth.fits or growth.does_not_fit):
        advice.append("Run `edgerun growth` again with a longer `--time-limit`, to settle the limit.")
    return advice
