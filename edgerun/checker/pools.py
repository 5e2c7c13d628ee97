"""What a row on a pool says, and the most that one pool can weigh in it."""

import math
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from edgerun.checker.fixed_point import ONE
from edgerun.checker.network import Network
from edgerun.checker.regions import Ranges
from edgerun.checker.steps import Flaw, PoolRow


class Weighed(NamedTuple):
    """In each pool, the members' weights less the weight of its CPU add up to no more than `most`."""

    row: PoolRow
    weights: list[tuple[int, float, int]]
    """A flow, a delay, and what it weighs more from that delay on."""
    most: int

    def holds_in(self, network: Network, ranges: Ranges) -> bool:
        """Say whether each pool of a region has a CPU within the row's range."""
        pool, (low, high) = network.pools[self.row.on], ranges[network.pools[self.row.on].size]
        low, high = low if ranges[self.row.on][1] <= 1 else 0.0, min(high, pool.most_cpu)
        # Multiples of a step may differ in their last digit.
        margin = 1e-9 * pool.curve.unit
        return self.row.low <= low + margin and high - margin <= self.row.high


def weighed(network: Network, row: PoolRow, spend: Callable[[int], None]) -> Weighed:
    """Work out the weights exactly, and round those of flows down and the most up."""
    if row.on not in network.pools:
        raise Flaw(f"there is no pool {row.on}")
    pool, more_from = network.pools[row.on], defaultdict[float, Fraction](Fraction, {0.0: Fraction()})
    spend(len(pool.members) * (1 + len(row.delays)))
    weights = [(k, 0.0, math.floor(ONE * _weight(row, network.demands[k].rate))) for k in pool.members]
    for flow, delay, weight in row.delays:
        # Of a flow's replicas that are kept apart, at most one is in a pool.
        rivals = (k for k in pool.members if network.rivals.get(k, k) == network.rivals.get(flow, flow))
        weights += [(k, delay, math.floor(ONE * Fraction(weight))) for k in rivals]
        more_from[delay] += Fraction(weight)

    values, reached = [], Fraction()
    for delay, more in sorted(more_from.items()):
        reached, sizes = reached + more, pool.curve.sizes(delay, row.low, min(row.high, pool.most_cpu))
        spend(10 * (1 + len(sizes.points)))
        for cpu, rate in sizes.points:
            # What is left of a rate's weight after its own CPU is most at that rate, or at none.
            own_cpu = Fraction(row.cpu) * Fraction(sizes.per_rate) * Fraction(rate) * (row.divisor is None)
            values.append(reached + max(Fraction(), _weight(row, rate) - own_cpu) - Fraction(row.cpu) * Fraction(cpu))
    return Weighed(row, weights, math.ceil(ONE * max(values, default=Fraction(-1))))


def _weight(row: PoolRow, rate: float) -> Fraction:
    """Weigh a rate. The weights of several never add up to more than that of their sum."""
    if row.divisor is None:
        return Fraction(row.rate) * Fraction(rate)
    whole, rest = divmod(Fraction(rate) / Fraction(row.divisor), 1)
    return Fraction(row.rate) * (whole + max(Fraction(), rest - Fraction(row.fraction)) / (1 - Fraction(row.fraction)))
