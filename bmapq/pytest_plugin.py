"""`pytest --bmapq DIR` runs the scenario files under DIR as tests.

pytest imports this module in every project where bmapq is installed. So it only adds its
options, and the collector is imported when one of them asks for it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("bmapq", "queue scenarios")
    group.addoption(
        "--bmapq",
        action="append",
        default=[],
        metavar="DIR",
        help="Validate the scenario files (*.toml) under DIR, or one file. Repeatable.",
    )
    group.addoption(
        "--bmapq-seed", type=int, default=0, metavar="N", help="Seed of the simulations (0)."
    )
    group.addoption(
        "--bmapq-allow-inconclusive",
        action="store_true",
        help="Skip, rather than fail, a scenario that simulation cannot decide.",
    )


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("bmapq"):
        from bmapq.validation.pytest_collector import Scenarios

        config.pluginmanager.register(Scenarios(config), "bmapq-scenarios")
