"""Takes out of a schedule the changes that serve no purpose: moves, new paths, and cuts in CPU that make no room."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from edgerun.model.changeover.route import Route
from edgerun.model.changeover.state import Key, Layout, State
from edgerun.model.sizing.splits import Cpus
from edgerun.studies.days.schedule import Schedule

Raise = tuple[Key, Mapping[int, Cpus]]
"""A flow or a pool, and more CPU for it in some kinds of period."""


def keep_ways(schedule: Schedule, has_time: Callable[[], bool]) -> None:
    """Let a flow stay on the server and the path that it had, or will have, wherever that is no worse."""
    changed = True
    while changed:
        changed = False
        for key, kinds, route in _other_ways(schedule):
            if not has_time():
                return
            changed |= _try_way(schedule, key, kinds, route)


def _other_ways(schedule: Schedule) -> Iterator[tuple[Key, set[int], Route]]:
    """For each change of a flow's way, yield the periods on one side of it with the way of the other side."""
    for pair in list(schedule.best.changeovers):
        for key in list(schedule.best.layouts[pair[1]]):
            for a, b in (pair, pair[::-1]):
                there, here = (schedule.best.layouts[kind].get(key) for kind in (a, b))
                if there and here and there.way != here.way:
                    yield key, _stay(schedule, key, b, lambda route: route.way), there


def _stay(schedule: Schedule, key: Key, kind: int, aspect: Callable[[Route], object]) -> set[int]:
    """Return the kinds of period, around this one, through which that aspect of a flow does not change."""
    layouts, kinds = schedule.best.layouts, {kind}
    same = {
        other
        for other, layout in layouts.items()
        if key in layout and aspect(layout[key]) == aspect(layouts[kind][key])
    }
    while more := {b for pair in schedule.best.changeovers for a, b in (pair, pair[::-1]) if a in kinds} & same - kinds:
        kinds |= more
    return kinds


def _try_way(schedule: Schedule, key: Key, kinds: set[int], route: Route) -> bool:
    changes: dict[int, Layout] = {}
    for kind in kinds:
        if (layout := schedule.fitted(kind, schedule.best.layouts[kind] | {key: route})) is None:
            return False
        changes[kind] = layout
    # Each such change joins two stays of the flow, so taking those that cost the same comes to an end.
    for with_steps in (False, True):
        if schedule.cost(trial := schedule.trial(changes, schedule.best, with_steps)) > schedule.cost(schedule.best):
            return False
    schedule.best = trial
    return True


def keep_cpu(schedule: Schedule, has_time: Callable[[], bool]) -> None:
    """Give flows and pools more CPU than they need where that spares steps. Power follows the load alone."""
    _try_raises(schedule, list(_whole_stays(schedule)), has_time)
    while has_time() and _try_raises(schedule, list(_next_periods(schedule)), has_time):
        pass


def _whole_stays(schedule: Schedule) -> Iterator[Raise]:
    """Yield, for each stay of a flow on one server, its most CPU for all of it. The smallest raises come first."""
    layouts, raises, seen = schedule.best.layouts, list[tuple[float, Raise]](), set[tuple[Key, int]]()
    for kind, key in ((kind, key) for kind, layout in layouts.items() for key in layout):
        if (key, kind) not in seen:
            kinds = _stay(schedule, key, kind, lambda route: route.way.places)
            seen.update((key, at) for at in kinds)
            amounts = {layouts[at][key].cpus for at in kinds}
            if len(amounts) > 1:
                most = tuple(map(max, *amounts))
                raises.append(((sum(most) - min(map(sum, amounts))) / len(amounts), (key, dict.fromkeys(kinds, most))))
    return (change for _, change in sorted(raises, key=lambda pair: pair[0]))


def _next_periods(schedule: Schedule) -> Iterator[Raise]:
    """Yield each cut in CPU that could wait a period, and each rise that an earlier step of the flow could make."""
    layouts, pairs = schedule.best.layouts, schedule.best.changeovers
    for a, b in pairs:
        for key, new in layouts[b].items():
            if (old := layouts[a].get(key)) and not old.way.moves_to(new.way):
                if old.has_more_than(new):
                    yield key, {b: old.cpus}
                elif new.has_more_than(old) and all(layouts[c].get(key) != old for c, d in pairs if d == a):
                    yield key, {a: new.cpus}


def _try_raises(schedule: Schedule, raises: Sequence[Raise], has_time: Callable[[], bool]) -> bool:
    """Make all of them that fit, if the changeovers are no worse for it. Otherwise try each half by itself."""
    if not has_time():
        return False
    states, made = dict[int, State](), list[Raise]()
    for key, amounts in raises:
        for kind in amounts.keys() - states.keys():
            states[kind] = State(schedule.cycle.traffic[kind], schedule.best.layouts[kind])
        now = {kind: states[kind].layout[key] for kind in amounts}
        raised = {kind: more for kind, cpus in amounts.items() if (more := now[kind].at_least(cpus)) != now[kind]}
        if raised and not any(states[kind].lacks(key, route) for kind, route in raised.items()):
            made.append((key, amounts))
            for kind, route in raised.items():
                states[kind].put(key, route)
    if not made:
        return False
    trial = schedule.trial({kind: state.layout for kind, state in states.items()}, schedule.best)
    if schedule.totals(trial) <= schedule.totals(schedule.best):
        schedule.best = trial
        return True
    halves = (made[: len(made) // 2], made[len(made) // 2 :]) if made[1:] else ()
    return any([_try_raises(schedule, half, has_time) for half in halves])  # noqa: C419 - both must be tried
