"""The back ends by name."""

from contextlib import closing
from typing import Literal

from edgerun.solvers.budget import Budget
from edgerun.solvers.lp.cbc import Cbc
from edgerun.solvers.lp.highs import Highs
from edgerun.solvers.lp.interface import Backend

BackendName = Literal["cbc", "highs"]


def open_backend(name: BackendName, budget: Budget) -> "closing[Backend]":
    return closing(Cbc(budget) if name == "cbc" else Highs(budget))
