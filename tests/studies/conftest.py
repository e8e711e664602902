import pytest
from click.testing import CliRunner

import bmapq
from bmapq.cli.main import main


@pytest.fixture
def mm1():
    """M/M/1 at load 0.5, with arrival rate 1."""
    return bmapq.Queue(bmapq.Poisson(1.0), bmapq.Exponential(0.5))


@pytest.fixture
def run(mm1, tmp_path, monkeypatch):
    """Runs the command in an empty folder that holds mm1.toml."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    bmapq.save(bmapq.Scenario(mm1, name="$x^$ <script>"), "mm1.toml")
    return lambda line: CliRunner().invoke(main, line)
