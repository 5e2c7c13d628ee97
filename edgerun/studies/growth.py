"""`growth`: the largest factor on all traffic that has a plan, what runs out then, and what more would buy."""

import math
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from pydantic import Field

from edgerun.errors import SolverError, first_few
from edgerun.inputs.files import fitted
from edgerun.inputs.outputs import GROWTH, PLAN, figures
from edgerun.inputs.stored import write_plan, write_record
from edgerun.model.instance import Instance
from edgerun.model.judges.flow_rules import link_name
from edgerun.model.naming.labels import cpu_unit
from edgerun.model.records import limits
from edgerun.model.records.plan import Figure, Plan, PlanRecord
from edgerun.model.records.schema import Index, Name
from edgerun.model.transforms.periods import in_period
from edgerun.runs.run import run
from edgerun.runs.workers import InlineWorker, RunError, Task
from edgerun.solvers.interface import Settings
from edgerun.studies import relaxations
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


_SPLITS_AGAIN = "Still more may fit again, where it makes large flows split into smaller replicas."
_ANY_PLAN = 0.99
_SHARE, _SHARE_BEFORE_UPGRADES = 0.85, 0.4
"""The network as it is gets this share of the time."""
_EXTRA_S, _POWER_GAP = 10.0, 0.01
"""These limit the two runs after the search, for what runs out and for the plan of least power."""


class Upgrade(PlanRecord):
    """One more server of `group` at the node `a`, or the link from `a` to `b` doubled, in words as `upgrade`.

    fits, does_not_fit: As in `Growth`, with this upgrade.
    tried: It is not, if even all upgrades of its kind together are proved not to help.
    """

    upgrade: Name
    a: Name
    b: Name | None = None
    group: Index | None = None
    fits: Figure | None = None
    does_not_fit: Figure | None = None
    tried: bool = True


class Growth(Study):
    """How far the traffic of this `period` can grow.

    fits, does_not_fit: The largest factor on all traffic that has a plan, and the least that is proved to have none.
    runs_out, notes: `cpu`, `bandwidth`, `spread` or the name of a resource, and sentences on where.
    wants_replicas: Whether the factor that does not fit would with more replicas.
    largest, power_w, plan: The plan at the factor that fits, its watts, and its file.
    upgrades: The single upgrades, with the one that buys most first.
    """

    study: Literal["growth"] = "growth"
    period: Name | None
    fits: Figure | None
    does_not_fit: Figure | None
    runs_out: Name | None
    wants_replicas: bool = False
    notes: tuple[str, ...]
    power_w: Figure | None
    plan: Name | None = None
    upgrades: tuple[Upgrade, ...] = ()
    largest: Plan | None = Field(None, exclude=True, repr=False)

    @property
    def gains(self) -> list[Upgrade]:
        """List the upgrades that let more traffic fit."""
        return [upgrade for upgrade in self.upgrades if (upgrade.fits or 0.0) > (self.fits or 0.0)]


def study_growth(instance: Instance, path: Path | None, upgrades: bool, context: StudyContext) -> Growth:
    """Find the growth. With a path it is written there, with its plan beside it."""
    if path is None:
        return _find_growth(instance, upgrades, context)
    plan_file = path.with_name(fitted(f"{path.stem}-plan") + ".json")
    context.outputs.check_folder(path.parent, {path.name: GROWTH, plan_file.name: PLAN, **figures(path.stem)})
    growth = _find_growth(instance, upgrades, context)
    if growth.largest:
        write_plan(growth.largest, plan_file)
        growth = growth.model_copy(update={"plan": plan_file.name})
    write_record(growth, path)
    return growth


def _find_growth(instance: Instance, upgrades: bool, context: StudyContext) -> Growth:
    """The time limit is for all of it."""
    base, alone = Bracket(), replace(context, workers=InlineWorker(context.stop))
    if in_period(instance, context.settings.period).slices:
        share = _SHARE_BEFORE_UPGRADES if upgrades else _SHARE
        _search([base], lambda _: instance, alone, context.left * (1 - share), "Growth")
    runs_out, wants_replicas, notes = _what_runs_out(instance, base, context)
    if base.does_not_fit and any(slice_.max_replica_cpu for slice_ in instance.slices):
        notes = (*notes, _SPLITS_AGAIN)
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
        wants_replicas=wants_replicas,
        notes=notes,
        power_w=plan.power_w if plan else None,
        upgrades=ranked,
        largest=plan,
    )


def fitting_factor(instance: Instance, like: Growth, seconds: float) -> float | None:
    """Return a factor with a plan, for the period and the headroom of another study, as far as so many seconds show."""
    headroom, bracket, stop = like.largest.headroom if like.largest else 0.0, Bracket(seconds=1.0), threading.Event()
    settings = Settings(period=like.period, headroom=headroom, backend="highs", time_limit=seconds)
    _search([bracket], lambda _: instance, StudyContext(InlineWorker(stop), settings, stop), 0.0, "Growth")
    return bracket.fits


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


def _try(instance: Instance, factor: float | None, context: StudyContext) -> Plan:
    asked = context.asking(growth=factor, gap=_ANY_PLAN, time_limit=max(LEAST_S, min(_EXTRA_S, context.left / 2)))
    return run(instance, "rmo", asked, context.stop)


def _what_runs_out(
    instance: Instance, base: Bracket, context: StudyContext
) -> tuple[str | None, bool, tuple[str, ...]]:
    """Name the limit without which the factor that does not fit has a plan, and say if more replicas give one."""
    if not in_period(instance, context.settings.period).slices:
        return None, False, ("There is no traffic to grow.",)
    if not base.proof or context.left < LEAST_S:
        return None, False, base.proof.notes[:3] if base.proof else ()
    wide = relaxations.with_wide_links(instance)
    relaxed = _try(wide, base.does_not_fit, context)
    if relaxed.status != "infeasible":
        pairs = zip(relaxed.links, instance.links, strict=False)
        short = sorted((link.usable_bandwidth - use.bandwidth, link_name(link.ends)) for use, link in pairs)
        names = [name for room, name in short if room < 0]
        advice = (f"It would fit with more on {first_few(names, 5)}.",) if names else ()
        return "bandwidth" if relaxed.found else None, False, base.proof.notes[:3] or advice
    notes = relaxed.notes[:3] or ("The servers that the flows reach in time can no longer hold them all.",)
    runs_out: str | None = "cpu"
    for name, looser in relaxations.each_limit_lifted(wide):
        plan = _try(looser, base.does_not_fit, context) if context.left > LEAST_S else None
        if plan and plan.found:
            runs_out = name
            break
        if not plan or plan.status != "infeasible":
            runs_out = None
    split = relaxations.with_more_replicas(instance, base.proof) if context.left > LEAST_S else None
    return runs_out, split is not None and _try(split, base.does_not_fit, context).found, notes


def _upgrades(instance: Instance) -> dict[object, list[Upgrade]]:
    """List the upgrades by their kind: links, and servers with each set of resources."""
    kinds: dict[object, list[Upgrade]] = defaultdict(list)
    for node in instance.nodes:
        for number, group in (pair for pair in enumerate(relaxations.groups_of(node)) if pair[1].count):
            server = f"{group.kind} server" if node.servers and group.kind else "server"
            words = f"one more {server} ({group.cpu:g} {cpu_unit(instance)}) at {instance.names[node.id]}"
            resources = tuple(name for name in instance.resource_names if group.has.get(name))
            kinds[resources].append(Upgrade(upgrade=words, a=node.id, group=number))
    for link in instance.links:
        words = "the link {} - {} doubled".format(*(instance.names[end] for end in link.ends))
        kinds["links"].append(Upgrade(upgrade=words, a=link.ends[0], b=link.ends[1]))
    return kinds


def _upgraded(instance: Instance, upgrades: Sequence[Upgrade]) -> Instance:
    links = {instance.link_between[upgrade.a, upgrade.b] for upgrade in upgrades if upgrade.b is not None}
    return relaxations.with_more(
        instance, links, [(upgrade.a, upgrade.group) for upgrade in upgrades if upgrade.group is not None]
    )


def _ranked(instance: Instance, base: Bracket, context: StudyContext) -> tuple[Upgrade, ...]:
    """What fits without an upgrade fits with it, and most are settled by the factor that does not fit without."""
    upgrades, useless = list[Upgrade](), list[Upgrade]()
    kinds = _upgrades(instance)
    for done, kind in enumerate(kinds.values(), 1):
        context.tell("Upgrades", done, len(kinds))
        can_tell = base.does_not_fit and context.left > LEAST_S
        in_vain = can_tell and _try(_upgraded(instance, kind), base.does_not_fit, context).status == "infeasible"
        (useless if in_vain else upgrades).extend(kind)
    brackets = [Bracket(base.fits, first=base.does_not_fit or 1.0) for _ in upgrades]
    # Each is made when its turn comes, since all of them together can take longer than the time limit.
    _search(brackets, lambda i: _upgraded(instance, upgrades[i : i + 1]), context, 0.0, "Single upgrades")
    found = [
        upgrade.model_copy(update={"fits": bracket.fits, "does_not_fit": bracket.does_not_fit})
        for upgrade, bracket in zip(upgrades, brackets, strict=True)
    ]
    as_it_is = {"fits": base.fits, "does_not_fit": base.does_not_fit, "tried": False}
    found += [upgrade.model_copy(update=as_it_is) for upgrade in useless]
    return tuple(
        sorted(found, key=lambda upgrade: (-(upgrade.fits or 0.0), -(upgrade.does_not_fit or limits.MAGNITUDE)))
    )


def read_growth(instance: Instance, path: Path) -> Growth:
    growth = read_study(Growth, path, instance, "Give that one as INPUT")
    return (
        growth.model_copy(update={"largest": checked_plan(path.parent, growth.plan, instance)})
        if growth.plan
        else growth
    )
