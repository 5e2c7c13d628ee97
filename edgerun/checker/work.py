"""Keeps the time to check a certificate in step with its size."""

_AT_FIRST, _FOR_A_BYTE, _FOR_A_PAIR = 2_000_000, 20, 20


class TooMuchWork(Exception):
    pass


class Work:
    """A step can name a large group, cut or region in a few bytes. Each use is counted here, before it is made."""

    def __init__(self, file_bytes: int) -> None:
        self._left = _AT_FIRST + _FOR_A_BYTE * file_bytes

    def allow_for_leaf(self, flows: int, parts: int) -> None:
        """However short a leaf is, each flow of the instance must search its network."""
        self._left += _FOR_A_PAIR * (flows + 1) * parts

    def spend(self, entries: int, on: str) -> None:
        self._left -= entries
        if self._left < 0:
            raise TooMuchWork(f"refused, since its {on} would take far longer to check than its size allows")
