"""A part of the search, with the LP that bounds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from math import inf

import numpy as np

from edgerun.solvers.exact.master.rows import Multipliers, Row
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.lp.interface import BASIC, LOWER, Basis, States
from edgerun.solvers.lp.sparse import Ids, Mask, among

Bans = Mapping[int, frozenset[int]]


def _no_ids() -> Ids:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Lp:
    """Columns of the store and rows. They come last among the LP's variables and rows, and so in its basis."""

    columns: Ids = field(default_factory=_no_ids)
    rows: tuple[Row, ...] = ()
    basis: Basis | None = None
    column_idle: Ids = field(default_factory=_no_ids)
    row_idle: Ids = field(default_factory=_no_ids)
    """For how many solves in a row each has played no part."""

    @property
    def basic_columns(self) -> Mask:
        if self.basis is None:
            return np.zeros(len(self.columns), bool)
        return np.equal(self.basis.variables[len(self.basis.variables) - len(self.columns) :], BASIC)

    @property
    def tight_rows(self) -> Mask:
        if self.basis is None:
            return np.zeros(len(self.rows), bool)
        return np.not_equal(self.basis.rows[len(self.basis.rows) - len(self.rows) :], BASIC)

    def extended(self, columns: Ids | None = None, rows: Sequence[Row] = ()) -> "Lp":
        """Add the columns and rows that it lacks. Returns the same object if there are none."""
        columns = _no_ids() if columns is None else columns[~among(columns, self.columns)]
        had = set(self.rows) if rows else ()
        rows = [row for row in rows if row not in had]
        if not len(columns) and not rows:
            return self
        basis = self.basis and Basis(
            np.concatenate([self.basis.variables, np.full(len(columns), LOWER, np.int8)]),
            np.concatenate([self.basis.rows, np.full(len(rows), BASIC, np.int8)]),
        )
        return Lp(
            np.concatenate([self.columns, columns]),
            (*self.rows, *rows),
            basis,
            np.concatenate([self.column_idle, np.zeros(len(columns), np.int64)]),
            np.concatenate([self.row_idle, np.zeros(len(rows), np.int64)]),
        )

    def solved(self, basis: Basis) -> "Lp":
        lp = replace(self, basis=basis)
        column_idle, row_idle = (self.column_idle + 1) * ~lp.basic_columns, (self.row_idle + 1) * ~lp.tight_rows
        return replace(lp, column_idle=column_idle, row_idle=row_idle)

    def thinned(self, columns: Mask | bool, rows: Mask | bool) -> "Lp":
        """Keep only these columns and rows, and those that the basis needs."""
        columns, rows = self.basic_columns | columns, self.tight_rows | rows
        basis = self.basis and Basis(_tail_kept(self.basis.variables, columns), _tail_kept(self.basis.rows, rows))
        kept = tuple(compress(self.rows, rows.tolist()))
        return Lp(self.columns[columns], kept, basis, self.column_idle[columns], self.row_idle[rows])


def _tail_kept(states: States, kept: Mask) -> States:
    head = len(states) - len(kept)
    return np.concatenate([states[:head], states[head:][kept]])


@dataclass(eq=False)
class Node:
    box: Box
    bans: Bans = field(default_factory=dict)
    lp: Lp = field(default_factory=Lp)
    enumerated: Ids | None = None
    """If known, columns that are enough for the best plan here that is worth finding. Then nothing is priced."""
    bound: float = -inf
    """No plan here that is worth finding costs less."""
    multipliers: Multipliers | None = None
    """The multipliers that last raised the bound."""
    failed_mips: int = 0
    """How often the MIP solver has failed to close this node or those above it."""
    tried_implicitly: bool = False
    """Whether implicit enumeration has failed to close this node or one above it."""
    too_many_paths: bool = False
    """Whether this node or one above it had too many like columns for the MIP solver."""

    def extend(self, columns: Ids | None = None, rows: Sequence[Row] = ()) -> bool:
        before, self.lp = self.lp, self.lp.extended(columns, rows)
        return self.lp is not before
