"""Growth: how much more traffic fits, what runs out, and what to buy."""

from typing import NamedTuple

from edgerun.errors import counted, first_few, listed
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.reports.words import Answer, more, plain, verb
from edgerun.studies.growth import CLOSE, Growth

_NAMED = 3


class Room(NamedTuple):
    """The factors that fit as the plan `stands`, on the so many `servers` that are `kept`, and on all of `today`'s."""

    stands: float | None
    kept: float | None
    servers: int
    today: float | None


def _three_ways(room: Room) -> str:
    ways = (
        (room.stands, "as the plan stands"),
        (
            room.kept,
            f"with new plans on the {counted(room.servers, 'server')} that {verb(room.servers, 'is', 'are')} kept",
        ),
        (room.today, "with new plans on all of today's servers"),
    )
    return f"Traffic can grow {listed([f'by {more(max(1.0, factor))} {words}' for factor, words in ways if factor])}."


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


def growth_answer(instance: Instance, growth: Growth, room: Room | None = None) -> Answer:
    fits, beyond, when = growth.fits, growth.does_not_fit, Clock(instance.periods).during(growth.period)
    if fits is None:
        sentences = [f"No plan was found for any share of the traffic {when}."]
    elif fits >= 1:
        headroom = growth.largest.asked.headroom if growth.largest else 0.0
        sentences = [
            f"Traffic can grow by {more(fits)} {when}, and still keep every latency SLA.",
            f"That is {fits:g} times today's, with all servers at hand, also those that are not used today."
            + (f" A margin of {100 * headroom:g}% is left on top." if headroom else ""),
        ]
    else:
        sentences = [f"A plan was found for only {fits:g} times the traffic {when}."]
    if room and fits:
        servers = counted(sum(node.server_count for node in instance.nodes), "server")
        left = f" A margin of {100 * h:g}% is left on top." if (h := growth.largest and growth.largest.headroom) else ""
        sentences = [_three_ways(room), f"On {servers}, a plan was found for {fits:g} times the traffic {when}.{left}"]
    unsettled = beyond is None or bool(fits and beyond > CLOSE * fits)
    limit = [
        f"It is proved that {beyond:g} times does not fit." if beyond else "It is not proved that more does not fit."
    ]
    limit += ["What lies between is not settled."] if beyond and unsettled else []
    limit += [_runs_out(growth.runs_out, growth.wants_replicas)] if growth.runs_out else []
    advice = _advice(growth, unsettled)
    if growth.period and len(instance.periods) > 1:
        advice.append("Another period may have less room. Without `--period`, every flow is taken at its peak at once.")
    return Answer([*sentences, " ".join([*limit, *map(plain, growth.notes)]), *_upgrades(growth)], advice)


def _open_upgrades(growth: Growth) -> int:
    return sum(
        not upgrade.does_not_fit or upgrade.does_not_fit > CLOSE * (upgrade.fits or 0.0) for upgrade in growth.upgrades
    )


def _upgrades(growth: Growth) -> list[str]:
    sentences, tried = [], counted(len(growth.upgrades), "single upgrade")
    if gains := growth.gains:
        best = [upgrade.upgrade for upgrade in gains if upgrade.fits == gains[0].fits]
        each = f"any one of these: {first_few(best, _NAMED, '; ')}" if len(best) > 1 else best[0]
        less = f" Another {len(gains) - len(best)} of the {tried} would buy less." if len(gains) > len(best) else ""
        sentences.append(f"At least {gains[0].fits:g} times fits with {each}.{less}")
    if count := _open_upgrades(growth):
        sentences.append(f"{count} of the {tried} {verb(count, 'is', 'are')} not settled, and may buy more.")
    elif growth.upgrades and not gains:
        sentences.append(f"It is proved that none of the {tried} adds more than 1%.")
    return sentences


def _advice(growth: Growth, unsettled: bool) -> list[str]:
    advice, fits = [], growth.fits or 0.0
    when = f"Before traffic has grown by {more(fits)}" if fits > 1 else "To make room"
    if growth.wants_replicas:
        advice.append(
            "A large flow wants replicas, and it fits with more: raise its Replicas, or set Max cores per replica."
        )
    if _open_upgrades(growth):
        unsettled = True
    elif growth.gains:
        advice.append(f"{when}, plan for {growth.gains[0].upgrade}. No single upgrade buys clearly more.")
    elif growth.upgrades and not unsettled:
        advice.append(f"{when}, plan for more than one upgrade, or for servers at another site.")
    elif not growth.upgrades and growth.does_not_fit:
        advice.append("`edgerun growth --upgrades` shows which server or link buys the most.")
    if unsettled and (growth.fits or growth.does_not_fit):
        advice.append("Run `edgerun growth` again with a longer `--time-limit`, to settle this before you buy.")
    return advice
