import math

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import bmapq
from bmapq import InputError, sweep


def test_a_grid_against_the_formulas_of_m_m_1_k(mm1):
    vary = {"buffer.capacity": "1:4", "service.mean": [0.5, 2]}
    frame = sweep(mm1, vary, ["loss_probability", "customers.pmf:0"]).to_frame()
    assert list(frame) == [*vary, "metric", "value", "status", "note"]
    assert len(frame) == 16
    for capacity, load, metric, value, status, _ in frame.itertuples(index=False):
        empty = (1 - load) / (1 - load ** (capacity + 1))
        assert value == pytest.approx(empty * load ** (capacity * (metric == "loss_probability")))
        assert status == "ok"


@pytest.mark.parametrize("options", [{}, {"simulate": True, "seed": 1, "customers": 100_000}])
def test_points_without_an_answer_are_marked(mm1, options):
    metrics = ["wait.mean", "time.mean@departure=1"]
    frame = sweep(mm1, {"service.mean": [-1, 0.5, 1.5]}, metrics, **options).to_frame()
    assert list(frame["status"]) == ["invalid", "invalid", "ok", "ok", "unstable", "ok"]
    assert frame["note"][4] == "load 1.5"
    expected = [math.nan, math.nan, 0.5, 1.5, math.nan, 2.5]
    assert list(frame.iloc[:, 2]) == pytest.approx(expected, rel=0.1, nan_ok=True)


def test_a_refusal_takes_only_its_own_metric():
    faster = {2: bmapq.Exponential(0.25)}
    queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(0.5), service_levels=faster)
    (point,) = sweep(queue, {"arrivals.rate": 2}, ["workload.mean", "throughput"]).to_dict()[
        "points"
    ]
    assert point["status"] == "refused"
    assert point["metrics"]["throughput"] == pytest.approx(2)
    assert list(point["notes"]) == ["workload.mean"]


def test_common_random_numbers_sharpen_differences(mm1):
    means = np.linspace(0.8, 0.801, 6)
    frame = sweep(
        mm1, {"service.mean": means}, "wait.mean", simulate=True, seed=3, customers=300_000
    ).to_frame()
    steps = np.diff(means**2 / (1 - means))
    assert (frame["high"] - frame["low"]).min() > 20 * steps.max()
    assert np.diff(frame["estimate"]) == pytest.approx(steps, rel=0.3)


def test_default_metrics_follow_the_parts_that_are_added(mm1):
    with pytest.warns(bmapq.BmapqWarning, match="no setup; a fixed one is added"):
        result = sweep(mm1, {"buffer.capacity": [2, 3], "setup.mean": 1})
    assert {"loss_probability", "server.setup", "wait.mean"} <= set(result.metrics)


def test_processes_give_the_same_digits(mm1):
    vary = {"service.mean": "0.1:1.2:12", "idle.threshold": [1, 3]}
    assert sweep(mm1, vary, jobs=1).to_frame().equals(sweep(mm1, vary, jobs=2).to_frame())


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({}, {}, "must give keys"),
        ({"service.mean": "1:2:1000", "arrivals.rate": "1:2:1000"}, {}, "past the limit"),
        ({"service.mean": 1, "Service.Mean": 2}, {}, "given twice"),
        ({"service.mean": 1}, {"metrics": ["wiat.mean"]}, "Did you mean 'wait'"),
        ({"service.mean": 1}, {"seed": 1}, "only to a simulated sweep"),
    ],
)
def test_bad_requests(mm1, vary, options, message):
    with pytest.raises(InputError, match=message):
        sweep(mm1, vary, **options)


def test_the_plot_draws_a_line_for_each_other_value_and_marks_gaps(mm1):
    result = sweep(mm1, {"idle.threshold": [1, 3], "service.mean": [0.75, 0.5, 1]}, "wait.mean")
    figure, ax = pyplot.subplots()
    assert result.plot(ax=ax) is figure
    lines = {line.get_label(): line for line in ax.lines}
    assert ax.get_xlabel() == "service.mean"
    assert list(lines["1"].get_ydata()) == pytest.approx([0.5, 2.25, math.nan], nan_ok=True)
    assert list(lines["3"].get_ydata()) == pytest.approx([1.5, 3.25, math.nan], nan_ok=True)
    assert "unstable" in lines
    pyplot.close(figure)


def test_only_points_with_no_exact_answer_are_simulated():
    """With ample servers the mean level is the offered load, whatever the law of service."""
    queue, vary = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Lognormal(1, 1)), {"servers.count": [1, 12]}
    result = sweep(queue, vary, "customers.mean", seed=1, customers=100_000, jobs=1)
    frame = result.to_frame()
    assert list(frame["method"]) == ["exact", "simulation"]
    assert frame["low"][0] == frame["high"][0] == pytest.approx(1)
    assert frame["low"][1] < frame["high"][1] == pytest.approx(0.5, rel=0.03)
    assert "simulated, because no exact answer" in str(result)
    refused = sweep(queue, vary, "customers.mean", simulate=False).to_frame()
    assert list(refused["status"]) == ["ok", "refused"]


def pollaczek_khinchine(queue):
    return queue.arrivals.mean_rate * queue.service.moment(2) / (2 * (1 - queue.load))


@pytest.mark.parametrize("options", [{}, {"simulate": True, "seed": 1, "customers": 1_000_000}])
def test_a_formula_is_tried_at_every_stable_point(options):
    queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Gamma(1, 0.3))
    vary = {"service.shape": [1, 4], "service.mean": [0.3, 1]}
    expected = {
        "wait.mean": pollaczek_khinchine,
        "sojourn.mean": lambda q: q.service.mean / (1 - q.load),  # only if service is exponential
    }
    result = sweep(queue, vary, expected=expected, jobs=1, **options)
    judged = result.to_frame().dropna(subset="expected")
    assert list(judged["service.mean"]) == [0.3] * 4
    assert list(judged["verdict"] == "disagree") == [False, False, False, True]
    assert (result.verdict, judged["verdict"][1]) == ("disagree", "agree")


def test_a_computed_value_gets_no_slack_for_its_few_digits(mm1):
    result = sweep(mm1, {"service.mean": [0.5, 0.5005]}, expected=lambda q: {"customers.mean": 1.0})
    assert list(result.to_frame()["verdict"]) == ["agree", "disagree"]


def test_times_are_shown_with_units_and_stored_in_seconds(mm1):
    result = sweep(mm1, {"service.mean": "100ms,500ms"}, "latency.mean")
    assert str(result).splitlines()[2].split() == ["100", "ms", "111.111", "ms"]
    assert result.to_dict()["points"][1]["set"] == {"service.mean": 0.5}
    ax = Figure().subplots()
    result.plot(ax=ax)
    assert "200 ms" in [label.get_text() for label in ax.get_xticklabels()]


def test_lines_differ_by_more_than_colour(mm1):
    ax = Figure().subplots()
    sweep(mm1, {"idle.threshold": "1:3", "service.mean": "0.1:0.4:4"}, "wait.mean").plot(ax=ax)
    named = [line for line in ax.lines if line.get_label() in "123" and line.get_label()]
    assert len({line.get_linestyle() for line in named}) == 3
