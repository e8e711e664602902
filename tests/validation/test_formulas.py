"""The user's formulas and the papers' on trial."""

import csv
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bmapq
from bmapq import Deterministic, Exponential, Poisson, Queue, Setup
from bmapq.analytic import papers
from bmapq.analytic.papers import PaperValue
from bmapq.model import Metric
from bmapq.testing import assert_agrees
from bmapq.validation import run, validate, validate_all

LIGHT = Queue(Poisson(0.3), Exponential(1.0))
NEARLY_ONE = Queue(Poisson(0.5), Exponential(1.0), buffer=12)  # the mean wait is 0.99707


@pytest.mark.parametrize(
    ("expected", "verdict"),
    [
        ({"wait.mean": 1.0}, "agree"),
        ({"wait.mean": lambda queue: 1.0}, "disagree"),
        (lambda queue: {"wait.mean": 1.0}, "disagree"),
        ({"wait.mean": lambda queue: np.array([1 - 12 / 4095])}, "agree"),
    ],
)
def test_only_a_typed_number_may_be_rounded(expected, verdict):
    assert validate(NEARLY_ONE, expected=expected, simulate=False).verdict == verdict


def test_a_formula_is_tried_on_every_queue_with_no_simulation(monkeypatch):
    monkeypatch.delattr(run, "simulate")
    queues = [Queue(Poisson(0.5), law) for law in (Exponential(1.0), Deterministic(1.0))]
    formula = {"wait.mean": lambda queue: queue.load / (1 - queue.load)}
    suite = validate_all(queues, expected=formula, simulate=False, jobs=1)
    assert [report.verdict for report in suite.reports] == ["agree", "disagree"]
    assert list(suite.reports[0].checks) == ["wait.mean"]
    with pytest.raises(AssertionError, match="the expected 1 is 100% above the exact 0.5"):
        assert_agrees(queues[1], expected=formula, simulate=False)


def test_with_nothing_to_compare_no_simulation_means_no_agreement():
    report = validate(LIGHT, ["wait.mean"], simulate=False, papers=False)
    assert report.verdict == "inconclusive"
    assert "needs an expected value" in report["wait.mean"].reason
    assert validate(LIGHT, simulate=False, papers=False).verdict == "inconclusive"


@pytest.mark.parametrize(
    "expected", [{"wait.mean": lambda queue: math.nan}, {"wait.mean": lambda queue: "1"}, repr]
)
def test_a_function_must_give_numbers(expected):
    with pytest.raises(bmapq.InputError, match="expected"):
        validate(LIGHT, expected=expected, simulate=False)


@pytest.mark.parametrize(
    ("name", "author"),
    [
        ("setup-and-vacations", "Ferrandiz"),
        ("vacation-schedule", "Shin"),
        ("fixed-service", "MAP/D/1"),
        ("discouraged-arrivals", "Hofmann"),
        ("bursty-sources-0.8", "Lucantoni"),
    ],
)
def test_each_paper_is_tried_on_its_bundled_scenario(name, author):
    scenario = replace(bmapq.load(name), expected={})
    report = validate(scenario, simulate=False)
    tried = [p for check in report.checks.values() for p in check.papers if author in p.source]
    assert tried
    assert {paper.vs_exact for paper in tried} == {"agree"}


def test_a_papers_value_faces_the_solver_and_the_simulation():
    queue = Queue(Poisson(0.4), Exponential(1.0), setup=Setup(Deterministic(1.0)))
    report = validate(queue, ["customers.mean"], seed=1)
    paper = report.to_dict()["metrics"]["customers.mean"]["paper"]
    assert paper["source"].startswith("Ferrandiz")
    assert paper["value"] == pytest.approx(0.4 / 0.6 + 0.4 * 2.4 / 2.8)  # Fuhrmann and Cooper
    assert paper["vs_exact"] == paper["vs_simulation"] == report.verdict == "agree"


@pytest.fixture
def misprinted(monkeypatch):
    """One formula is right, one is off by less than any run would see, and one is not tried."""
    found = [
        PaperValue("Right (1)", 0.3, 1e-12, None),
        PaperValue("Misprinted (2)", 0.30003, 1e-12, None),
        PaperValue("Costly (3)", None, 0.0, "too many terms"),
    ]
    monkeypatch.setattr(papers, "by_formula", lambda *_: {Metric.parse("server.busy"): found})


def test_a_wrong_paper_disagrees_in_every_format(misprinted, scenario, command):
    files = [f"out.{ending}" for ending in ("html", "md", "tex", "csv", "xml", "json")]
    options = [word for name in files for word in ("--report", name)]
    result = command(scenario(), "-m", "server.busy", "--seed", 1, *options)
    assert result.exit_code == 1
    for text in (result.stdout, *(Path(name).read_text() for name in files)):
        for words in ("Right (1)", "Misprinted (2)", "0.30003", "Costly (3)", "too many terms"):
            assert words in text
    entry = json.loads(Path("out.json").read_text())["metrics"]["server.busy"]
    assert entry["paper"] == {
        "source": "Misprinted (2)",
        "value": 0.30003,
        "vs_exact": "disagree",
        "vs_simulation": "agree",
    }
    assert [paper["tried"] for paper in entry["papers"]] == [True, True, False]
    lines = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [line["verdict"] for line in lines] == ["disagree", "agree", "not tried"]
    assert command("light.toml", "-m", "server.busy", "--seed", 1, "--no-papers").exit_code == 0
    assert command("light.toml", "-m", "server.busy", "--no-simulation").exit_code == 1
