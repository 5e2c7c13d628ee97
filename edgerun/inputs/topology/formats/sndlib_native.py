"""SNDlib's native format: sections such as `NODES ( ... )`, with a record on each line."""

import re
from collections import defaultdict

from edgerun.inputs.topology.formats.sndlib import Span, network
from edgerun.inputs.topology.raw import RawGraph, RawNode, Text
from edgerun.model.schema import non_negative

_FORMS = {
    "NODES": (r"w(\(ww\))?", "id ( longitude latitude )"),
    "LINKS": (r"w\(ww\)wwww\((ww)*\)", "id ( source target ) capacity cost cost cost ( capacity cost ... )"),
    "DEMANDS": (r"w\(ww\)www", "id ( source target ) unit value length"),
}

Line = tuple[int, list[str]]


def recognises(text: Text) -> bool:
    return bool(re.search(r"^(\?SNDlib native format|NODES *\()", text.head, re.MULTILINE))


def read(text: Text) -> RawGraph:
    sections = _sections(text)
    for name in ("NODES", "LINKS"):
        if not sections[name]:
            raise text.error(1, f"has no {name}. An SNDlib network has both; a file of demands or a solution does not")

    def amounts(line: int, *words: str) -> list[float]:
        return [text.number(line, "a capacity or a demand", word, non_negative) for word in words]

    nodes = [RawNode(name, {"pos": place} if place else {}, line) for line, (name, *place) in sections["NODES"]]
    spans = [Span(w[1], w[2], amounts(line, w[3])[0], amounts(line, *w[7::2]), line) for line, w in sections["LINKS"]]
    demands = [(w[1], w[2], amounts(line, w[4])[0]) for line, w in sections["DEMANDS"]]
    unit = next((words[-1] for _, words in sections["META"] if words[:1] == ["unit"]), None)
    return text.checked(network(nodes, spans, demands, unit))


def _sections(text: Text) -> dict[str, list[Line]]:
    """Each record as its words, without the brackets."""
    sections: dict[str, list[Line]] = defaultdict(list)
    name, depth, number = "", 0, 1
    for number, line in text.lines():
        words = re.findall(r"[()]|[^\s()]+", re.split(r"\s#", line)[0])
        if not depth and not line.startswith("?"):
            if words[1:] not in (["("], ["(", ")"]):
                raise text.error(number, "not valid SNDlib: a section such as `NODES (` must start here")
            name = words[0]
        elif depth and words != [")"]:
            form, example = _FORMS.get(name, (".*", ""))
            if not re.fullmatch(form, "".join(word if word in "()" else "w" for word in words)):
                raise text.error(number, f"not valid SNDlib, or cut off: a line of {name} is `{example}`")
            sections[name].append((number, [word for word in words if word not in "()"]))
        depth += 0 if line.startswith("?") else words.count("(") - words.count(")")
    if depth:
        raise text.error(number, f"not valid SNDlib, or cut off: {name} has no closing bracket")
    return sections
