"""Corners of the model that random small queues seldom reach, against brute force."""

import pytest

import bmapq as b
from tests.oracle import SHARES_AND_RATES, brute_force

SWITCH = [[-0.2, 0.2], [0.1, -0.1]]
MMPP, SLOW, SILENT = (b.MMPP(SWITCH, rates) for rates in ([2, 0.4], [0.5, 0.1], [0, 0]))
QUICK, PAUSE = b.Erlang(2, 0.4), b.Exponential(0.7)
LARGE_BATCHES = b.Batched(SLOW, [0.9, *[0] * 18, 0.1])
STARTS_LATE = b.BMAP([[[-1, 1], [0, -0.9]], [[0, 0], [0, 0.9]]])

CORNERS = {
    "room for one": b.Queue(MMPP, QUICK, setup=PAUSE, buffer=1),
    "room for one, whole batches": b.Queue(
        LARGE_BATCHES, QUICK, idle=b.Idle(keep_alive=PAUSE), buffer=b.Buffer(1, "complete")
    ),
    "threshold at the capacity": b.Queue(
        b.Batched(MMPP, [0.5, 0.2, 0.3]),
        QUICK,
        setup=PAUSE,
        idle=b.Idle("multiple-vacations", PAUSE, threshold=5),
        vacations={4: b.Vacation(0.5, PAUSE), 5: b.Vacation(1, b.Exponential(1e6))},
        buffer=b.Buffer(5, "complete"),
    ),
    "large batches rejected whole": b.Queue(LARGE_BATCHES, QUICK, buffer=b.Buffer(26, "complete")),
    "arrivals that stop": b.Queue(MMPP, PAUSE, arrival_levels={4: SILENT}, setup=QUICK),
    "arrivals that stop, one phase": b.Queue(b.Poisson(3), PAUSE, arrival_levels={3: b.Poisson(0)}),
    "a phase that high levels leave": b.Queue(MMPP, QUICK, arrival_levels={2: STARTS_LATE}),
    "periodic arrivals": b.Queue(b.Renewal(b.Erlang(3, 1)), PAUSE, idle=b.Idle(threshold=3)),
    "rules above the capacity": b.Queue(
        MMPP, QUICK, service_levels={9: PAUSE}, arrival_levels={12: SLOW}, buffer=6
    ),
    "rules far apart": b.Queue(
        MMPP,
        b.Exponential(1.1),
        arrival_levels={70: b.MMPP(SWITCH, [1, 0.9])},
        service_levels={3: b.Exponential(1.05), 150: b.Exponential(1.0)},
        vacations={2: b.Vacation(0.1, QUICK), 90: b.Vacation(0, QUICK)},
        buffer=260,
    ),
}
MOMENTS = [
    *SHARES_AND_RATES,
    *("waiting.var", "waiting.pmf:1", "waiting.pgf:0.5", "customers.pgf:0.99"),
    *(
        "customers.var",
        "customers.pmf:1",
        "customers_at_arrival.mean",
        "customers_at_departure.mean",
    ),
    *("wait.mean", "busy_period.var"),
]
WAITS = ["wait.moment:3", "sojourn.var", "wait.cdf:0", "wait.cdf:1.5", "busy_period.cdf:2"]
SERVED = ["busy_period_customers.var", "busy_period_customers.pmf:3"]


@pytest.mark.parametrize("name", CORNERS)
def test_corner(name):
    queue = CORNERS[name]
    metrics = MOMENTS if name == "rules far apart" else MOMENTS + WAITS + SERVED
    expected = brute_force(queue, metrics, spill=1e-16)
    for metric, exact in b.solve(queue).evaluate(metrics).items():
        assert exact.value == pytest.approx(
            expected[metric], rel=1e-8, abs=1e-11 + (exact.error or 0)
        )


@pytest.mark.parametrize(
    ("queue", "metric"),
    [
        (b.Queue(b.Poisson(800), b.Deterministic(1), buffer=5), "throughput"),
        (b.Queue(MMPP, QUICK, idle=b.Idle(threshold=20_000)), "wait.var"),
        (b.Queue(b.Poisson(0.999), b.Exponential(1)), "busy_period_customers.pmf:100000"),
    ],
)
def test_past_a_limit_is_a_refusal_that_names_it(queue, metric):
    with pytest.raises(b.NoAnswerError, match="limit"):
        b.solve(queue)[metric]
