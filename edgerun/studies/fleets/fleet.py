"""The two fleets that `fleet` finds, and its folder."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from edgerun.errors import InputError, SolverError
from edgerun.inputs import outputs
from edgerun.inputs.files import locked
from edgerun.inputs.stored import write_instance, write_plan, write_record
from edgerun.model.instance import Instance
from edgerun.model.records.plan import HOURS_A_YEAR, Figure, Plan, PlanRecord, Status
from edgerun.model.records.schema import Index, Name, NonNegative, Positive
from edgerun.model.records.tolerances import OPTIMALITY
from edgerun.runs.validation import blank_plan, restated
from edgerun.solvers.interface import Outcome
from edgerun.studies.context import Study, StudyContext, checked_plan, read_study, resumed
from edgerun.studies.days.day import plan_name
from edgerun.studies.fleets.cheapest import CheapestFleet
from edgerun.studies.fleets.plans import Ask, Plans
from edgerun.studies.fleets.safe import OUT_OF_TIME, NoSafeFleet, SafeFleet
from edgerun.studies.fleets.stock import Counts, Stock, renumbered

FLEET = "fleet.json"
TIME_LIMIT_S = 300.0
"""The seconds for the whole study, unless the user says."""
_NAMES = ("least", "safe", "today")
_AFTER_TODAY, _AFTER_CHEAPEST, _AFTER_SAFE = 0.88, 0.45, 0.1
"""The shares of the time that must be left after each part. The last is for the plans of the fleets found."""


class Change(PlanRecord):
    """How many servers of a `kind`, which are the `group` of that number at a `site`, to `keep`, `buy` and `retire`."""

    site: Name
    group: Index
    kind: Name | None
    keep: Index
    buy: Index
    retire: Index


class Choice(PlanRecord):
    """One fleet. Money is the tariff's.

    yearly_cost, upkeep, purchases, energy_cost: The cost of a year, and its three parts.
    outlay: The price of what is bought. `purchases` spreads it over the servers' lives.
    energy_kwh, co2_kg: Of a year. The second is None if a period lacks its figure.
    status, bound, gap: Whether it is proved `optimal`, a cost that no fleet is below, and how far above that it is.
    servers, instance: What becomes of each group, and the file that has the instance with this fleet.
    plans: Its plan for each period.
    """

    yearly_cost: Figure
    upkeep: Figure
    purchases: Figure
    energy_cost: Figure
    outlay: Figure
    energy_kwh: Figure
    co2_kg: Figure | None
    status: Status = "feasible"
    bound: Figure | None = None
    gap: Figure | None = None
    servers: tuple[Change, ...]
    instance: Name
    plans: tuple[Plan, ...] = Field((), exclude=True, repr=False)

    def counts(self, stock: Stock) -> Counts:
        sizes = {(change.site, change.group): change.keep + change.buy for change in self.servers}
        firsts = {lots[0]: sizes.get(group, 1) for group, lots in stock.of_group.items()}
        return stock.in_order(tuple(firsts.get(i, 0) for i in range(len(stock.lots))))


class Fleet(Study):
    """What to buy and to retire, for `growth` times the traffic with this `headroom`.

    status: That of `least`. Without one it is `infeasible` (proved) or `no_plan`.
    least: The cheapest fleet that was found.
    safe, reason: A cheap one in which every period has a plan with any one server gone, or else why there is none.
    today, as_it_stands: The yearly cost of today's servers with the best plans found, and its parts. They are None
        where no plan was found on those.
    currency, out_of_time: The tariff's money, and whether the clock ended a search.
    """

    study: Literal["fleet"] = "fleet"
    status: Status
    growth: Positive = 1.0
    headroom: NonNegative = 0.0
    currency: Name | None = None
    out_of_time: bool = False
    today: Figure | None = None
    reason: Name | None = None
    least: Choice | None = None
    safe: Choice | None = None
    as_it_stands: Choice | None = None

    @property
    def recommended(self) -> Choice | None:
        return self.safe or self.least

    @property
    def choices(self) -> dict[str, Choice]:
        named = zip(_NAMES, (self.least, self.safe, self.as_it_stands), strict=True)
        return {name: choice for name, choice in named if choice}


def instance_of(stock: Stock, name: str, counts: Counts) -> Instance:
    return stock.with_fleet(counts, f"{stock.instance.name}-{name}")


def _choice(stock: Stock, name: str, counts: Counts, plans: Sequence[Plan]) -> Choice:
    instance, changes = stock.instance, []
    upkeep = purchases = outlay = 0.0
    for node in instance.nodes:
        for g, group in enumerate(node.servers):
            keep, buy = stock.kept_and_bought(counts, node.id, g)
            changes.append(
                Change(site=node.id, group=g, kind=group.kind, keep=keep, buy=buy, retire=group.count - keep)
            )
            upkeep, outlay = upkeep + (keep + buy) * group.upkeep, outlay + buy * group.price
            purchases += buy * group.price / group.life_years
    cycles = HOURS_A_YEAR / math.fsum(period.hours for period in instance.periods)
    kwh = [
        (own, (plan.power_w or 0.0) * own.hours * cycles / 1000)
        for own, plan in zip(instance.periods, plans, strict=True)
    ]
    energy_cost, has_co2 = math.fsum(x * (own.price or 0.0) for own, x in kwh), None not in (own.co2 for own, _ in kwh)
    return Choice(
        yearly_cost=upkeep + purchases + energy_cost,
        upkeep=upkeep,
        purchases=purchases,
        energy_cost=energy_cost,
        outlay=outlay,
        energy_kwh=math.fsum(x for _, x in kwh),
        co2_kg=math.fsum(x * (own.co2 or 0.0) / 1000 for own, x in kwh) if has_co2 else None,
        servers=tuple(changes),
        instance=f"{name}.json",
        plans=tuple(plans),
    )


def _with_bound(choice: Choice, bound: float, wanted_gap: float) -> Choice:
    cost = choice.yearly_cost
    if bound > cost + 1e-6 * abs(cost) + 1e-9:
        raise SolverError("a fleet exists below a bound that was proved. This is a fault in edgerun: please report it")
    if bound == -math.inf:
        return choice
    gap = max(0.0, cost - bound) / abs(cost) if cost else float(bound < -OPTIMALITY)
    status = "optimal" if gap <= max(wanted_gap, OPTIMALITY) else "feasible"
    return choice.model_copy(update={"bound": min(bound, cost), "gap": gap, "status": status})


class _Search:
    def __init__(self, plans: Plans, stored: Fleet | None) -> None:
        self._plans, self._stock, self._context = plans, (stock := plans.stock), plans.context
        self._whole = plans.context.left or 1.0
        self._safe: Counts | None = None
        self._reason, self._is_safe_done = OUT_OF_TIME, False
        for choice in stored.choices.values() if stored else ():
            numbering = stock.numbering(choice.counts(stock))
            for at in self._plans.periods:
                self._plans.add(at, choice.plans[at].power_w or 0.0, choice.plans[at].flows, numbering)
        if stored and stored.safe:
            self._safe, self._is_safe_done = stored.safe.counts(stock), not (stored.out_of_time or stored.interrupted)
        bound = stored.least.bound if stored and stored.least and stored.least.bound is not None else -math.inf
        self._cheapest = CheapestFleet(self._plans, bound)
        self._cheapest.choose()

    def plan_on(self, counts: Counts, share_left: float) -> None:
        asks = [Ask(at, counts, counts, [0.0] * len(counts)) for at in self._plans.periods]
        turns = math.ceil(len(asks) / max(1, self._context.workers.slots))
        until = share_left * self._whole
        seconds = max(0.1, (self._context.left - until) / turns)
        for done, _ in enumerate(self._plans.solve(asks, until, backend="highs", time_limit=seconds), 1):
            self._context.tell("Periods", done, len(asks))

    def find_cheapest(self) -> None:
        self.plan_on(self._stock.today, _AFTER_TODAY)
        self._cheapest.search(_AFTER_CHEAPEST * self._whole)

    def find_safe(self) -> None:
        if self._cheapest.counts is None:
            return
        search = SafeFleet(self._plans, _AFTER_SAFE * self._whole)
        try:
            if not self._is_safe_done:
                self._safe = self._safe or search.grown_from(self._stock.in_order(self._cheapest.counts))
                self.plan_on(self._safe, max(_AFTER_SAFE, 0.85 * self._context.left / self._whole))
                self._safe = search.thinned(self._safe)
                self._is_safe_done = self._context.left > (_AFTER_SAFE + 0.01) * self._whole
        except NoSafeFleet as error:
            self._reason, self._is_safe_done = str(error), str(error) != OUT_OF_TIME
        if self._safe:
            self.plan_on(self._safe, 0.5 * self._context.left / self._whole)

    def use_what_is_left(self) -> None:
        cheapest = self._cheapest
        cheapest.choose()
        if cheapest.counts and cheapest.bound < cheapest.cost * (1 - self._context.settings.gap):
            self.plan_on(cheapest.counts, 0.75 * self._context.left / self._whole)
        cheapest.search(0.0)

    def _chosen(self, name: str, counts: Counts | None) -> Choice | None:
        """Have the evaluator make each period's plan on the fleet's own instance."""
        stock, plans = self._stock, self._plans
        if counts is None or plans.yearly_cost(counts) == math.inf:
            return None
        instance, found = instance_of(stock, name, ordered := stock.in_order(counts)), []
        for period, at in zip(instance.periods, plans.first, strict=True):
            known = plans.best(at, counts)
            flows = renumbered(known.flows if known else (), plans.numbering, stock.numbering(counts))
            blank = blank_plan(instance, "emo", self._context.asking(period=period.id))
            if not (plan := restated(instance, blank, Outcome(flows), 0.0)):
                raise SolverError("a fleet has a plan that is not sound. This is a fault in edgerun: please report it")
            found.append(plan)
        return _choice(stock, name, ordered, found)

    def result(self, currency: str | None) -> Fleet:
        stock, settings, bound = self._stock, self._context.settings, self._cheapest.bound
        least, safe, today = map(self._chosen, _NAMES, (self._cheapest.counts, self._safe, stock.today))
        least = least and _with_bound(least, bound, settings.gap)
        status: Status = least.status if least else "infeasible" if bound == math.inf else "no_plan"
        stopped = self._context.stop.is_set()
        none = "Even with every server that is owned or on offer, some period has no plan."
        return Fleet(
            instance=stock.instance.name,
            instance_hash=stock.instance.digest(),
            interrupted=stopped,
            status=status,
            growth=settings.growth,
            headroom=settings.headroom,
            currency=currency,
            out_of_time=not stopped and status != "infeasible" and not (status == "optimal" and self._is_safe_done),
            today=today.yearly_cost if today else None,
            reason=None if safe else none if status == "infeasible" else self._reason,
            least=least,
            safe=safe,
            as_it_stands=today,
        )


def choose_fleet(instance: Instance, folder: Path, context: StudyContext, currency: str | None = None) -> Fleet:
    """Find both fleets within the time limit, resuming from the plans and the bound that the folder has."""
    stock, settings = Stock(instance), context.settings
    files = {FLEET: outputs.FLEET, **outputs.figures("costs")} | {f"{name}.json": outputs.INSTANCE for name in _NAMES}
    if not outputs.is_output(folder / FLEET, outputs.FLEET):
        files |= {plan_name(period, name): outputs.PLAN for period in instance.periods for name in _NAMES}
    context.outputs.check_folder(folder, files)
    plans = Plans(stock, context)
    with locked(folder, "command"):
        stored = resumed(Fleet, folder / FLEET, instance, context.outputs)
        if stored and (stored.growth, stored.headroom) != (settings.growth, settings.headroom):
            made = f"was made with --growth {stored.growth:g} and --headroom {100 * stored.headroom:g}%"
            context.outputs.refuse(folder, made, "Give those, use another --out")
            stored = None
        currency = currency or (stored.currency if stored else None)
        search = _Search(plans, _to_resume(instance, folder) if stored else None)
        search.find_cheapest()
        _write(stock, search.result(currency), folder)
        search.find_safe()
        search.use_what_is_left()
        _write(stock, fleet := search.result(currency), folder)
    return fleet


def _to_resume(instance: Instance, folder: Path) -> Fleet | None:
    """A folder whose plans are damaged is worked out again."""
    try:
        return read_fleet(instance, folder)
    except InputError:
        return None


def _write(stock: Stock, fleet: Fleet, folder: Path) -> None:
    for name in _NAMES:
        if not (choice := fleet.choices.get(name)):
            (folder / f"{name}.json").unlink(missing_ok=True)
            continue
        write_instance(instance_of(stock, name, choice.counts(stock)), folder / choice.instance)
        for period, plan in zip(stock.instance.periods, choice.plans, strict=True):
            write_plan(plan, folder / plan_name(period, name))
    write_record(fleet, folder / FLEET)


def read_fleet(instance: Instance, folder: Path) -> Fleet:
    """Check each fleet's plans, and work its costs out again."""
    fleet, stock = read_study(Fleet, folder / FLEET, instance, "Give that one as INPUT"), Stock(instance)
    found: dict[str, object] = {}
    for name, stored in fleet.choices.items():
        own = instance_of(stock, name, counts := stored.counts(stock))
        plans = [checked_plan(folder, plan_name(period, name), own) for period in instance.periods]
        for period, plan in zip(instance.periods, plans, strict=True):
            asked = plan.asked.period, plan.asked.growth, plan.headroom
            if not plan.found or asked != (period.id, fleet.growth, fleet.headroom):
                raise InputError(f"{folder / plan_name(period, name)}: is no plan for the period and margin of {FLEET}")
        choice = _choice(stock, name, counts, plans)
        if not math.isclose(choice.yearly_cost, stored.yearly_cost, rel_tol=1e-6, abs_tol=1e-9):
            raise InputError(f"{folder / FLEET}: states another yearly cost for '{name}' than its plans give")
        claims = {key: getattr(stored, key) for key in ("status", "bound", "gap")}
        found["as_it_stands" if name == "today" else name] = choice.model_copy(update=claims)
    return fleet.model_copy(update=found)
