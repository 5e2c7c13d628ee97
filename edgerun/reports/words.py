"""What a finding says, and how it writes its figures. The command line and the reports say the same."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from edgerun.errors import counted, listed
from edgerun.model.instance import Instance
from edgerun.model.judges.margin import Breaking
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import amount, weak_point
from edgerun.model.records.ids import Part, kind_of
from edgerun.model.records.question import Question

TYPED = re.compile(r"`(edgerun [\w %-]+|--[\w %-]+|emo)`")
"""What the findings tell their reader to type. Any other backtick belongs to a name."""
_COLUMNS = {"worker_cpu": "Cores per request", "max_replica_cpu": "Max cores per replica", "within": "Region"}
_COLUMNS |= {"server_kinds": "Server type", "ops_cv": "Work CV", "replicas": "Replicas", "hosts": "Sites"}
_JARGON = re.compile(r"(?<!\w)'.*?'(?!\w)|\bslice(?=s?\b)|`(?!edgerun |--|emo`)([\w: ]+)`")


class Answer(NamedTuple):
    sentences: Sequence[str] = ()
    """The first is the one to remember."""
    advice: Sequence[str] = ()

    @property
    def decisions(self) -> list[str]:
        """List the advice that is not on how to run edgerun."""
        return [line for line in self.advice if not TYPED.search(line)]

    @property
    def reruns(self) -> list[str]:
        return [line for line in self.advice if TYPED.search(line)]

    def __str__(self) -> str:
        advice = ["What to do:", *(f"- {line}" for line in self.advice)] if self.advice else []
        return "\n".join([*self.sentences, *advice])


def counted_parts(parts: Iterable[Part], order: Sequence[str] = ()) -> str:
    """Count parts by their kind, as in `2 servers and 1 link`. Without an `order`, kinds come as they are met."""
    kinds = Counter(dict.fromkeys(order, 0))
    kinds.update(kind_of(part) for part in parts)
    return listed([counted(count, kind) for kind, count in kinds.items() if count])


def power(watts: float) -> str:
    return f"{watts / 1000:,.1f} kW" if watts >= 10_000 else f"{amount(watts)} W"


def share(part: float, whole: float) -> str:
    """Only all is shown as 100%, and only nothing as 0%."""
    percent = 100 * part / whole if whole else 0.0
    if 1e-7 < percent < 0.1 or 99.5 <= percent < 100 - 1e-7:
        return "under 0.1%" if percent < 1 else "over 99%"
    return f"{percent:z.0f}%" if percent >= 10 else f"{percent:z.1f}%"


def at_most(gap: float) -> str:
    """Round a gap up, since it is a claim."""
    return f"{math.ceil(1e4 * gap - 1e-6) / 1e4:z.2%}"


def verb(count: int, one: str, many: str) -> str:
    return one if count == 1 else many


def margin(question: Question) -> list[str]:
    """Say for what traffic a plan is made, where that is not the traffic as given."""
    grown = [f"It is planned for {question.growth:g} times today's traffic."] if question.growth != 1 else []
    more = "more than that" if grown else "more traffic"
    room = [f"It has room for {100 * question.headroom:g}% {more}."] if question.headroom else []
    return grown + room


def plain(note: str) -> str:
    """Put a solver's note into a planner's words. The names in it, which are in quotes, stay as they are."""

    def word(found: re.Match[str]) -> str:
        return _COLUMNS.get(found[1], found[1]) if found[1] else "service" if found[0] == "slice" else found[0]

    return _JARGON.sub(word, note)


def money_unit(currency: str | None) -> str:
    return currency or "in the tariff's currency"


def more(factor: float) -> str:
    """Give a factor as the share that it adds. It is rounded down, since it is a promise."""
    percent = math.floor(1000 * (factor - 1) + 1e-6) / 10
    return f"{math.floor(percent):,}%" if percent >= 10 else f"{percent:g}%"


def breaks(instance: Instance, first: Breaking) -> str:
    """Say how much more traffic a plan takes as it stands."""
    if not first.what:
        return ""
    when = f" {Clock(instance.periods).during(first.period)}" if first.period else ""
    start = "Its margin is " + more(first.factor) if first.factor > 1 else "It has no margin"
    return f"{start}: it breaks at {first.factor:.5g} times the traffic, when {weak_point(instance, first.what)}{when}."
