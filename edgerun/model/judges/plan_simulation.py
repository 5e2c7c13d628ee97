"""Simulates a whole plan: each queue or pool by itself, and together the chains that meet in pools."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from edgerun.graphs import components
from edgerun.model.instance import Instance
from edgerun.model.judges.simulation import (
    FALSE_ALARM,
    MIN_BATCHES,
    Array,
    FlowReport,
    Judge,
    Queue,
    drawn_work,
    memory_of,
    workers_of,
)
from edgerun.model.judges.tandem_simulation import Journey, times_through
from edgerun.model.pools import Pool, legs_of, pools_of, routes
from edgerun.model.records.arrivals import Arrival
from edgerun.model.records.plan import Placement
from edgerun.model.records.tolerances import FEASIBILITY
from edgerun.model.visits import Entry

_MOST_REQUESTS = 3_000_000
"""Chains that share pools get no more in all, unless one flow is to have more."""


def simulate(
    instance: Instance, placements: Sequence[Placement], requests: int, seed: int, rejected: Collection[str] = ()
) -> list[FlowReport]:
    """Return a report on each flow of a plan that fits the instance."""
    entries = instance.served_entries(rejected)
    spans, pools = list(routes(entries)), pools_of(instance, entries, placements)
    risk, reports = FALSE_ALARM / (len(spans) or 1), dict[int, FlowReport]()
    pool_of, runs = {i: pool for pool in pools for i in pool.members}, defaultdict[int, list[Array]](list)
    chains = [span for span in spans if span[1:] or entries[span.start].visit.is_function]
    for group in _sharing_queues(chains, pools):
        rng = np.random.default_rng([seed, group[0].start])
        found = _Chains(instance, entries, placements, pool_of, group).reports(requests, risk, rng)
        reports |= {span.start: report for span, report in zip(group, found, strict=True)}
    for i in (span.start for span in spans if span.start not in reports):
        (_, flow, visit, *_), cpu, first = entries[i], placements[i].cpu, i
        travel = 2 * instance.delay(flow, legs_of([placements[i]]))
        if pool := pool_of.get(i):
            # Poisson flows all meet the same waits, so each is held to its own deadline on all of the pool's requests.
            flow = flow.model_copy(update={"arrival": Arrival(law="poisson", mean=1 / pool.rate)})
            cpu, first = pool.cpu, pool.members[0]
        queue = Queue(visit.service, flow, cpu, travel, instance.sla, runs[first])
        reports[i] = queue.report(requests, risk, np.random.default_rng([seed, first]))
        if not pool or i == pool.members[-1]:
            del runs[first]
    return [reports[span.start] for span in spans]


def _sharing_queues(chains: Sequence[range], pools: Sequence[Pool]) -> Iterator[list[range]]:
    """Group the chains that meet in pools, also by way of others."""
    chain_of = {i: span for span in chains for i in span}
    graph: dict[str, list[str]] = {str(span.start): [] for span in chains}
    for pool in (pool for pool in pools if pool.members[0] in chain_of):
        for a, b in pairwise(str(chain_of[i].start) for i in pool.members):
            graph[a].append(b)
            graph[b].append(a)
    return ([chain_of[i] for i in sorted(map(int, part))] for part in components(graph))


class _Chains:
    """Chains with Poisson arrivals that are run together. They get their requests in proportion to their rates."""

    def __init__(
        self,
        instance: Instance,
        entries: Sequence[Entry],
        placements: Sequence[Placement],
        pool_of: Mapping[int, Pool],
        spans: Sequence[range],
    ) -> None:
        self._instance, self._entries, self._placements, self._spans = instance, entries, placements, spans
        firsts = {i: pool_of[i].members[0] if i in pool_of else i for span in spans for i in span}
        numbers = {first: number for number, first in enumerate(dict.fromkeys(firsts.values()))}
        self._queue_of = {i: numbers[first] for i, first in firsts.items()}
        self._workers, self._services, self._loads, self._memories_ms = list[int](), list[float](), [], []
        for i in numbers:
            service, own = entries[i].visit.service, (placements[i].cpu, entries[i].flow.rate)
            cpu, rate = (pool_of[i].cpu, pool_of[i].rate) if i in pool_of else own
            workers, speed = workers_of(service, cpu), service.worker_cpu or cpu
            work = service.ops / speed / workers if workers and speed else math.inf
            self._workers.append(workers or 1)
            self._services.append(service.ops / (speed or 1.0))
            self._loads.append(work * rate)
            self._memories_ms.append(
                memory_of(workers, rate**-2 + (service.ops_cv * work) ** 2, 1 / rate - work) / rate
            )

    def reports(self, requests: int, risk: float, rng: np.random.Generator) -> Iterator[FlowReport]:
        rates = [self._entries[span.start].flow.rate for span in self._spans]
        lasts = min(requests * len(rates), max(requests, _MOST_REQUESTS)) / math.fsum(rates)
        # The first twentieth warms the queues up.
        warm = lasts / MIN_BATCHES
        journeys = [self._journey(span, warm + lasts, rng) for span in self._spans]
        for span, journey, times in zip(self._spans, journeys, times_through(journeys, self._workers), strict=True):
            (slice_, flow, *_), route = self._entries[span.start], self._placements[span.start : span.stop]
            rest = 2 * self._instance.delay(flow, legs_of(route)) - sum(journey.delays)
            in_time = times[journey.starts >= warm] + rest <= slice_.deadline * (1 + FEASIBILITY)
            memory = max(1.0, flow.rate * sum(self._memories_ms[queue] for queue in journey.queues))
            load = max(self._loads[queue] for queue in journey.queues)
            yield Judge(slice_, flow).in_steady_state(in_time, memory, load, risk)

    def _journey(self, span: range, duration: float, rng: np.random.Generator) -> Journey:
        instance, flow = self._instance, self._entries[span.start].flow
        starts, queues = (
            np.sort(rng.uniform(0, duration, rng.poisson(flow.rate * duration))),
            [*map(self._queue_of.__getitem__, span)],
        )
        delays = [instance.delay(flow, [self._placements[i].path]) * (2 if flow.destination else 1) for i in span]
        variations = (self._entries[i].visit.service.ops_cv for i in span)
        services = [
            drawn_work(self._services[q], cv, len(starts), rng) for q, cv in zip(queues, variations, strict=True)
        ]
        return Journey(starts, queues, delays, services)
