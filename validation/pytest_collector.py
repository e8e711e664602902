"""Scenario files as pytest items."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pytest

from bmapq.model import BmapqError
from bmapq.validation.request import Effort, Request
from bmapq.validation.validating import as_scenario, cross_check

_NOT_SCENARIOS = ("pyproject.toml", "pytest.toml", "ruff.toml", "tox.toml")


class Scenarios:
    """The plug-in that `--bmapq` switches on."""

    def __init__(self, config: pytest.Config) -> None:
        self.files: set[Path] = set()
        for given in config.getoption("bmapq"):
            path = Path(os.path.abspath(config.invocation_params.dir / given))
            found = {path} if path.is_file() else _scenario_files(path)
            if not found:
                raise pytest.UsageError(f"--bmapq {given}: no scenario file (*.toml) is there")
            self.files |= found
        # Without paths of its own on the command line, pytest runs the scenarios alone.
        own = config.args if config.args_source == pytest.Config.ArgsSource.ARGS else []
        config.args = [*own, *map(str, sorted(self.files))]

    def pytest_collect_file(self, file_path: Path, parent: pytest.Collector) -> pytest.File | None:
        if file_path not in self.files:
            return None
        return ScenarioFile.from_parent(parent, path=file_path, scenarios=len(self.files))


def _scenario_files(folder: Path) -> set[Path]:
    return {
        path
        for path in folder.rglob("*.[tT][oO][mM][lL]")
        if path.name not in _NOT_SCENARIOS
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    }


class ScenarioFile(pytest.File):
    def __init__(self, *, scenarios: int, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.scenarios = scenarios

    def collect(self) -> list[pytest.Item]:
        return [ScenarioItem.from_parent(self, name="agrees", scenarios=self.scenarios)]


class ScenarioItem(pytest.Item):
    """Validates one file, which shares the false-alarm rate with the other `scenarios`."""

    def __init__(self, *, scenarios: int, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.scenarios = scenarios

    def runtest(self) -> None:
        request = Request(Effort(self.config.getoption("bmapq_seed")), scenarios=self.scenarios)
        report = cross_check(as_scenario(self.path), request)
        if report.verdict == "inconclusive" and self.config.getoption("bmapq_allow_inconclusive"):
            pytest.skip(report.headline)
        if report.verdict != "agree":
            pytest.fail(str(report), pytrace=False)

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        if isinstance(excinfo.value, BmapqError):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"scenario {self.path.name}"
