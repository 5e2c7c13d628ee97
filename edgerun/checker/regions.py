"""The sets of plans that a tree's steps make."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from edgerun.checker.network import Network
from edgerun.checker.steps import Fork, Split

Ranges = Mapping[str, tuple[int, int]]


class Region(NamedTuple):
    """The plans of `parent` whose parts have values in these ranges, and whose flows take none of these ways."""

    parent: "Region | None"
    depth: int
    ranges: Ranges
    barred: tuple[int, set[tuple[str, str]]] | None = None
    """A flow, and ways as a node with the link or the host that is taken there."""

    def within(self, ranges: Ranges) -> "Region":
        return Region(self, self.depth + 1, ranges)

    def halves(self, network: Network, step: Split | Fork) -> list["Region"]:
        """Whatever the step says, each plan of the region is in one of the two."""
        if isinstance(step, Split):
            most = network.part(step.part).most
            return [self.within({step.part: span}) for span in ((0, step.at), (step.at + 1, most))]
        # A loopless path takes at most one of these, so it avoids either the named ones or all others.
        ways = {(v, host) for v, own in network.hosts_at.items() for host in own if step.at in (None, v)}
        ways |= {(step.at, link) for link, _, _ in network.links_at.get(step.at, ())} if step.at else set()
        named = {way for way in ways if way[1] in step.ways}
        return [Region(self, self.depth + 1, {}, (step.flow, half)) for half in (named, ways - named)]

    def _lineage(self) -> Iterator["Region"]:
        region: Region | None = self
        while region:
            yield region
            region = region.parent

    def all_barred(self) -> dict[int, set[tuple[str, str]]]:
        found: dict[int, set[tuple[str, str]]] = defaultdict(set)
        for flow, ways in filter(None, (region.barred for region in self._lineage())):
            found[flow] |= ways
        return found

    def all_ranges(self, network: Network) -> Ranges | None:
        """With what the counts imply. None if no plan is left."""
        found = {name: (part.least, part.most) for name, part in network.parts.items()}

        def narrow(name: str, low: int, high: int) -> None:
            found[name] = max(found[name][0], low), min(found[name][1], high)

        def sums(count: str) -> tuple[int, int]:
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
