"""What a finding says, and how it writes its figures. The command line and the reports say the same."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from edgerun.errors import counted, listed
from edgerun.model.naming.labels import amount
from edgerun.model.records.ids import Part, kind_of
from edgerun.model.records.question import Question


class Answer(NamedTuple):
    sentences: Sequence[str] = ()
    """The first is the one to remember."""
    advice: Sequence[str] = ()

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
