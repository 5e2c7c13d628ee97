"""The swarm. A position is a host for each flow; a velocity bit keeps that host or draws it again."""

import contextlib
import math
from dataclasses import dataclass
from random import Random

from edgerun.model.instance import Instance
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.core.problem import Column
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.pricing.translation import Goal, Translation
from edgerun.solvers.uepso.mapping import Mapper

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


def uepso(instance: Instance, settings: Settings, budget: Budget) -> Outcome:
    """A plan of few resources that keeps the capacities. It may miss SLAs."""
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
                        mapper,
                        [v if keep else None for v, keep in zip(position, particle.velocity, strict=True)],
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
