import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from bmapq.cli.main import main


@pytest.fixture
def bmapq(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BMAPQ_TRACEBACK", raising=False)

    def run(line, status=0):
        result = CliRunner().invoke(main, line)
        assert result.exit_code == status, result.output
        if "--json" in line and result.stdout:
            result.json = json.loads(result.stdout)
        return result

    return run


@pytest.fixture
def scenario(bmapq):
    """Write s.toml: Poisson arrivals, a service law and whatever else is given."""

    def write(rate=0.5, service='kind = "exponential", mean = 1', more=""):
        text = (
            f'arrivals = {{ kind = "poisson", rate = {rate} }}\nservice = {{ {service} }}\n{more}'
        )
        Path("s.toml").write_text(text, encoding="utf-8")

    return write
