"""What a report's findings rest on. Only what applies to its instance and its studies is said."""

from collections.abc import Iterator, Sequence

from edgerun.errors import counted, listed
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.model.records.plan import HOURS_A_YEAR
from edgerun.studies.audit import Audit
from edgerun.studies.days.day import Day
from edgerun.studies.failures import Failures
from edgerun.studies.growth import Growth

_ARRIVALS = {
    "poisson": "arrive at random, at a steady rate",
    "replay": "arrive as in the measured trace, and never faster",
    "trace": "have the measured gaps between them, but in a random order and so without bursts",
}


def assumptions(instance: Instance, findings: Sequence[object]) -> list[str]:
    days = [finding for finding in findings if isinstance(finding, Day)]
    sentences = [
        *_services(instance),
        *_equipment(instance),
        *(_schedule(instance, days, any(isinstance(own, Audit) for own in findings)) if days else ()),
    ]
    if any(isinstance(finding, Failures) for finding in findings):
        sentences.append(
            "One part fails at a time. A repair is a new place or path for the flows that are hit, while the "
            "others stay. It does not restore spares, and the time that it takes is not known."
        )
    if any(isinstance(finding, Audit) for finding in findings):
        sentences.append(
            "What runs today is held still: each server and link that it uses is always on, and the others are off."
        )
    if any(group.upkeep or group.can_buy for node in instance.nodes for group in node.servers):
        sentences.append(
            "A yearly cost has the energy, the upkeep of every server that is owned, and the price of new servers "
            "spread evenly over their lives. What was paid for today's servers, and their resale, is left out."
        )
    if any(isinstance(finding, Growth) for finding in findings):
        sentences.append("With growth, all flows grow by the same factor, and any flow may move.")
    return sentences


def _services(instance: Instance) -> Iterator[str]:
    words = "A flow is one service's traffic from one site. It runs on one server, and reaches it by one path."
    if any(slice_.may_split for slice_ in instance.slices):
        words += " A large or protected flow has several replicas, each with a server and a path."
    if shared := [slice_.id for slice_ in instance.slices if slice_.shared]:
        which = "every service" if len(shared) == len(instance.slices) else listed(shared)
        words += f" In {which}, the flows on one server share one queue and its workers, which is called a pool."
    if chains := [slice_.id for slice_ in instance.slices if slice_.chain]:
        words += (
            f" In {listed(chains)}, a request passes through a chain of stages, each with a server and a path, "
            "and the deadline is for all of them together."
        )
    if functions := [function.id for function in instance.functions]:
        words += (
            f" On each server, all chains share one queue for {'each of ' * bool(functions[1:])}{listed(functions)}."
        )
    yield words
    work = "the wait and the work" if instance.sla == "response" else "the wait, but not the work,"
    yield (
        f"A latency SLA is the share of requests that are answered within a deadline. The latency counts the "
        f"round trip, and {work} on the server. Links add a fixed delay, and no queueing."
        + " A flow with a destination has no way back."
        * any(flow.destination for _, flow in instance.flows)
    )
    laws = (_ARRIVALS.get(flow.arrival.law, "have gaps that follow the given law") for _, flow in instance.flows)
    yield (
        f"Requests {', or '.join(dict.fromkeys(laws))}. The shares in time are worked out from that, "
        "and were not measured on the real network."
    )
    if parallel := [name for name, visits in instance.visits.items() if not all(v.service.worker_cpu for v in visits)]:
        which = "every service" if len(parallel) == len(instance.slices) else listed(parallel)
        yield (
            f"In {which}, one request is taken to use all of its flow's CPU at once. If it cannot, the SLA can be "
            "missed by far: give its Cores per request."
        )


def _equipment(instance: Instance) -> Iterator[str]:
    cooling = " Each site's PUE is included." if any(node.pue > 1 for node in instance.nodes) else ""
    yield f"A server's power rises in a straight line from idle to full load. What is asleep draws nothing.{cooling}"
    servers = {round(server.usable_cpu / server.cpu, 6) for servers in instance.machines.values() for server in servers}
    limits = {"a server's CPU": servers, "a link's bandwidth": {link.max_share for link in instance.links}}
    spans = {part: sorted({min(shares), max(shares)}) for part, shares in limits.items() if shares}
    words = [f"{' to '.join(f'{100 * value:g}%' for value in span)} of {part}" for part, span in spans.items()]
    if words:
        yield f"A plan may take up to {' and '.join(words)}."


def _schedule(instance: Instance, days: Sequence[Day], knows_today: bool) -> Iterator[str]:
    clock = Clock(instance.periods)
    cycles = f"{HOURS_A_YEAR / clock.hours:.0f} such {clock.cycle or 'cycle'}s"
    prices = ", at the same tariff" if any(day.cost is not None for day in days) else ""
    yield (
        f"The {clock.cycle or 'cycle'} has {counted(len(instance.periods), 'period')}, and traffic is steady "
        f"within each. A year is {cycles}{prices}, with no seasons or holidays."
    )
    which = "The summary's savings are against what runs today. The schedule's own" if knows_today else "Savings"
    yield f"{which} are against having every server, site and link on. What you already keep off is no new saving."
    yield "What is on only during a changeover is not counted in the energy, and traffic changes only at the set times."
