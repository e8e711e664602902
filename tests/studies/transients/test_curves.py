"""`bmapq.transient` and its command."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import bmapq
from bmapq.cli.main import main
from bmapq.files import Scenario
from bmapq.model import Erlang, Exponential, InputError, Poisson, Queue, Start
from bmapq.studies.transients import answers

# M/M/1/1 from full: the mean level is 1/3 + 2/3 exp(-3 t).
LOSS = Queue(Poisson(1), Exponential(0.5), buffer=1, start=Start(1))
TIMES = np.arange(21) / 10


def run(*arguments):
    return CliRunner().invoke(main, ["transient", *map(str, arguments)])


def test_the_curve_its_band_and_its_limit():
    frame = bmapq.transient(LOSS, times=TIMES, seed=1).to_frame()
    true = 1 / 3 + 2 / 3 * np.exp(-3 * TIMES)
    assert frame["exact"].to_numpy() == pytest.approx(true, abs=1e-9)
    assert frame["steady"].to_numpy() == pytest.approx(1 / 3)
    assert (frame["high"] - frame["low"]).max() < 0.04
    assert np.abs(frame["estimate"] - true).max() < 4 * 0.5 / 100


@pytest.mark.parametrize(("within", "distance"), [("5%", 0.05 / 3), (0.1, 0.1), ("0.1", 0.1)])
def test_settling(within, distance):
    result = bmapq.transient(LOSS, times=TIMES, within=within, simulate=False)
    assert result.settled() == pytest.approx(math.ceil(10 * math.log(2 / 3 / distance) / 3) / 10)


def test_a_curve_that_has_not_settled_or_never_will():
    early = bmapq.transient(LOSS, times="0,0.1", simulate=False)
    assert early.settled() is None
    assert "not yet within 5%" in str(early)
    assert "only at the last point" in str(bmapq.transient(LOSS, times="0,2", simulate=False))
    overloaded = bmapq.transient(Queue(Poisson(1.5), Erlang(2, 1)), simulate=False)
    assert overloaded.settled() is None
    assert "its load is 1.5" in str(overloaded)


def test_the_default_grid_outlasts_a_backlog():
    result = bmapq.transient(Queue(Poisson(0.5), Erlang(2, 1), start=Start(30)), simulate=False)
    assert 60 < result.settled() < result.to_frame()["when"].max()


def test_each_metric_finds_its_clock():
    names = ["time.mean", "wait.mean", "server.busy", "customers.mean@t=2"]
    frame = bmapq.transient(LOSS, names, simulate=False).to_frame()
    assert list(frame["clock"].drop_duplicates()) == ["departure", "arrival", "t"]
    assert list(frame["when"][frame["metric"] == "customers.mean"]) == [2]


def test_whole_distributions_are_drawn_on_the_given_axes():
    ax = Figure().subplots()
    result = bmapq.transient(
        bmapq.load("bursty-sources-0.8"), "customers.pmf", departures=[1, 10], simulate=False
    )
    assert result.plot(ax=ax) is ax.figure
    first, tenth, steady = ax.lines
    assert first.get_ydata()[10] == pytest.approx(0.322495744859)
    assert tenth.get_ydata().sum() == pytest.approx(1, abs=1e-4)
    assert steady.get_label() == "steady state"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metrics": "throughput"}, "no transient form"),
        ({"metrics": "custmers.mean"}, "Did you mean"),
        ({"metrics": "wait.mean", "times": [1]}, "needs a grid of arrivals"),
        ({"times": "0:x"}, "times: cannot read"),
        ({"times": []}, "times: is empty"),
        ({"departures": [1.5]}, "departures"),
        ({"within": "soon"}, "within"),
        ({"simulate": False, "seed": 1}, "needs a simulation"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(InputError, match=message):
        bmapq.transient(LOSS, **options)


def test_the_command_writes_a_table_csv_json_and_a_plot(tmp_path):
    path = tmp_path / "loss.toml"
    bmapq.files.save(Scenario(LOSS, name="$x^$ <b>"), path)
    table = run(
        path,
        "--times",
        "0:2:21",
        "--seed",
        1,
        "-o",
        tmp_path / "a.csv",
        "--plot",
        tmp_path / "a.png",
    )
    assert table.exit_code == 0, table.output
    assert "within 5% of its steady state, 0.333333, from t = 1.3 on" in table.stdout
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert float(rows[10]["exact"]) == pytest.approx(1 / 3 + 2 / 3 * math.exp(-3))

    document = json.loads(run(path, "--times", 1, "--backlog", 0, "--no-simulate", "--json").stdout)
    assert document["format"] == 1
    assert document["metrics"]["customers.mean@t=1"]["exact"] == pytest.approx(
        (1 - math.exp(-3)) / 3
    )


def test_the_command_uses_the_scenarios_grid_and_refuses_bad_options():
    document = json.loads(run("bursty-sources-1.5", "--no-simulate", "--json").stdout)
    assert document["metrics"]["customers.mean@departure=10"]["exact"] == pytest.approx(15)
    refused = run("bursty-sources-1.5", "--departures", "0:3")
    assert refused.exit_code == 2
    assert "departures" in refused.stderr


def test_a_large_error_is_no_proof_of_having_settled(monkeypatch):
    with_exact = answers.with_exact

    def rough(*arguments):
        return [replace(curve, error=curve.error + 1) for curve in with_exact(*arguments)]

    monkeypatch.setattr(answers, "with_exact", rough)
    result = bmapq.transient(LOSS, times=TIMES, simulate=False)
    assert result.settled() is None
    assert "too large to tell" in result.summary
