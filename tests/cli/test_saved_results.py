"""Results saved in format 1 stay usable, and so do the scripts that read them.

Never write the files in format-1/ again: add new ones for a new format.
"""

import json
import shutil
from pathlib import Path

import pytest

SAVED = Path(__file__).parent / "format-1"


@pytest.fixture(autouse=True)
def saved_files(tmp_path):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)


def fields(document, path=""):
    """Each field's place and JSON type."""
    if isinstance(document, dict):
        return {found for key in document for found in fields(document[key], f"{path}/{key}")}
    return {(path, "number" if type(document) in (int, float) else type(document).__name__)}


@pytest.mark.parametrize("command", ["solve", "simulate --seed 1", "validate --seed 1"])
def test_no_field_has_gone_or_changed_its_type(bmapq, command):
    saved = json.loads(Path(f"{command.split()[0]}.json").read_text())
    assert fields(saved) <= fields(bmapq(f"{command} queue.toml --json").json)


def test_a_saved_validation_is_a_baseline_that_shows_drift(bmapq):
    line = "validate queue.toml --baseline validate.json --seed 2"
    bmapq(line)
    Path("queue.toml").write_text(Path("queue.toml").read_text().replace("= 0.3", "= 0.4"))
    assert "wait.mean drift" in bmapq(line, status=1).stdout
