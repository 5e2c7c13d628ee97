"""An order for changes to the loads of servers and links, in which none is overfull on the way."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence

Change = Mapping[Hashable, float]
"""What it adds to each load. What it frees is negative."""
Room = dict[Hashable, float]

_EFFORT, _MOST_STATES = 2400, 400
"""The sets of changes that the search may look at in a tangle, times its size; and at most. Eight changes have 256."""


def in_order(changes: Sequence[Change], room: Mapping[Hashable, float]) -> list[int]:
    """Return the changes' numbers, as near to their given order as fits. All of them together must fit.

    Where no order is found that keeps within the room, this one overfills little.
    """
    search, everything = _Search(changes), list(range(len(changes)))
    order = search.greedy(everything, dict(room))
    return order if len(order) == len(changes) else search.untangled(everything, dict(room))


class _Search:
    def __init__(self, changes: Sequence[Change]) -> None:
        self._changes = changes
        self._adds = [{part: amount for part, amount in change.items() if amount > 0} for change in changes]

    def _fits(self, i: int, room: Room) -> bool:
        return all(amount <= room[part] for part, amount in self._adds[i].items())

    def _after(self, i: int, room: Room) -> Room:
        for part, amount in self._changes[i].items():
            room[part] -= amount
        return room

    def _wanted(self, waiting: Iterable[int]) -> Room:
        wanted: Room = defaultdict(float)
        for i in waiting:
            for part, amount in self._adds[i].items():
                wanted[part] += amount
        return wanted

    def greedy(self, given: Sequence[int], room: Room) -> list[int]:
        """Take the first change that fits, again and again, until none does."""
        order, waiting = [], list(given)
        while (i := next((i for i in waiting if self._fits(i, room)), None)) is not None:
            waiting.remove(i)
            order.append(i)
            self._after(i, room)
        return order

    def _harmless(self, waiting: list[int], room: Room) -> list[int]:
        """Take the changes that add only where there is room for all that is still to come, as they block no other."""
        order, wanted = list[int](), self._wanted(waiting)
        while (i := next((i for i in waiting if all(wanted[p] <= room[p] for p in self._adds[i])), None)) is not None:
            waiting.remove(i)
            order.append(i)
            self._after(i, room)
            for part, amount in self._adds[i].items():
                wanted[part] -= amount
        return order

    def untangled(self, waiting: list[int], room: Room) -> list[int]:
        """Order each tangle by itself. A tangle is a set of changes that compete for scarce room."""
        # Here, since it is slow to load and most days have no tangle.
        import networkx as nx

        order = self._harmless(waiting, room)
        wanted, graph = self._wanted(waiting), nx.empty_graph(waiting)
        graph.add_edges_from((i, (part,)) for i in waiting for part in self._changes[i] if wanted[part] > room[part])
        for joined in nx.connected_components(graph):
            tangle = [i for i in waiting if i in joined]
            own = {part: room[part] for i in tangle for part in self._changes[i]}
            most = min(_MOST_STATES, len(tangle) + _EFFORT // max(1, len(tangle)))
            order += self._depth_first(list(tangle), dict(own), set(), most) or self._forced(tangle, own)
        return order

    def _depth_first(self, waiting: list[int], room: Room, seen: set[frozenset[int]], most: int) -> list[int] | None:
        order = self._harmless(waiting, room)
        if not waiting:
            return order
        if frozenset(waiting) in seen:
            return None
        seen.add(frozenset(waiting))
        for i in self._freeing(waiting):
            if len(seen) < most and self._fits(i, room):
                rest = self._depth_first([j for j in waiting if j != i], self._after(i, dict(room)), seen, most)
                if rest is not None:
                    return [*order, i, *rest]
        return None

    def _freeing(self, waiting: Sequence[int]) -> list[int]:
        """A change that only adds can always wait until the end."""
        return [i for i in waiting if len(self._adds[i]) < len(self._changes[i])]

    def _forced(self, waiting: list[int], room: Room) -> list[int]:
        def excess(i: int) -> tuple[float, bool]:
            over = sum(max(0.0, amount - room[part]) / amount for part, amount in self._adds[i].items())
            return over, not any(room[part] < 0 for part in self._changes[i])

        order = self._harmless(waiting, room)
        while waiting:
            waiting.remove(i := min(self._freeing(waiting) or waiting, key=excess))
            order += [i, *self._harmless(waiting, self._after(i, room))]
        return order
