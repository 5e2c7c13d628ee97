"""UEPSO (Zhang et al., 2013), the particle swarm that the paper compares against.

A position is a host for each flow, and a velocity bit keeps that host or draws it again. A flow gets the CPU that a
path of no delay would need, and delay is never looked at.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.pricing.network import Network
from edgerun.solvers.exact.problem.records import Column
from edgerun.solvers.interface import Outcome, Settings

INERTIA, COGNITION = 0.1, 0.2
"""The chances that a bit comes from the old velocity and from the particle's best. The rest is the swarm's."""


@dataclass(frozen=True)
class Embedding:
    position: list[int]
    columns: list[Column]
    fitness: float


@dataclass
class Particle:
    velocity: list[bool]
    current: Embedding | None = None
    best: Embedding | None = None


class Mapper:
    """Virtual network embedding for one particle: hosts for the components, and then paths for the flows."""

    def __init__(self, network: Network, rng: Random, budget: Budget) -> None:
        self._network, self._rng, self._budget = network, rng, budget
        flows = network.flows
        self._cpu = [flow.cpu(0.0) for flow in flows]
        self._by_size = sorted(range(len(flows)), key=lambda k: -self._cpu[k] * flows[k].bandwidth)
        self._by_bandwidth = sorted(range(len(flows)), key=lambda k: -flows[k].bandwidth)
        self._adjacent = [sum(network.room[arc[1]] for arc in network.arcs[host.node]) for host in network.hosts]
        self._hosts: list[list[int]] = []
        self._rules: list[dict[int, list[tuple[int, float]]]] = []
        for k, flow in enumerate(flows):
            reached = self._search(k, -1, [math.inf] * len(network.room))
            self._hosts.append([h for h in flow.hosts if network.hosts[h].node in reached])
            self._rules.append({h: uses for h in self._hosts[k] if (uses := self._rules_at(k, h))})

    def _rules_at(self, k: int, host: int) -> list[tuple[int, float]]:
        network, flow = self._network, self._network.flows[k]
        node = [(flow.alone_on[network.hosts[host].node], 1.0)] if flow.alone_on else []
        return [*flow.takes(host, self._cpu[k]), *node]

    def draw(self, kept: Sequence[int | None]) -> list[int] | None:
        """Keep the given hosts and draw the others, "large to large, small to small"."""
        room, cpu = list(self._network.room), list(self._network.room[self._network.host(0) :])
        position = [-1 if host is None else host for host in kept]

        def place(k: int) -> None:
            cpu[position[k]] -= self._cpu[k]
            for r, amount in self._rules[k].get(position[k], ()):
                room[r] -= amount

        for k, host in enumerate(kept):
            if host is not None:
                place(k)
        for k in self._by_size:
            if kept[k] is None:
                hosts = [h for h in self._hosts[k] if cpu[h] >= self._cpu[k]]
                if rules := self._rules[k]:
                    hosts = [h for h in hosts if all(room[r] >= amount for r, amount in rules.get(h, ()))]
                if not hosts:
                    return None
                weights = [cpu[h] * self._adjacent[h] for h in hosts]
                position[k] = self._rng.choices(hosts, weights if any(weights) else None)[0]
                place(k)
        return position

    def route(self, position: Sequence[int]) -> list[Column] | None:
        """Route each flow on the fewest hops that have room, the widest flows first."""
        room = list(self._network.room)
        columns, flows = [], self._network.flows
        for flow, host in zip(flows, position, strict=True):
            if flow.alone_on:
                room[flow.alone_on[self._network.hosts[host].node]] = 0.0
        for k in self._by_bandwidth:
            end = self._network.hosts[position[k]].node
            before = self._search(k, end, room)
            if end not in before:
                return None
            nodes, links = [end], []
            while step := before[nodes[-1]]:
                nodes.append(step[0])
                links.append(step[1])
                room[step[1]] -= flows[k].bandwidth
                if flows[k].alone_on:
                    room[flows[k].alone_on[nodes[-2]]] = 0.0
            columns.append(self._network.column(k, position[k], nodes[::-1], links[::-1], 0.0))
        return columns

    def _search(self, k: int, target: int, room: Sequence[float]) -> dict[int, tuple[int, int] | None]:
        """Search breadth first from the flow's source. Returns the node and link before each node reached."""
        self._budget.check()
        flow = self._network.flows[k]
        before: dict[int, tuple[int, int] | None] = {flow.source: None}
        queue = [flow.source]
        for here in queue:
            if target in before:
                break
            for there, link, _, _ in flow.arcs[here]:
                if there in before or room[link] < flow.bandwidth:
                    continue
                if not flow.alone_on or there == target or room[flow.alone_on[there]]:
                    before[there] = here, link
                    queue.append(there)
        return before


def uepso(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """Find a plan of few resources that keeps the capacities. It may miss SLAs."""
    if instance.has_chains:
        raise InputError("the solver 'uepso' has no chains and no destinations; use 'emo' or 'heuristic'")
    if instance.sharers:
        raise InputError(
            "the solver 'uepso' gives each flow a queue of its own; for shared slices use 'emo' or 'heuristic'"
        )
    rng, flows = Random(settings.seed), len(instance.flows)
    leader: Embedding | None = None
    with contextlib.suppress(Stopped):
        translation = Translation(instance, Goal(resources=1), budget, stacked=False)
        mapper = Mapper(translation.network, rng, budget)
        swarm: list[Particle] = []
        for iteration in range(settings.uepso.iterations + 1):
            for index in range(settings.uepso.particles):
                budget.check()
                if not iteration:
                    swarm.append(Particle([rng.random() < 0.5 for _ in range(flows)]))
                particle, found = swarm[index], None
                if particle.current and particle.best and leader:
                    position = particle.current.position
                    particle.velocity = next_velocity(
                        particle.velocity, position, particle.best.position, leader.position, rng
                    )
                    found = _embed(
                        mapper, [v if keep else None for v, keep in zip(position, particle.velocity, strict=True)]
                    )
                particle.current = found = found or _embed(mapper, [None] * flows)
                if found and found.fitness < (particle.best.fitness if particle.best else math.inf):
                    particle.best = found
                if found and found.fitness < (leader.fitness if leader else math.inf):
                    leader = found
                    budget.report(found.fitness, None)
    return Outcome(translation.placements(leader.columns) if leader else None, objective="resources")


def next_velocity(
    old: list[bool], position: list[int], own_best: list[int], best: list[int], rng: Random
) -> list[bool]:
    """V = P1·V ⊕ P2·(pBest ⊖ X) ⊕ P3·(gBest ⊖ X), where ⊖ is 1 for the flows on which two positions agree."""
    velocity = []
    for k, host in enumerate(position):
        draw = rng.random()
        velocity.append(old[k] if draw < INERTIA else host == (own_best if draw < INERTIA + COGNITION else best)[k])
    return velocity


def _embed(mapper: Mapper, kept: list[int | None]) -> Embedding | None:
    position = mapper.draw(kept)
    columns = position and mapper.route(position)
    return Embedding(position, columns, sum(column.cost for column in columns)) if position and columns else None
