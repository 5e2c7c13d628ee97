"""Plans and progress, for a person to read."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edgerun.cli.console import note, table
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan, Progress

HOURS_A_YEAR = 8760


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}" if 0 < abs(value) < 1 else f"{value:.4f}".rstrip("0").rstrip(".")


def power(total: float, idle: float) -> str:
    energy = total * HOURS_A_YEAR / 1000
    return f"{total:.2f} W ({idle:.2f} idle + {max(0.0, total - idle):.2f} load), {energy:.0f} kWh a year"


def describe_instance(instance: Instance) -> str:
    sizes = ", ".join(f"{len(getattr(instance, part))} {part}" for part in ("nodes", "links", "slices", "flows"))
    return f"{instance.name}: {sizes}" + (f"; from {instance.origin}" if instance.origin else "")


def describe_plan(instance: Instance, plan: Plan) -> str:
    question = plan.asked
    meaning = {
        "optimal": "proved",
        "feasible": "keeps every constraint; not proved best",
        "sla_missed": f"{plan.sla_violations} flow(s) miss their SLA",
        "infeasible": "proved: no plan exists" + " under these restrictions" * bool(question.caveats),
        "no_plan": "none found, and nothing proved",
    }[plan.status]
    rows = [
        ("Instance", describe_instance(instance)),
        ("Solver", f"{plan.solver}{f' with {plan.backend}' if plan.backend else ''}, {plan.runtime_s:.2f} s"),
        ("Status", f"{plan.status} ({meaning}){'; interrupted' if plan.interrupted else ''}"),
    ]
    if plan.headroom:
        rows.append(("Headroom", f"sized for {100 * plan.headroom:g}% more traffic; power is at today's"))
    if question.max_resources:
        rows.append(("Limit", f"at most {question.max_resources:.15g} resources"))
    if question.keep:
        rows.append(("Kept", f"{len(question.keep)} flow(s), on their earlier paths"))
    if plan.found:
        rows += [
            ("Power", power(plan.power_w or 0.0, plan.idle_w or 0.0)),
            ("Resources", figure(plan.resources)),
        ]
    if plan.bound is not None:
        rows.append(("Bound", figure(plan.bound)))
    if plan.found:
        rows.append(("Gap", "not known" if plan.gap is None else f"{plan.gap:.4%}"))
    if question.admit and plan.found:
        served = f"{len(instance.slices) - len(plan.rejected)} of {len(instance.slices)} slices"
        rows += [("Admitted", served), ("Rejected", ", ".join(plan.rejected) or "none")]
    parts = [table(rows), "\n".join(plan.notes)]
    if plan.status == "infeasible":
        parts.append(_advice(plan))
    if plan.found:
        parts += [_servers(instance, plan), _flows(instance, plan)]
    return "\n\n".join(part for part in parts if part)


def _advice(plan: Plan) -> str:
    question, sentences = plan.asked, []
    if plan.notes == question.caveats:
        flows = "the flows of the slices that may not be rejected" if question.admit else "the flows"
        limit = " within the limit on resources" if question.max_resources else ""
        sentences.append(f"No one flow, group of servers or source is to blame: {flows} do not fit together{limit}.")
    if not question.admit:
        sentences.append("`--admit` serves as many slices as fit.")
    return " ".join(sentences)


def _names(instance: Instance) -> dict[str, str]:
    """A node's label where that tells it apart, and otherwise its id."""
    taken = Counter([*(node.label for node in instance.nodes), *instance.node])
    return {node.id: node.label if node.label and taken[node.label] == 1 else node.id for node in instance.nodes}


def _servers(instance: Instance, plan: Plan) -> str:
    names = _names(instance)
    on = [use for use in plan.nodes if use.on and instance.node[use.id].role == "compute"]
    rows = [
        (
            names[use.id],
            use.id,
            f"{figure(use.cpu)} of {figure(instance.node[use.id].cpu)}",
            f"{use.load:.0%}",
            f"{use.power_w:.2f}",
        )
        for use in on
    ]
    head = f"Servers on: {len(on)} of {len(instance.servers)}"
    return f"{head}\n{table([('Server', 'Id', 'CPU', 'Load', 'Power (W)'), *rows], right=(2, 3, 4))}" if rows else head


def _flows(instance: Instance, plan: Plan) -> str:
    names = _names(instance)
    rows = [
        (flow.slice or "", figure(flow.delay), figure(flow.cpu), " > ".join(names[v] for v in flow.path))
        for flow in plan.flows
    ]
    return table([("Slice", "Delay (ms)", "CPU", "Path"), *rows], right=(1, 2)) if rows else ""


@contextmanager
def progress_lines() -> Iterator[Callable[[Progress], None]]:
    """Show the first report at once, and after that the latest one each second."""
    latest: list[Progress] = []
    done, lock = threading.Event(), threading.Lock()
    shown: Progress | None = None

    def show() -> None:
        nonlocal shown
        with lock:
            if latest and (step := latest[-1]) is not shown:
                shown, gap = step, "-" if step.gap is None else f"{step.gap:.2%}"
                best, bound = figure(step.objective), figure(step.bound)
                note(f"{step.time_s:8.1f} s  best {best:>12}  bound {bound:>12}  gap {gap:>7}")

    def report(step: Progress) -> None:
        latest[:] = [step]
        if shown is None or (shown.objective is None and step.objective is not None):
            show()

    def tick() -> None:
        while not done.wait(1.0):
            show()

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield report
    finally:
        done.set()
        ticker.join()
    show()
