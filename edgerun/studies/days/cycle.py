"""The periods of a day or a week: their traffic, which of them are alike, and one instance for a run of them."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any

from edgerun.graphs import components
from edgerun.model.changeover.route import Way
from edgerun.model.changeover.state import Layout, Network, Traffic, flows_in
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.model.records.ids import FlowKey
from edgerun.model.records.question import Question
from edgerun.model.records.slices import Flow, Replica, Slice
from edgerun.model.transforms.asking import as_sized
from edgerun.model.transforms.periods import factors, in_periods
from edgerun.model.visits import leg_shares

Span = tuple[int, ...]
"""Periods in a row, by their numbers."""


def same_traffic(instance: Instance) -> list[int]:
    """Return, for each period, the first one with the same traffic."""
    first: dict[Hashable, int] = {}
    loads = (tuple(factors(flow, at) for _, flow in instance.flows) for at in range(len(instance.periods)))
    return [first.setdefault(load, at) for at, load in enumerate(loads)]


class Cycle:
    """The last period is followed by the first. `question` has the growth and the headroom."""

    def __init__(self, instance: Instance, question: Question) -> None:
        self.instance, self.network, self.count = instance, Network(instance), len(instance.periods)
        self._first = same_traffic(instance)
        asked = {at: as_sized(in_periods(instance, [at]), question) for at in set(self._first)}
        traffic = {at: Traffic.of(self.network, sized) for at, sized in asked.items()}
        flows = {at: dict(zip(sized.flow_keys, sized.flows, strict=True)) for at, sized in asked.items()}
        self.asked, self.traffic = [asked[at] for at in self._first], [traffic[at] for at in self._first]
        self._flows = [flows[at] for at in self._first]
        self._either: dict[tuple[int, int], Traffic] = {}
        self._load_w: dict[Hashable, float] = {}
        self.kind = self._kinds()
        """For each period, the first of those that get the same plan."""
        self.hours = defaultdict[int, float](float)
        """The hours of all periods of each kind."""
        for kind, period in zip(self.kind, instance.periods, strict=True):
            self.hours[kind] += period.hours
        self.changeovers = Counter((self.kind[at - 1], kind) for at, kind in enumerate(self.kind))
        """How often each kind of period is followed by each."""

    def _kinds(self) -> list[int]:
        """Periods with the same traffic are alike if their neighbours are, and in a week if they begin at one hour."""
        clock, first, graph = Clock(self.instance.periods), self._first, dict[str, list[str]]()
        for at, period in enumerate(self.instance.periods):
            marks = [f"between {first[at - 1], first[at], first[(at + 1) % self.count], period.hours}"]
            marks += [f"at {first[at], round(clock.edges[at] % 24, 3)}"] if clock.tells_time else []
            graph[str(at)] = marks
            for mark in marks:
                graph.setdefault(mark, []).append(str(at))
        groups = ([int(name) for name in part if name.isdigit()] for part in components(graph))
        kinds = {at: min(group) for group in groups for at in group}
        return [kinds[at] for at in range(self.count)]

    def either(self, before: int, after: int) -> Traffic:
        """Return the traffic while one period gives way to another."""
        if (pair := (self._first[before], self._first[after])) not in self._either:
            self._either[pair] = self.traffic[before].either(self.traffic[after])
        return self._either[pair]

    def power(self, at: int, layout: Layout) -> float:
        """Return the watts of a layout in a period. The evaluator has the last word on the plans that are kept."""
        watts = []
        for key, route in flows_in(layout).items():
            if (known := (self._first[at], key, route.way)) not in self._load_w:
                self._load_w[known] = self._load_power(*self._flows[at][key], route.way)
            watts.append(self._load_w[known])
        return math.fsum([*watts, *(self.network.idle_w[part] for part in self.network.awake(layout))])

    def _load_power(self, slice_: Slice, flow: Flow, way: Way) -> float:
        instance, visits, watts = self.instance, self.instance.visits[slice_.id], 0.0
        for visit, (site, number) in zip(visits, way.places, strict=True):
            watts += visit.service.load_power(instance.machines[site][number], visit.mean_cpu(slice_, flow))
        for leg, share in zip(way.legs, leg_shares(visits), strict=False):
            links = (instance.links[instance.link_between[ends]] for ends in pairwise(leg))
            watts += flow.carried * share * sum(link.w_per_bandwidth for link in links)
        return watts

    def spans(self, lengths: Sequence[int], starts: Sequence[int]) -> list[Span]:
        """List the runs of so many periods. Of those with the same kinds, only one with its most usual neighbours."""
        spans: list[Span] = []
        for length in (length for length in lengths if length < self.count):
            runs = [tuple((at + i) % self.count for i in range(-1, length + 1)) for at in starts]
            usual = Counter(tuple(self.kind[at] for at in run) for run in runs)
            runs.sort(key=lambda run: -usual[tuple(self.kind[at] for at in run)])
            chosen = {frozenset(self.kind[at] for at in run[1:-1]): run[1:-1] for run in reversed(runs)}
            spans += sorted(chosen.values(), key=lambda span: starts.index(span[0]))
        return spans

    def over(self, span: Span) -> Instance:
        """Return an instance whose plans serve each of these periods, and draw their mean power.

        Each replica has its most requests and its most bandwidth. So the first may be larger than the others, if it is
        alone in a quiet period.
        """
        by_flow: dict[Hashable, list[FlowKey]] = {key[:3]: [] for key in self.instance.flow_keys}
        for key in sorted({key for at in span for key in self._flows[at]}, key=lambda key: key.replica):
            by_flow[key[:3]].append(key)
        slices: dict[str, tuple[Slice, list[Flow]]] = {}
        for number, keys in enumerate(by_flow.values()):
            for key in keys:
                slice_, figures = self._figures(span, key)
                if keys[1:]:
                    figures |= {"flow": number, "replica": key.replica, "needed": len(keys), "sharing": len(keys)}
                flow = (Replica if keys[1:] else Flow).model_construct(**figures)
                slices.setdefault(slice_.id, (slice_, []))[1].append(flow)
        merged = [slice_.model_copy(update={"flows": tuple(flows)}) for slice_, flows in slices.values()]
        return self.instance.with_parts(slices=merged, periods=())

    def _figures(self, span: Span, key: FlowKey) -> tuple[Slice, dict[str, Any]]:
        """Return the fields of a flow that stands for this one through a span."""
        hours = {at: self.instance.periods[at].hours for at in span}
        present = [(*self._flows[at][key], hours[at] / sum(hours.values())) for at in span if key in self._flows[at]]
        slice_, busiest, _ = min(present, key=lambda entry: entry[1].arrival.mean_gap)
        return slice_, {name: getattr(busiest, name) for name in Flow.model_fields} | {
            "occurrence": key.occurrence or None,
            "bandwidth": max(flow.bandwidth for _, flow, _ in present),
            "mean_cpu": sum(share * sized.mean_cpu(flow) for sized, flow, share in present),
            "mean_bandwidth": sum(share * flow.carried for _, flow, share in present),
        }
