import json
from pathlib import Path

import pandas as pd
import pytest


def test_sweep_prints_marks_writes_and_draws(run):
    result = run("sweep mm1.toml --set service.mean=0.5:1:3 -m wait.mean -o out.csv --plot out.svg")
    assert result.exit_code == 0
    rows = [line.split() for line in result.stdout.splitlines()[-2:]]
    assert rows == [["0.75", "2.25", "ok"], ["1", "-", "unstable", "(load", "1)"]]
    assert list(pd.read_csv("out.csv")["value"][:2]) == pytest.approx([0.5, 2.25])
    assert "$x^$ &lt;script&gt;" in Path("out.svg").read_text()


def test_a_simulated_sweep_as_json(run):
    result = run(
        "sweep mm1.toml --set service.mean=0.5,2 -m wait.mean --simulate --seed 4 "
        "--customers 2e5 --json -o out.json"
    )
    document = json.loads(result.stdout)
    assert document == json.loads(Path("out.json").read_text())
    assert (document["format"], document["seed"]) == (1, 4)
    stable, unstable = document["points"]
    assert stable["metrics"]["wait.mean"]["estimate"] == pytest.approx(0.5, rel=0.05)
    assert (unstable["status"], unstable["metrics"]["wait.mean"]["low"]) == ("unstable", None)


def test_size_as_json(run):
    result = run(
        "size mm1.toml --vary buffer.capacity --until loss_probability<0.01 --json --seed 1"
    )
    document = json.loads(result.stdout)
    assert (result.exit_code, document["value"], document["verdict"]) == (0, 6, "agree")
    assert [row["exact"] for row in document["rows"]] == pytest.approx([1 / 127, 1 / 63])


def test_size_says_when_no_value_will_do(run):
    result = run("size mm1.toml --vary idle.threshold=1:20 --until wait.mean<0.4")
    assert result.exit_code == 2
    assert "No value of idle.threshold meets wait.mean<0.4" in result.stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep mm1.toml --set service.mean", "KEY=VALUE"),
        ("sweep mm1.toml --set service.mean=1 --set service.mean=2", "twice"),
        ("sweep mm1.toml --set service.mean=1:x", "mm1.toml: service.mean: cannot read"),
        ("sweep mm1.toml --set service.mean=1 -o mm1.toml", "would overwrite an input"),
        ("sweep mm1.toml --set service.mean=1 --plot out.txt", ".png"),
        ("sweep mm1.toml --set service.mean=0.5 --simulate --scheduler ' '", "no address"),
        ("size mm1.toml --vary service.mean=1 --until wait.mean<1", "LOW:HIGH"),
        ("size mm1.toml --vary service.mean --until wait.mean", "quotation marks"),
        ("size mm1.toml --vary service.mean --until wait.mean<1 --least --greatest", "choose one"),
    ],
)
def test_bad_input_gets_a_message(run, line, message):
    result = run(line)
    assert result.exit_code == 2
    assert message in result.stderr
