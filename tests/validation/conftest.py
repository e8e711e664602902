import pytest
from click.testing import CliRunner

from bmapq.cli.main import main

# M/M/1 at load 0.3: the mean wait is 3/7, and so is the mean level.
LIGHT = """
[arrivals]
kind = "poisson"
rate = 0.3

[service]
kind = "exponential"
mean = 1.0
"""


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    """Writes the light M/M/1 queue, with more text above or below, into the current folder."""
    monkeypatch.chdir(tmp_path)

    def write(name="light.toml", *, above="", below="", rate=0.3):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"{above}\n{LIGHT.replace('0.3', str(rate))}\n{below}\n", encoding="utf-8")
        return name

    return write


@pytest.fixture
def command():
    def run(*arguments):
        result = CliRunner().invoke(main, ["validate", "--jobs", "1", *map(str, arguments)])
        assert "a bug in bmapq" not in result.stderr
        return result

    return run
