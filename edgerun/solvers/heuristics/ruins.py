"""Which demands to take out of a plan together."""

from collections.abc import Collection
from math import inf
from random import Random

from edgerun.solvers.core.ledger import Ledger
from edgerun.solvers.core.problem import Role

Ruin = tuple[list[int], dict[int, float]]
"""The demands to take out, and prices of switches that hold while they are put back."""


class Ruins:
    def __init__(self, ledger: Ledger, rng: Random) -> None:
        self._ledger, self._rng, self._problem, self._atlas = ledger, rng, ledger.problem, ledger.problem.atlas
        self._powered = [s for s in self._atlas.of_switch if ledger.wake_cost[s]]

    def draw(self, unplaced: Collection[int]) -> Ruin:
        """Clear a region, turn a switch off, turn one on, or swap two."""
        ledger, rng, atlas = self._ledger, self._rng, self._atlas
        if unplaced and (rng.random() < 0.5 or not ledger.columns):
            k = rng.choice(sorted(unplaced))
            return [k, *self._near(self._walk(atlas.of_demand[k], rng.randint(0, 4)), rng.randint(1, 8))], {}
        column = ledger.columns[rng.choice(list(ledger.columns))]
        centre, kind = rng.choice(atlas.spots(column)), rng.random() if self._powered else 0.0
        if kind < 0.35:
            return self._near(centre, rng.randint(2, 10)), {}
        demands, prices, count = list[int](), dict[int, float](), rng.randint(2, 6)
        if kind < 0.85 and (on := [s for s in self._powered if ledger.needers[s]]):
            # Switches that cost much and serve few are the likeliest to be worth turning off.
            s = rng.choices(on, [ledger.wake_cost[s] * ledger.level(s) / len(ledger.needers[s]) for s in on])[0]
            users = rng.choice(list(ledger.stacks[s].users.values())) if s in ledger.stacks else ledger.needers[s]
            demands, prices[s], centre, count = sorted(users), inf, atlas.of_switch[s], rng.randint(0, 6)
        if kind > 0.6:
            for s in self._asleep_near(centre):
                prices[s], centre = 0.0, atlas.of_switch[s]
                if (r := self._problem.switches[s].supplies) is not None:
                    weight = self._problem.demands[column.demand].weight or 1.0
                    count = 2 + int(min(23, self._problem.resources[r].capacity / weight))
        return list(dict.fromkeys(demands + self._near(centre, count))), prices

    def _asleep_near(self, spot: int) -> list[int]:
        """A few switches that are off, along a walk that ends at the first host."""
        found = list[int]()
        for _ in range(8):
            other = self._walk(spot, self._rng.randint(1, 5))
            asleep = [s for s in self._atlas.switches[other] if self._can_rise(s) and s not in found]
            if asleep:
                found.append(self._rng.choice(asleep))
                spot = other
                if self._problem.switches[found[-1]].role is Role.HOST or self._rng.random() < 0.5:
                    break
        return found

    def _can_rise(self, s: int) -> bool:
        return bool(self._ledger.wake_cost[s]) and self._ledger.level(s) < self._problem.switches[s].most

    def _walk(self, spot: int, steps: int) -> int:
        for _ in range(steps):
            if self._atlas.adjacent[spot]:
                spot = self._rng.choice(self._atlas.adjacent[spot])
        return spot

    def _near(self, centre: int, count: int) -> list[int]:
        """Some of the demands that pass closest to a spot."""
        demands: set[int] = set()
        for spot in self._atlas.outwards(centre):
            if len(demands) >= 1.5 * count:
                break
            for r in self._atlas.resources[spot]:
                demands |= self._ledger.users[r]
        return self._rng.sample(sorted(demands), min(count, len(demands)))
