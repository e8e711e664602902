import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import bmapq.compiling  # noqa: F401  (finds the cache of machine code before a test moves it)

os.environ["BMAPQ_PROGRESS"] = "0"  # or what a command prints would depend on the machine's speed

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def traces():
    """The folder of real arrival traces, which are not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "traces"
    if not folder.is_dir():
        pytest.skip("the real traces are not available")
    return folder
