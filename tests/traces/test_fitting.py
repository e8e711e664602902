"""Fitting from end to end, in Python and on the command line."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import bmapq
from benchmarks import synthetic_traces
from bmapq.cli.main import main
from bmapq.traces import Trace, example_log, fit, read_trace

# Mean waits at loads 0.3, 0.5 and 0.7 with a fixed service time, from an independent replay.
REPLAYED = {
    "AzureLLMInferenceTrace_code.csv": [6.32749, 22.1034, 56.1044],
    "AzureLLMInferenceTrace_conv.csv": [0.0141209, 0.0599833, 0.609875],
    "BCAUG89.zip": [0.000298646, 0.0121795, 0.304125],
}


def made_up(kind, count=5000):
    return Trace(getattr(synthetic_traces, kind)(np.random.default_rng(0), count))


def solved_waits(arrivals, loads):
    queues = (bmapq.Queue(arrivals, bmapq.Deterministic(x / arrivals.mean_rate)) for x in loads)
    return [bmapq.solve(queue)["wait.mean"] for queue in queues]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return fit(example_log(tmp_path_factory.mktemp("log") / "requests.csv"), max_phases=8)


@pytest.mark.parametrize("name", REPLAYED)
def test_real_traces_are_predicted_within_30_percent(traces, name):
    result = fit(traces / name)
    table = result.to_frame().set_index("load").loc[[0.3, 0.5, 0.7]]
    assert table.replayed.tolist() == pytest.approx(REPLAYED[name], rel=1e-5)
    predicted = solved_waits(result.arrivals, table.index)
    assert table.predicted.tolist() == pytest.approx(predicted, rel=1e-5)
    assert predicted == pytest.approx(REPLAYED[name], rel=0.3)
    assert not any(check.parts for check in result.gaps)


@pytest.mark.parametrize("kind", ["self_exciting", "flash_crowd", "batches", "office_hours"])
def test_other_kinds_of_trace_are_predicted_within_30_percent(kind):
    trace = made_up(kind)
    result = fit(trace, max_phases=16)
    loads, rate = [0.3, 0.5, 0.7], result.description.rate
    queues = (bmapq.Queue(result.arrivals, bmapq.Deterministic(load / rate)) for load in loads)
    replayed = [bmapq.replay(q, trace.times, metrics=["wait.mean"])["wait.mean"] for q in queues]
    assert result.arrivals.phases <= 16
    assert result.arrivals.mean_rate == pytest.approx(rate, rel=1e-5)
    assert len(result.arrivals.matrices) - 1 == np.unique(trace.times, return_counts=True)[1].max()
    assert solved_waits(result.arrivals, loads) == pytest.approx(
        [each.estimate for each in replayed], rel=0.3
    )


def test_poisson_arrivals_get_one_phase():
    result = fit(made_up("poisson", 50_000), service_time=0.4)
    assert result.arrivals.kind == "poisson"
    assert result.queue.service == bmapq.Deterministic(0.4)
    assert result.warnings == ()
    assert result.to_frame().predicted.tolist() == pytest.approx(
        result.to_frame().poisson, rel=1e-5
    )


def test_a_clock_gets_the_steadiest_gaps_allowed():
    matrices = fit(Trace(np.arange(2000.0)), max_phases=8).arrivals.matrices
    np.testing.assert_allclose(matrices, bmapq.Renewal(bmapq.Erlang(8, 1)).matrices, rtol=1e-6)


def test_the_unit_of_time_does_not_matter():
    trace = made_up("self_exciting")
    seconds, nanoseconds = (fit(Trace(trace.times * k), max_phases=6) for k in (1, 1e-9))
    np.testing.assert_allclose(
        nanoseconds.to_frame().predicted, 1e-9 * seconds.to_frame().predicted, rtol=1e-3
    )


def test_a_model_that_misses_says_where():
    result = fit(made_up("flash_crowd"), max_phases=1)
    assert result.to_frame().set_index("load").parts[0.5]
    assert "at load 0.5" in result.warnings[0]
    assert "Do not rely on it" in str(result)


def test_the_service_column_becomes_the_law_and_sets_a_tuned_load(example):
    services = example.trace.services
    assert example.queue.service.mean == pytest.approx(services.mean())
    own = example.waits[0]
    assert own.tuned
    assert own.load == pytest.approx(example.queue.load, rel=1e-5)
    assert own.predicted == pytest.approx(own.replayed, rel=0.3)


@pytest.mark.parametrize("keep_alive", [10, 60, 600])
def test_the_model_predicts_a_server_with_cold_starts(example, keep_alive):
    queue = replace(
        example.queue,
        setup=bmapq.Deterministic(5),
        idle=bmapq.Idle(keep_alive=bmapq.Deterministic(keep_alive)),
    )
    names, trace = ["wait.mean", "server.setup", "server.warm"], example.trace
    replayed = bmapq.replay(queue, trace.times, services=trace.services, metrics=names)
    exact = bmapq.solve(queue)
    assert [exact[name] for name in names] == pytest.approx(
        [replayed[name].estimate for name in names], rel=0.3
    )


def test_overload_and_correlated_service_times_are_warned_of():
    times = made_up("poisson").times
    assert "cannot keep up" in fit(Trace(times, np.full(5000, 2.0)), max_phases=2).warnings[0]
    in_runs = np.tile(np.repeat([0.1, 1.5], [400, 100]), 10)
    assert "order of the service" in fit(Trace(times, in_runs), max_phases=2).warnings[-1]


@pytest.mark.parametrize(
    "times",
    [[0, 1], [0, 0, 5], np.arange(40.0), [0, 1e-9, 2e-9, 1e6], np.repeat(np.arange(9), 300)],
)
def test_degenerate_traces_get_a_model_of_their_rate_and_a_warning(times):
    result = fit(Trace(times), max_phases=6)
    assert result.arrivals.mean_rate == pytest.approx(result.description.rate, rel=1e-5)
    assert result.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load": 0.5, "service_time": 1}, "not both"),
        ({"load": -1}, "load"),
        ({"service_time": float("nan")}, "service_time"),
        ({"max_phases": 1000}, "max_phases"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bmapq.InputError, match=message):
        fit(Trace([0, 1, 3]), **options)


def test_a_huge_batch_is_refused_with_the_fix():
    with pytest.raises(bmapq.InputError, match="--spread"):
        fit(Trace(np.repeat([0, 1], 5000)))


def test_the_report_keeps_a_name_as_text(example, tmp_path):
    named = Trace(example.trace.times, example.trace.services, name="<script>$x^$")
    replace(example, trace=named).write_report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "&lt;script&gt;$x^$" in page
    assert "<script" not in page
    assert page.count("<svg") == 2
    assert f"{example.waits[3].predicted:.4g}" in page


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("log.txt", 1000 * np.diff(made_up("batches", 2000).times))
    return lambda *arguments: CliRunner().invoke(main, ["fit", "log.txt", *arguments])


def test_the_command_writes_the_model_whose_waits_it_prints(run, tmp_path):
    result = run(
        "--unit", "ms", "--load", "0.7", "--json", "--report", "r.html", "--max-phases", "4"
    )
    printed = json.loads(result.stdout)
    assert "gaps between arrivals" in result.stderr
    assert printed["trace"]["span"] == pytest.approx(read_trace("log.txt").times[-1] / 1000)
    predicted = {row["load"]: row["predicted"] for row in printed["waits"]}
    saved = bmapq.load(printed["scenario"]).queue
    assert bmapq.solve(saved)["wait.mean"] == pytest.approx(predicted[0.7], rel=1e-5)
    assert "batch size" in (tmp_path / "r.html").read_text()


def test_the_command_replaces_no_file_unasked(run, tmp_path):
    (tmp_path / "log.toml").write_text("edited by hand")
    result = run("--max-phases", "1")
    assert "replayed" in result.stdout
    assert "Wrote log-2.toml" in result.stdout
    assert (tmp_path / "log.toml").read_text() == "edited by hand"
    assert run("-o", "log.txt").exit_code == 2
    assert read_trace("log.txt").times.size > 100


def test_the_command_refuses_bad_input_in_a_line(run, tmp_path):
    result = run("--unit", "fortnights")
    assert result.exit_code == 2
    assert "fortnights" in result.stderr
    assert not (tmp_path / "log.toml").exists()
