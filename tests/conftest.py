import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from edgerun.cli.main import cli
from tests.plugins import IDEA
from tests.support import copies, line

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test has its own working folder and cache, and no way to reach the real Zoo."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EDGERUN_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("EDGERUN_ZOO_URL", (tmp_path / "no-zoo").as_uri())
    monkeypatch.delenv("EDGERUN_TOPOLOGY_DIR", raising=False)


@pytest.fixture
def edgerun_cli():
    def invoke(*args, code=0):
        result = CliRunner().invoke(cli, [str(arg) for arg in args], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture
def idea(isolated):
    """The plug-ins in idea.py, and an instance of two flows for them in i.json."""
    Path("idea.py").write_text(IDEA)
    Path("i.json").write_text(json.dumps(copies(line(), 2)))
