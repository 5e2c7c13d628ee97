"""Signals while the command starts."""

import subprocess

import pytest

from tests.support import EDGERUN

pytestmark = pytest.mark.usefixtures("idea")


@pytest.mark.parametrize("module", ["click", "numpy"])
def test_ctrl_c_while_a_library_loads_prints_no_traceback(module):
    hook = f"lambda event, args: event == 'import' and args[0] == '{module}' and signal.raise_signal(2)"
    script = f"import signal, sys; signal.signal(2, signal.default_int_handler); sys.addaudithook({hook}); "
    script += "from edgerun.cli.start import main; main()"
    ended = subprocess.run([EDGERUN[0], "-c", script, "solve", "i.json"], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "Interrupted.\n")
