"""The way from what runs today to the schedule."""

from edgerun.errors import counted, first_few
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.reports.words import Answer
from edgerun.studies.transition import Transition


def transition_answer(instance: Instance, way: Transition) -> Answer:
    if way.period is None:
        lacks = f"No way to the schedule was found that makes nothing worse: {first_few(way.lacks, 3, '; ')}."
        return Answer([lacks], ["Plan the change to the schedule as maintenance, or add a spare server for it."])
    steps, when = len({row.step for row in way.rows}), Clock(instance.periods).during(way.period)
    if not steps:
        return Answer([f"What runs today is already the schedule's plan {when}."])
    work = f"{counted(steps, 'step')}, with {counted(way.moves, 'move')} to another server"
    sentences = [
        f"From what runs today to the schedule takes {work}. They are done once, {when}.",
        "After each step, every SLA that held before still holds, and nothing that is amiss today is worse. "
        "Servers on which nothing runs today are taken to be asleep, and those without a name have today's numbers.",
    ]
    return Answer(
        sentences, [f"Have operations change over to the schedule {when}, before any server is removed: {work}."]
    )
