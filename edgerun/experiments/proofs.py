"""Which runs can have a certificate, and where it goes."""

from pathlib import Path

from edgerun.checker.coverage import check_covered
from edgerun.errors import InputError
from edgerun.inputs.files import write_atomically
from edgerun.model.plan import CertifiedPlan, Plan
from edgerun.solvers.interface import Settings
from edgerun.solvers.registry import question_for

CERTIFYING = ("emo", "rmo")


def check_provable(solver: str, settings: Settings) -> None:
    if solver not in CERTIFYING:
        raise InputError(f"--proof does not cover the solver '{solver}'; use 'emo' or 'rmo'")
    if settings.formulation == "paper":
        raise InputError("--proof does not cover --formulation paper; the default finds the same optimum")
    check_covered(question_for(solver, settings))


def write_proof(plan: Plan, path: Path) -> Plan:
    """Returns the plan without its certificate."""
    assert isinstance(plan, CertifiedPlan)
    write_atomically(path, plan.certificate)
    return plan.alone()
