"""Finds the steps from one layout to the next. It only proposes: `model/changeover/judge.py` decides.

It first chooses the layout that runs while the traffic changes, which must serve both periods. The phase `before`
leads there under the old traffic, and the phase `after` leads on from there under the new.
"""

import math
from collections.abc import Iterator

from edgerun.model.changeover.judge import overfull_words
from edgerun.model.changeover.route import Route
from edgerun.model.changeover.state import Key, Layout, State, Traffic, Uses, without_pools
from edgerun.model.changeover.steps import Change, Phase, moves_in
from edgerun.model.naming.labels import flow_label
from edgerun.studies.days.parking import parking_places
from edgerun.studies.days.pool_steps import with_pool_steps

_MOST_PARKED = 4
"""So many flows may be parked to make room for one step."""


class Blocked(Exception):
    """No changeover was found. Its arguments say what is lacking."""

    @classmethod
    def by(cls, state: State, lacks: Uses) -> "Blocked":
        return cls(*(overfull_words(state.traffic.network.instance, *lack) for lack in lacks.items()))


def find_changeover(old: Traffic, both: Traffic, new: Traffic, before: Layout, after: Layout) -> list[Change]:
    """Return few changes with few moves among them, or raise `Blocked`. `both` is the traffic of either period."""
    if before == after and not old.network.instance.sharers:
        return []
    changes = _of_flows(old, both, new, without_pools(before), without_pools(after))
    return with_pool_steps(old, both, new, before, after, changes) if old.network.instance.sharers else changes


def _of_flows(old: Traffic, both: Traffic, new: Traffic, before: Layout, after: Layout) -> list[Change]:
    found, blocked = list[list[Change]](), list[Blocked]()
    for early in (None, True, False):
        try:
            between = _Between(both, before, after, early).settled()
            found.append(_Phase("before", old, before, between).run() + _Phase("after", new, between, after).run())
        except Blocked as error:
            blocked.append(error)
        if found and moves_in(found[-1]) == least_moves(before, after):
            break
    if not found:
        raise min(blocked, key=lambda error: len(error.args))
    return min(found, key=lambda changes: (moves_in(changes), len(changes)))


def least_moves(before: Layout, after: Layout) -> int:
    return sum(before[key].way.moves_to(route.way) for key, route in after.items() if key in before)


class _Between:
    """The layout that runs while the traffic changes. Each flow is where it was, where it will be, or parked."""

    def __init__(self, both: Traffic, before: Layout, after: Layout, early: bool | None) -> None:
        """With `early`, flows go to their new place before the traffic changes. None leaves that to each one's load."""
        self._before, self._after, self._both = before, after, both
        self._choices = {key: self._ways(key, early) for key in before | after}
        self.state = State(both, {key: ways[0] for key, ways in self._choices.items() if ways})

    def _ways(self, key: Key, early: bool | None) -> list[Route]:
        """List the flow's old and new way with the least CPU, the preferred one first."""
        old, new = self._before.get(key), self._after.get(key)
        given = [route for route in (old, new) if route]
        # A flow that grows moves first and one that shrinks moves last, since one step then does both.
        if old and new and (not self._both.serves(key, old) if early is None else early):
            given.reverse()
        lean, network = dict.fromkeys(self._both.lean(key, route) for route in given), self._both.network
        return [route for route in lean if math.inf not in route.cpus and not network.forbids(key, route)]

    def settled(self) -> Layout:
        """Change flows over until nothing is overfull. Then give back the CPU that there is no need to take away."""
        state, parked = self.state, set[Key]()
        for key in [key for key, ways in self._choices.items() if not ways]:
            if not self._park(key, parked):
                name = flow_label(self._both.network.instance, key)
                raise Blocked(f"no server with room keeps the SLA of {name} under the traffic of both periods")
        while overfull := state.overfull():
            holders = list(dict.fromkeys(key for limit in overfull for key in state.holders(limit)))
            options = [(key, way) for key in holders for way in self._choices[key] if way != state.layout[key]]
            best = min(options, key=lambda option: self._excess_with(*option), default=None)
            if best and self._excess_with(*best) < self._excess() - 1e-9:
                state.put(*best)
            # Parking a flow that moves anyway costs one more move, and any other two.
            elif not any(self._park(key, parked) for key in sorted(holders, key=self._stays) if key not in parked):
                raise Blocked.by(state, overfull)
        self._keep_cpu()
        return state.layout

    def _stays(self, key: Key) -> bool:
        return len({tuple(route.way.places) for route in self._choices[key]}) < 2

    def _excess(self) -> float:
        return sum(excess / (self.state.capacity(limit) or 1.0) for limit, excess in self.state.overfull().items())

    def _excess_with(self, key: Key, way: Route) -> float:
        now = self.state.layout[key]
        self.state.put(key, way)
        excess = self._excess()
        self.state.put(key, now)
        return excess

    def _park(self, key: Key, parked: set[Key]) -> bool:
        parked.add(key)
        if place := next(parking_places(self.state, key, avoid=self.state.overfull()), None):
            self.state.put(key, place)
            self._choices[key] = [place]
        return place is not None

    def _keep_cpu(self) -> None:
        """Where there is room, a flow keeps the CPU that it has, or takes at once what it will have."""
        state = self.state
        for key, lean in list(state.layout.items()):
            for known in (self._before.get(key), self._after.get(key)):
                kept = Route(lean.way, known.cpus) if known and not known.way.moves_to(lean.way) else None
                if kept and self._both.serves(key, kept) and not state.lacks(key, kept):
                    state.put(key, kept)
                    break


class _Phase:
    """Leads from one layout to another under one traffic, which both of them serve."""

    def __init__(self, phase: Phase, traffic: Traffic, start: Layout, target: Layout) -> None:
        self._phase, self._target, self._state = phase, target, State(traffic, start)
        self._changes: list[Change] = []

    def run(self) -> list[Change]:
        """Free room first, then move, and take room last. What only takes room then fits, since the target does."""
        state, target = self._state, self._target
        for key in [key for key in state.layout if key not in target]:
            self._do(key, None)
        for key, route in list(state.layout.items()):
            if route.way == target[key].way and route != target[key] and not target[key].has_more_than(route):
                self._do(key, target[key])
        # Each turn settles a flow, and a parked one needs another. This bounds how long they may chase each other.
        for _ in range(4 * len(target) + 1):
            if not (waiting := [key for key, route in state.layout.items() if self._waits(key, route)]):
                break
            if not (self._move_one(waiting) or any(self._make_room(key, waiting) for key in self._nearest(waiting))):
                raise Blocked.by(state, self._lacks(self._nearest(waiting)[0]))
        else:
            raise Blocked("flows keep taking the room that others need")
        for key, route in target.items():
            if state.layout.get(key) != route:
                self._do(key, route)
        return self._changes

    def _waits(self, key: Key, route: Route) -> bool:
        """Say whether a flow has yet to change its way, or to shift CPU from one stage to another."""
        return route.way != self._target[key].way or route.has_more_than(self._target[key])

    def _do(self, key: Key, route: Route | None) -> None:
        """A new path and another CPU on one server are a step each, with the larger CPU while the path changes."""
        now, steps = self._state.layout.get(key), [route]
        if now and route and now.way != route.way and not now.way.moves_to(route.way):
            steps = [now.at_least(route.cpus), route.at_least(now.cpus), route]
        for step in steps:
            if step != (before := self._state.layout.get(key)):
                self._changes.append(Change(self._phase, key, before, step))
                self._state.put(key, step)

    def _lean(self, key: Key, route: Route) -> Route:
        pairs = zip(route.cpus, self._state.traffic.least_cpus(key, route), strict=True)
        return Route(route.way, tuple([min(cpu, least or cpu) for cpu, least in pairs]))

    def _lacks(self, key: Key) -> Uses:
        return self._state.lacks(key, self._lean(key, self._target[key]))

    def _nearest(self, waiting: list[Key]) -> list[Key]:
        return sorted(waiting, key=lambda key: len(self._lacks(key)))

    def _move_one(self, waiting: list[Key]) -> bool:
        """Take a step that fits. One that frees what another flow waits for comes first."""
        state, target = self._state, self._target
        lacking = {key: state.lacks(key, target[key]) for key in waiting}
        wanted = {limit for lacks in lacking.values() for limit in lacks}
        fitting = [(key, target[key]) for key in waiting if not lacking[key]]
        fitting = fitting or [(key, self._lean(key, target[key])) for key in waiting if not self._lacks(key)]
        if fitting:
            self._do(*max(fitting, key=lambda step: not wanted.isdisjoint(state.uses(step[0]))))
        return bool(fitting)

    def _make_room(self, key: Key, waiting: list[Key]) -> bool:
        """Cut other flows to the CPU that they need now, and park some, until this one can move. Or undo it all."""
        done = len(self._changes)
        for other, route in self._reliefs(key, waiting):
            self._do(other, route)
            if not self._lacks(key):
                target = self._target[key]
                self._do(key, self._lean(key, target) if self._state.lacks(key, target) else target)
                return True
        while len(self._changes) > done:
            change = self._changes.pop()
            self._state.put(change.key, change.old)
        return False

    def _reliefs(self, key: Key, waiting: list[Key]) -> Iterator[tuple[Key, Route]]:
        """Yield changes that free what a flow lacks. Each is made before the next is sought."""
        state = self._state

        def holders() -> list[Key]:
            lacks = self._lacks(key)
            others = {other: None for limit in lacks for other in state.holders(limit) if other != key}
            # Those that must move anyway come first, and of those the ones that free the most.
            freed = {
                other: sum(min(1.0, state.uses(other).get(limit, 0.0) / x) for limit, x in lacks.items())
                for other in others
            }
            return sorted(others, key=lambda other: (other not in waiting, -freed[other]))

        for other in holders():
            lean, used = self._lean(other, state.layout[other]), state.uses(other)
            if any(
                state.traffic.uses(other, lean).get(limit, 0.0) < used.get(limit, 0.0) for limit in self._lacks(key)
            ):
                yield other, lean
        needed = state.traffic.uses(key, self._target[key])
        for _ in range(_MOST_PARKED):
            places = (
                (other, place)
                for other in holders()
                for place in parking_places(state, other, self._lacks(key), needed)
            )
            if not (parking := next(places, None)):
                return
            yield parking
