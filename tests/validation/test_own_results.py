import json

import numpy as np
import pandas as pd
import pytest

from bmapq import Exponential, InputError, Pareto, Poisson, Queue
from bmapq.validation import validate

LIGHT = Queue(Poisson(0.3), Exponential(1.0))


def lindley_waits(service_mean, replications=200, customers=20_000):
    """A user's simulator: the mean wait of each replication, by Lindley's recursion."""
    generator, shape = np.random.default_rng(1), (replications, customers)
    walk = (
        generator.exponential(service_mean, shape) - generator.exponential(1 / 0.3, shape)
    ).cumsum(1)
    return (walk - np.minimum.accumulate(np.minimum(walk, 0), axis=1)).mean(axis=1)


@pytest.fixture(scope="module")
def waits():
    return lindley_waits(1.0)


def test_a_right_simulator_agrees_and_a_wrong_one_does_not(waits):
    assert validate(LIGHT, ["wait.mean"], results=waits).verdict == "agree"
    assert validate(LIGHT, ["wait.mean"], results=lindley_waits(1.01)).verdict == "disagree"
    assert validate(LIGHT, ["wait.mean"], results=waits[:10]).verdict == "inconclusive"


def test_every_form_gives_the_same_verdict(waits, tmp_path):
    frame = pd.DataFrame({"wait.mean": waits, "sojourn.mean": waits + 1})
    frame.to_csv(tmp_path / "indexed.csv")
    frame.to_csv(tmp_path / "bare.csv", index=False, header=False)
    frame.rename(columns=str.upper).rename_axis("Seed").to_csv(
        tmp_path / "european.csv", sep=";", decimal=",", encoding="utf-16"
    )
    names = list(frame)
    reports = [
        validate(LIGHT, results=frame),
        validate(LIGHT, results=frame.to_dict("list")),
        validate(LIGHT, names, results=frame.to_numpy()),
        validate(LIGHT, results=tmp_path / "indexed.csv"),
        validate(LIGHT, names, results=tmp_path / "bare.csv"),
        validate(LIGHT, results=tmp_path / "european.csv"),
    ]
    for report in reports:
        assert report.verdict == "agree"
        assert report["sojourn.mean"].estimate == pytest.approx(waits.mean() + 1)


def test_false_alarms_are_rare_for_few_and_skewed_replications():
    generator = np.random.default_rng(1)
    results = [3 / 7 * generator.gamma(4, 1 / 4, 10) for _ in range(400)]
    verdicts = [
        validate(LIGHT, ["wait.mean"], results=values, papers=False).verdict for values in results
    ]
    assert verdicts.count("disagree") <= 4


def test_results_that_cannot_decide():
    rare = Queue(Poisson(0.5), Exponential(1.0), buffer=60)
    check = validate(rare, ["loss_probability"], results=np.zeros(50))["loss_probability"]
    assert check.verdict == "inconclusive"
    assert check.high > check.low == 0
    heavy = Queue(Poisson(0.7), Pareto(2.5, 1.0))
    report = validate(heavy, ["wait.mean"], results=np.linspace(1.5, 1.6, 50))
    assert "infinite variance" in report["wait.mean"].reason


@pytest.mark.parametrize(
    ("metrics", "results", "words"),
    [
        (None, [1.0, 2.0], "name one metric for each column"),
        (["wait.mean"], [1.0], "at least 2"),
        (["wait.mean"], [1.0, np.nan], "finite numbers"),
        (["wait.mean"], [[1.0, 2.0], [3.0]], "finite numbers"),
        (None, {"wait.mean": [1, 2], "wait.men": [1, 2]}, "Did you mean 'mean'"),
        (None, {"wait.mean": [1, 2], "Wait.mean": [1, 2]}, "same metric"),
        (["throughput"], {"wait.mean": [1, 2]}, "no column 'throughput'"),
    ],
)
def test_bad_results(metrics, results, words):
    with pytest.raises(InputError, match=words):
        validate(LIGHT, metrics, results=results)


def test_on_the_command_line(waits, scenario, command):
    light = scenario()
    pd.DataFrame({"wait.mean": waits}).to_csv("mine.csv", index=False)
    result = command(light, "--results", "mine.csv", "--json")
    assert (result.exit_code, json.loads(result.stdout)["replications"]) == (0, 200)
    assert command(scenario(rate=0.32), "--results", "mine.csv").exit_code == 1
    assert command(light, "--results", "mine.csv", "--report", "mine.csv").exit_code == 2
    assert len(pd.read_csv("mine.csv")) == 200
