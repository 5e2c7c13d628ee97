"""The errors that edgerun reports without a traceback."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(Exception):
    """A file, option or environment that the user can mend. The command line exits with 2.

    `reason` says what is wrong, `place` is the file and line if known, and `keys` lead to the bad value there.
    """

    def __init__(self, reason: str, place: str = "", keys: tuple[str | int, ...] = ()) -> None:
        self.reason, self.place, self.keys = reason, place, keys
        super().__init__(": ".join(filter(None, (place, dotted(keys), reason))))

    def __reduce__(self) -> tuple[type["InputError"], tuple[object, ...]]:
        return type(self), (self.reason, self.place, self.keys)


class SolverError(Exception):
    """A solver failed, or returned an answer that the evaluator refuses."""


class OutOfTime(Exception):
    """The time limit passed before there was an instance to solve. The command line exits with 4."""


def dotted(keys: Iterable[str | int]) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")


def first_few(items: Sequence[str], most: int, separator: str = ", ") -> str:
    return separator.join(items if len(items) <= most else [*items[:most], f"and {len(items) - most} more"])


def listed(items: Sequence[str], most: int = 8) -> str:
    """Join items as a sentence does: a, b and c."""
    *some, last = items if len(items) <= most else [*items[:most], f"{len(items) - most} more"]
    return f"{', '.join(some)} and {last}" if some else last


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}" if number == 1 else f"{number:,} {thing}s"


def nearest(given: str, allowed: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_fold = {name.casefold(): name for name in allowed}
    near = difflib.get_close_matches(given.casefold()[:200], by_fold, n=1, cutoff=cutoff)
    return by_fold[near[0]] if near else None


def choices(given: str, allowed: Iterable[str], most: int = 25, cutoff: float = 0.6) -> str:
    """Return the end of a message about an unknown name: the nearest one, and what is allowed."""
    names = list(allowed)
    near = nearest(given, names, cutoff)
    hint = "" if near is None else f"Did you mean '{near}'? "
    more = f", ... ({len(names)} in all)" if len(names) > most else ""
    return f"{hint}Allowed: {', '.join(names[:most]) or 'none'}{more}"
