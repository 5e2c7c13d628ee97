"""One plan."""

from edgerun.errors import counted, listed
from edgerun.model.changeover.moves import by_flow, by_key
from edgerun.model.instance import Instance
from edgerun.model.judges.margin import Breaking
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import part_label
from edgerun.model.records.plan import HOURS_A_YEAR, Plan
from edgerun.reports.words import Answer, at_most, breaks, margin, plain, power

NO_MARGIN = "It was made with no margin for a wrong forecast."


def plan_answer(instance: Instance, plan: Plan, first: Breaking) -> Answer:
    question, when = plan.asked, Clock(instance.periods).during(plan.asked.period)
    if plan.status == "infeasible":
        advice = "Add capacity or relax an SLA. `edgerun solve --admit` shows which services fit as things are."
        return Answer([f"It is proved that no plan keeps every latency SLA {when}.", *map(plain, plan.notes)], [advice])
    if not plan.found:
        return Answer(
            [f"No plan was found {when}.", *map(plain, plan.notes)], ["Solve it again with a longer `--time-limit`."]
        )
    on = sum(use.servers_on for use in plan.nodes if instance.node[use.id].server_count)
    every, watts = sum(node.server_count for node in instance.nodes), plan.power_w or 0.0
    served = counted(flows := len({key[:3] for key in by_key(plan.flows)}), "flow")
    served += f", as {replicas:,} replicas" if flows < (replicas := len(by_flow(plan.flows))) else ""
    served += f", with {counted(len(plan.pools), 'shared pool')} of workers" if plan.pools else ""
    sentences = [f"The plan draws {power(watts)} {when}, with {on} of {counted(every, 'server')} on."]
    if not question.period:
        sentences.append(f"That is {watts * HOURS_A_YEAR / 1000:,.0f} kWh a year, assuming this load all year.")
    if plan.sla_violations:
        sentences.append(f"It serves {served}, and misses the latency SLA of {plan.sla_violations} of them.")
    else:
        sentences += [f"It serves {served}, and keeps the latency SLA of each.", _proof(plan)]
    sentences += filter(None, [*margin(question), breaks(instance, first)])
    if plan.moves is not None:
        sentences.append(f"It moves {counted(plan.moves, 'flow')} to another server.")
    if plan.rejected:
        sentences.append(f"It does not serve these services at all: {listed(plan.rejected)}.")
    if plan.outage:
        sentences.append(f"It does without {part_label(instance, plan.outage)}, and loses {plan.left_out}.")
    return Answer([*sentences, *map(plain, plan.notes)], _advice(plan))


def _proof(plan: Plan) -> str:
    if plan.gap is None:
        return "It is not known how far the plan is from the best."
    aim = "CPU and bandwidth" if plan.asked.objective == "resources" else "power"
    aim += ", with the cost of its moves" if plan.asked.move_cost else ""
    claim = "It is proved optimal" if plan.status == "optimal" else "It is not proved optimal"
    less = f"saves more than {at_most(plan.gap)} of its {aim}" if plan.gap else f"needs less {aim}"
    return f"{claim}: no plan {less}."


def _advice(plan: Plan) -> list[str]:
    if plan.sla_violations:
        return [
            "Do not put this plan into operation.",
            "The solver `emo` gives one that keeps every SLA, if there is one.",
        ]
    advice = ["Add capacity for the services that are not served."] if plan.rejected else []
    if not plan.asked.headroom and plan.asked.growth <= 1:
        advice.append(f"{NO_MARGIN} For operation, solve it again with one, such as `--headroom 20%`.")
    return advice
