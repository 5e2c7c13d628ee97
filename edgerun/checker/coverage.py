"""The questions that a certificate cannot answer."""

from edgerun.errors import InputError
from edgerun.model.question import Question


def check_covered(question: Question) -> None:
    if question.admit:
        raise InputError("--proof does not cover --admit: solve the slices that it serves, and certify that plan")
    if question.tie_break != "none":
        raise InputError(
            "--proof does not cover --tie-break power: certify RMO, and then EMO with its optimum as --max-resources"
        )
