"""The search for the least level of CPU that is enough."""

from collections.abc import Callable

TIE = 1 + 1e-9
"""A request that ends within this factor of its deadline is in time, so that rounding does not break a tie."""
OCTAVES = 128
"""A processor's speed is sought within so many factors of two of the mean load."""


def least_level(time_needed: Callable[[int], float], left: float, reach: int) -> int | None:
    """The least integer from −`reach` to `reach` whose `time_needed` is at most `left`, or None if there is none.

    It gallops from 0 and then bisects. The answer never rises as `left` grows, even if `time_needed` is an estimate
    that does not fall steadily: two searches try the same levels until they first disagree, and there the one with
    more time goes down while the other goes up.
    """
    if time_needed(0) <= left:
        too_few, enough = -1, 0
        while time_needed(too_few) <= left:
            if too_few <= -reach:
                return too_few
            too_few, enough = 2 * too_few, too_few
    else:
        too_few, enough = 0, 1
        while not time_needed(enough) <= left:
            if enough >= reach:
                return None
            too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if time_needed(middle) <= left:
            enough = middle
        else:
            too_few = middle
    return enough
