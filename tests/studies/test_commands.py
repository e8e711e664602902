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
        ("sweep mm1.toml --set service.mean=1 --report out.doc", ".html"),
        ("compare mm1.toml", "two or more"),
        ("compare mm1.toml --set servise.mean=1", "Did you mean 'service'"),
        ("transient mm1.toml --no-exact --no-simulate", "nothing to show"),
        ("size mm1.toml --vary service.mean=1 --until wait.mean<1", "LOW:HIGH"),
        ("size mm1.toml --vary service.mean --until wait.mean", "quotation marks"),
        ("size mm1.toml --vary service.mean --until wait.mean<1 --least --greatest", "choose one"),
    ],
)
def test_bad_input_gets_a_message(run, line, message):
    result = run(line)
    assert result.exit_code == 2
    assert message in result.stderr


WRITING = {
    "sweep": "--set service.mean=0.2,0.4 -m wait.mean",
    "size": "--vary buffer.capacity --until loss_probability<0.01 --no-confirm",
    "transient": "--times 0:2:3 --no-simulate",
    "compare": "--set service.mean=0.2 -m wait.mean",
}


@pytest.mark.parametrize("command", WRITING)
@pytest.mark.parametrize("output", ["-o q.csv", "--report ./q.csv", "--plot link.png"])
def test_no_output_replaces_a_file_that_the_scenario_refers_to(run, command, output):
    Path("q.csv").write_text("-1,1\n1,-1\n")
    Path("link.png").symlink_to("q.csv")
    Path("s.toml").write_text(
        'service = 0.1\n[arrivals]\nkind = "mmpp"\ngenerator = "q.csv"\nrates = [1, 2]\n'
    )
    result = run(f"{command} s.toml {WRITING[command]} {output}")
    assert (result.exit_code, Path("q.csv").read_text()) == (2, "-1,1\n1,-1\n")
    assert "would overwrite an input" in result.stderr


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ("sweep", "wait.mean runs from 0.05 (at service.mean = 0.2)"),
        ("size", "loss_probability&lt;0.01 is 6."),
        ("transient", "customers.mean is not yet within 5% of its steady state, 1,"),
        ("compare", "wait.mean is 0.5 in A and 0.05 in B (-90%)."),
    ],
)
def test_a_report_opens_with_the_answer(run, command, answer):
    result = run(f"{command} mm1.toml {WRITING[command]} --report r.html --report r.tex")
    assert result.exit_code == 0, result.output
    page, latex = Path("r.html").read_text(), Path("r.tex").read_text()
    assert page.index(answer) < min(page.index("<table"), page.index("<svg"))
    assert "<script>" not in page
    assert "tabular" in latex or "longtable" in latex
    assert "$x^$" not in latex


def test_figures_as_pdf(run):
    run(f"compare mm1.toml {WRITING['compare']} --plot p.pdf --report r.pdf")
    assert Path("p.pdf").read_bytes()[:5] == Path("r.pdf").read_bytes()[:5] == b"%PDF-"
