import math
from pathlib import Path

import pytest


def test_json_has_the_names_as_typed(bmapq, scenario):
    scenario()
    result = bmapq("solve s.toml -m Wait.Mean --metric sojourn.quantile:0.990 --json")
    assert result.json["format"] == 1
    assert result.json["metrics"] == pytest.approx(
        {"Wait.Mean": 1, "sojourn.quantile:0.990": 2 * math.log(100)}
    )


def test_an_infinite_moment(bmapq, scenario):
    scenario(service='kind = "pareto", shape = 1.5, mean = 1')
    assert bmapq("solve s.toml -m wait.mean --json").json["metrics"] == {"wait.mean": "inf"}
    assert bmapq("solve s.toml -m wait.mean").stdout.split()[-2:] == ["wait.mean", "inf"]


def test_the_table_has_the_scenarios_own_metrics_or_else_the_usual(bmapq, scenario):
    scenario(more='name = "Mine"')
    title, _, _, _, *rows = bmapq("solve s.toml").stdout.splitlines()
    assert title == "Mine"
    assert {row.split()[0]: float(row.split()[1]) for row in rows}["sojourn.mean"] == 2
    scenario(more='metrics = ["customers.tail:1"]')
    assert bmapq("solve s.toml --json").json["metrics"] == pytest.approx({"customers.tail:1": 0.25})


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_an_unstable_queue_is_refused_with_its_load(bmapq, scenario, command):
    scenario(rate=1.25)
    result = bmapq(f"{command} s.toml --json", status=2)
    assert result.stdout == ""
    assert result.stderr.startswith("Error: s.toml: the queue is unstable: its load is 1.25")


def test_one_refusal_does_not_lose_the_other_scenarios(bmapq, scenario):
    scenario(rate=2)
    first, second = bmapq("solve s.toml textbook-mm1 --json", status=2).json["scenarios"]
    assert "unstable" in first["error"]
    assert second["metrics"]["sojourn.mean"] == pytest.approx(10 / 3)


def test_a_warning_goes_to_standard_error(bmapq):
    Path("s.toml").write_text(
        'arrivals = { kind = "bmap", D = "{[-0.3333], [1/3]}" }\n'
        'service = { kind = "exponential", mean = 1 }'
    )
    result = bmapq("solve s.toml -m wait.mean --json")
    assert result.json["metrics"]["wait.mean"] == pytest.approx(0.5)
    assert result.stderr.startswith("Warning: s.toml: arrivals.D: row 1 sums to")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve", "Missing argument"),
        ("solve nothing.toml", "nothing.toml: there is no such file"),
        ("solve cold-start -m wiat.mean", "Did you mean 'wait'?"),
    ],
)
def test_bad_input(bmapq, line, message):
    assert message in bmapq(line, status=2).stderr
