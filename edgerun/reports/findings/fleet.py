"""A fleet: what to buy and to retire, and what that saves."""

from edgerun.errors import counted, listed
from edgerun.model.instance import Instance
from edgerun.model.naming.labels import amount
from edgerun.reports.words import Answer, at_most, money_unit, share
from edgerun.studies.fleets.fleet import Choice, Fleet


def changes(instance: Instance, choice: Choice, what: str) -> list[str]:
    """Name the servers to `buy`, or those to `retire`."""
    found = []
    for change in (change for change in choice.servers if getattr(change, what)):
        names = instance.node[change.site].servers[change.group].names[change.keep :] if what == "retire" else ()
        servers = counted(getattr(change, what), f"{change.kind} server" if change.kind else "server")
        found.append(f"{servers} at {instance.names[change.site]}" + (f" ({', '.join(names)})" if names else ""))
    return found


def totals(choice: Choice) -> tuple[int, int, int]:
    """Count the servers that are kept, bought and retired."""
    keep, buy, retire = (sum(getattr(change, what) for change in choice.servers) for what in ("keep", "buy", "retire"))
    return keep, buy, retire


def fleet_answer(instance: Instance, fleet: Fleet) -> Answer:
    money, least, best = money_unit(fleet.currency), fleet.least, fleet.recommended
    again = ["Run `edgerun fleet` again with a longer `--time-limit`, to settle this before you buy."]
    if not least or not best:
        if fleet.status == "infeasible":
            return Answer(
                [f"It is proved that no fleet will do. {fleet.reason}"], ["Find more servers to buy, or relax an SLA."]
            )
        return Answer(["No fleet was found on which every period has a plan."], again)
    keep, buy, retire = totals(best)
    first = "The fleet to choose" if fleet.safe else "The cheapest fleet that was found"
    sentences = [
        f"{first} keeps {counted(keep, 'server')}, buys {buy} and retires {retire}. "
        f"It costs {amount(best.yearly_cost)} {money} a year."
    ]
    if fleet.today is None:
        sentences.append("No plan was found for some period on today's servers alone.")
    else:
        saved = fleet.today - best.yearly_cost
        sentences.append(
            f"Today's servers would cost {amount(fleet.today)} with the best plans, so it "
            f"{'saves' if saved >= 0 else 'adds'} {amount(abs(saved))} a year, or "
            f"{share(abs(saved), abs(fleet.today))}."
        )
    sentences.append(
        f"Of its cost, {amount(best.energy_cost)} is energy, {amount(best.upkeep)} upkeep, and "
        f"{amount(best.purchases)} purchases, spread over their lives. That takes moves to be free, "
        "so a schedule that can be carried out may cost more."
    )
    if fleet.safe:
        more = fleet.safe.yearly_cost - least.yearly_cost
        price = (
            f"That costs {amount(more)} a year more than the cheapest fleet."
            if more > 0.005
            else "It is also the cheapest found."
        )
        sentences.append(f"With any one of its servers gone, every period still has a plan. {price}")
    else:
        sentences.append(f"No fleet was found that can lose any one server. {fleet.reason}")
    if least.gap is None or least.bound is None:
        sentences.append("Nothing is proved about how far that is from the least cost.")
    else:
        claim = "proved" if least.status == "optimal" else "not proved"
        sentences.append(f"The cheapest is {claim} optimal: no fleet costs over {at_most(least.gap)} less.")
    sentences += [f"It is sized for {fleet.growth:g} times today's traffic."] * (fleet.growth != 1)
    sentences += [f"It has room for {100 * fleet.headroom:g}% more traffic in each period."] * bool(fleet.headroom)
    advice = [f"Buy {listed(changes(instance, best, 'buy'))}, for {amount(best.outlay)} {money}."] if buy else []
    advice += [f"Retire {listed(changes(instance, best, 'retire'), 12)}."] if retire else []
    advice += ["Keep every server, and buy none."] * (not advice)
    advice += ["This fleet may not survive the loss of a server, so decide first whether it must."] * (not fleet.safe)
    if not fleet.headroom and fleet.growth <= 1:
        advice.append(
            "It is sized for today's traffic alone. Run `edgerun fleet` with `--growth` for the years to come."
        )
    advice.append(f"For its schedule, run `edgerun day` on the file {best.instance} in its folder.")
    return Answer(sentences, advice + again * (fleet.out_of_time and (least.gap is None or least.gap > 0.02)))
