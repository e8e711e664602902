"""An engineer's spellings give the same model as the long forms."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bmapq as b
from bmapq.model import Metric
from bmapq.model.units import format_time, parse_quantity


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("27ms", 0.027), ("1.5 s", 1.5), ("10min", 600), ("2h", 7200), ("250µs", 250e-6)],
        *[("1h30m", 5400), ("1.5\N{NO-BREAK SPACE}Seconds", 1.5), ("1e3ms", 1), ("2d", 172800)],
        *[("600/min", 10), ("50/s", 50), ("90 req/h", 0.025), ("12 per minute", 0.2), ("7rps", 7)],
    ],
)
def test_a_quantity(text, value):
    quantity = parse_quantity(text)
    assert quantity == value
    assert pickle.loads(pickle.dumps(quantity)).spelling == text  # as on its way to a worker


@given(st.floats(1e-7, 1e8))
def test_a_printed_time_reads_back(seconds):
    assert parse_quantity(format_time(seconds, 12)) == pytest.approx(seconds, rel=1e-11)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b.Exponential("5/s"), "mean: '5/s' is a rate, but a time is needed"),
        (lambda: b.Poisson("5s"), "rate: '5s' is a time, but a rate is needed"),
        (lambda: b.Poisson("5/fortnight"), "rate: cannot read"),
        (lambda: b.Exponential("1,5 s"), "mean: cannot read"),
        (lambda: b.Lognormal(1, "2s"), "scv: must be a number"),
        (lambda: b.Lognormal(p50="30ms", p99="20ms"), "p99 must be above p50"),
        (lambda: b.Lognormal(mean="1ms", p99="1s"), "no lognormal law has mean = 1ms and p99"),
        (lambda: b.Uniform(p50=1, p99=3), "no uniform law has"),
        (lambda: b.Pareto(p50=1, p99=1000), "no pareto law has"),
        (lambda: b.Gamma(p50=1, median=1), "the same percentile"),
        (lambda: b.Weibull(p50=1), "exactly two"),
        (lambda: b.Weibull(p50=1, p90=2, mean=1), "exactly two"),
        (lambda: b.Bursty(1, peak=4, burst=1, share=0.3), "share: .* lower the share to 0.25"),
        (lambda: b.Bursty(1, peak=0.5, burst=1, share=0.3), "peak: .* at least 1"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(b.InputError, match=message):
        make()


def in_scipy(law):
    if isinstance(law, b.Lognormal):
        return stats.lognorm(math.log1p(law.scv) ** 0.5, scale=law.mean / (1 + law.scv) ** 0.5)
    if isinstance(law, b.Uniform):
        return stats.uniform(law.low, law.high - law.low)
    family = {b.Gamma: stats.gamma, b.Weibull: stats.weibull_min, b.Pareto: stats.pareto}[type(law)]
    return family(law.shape, scale=law.mean / family(law.shape).mean())


@pytest.mark.parametrize("kind", [b.Lognormal, b.Gamma, b.Weibull, b.Pareto, b.Uniform])
@given(
    spread=st.floats(0.05, 0.9),
    pair=st.permutations(["mean", "p25", "p90", "p99_9"]).map(lambda names: names[:2]),
)
def test_any_two_facts_give_a_law_that_has_them(kind, spread, pair):
    def facts(law):
        frozen = in_scipy(law)
        known = {"p25": frozen.ppf(0.25), "p90": frozen.ppf(0.9), "p99_9": frozen.ppf(0.999)}
        return {name: known.get(name, frozen.mean()) for name in pair}

    shapes = {b.Lognormal: (3, 4 * spread), b.Uniform: (1 - spread, 1 + spread)}
    wanted = facts(kind(*shapes.get(kind, (1.5 / spread, 3))))
    assert facts(kind(**wanted)) == pytest.approx(wanted, rel=1e-9)


def test_of_two_laws_that_fit_the_less_variable_is_taken():
    z = stats.norm.ppf(0.99)
    sigma = z - math.sqrt(z * z - 2 * math.log(5))
    assert b.Lognormal(mean=1, p99=5).scv == pytest.approx(math.expm1(sigma**2))


@given(peak=st.floats(1, 20), filled=st.floats(0.01, 0.99), burst=st.floats(0.1, 100))
def test_bursts_have_the_rate_length_and_share_that_were_asked(peak, filled, burst):
    traffic = b.Bursty("600/min", peak, burst, filled / peak)
    assert traffic.mean_rate == pytest.approx(10)
    assert traffic.stationary[1] == pytest.approx(filled / peak)
    assert traffic.matrices[:, 1] == pytest.approx(
        np.array([[1 / burst, -1 / burst - 10 * peak], [0, 10 * peak]])
    )


@pytest.mark.parametrize(
    ("name", "long_form"),
    [
        ("latency.p99", "sojourn.quantile:0.99"),
        ("latency.p99.9", "sojourn.quantile:0.999"),
        ("wait.p999", "wait.quantile:0.999"),
        ("waiting.p5", "waiting.quantile:0.05"),
        ("Wait.Median", "wait.quantile:0.5"),
        ("latency.tail:500ms@t=1min..1.5min", "sojourn.tail:0.5@t=60..90"),
        ("customers.p99.9@t=2h", "customers.quantile:0.999@t=7200"),
        ("wait.lst:120/min", "wait.lst:2"),
    ],
)
def test_other_spellings_of_metrics(name, long_form):
    assert str(Metric.parse(name)) == long_form
    assert Metric.parse(long_form) == Metric.parse(name)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("latncy.p99", "Did you mean 'latency'"),
        ("utilization", "Did you mean 'server.busy'"),
        ("p99", "Did you mean 'latency.p99'"),
        ("latency.p100", "no statistic 'p100'"),
        ("latency.avg", "Did you mean 'mean'"),
        ("customers.tail:5ms", "must be a finite number"),
        ("customers.pgf:2", "between 0 and 1"),
        ("wait.pgf:0.5", "use lst"),
        ("wait.mean@t=5..2", "must end after it starts"),
        ("cost.mean", "takes no statistic"),
    ],
)
def test_a_bad_metric_gets_the_nearest_name(name, message):
    with pytest.raises(b.InputError, match=message):
        Metric.parse(name)


def test_a_queue_knows_whether_it_uses_units():
    plain = b.Poisson(1), b.Exponential(0.5)
    assert not b.Queue(*plain, setup=2).uses_units
    assert b.Queue(*plain, idle=b.Idle(keep_alive="1min")).uses_units
    assert b.Queue(plain[0], b.Lognormal(p50="1ms", p99="5ms")).uses_units
