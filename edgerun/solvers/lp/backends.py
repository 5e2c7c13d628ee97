"""The back ends by name."""

from contextlib import closing

from edgerun.solvers.budget import Budget
from edgerun.solvers.interface import BackendName
from edgerun.solvers.lp.cbc import Cbc
from edgerun.solvers.lp.highs import Highs
from edgerun.solvers.lp.interface import Backend


def open_backend(name: BackendName, budget: Budget) -> "closing[Backend]":
    return closing(Cbc(budget) if name == "cbc" else Highs(budget))
