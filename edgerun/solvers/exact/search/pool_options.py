"""A pool in an integer program: a variable for each size and each longest delay, which together allow a rate."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Problem
from edgerun.solvers.lp.integer_scaling import GRID, Row

_MOST_OPTIONS, _TIERS = 4000, (64, 16, 4, 1)
"""Where there would be more options, delays are rounded down to so many tiers. The program is then a relaxation."""


class Member(NamedTuple):
    variable: int
    demand: int
    rate: float
    delay: float


class Option(NamedTuple):
    """A pool of this CPU serves this rate, on the pool's scale, from members whose delays are at most this."""

    pool: int
    delay: float
    cpu: float
    rate: int


class PoolOptions:
    def __init__(self, problem: Problem, box: Box, members: Mapping[int, Sequence[Member]], first: int) -> None:
        """The options are the variables from `first` on."""
        self._problem, self._box, self.members = problem, box, members
        for tiers in _TIERS:
            if self._count() > _MOST_OPTIONS:
                self.members = {p: self._rounded(p, own, tiers) for p, own in members.items()}
        self.per_rate: dict[int, float] = {}
        """For each pool, the CPU that it takes besides for each unit of its members' rate."""
        self._scale: dict[int, float] = {}
        self.options = dict(enumerate((option for p in members for option in self._options(p)), first))
        self.of_pool: dict[int, dict[int, Option]] = {p: {} for p in members}
        for i, option in self.options.items():
            self.of_pool[option.pool][i] = option

    def _count(self) -> int:
        pools, box = self._problem.pools, self._box
        return sum(
            len({member.delay for member in own}) * len(pools[p].curve.sizes(0.0, *box.cpu_range(pools[p])).points)
            for p, own in self.members.items()
        )

    def _rounded(self, p: int, members: Sequence[Member], tiers: int) -> list[Member]:
        """Give the members of each tier the least delay among them."""
        step, least = self._problem.pools[p].curve.deadline / 2 / tiers, dict[float, float]()
        return [
            member._replace(delay=least.setdefault(member.delay // step, member.delay))
            for member in sorted(members, key=lambda member: member.delay)
        ]

    def _options(self, p: int) -> list[Option]:
        problem, pool, by_delay = self._problem, self._problem.pools[p], defaultdict(list)
        for member in self.members[p]:
            by_delay[member.delay].append(member)
        sizes = {delay: pool.curve.sizes(delay, *self._box.cpu_range(pool)) for delay in sorted(by_delay)}
        per_rate = self.per_rate[p] = max(found.per_rate for found in sizes.values())
        most = max([m.rate for m in self.members[p]] + [top for found in sizes.values() for _, top in found.points])
        # A power of two scales exactly, and rates that fit together still do when all are rounded down.
        scale = self._scale[p] = 2.0 ** math.floor(math.log2(GRID / most))
        options, seen, sums = defaultdict[float, list[Option]](list), set[tuple[int, int]](), 1
        for delay, found in sizes.items():
            joining = {
                (problem.rivals[k][0], int(m.rate * scale)) for m in by_delay[delay] for k in problem.twins[m.demand]
            }
            for _, rate in joining - seen:
                # Each bit of `sums` is a rate that some of the members so far add up to.
                sums = (sums | sums << rate) & ((2 << GRID) - 1)
            seen, served = seen | joining, min(rate for _, rate in joining) - 1
            for cpu, top in found.points:
                if (rate := (sums & ((2 << int(top * scale)) - 1)).bit_length() - 1) > served:
                    served, least_cpu = rate, max(0.0, cpu - (per_rate - found.per_rate) * top)
                    # One that allows a longer delay and no less rate leaves no use for the other.
                    options[least_cpu] = [other for other in options[least_cpu] if other.rate > rate]
                    options[least_cpu].append(Option(p, delay, least_cpu, rate))
        return [option for same_cpu in options.values() for option in same_cpu]

    def cpu(self, p: int) -> dict[int, float]:
        """Return the CPU that each variable adds to a pool."""
        members = {member.variable: self.per_rate[p] * member.rate for member in self.members[p] if self.per_rate[p]}
        return members | {i: option.cpu for i, option in self.of_pool[p].items()}

    def rows(self) -> Iterator[Row]:
        for p, members in self.members.items():
            options = self.of_pool[p]
            yield Row(dict.fromkeys(options, 1.0), self._box.upper[self._problem.pools[p].on])
            used = {member.variable: int(member.rate * self._scale[p]) for member in members}
            entries = used | {i: -option.rate for i, option in options.items()}
            yield Row({i: entry for i, entry in entries.items() if entry}, 0.0)
            yield from self._reach_rows(members, options, used)

    def _reach_rows(
        self, members: Sequence[Member], options: Mapping[int, Option], rates: Mapping[int, int]
    ) -> Iterator[Row]:
        """A member needs a pool that allows its delay and its rate. Rivals need one each, and other twins can share."""
        problem, groups = self._problem, defaultdict(list)
        for member in members:
            groups[problem.rivals[member.demand][0]].append(member)
        for k, group in groups.items():
            each = 1 if len(problem.rivals[k]) > 1 else len(problem.twins[k])
            rate = min(rates[member.variable] for member in group)
            for delay in sorted({member.delay for member in group}):
                far = {member.variable: 1.0 for member in group if member.delay >= delay}
                allowing = (i for i, option in options.items() if option.delay >= delay and option.rate >= rate)
                yield Row(far | dict.fromkeys(allowing, -each), 0.0)
