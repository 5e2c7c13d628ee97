"""Files of a section of nodes and one of links, each under a heading that counts its lines."""

import re
from collections.abc import Mapping

from edgerun.inputs.topologies.raw import Text

Line = tuple[int, list[str]]


def counted_sections(text: Text, heading: str, widths: Mapping[str, int], skipped: str) -> list[list[Line]]:
    """Return the sections of `widths`, whose lines have at least so many words.

    `heading` matches a section's name and its count, and `skipped` the lines that say nothing.
    """
    sections: dict[str, tuple[int, str | None, list[Line]]] = {}
    name, number = None, 1
    for number, line in text.lines():
        if match := re.fullmatch(heading, line, re.IGNORECASE):
            if (name := match[1].lower()) in sections:
                raise text.error(number, f"a second section of {name} starts here; a file holds one")
            sections[name] = number, match[2], []
        elif name and not re.fullmatch(skipped, line):
            if len(words := line.split()) < widths[name]:
                raise text.error(number, f"not valid, or cut off: a line of {name} has {widths[name]} fields")
            sections[name][2].append((number, words))
    for name in widths:
        if name not in sections:
            raise text.error(number, f"not valid, or cut off: it has no section of {name}")
        start, count, lines = sections[name]
        if count is not None and int(count) != len(lines):
            raise text.error(start, f"not valid, or cut off: it says {count} {name}, and has {len(lines)}")
    return [sections[name][2] for name in widths]
