import pytest
from scipy import stats

import bmapq
from bmapq import Buffer, Deterministic, Exponential, Idle, InputError, Queue, Uniform, Vacation
from bmapq.studies.points.template import Template, values_of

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
        ("buffer.rejection", "partial, complete", ("partial", "complete")),
    ],
)
def test_values(key, given, values):
    assert values_of(key, given) == values


@pytest.mark.parametrize(
    "given", ["", "1:", "0:9:3:log", "1:2:1e9", [], [float("nan")], [[1]], True, range(10**12)]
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
        ("expected.x", "no part 'expected'"),
    ],
)
def test_a_wrong_key_is_refused_with_advice(key, advice):
    with pytest.raises(InputError, match=advice):
        bmapq.sweep(Queue(BURSTY, Exponential(0.1)), {key: [1, 2]})
