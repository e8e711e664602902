"""Fitting from end to end, in Python and on the command line."""

from dataclasses import replace

import numpy as np
import pytest

import bmapq
from benchmarks import synthetic_traces
from bmapq.model.units import format_time
from bmapq.traces import Trace, example_log, fit
from bmapq.traces.counts import CountedTrace, Counts

# Mean waits at loads 0.3, 0.5 and 0.7 with a fixed service time, from an independent replay.
REPLAYED = {
    "AzureLLMInferenceTrace_code.csv": [6.32749, 22.1034, 56.1044],
    "AzureLLMInferenceTrace_conv.csv": [0.0141209, 0.0599833, 0.609875],
    "BCAUG89.zip": [0.000298646, 0.0121795, 0.304125],
}

MEAN_AND_P99 = ["wait.mean", "wait.quantile:0.99"]


def made_up(kind, count=5000):
    return Trace(getattr(synthetic_traces, kind)(np.random.default_rng(0), count))


def solved_waits(arrivals, loads):
    queues = (bmapq.Queue(arrivals, bmapq.Deterministic(x / arrivals.mean_rate)) for x in loads)
    return [bmapq.solve(queue)["wait.mean"] for queue in queues]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return fit(example_log(tmp_path_factory.mktemp("log") / "requests.csv"), max_phases=8)


@pytest.mark.parametrize(("name", "load"), [*zip(REPLAYED, [0.85, 0.8, 0.3], strict=True)])
def test_real_traces_are_predicted_within_25_percent_at_the_own_load(traces, name, load):
    result = fit(traces / name, load=load)
    table = result.to_frame().set_index("load").loc[[0.3, 0.5, 0.7]]
    assert table.replayed.tolist() == pytest.approx(REPLAYED[name], rel=1e-5)
    assert table.predicted.tolist() == pytest.approx(REPLAYED[name], rel=0.3)
    exact = bmapq.solve(result.queue)
    replayed = bmapq.replay(result.queue, result.trace.times, metrics=MEAN_AND_P99)
    solved = [exact[name] for name in MEAN_AND_P99]
    assert solved == pytest.approx([replayed[name].estimate for name in MEAN_AND_P99], rel=0.25)
    assert [result.own.predicted, result.own.predicted_p99] == pytest.approx(solved, rel=1e-4)


def test_a_tail_that_is_short_beside_the_mean_is_followed():
    """One long surge: the waits rise and fall evenly, with no exponential tail."""
    gaps = np.random.default_rng(0).exponential(np.repeat([0.5, 2.0], [2000, 1000]))
    own = fit(Trace(gaps.cumsum()), load=0.7, max_phases=16).own
    assert own.replayed_p99 < 3 * own.replayed
    assert max(abs(own.error), abs(own.error_in("p99"))) < 0.25


def test_the_first_batch_counts():
    times = np.concatenate([np.zeros(29), np.arange(30.0)])
    result = fit(Trace(times), max_phases=1)
    by_size = result.arrivals.matrices[1:].sum(axis=(1, 2))
    assert by_size[[0, 29]] == pytest.approx([29 / 30, 1 / 30], rel=1e-5)
    assert result.arrivals.mean_rate == pytest.approx(result.description.rate) == 59 / 30


def test_the_blocks_are_parts_of_one_replay():
    result = fit(made_up("flash_crowd"), max_phases=2)
    sizes, means = np.array([(block.arrivals, block.mean) for block in result.blocks]).T
    assert sizes.tolist() == [1000] * 5
    assert means.mean() == pytest.approx(result.own.replayed)
    assert means.argmax() in (2, 3)
    assert any("in one part of the trace" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("self_exciting", {"servers": 3, "load": 0.7}),
        ("daily_cycle", {"schedule": True, "load": 0.5}),
    ],
)
def test_a_pool_or_a_schedule_is_predicted_as_the_simulator_and_the_replay_find_it(kind, options):
    result = fit(made_up(kind, 10_000), max_phases=8, **options)
    queue, own = result.queue, result.own
    assert (queue.servers.count, queue.load) == (options.get("servers", 1), pytest.approx(own.load))
    replayed = bmapq.replay(queue.without_schedule(), result.trace.times, metrics=MEAN_AND_P99)
    simulated = bmapq.simulate(queue, MEAN_AND_P99, seed=1, customers=1_000_000, jobs=1)
    real, model = ([run[name].estimate for name in MEAN_AND_P99] for run in (replayed, simulated))
    assert [own.replayed, own.replayed_p99] == pytest.approx(real, rel=0.02)
    assert [own.predicted, own.predicted_p99] == pytest.approx(model, rel=0.12)
    assert model == pytest.approx(real, rel=0.25)


@pytest.mark.parametrize("kind", ["steady_growth", "ten_days"])
def test_a_drift_or_a_cycle_suggests_a_schedule_and_a_schedule_ends_the_suggestion(kind):
    hours = np.random.default_rng(0).uniform(0, 240, 6000)
    trace = made_up(kind) if kind != "ten_days" else Trace(3600 * hours[hours % 24 < 16])
    for schedule in (False, True):
        warnings = fit(trace, load=0.3, max_phases=1, schedule=schedule).warnings
        assert any("--schedule" in warning for warning in warnings) != schedule


@pytest.mark.parametrize("each_minute", [3, 1e6])
def test_counts_get_their_daily_cycle_however_many_they_are(each_minute, tmp_path):
    minutes = np.arange(4 * 1440)
    factors = 1 + 0.7 * np.sin(2 * np.pi * minutes / 1440)
    counts = Counts(
        60.0 * np.arange(minutes.size + 1), np.random.default_rng(0).poisson(each_minute * factors)
    )
    result = fit(CountedTrace(counts, name="counts"), max_phases=2)
    table = result.queue.timetable
    assert table.period == 86400
    assert result.arrivals.mean_rate == pytest.approx(each_minute / 60, rel=0.02)
    fitted = table.factors[np.searchsorted(table.times, 60 * minutes[:1440], side="right") - 1]
    assert np.abs(fitted - factors[:1440]).mean() < (0.1 if each_minute < 10 else 0.03)
    assert (result.own is None) == (each_minute > 10)
    assert "counts" in str(result)


@pytest.mark.parametrize("kind", ["self_exciting", "flash_crowd", "batches", "office_hours"])
def test_other_kinds_of_trace_are_predicted_within_30_percent(kind):
    trace = made_up(kind)
    result = fit(trace, max_phases=12)
    loads, rate = [0.3, 0.5, 0.7], result.description.rate
    queues = (bmapq.Queue(result.arrivals, bmapq.Deterministic(load / rate)) for load in loads)
    replayed = [bmapq.replay(q, trace.times, metrics=["wait.mean"])["wait.mean"] for q in queues]
    assert result.arrivals.phases <= 12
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
    assert "mean wait" in result.warnings[0] and "at load 0.5 it gives" in result.warnings[0]
    assert "p99 wait" in result.warnings[1]
    assert "do not trust the model's mean or p99" in " ".join(str(result).split()[:50])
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
        ({"servers": 0}, "servers"),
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
    assert page.index("Do not trust") < page.index("<svg")
    assert format_time(example.waits[3].predicted_p99, 3) in page
    assert "<script" not in replace(example, trace=named)._repr_html_()
