import os
import subprocess
import sys
from pathlib import Path

import pytest

import bmapq as package
from bmapq.cli import common
from bmapq.cli.main import COMMANDS

ROOT = Path(__file__).resolve().parents[2]


def python(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, timeout=120, **options)


def test_help_lists_every_command_without_importing_numpy():
    result = python("-X", "importtime", "-m", "bmapq", "--help")
    assert all(f"\n  {name} " in result.stdout for name in COMMANDS)
    assert "click" in result.stderr
    assert "numpy" not in result.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_and_explains_its_options(bmapq, name):
    assert f"  bmapq {name}" in bmapq(f"{name} --help").stdout
    options = sys.modules[f"bmapq.cli.{name}"].command.params
    assert all(option.help for option in options if option.param_type_name == "option")


def test_version(bmapq):
    assert bmapq("--version").stdout == f"bmapq {package.__version__}\n"


def test_a_mistyped_command_gets_a_suggestion(bmapq):
    assert "Did you mean 'simulate'?" in bmapq("simlate", status=2).stderr


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (ZeroDivisionError("oops"), 2, "Error: a bug in bmapq (ZeroDivisionError: oops)"),
        (MemoryError(), 2, "Error: out of memory"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_no_failure_looks_like_a_disagreement(bmapq, monkeypatch, failure, status, message):
    def fail(_):
        raise failure

    monkeypatch.setattr("bmapq.files.load", fail)
    assert message in bmapq("solve cold-start", status).stderr


@pytest.mark.parametrize("argument", ["scenarios", "--help"])
def test_a_closed_pipe_ends_the_command_quietly(argument):
    reader, writer = os.pipe()
    os.close(reader)
    result = python("-m", "bmapq", argument, stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, "")


def test_a_name_prints_in_a_legacy_console_and_without_control_codes(tmp_path):
    path = tmp_path / "s.toml"
    path.write_text(
        'name = "Café 表 \\u001b[2J"\narrivals = { kind = "poisson", rate = 0.5 }\n'
        'service = { kind = "exponential", mean = 1 }',
        encoding="utf-8",
    )
    legacy = os.environ | {"PYTHONIOENCODING": "cp437", "LC_ALL": "C"}
    result = python("-m", "bmapq", "solve", path, "-m", "throughput", env=legacy, encoding="cp437")
    assert result.stdout.startswith("Café \\u8868 \\x1b[2J\n")


def test_tables_align_numbers_and_wide_letters(capsys):
    common.print_table(["name", "x"], [["待ち", 1.23456789], ["a\tb", None], ["c", 10**7]])
    assert capsys.readouterr().out.splitlines() == [
        "name         x",
        "----  --------",
        "待ち   1.23457",
        "a\\tb         -",
        "c     10000000",
    ]


def test_a_printed_scenario_is_the_bundled_one(bmapq):
    names = list(bmapq("scenarios --json").json["scenarios"])
    assert [line.split()[0] for line in bmapq("scenarios").stdout.splitlines()[2:]] == names
    Path("mine.toml").write_text(bmapq("scenarios cold-start").stdout)
    assert package.load("mine.toml") == package.load("cold-start")
    assert "Did you mean 'cold-start'?" in bmapq("scenarios coldstart", status=2).stderr
