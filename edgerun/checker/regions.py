"""The sets of plans that a tree's steps make."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from edgerun.checker.network import Network
from edgerun.checker.steps import Flaw, Fork, Size, Split

Ranges = Mapping[str, tuple[float, float]]
"""Those of parts are integers, and those of pools' CPU need not be."""


class Region(NamedTuple):
    """The plans of `parent` whose parts have values in these ranges, and whose flows keep to this side of a fork."""

    parent: "Region | None"
    depth: int
    ranges: Ranges
    fork: Fork | None = None
    bars_named: bool = False
    """Whether the fork's own ways are barred, or all of the others."""
    entries: int = 0

    def within(self, ranges: Ranges) -> "Region":
        return Region(self, self.depth + 1, ranges, entries=self.entries + 1 + len(ranges))

    def halves(self, network: Network, step: Size | Split | Fork) -> list["Region"]:
        """Whatever the step says, each plan of the region is in one of the two, or its mirror image is."""
        if isinstance(step, Size):
            if step.pool not in network.pools:
                raise Flaw(f"there is no pool {step.pool}")
            pool, unit = network.pools[step.pool], network.pools[step.pool].curve.unit
            steps = math.floor(step.at / unit + 1e-6) if unit else 0
            below, above = (steps * unit, (steps + 1) * unit) if unit else (step.at, step.at)
            return [self.within({pool.size: span}) for span in ((0.0, below), (above, math.inf))]
        if isinstance(step, Split):
            most = network.part(step.part).most
            return [self.within({step.part: span}) for span in ((0, step.at), (step.at + 1, most))]
        # A loopless path takes at most one way from a node, so it avoids either the named ones or all others.
        # If one of the twins takes a named way, it can swap with the flow, so the first half bars them all.
        entries = self.entries + (1 + len(step.ways)) * (1 + len(step.twins))
        return [Region(self, self.depth + 1, {}, step, bars_named, entries) for bars_named in (True, False)]

    def _lineage(self) -> Iterator["Region"]:
        region: Region | None = self
        while region:
            yield region
            region = region.parent

    def all_barred(self, network: Network) -> dict[int, set[tuple[str, str]]]:
        """Collect each flow's barred ways, as a node with the link or the host that is taken there."""
        named: dict[tuple[int, str | None], set[str]] = defaultdict(set)
        only: dict[tuple[int, str | None], frozenset[str]] = {}
        for region in self._lineage():
            if (fork := region.fork) and fork.flow < len(network.demands):
                key = fork.flow, fork.at
                if region.bars_named:
                    for flow in (fork.flow, *fork.twins):
                        named[flow, fork.at] |= fork.ways
                else:
                    only[key] = only.get(key, fork.ways) & fork.ways
        found: dict[int, set[tuple[str, str]]] = defaultdict(set)
        for key in named.keys() | only.keys():
            flow, at = key
            for node, way in network.ways_from(at):
                if way in named[key] or (key in only and way not in only[key]):
                    found[flow].add((node, way))
        return found

    def all_ranges(self, network: Network) -> Ranges | None:
        """Collect the parts' ranges, with what the counts imply. Returns None if no plan is left."""
        found: dict[str, tuple[float, float]] = {name: (part.least, part.most) for name, part in network.parts.items()}
        # A hair more, so that the product's last digit leaves out no multiple of a step.
        found |= {p.size: (0.0, p.most_cpu * found[name][1] * (1 + 1e-15)) for name, p in network.pools.items()}

        def narrow(name: str, low: float, high: float) -> None:
            found[name] = max(found[name][0], low), min(found[name][1], high)

        def sums(count: str) -> tuple[float, float]:
            members = network.counts[count]
            return sum(found[member][0] for member in members), sum(found[member][1] for member in members)

        for region in self._lineage():
            for name, span in region.ranges.items():
                narrow(name, *span)
        for count in network.counts:
            narrow(count, *sums(count))
        for count in reversed(network.counts):
            if any(found[name][0] > found[name][1] for name in (count, *network.counts[count])):
                return None
            (lows, highs), (least, most) = sums(count), found[count]
            for member, (low, high) in [(member, found[member]) for member in network.counts[count]]:
                narrow(member, least - (highs - high), most - (lows - low))
        return None if any(low > high for low, high in found.values()) else found
