"""Machine code is reused, never when stale or damaged, and other people's Numba is left alone."""

import importlib
import os
import subprocess
import sys

import numba
import pytest

import bmapq
from bmapq import compiling

CALLER = """
from bmapq.compiling import compiled
from bmapq.far_away import offset

@compiled
def answer(x):
    return x + offset()
"""
CALLEE = "from bmapq.compiling import compiled\n@compiled\ndef offset():\n    return {}\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads two kernels in two folders as a new process would; gives (answer, whether cached)."""
    folders = [tmp_path / "here", tmp_path / "there"]
    for folder in folders:
        folder.mkdir()
    (folders[0] / "nearby.py").write_text(CALLER)
    monkeypatch.setattr(bmapq, "__path__", [*bmapq.__path__, *map(str, folders)])
    monkeypatch.setattr(compiling, "CACHE_FOLDER", tmp_path / "cache")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(offset):
        (folders[1] / "far_away.py").write_text(CALLEE.format(offset))
        importlib.invalidate_caches()
        compiling.source_digest.cache_clear()
        answer = importlib.import_module("bmapq.nearby").answer
        try:
            return answer(1), bool(answer.stats.cache_hits)
        finally:
            del sys.modules["bmapq.nearby"], sys.modules["bmapq.far_away"]

    yield run
    compiling.source_digest.cache_clear()


def test_code_is_reused_until_a_kernel_that_it_calls_or_the_version_changes(start, monkeypatch):
    assert [start(10), start(10), start(20)] == [(11, False), (11, True), (21, False)]
    monkeypatch.setattr(bmapq, "__version__", "99")
    assert start(20) == (21, False)


def test_nothing_is_written_beside_the_source(start, tmp_path):
    start(10)
    assert [path.name for path in (tmp_path / "here").iterdir()] == ["nearby.py"]


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:900] + b[900:][::-1]])
def test_a_damaged_cache_is_compiled_again(start, tmp_path, damage):
    start(10)
    for path in (tmp_path / "cache").glob("*/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert [start(10), start(10)] == [(11, False), (11, True)]


def test_a_cache_that_cannot_be_written_is_done_without(start, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert [start(10), start(20)] == [(11, False), (21, False)]


def test_a_users_function_with_no_module_compiles():
    bmapq.solve(bmapq.load("textbook-mm1").queue)["customers.pmf:1"]
    namespace = {}
    exec("def doubled(x): return 2 * x", namespace)
    assert namespace["doubled"].__module__ is None
    assert numba.njit(namespace["doubled"])(4) == 8


def test_both_sides_work_with_the_compiler_switched_off():
    script = """
import bmapq
queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
run = bmapq.simulate(queue, ["wait.mean"], seed=1, customers=20_000, jobs=1)
print(bmapq.solve(queue)["wait.mean"], run["wait.mean"].estimate)
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    exact, estimate = map(float, printed.split())
    assert exact == pytest.approx(3, rel=1e-9)  # M/M/1's wait, and one more set-up
    assert estimate == pytest.approx(3, rel=0.15)
