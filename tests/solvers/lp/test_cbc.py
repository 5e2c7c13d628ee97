"""Other builds of CBC work, or are named as the cause."""

import contextlib
import json
import os
import subprocess

import numpy as np
import pytest

import edgerun
from edgerun.solvers.lp.cbc import Cbc, find_cbc
from edgerun.solvers.lp.interface import MipLimits, Program
from edgerun.solvers.lp.sparse import Sparse
from tests.support import EDGERUN, line


@pytest.mark.parametrize(
    ("after", "code", "said"), [('[ -e "$had" ] || rm -f basis', 0, "optimal"), ("rm -f solution", 1, "odd-cbc")]
)
@pytest.mark.slow
def test_a_cbc_that_writes_less_works_or_is_named(after, code, said, tmp_path):
    """The first writes a basis only where there is a file."""
    program = tmp_path / "odd-cbc"
    program.write_text(f'#!/bin/sh\nhad=$(ls basis 2>/dev/null)\n"{find_cbc()[0]}" "$@"\n{after}\n')
    program.chmod(0o755)
    (tmp_path / "i.json").write_text(json.dumps(line()))
    environment = os.environ | {"EDGERUN_CBC": str(program)}
    ran = subprocess.run([*EDGERUN, "solve", "i.json"], env=environment, capture_output=True, text=True)
    assert ran.returncode == code and said in ran.stdout + ran.stderr


@pytest.mark.parametrize("option", ["priorityIn", "ratioGap"])
def test_a_cbc_that_lacks_an_option_runs_without_it_or_names_it(option, tmp_path):
    refusal = f'case "$*" in *-{option}*) echo "Unrecognized parameter - {option}, exiting..."; exit;; esac'
    (program := tmp_path / "new-cbc").write_text(f'#!/bin/sh\n{refusal}\nexec "{find_cbc()[0]}" "$@"\n')
    program.chmod(0o755)
    with contextlib.closing(Cbc(budget := edgerun.Budget(60))) as cbc:
        cbc._program = str(program)
        row = Sparse(np.array([0, 0]), np.array([0, 1]), np.ones(2), (1, 2))
        one_of_two = Program(np.array([2.0, 3.0]), np.zeros(2), np.ones(2), row, np.ones(1), 1)
        if option == "priorityIn":
            assert list(cbc.solve_mip(one_of_two, MipLimits(ranks=np.array([1, 2]))).values) == [1, 0]
            assert not budget.backend_failures
        else:
            with pytest.raises(edgerun.SolverError, match="does not know the option -ratioGap"):
                cbc.solve_mip(one_of_two, MipLimits())
