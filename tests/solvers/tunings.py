"""Searches with parts left out, so that the others have to do the work."""

from edgerun.solvers.exact.search.closing import CloseByMip, CloseByStandIns, CloseImplicitly
from edgerun.solvers.exact.search.steps import ListColumns
from edgerun.solvers.exact.tuning import Tuning


def tree(lists=True, implicit=True, **changes):
    """A search that begins with the tree. Without `lists` it can only branch."""
    left_out = [ListColumns, CloseByStandIns, CloseByMip] * (not lists) + [CloseImplicitly] * (not implicit)
    return Tuning(before_tree=(), **changes).without(*left_out)
