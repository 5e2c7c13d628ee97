"""The steps that start, resize and stop pools, around the steps of flows.

Those were found with every pool at its least size. So cutting the pools on a server to that always makes the room.
"""

import math
from collections.abc import Sequence

from edgerun.model.changeover.state import Layout, State, Traffic, pools_in, without_pools
from edgerun.model.changeover.steps import PHASES, Change, Phase
from edgerun.model.records.ids import PoolKey, ServerId


def with_pool_steps(
    old: Traffic, both: Traffic, new: Traffic, before: Layout, after: Layout, changes: Sequence[Change]
) -> list[Change]:
    """A pool grows before a flow joins it. It shrinks once its room is needed, or else at the end."""
    between = State(both, without_pools(before))
    for _, key, _, route in (change for change in changes if change.phase == "before"):
        between.put(key, route)
    meanwhile, final = between.needed_sizes(), pools_in(after)
    steps, layout = list[Change](), before
    for phase, traffic, last in zip(PHASES, (old, new), (meanwhile, final), strict=True):
        pools = _Pools(phase, State(traffic, layout), [final, last])
        for change in (change for change in changes if change.phase == phase):
            pools.carry_out(change)
        pools.reach(last, exactly=phase == "after")
        steps, layout = steps + pools.steps, pools.state.layout
    return steps


class _Pools:
    def __init__(self, phase: Phase, state: State, later: Sequence[dict[PoolKey, float]]) -> None:
        """`later` has the sizes that pools will have, the preferred ones first."""
        self._phase, self.state, self._later = phase, state, later
        self.steps: list[Change] = []

    def _resize(self, pool: PoolKey, cpu: float) -> None:
        if not math.isclose(cpu, self.state.cpu_of(pool), rel_tol=1e-10):
            route = self.state.traffic.network.pool_route(pool, cpu) if cpu else None
            self.steps.append(Change(self._phase, pool, self.state.layout.get(pool), route))
            self.state.put(pool, route)

    def _cuts(self, place: ServerId, but: PoolKey | None, least: dict[PoolKey, float]) -> list[tuple[PoolKey, float]]:
        """List how the pools on a server could shrink: first to what they will have, and then to what they need."""
        pools = [pool for pool in pools_in(self.state.layout) if pool.place == place and pool != but]
        floor = {pool: max(self.state.needed(pool), least.get(pool, 0.0)) for pool in pools}
        for_good = [(pool, max(floor[pool], *(later.get(pool, 0.0) for later in self._later))) for pool in pools]
        return [*for_good, *floor.items()]

    def _grow(self, pool: PoolKey, needed: float, least: dict[PoolKey, float]) -> None:
        """Give a pool at least this much. Where there is room, it takes at once what it will have."""
        state, route = self.state, self.state.traffic.network.pool_route
        if pool in state.layout and self.state.cpu_of(pool) >= needed:
            return
        for other, cpu in self._cuts(pool.place, pool, least):
            if needed and cpu < self.state.cpu_of(other) and state.lacks(pool, route(pool, needed)):
                self._resize(other, cpu)
        ahead = max(later.get(pool, 0.0) for later in self._later)
        self._resize(pool, ahead if ahead > needed and not state.lacks(pool, route(pool, ahead)) else needed)

    def carry_out(self, change: Change) -> None:
        state, (_, key, _, route) = self.state, change
        if route:
            pools = {pool: state.needed(pool, {key: route}) for pool in state.pools_touched(key, route)}
            for pool, needed in pools.items():
                self._grow(pool, needed, pools)
            for other, cpu in [cut for place in route.way.places for cut in self._cuts(place, None, pools)]:
                if cpu < state.cpu_of(other) and state.lacks(key, route):
                    self._resize(other, cpu)
        self.steps.append(change)
        state.put(key, route)

    def reach(self, sizes: dict[PoolKey, float], exactly: bool) -> None:
        for pool, cpu in pools_in(self.state.layout).items():
            if exactly and cpu > sizes.get(pool, 0.0):
                self._resize(pool, sizes.get(pool, 0.0))
        for pool, cpu in sizes.items():
            if cpu > self.state.cpu_of(pool):
                self._grow(pool, cpu, sizes)
