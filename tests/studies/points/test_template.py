import math

import pytest
from scipy import stats

import bmapq
from bmapq import (
    Buffer,
    Deterministic,
    Exponential,
    Idle,
    InputError,
    Lognormal,
    Queue,
    Uniform,
    Vacation,
)
from bmapq.studies.points.template import Template
from bmapq.studies.points.values import values_of

BURSTY = bmapq.MMPP([[-1, 1], [1, -1]], [2.0, 0.5])


@pytest.mark.parametrize(
    ("key", "given", "values"),
    [
        ("service.mean", "0:1:5", (0, 0.25, 0.5, 0.75, 1)),
        ("service.mean", "1:1000:4:log, 5", (1, 10, 100, 1000, 5)),
        ("service.mean", 2, (2,)),
        ("service.mean", [3, 1, 3], (3, 1)),
        ("buffer.capacity", "1:3:7", (1, 2, 3)),
        ("buffer.capacity", range(2, 4), (2, 3)),
        ("idle.keep_alive", "500ms, 1min, 3", (0.5, 60, 3)),
        ("idle.keep_alive", ["2h", 1], (7200, 1)),
        ("setup.mean", "0:1min:3", (0, 30, 60)),
        ("service.p99", "10ms:1s:3:log", (0.01, 0.1, 1)),
        ("arrivals.rate", "600/min,60/min:120/min:2", (10, 1, 2)),
        ("buffer.rejection", "partial, complete", ("partial", "complete")),
    ],
)
def test_values(key, given, values):
    assert values_of(key, given) == values


@pytest.mark.parametrize(
    "given",
    [
        "",
        "1:",
        "5/s",
        "1/s:2/s:3",
        "3 parsecs",
        "0:9:3:log",
        "1:2:1e9",
        [],
        [float("nan")],
        [[1]],
        True,
        range(10**12),
    ],
)
def test_bad_values_name_the_key(given):
    with pytest.raises(InputError, match=r"^service\.mean: "):
        values_of("service.mean", given)


def test_keys_reach_into_lists_and_add_missing_parts():
    def built(rate, chance, **parts):
        arrivals = bmapq.MMPP(BURSTY.generator, [2.0, rate])
        vacations = {1: Vacation(chance, Exponential(1.0))}
        return Queue(arrivals, Exponential(0.1), vacations=vacations, **parts)

    template = Template(built(0.5, 0.1))
    settings = {
        "arrivals.rates.1": 0.7,
        "Vacations[0].probability": 0.2,
        "buffer.capacity": 9,
        "idle.keep-alive.mean": 3.0,
    }
    wanted = built(0.7, 0.2, buffer=Buffer(9), idle=Idle(keep_alive=Deterministic(3.0)))
    assert template.queue(settings) == wanted
    assert template.queue({}) == built(0.5, 0.1)


def test_keys_change_together():
    template = Template(Queue(BURSTY, Uniform(0.1, 0.2)))
    assert template.queue({"service.low": 0.3, "service.high": 0.4}).service == Uniform(0.3, 0.4)
    assert template.queue(
        {"service.mean": 2, "service.kind": "exponential"}
    ).service == Exponential(2)


@pytest.mark.parametrize(
    "law",
    [
        Uniform(1, 2),
        bmapq.PhaseType([1, 0], [[-2, 1], [0, -3]]),
        bmapq.Mixture([0.5, 0.5], [bmapq.Empirical([1, 4]), bmapq.Hyperexponential([1], [2])]),
        bmapq.RandomSum(bmapq.Sum([Deterministic(1), bmapq.Lognormal(1, 2)]), repeat=0.5),
    ],
)
def test_the_mean_of_any_law_can_be_set_and_its_shape_stays(law):
    changed = Template(Queue(BURSTY, law, setup=law)).queue({"service.mean": 0.3, "setup.mean": 7})
    assert (changed.service.mean, changed.setup.length.mean) == pytest.approx((0.3, 7))
    assert changed.service.moment(3) == pytest.approx(law.moment(3) * (0.3 / law.mean) ** 3)


def test_a_scipy_law_survives_a_change_elsewhere():
    queue = Queue(BURSTY, stats.gamma(2.0, scale=0.1))
    assert Template(queue).queue({"buffer.capacity": 3}).service.mean == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ("bufer.capacity", "Did you mean 'buffer'"),
        ("service.maen", "Did you mean 'mean'"),
        ("idle.keepalive.mean", "Did you mean 'keep_alive'"),
        ("arrivals.rates.2", r"from \[0\] to \[1\]"),
        ("vacations.0.probability", "Add a row"),
        ("service.mean.x", "has no key 'x'"),
        ("replicas", "Did you mean 'servers.count'"),
        ("keepalive", "Did you mean 'idle.keep_alive'"),
        ("servers.cuont", "Did you mean 'count'"),
        ("schedule.chnages.0.at", "Did you mean 'changes'"),
        ("expected.x", "no part 'expected'"),
    ],
)
def test_a_wrong_key_is_refused_with_advice(key, advice):
    with pytest.raises(InputError, match=advice):
        bmapq.sweep(Queue(BURSTY, Exponential(0.1)), {key: [1, 2]})


def test_a_pool_its_patience_schedule_and_prices_are_added():
    settings = {
        "servers.count": 4,
        "servers.minimum": 1,
        "servers.setups": "bound",
        "setup": 2.0,
        "patience": 30.0,
        "cost.warm": 0.5,
        "schedule.changes.1.at": 9.0,
        "schedule.changes.1.minimum": 3,
        "schedule.changes.0.at": 5.0,
        "schedule.changes.0.factor": 2.0,
        "schedule.period": 24.0,
    }
    template = Template(Queue(BURSTY, Exponential(0.1)))
    assert template.queue(settings) == Queue(
        BURSTY,
        Exponential(0.1),
        servers=bmapq.Servers(4, 1, "bound"),
        setup=Deterministic(2),
        patience=Deterministic(30),
        cost=bmapq.Cost(warm=0.5),
        schedule=bmapq.Schedule([bmapq.Change(5, 2), bmapq.Change(9, minimum=3)], 24),
    )
    assert template.queue({}) == Queue(BURSTY, Exponential(0.1))


def test_a_time_for_a_law_is_a_fixed_duration_and_says_so():
    template = Template(Queue(BURSTY, Exponential(0.1), setup=bmapq.Setup(Exponential(1), 0.3)))
    assert template.queue({"setup": 4.0}).setup == bmapq.Setup(Deterministic(4), 0.3)
    with pytest.warns(bmapq.BmapqWarning, match=r"setup\.mean would keep it exponential"):
        template.announce_additions(["setup"])


def lognormal_quantile(law, p):
    sigma = math.sqrt(math.log1p(law.scv))
    return stats.lognorm(sigma, scale=law.mean * math.exp(-(sigma**2) / 2)).ppf(p)


def test_a_law_keeps_two_facts():
    typed = bmapq.Lognormal(p50="27ms", p99="180ms")
    by_percentiles, by_moments = (Template(Queue(BURSTY, law)) for law in (typed, Lognormal(1, 2)))
    slower = by_percentiles.queue({"service.p99": 0.5}).service
    assert lognormal_quantile(slower, [0.5, 0.99]) == pytest.approx([0.027, 0.5])
    stretched = by_percentiles.queue({"service.mean": 2.0}).service
    assert (stretched.mean, stretched.scv) == pytest.approx((2, typed.scv))
    plain = by_percentiles.queue({"service.kind": "exponential"}).service
    assert plain.mean == pytest.approx(typed.mean)
    tailed = by_moments.queue({"service.p99.9": 5.0}).service
    assert (tailed.mean, lognormal_quantile(tailed, 0.999)) == pytest.approx((1, 5))
    both = by_moments.queue({"service.p50": 1.0, "service.p90": 3.0}).service
    assert lognormal_quantile(both, [0.5, 0.9]) == pytest.approx([1, 3])


def test_a_count_takes_no_unit():
    with pytest.raises(InputError, match="neither a time nor a rate"):
        values_of("servers.count", "10s")
