"""Programs and bases as MPS text. Each LP is a file for CBC, so the bulk is laid out by numpy and not line by line."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers.lp.interface import BASIC, LOWER, UPPER, Basis, Program
from edgerun.solvers.lp.sparse import Ids

_NAME, _NUMBER = 8, 24
_PLACES = 10 ** np.arange(_NAME - 2, -1, -1)


def model_text(program: Program, integer: bool) -> bytes:
    """Variables are X0000000 and so on, and rows R0000000. The objective comes after the last row."""
    costs, lower, upper, matrix, rhs, equalities = program
    rows, columns = matrix.shape
    starts = matrix.starts[:-1]
    # Each variable has a line for its cost, even of 0, so that none goes missing.
    entries = _lines(
        _names("X", columns)[np.insert(matrix.columns, starts, np.arange(columns))],
        _names("R", rows + 1)[np.insert(matrix.rows, starts, rows)],
        np.insert(matrix.values, starts, costs),
    )
    head = ["NAME edgerun FREE", "ROWS", f" N R{rows:07}"]
    head += [f" {'E' if i < equalities else 'L'} R{i:07}" for i in range(rows)]
    head += ["COLUMNS", *([" M 'MARKER' 'INTORG'"] if integer else []), ""]
    tail = [" M 'MARKER' 'INTEND'"] if integer else []
    tail += ["RHS", *(f" B R{i:07} {value!r}" for i, value in _at(rhs != 0, rhs)), "BOUNDS"]
    tail += [f" UP B X{j:07} {value!r}" for j, value in _at(upper < math.inf, upper)]
    tail += [f" LO B X{j:07} {value!r}" for j, value in _at(lower != 0, lower)]
    return "\n".join(head).encode() + entries + "\n".join([*tail, "ENDATA", ""]).encode()


def _at(where: NDArray[np.bool_], values: NDArray[np.float64]) -> "zip[tuple[int, float]]":
    return zip(np.flatnonzero(where).tolist(), values[where].tolist(), strict=True)


def _names(letter: str, count: int) -> NDArray[np.uint8]:
    names = np.full((count, _NAME), ord(letter), np.uint8)
    names[:, 1:] = np.arange(count)[:, None] // _PLACES % 10 + ord("0")
    return names


def _lines(columns: NDArray[np.uint8], rows: NDArray[np.uint8], values: NDArray[np.float64]) -> bytes:
    distinct, which = np.unique(values, return_inverse=True)
    numbers = np.array([f"{value!r}\n" for value in distinct.tolist()], f"S{_NUMBER + 1}").view(np.uint8)
    lines = np.full((len(values), 2 * _NAME + _NUMBER + 4), ord(" "), np.uint8)
    lines[:, 1 : _NAME + 1], lines[:, _NAME + 2 : 2 * _NAME + 2] = columns, rows
    lines[:, 2 * _NAME + 3 :] = numbers.reshape(len(distinct), -1)[which]
    return lines.tobytes().replace(b"\0", b"")


def basis_text(basis: Basis) -> str:
    basic, tight = np.flatnonzero(basis.variables == BASIC).tolist(), np.flatnonzero(basis.rows != BASIC).tolist()
    lines = [f" XU X{j:07}  R{i:07}" for j, i in zip(basic, tight, strict=False)]
    lines += [f" UL X{j:07}  _dummy_" for j in np.flatnonzero(basis.variables == UPPER).tolist()]
    return "\n".join(["NAME          edgerun", *lines, "ENDATA", ""])


def ranks_text(ranks: Ids) -> str:
    return "number,priority\n" + "".join(f"{j},{rank}\n" for j, rank in enumerate(ranks.tolist()))


def read_basis(text: str, rows: int, columns: int) -> Basis:
    def numbers(pattern: str) -> Ids:
        return np.array(list(map(int, re.findall(pattern, text))), np.int64)

    basis = Basis(np.full(columns, LOWER, np.int8), np.full(rows, BASIC, np.int8))
    basis.variables[numbers(r" X[UL] +X(\d+)")] = BASIC
    basis.variables[numbers(r" UL +X(\d+)")] = UPPER
    basis.rows[numbers(r" R(\d+)")] = UPPER
    return basis
