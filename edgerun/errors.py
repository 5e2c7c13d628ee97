"""The errors that edgerun reports without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """A file, option or environment that the user can mend. The command line exits with 2."""


class SolverError(Exception):
    """A solver failed, or returned an answer that the evaluator refuses."""


def choices(given: str, allowed: Iterable[str], most: int = 25, cutoff: float = 0.6) -> str:
    """The end of a message about an unknown name: the nearest one, and what is allowed."""
    names = list(allowed)
    by_fold = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(given.casefold()[:200], by_fold, n=1, cutoff=cutoff)
    hint = f"Did you mean '{by_fold[near[0]]}'? " if near else ""
    more = f", ... ({len(names)} in all)" if len(names) > most else ""
    return f"{hint}Allowed: {', '.join(names[:most]) or 'none'}{more}"
