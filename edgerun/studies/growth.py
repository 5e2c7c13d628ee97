"""`growth`: the largest factor on all traffic that has a plan, what runs out then, and what more would buy."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from pydantic import Field

from edgerun.errors import SolverError, first_few
from edgerun.inputs.files import fitted
from edgerun.inputs.stored import write_plan, write_record
from edgerun.model import limits
from edgerun.model.evaluator import link_name
from edgerun.model.hardware import ServerGroup
from edgerun.model.instance import Instance, Node
from edgerun.model.periods import in_period
from edgerun.model.plan import Figure, Plan, PlanRecord
from edgerun.model.schema import Index, Name
from edgerun.runs.run import run
from edgerun.runs.workers import InlineWorker, RunError, Task
from edgerun.studies.context import LEAST_S, Study, StudyContext, checked_plan, read_study

CLOSE = 1.01
_LEAST, _MOST = 1e-3, 1e6
_BESIDE = 1.004
"""Factors are tried this near to one that was not settled, before that one gets more time."""


@dataclass
class Bracket:
    fits: float | None = None
    plan: Plan | None = None
    does_not_fit: float | None = None
    proof: Plan | None = None
    first: float = 1.0
    seconds: float = 5.0
    """The time for a try, which doubles when tries do not settle."""
    _unsettled: list[float] = field(default_factory=list)
    _tries: int = 0

    @property
    def is_closed(self) -> bool:
        low, high = self.fits or 0.0, self.does_not_fit or math.inf
        return high <= CLOSE * low or high <= _LEAST or low >= _MOST

    def next_factor(self) -> float:
        low, high = self.fits or 0.0, self.does_not_fit or math.inf
        if not self._tries and low < self.first < high:
            return self.first
        if unsettled := sorted(factor for factor in self._unsettled if low < factor < high):
            sides = [(low, unsettled[0]), (unsettled[-1], high)]
            widths = [_width(*side) for side in sides]
            if max(widths) > _BESIDE:
                return _between(*sides[widths.index(max(widths))])
            self._unsettled, self.seconds = [], 2 * self.seconds
        return _between(low, high)

    def learn(self, factor: float, plan: Plan) -> None:
        self._tries += 1
        if plan.found:
            self.fits, self.plan = factor, plan
        elif plan.status == "infeasible":
            self.does_not_fit, self.proof = factor, plan
        else:
            self._unsettled.append(factor)


def _width(low: float, high: float) -> float:
    if not low or high == math.inf:
        return 1.0 if high <= _LEAST or low >= _MOST else math.inf
    return high / low


def _between(low: float, high: float) -> float:
    """Choose a factor of four digits, so that the one that is printed is the one that was solved."""
    if not low or high == math.inf:
        return 1.0 if not low and high == math.inf else float(f"{2 * low if low else high / 2:.4g}")
    return float(f"{math.sqrt(low * high):.4g}")


_ANY_PLAN = 0.99
_SHARE, _SHARE_BEFORE_UPGRADES = 0.85, 0.4
"""The network as it is gets this share of the time."""
_EXTRA_S, _POWER_GAP = 10.0, 0.01
"""These limit the two runs after the search, for what runs out and for the plan of least power."""


class Upgrade(PlanRecord):
    upgrade: Name
    a: Name
    b: Name | None = None
    group: Index | None = None
    fits: Figure | None = None
    does_not_fit: Figure | None = None


class Growth(Study):
    study: Literal["growth"] = "growth"
    period: Name | None
    fits: Figure | None
    does_not_fit: Figure | None
    runs_out: Literal["cpu", "bandwidth"] | None
    notes: tuple[str, ...]
    power_w: Figure | None
    plan: Name | None = None
    upgrades: tuple[Upgrade, ...] = ()
    """The upgrade that buys most comes first."""
    largest: Plan | None = Field(None, exclude=True, repr=False)

    @property
    def gains(self) -> list[Upgrade]:
        return [upgrade for upgrade in self.upgrades if (upgrade.fits or 0.0) > (self.fits or 0.0)]


def find_growth(instance: Instance, upgrades: bool, context: StudyContext) -> Growth:
    """The time limit is for all of it."""
    base, alone = Bracket(), replace(context, workers=InlineWorker(context.stop))
    if in_period(instance, context.settings.period).slices:
        share = _SHARE_BEFORE_UPGRADES if upgrades else _SHARE
        _search([base], lambda _: instance, alone, context.left * (1 - share), "Growth")
    runs_out, notes = _what_runs_out(instance, base, context)
    plan = base.plan
    if plan and context.left > LEAST_S:
        asked = context.asking(
            growth=base.fits, start=plan.flows, gap=_POWER_GAP, time_limit=min(_EXTRA_S, context.left / 2)
        )
        plan = frugal if (frugal := run(instance, "emo", asked, context.stop)).found else plan
    ranked = _ranked(instance, base, context) if upgrades and (base.fits or base.does_not_fit) else ()
    return Growth(
        instance=instance.name,
        instance_hash=instance.digest(),
        interrupted=context.stop.is_set(),
        period=context.settings.period,
        fits=base.fits,
        does_not_fit=base.does_not_fit,
        runs_out=runs_out,
        notes=notes,
        power_w=plan.power_w if plan else None,
        upgrades=ranked,
        largest=plan,
    )


def _search(
    brackets: Sequence[Bracket], instance_for: Callable[[int], Instance], context: StudyContext, end: float, stage: str
) -> None:
    """Take turns until each bracket is closed, or only `end` seconds are left."""
    waiting = deque(i for i, bracket in enumerate(brackets) if not bracket.is_closed)
    trying: dict[int, float] = {}

    def next_task() -> Task | None:
        context.tell(stage, sum(bracket.is_closed for bracket in brackets), len(brackets))
        if not waiting or context.left - end < LEAST_S:
            return None
        bracket = brackets[i := waiting.popleft()]
        trying[i] = bracket.next_factor()
        seconds = min(bracket.seconds, max(LEAST_S, (context.left - end) / 3))
        return Task(i, instance_for(i), "rmo", context.asking(growth=trying[i], gap=_ANY_PLAN, time_limit=seconds))

    for i, result in context.run(next_task):
        if isinstance(result, RunError):
            raise SolverError(f"the run at {trying[i]:g} times the traffic failed: {result.message}")
        brackets[i].learn(trying[i], result)
        if not brackets[i].is_closed:
            waiting.append(i)


def _what_runs_out(
    instance: Instance, base: Bracket, context: StudyContext
) -> tuple[Literal["cpu", "bandwidth"] | None, tuple[str, ...]]:
    """Find what runs out, by solving once more with links that cannot fill up."""
    if not in_period(instance, context.settings.period).slices:
        return None, ("There is no traffic to grow.",)
    if not base.proof or context.left < LEAST_S:
        return None, base.proof.notes[:3] if base.proof else ()
    wide = [link.model_copy(update={"bandwidth": limits.MAGNITUDE, "max_share": 1.0}) for link in instance.links]
    asked = context.asking(growth=base.does_not_fit, gap=_ANY_PLAN, time_limit=min(_EXTRA_S, context.left / 2))
    relaxed = run(instance.replace(links=wide), "rmo", asked, context.stop)
    if relaxed.status == "infeasible":
        return "cpu", relaxed.notes[:3] or ("The flows no longer pack into the servers that they reach in time.",)
    pairs = zip(relaxed.links, instance.links, strict=False)
    short = sorted((link.usable_bandwidth - use.bandwidth, link_name(link.ends)) for use, link in pairs)
    names = [name for room, name in short if room < 0]
    advice = (f"It would fit with more on {first_few(names, 5)}.",) if names else ()
    return "bandwidth" if relaxed.found else None, base.proof.notes[:3] or advice


def _groups(node: Node) -> tuple[ServerGroup, ...]:
    """Power bears on no factor, so a plain server can be taken as a site of one."""
    return node.servers or ((ServerGroup(cpu=node.cpu, peak_w=0),) if node.role == "compute" else ())


def _upgrades(instance: Instance) -> Iterator[Upgrade]:
    for node in instance.nodes:
        for number, group in enumerate(_groups(node)):
            words = f"one more {group.kind or 'server'} ({group.cpu:g} CPU) at {instance.names[node.id]}"
            yield Upgrade(upgrade=words, a=node.id, group=number)
    for link in instance.links:
        words = "the link {} - {} doubled".format(*(instance.names[end] for end in link.ends))
        yield Upgrade(upgrade=words, a=link.ends[0], b=link.ends[1])


def _upgraded(instance: Instance, upgrade: Upgrade) -> Instance:
    if upgrade.b is not None:
        link = instance.links[instance.link_between[upgrade.a, upgrade.b]]
        doubled = link.model_copy(update={"bandwidth": 2 * link.bandwidth})
        return instance.replace(links=tuple(doubled if other is link else other for other in instance.links))
    groups = _groups(node := instance.node[upgrade.a])
    more = (*groups, groups[upgrade.group or 0].model_copy(update={"count": 1}))
    site = node.model_copy(update={"servers": more, "cpu": 0.0, "peak_w": None})
    return instance.replace(nodes=tuple(site if other is node else other for other in instance.nodes))


def _ranked(instance: Instance, base: Bracket, context: StudyContext) -> tuple[Upgrade, ...]:
    """What fits without an upgrade fits with it, and most are settled by the factor that does not fit without."""
    upgrades = list(_upgrades(instance))
    brackets = [Bracket(base.fits, first=base.does_not_fit or 1.0) for _ in upgrades]
    # Each is made when its turn comes, since all of them together can take longer than the time limit.
    _search(brackets, lambda i: _upgraded(instance, upgrades[i]), context, 0.0, "Upgrades")
    found = (
        upgrade.model_copy(update={"fits": bracket.fits, "does_not_fit": bracket.does_not_fit})
        for upgrade, bracket in zip(upgrades, brackets, strict=True)
    )
    return tuple(
        sorted(found, key=lambda upgrade: (-(upgrade.fits or 0.0), -(upgrade.does_not_fit or limits.MAGNITUDE)))
    )


def write_growth(growth: Growth, path: Path) -> Growth:
    if plan := growth.largest:
        write_plan(plan, file := path.with_name(fitted(f"{path.stem}-plan") + ".json"))
        growth = growth.model_copy(update={"plan": file.name})
    write_record(growth, path)
    return growth


def read_growth(instance: Instance, path: Path) -> Growth:
    growth = read_study(Growth, path, instance, "Give that one as INPUT")
    return (
        growth.model_copy(update={"largest": checked_plan(path.parent, growth.plan, instance)})
        if growth.plan
        else growth
    )
