"""The rows that join the master when they are violated. Each says: a weighted sum of features ≤ a switch, or ≤ 1.

A row can have switches among its terms too, and then perhaps 0 on its right.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from edgerun.solvers.exact.master.cuts import Cut
from edgerun.solvers.exact.master.store import Store
from edgerun.solvers.exact.problem.records import Prices, Rates
from edgerun.solvers.lp.sparse import Ids, Vector

NO_GATE, NO_SIDE = -1, -2
"""In place of a gate, these stand for a right-hand side of 1, and of 0."""
NO_SWITCHES: Mapping[int, float] = MappingProxyType({})
_ONE = np.ones(1)


@dataclass
class Charges:
    """The duals of the rows, as what they make columns pay."""

    switch: list[float]
    room: Sequence[float]
    own_switch: dict[int, list[tuple[int, float]]] = field(default_factory=lambda: defaultdict(list))
    rates: dict[int, float] = field(default_factory=dict)
    cut_duals: dict[int, dict[int, list[tuple[float, float]]]] = field(default_factory=lambda: defaultdict(dict))
    pool_rates: dict[int, float] = field(default_factory=dict)
    delay_duals: dict[int, dict[int, list[tuple[float, float]]]] = field(default_factory=lambda: defaultdict(dict))

    @cached_property
    def _final_rates(self) -> Rates:
        return Rates(dict(self.rates), dict(self.pool_rates))

    def prices(self, k: int, banned: frozenset[int]) -> Prices:
        """Return one demand's prices, once all rows have charged."""
        switch = list(self.switch)
        for s, price in self.own_switch.get(k, ()):
            switch[s] += price
        return Prices(
            switch,
            self.room,
            self._final_rates,
            self.cut_duals.get(k, {}),
            banned,
            delay_duals=self.delay_duals.get(k, {}),
        )


class Multipliers(NamedTuple):
    """All that a bound can be worked out from again."""

    rows: Sequence["Row"]
    duals: Vector
    """The duals of the demands, the counts, and then these rows."""
    host_rates: Mapping[int, float]
    """By a host's switch, a further price for each unit of the resource that it supplies."""
    further: Sequence[tuple["Row", float]] = ()
    """Rows that are not in the LP, with their prices."""

    def priced_rows(self) -> list[tuple["Row", float]]:
        row_duals = self.duals[len(self.duals) - len(self.rows) :]
        return [*((self.rows[i], -float(row_duals[i])) for i in np.flatnonzero(row_duals).tolist()), *self.further]


class Row(Protocol):
    @property
    def gate(self) -> int:
        """Return the switch, or NO_GATE or NO_SIDE."""

    @property
    def switches(self) -> Mapping[int, float]:
        """Return the switches among its terms, with their weights."""

    def terms(self, store: Store) -> tuple[Ids, Vector]:
        """Return features, and their weights."""

    def charge(self, price: float, charges: Charges) -> None:
        """Make columns pay this price for each unit of their weight."""


class NeedRow:
    """The columns of one demand that need a switch sum to at most that switch."""

    switches = NO_SWITCHES

    def __init__(self, feature: int, demand: int, gate: int) -> None:
        self.demand, self.gate = demand, gate
        self._terms = np.array([feature]), _ONE

    def terms(self, store: Store) -> tuple[Ids, Vector]:
        return self._terms

    def charge(self, price: float, charges: Charges) -> None:
        charges.own_switch[self.demand].append((self.gate, price))


class MeanNeedRow:
    """A weighted mean of such rows. It is one row for a group of demands, and nearly as tight if they are alike."""

    switches = NO_SWITCHES

    def __init__(self, shares: Mapping[int, float], gate: int) -> None:
        self.shares, self.gate = shares, gate
        self._seen, self._terms = 0, (np.zeros(0, np.int64), np.zeros(0))

    def terms(self, store: Store) -> tuple[Ids, Vector]:
        needs = store.needs_of[self.gate]
        if len(needs) > self._seen:
            more = [(f, self.shares[k]) for f, k in needs[self._seen :] if k in self.shares]
            self._seen, self._terms = len(needs), with_more(self._terms, more)
        return self._terms

    def charge(self, price: float, charges: Charges) -> None:
        for k, share in self.shares.items():
            charges.own_switch[k].append((self.gate, price * share))


def with_more(terms: tuple[Ids, Vector], more: Sequence[tuple[int, float]]) -> tuple[Ids, Vector]:
    if not more:
        return terms
    features, weights = zip(*more, strict=True)
    return np.append(terms[0], features), np.append(terms[1], weights)


class _ResourceRow:
    switches = NO_SWITCHES

    def __init__(self, resource: int, gate: int) -> None:
        self.resource, self.gate = resource, gate
        self._seen, self._terms = 0, (np.zeros(0, np.int64), np.zeros(0))

    def weight(self, demand: int, amount: float) -> float:
        raise NotImplementedError

    def terms(self, store: Store) -> tuple[Ids, Vector]:
        uses = store.uses_of[self.resource]
        if len(uses) > self._seen:
            more = [(f, weight) for f, k, amount in uses[self._seen :] if (weight := self.weight(k, amount))]
            self._seen, self._terms = len(uses), with_more(self._terms, more)
        return self._terms


class CapacityRow(_ResourceRow):
    def __init__(self, resource: int, gate: int, capacity: float, users: Mapping[int, float] = NO_SWITCHES) -> None:
        """`users` has what a unit of each switch takes of the resource."""
        super().__init__(resource, gate)
        self.capacity, self.switches = capacity, {s: amount / capacity for s, amount in users.items()}

    def weight(self, demand: int, amount: float) -> float:
        return amount / self.capacity

    def charge(self, price: float, charges: Charges) -> None:
        charges.rates[self.resource] = charges.rates.get(self.resource, 0.0) + price / self.capacity


class CutRow(_ResourceRow):
    def __init__(self, cut: Cut, gate: int, units: int) -> None:
        super().__init__(cut.resource, gate)
        self.cut, self.most = cut, cut.most * units

    def weight(self, demand: int, amount: float) -> float:
        return self.cut.weight(demand, amount) / self.most

    def charge(self, price: float, charges: Charges) -> None:
        unit = price / self.most
        for k, steps in self.cut.steps.items():
            charges.cut_duals[k].setdefault(self.resource, []).extend([(amount, unit * more) for amount, more in steps])
