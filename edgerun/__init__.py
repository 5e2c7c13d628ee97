"""Exact least-power placement, routing and CPU dimensioning of 5G slices. See docs/api.md."""

from typing import TYPE_CHECKING, Any

from edgerun.registration import register_environment
from edgerun.version import __version__

if TYPE_CHECKING:
    from edgerun.api import *  # noqa: F403

__all__ = [  # noqa: F405
    "Arrival", "Audit", "Budget", "Candidate", "CpuCurve", "Day", "Difference", "Evaluation", "Failures", "Fleet",
    "Flow", "Function", "Growth", "InputError", "Instance", "Link", "Node", "OnlineRun", "Outcome", "Period",
    "Placement", "Plan", "ProofCheck", "Question", "ServerGroup", "Settings", "Slice", "SolverError", "Stage", "State",
    "__version__", "audit", "check_proof", "day", "diff", "evaluate", "failures", "fleet", "generate", "growth",
    "import_deployed", "import_tables", "in_period", "load", "load_plan", "online", "report", "save", "solve",
    "with_replicas", "write_template",
]  # fmt: skip

register_environment()


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `edgerun --help` does not wait for the numerical libraries.
    if name not in __all__:
        raise AttributeError(f"module 'edgerun' has no attribute '{name}'")
    from edgerun import api

    return getattr(api, name)
