"""What is free on a network, for policies and plug-ins. It is the heuristics' partial plan, in the instance's terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

from edgerun.errors import SolverError
from edgerun.model.instance import Instance
from edgerun.model.records.ids import FlowKey, ServerId
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import Flow, Slice
from edgerun.model.transforms.replicas import with_replicas
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.problem.partial_plan import PartialPlan
from edgerun.solvers.exact.problem.parts import Part
from edgerun.solvers.exact.problem.records import Column
from edgerun.solvers.exact.tuning import DEFAULT
from edgerun.solvers.interface import Outcome, Settings
from edgerun.solvers.lp.backends import open_backend

_WATTS_A_MS = 1e7
"""A price on delay so high that power only decides among paths that are as quick."""
_PATIENCE = 1e9
"""With any finite patience, the stages and the legs of a chain fit together."""


@dataclass(frozen=True)
class Candidate:
    """A way to serve a `flow` that has room now, and keeps its SLA.

    servers, paths: The server of each stage, and the nodes of each leg. A flow without a chain has one stage.
    delay: Half of a request's travel in ms, which without a destination is the one-way delay.
    cpu, added_w: The CPU in ops/ms that it takes, with what its pools grow by, and the watts that it adds.
    _column, _made_by: What the state knows it by.
    """

    flow: FlowKey
    servers: tuple[ServerId, ...]
    paths: tuple[tuple[str, ...], ...]
    delay: float
    cpu: float
    added_w: float
    _column: Column = field(repr=False)
    _made_by: Translation = field(repr=False)


class State:
    """An instance's network, on which flows are placed and released. It begins empty.

    network: The instance without its slices.
    slices: By their ids, the slices that can be placed. In an online run these are the newcomer and those that run.
    servers: All servers, in the instance's order.
    settings, budget, rng: What a solver is given, and a generator that is seeded from the settings.
    """

    def __init__(self, instance: Instance, settings: Settings | None = None, budget: Budget | None = None) -> None:
        self.settings, self.budget = settings or Settings(), budget or Budget()
        self.rng, self.network = Random(self.settings.seed), instance.with_parts(slices=())
        self.servers = [ServerId(name, i) for name, own in instance.machines.items() for i in range(len(own))]
        self._host = {server: h for h, server in enumerate(self.servers)}
        self._quickest = {j: [(0.0, _WATTS_A_MS * link.delay)] for j, link in enumerate(instance.links)}
        self._take(with_replicas(instance))
        self.slices = {slice_.id: slice_ for slice_ in self._asked.slices}

    def _take(self, asked: Instance) -> None:
        # Any slice may be left out, so that its source is not taken to be on.
        goal = Goal(power=1, max_rejected=len(asked.slices))
        self._asked, self._translation = asked, Translation(asked, goal, self.budget, stacked=False)
        self._partial = PartialPlan(self._translation.problem)
        self._numbers = {key: k for k, key in enumerate(asked.flow_keys)}

    def _number(self, flow: FlowKey) -> int:
        if not isinstance(flow, FlowKey) or flow.slice not in self.slices or flow not in self._numbers:
            raise SolverError(f"{flow!r} is not among the `state.flows` of a slice that is there")
        return self._numbers[flow]

    def flows(self, slice_: Slice) -> dict[FlowKey, Flow]:
        """Return a slice's flows by their keys. Each replica is one."""
        entries = self._asked.entries_of[self.slices[slice_.id].id]
        return {self._asked.flow_keys[entry.number]: entry.flow for entry in entries}

    @property
    def power_w(self) -> float:
        """Return the watts of all that is on."""
        return self._partial.cost

    def free_cpu(self, server: ServerId) -> float:
        """Return the ops/ms that a server can still hand out."""
        return max(0.0, self._partial.free(self._translation.network.host(self._host[server])))

    def free_bandwidth(self, a: str, b: str) -> float:
        """Return what can still be reserved on the link between two nodes."""
        return max(0.0, self._partial.room[self.network.link_between[a, b]])

    def candidates(self, flow: FlowKey, after: Sequence[ServerId] = ()) -> list[Candidate]:
        """List a candidate for each server that can take the flow, over a quickest path with room.

        In a chain they are for its first stage, or for the stage `after` those on the given servers. The later stages
        are where the route is quickest.
        """
        k, translation = self._number(flow), self._translation
        pricer, prices = translation.problem.pricer, self._partial.prices(0.0, _PATIENCE)
        prices = prices._replace(cut_duals=self._quickest)
        if chain := translation.chains.get(k):
            chosen, found = [chain.stop(i, self._host[server]) for i, server in enumerate(after)], []
            others = frozenset(stop for stage in range(len(after) + 1) for stop in chain.stops(stage)).difference(
                chosen
            )
            for stop in chain.stops(len(after)):
                found += pricer.best(k, prices._replace(banned=others - {stop}), math.inf, self.budget)
        else:
            found = pricer.best(k, prices, math.inf, self.budget, len(self.servers))
        columns = sorted((column for _, column in found), key=lambda column: column.stops)
        return [self._candidate(column) for column in columns if self._partial.fits(column)]

    def along(self, flow: FlowKey, paths: Sequence[Sequence[str]], servers: Sequence[int] = ()) -> Candidate | None:
        """Return the candidate, if any, with these paths for the legs and these servers' numbers, by default 0."""
        k = self._number(flow)
        numbers = servers or [0] * len(self._asked.visits[flow.slice or ""])
        places = [ServerId(path[-1], number) for path, number in zip(paths, numbers, strict=False)]
        ways = self._translation.columns_along(k, paths, places)
        return next((self._candidate(column) for _, column in ways if self._partial.fits(column)), None)

    def _candidate(self, column: Column) -> Candidate:
        asked, legs = self._asked, self._translation.legs(column)
        paths = tuple(tuple([asked.nodes[v].id for v in leg.nodes]) for leg in legs)
        return Candidate(
            flow=asked.flow_keys[column.demand],
            servers=tuple([self.servers[leg.host] for leg in legs if leg.host >= 0]),
            paths=paths,
            delay=asked.delay(asked.flows[column.demand][1], paths),
            cpu=sum([self._partial.cpu_for(column, host) for host, _ in column.stages]),
            added_w=column.cost + sum([self._partial.switch_price[s] for s in column.needs]),
            _column=column,
            _made_by=self._translation,
        )

    def place(self, candidate: Candidate) -> None:
        """Place a candidate. It is an error if its flow is placed already, or its room has gone since it was listed."""
        if not isinstance(candidate, Candidate):
            raise SolverError(f"`place` takes one of the state's candidates, not {type(candidate).__name__}")
        is_current = candidate._made_by is self._translation and candidate.flow.slice in self.slices
        if not is_current or not self._partial.fits(candidate._column):
            name = f"slice '{candidate.flow.slice}' from '{candidate.flow.source}'"
            raise SolverError(f"{name} is placed already, or its candidate is out of date")
        self._partial.place(candidate._column)

    def placed(self, flow: FlowKey) -> Candidate | None:
        """Return where a flow is. Its `cpu` and `added_w` are what it would take and add a second time."""
        column = self._partial.columns.get(self._number(flow))
        return column and self._candidate(column)

    def release(self, flow: FlowKey) -> None:
        """Take a flow off the network, if it is placed."""
        if (k := self._number(flow)) in self._partial.columns:
            self._partial.remove(k)

    def is_served(self, slice_: Slice) -> bool:
        """Say whether all flows of a slice are placed."""
        return all(self._numbers[flow] in self._partial.columns for flow in self.flows(slice_))

    def place_cheapest(self, slice_: Slice) -> bool:
        """Place the rest of a slice at the least added power, exactly. Returns False if it has no room."""
        new = [k for k in map(self._number, self.flows(slice_)) if k not in self._partial.columns]
        for column in self._cheapest(new)[0] if new else ():
            self._partial.place(column)
        return self.is_served(slice_)

    def is_hopeless(self, slice_: Slice) -> bool:
        """Say whether it is proved that a slice, of which no flow is placed, has no room."""
        return self._cheapest(list(map(self._number, self.flows(slice_))))[1]

    def _cheapest(self, new: list[int]) -> tuple[list[Column], bool]:
        """Return the best columns for these demands beside those that are placed, and whether there can be none."""
        problem, held = self._translation.problem, self._partial.columns
        if len(new) == 1 and not problem.demands[new[0]].is_chain:
            found = problem.pricer.best(new[0], self._partial.prices(0.0, math.inf), math.inf, self.budget)
            return [column for _, column in found], not found
        part = Part(problem, [*new, *held], held)
        with open_backend(self.settings.backend, self.budget) as backend:
            engine = Engine(part.problem, backend, self.budget, 0.0, Random(0), DEFAULT)
            engine.begin(part.inwards(list(held.values())))
            engine.search()
        return part.outwards((engine.incumbent.columns or [])[: len(new)]), engine.infeasible

    def placements(self, *slices: Slice) -> list[Placement]:
        """Return the placed flows of these slices as a plan has them."""
        numbers = (self._numbers[flow] for slice_ in slices for flow in self.flows(slice_))
        return self._translation.placements(self._partial.columns[k] for k in numbers if k in self._partial.columns)

    def outcome(self) -> Outcome:
        """Return a solver's answer. It has no plan if a slice is not served, unless `settings.admit` allows that."""
        left_out = {name: slice_ for name, slice_ in self.slices.items() if not self.is_served(slice_)}
        if any(slice_.required or not self.settings.admit for slice_ in left_out.values()):
            return Outcome()
        served = (slice_ for name, slice_ in self.slices.items() if name not in left_out)
        return Outcome(self.placements(*served), self.settings.objective or "power", rejected=list(left_out))

    def restore(self, placements: Sequence[Placement]) -> None:
        """Release all flows, and place these, such as a plan's."""
        self._partial = PartialPlan(self._translation.problem)
        for column in self._translation.columns(placements):
            self.place(self._candidate(column))


class RollingState(State):
    """The state of an online run. It is built for a window of slices, and shows only those that have arrived."""

    def __init__(self, instance: Instance, settings: Settings, budget: Budget) -> None:
        super().__init__(instance.with_parts(slices=()), settings, budget)
        self._before: dict[int, Column] = {}

    def move_on(self, window: Instance) -> None:
        """Go over to a window that has the running slices and some that are to come, with their replicas."""
        running = self.placements(*self.slices.values())
        self._take(window)
        self.slices = {name: window.entries_of[name][0].slice for name in self.slices}
        self.restore(running)

    def arrive(self, name: str) -> Slice:
        self.slices[name], self._before = self._asked.entries_of[name][0].slice, dict(self._partial.columns)
        return self.slices[name]

    def leave(self, name: str) -> None:
        for flow in self.flows(self.slices[name]):
            self.release(flow)
        del self.slices[name]

    def changed(self) -> list[Slice]:
        """List the slices that ran before the last arrival, and are no longer as they were."""
        now = self._partial.columns
        numbers = (k for k, old in self._before.items() if k not in now or now[k].route != old.route)
        return [self.slices[name] for name in dict.fromkeys(self._asked.flows[k][0].id for k in numbers)]
