"""Which method answers, and what is refused before any work."""

import math

import pytest

import bmapq as b
from bmapq.analytic.stationary.steady_state import SteadyState

ARRIVALS, SERVICE = b.Poisson(0.5), b.Lognormal(1, 2)
PLAIN_WAIT = 0.5 * 3 / (2 * (1 - 0.5))


@pytest.mark.parametrize(
    "parts",
    [
        {"start": b.Start(steady=True)},
        {"start": b.Start(servers=0)},
        {"servers": b.Servers(1, setups="bound")},
        {"schedule": b.Schedule([(5, 9), (6, 1)])},
        {
            "servers": b.Servers(1, minimum=1),
            "setup": b.Deterministic(9),
            "idle": b.Idle(threshold=4),
        },
    ],
)
def test_features_that_leave_one_server_in_the_long_run_keep_general_laws(parts):
    assert b.solve(b.Queue(ARRIVALS, SERVICE, **parts))["wait.mean"] == pytest.approx(PLAIN_WAIT)


def test_a_server_that_is_kept_on_is_warm_and_never_cold():
    queue = b.Queue(
        ARRIVALS, SERVICE, setup=9, servers=b.Servers(1, 1), cost=b.Cost(busy=4, warm=2)
    )
    names = ["server.warm", "server.idle", "active_servers.mean", "cold_start_probability", "cost"]
    assert [b.solve(queue)[name] for name in names] == pytest.approx([0.5, 0, 1, 0, 3])


def test_the_cost_of_a_loss_system_with_set_ups():
    """A cycle is a gap of 2, a set-up of 3 and a service of 1, and loses 0.5 * 4 customers."""
    prices = b.Cost(busy=1, setup=10, idle=100, loss=1000, abandon=7)
    exact = b.solve(b.Queue(ARRIVALS, SERVICE, setup=b.Deterministic(3), buffer=1, cost=prices))
    assert exact["cost"] == pytest.approx((1 + 30 + 200 + 2000) / 6)
    assert (exact["cold_start_probability"], exact["abandon_probability"]) == (pytest.approx(1), 0)
    assert exact.active_servers.pmf([0, 0.5, 1, 2]) == pytest.approx([2 / 6, 0, 4 / 6, 0])
    assert exact.waiting.mean() == pytest.approx(3 / 6)


def test_a_pool_has_distributions_and_a_document():
    exact = b.solve(b.Queue(b.Poisson(1), b.Exponential(1), servers=2))
    assert exact.customers.pmf(0) == pytest.approx(1 / 3)
    assert exact.waiting.mean() == pytest.approx(1 / 3)
    assert exact.wait.sf(1) == pytest.approx(math.exp(-1) / 3)
    document = exact.to_dict()
    assert document["metrics"]["wait.mean"] == pytest.approx(1 / 3)
    assert max(document["residuals"].values(), default=0) < 1e-12
    with pytest.raises(b.NoAnswerError, match="2 servers"):
        _ = exact.G


@pytest.mark.parametrize(
    ("parts", "metric", "reason"),
    [
        ({"arrival_levels": {3: b.Poisson(2)}}, "throughput", "unstable"),
        ({}, "cost", "prices"),
        ({"service_levels": {2: b.Exponential(1)}}, "workload.mean", "not defined"),
        ({"idle": b.Idle(threshold=50_000)}, "wait.p99", "limit"),
        ({"servers": 3}, "wait.mean", "lognormal"),
    ],
)
def test_a_refusal_comes_before_any_work(parts, metric, reason, monkeypatch):
    monkeypatch.setattr(SteadyState, "solve", lambda *_, **__: pytest.fail("work was done"))
    exact = b.solve(b.Queue(ARRIVALS, SERVICE, **parts))
    assert reason in exact.refusal(metric)
    with pytest.raises(b.NoAnswerError, match=reason):
        exact.evaluate(["customers.var", metric])
    assert b.solve(b.Queue(ARRIVALS, SERVICE)).refusal("wait.p99") is None


def test_quantiles_share_one_inversion(monkeypatch):
    wait, points = b.solve(b.Queue(ARRIVALS, b.Exponential(1))).wait, []
    transform = wait._transform
    monkeypatch.setattr(
        wait, "_transform", lambda s, *rest: points.extend(s) or transform(s, *rest)
    )
    assert wait.ppf(0.999) == pytest.approx(2 * math.log(500), rel=1e-8)
    first = len(points)
    assert wait.ppf([0.99, 0.995]) == pytest.approx([2 * math.log(n) for n in (50, 100)], rel=1e-7)
    assert len(points) == first


@pytest.mark.parametrize("name", ["cold-start", "vacation-schedule", "switch-buffer"])
def test_the_transform_at_its_two_ends(name):
    wait = b.solve(b.load(name).queue).wait
    expected = [1, 1 - 1e-10 * wait.mean(), wait.cdf(0)]
    assert wait.lst([1e-300, 1e-10, 1e200]) == pytest.approx(expected, abs=1e-12)
