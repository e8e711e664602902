"""The distribution of the wait next to a fixed delay of hundreds of services."""

import numpy as np
import pytest
from scipy import integrate

import bmapq as b
from bmapq.analytic.waiting import waiting_time

MMPP = b.MMPP([[-0.3, 0.3], [1, -1]], [1, 8])
SERVICE = b.Exponential(0.05)


def test_the_kinks_after_a_cold_start_that_shares_no_step_with_the_service():
    """With Poisson arrivals the wait is the plain queue's plus an independent delay."""
    rate, service, setup = 20.0, 0.008 * 2**0.5, 5.0

    def plain_cdf(x):
        """Erlang's formula, as far as it matters."""
        k = np.arange(int(x / service) + 1)
        y = rate * (k * service - x)
        terms = y**k * np.exp(-y) / np.cumprod(np.maximum(k, 1.0))
        return (1 - rate * service) * terms.sum() if x < 20 * service else 1.0

    def cdf(x):
        """The delay is the whole set-up for whoever causes it, and else uniform on it."""
        start, end = max(0, x - setup), 20 * service
        kinks = [k * service for k in range(20) if k * service > start]
        spread = integrate.quad(plain_cdf, start, end, points=kinks, epsabs=1e-12)[0] + x - end
        return (rate * spread + (plain_cdf(x - setup) if x >= setup else 0)) / (1 + rate * setup)

    wait = b.solve(
        b.Queue(b.Poisson(rate), b.Deterministic(service), setup=b.Deterministic(5))
    ).wait
    times = setup + service * np.array([-0.01, 0, 0.4, 1, 1.001, 3])
    assert wait.cdf(times) == pytest.approx([cdf(x) for x in times], abs=1e-9)
    assert cdf(wait.ppf(0.999)) == pytest.approx(0.999, abs=1e-8)
    assert wait.ppf(0.995) == setup


@pytest.mark.parametrize(
    "parts",
    [
        {"setup": b.Setup(b.Deterministic(1.3), 0.6), "idle": b.Idle(keep_alive=b.Exponential(1))},
        {"setup": b.Exponential(0.1), "idle": b.Idle("multiple-vacations", b.Deterministic(1.3))},
        {"setup": b.Deterministic(1.3), "idle": b.Idle("single-vacation", b.Deterministic(1.3))},
        {"setup": b.Deterministic(1.3), "buffer": 12},
        {"setup": b.Deterministic(1.3), "buffer": 3, "service_levels": {9: b.Exponential(2)}},
    ],
    ids=["set-up", "vacations", "both", "buffer", "a rule out of reach"],
)
def test_the_parts_add_up_to_the_whole(parts, monkeypatch):
    queue, times = b.Queue(MMPP, SERVICE, **parts), np.array([1.2, 1.3, 1.35, 2.6, 2.7])
    by_parts, errors = b.solve(queue).wait._delayed.tail(times, 1e-9)
    assert errors.max() < 1e-8
    monkeypatch.setattr(waiting_time, "delays_of", lambda queue: {})
    assert by_parts == pytest.approx(1 - b.solve(queue).wait.cdf(times), abs=1e-8)


def test_the_parts_own_up_to_their_error_with_many_phases(monkeypatch):
    """Each phase adds a pole, and removing them all must not magnify rounding unnoticed."""
    random = np.random.default_rng(0)
    switches = 0.3 * random.random((16, 16))
    arrivals = b.MMPP(switches - np.diag(switches.sum(axis=1)), 10 * random.random(16))
    service = b.Exponential(0.8 / arrivals.mean_rate)
    queue, times = b.Queue(arrivals, service, setup=b.Deterministic(5)), np.array([4.5, 5.3, 7])
    by_parts, errors = b.solve(queue).wait._delayed.tail(times, 1e-10)
    monkeypatch.setattr(waiting_time, "delays_of", lambda queue: {})
    assert (abs(by_parts - b.solve(queue).wait.sf(times)) < errors + 1e-9).all()
